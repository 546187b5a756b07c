//! Bits of modelled registers that the user has made read as something else.

use crate::Machine;
use crate::memory::Place;

/// What a pinned bit reads as. Bits are numbered from address 0, eight to a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PinnedBit {
    /// Always this.
    Fixed(bool),
    /// Another bit of a device, as its model has it.
    Follows(u64),
}

impl Machine {
    /// Pins a bit of a device's register. Call it before the first run.
    pub fn pin_bit(&mut self, bit: u64, reads_as: PinnedBit) {
        self.pinned_bits.push((bit, reads_as));
    }

    /// The bits to clear, and then to set, in what is read from `address` upwards.
    #[inline]
    pub(super) fn pinned_at(&self, core: usize, address: u32) -> (u32, u32) {
        let (mut mask, mut value) = (0, 0);
        for &(bit, reads_as) in &self.pinned_bits {
            let place = bit.wrapping_sub(8 * u64::from(address));
            if place < 32 {
                mask |= 1 << place;
                value |= u32::from(self.level_of(core, reads_as)) << place;
            }
        }
        (mask, value)
    }

    fn level_of(&self, core: usize, reads_as: PinnedBit) -> bool {
        match reads_as {
            PinnedBit::Fixed(high) => high,
            PinnedBit::Follows(bit) => match self.fabric.map.find((bit / 8) as u32) {
                Some(Place::Device(slot)) => {
                    (self.peek_device(core, slot)).is_some_and(|word| word >> (bit % 32) & 1 != 0)
                }
                _ => false,
            },
        }
    }
}
