//! A synthetic bus master that competes with the cores for one memory.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, Transfer, View};

use crate::{Model, NoParameters, Setup};
const BURST: u32 = 0;

/// What the aggressor reads, and how often.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// The word that it reads.
    pub address: u32,
    /// The mean share of the time in which it waits for the bus or holds it, in thousandths.
    pub load: u32,
    /// The words that it reads without a break.
    pub burst: u32,
}

/// Reads in bursts with random gaps, for as long as the host tells it to. It has no registers.
#[derive(Clone, Debug, Default)]
pub struct Aggressor {
    traffic: Traffic,
    random: u64,
    /// The end of its turn, while it has one.
    until: Option<Cycle>,
    burst_began: Cycle,
    words_left: u32,
}

impl Aggressor {
    /// Whether its turn has ended. It wakes the host when that happens.
    pub fn is_idle(&self) -> bool {
        self.until.is_none()
    }

    /// Gives it a turn of so many cycles, with gaps that follow from `seed`.
    pub fn start(&mut self, traffic: Traffic, seed: u64, cycles: Cycle, context: &mut Context) {
        (self.traffic, self.random) = (traffic, seed);
        self.until = Some(context.now() + cycles);
        let gap = self.gap_after(traffic.burst.into());
        context.schedule(context.now() + gap / 2, BURST);
    }

    /// The cycles of rest after so many of work: evenly spread from none to twice their mean.
    fn gap_after(&mut self, busy: Cycle) -> Cycle {
        // Knuth's linear congruential generator, whose high bits are the good ones.
        self.random = (self.random.wrapping_mul(6364136223846793005)).wrapping_add(1);
        let load = u64::from(self.traffic.load.max(1));
        let widest = 2 * busy * (1000 - load);
        ((self.random >> 24) % (widest + 1) + load / 2) / load
    }

    fn ask(&mut self, context: &mut Context) {
        self.words_left -= 1;
        context.transfer(Transfer {
            address: self.traffic.address,
            size: Size::Word,
            write: None,
            token: BURST,
        });
    }
}

impl Model for Aggressor {
    const KIND: &str = "aggressor";
    const SUMMARY: &str = "A bus master that only takes up time";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(4);
        Ok(Self::default())
    }
}

impl Device for Aggressor {
    fn read(&mut self, _: u32, _: Size, _: &mut Context) -> Result<u32, DeviceError> {
        Err(DeviceError::Bus)
    }

    fn write(&mut self, _: u32, _: Size, _: u32, _: &mut Context) -> Result<(), DeviceError> {
        Err(DeviceError::Bus)
    }

    fn peek(&self, _: u32, _: &View) -> Option<u32> {
        None
    }

    fn event(&mut self, _: u32, context: &mut Context) {
        if self.until.take_if(|end| context.now() >= *end).is_some() {
            return context.wake_host();
        }
        (self.burst_began, self.words_left) = (context.now(), self.traffic.burst);
        self.ask(context);
    }

    fn transferred(&mut self, _: u32, _: Option<u32>, end: Cycle, context: &mut Context) {
        if self.words_left > 0 {
            return self.ask(context);
        }
        let gap = self.gap_after(end - self.burst_began);
        context.schedule(end + gap, BURST);
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
