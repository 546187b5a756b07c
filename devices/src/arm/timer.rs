//! The CMSDK APB timer.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use super::counter::Counter;
use crate::interrupt::Line;
use crate::{Model, NoParameters, Setup};

const PART: u32 = 0x822;

const CTRL: u32 = 0x0;
const VALUE: u32 = 0x4;
const RELOAD: u32 = 0x8;
const INTSTATUS: u32 = 0xC;

const ENABLE: u32 = 1 << 0;
const EXTERNAL_INPUT: u32 = 0b11 << 1;
const IRQ_ENABLE: u32 = 1 << 3;

const ZERO: u32 = 0;

#[derive(Clone, Debug)]
pub(crate) struct Timer {
    control: u32,
    counter: Counter,
    raised: bool,
    line: Line,
}

impl Timer {
    fn at_reset(cores: usize, irq: Option<u16>) -> Self {
        Self {
            control: 0,
            counter: Counter::default(),
            raised: false,
            line: Line::new(cores, irq),
        }
    }

    fn advance(&mut self, now: Cycle) {
        self.raised |= self.counter.advance(now) && self.control & IRQ_ENABLE != 0;
    }

    fn update(&mut self, context: &mut Context) {
        let would_raise = self.control & IRQ_ENABLE != 0 && !self.raised;
        match self.counter.next_zero().filter(|_| would_raise) {
            Some(at) => context.schedule(at, ZERO),
            None => context.cancel(ZERO),
        }
        self.line.hold(self.raised.into(), context);
    }
}

impl Model for Timer {
    const KIND: &str = "cmsdk-timer";
    const SUMMARY: &str = "The timer of Arm's CMSDK";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(super::SPAN);
        Ok(Self::at_reset(setup.cores(), setup.irq()))
    }
}

impl Device for Timer {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Result<u32, DeviceError> {
        let runs = offset & !3 == VALUE && self.control & ENABLE != 0;
        super::read(self, offset, runs, context)
    }

    fn write(
        &mut self,
        offset: u32,
        _: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        self.advance(context.now());
        match offset {
            CTRL if value & ENABLE != 0 && value & EXTERNAL_INPUT != 0 => {
                let what = "the CMSDK timer's external input";
                return Err(DeviceError::Unmodelled(what.into()));
            }
            CTRL => {
                self.control = value & (ENABLE | EXTERNAL_INPUT | IRQ_ENABLE);
                self.counter.divider = (value & ENABLE != 0).then_some(1);
            }
            VALUE => self.counter.value = value,
            RELOAD => (self.counter.reload, self.counter.value) = (value, value),
            INTSTATUS => self.raised &= value & 1 == 0,
            _ => {}
        }
        self.update(context);
        Ok(())
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let now = view.now();
        Some(match offset {
            CTRL => self.control,
            VALUE => self.counter.value_at(now),
            RELOAD => self.counter.reload,
            INTSTATUS => self.raised.into(),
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
