//! What the converters sample: pins, internal channels, and voltages that move with the plant.
//!
//! Only the last kind needs the host, so that the cores must wait for the end of the sampling time.
//! That must be settled when a conversion starts, and a part such as a low-side shunt switches between
//! a fixed voltage and a moving one. So the cores wait on every channel that has carried a voltage.

use std::ops::RangeInclusive;

use vpil_platform::{Context, Value};

use super::Adcs;
use super::converter::Phase;
use super::fields::{TSVREFE, VBATE};
use super::ports::SAMPLED;

/// VDD, which a digital output drives, and VBAT.
pub const SUPPLY_VOLTS: f64 = 3.3;
/// The datasheets' typical values: the temperature sensor at 25 °C, and VREFINT.
const SENSOR_VOLTS: f64 = 0.76;
const VREFINT_VOLTS: f64 = 1.21;
const VREFINT_CHANNEL: u32 = 17;
const VBAT_CHANNEL: u32 = 18;

/// The datasheets' f_ADC for a supply of 2.4 V or more.
const CLOCK_MHZ: RangeInclusive<f64> = 0.6..=36.0;

/// What differs between chips and boards.
#[derive(Clone, Copy, Debug)]
pub struct Analog {
    pub reference: f64,
    pub temperature_channel: u32,
    pub vbat_divider: u32,
}

impl Adcs {
    /// VBAT wins where it shares its channel with the sensor (RM0090, "Battery charge monitoring").
    fn internal_volts(&self, index: usize, channel: u32) -> Option<f64> {
        let on = |bit| index == 0 && self.ccr & bit != 0;
        match channel {
            VBAT_CHANNEL if on(VBATE) => Some(SUPPLY_VOLTS / f64::from(self.analog.vbat_divider)),
            VREFINT_CHANNEL if on(TSVREFE) => Some(VREFINT_VOLTS),
            _ if channel == self.analog.temperature_channel && on(TSVREFE) => Some(SENSOR_VOLTS),
            _ => None,
        }
    }

    /// Settles when the conversions that have just been started sample, and how.
    pub(super) fn launch(&mut self, context: &mut Context) {
        for index in 0..self.ports.count() {
            let conversion = self.converters[index].conversion.as_mut();
            let Some(conversion) = conversion.filter(|it| it.phase == Phase::New) else {
                continue;
            };
            let port = self.ports.input(index, conversion.channel);
            let is_analog = port.is_some_and(|port| context.value(port).volts().is_some());
            self.carried_voltage[index] |= u32::from(is_analog) << conversion.channel;
            conversion.phase =
                Phase::Sampling(self.carried_voltage[index] >> conversion.channel & 1 != 0);
            self.interleave(index);
            self.check_clock(context);
        }
    }

    fn check_clock(&mut self, context: &mut Context) {
        if self.is_clock_reported {
            return;
        }
        let mhz = context.view().hertz(self.ports.clock) / 1e6;
        if mhz > 0.0 && !CLOCK_MHZ.contains(&mhz) {
            let (least, most) = CLOCK_MHZ.into_inner();
            let message = format!(
                "the ADC converts with a clock of {mhz} MHz, and the datasheet allows {least} to {most} MHz"
            );
            context.report("peripheral-misuse", message);
            self.is_clock_reported = true;
        }
    }

    /// Answers the converters whose sampling time is over. A voltage that moves with the plant is
    /// left, unless the host has just `sampled` that.
    pub(super) fn hold_voltages(&mut self, sampled: bool, context: &mut Context) {
        for index in 0..self.ports.count() {
            let Some(mut conversion) = self.converters[index].conversion else {
                continue;
            };
            let (channel, Phase::Asking(may_ask)) = (conversion.channel, conversion.phase) else {
                continue;
            };
            let port = self.ports.input(index, channel);
            let volts = match port.map(|port| (port, context.value(port))) {
                Some((port, Value::Varying(_))) if may_ask && !sampled => {
                    context.request_sample(port, SAMPLED);
                    continue;
                }
                Some((_, Value::Level(high) | Value::Pulled(high))) => {
                    Some(SUPPLY_VOLTS * f64::from(high))
                }
                Some((_, input)) => input.volts(),
                None => self.internal_volts(index, channel),
            };
            if volts.is_none() {
                self.unwired.insert((index, channel));
            }
            conversion.phase = Phase::Converting(volts.unwrap_or(0.0) / self.analog.reference);
            conversion.ends_at = conversion.ends_at.max(context.edges(self.ports.clock));
            self.converters[index].conversion = Some(conversion);
        }
    }
}
