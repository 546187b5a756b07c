//! Rules that the registers of all devices share.

use vpil_isa::Size;
use vpil_platform::{Context, Device, DeviceError};

/// Refuses an access that is narrower than a register.
pub(crate) fn require_word(device: &str, size: Size) -> Result<(), DeviceError> {
    if size == Size::Word {
        return Ok(());
    }
    Err(DeviceError::Misuse(format!(
        "the registers of the {device} are 32 bits wide, and this access has {} bits",
        8 * size.bytes()
    )))
}

/// The error for a write to a register that can only be read.
pub(crate) fn read_only(register: &str) -> DeviceError {
    DeviceError::Misuse(format!("{register} is read-only"))
}

/// Reads a register that only a write, an event or the host can change.
pub(crate) fn read_steady(
    device: &impl Device,
    offset: u32,
    context: &mut Context,
) -> Result<u32, DeviceError> {
    let value = device.peek(offset, &context.view());
    context.declare_steady();
    value.ok_or(DeviceError::Bus)
}

/// What a narrow read at `offset` sees of a register: its bytes, moved to the bottom.
pub fn read_lanes(word: u32, offset: u32) -> u32 {
    word >> (8 * (offset & 3))
}

/// A register after a write that may be narrow, on a bus with byte lanes.
pub fn write_lanes(word: u32, offset: u32, size: Size, value: u32) -> u32 {
    let shift = 8 * (offset & 3);
    let lanes = size.mask() << shift;
    word & !lanes | value << shift & lanes
}
