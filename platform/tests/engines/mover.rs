//! A device that makes transfers of its own, as DMA does.

use vpil_isa::Size;
use vpil_platform::{Context, Cycle, Device, DeviceError, Transfer};

use crate::waiting::FLAGS;

/// A bus master that makes a transfer every so many cycles.
#[derive(Clone, Copy, Debug)]
pub struct Mover {
    pub period: Cycle,
    /// The address, and the word to write if any, given the round and the time.
    pub plan: fn(u64, Cycle) -> (u32, Option<u32>),
}

impl Mover {
    /// One that writes the time to a flag, or reads one.
    pub fn of_flags(period: Cycle) -> Self {
        let plan = |round, now| {
            let flag = FLAGS[round as usize % FLAGS.len()];
            (flag, (round % 4 != 1).then_some(now as u32))
        };
        Self { period, plan }
    }
}

impl Device for Mover {
    fn read(&mut self, _: u32, _: Size, _: &mut Context) -> Result<u32, DeviceError> {
        Err(DeviceError::Bus)
    }

    fn write(&mut self, _: u32, _: Size, _: u32, _: &mut Context) -> Result<(), DeviceError> {
        Err(DeviceError::Bus)
    }

    fn peek(&self, _: u32, _: &vpil_platform::View) -> Option<u32> {
        None
    }

    fn event(&mut self, _: u32, context: &mut Context) {
        let (address, write) = (self.plan)(context.now() / self.period, context.now());
        context.transfer(Transfer {
            address,
            size: Size::Word,
            write,
            token: 0,
        });
        context.schedule(context.now() + self.period, 0);
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(*self)
    }
}
