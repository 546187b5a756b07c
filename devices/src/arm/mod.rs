//! The peripherals of Arm's MPS2 boards, most from the Cortex-M System Design Kit (Arm DDI 0479).
//!
//! They count core cycles, interrupt core 0, and never answer with an error: where there is no
//! register, a read gives zero and a write does nothing. APB has no byte lanes, so a narrow write
//! sets the whole register.

mod counter;
mod dual_timer;
mod fpga_io;
mod timer;
mod uart;

use vpil_platform::{Context, Device, DeviceError};

use crate::register::read_lanes;

pub(crate) use dual_timer::DualTimer;
pub(crate) use fpga_io::FpgaIo;
pub(crate) use timer::Timer;
pub(crate) use uart::Uart;

const SPAN: u32 = 0x1000;

/// The peripheral and component IDs that end each device's page, or zero anywhere else.
fn identification(offset: u32, part: u32) -> u32 {
    match offset {
        0xFD0 => 0x04,
        0xFE0 => part & 0xFF,
        0xFE4 => 0xB0 | part >> 8,
        0xFE8 => 0x1B,
        0xFF0..=0xFFC => 0xB105_F00D >> (2 * (offset & 0xC)) & 0xFF,
        _ => 0,
    }
}

/// Reads a register, or a part of one, with no side effect. One that `runs` changes with time.
fn read(
    device: &impl Device,
    offset: u32,
    runs: bool,
    context: &mut Context,
) -> Result<u32, DeviceError> {
    if !runs {
        context.declare_steady();
    }
    let word = device.peek(offset & !3, &context.view());
    Ok(read_lanes(word.unwrap_or(0), offset))
}
