//! The bytes of all memories. Caches hold only tags, so this is the one copy of the data.
//!
//! The storage also detects self-modifying code. An engine *watches* each word that it has
//! predecoded, and a write that changes such a word sets [`Storage::code_changed`]. The engine then
//! drops what it has derived and forgets the watches, which starts a new *generation*.

use std::ops::RangeInclusive;

use vpil_isa::Size;

const NOTHING: (u32, u32) = (u32::MAX, 0);

#[derive(Clone, Debug)]
pub struct Storage {
    bytes: Vec<u8>,
    /// One bit for each word that predecoded code was made from.
    watched: Vec<u64>,
    watched_groups: Vec<u32>,
    /// The offsets of the lowest and the highest watched word.
    watched_span: (u32, u32),
    /// Whether a watched word has changed since [`Self::forget_watches`].
    pub code_changed: bool,
    generation: u64,
    /// The offsets of the words that the host awaits a write to. The first write removes a word.
    pub awaited: Vec<u32>,
}

impl Storage {
    pub fn new(size: u32) -> Self {
        Self {
            // The padding lets a narrow read at the very end load a whole word.
            bytes: vec![0; size as usize + 4],
            watched: vec![0; size as usize / 256 + 1],
            watched_groups: Vec::new(),
            watched_span: NOTHING,
            code_changed: false,
            generation: 0,
            awaited: Vec::new(),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// All bytes, for a caller that checks for writes to watched words itself.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.bytes
    }

    /// All bytes, to be replaced. Nothing may have been predecoded that is still in use.
    pub fn overwrite(&mut self) -> &mut [u8] {
        self.forget_watches();
        &mut self.bytes
    }

    /// Some bytes, to be replaced. Whatever has been predecoded will be dropped.
    pub fn replace(&mut self, offset: u32, size: u32) -> &mut [u8] {
        self.code_changed |= !self.watched_groups.is_empty();
        &mut self.bytes[offset as usize..][..size as usize]
    }

    #[inline(always)]
    pub fn read(&self, offset: u32, size: Size) -> u32 {
        let at = offset as usize;
        let word = self.bytes[at..at + 4].try_into().unwrap_or_default();
        u32::from_le_bytes(word) & size.mask()
    }

    /// Writes, and says whether that changed anything.
    pub fn write(&mut self, offset: u32, size: Size, value: u32) -> bool {
        let changed = self.read(offset, size) != value & size.mask();
        self.code_changed |= changed && self.touches_watched(offset, size);
        self.write_unwatched(offset, size, value);
        changed
    }

    /// Writes bytes that the caller knows not to be watched.
    #[inline(always)]
    pub fn write_unwatched(&mut self, offset: u32, size: Size, value: u32) {
        let (at, count) = (offset as usize, size.bytes() as usize);
        self.bytes[at..at + count].copy_from_slice(&value.to_le_bytes()[..count]);
    }

    /// Notes writes that have been made for good, each by its offset and size.
    #[inline(always)]
    pub fn note_writes(&mut self, writes: impl Iterator<Item = (u32, Size)> + Clone) {
        if !self.awaited.is_empty() {
            self.awaited.retain(|&word| {
                // A write meets the word if its last byte is within it, or so little beyond it.
                let meets = |(offset, size): (u32, Size)| {
                    (offset + size.bytes() - 1).wrapping_sub(word) < size.bytes() + 3
                };
                !writes.clone().any(meets)
            });
        }
    }

    #[inline(always)]
    pub fn is_watched(&self, offset: u32) -> bool {
        self.watched[offset as usize / 256] >> (offset / 4 % 64) & 1 != 0
    }

    #[inline(always)]
    pub fn touches_watched(&self, offset: u32, size: Size) -> bool {
        self.is_watched(offset) || self.is_watched(offset + size.bytes() - 1)
    }

    /// No write that starts outside these offsets touches a watched word.
    pub fn watched_span(&self) -> RangeInclusive<u32> {
        let (lowest, highest) = self.watched_span;
        lowest.saturating_sub(3)..=highest + 3
    }

    pub fn watch(&mut self, offset: u32) {
        let (lowest, highest) = self.watched_span;
        self.watched_span = (lowest.min(offset & !3), highest.max(offset & !3));
        let group = &mut self.watched[offset as usize / 256];
        if *group == 0 {
            self.watched_groups.push(offset / 256);
        }
        *group |= 1 << (offset / 4 % 64);
    }

    /// How often the watches have been forgotten.
    #[inline]
    pub fn generation(&self) -> u64 {
        self.generation
    }

    pub fn forget_watches(&mut self) {
        self.generation += 1;
        for group in self.watched_groups.drain(..) {
            self.watched[group as usize] = 0;
        }
        (self.watched_span, self.code_changed) = (NOTHING, false);
    }
}
