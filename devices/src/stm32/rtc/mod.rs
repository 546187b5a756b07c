//! The real-time clock (RM0090, "Real-time clock").
//!
//! It counts the edges of RTCCLK, and has an event only while an alarm, the wake-up timer or a pin
//! may raise a flag. A system reset reaches only its shadow registers and initialization mode.

mod calendar;
mod domain;
mod fields;
mod pins;
mod registers;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Rate, Value, View};

use super::{Outcome, Peripheral, Read};
use crate::Setup;
use domain::{Domain, Reading};
use fields::*;
use pins::Detectors;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The pin RTC_AF1.
    af1: String,
    /// The pin RTC_AF2, if the chip has it.
    af2: Option<String>,
}

#[derive(Clone, Copy, Debug)]
struct Ports {
    bus_clock: Port,
    clock: Port,
    backup_write: Port,
    backup_reset: Port,
    alarm: Port,
    wakeup: Port,
    tamper_stamp: Port,
    pins: [Option<Port>; 2],
}

/// The edges of RTCCLK at which changes will have crossed into its domain.
#[derive(Clone, Copy, Debug, Default)]
struct Crossings {
    init: u64,
    shift: u64,
    calibration: u64,
    /// For the disabling of alarm A, alarm B and the wake-up timer.
    disabled: [u64; 3],
}

/// How far firmware has come with the keys of the write protection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Protection {
    Locked,
    FirstKey,
    Unlocked,
}

#[derive(Clone, Debug)]
pub struct Rtc {
    ports: Ports,
    /// The edge of RTCCLK that the state belongs to.
    edge: u64,
    domain: Domain,
    tafcr: Tamper,
    backup: [u32; 20],
    protection: Protection,
    crossings: Crossings,
    detectors: Detectors,
    shadow: Reading,
    /// A read of SSR or TR holds the shadow registers above it, until DR is read.
    holds_time: bool,
    holds_date: bool,
    /// HCLK over the bus clock.
    bus_divider: u32,
}

impl Rtc {
    fn at_backup_reset(ports: Ports, edge: u64) -> Self {
        Self {
            ports,
            edge,
            domain: Domain::at_reset(edge),
            tafcr: Tamper::empty(),
            backup: [0; 20],
            protection: Protection::Locked,
            crossings: Crossings::default(),
            detectors: Detectors::default(),
            shadow: Reading::AT_RESET,
            holds_time: false,
            holds_date: false,
            bus_divider: 1,
        }
    }

    fn bypasses_shadow(&self) -> bool {
        self.domain.control.contains(Control::BYPSHAD)
    }

    fn copies_to_shadow(&self) -> bool {
        !self.domain.status.contains(Status::INIT) && !self.bypasses_shadow()
    }

    /// The shadow registers are copied at every edge (RM0090, "Reading the calendar"), so the
    /// handler of an alarm reads the time that matched.
    fn run_to(&mut self, edge: u64) {
        let from = std::mem::replace(&mut self.edge, edge);
        self.domain.run(from, edge);
        if edge > from && edge >= self.crossings.shift && self.copies_to_shadow() {
            self.domain.status |= Status::RSF;
            let now = self.domain.now;
            self.shadow.subseconds = now.subseconds;
            if !self.holds_time {
                self.shadow.calendar.time = now.calendar.time;
            }
            if !self.holds_date {
                self.shadow.calendar.date = now.calendar.date;
            }
        }
    }

    /// Whether only an event can now change ISR.
    fn has_settled(&self) -> bool {
        let it = self.crossings;
        let mut edges = [it.init, it.shift, it.calibration]
            .into_iter()
            .chain(it.disabled);
        let is_synchronised = self.domain.status.contains(Status::RSF) || !self.copies_to_shadow();
        is_synchronised && edges.all(|edge| edge <= self.edge)
    }
}

impl Peripheral for Rtc {
    const KIND: &str = "stm32f4-rtc";
    const SUMMARY: &str = "The STM32F4's real-time clock and backup registers";
    type Parameters = Parameters;

