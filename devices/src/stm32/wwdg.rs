//! The window watchdog (RM0090, "Window watchdog").
//!
//! Its prescaler and its counter run whenever it has a clock, and a refresh does not restart the
//! prescaler. So a time-out can come up to one step early.

use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use super::{Outcome, Peripheral, Read, field};
use crate::{NoParameters, Setup};

const CR: u32 = 0x00;
const CFR: u32 = 0x04;
const SR: u32 = 0x08;

/// The field T of CR, and W of CFR.
const COUNT: u32 = 0x7F;
const T6: u32 = 1 << 6;
const WDGA: u32 = 1 << 7;
const WDGTB: u32 = 0b11 << 7;
const EWI: u32 = 1 << 9;
const EWIF: u32 = 1 << 0;

#[derive(Clone, Copy, Debug)]
pub struct Wwdg {
    clock: Port,
    interrupt: Port,
    reset: Port,
    is_active: bool,
    cfr: u32,
    count: u32,
    has_warned: bool,
    /// The edge of the clock at which the prescaler started.
    origin: u64,
    /// The edges from then to the instant of `count`.
    elapsed: u64,
}

impl Wwdg {
    fn period(&self) -> u64 {
        4096 << field(self.cfr, WDGTB.trailing_zeros(), 2)
    }

    /// The steps until the counter next takes this value.
    fn steps_to(&self, count: u32) -> u64 {
        u64::from(self.count.wrapping_sub(count + 1) & COUNT) + 1
    }

    fn at(mut self, view: &View) -> Self {
        let elapsed = view.edges(self.clock) - self.origin;
        let steps = elapsed / self.period() - self.elapsed / self.period();
        self.has_warned |= steps >= self.steps_to(T6);
        self.count = self.count.wrapping_sub(steps as u32) & COUNT;
        Self { elapsed, ..self }
    }

    fn reset_chip(&mut self, context: &mut Context) {
        self.is_active = false;
        context.pulse(self.reset);
    }
}

impl Peripheral for Wwdg {
    const KIND: &str = "stm32-wwdg";
    const SUMMARY: &str = "An STM32's window watchdog";
    type Parameters = NoParameters;

    fn new(_: NoParameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self {
            clock,
            interrupt: setup.interrupt("interrupt"),
            reset: setup.port_on("WWDG_RESET"),
            is_active: false,
            cfr: COUNT,
            count: COUNT,
            has_warned: false,
            origin: 0,
            elapsed: 0,
        })
    }

    fn reset(&mut self, fresh: Self, context: &mut Context) {
        let origin = context.edges(self.clock);
        *self = Self { origin, ..fresh };
    }

    fn catch_up(&mut self, context: &mut Context) {
        *self = self.at(&context.view());
    }

    fn update(&mut self, context: &mut Context) {
        let interrupts = self.is_active && self.cfr & EWI != 0;
        context.drive(
            self.interrupt,
            Value::asserted(interrupts && self.has_warned),
        );
        if self.is_active {
            let steps = self.steps_to(T6).min(self.steps_to(T6 - 1));
            let edge = self.origin + (self.elapsed / self.period() + steps) * self.period();
            context.schedule_edge(self.clock, edge, 0, Interest::Immediate);
        }
    }

    fn event(&mut self, _: u32, context: &mut Context) {
        if self.is_active && self.count & T6 == 0 {
            self.reset_chip(context);
        }
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        match offset {
            CR => Some(self.at(view).count | (WDGA * u32::from(self.is_active))),
            CFR => Some(self.cfr),
            SR => Some(self.at(view).has_warned.into()),
            _ => None,
        }
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        Ok(Read::steady_if(
            offset == CFR || offset == SR && self.is_active,
        ))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        match offset {
            CR => {
                let is_early = self.is_active && self.count > self.cfr & COUNT;
                self.is_active |= value & WDGA != 0;
                self.count = value & COUNT;
                if is_early || self.is_active && value & T6 == 0 {
                    self.reset_chip(context);
                }
            }
            CFR => self.cfr = self.cfr & EWI | value & (EWI | WDGTB | COUNT),
            _ => self.has_warned &= value & EWIF != 0,
        }
        Ok(())
    }
}
