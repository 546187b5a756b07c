//! The CMSDK APB dual timer: two counters of 16 or 32 bits that share an interrupt.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use super::counter::Counter;
use crate::interrupt::Line;
use crate::{Model, NoParameters, Setup};

const PART: u32 = 0x823;

/// The bytes that each half's registers take.
const STRIDE: u32 = 0x20;
const LOAD: u32 = 0x00;
const VALUE: u32 = 0x04;
const CONTROL: u32 = 0x08;
const INTCLR: u32 = 0x0C;
const RIS: u32 = 0x10;
const MIS: u32 = 0x14;
const BGLOAD: u32 = 0x18;
const ITCR: u32 = 0xF00;

const ONE_SHOT: u32 = 1 << 0;
const WIDE: u32 = 1 << 1;
const PRESCALE: u32 = 0b11 << 2;
const IRQ_ENABLE: u32 = 1 << 5;
const PERIODIC: u32 = 1 << 6;
const ENABLE: u32 = 1 << 7;
const CONTROL_WRITABLE: u32 = ONE_SHOT | WIDE | PRESCALE | IRQ_ENABLE | PERIODIC | ENABLE;

const ZERO: u32 = 0;

#[derive(Clone, Copy, Debug)]
struct Half {
    control: u32,
    load: u32,
    counter: Counter,
    /// The part of VALUE that stands still in 16-bit mode.
    upper: u32,
    raised: bool,
}

impl Half {
    fn has(&self, bit: u32) -> bool {
        self.control & bit != 0
    }

    fn set_value(&mut self, value: u32) {
        let mask = if self.has(WIDE) { u32::MAX } else { 0xFFFF };
        (self.counter.value, self.upper) = (value & mask, value & !mask);
        self.counter.reload = match (self.has(ONE_SHOT), self.has(PERIODIC)) {
            (true, _) => 0,
            (false, true) => self.load & mask,
            (false, false) => mask,
        };
    }

    fn interrupts(&self) -> bool {
        self.raised && self.has(IRQ_ENABLE)
    }

    fn write(&mut self, offset: u32, value: u32, now: Cycle) -> Result<(), DeviceError> {
        let mut count = self.upper | self.counter.value;
        match offset {
            LOAD => (self.load, count, self.counter.since) = (value, value, now),
            BGLOAD => self.load = value,
            INTCLR => self.raised = false,
            CONTROL if value & PRESCALE == PRESCALE => {
                let cause = "the dual timer's prescaler has no setting 3";
                return Err(DeviceError::Misuse(cause.into()));
            }
            CONTROL => {
                self.control = value & CONTROL_WRITABLE;
                // By 1, 16 or 256.
                let divider = self.has(ENABLE).then_some(1 << (value & PRESCALE));
                if divider != self.counter.divider {
                    (self.counter.divider, self.counter.since) = (divider, now);
                }
            }
            _ => {}
        }
        self.set_value(count);
        Ok(())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct DualTimer {
    halves: [Half; 2],
    line: Line,
}

impl DualTimer {
    fn at_reset(cores: usize, irq: Option<u16>) -> Self {
        let mut half = Half {
            control: IRQ_ENABLE,
            load: 0,
            counter: Counter::default(),
            upper: 0,
            raised: false,
        };
        half.set_value(u32::MAX);
        Self {
            halves: [half; 2],
            line: Line::new(cores, irq),
        }
    }

    fn half(&self, offset: u32) -> Option<&Half> {
        self.halves.get((offset / STRIDE) as usize)
    }

    fn advance(&mut self, now: Cycle) {
        for half in &mut self.halves {
            half.raised |= half.counter.advance(now);
        }
    }

    fn update(&mut self, context: &mut Context) {
        let waiting = self.halves.iter().filter(|half| !half.raised);
        match waiting.filter_map(|half| half.counter.next_zero()).min() {
            Some(at) => context.schedule(at, ZERO),
            None => context.cancel(ZERO),
        }
        let high = self.halves.iter().any(Half::interrupts);
        self.line.hold(high.into(), context);
    }
}

impl Model for DualTimer {
    const KIND: &str = "cmsdk-dual-timer";
    const SUMMARY: &str = "The dual timer of Arm's CMSDK";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(super::SPAN);
        Ok(Self::at_reset(setup.cores(), setup.irq()))
    }
}

impl Device for DualTimer {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Result<u32, DeviceError> {
        let enabled = self.half(offset).is_some_and(|half| half.has(ENABLE));
        super::read(
            self,
            offset,
            enabled && (offset & !3) % STRIDE == VALUE,
            context,
        )
    }

    fn write(
        &mut self,
        offset: u32,
        _: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        self.advance(context.now());
        if let Some(half) = self.halves.get_mut((offset / STRIDE) as usize) {
            half.write(offset % STRIDE, value, context.now())?;
        } else if offset == ITCR && value & 1 != 0 {
            let what = "the dual timer's integration test mode";
            return Err(DeviceError::Unmodelled(what.into()));
        }
        self.update(context);
        Ok(())
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let now = view.now();
        Some(match (self.half(offset), offset % STRIDE) {
            (Some(half), LOAD | BGLOAD) => half.load,
            (Some(half), VALUE) => half.upper | half.counter.value_at(now),
            (Some(half), CONTROL) => half.control,
            (Some(half), RIS) => half.raised.into(),
            (Some(half), MIS) => half.interrupts().into(),
            _ => super::identification(offset, PART),
        })
    }

    fn event(&mut self, _token: u32, context: &mut Context) {
        self.advance(context.now());
        self.update(context);
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
