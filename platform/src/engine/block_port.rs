//! Memory as a block of code sees it: only accesses that need no other core's consent.

use vpil_isa::{Access, Memory, Refusal, Size};

use crate::fabric::{Fabric, Place, Private, Storage};

/// The bits that an access adds to a block's signature.
pub(super) const ACCESS_BITS: u32 = 5;
/// The lowest of them. The others number its window.
pub(super) const MISALIGNMENT_BITS: u32 = 2;

/// When a block may make a kind of access to a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Leave {
    Always,
    OnCacheHit,
    /// If it is aligned. The flash accelerator is asked afterwards.
    Logged,
    Never,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Window {
    pub base: u32,
    pub size: u32,
    pub offset: u32,
    pub read: Leave,
    pub write: Leave,
}

impl Window {
    /// How many a signature can tell apart.
    pub const MOST: usize = 1 << (ACCESS_BITS - MISALIGNMENT_BITS);

    /// Its parts below and above the end of the code region. The Cortex-M3 and M4 reach them by
    /// different buses, so a signature must tell them apart.
    pub fn split_by_bus(self) -> impl Iterator<Item = Self> {
        const SYSTEM_BUS: u32 = 0x2000_0000;
        let below = SYSTEM_BUS.saturating_sub(self.base).min(self.size);
        let parts = [(0, below), (below, self.size - below)].into_iter();
        parts
            .filter(|&(_, size)| size > 0)
            .map(move |(start, size)| Self {
                base: self.base + start,
                size,
                offset: self.offset + start,
                ..self
            })
    }
}

/// The memories that blocks can reach, for a core among others and for one that is alone.
#[derive(Clone, Debug)]
pub(super) struct Windows([Vec<Window>; 2]);

impl Windows {
    pub fn new(fabric: &Fabric) -> Self {
        Self([false, true].map(|alone| {
            let mut windows: Vec<_> = fabric
                .map
                .regions
                .iter()
                .filter_map(|region| {
                    let Place::Memory(bank) = region.place else {
                        return None;
                    };
                    let allow = |allowed| if allowed { Leave::Always } else { Leave::Never };
                    let (read, write) = if bank.cached && fabric.private[0].dcache.is_some() {
                        (Leave::OnCacheHit, Leave::OnCacheHit)
                    } else if bank.accelerated {
                        (Leave::Logged, Leave::Never)
                    } else if bank.port.is_none() {
                        (Leave::Always, allow(alone))
                    } else {
                        let free = allow(alone && !bank.cached && fabric.arbiter.work_conserving());
                        (free, free)
                    };
                    Some(Window {
                        base: region.base,
                        size: region.size,
                        offset: bank.offset,
                        read,
                        write: if bank.writable { write } else { Leave::Never },
                    })
                })
                .flat_map(Window::split_by_bus)
                .collect();
            // RAM is used most, and lies above code.
            windows.sort_by_key(|window| (window.base >> 29 != 1, window.base));
            windows.truncate(Window::MOST);
            windows
        }))
    }

    pub fn open(&self, alone: bool) -> &[Window] {
        &self.0[usize::from(alone)]
    }
}

/// A window that is always open, in the form that is quickest to test.
#[derive(Clone, Copy, Debug, Default)]
struct OpenWindow {
    base: u32,
    size: u64,
    offset: u32,
    /// What it adds to the signature.
    mark: u32,
}

impl OpenWindow {
    fn first(windows: &[Window], suits: impl Fn(&Window) -> bool) -> Self {
        let mut numbered = (0..).zip(windows);
        let found = numbered.find(|(_, window)| suits(window));
        found.map_or_else(Self::default, |(index, window)| Self {
            base: window.base,
            size: window.size.into(),
            offset: window.offset,
            mark: index << MISALIGNMENT_BITS,
        })
    }

    #[inline(always)]
    fn find(&self, address: u32, bytes: u32) -> Option<u32> {
        let inside = address.wrapping_sub(self.base);
        (u64::from(inside) + u64::from(bytes) <= self.size).then(|| self.offset + inside)
    }
}

pub(super) struct BlockPort<'a> {
    windows: &'a [Window],
    /// Where most data, most constants and most writes go.
    data: OpenWindow,
    constants: OpenWindow,
    writes: OpenWindow,
    pub storage: &'a mut Storage,
    pub private: &'a mut Private,
    /// Words that other cores have reserved; a write to one must go through the global monitor.
    pub reserved: &'a [u32],
    /// The offset of each transfer from accelerated flash.
    pub flash_reads: &'a mut Vec<u32>,
    /// Everything that the block's timing depends on, in the order in which it happened.
    pub signature: u64,
}

