//! What the RTC does on its pins: tamper detection, time stamps and the alarm output.

use vpil_platform::{Context, DeviceError, Interest, Port, Value};

use super::Rtc;
use super::domain::Reading;
use super::fields::*;
use crate::stm32::gpio::logic_level;

/// The enable, the active level and the flag of each tamper input.
const INPUTS: [(Tamper, Tamper, Status); 2] = [
    (Tamper::TAMP1E, Tamper::TAMP1TRG, Status::TAMP1F),
    (Tamper::TAMP2E, Tamper::TAMP2TRG, Status::TAMP2F),
];

#[derive(Clone, Copy, Debug, Default)]
pub struct Detectors {
    /// Whether each tamper input was at its active level.
    is_active: [bool; 2],
    /// The edge of RTCCLK at which the filter of each will detect a tamper.
    tamper_at: [Option<u64>; 2],
    /// The level of the time stamp's pin, while it is watched.
    stamp_level: Option<bool>,
    pub stamp: Option<Reading>,
    /// The edge at which TSF will rise.
    stamp_at: Option<u64>,
}

impl Detectors {
    pub fn next_event(&self) -> Option<u64> {
        self.tamper_at
            .into_iter()
            .chain([self.stamp_at])
            .flatten()
            .min()
    }
}

impl Rtc {
    /// RTC_AF2 if this bit selects it, and else RTC_AF1.
    fn pin(&self, selection: Tamper) -> Option<Port> {
        self.ports.pins[usize::from(self.tafcr.contains(selection))]
    }

    fn take_stamp(&mut self) {
        if self.detectors.stamp.is_some() {
            self.domain.status |= Status::TSOVF;
        } else {
            // TSF follows after two steps (RM0090, "Timestamp function").
            self.detectors.stamp = Some(self.domain.now);
            self.detectors.stamp_at = Some(self.edge + 2 * self.domain.pulses_per_step());
        }
    }

    fn detect_tamper(&mut self, flag: Status) {
        self.domain.status |= flag;
        self.backup.fill(0);
        if self.tafcr.contains(Tamper::TAMPTS) {
            self.take_stamp();
        }
    }

    /// Tells which pin it watches.
    fn watch_tamper(&mut self, index: usize, context: &Context) -> Option<Port> {
        let (enable, trigger, flag) = INPUTS[index];
        let pin = [self.pin(Tamper::TAMP1INSEL), self.ports.pins[1]][index];
        let pin = pin.filter(|_| self.tafcr.contains(enable));
        let filter = extract(self.tafcr.bits(), Tamper::TAMPFLT.bits());
        let is_precharged = filter != 0 && !self.tafcr.contains(Tamper::TAMPPUDIS);
        // The bit TAMPxTRG means a falling edge without the filter, and a high level with it.
        let active_level = self.tafcr.contains(trigger) == (filter != 0);
        let level = pin.map(|pin| logic_level(context.value(pin)).unwrap_or(is_precharged));
        let is_active = level == Some(active_level);
        let was_active = std::mem::replace(&mut self.detectors.is_active[index], is_active);

        let period = 32_768 >> extract(self.tafcr.bits(), Tamper::TAMPFREQ.bits());
        let due = &mut self.detectors.tamper_at[index];
        let is_due = due.take_if(|&mut edge| edge <= self.edge).is_some();
        let last_sample = (self.edge / period + (1 << filter)) * period;
        *due = (is_active && filter != 0).then(|| due.unwrap_or(last_sample));
        if is_due || is_active && !was_active && filter == 0 {
            self.detect_tamper(flag);
        }
        pin
    }

    /// Tells which pin it watches.
    fn watch_stamp(&mut self, context: &Context) -> Option<Port> {
        let control = self.domain.control;
        let pin = (self.pin(Tamper::TSINSEL)).filter(|_| control.contains(Control::TSE));
        let level = pin.map(|pin| logic_level(context.value(pin)) == Some(true));
        let old = std::mem::replace(&mut self.detectors.stamp_level, level);
        let falls = control.contains(Control::TSEDGE);
        if (old, level) == (Some(falls), Some(!falls)) {
            self.take_stamp();
        }
        if (self
            .detectors
            .stamp_at
            .take_if(|&mut edge| edge <= self.edge))
        .is_some()
        {
            self.domain.status |= Status::TSF;
        }
        pin
    }

    fn drive_output(&self, pin: Port, context: &mut Context) {
        let Self { domain, .. } = self;
        let flags = [Status::ALRAF, Status::ALRBF, Status::WUTF];
        let selection = extract(domain.control.bits(), Control::OSEL.bits()) as usize;
        let flag = selection
            .checked_sub(1)
            .map(|it| domain.status.contains(flags[it]));
        let value = match flag.map(|it| it != domain.control.contains(Control::POL)) {
            Some(high) if self.tafcr.contains(Tamper::ALARMOUTTYPE) => Value::Level(high),
            Some(high) => Value::open_drain(high),
            None => Value::Floating,
        };
        context.drive(pin, value);
        let is_calibrating = flag.is_none() && domain.control.contains(Control::COE);
        if is_calibrating && context.view().interest(pin) != Interest::None {
            let what = "the RTC's calibration output, on a pin that something listens to";
            context.fail(DeviceError::Unmodelled(what.into()));
        }
    }

    pub(super) fn update_pins(&mut self, context: &mut Context) {
        let watched = [
            self.watch_tamper(0, context),
            self.watch_tamper(1, context),
            self.watch_stamp(context),
        ];
        for pin in self.ports.pins.into_iter().flatten() {
            let interest = match watched.contains(&Some(pin)) {
                true => Interest::Immediate,
                false => Interest::None,
            };
            context.listen(pin, interest);
        }
        if let Some(pin) = self.ports.pins[0] {
            self.drive_output(pin, context);
        }
    }
}
