//! The memory access of one instruction or exception stage, cut into beats.
//!
//! The operation runs twice: against [`Capture`], which notes what it wants and says "retry", and,
//! once the bus has done that, against the finished [`DataTransfer`].

use vpil_isa::{Access, AccessKind, Memory, Refusal, Size};

use crate::memory::{Action, Beat};

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DataTransfer {
    pub access: Access,
    pub write: bool,
    data: [u32; 32],
    bytes: u32,
    /// The bytes that beats have moved so far.
    moved: u32,
    /// The byte at which the beats start; they wrap round to the first.
    rotation: u32,
    failed_at: Option<u32>,
    exclusive_passed: bool,
}

impl DataTransfer {
    fn new(access: Access, write: bool, words: &[u32]) -> Self {
        let mut data = [0; 32];
        data[..words.len()].copy_from_slice(words);
        Self {
            access,
            write,
            data,
            bytes: access.size.bytes() * words.len() as u32,
            moved: 0,
            rotation: 0,
            failed_at: None,
            exclusive_passed: false,
        }
    }

    /// Makes this word the first to be moved.
    pub fn start_at_word(&mut self, word: u32) {
        self.rotation = 4 * word;
    }

    pub fn bytes(&self) -> u32 {
        self.bytes
    }

    pub fn started(&self) -> bool {
        self.moved > 0
    }

    pub fn words(&self) -> u32 {
        self.bytes / 4
    }

    pub fn words_moved(&self) -> &[u32] {
        &self.data[..self.moved as usize / 4]
    }

    pub fn finished(&self) -> bool {
        self.moved == self.bytes || self.failed_at.is_some()
    }

    /// Whether the next beat is the last.
    pub fn finishing(&self) -> bool {
        self.moved + self.next_piece().1.bytes() == self.bytes
    }

    /// The next beat's position among the bytes, and its size. An unaligned access becomes the
    /// fewest aligned ones (Cortex-M3 TRM, "Unaligned accesses that cross regions").
    fn next_piece(&self) -> (u32, Size) {
        let position = self.moved + self.rotation;
        let position = position.checked_sub(self.bytes).unwrap_or(position);
        let address = self.access.address.wrapping_add(position);
        let fits = |size: &Size| {
            address & (size.bytes() - 1) == 0 && size.bytes() <= self.bytes - self.moved
        };
        let size = [Size::Word, Size::Half].into_iter().find(fits);
        (position, size.unwrap_or(Size::Byte))
    }

    pub fn next_address(&self) -> u32 {
        self.access.address.wrapping_add(self.next_piece().0)
    }

    pub fn next_beat(&self, bit_banding: bool) -> Beat {
        let (position, size) = self.next_piece();
        let address = self.access.address.wrapping_add(position);
        let value = self.data[position as usize / 4] >> (8 * (position % 4)) & size.mask();
        let action = match (self.access.kind, self.write) {
            (AccessKind::Exclusive, true) => Action::WriteExclusive(value),
            (AccessKind::Exclusive, false) => Action::ReadExclusive,
            (_, true) => Action::Write(value),
            (_, false) => Action::Read,
        };
        Beat::new(address, size, action, bit_banding)
    }

    /// Takes the answer to the next beat; `None` is a bus error.
    pub fn record(&mut self, answer: Option<u32>) {
        let (position, size) = self.next_piece();
        match answer {
            None => self.failed_at = Some(self.access.address.wrapping_add(position)),
            Some(passed) if self.write => self.exclusive_passed = passed != 0,
            Some(value) => self.data[position as usize / 4] |= value << (8 * (position % 4)),
        }
        self.moved += size.bytes();
    }

    fn result(&self) -> Result<(), Refusal> {
        self.failed_at
            .map_or(Ok(()), |at| Err(Refusal::BusError(at)))
    }
}

impl Memory for DataTransfer {
    fn load(&mut self, _: Access) -> Result<u32, Refusal> {
        self.result().map(|()| self.data[0])
    }

    fn store(&mut self, _: Access, _: u32) -> Result<(), Refusal> {
        self.result()
    }

    fn store_exclusive(&mut self, _: Access, _: u32) -> Result<bool, Refusal> {
        self.result().map(|()| self.exclusive_passed)
    }

    fn load_words(&mut self, _: Access, words: &mut [u32]) -> Result<(), Refusal> {
        words.copy_from_slice(&self.data[..words.len()]);
        self.result()
    }

    fn store_words(&mut self, _: Access, _: &[u32]) -> Result<(), Refusal> {
        self.result()
    }
}

/// Memory that does nothing but note the access.
pub struct Capture<'a>(pub &'a mut Option<DataTransfer>);

impl Capture<'_> {
    fn note<T>(&mut self, access: Access, write: bool, words: &[u32]) -> Result<T, Refusal> {
        *self.0 = Some(DataTransfer::new(access, write, words));
        Err(Refusal::Retry)
    }
}

impl Memory for Capture<'_> {
    fn load(&mut self, access: Access) -> Result<u32, Refusal> {
        self.note(access, false, &[0])
    }

    fn store(&mut self, access: Access, value: u32) -> Result<(), Refusal> {
        self.note(access, true, &[value])
    }

    fn store_exclusive(&mut self, access: Access, value: u32) -> Result<bool, Refusal> {
        self.note(access, true, &[value])
    }

    fn load_words(&mut self, access: Access, words: &mut [u32]) -> Result<(), Refusal> {
        self.note(access, false, &[0; 32][..words.len()])
    }

    fn store_words(&mut self, access: Access, words: &[u32]) -> Result<(), Refusal> {
        self.note(access, true, words)
    }
}
