//! The core's view of memory.

/// The width of one transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Size {
    /// 8 bits.
    Byte = 1,
    /// 16 bits.
    Half = 2,
    /// 32 bits.
    Word = 4,
}

impl Size {
    /// The width in bytes.
    #[inline(always)]
    pub const fn bytes(self) -> u32 {
        self as u32
    }

    /// The bits of a register that such a transfer carries.
    #[inline(always)]
    pub const fn mask(self) -> u32 {
        u32::MAX >> (32 - 8 * self.bytes())
    }
}

/// Why the core makes an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum AccessKind {
    /// An ordinary load or store, or a stack frame.
    Data,
    /// LDREX or STREX, which involve the global monitor.
    Exclusive,
    /// A read of the vector table.
    Vector,
}

/// A data access that has passed the core's own alignment and MPU checks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// The first byte. A single load or store may be unaligned; the memory splits it.
    pub address: u32,
    /// The width of each transfer.
    pub size: Size,
    /// Its purpose.
    pub kind: AccessKind,
    /// Whether it is privileged.
    pub privileged: bool,
}

/// Why memory did not carry out an access.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    /// Nothing answers at this address.
    BusError(u32),
    /// The access cannot be made yet. The caller changes no state, and repeats the whole operation
    /// later.
    Retry,
}

/// Memory as the core sees it. Values are little-endian and zero-extended.
///
/// An instruction, or a stage of an exception, calls **at most one** of these methods, **once**,
/// and changes no state before the call succeeds. The platform can therefore answer
/// [`Refusal::Retry`], spend as many cycles on the access as the bus needs, and run the operation
/// again with the answer at hand.
pub trait Memory {
    /// Reads one value.
    fn load(&mut self, access: Access) -> Result<u32, Refusal>;

    /// Writes the low `access.size` bytes of `value`.
    fn store(&mut self, access: Access, value: u32) -> Result<(), Refusal>;

    /// Writes only if the global monitor still holds this core's reservation, and says whether it
    /// did.
    fn store_exclusive(&mut self, access: Access, value: u32) -> Result<bool, Refusal>;

    /// Reads 1 to 32 aligned words at rising addresses.
    fn load_words(&mut self, access: Access, words: &mut [u32]) -> Result<(), Refusal>;

    /// Writes 1 to 32 aligned words at rising addresses.
    fn store_words(&mut self, access: Access, words: &[u32]) -> Result<(), Refusal>;
}