impl<'a> BlockPort<'a> {
    pub fn new(
        windows: &'a [Window],
        storage: &'a mut Storage,
        private: &'a mut Private,
        reserved: &'a [u32],
        flash_reads: &'a mut Vec<u32>,
    ) -> Self {
        let readable = |window: &Window| window.read == Leave::Always;
        Self {
            data: OpenWindow::first(windows, readable),
            constants: OpenWindow::first(windows, |it| readable(it) && it.base >> 29 == 0),
            writes: OpenWindow::first(windows, |it| {
                it.write == Leave::Always && reserved.is_empty()
            }),
            windows,
            storage,
            private,
            reserved,
            flash_reads,
            signature: 0,
        }
    }

    /// Starts a run of a block.
    #[inline(always)]
    pub fn begin(&mut self) {
        // Paths sign different numbers of bits, so leading zeros must count.
        self.signature = 1;
        self.flash_reads.clear();
    }

    #[inline(always)]
    pub fn sign(&mut self, bits: u32, value: u32) {
        self.signature = self.signature << bits | u64::from(value);
    }

    /// Admits a read of `bytes` bytes and returns its offset in storage.
    #[inline(always)]
    fn admit_read(&mut self, access: Access, bytes: u32) -> Result<u32, Refusal> {
        let (address, misalignment) = (access.address, misalignment(access));
        let (offset, mark) = if let Some(offset) = self.data.find(address, bytes) {
            (offset, self.data.mark)
        } else if let Some(offset) = self.constants.find(address, bytes) {
            (offset, self.constants.mark)
        } else {
            return (self.admit::<false>(address, misalignment, bytes)).ok_or(Refusal::Retry);
        };
        self.sign(ACCESS_BITS, mark | misalignment);
        Ok(offset)
    }

    #[inline(always)]
    fn admit_write(&mut self, access: Access, bytes: u32) -> Result<u32, Refusal> {
        let (address, misalignment) = (access.address, misalignment(access));
        if bytes <= 4
            && misalignment == 0
            && let Some(offset) = self.writes.find(address, bytes)
            && !self.storage.is_watched(offset)
        {
            self.private.save_word(offset, self.storage);
            self.sign(ACCESS_BITS, self.writes.mark);
            return Ok(offset);
        }
        (self.admit::<true>(address, misalignment, bytes)).ok_or(Refusal::Retry)
    }

    /// The general case of both, kept out of the interpreter's loop.
    #[inline(never)]
    fn admit<const WRITE: bool>(
        &mut self,
        address: u32,
        misalignment: u32,
        bytes: u32,
    ) -> Option<u32> {
        let (index, window, inside) = (0..).zip(self.windows).find_map(|(index, window)| {
            let inside = address.wrapping_sub(window.base);
            let fits = u64::from(inside) + u64::from(bytes) <= u64::from(window.size);
            fits.then_some((index, window, inside))
        })?;
        let offset = window.offset + inside;
        let (first, last) = (offset & !3, (offset + bytes - 1) & !3);
        let words = || (first / 4..last / 4 + 1).map(|word| 4 * word);
        // A write to code, or to another core's reservation, has an effect beyond its bytes.
        if WRITE
            && words().any(|word| self.storage.is_watched(word) || self.reserved.contains(&word))
        {
            return None;
        }
        match if WRITE { window.write } else { window.read } {
            Leave::Always => {}
            Leave::OnCacheHit => {
                let cache = self.private.dcache.as_mut()?;
                cache.hit_all(first, last, WRITE).then_some(())?;
            }
            Leave::Logged if misalignment == 0 => self.flash_reads.extend(words()),
            Leave::Logged | Leave::Never => return None,
        }
        if WRITE {
            for word in words() {
                self.private.save_word(word, self.storage);
            }
        }
        self.sign(ACCESS_BITS, index << MISALIGNMENT_BITS | misalignment);
        Some(offset)
    }
}

#[inline(always)]
fn misalignment(access: Access) -> u32 {
    access.address & (access.size.bytes() - 1)
}

impl Memory for BlockPort<'_> {
    #[inline(always)]
    fn load(&mut self, access: Access) -> Result<u32, Refusal> {
        let offset = self.admit_read(access, access.size.bytes())?;
        Ok(self.storage.read(offset, access.size))
    }

    #[inline(always)]
    fn store(&mut self, access: Access, value: u32) -> Result<(), Refusal> {
        let offset = self.admit_write(access, access.size.bytes())?;
        self.storage.write_unwatched(offset, access.size, value);
        Ok(())
    }

    fn store_exclusive(&mut self, _: Access, _: u32) -> Result<bool, Refusal> {
        Err(Refusal::Retry)
    }

    #[inline(always)]
    fn load_words(&mut self, access: Access, words: &mut [u32]) -> Result<(), Refusal> {
        let mut offset = self.admit_read(access, 4 * words.len() as u32)?;
        for word in words {
            *word = self.storage.read(offset, Size::Word);
            offset += 4;
        }
        Ok(())
    }

    #[inline(always)]
    fn store_words(&mut self, access: Access, words: &[u32]) -> Result<(), Refusal> {
        let mut offset = self.admit_write(access, 4 * words.len() as u32)?;
        for &word in words {
            self.storage.write_unwatched(offset, Size::Word, word);
            offset += 4;
        }
        Ok(())
    }
}
