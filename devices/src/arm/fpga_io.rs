//! The MPS2's "FPGA system control and I/O" block: LEDs, buttons and benchmark counters.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use crate::{Model, NoParameters, Setup};
const LED: u32 = 0x00;
const CLK1HZ: u32 = 0x10;
const CLK100HZ: u32 = 0x14;
const COUNTER: u32 = 0x18;
const PRESCALE: u32 = 0x1C;
const PSCNTR: u32 = 0x20;
const MISC: u32 = 0x4C;

/// The cycles in a count of CLK1HZ and of CLK100HZ, at the board's 25 MHz.
const DIVIDERS: [Cycle; 2] = [25_000_000, 250_000];

#[derive(Clone, Debug, Default)]
pub(crate) struct FpgaIo {
    leds: u32,
    misc: u32,
    /// What writes have added to CLK1HZ and CLK100HZ.
    clock_offsets: [u32; 2],
    prescale: u32,
    /// COUNTER and PSCNTR in cycle `since`.
    counters: (u32, u32),
    since: Cycle,
}

impl FpgaIo {
    /// PSCNTR counts down, and COUNTER goes up each time that it reloads from PRESCALE.
    fn counters_at(&self, now: Cycle) -> (u32, u32) {
        let ((counter, remaining), elapsed) = (self.counters, now.saturating_sub(self.since));
        let period = u64::from(self.prescale) + 1;
        match elapsed.checked_sub(u64::from(remaining) + 1) {
            None => (counter, remaining - elapsed as u32),
            Some(later) => (
                counter.wrapping_add((later / period + 1) as u32),
                self.prescale - (later % period) as u32,
            ),
        }
    }
}

/// The index of a slow clock, and its counts since reset.
fn slow_clock(offset: u32, now: Cycle) -> (usize, u32) {
    let index = usize::from(offset == CLK100HZ);
    (index, (now / DIVIDERS[index]) as u32)
}

impl Model for FpgaIo {
    const KIND: &str = "mps2-fpgaio";
    const SUMMARY: &str = "The LEDs and counters of Arm's MPS2 boards";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(super::SPAN);
        Ok(Self::default())
    }
}

impl Device for FpgaIo {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Result<u32, DeviceError> {
        let runs = matches!(offset & !3, CLK1HZ | CLK100HZ | COUNTER | PSCNTR);
        super::read(self, offset, runs, context)
    }

    fn write(
        &mut self,
        offset: u32,
        _: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        let now = context.now();
        (self.counters, self.since) = (self.counters_at(now), now);
        match offset {
            LED => self.leds = value & 0b11,
            CLK1HZ | CLK100HZ => {
                let (index, counts) = slow_clock(offset, now);
                self.clock_offsets[index] = value.wrapping_sub(counts);
            }
            COUNTER => self.counters.0 = value,
            PRESCALE => self.prescale = value,
            PSCNTR => self.counters.1 = value,
            MISC => self.misc = value,
            _ => {}
        }
        Ok(())
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let now = view.now();
        Some(match offset {
            LED => self.leds,
            CLK1HZ | CLK100HZ => {
                let (index, counts) = slow_clock(offset, now);
                counts.wrapping_add(self.clock_offsets[index])
            }
            COUNTER => self.counters_at(now).0,
            PRESCALE => self.prescale,
            PSCNTR => self.counters_at(now).1,
            MISC => self.misc,
            _ => 0,
        })
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
