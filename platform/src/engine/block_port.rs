//! Memory as a block of code sees it: only accesses that need no other core's consent.

use vpil_isa::{Access, Memory, Refusal, Size};

use crate::fabric::{Fabric, Place, Private, Storage};

/// The bits that an access adds to a block's signature.
pub(super) const ACCESS_BITS: u32 = 5;

/// When a block may make a kind of access to a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Leave {
    Always,
    OnCacheHit,
    Never,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    base: u32,
    size: u32,
    offset: u32,
    read: Leave,
    write: Leave,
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
                .collect();
            // RAM is used most, and lies above code.
            windows.sort_by_key(|window| (window.base >> 29 != 1, window.base));
            windows.truncate(1 << (ACCESS_BITS - 2));
            windows
        }))
    }

    pub fn open(&self, alone: bool) -> &[Window] {
        &self.0[usize::from(alone)]
    }
}

pub(super) struct BlockPort<'a> {
    pub windows: &'a [Window],
    pub storage: &'a mut Storage,
    pub private: &'a mut Private,
    /// Words that other cores have reserved; a write to one must go through the global monitor.
    pub reserved: &'a [u32],
    /// Everything that the block's timing depends on, in the order in which it happened.
    pub signature: u64,
}

impl BlockPort<'_> {
    #[inline(always)]
    pub fn sign(&mut self, bits: u32, value: u32) {
        self.signature = self.signature << bits | u64::from(value);
    }

    /// Admits an access of `bytes` bytes and returns its offset in storage.
    #[inline(always)]
    fn admit(&mut self, access: Access, bytes: u32, write: bool) -> Result<u32, Refusal> {
        let misalignment = access.address & (access.size.bytes() - 1);
        for (index, window) in self.windows.iter().enumerate() {
            let inside = access.address.wrapping_sub(window.base);
            if u64::from(inside) + u64::from(bytes) > u64::from(window.size) {
                continue;
            }
            let offset = window.offset + inside;
            let (first, last) = (offset & !3, (offset + bytes - 1) & !3);
            let leave = if write { window.write } else { window.read };
            if write && self.guarded(first, last)
                || leave != Leave::Always && !self.hits(leave, first, last, write)
            {
                break;
            }
            if write {
                let mut word = first;
                while word <= last {
                    self.private.save_word(word, self.storage);
                    word += 4;
                }
            }
            self.sign(ACCESS_BITS, (index as u32) << 2 | misalignment);
            return Ok(offset);
        }
        Err(Refusal::Retry)
    }

    /// Whether a write to these words has an effect beyond them.
    #[inline(always)]
    fn guarded(&self, first: u32, last: u32) -> bool {
        let mut word = first;
        while word <= last {
            if self.storage.is_watched(word) {
                return true;
            }
            word += 4;
        }
        self.reserved
            .iter()
            .any(|word| (first..=last).contains(word))
    }

    #[inline(always)]
    fn hits(&mut self, leave: Leave, first: u32, last: u32, write: bool) -> bool {
        match &mut self.private.dcache {
            Some(cache) if leave == Leave::OnCacheHit => cache.hit_all(first, last, write),
            _ => false,
        }
    }
}

impl Memory for BlockPort<'_> {
    #[inline(always)]
    fn load(&mut self, access: Access) -> Result<u32, Refusal> {
        let offset = self.admit(access, access.size.bytes(), false)?;
        Ok(self.storage.read(offset, access.size))
    }

    #[inline(always)]
    fn store(&mut self, access: Access, value: u32) -> Result<(), Refusal> {
        let offset = self.admit(access, access.size.bytes(), true)?;
        self.storage.write_unwatched(offset, access.size, value);
        Ok(())
    }

    fn store_exclusive(&mut self, _: Access, _: u32) -> Result<bool, Refusal> {
        Err(Refusal::Retry)
    }

    #[inline]
    fn load_words(&mut self, access: Access, words: &mut [u32]) -> Result<(), Refusal> {
        let first = self.admit(access, 4 * words.len() as u32, false)?;
        for (word, offset) in words.iter_mut().zip((first..).step_by(4)) {
            *word = self.storage.read(offset, Size::Word);
        }
        Ok(())
    }

    #[inline]
    fn store_words(&mut self, access: Access, words: &[u32]) -> Result<(), Refusal> {
        let first = self.admit(access, 4 * words.len() as u32, true)?;
        for (&word, offset) in words.iter().zip((first..).step_by(4)) {
            self.storage.write_unwatched(offset, Size::Word, word);
        }
        Ok(())
    }
}
