//! The independent watchdog (RM0090, "Independent watchdog"). It counts the edges of the LSI.

use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use super::{Outcome, Peripheral, field};
use crate::{NoParameters, Setup};

const KR: u32 = 0x00;
const PR: u32 = 0x04;
const RLR: u32 = 0x08;
const SR: u32 = 0x0C;

const KEY_UNLOCK: u16 = 0x5555;
const KEY_RELOAD: u16 = 0xAAAA;
const KEY_START: u16 = 0xCCCC;

const MAX_COUNT: u32 = 0xFFF;

/// The most that PVU and RVU stay set, in periods of the LSI (RM0090, "Status register (IWDG_SR)").
const UPDATE_PERIODS: u64 = 5;

/// The token of the time-out. Those of the updates are their registers' offsets.
const TIMEOUT: u32 = KR;

/// A register that lies in the LSI's domain. The counter takes a new value at once, since a reload
/// that follows the write also crosses after it.
#[derive(Clone, Copy, Debug)]
struct Setting {
    value: u32,
    /// What reads give while an update is under way.
    old: Option<u32>,
}

#[derive(Clone, Debug)]
pub struct Iwdg {
    lsi: Port,
    lsi_request: Port,
    hardware: Port,
    reset: Port,
    is_unlocked: bool,
    prescaler: Setting,
    reload: Setting,
    count: u32,
    /// The edge of the LSI at which the counter had `count`, once it runs.
    since: Option<u64>,
}

impl Iwdg {
    fn divider(&self) -> u64 {
        4 << self.prescaler.value.min(6)
    }

    fn start(&mut self, context: &Context) {
        self.since.get_or_insert(context.edges(self.lsi));
    }

    fn set(&mut self, offset: u32, value: u32, context: &mut Context) {
        let (setting, value, name) = match offset {
            PR => (&mut self.prescaler, field(value, 0, 3), "PR while PVU"),
            _ => (&mut self.reload, value & MAX_COUNT, "RLR while RVU"),
        };
        if setting.old.is_none() {
            setting.old = Some(std::mem::replace(&mut setting.value, value));
            let edge = context.edges(self.lsi) + UPDATE_PERIODS;
            context.schedule_edge(self.lsi, edge, offset, Interest::Immediate);
        } else if value != setting.value {
            let message = format!("a write to IWDG_{name} is set has no effect");
            context.report("peripheral-misuse", message);
        }
    }
}

impl Peripheral for Iwdg {
    const KIND: &str = "stm32-iwdg";
    const SUMMARY: &str = "An STM32's independent watchdog";
    type Parameters = NoParameters;

    fn new(_: NoParameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let setting = |value| Setting { value, old: None };
        Ok(Self {
            lsi: setup.port_on("LSI"),
            lsi_request: setup.port_on("LSI_REQUEST"),
            hardware: setup.port_on("HARDWARE_IWDG"),
            reset: setup.port_on("IWDG_RESET"),
            is_unlocked: false,
            prescaler: setting(0),
            reload: setting(MAX_COUNT),
            count: MAX_COUNT,
            since: None,
        })
    }

    fn catch_up(&mut self, context: &mut Context) {
        if let Some(since) = self.since {
            let steps = (context.edges(self.lsi) - since) / self.divider();
            let steps = steps.min(self.count.into());
            self.count -= steps as u32;
            self.since = Some(since + steps * self.divider());
        }
    }

    fn update(&mut self, context: &mut Context) {
        context.listen(self.hardware, Interest::Deferred);
        if context.value(self.hardware).is_high() {
            self.start(context);
        }
        context.drive(self.lsi_request, Value::asserted(self.since.is_some()));
        if let Some(since) = self.since {
            // A count of 0 lasts one step too (RM0090, "Min/max IWDG timeout period").
            let edge = since + u64::from(self.count + 1) * self.divider();
            context.schedule_edge(self.lsi, edge, TIMEOUT, Interest::Immediate);
        }
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        match token {
            PR => self.prescaler.old = None,
            RLR => self.reload.old = None,
            _ => {
                (self.count, self.since) = (MAX_COUNT, None);
                context.pulse(self.reset);
            }
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        let is_busy = |setting: Setting| u32::from(setting.old.is_some());
        Some(match offset {
            KR => 0,
            PR => self.prescaler.old.unwrap_or(self.prescaler.value),
            RLR => self.reload.old.unwrap_or(self.reload.value),
            SR => is_busy(self.prescaler) | is_busy(self.reload) << 1,
            _ => return None,
        })
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        match offset {
            KR => {
                let key = value as u16;
                self.is_unlocked = key == KEY_UNLOCK;
                if key == KEY_START {
                    self.start(context);
                } else if key == KEY_RELOAD {
                    self.count = self.reload.value;
                    self.since = self.since.map(|_| context.edges(self.lsi));
                }
            }
            PR | RLR if self.is_unlocked => self.set(offset, value, context),
            _ => {}
        }
        Ok(())
    }
}
