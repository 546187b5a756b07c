//! A periodic or one-shot timer, and a cycle counter that all cores share.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use crate::interrupt::Line;
use crate::register::{read_only, read_steady, require_word};
use crate::{Model, NoParameters, Setup};

const CONTROL: u32 = 0x00;
const PERIOD: u32 = 0x04;
const COUNT: u32 = 0x08;
const STATUS: u32 = 0x0C;
const NOTIFY: u32 = 0x10;
const CYCLES_LOW: u32 = 0x20;
const CYCLES_HIGH: u32 = 0x24;
const SPAN: u32 = CYCLES_HIGH + 4;

const ENABLE: u32 = 1 << 0;
const IRQ: u32 = 1 << 1;
const ONE_SHOT: u32 = 1 << 2;
const EXPIRED: u32 = 1 << 0;

const EXPIRY: u32 = 0;

/// The timer. It asks for an event only at an expiry that changes a register.
#[derive(Clone, Debug)]
pub struct Timer {
    control: u32,
    /// Never zero while the timer is enabled.
    period: u32,
    /// When the first period began.
    started: Cycle,
    expired: bool,
    notify: u16,
    line: Line,
}

impl Timer {
    fn at_reset(cores: usize, irq: Option<u16>) -> Self {
        Self {
            control: 0,
            period: 0,
            started: 0,
            expired: false,
            notify: 1,
            line: Line::new(cores, irq),
        }
    }

    fn has(&self, bit: u32) -> bool {
        self.control & bit != 0
    }

    fn count(&self, now: Cycle) -> u32 {
        if !self.has(ENABLE) {
            return 0;
        }
        (now.saturating_sub(self.started) % Cycle::from(self.period)) as u32
    }

    fn update(&mut self, context: &mut Context) {
        if self.has(ENABLE) && (!self.expired || self.has(ONE_SHOT)) {
            let remaining = self.period - self.count(context.now());
            context.schedule(context.now() + Cycle::from(remaining), EXPIRY);
        } else {
            context.cancel(EXPIRY);
        }
        let high = self.expired && self.has(IRQ);
        self.line.hold(if high { self.notify } else { 0 }, context);
    }
}

impl Model for Timer {
    const KIND: &str = "timer";
    const SUMMARY: &str = "A periodic or one-shot timer, and a shared cycle counter";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        Ok(Self::at_reset(setup.cores(), setup.irq()))
    }
}

impl Device for Timer {
    fn read(&mut self, offset: u32, size: Size, context: &mut Context) -> Result<u32, DeviceError> {
        require_word(Self::KIND, size)?;
        if matches!(offset, CYCLES_LOW | CYCLES_HIGH) || offset == COUNT && self.has(ENABLE) {
            let value = self.peek(offset, &context.view());
            return value.ok_or(DeviceError::Bus);
        }
        read_steady(self, offset, context)
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        require_word(Self::KIND, size)?;
        let no_period = || DeviceError::Misuse("the timer cannot run with a PERIOD of 0".into());
        match offset {
            CONTROL if value & ENABLE != 0 && self.period == 0 => return Err(no_period()),
            CONTROL => {
                if !self.has(ENABLE) {
                    self.started = context.now();
                }
                self.control = value & (ENABLE | IRQ | ONE_SHOT);
            }
            PERIOD if value == 0 && self.has(ENABLE) => return Err(no_period()),
            PERIOD => (self.period, self.started) = (value, context.now()),
            STATUS => self.expired &= value & EXPIRED == 0,
            NOTIFY => self.notify = value as u16,
            COUNT => return Err(read_only("the timer's COUNT")),
            CYCLES_LOW | CYCLES_HIGH => return Err(read_only("the timer's cycle counter")),
            _ => return Err(DeviceError::Bus),
        }
        self.update(context);
        Ok(())
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let now = view.now();
        Some(match offset {
            CONTROL => self.control,
            PERIOD => self.period,
            COUNT => self.count(now),
            STATUS => self.expired.into(),
            NOTIFY => self.notify.into(),
            CYCLES_LOW => now as u32,
            CYCLES_HIGH => (now >> 32) as u32,
            _ => return None,
        })
    }

    fn event(&mut self, _token: u32, context: &mut Context) {
        self.expired = true;
        if self.has(ONE_SHOT) {
            self.control &= !ENABLE;
        }
        self.update(context);
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