    fn new(parameters: Parameters, bus_clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let ports = Ports {
            bus_clock,
            clock: setup.port_on("RTCCLK"),
            backup_write: setup.port_on("BACKUP_WRITE"),
            backup_reset: setup.port_on("BACKUP_RESET"),
            alarm: setup.port_on("RTC_ALARM_EVENT"),
            wakeup: setup.port_on("RTC_WAKEUP_EVENT"),
            tamper_stamp: setup.port_on("RTC_TAMPER_STAMP_EVENT"),
            pins: [Some(parameters.af1), parameters.af2].map(|it| Some(setup.port_on(&it?))),
        };
        Ok(Self::at_backup_reset(ports, 0))
    }

    /// RM0090, "Resetting the RTC".
    fn reset(&mut self, _: Self, _: &mut Context) {
        if self.domain.status.contains(Status::INIT) {
            self.domain.restart(self.edge);
        }
        self.domain.status -= Status::RSF;
        self.shadow = Reading::AT_RESET;
        (self.holds_time, self.holds_date) = (false, false);
    }

    fn input(&mut self, change: Change, _: &mut Context) {
        if change.port == self.ports.backup_reset {
            *self = Self::at_backup_reset(self.ports, self.edge);
        }
    }

    fn catch_up(&mut self, context: &mut Context) {
        self.run_to(context.edges(self.ports.clock));
    }

    fn update(&mut self, context: &mut Context) {
        let ports = self.ports;
        context.listen(ports.backup_reset, Interest::Immediate);
        if let Value::Clock(Rate::Divided(divider)) = context.value(ports.bus_clock) {
            self.bus_divider = divider;
        }
        self.update_pins(context);

        let Domain {
            status, control, ..
        } = self.domain;
        let raised = |flag, enable| status.contains(flag) && control.contains(enable);
        let alarm =
            raised(Status::ALRAF, Control::ALRAIE) || raised(Status::ALRBF, Control::ALRBIE);
        let tamper = status.intersects(Status::TAMPERS) && self.tafcr.contains(Tamper::TAMPIE);
        for (port, high) in [
            (ports.alarm, alarm),
            (ports.wakeup, raised(Status::WUTF, Control::WUTIE)),
            (
                ports.tamper_stamp,
                tamper || raised(Status::TSF, Control::TSIE),
            ),
        ] {
            context.drive(port, Value::asserted(high));
        }

        let events = [
            self.domain.next_event(self.edge),
            self.detectors.next_event(),
        ];
        match events.into_iter().flatten().min() {
            Some(edge) => context.schedule_edge(ports.clock, edge, 0, Interest::Immediate),
            None => context.cancel(0),
        }
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let mut present = self.clone();
        present.run_to(view.edges(self.ports.clock));
        present.register(offset)
    }

    fn after_read(&mut self, offset: u32, context: &mut Context) -> Outcome<Read> {
        let holds = match offset {
            _ if self.bypasses_shadow() => (false, false),
            SSR => (true, true),
            TR => (self.holds_time, true),
            DR => (false, false),
            _ => (self.holds_time, self.holds_date),
        };
        let is_unchanged = holds == (self.holds_time, self.holds_date);
        (self.holds_time, self.holds_date) = holds;
        let moves = match offset {
            TR | DR | SSR => true,
            // INITS rises with the year 1, which no event marks. No firmware waits for that.
            ISR => !self.has_settled(),
            _ => false,
        };
        let runs = context.view().is_running(self.ports.clock);
        Ok(Read::steady_if(is_unchanged && !(moves && runs)))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let is_high = |port| context.value(port).is_high();
        if is_high(self.ports.backup_write) && !is_high(self.ports.backup_reset) {
            self.set_register(offset, value);
        }
        Ok(())
    }

    /// In cycles of the bus clock: RM0090, "RTC register access" and "Reading the calendar".
    fn wait_states(&self, offset: u32) -> u32 {
        let cycles = match offset & !3 {
            TR | DR | SSR => self.bypasses_shadow().into(),
            _ => 2,
        };
        cycles * self.bus_divider
    }
}
