//! Counts the rising edges on a pin.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Device, DeviceError, Interest, Port, Value, View};

use crate::{Model, Setup, logic_level};

const COUNT: u32 = 0x00;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The count at which it interrupts.
    threshold: u32,
}

#[derive(Clone, Debug)]
pub struct EdgeCounter {
    input: Port,
    interrupt: Port,
    threshold: u32,
    count: u32,
}

impl Model for EdgeCounter {
    const KIND: &str = "edge-counter";
    const SUMMARY: &str = "Counts the rising edges on `in`";
    type Parameters = Parameters;

    fn new(Parameters { threshold }: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.require(threshold > 0, "threshold", "must be at least 1")?;
        setup.registers(4);
        Ok(Self {
            input: setup.port("in"),
            interrupt: setup.interrupt("irq"),
            threshold,
            count: 0,
        })
    }
}

impl EdgeCounter {
    fn set_count(&mut self, count: u32, context: &mut Context) {
        self.count = count;
        context.drive(self.interrupt, Value::asserted(count >= self.threshold));
    }
}

impl Device for EdgeCounter {
    fn power_on(&mut self, context: &mut Context) {
        // An edge may raise the interrupt, so it cannot be deferred.
        context.listen(self.input, Interest::Immediate);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        let is_high = |value| logic_level(value) == Some(true);
        if is_high(change.new) && !is_high(change.old) {
            self.set_count(self.count.saturating_add(1), context);
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        (offset == COUNT).then_some(self.count)
    }

    fn read(&mut self, offset: u32, size: Size, context: &mut Context) -> Result<u32, DeviceError> {
        if size != Size::Word {
            return Err(DeviceError::Misuse("COUNT takes only words".into()));
        }
        self.peek(offset, &context.view()).ok_or(DeviceError::Bus)
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        _value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        self.read(offset, size, context)?;
        self.set_count(0, context);
        Ok(())
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
