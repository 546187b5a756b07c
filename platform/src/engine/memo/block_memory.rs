//! The memory that a block executes against.
//!
//! A block runs before its timing is known, and may be undone. So it is allowed only those accesses
//! that no other core can see and that the undo log can take back. Any other access is refused, and
//! the block stops before that instruction. Each allowed access appends its window and its
//! misalignment to the signature, since those are all that its timing depends on.

use vpil_isa::{Access, Memory, Refusal, Size};

use crate::memory::{Fabric, Place, Private, Storage};

/// The bits that an access adds to a block's signature.
pub const ACCESS_BITS: u32 = 5;
/// The lowest of those bits hold the misalignment. The others hold the window's index.
pub const MISALIGNMENT_BITS: u32 = 2;

/// When a block may make a kind of access to a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Permission {
    Always,
    OnCacheHit,
    /// The access is allowed if it is aligned. Its offset is logged, so that the flash accelerator
    /// can time it afterwards.
    Logged,
    Never,
}

/// A range of addresses with uniform timing, which starts at `offset` in the storage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MemoryWindow {
    pub base: u32,
    pub size: u32,
    pub offset: u32,
    pub read: Permission,
    pub write: Permission,
}

impl MemoryWindow {
    /// How many windows a signature can tell apart. Blocks cannot reach further memories.
    pub const MAX_COUNT: usize = 1 << (ACCESS_BITS - MISALIGNMENT_BITS);

    /// Splits the window at the end of the code region. The Cortex-M3 and M4 reach the two parts by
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
pub struct MemoryWindows([Vec<MemoryWindow>; 2]);

impl MemoryWindows {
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
                    let allow = |allowed| {
                        if allowed {
                            Permission::Always
                        } else {
                            Permission::Never
                        }
                    };
                    let (read, write) = if bank.cached && fabric.private[0].dcache.is_some() {
                        (Permission::OnCacheHit, Permission::OnCacheHit)
                    } else if bank.accelerated {
                        (Permission::Logged, Permission::Never)
                    } else if bank.port.is_none() {
                        (Permission::Always, allow(alone))
                    } else {
                        let free = allow(alone && !bank.cached && fabric.arbiter.work_conserving());
                        (free, free)
                    };
                    Some(MemoryWindow {
                        base: region.base,
                        size: region.size,
                        offset: bank.offset,
                        read,
                        write: if bank.writable {
                            write
                        } else {
                            Permission::Never
                        },
                    })
                })
                .flat_map(MemoryWindow::split_by_bus)
                .collect();
            // RAM is used most, and lies above code.
            windows.sort_by_key(|window| (window.base >> 29 != 1, window.base));
            windows.truncate(MemoryWindow::MAX_COUNT);
            windows
        }))
    }

    pub fn open(&self, alone: bool) -> &[MemoryWindow] {
        &self.0[usize::from(alone)]
    }
}

/// A window that is always open, in the form that is quickest to test.
#[derive(Clone, Copy, Debug, Default)]
struct OpenWindow {
    base: u32,
    size: u64,
    offset: u32,
    /// The window's index, shifted as in the signature.
    mark: u32,
}

impl OpenWindow {
    fn first(windows: &[MemoryWindow], suits: impl Fn(&MemoryWindow) -> bool) -> Self {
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

/// The [`Memory`] of one core while it runs blocks.
pub struct BlockMemory<'a> {
    windows: &'a [MemoryWindow],
    /// Fast paths for the windows that most reads of data, reads of constants and writes go to.
    data: OpenWindow,
    constants: OpenWindow,
    writes: OpenWindow,
    pub storage: &'a mut Storage,
    pub private: &'a mut Private,
    /// Words that other cores have reserved; a write to one must go through the global monitor.
    pub reserved: &'a [u32],
    /// The offset of each transfer from accelerated flash.
    pub flash_reads: &'a mut Vec<u32>,
    /// The signature of the run so far.
    pub signature: u64,
}

impl<'a> BlockMemory<'a> {
    pub fn new(
        windows: &'a [MemoryWindow],
        storage: &'a mut Storage,
        private: &'a mut Private,
        reserved: &'a [u32],
        flash_reads: &'a mut Vec<u32>,
    ) -> Self {
        let readable = |window: &MemoryWindow| window.read == Permission::Always;
        Self {
            data: OpenWindow::first(windows, readable),
            constants: OpenWindow::first(windows, |it| readable(it) && it.base >> 29 == 0),
            writes: OpenWindow::first(windows, |it| {
                it.write == Permission::Always && reserved.is_empty()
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
        // Signatures differ in length, so a leading one marks the start.
        self.signature = 1;
        self.flash_reads.clear();
    }

    #[inline(always)]
    pub fn append_signature(&mut self, bits: u32, value: u32) {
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
        self.append_signature(ACCESS_BITS, mark | misalignment);
        Ok(offset)
    }

    /// Admits a write of `bytes` bytes, logs the old words, and returns its offset in storage.
    #[inline(always)]
    fn admit_write(&mut self, access: Access, bytes: u32) -> Result<u32, Refusal> {
        let (address, misalignment) = (access.address, misalignment(access));
        if bytes <= 4
            && misalignment == 0
            && let Some(offset) = self.writes.find(address, bytes)
            && !self.storage.is_watched(offset)
        {
            self.private.save_word(offset, self.storage);
            self.append_signature(ACCESS_BITS, self.writes.mark);
            return Ok(offset);
        }
        (self.admit::<true>(address, misalignment, bytes)).ok_or(Refusal::Retry)
    }

    /// The general case of both admissions. It is kept out of the interpreter's loop.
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
            Permission::Always => {}
            Permission::OnCacheHit => {
                let cache = self.private.dcache.as_mut()?;
                cache.hit_all(first, last, WRITE).then_some(())?;
            }
            Permission::Logged if misalignment == 0 => self.flash_reads.extend(words()),
            Permission::Logged | Permission::Never => return None,
        }
        if WRITE {
            for word in words() {
                self.private.save_word(word, self.storage);
            }
        }
        self.append_signature(ACCESS_BITS, index << MISALIGNMENT_BITS | misalignment);
        Some(offset)
    }
}

#[inline(always)]
fn misalignment(access: Access) -> u32 {
    access.address & (access.size.bytes() - 1)
}

impl Memory for BlockMemory<'_> {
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
