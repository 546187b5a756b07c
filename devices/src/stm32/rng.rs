//! The random number generator (RM0090, "Random number generator").
//!
//! Runs must be repeatable, so its numbers follow from a seed, and it never has a seed error.

use bitflags::bitflags;
use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use super::{Outcome, Peripheral, Read};
use crate::Setup;

const CR: u32 = 0x00;
const SR: u32 = 0x04;
const DR: u32 = 0x08;

bitflags! {
    #[derive(Clone, Copy, Debug)]
    struct Control: u32 {
        const RNGEN = 1 << 2;
        const IE = 1 << 3;
    }

    #[derive(Clone, Copy, Debug)]
    struct Status: u32 {
        const DRDY = 1 << 0;
        const CECS = 1 << 1;
        const CEIS = 1 << 5;
    }
}

/// The periods of RNG_CLK between two numbers (RM0090, "RNG main features").
const PERIODS_PER_NUMBER: u64 = 40;

/// HCLK may be at most this many times as fast as RNG_CLK (RM0090, "RNG status register").
const MAX_CLOCK_RATIO: f64 = 16.0;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Chooses the sequence of numbers.
    #[serde(default)]
    seed: u64,
}

#[derive(Clone, Debug)]
pub struct Rng {
    bus_clock: Port,
    kernel_clock: Port,
    interrupt: Port,
    control: Control,
    status: Status,
    dr: u32,
    is_generating: bool,
    state: u64,
}

impl Rng {
    /// SplitMix64 (Steele, Lea and Flood, 2014). A library's generator could change its sequence.
    fn next_number(&mut self) -> u32 {
        self.state = self.state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let mixed = (self.state ^ self.state >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        ((mixed ^ mixed >> 31) >> 32) as u32
    }
}

impl Peripheral for Rng {
    const KIND: &str = "stm32f4-rng";
    const SUMMARY: &str = "The STM32F4's random number generator, with a repeatable sequence";
    type Parameters = Parameters;

    fn new(parameters: Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self {
            bus_clock: clock,
            kernel_clock: setup.port_or("kernel_clock", "PLL48CLK"),
            interrupt: setup.interrupt("interrupt"),
            control: Control::empty(),
            status: Status::empty(),
            dr: 0,
            is_generating: false,
            state: parameters.seed,
        })
    }

    /// The sequence goes on, since a real chip gives other numbers after each reset.
    fn reset(&mut self, fresh: Self, _: &mut Context) {
        let state = self.state;
        *self = Self { state, ..fresh };
    }

    fn update(&mut self, context: &mut Context) {
        let (view, is_on) = (context.view(), self.control.contains(Control::RNGEN));
        let interest = if is_on {
            Interest::Immediate
        } else {
            Interest::None
        };
        context.listen(self.kernel_clock, interest);
        let is_slow =
            is_on && view.hertz(self.kernel_clock) * MAX_CLOCK_RATIO < view.hertz(self.bus_clock);
        if is_slow && !self.status.contains(Status::CECS) {
            self.status |= Status::CEIS;
        }
        self.status.set(Status::CECS, is_slow);
        let generates = is_on && !self.status.intersects(Status::CECS | Status::DRDY);
        match (
            std::mem::replace(&mut self.is_generating, generates),
            generates,
        ) {
            (false, true) => {
                let edge = view.edges(self.kernel_clock) + PERIODS_PER_NUMBER;
                context.schedule_edge(self.kernel_clock, edge, 0, Interest::Immediate);
            }
            (true, false) => context.cancel(0),
            _ => {}
        }
        let is_pending = self.status.intersects(Status::DRDY | Status::CEIS);
        let interrupts = is_pending && self.control.contains(Control::IE);
        context.drive(self.interrupt, Value::asserted(interrupts));
    }

    fn event(&mut self, _: u32, _: &mut Context) {
        self.dr = self.next_number();
        self.status |= Status::DRDY;
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        match offset {
            CR => Some(self.control.bits()),
            SR => Some(self.status.bits()),
            DR => Some(self.dr),
            _ => None,
        }
    }

    fn after_read(&mut self, offset: u32, context: &mut Context) -> Outcome<Read> {
        if offset == DR && !self.status.contains(Status::DRDY) {
            context.report("peripheral-misuse", "RNG_DR was read while DRDY was clear");
        }
        if offset == DR {
            self.status -= Status::DRDY;
        }
        Ok(Read::steady_if(offset != DR))
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        match offset {
            CR => self.control = Control::from_bits_truncate(value),
            SR => self.status -= Status::CEIS - Status::from_bits_truncate(value),
            _ => {}
        }
        Ok(())
    }
}
