//! The SPI side of ams's AS5047P magnetic encoder (datasheet v1-01).

use std::f64::consts::TAU;

use bitflags::bitflags;
use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, DeviceError, Port, Value, View};

use super::spi_slave::{SpiEvent, SpiSlave};
use super::{Part, require_finite};
use crate::Setup;

const NOP: u16 = 0x0000;
const ERRFL: u16 = 0x0001;
const PROG: u16 = 0x0003;
const ZPOSM: u16 = 0x0016;
const ZPOSL: u16 = 0x0017;
const SETTINGS1: u16 = 0x0018;
const SETTINGS2: u16 = 0x0019;
const DIAAGC: u16 = 0x3FFC;
const MAG: u16 = 0x3FFD;
const ANGLEUNC: u16 = 0x3FFE;
const ANGLECOM: u16 = 0x3FFF;

/// The fields of a frame. Bit 14 is R/W in a command, and EF in an answer.
const DATA: u16 = 0x3FFF;
const READ: u16 = 1 << 14;
const EF: u16 = 1 << 14;

const PROGOTP: u16 = 1 << 3;
const ZPOSL_BITS: u32 = 6;
/// LF, and the gain control in the middle of its range.
const DIAGNOSTICS: u16 = 0x0180;
/// The datasheet gives no value for a magnet in range, so this is an assumption.
const MAGNITUDE: u16 = 0x1000;

/// The age of an angle in seconds, without and with its compensation: the middles of the ranges of
/// t_delay and t_delay_DAEC ("System Specifications").
const DELAY: f64 = 100e-6;
const COMPENSATED_DELAY: f64 = 1.7e-6;

bitflags! {
    #[derive(Clone, Copy, Debug, Default)]
    struct Errors: u16 {
        const FRERR = 1 << 0;
        const INVCOMM = 1 << 1;
        const PARERR = 1 << 2;
    }

    #[derive(Clone, Copy, Debug)]
    struct Settings1: u16 {
        const FACTORY = 1 << 0;
        const DIR = 1 << 2;
        const DAECDIS = 1 << 4;
        const DATASELECT = 1 << 6;
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The magnet's angle when the port `angle` is 0, in radians.
    #[serde(default)]
    offset: f64,
}

#[derive(Clone, Debug, Default)]
pub struct As5047p {
    name: String,
    spi: SpiSlave,
    angle: Port,
    speed: Port,
    offset: f64,
    errors: Errors,
    prog: u16,
    /// ZPOSM to SETTINGS2.
    settings: [u8; 4],
    /// The register that the next frame has the data for.
    writing: Option<u16>,
    /// What the next frame answers, without its parity.
    answer: u16,
    has_lacked_speed: bool,
}

impl As5047p {
    fn position(&mut self, address: u16, view: &View) -> u16 {
        let [high, low, settings, _] = self.settings.map(u16::from);
        let settings = Settings1::from_bits_truncate(settings);
        let is_late =
            address == ANGLEUNC || settings.intersects(Settings1::DAECDIS | Settings1::DATASELECT);
        let (angle, speed) = (view.value(self.angle), view.value(self.speed).volts());
        self.has_lacked_speed |= is_late && speed.is_none() && matches!(angle, Value::Varying(_));
        let lag = speed.unwrap_or(0.0) * if is_late { DELAY } else { COMPENSATED_DELAY };
        let mut turns = (angle.volts().unwrap_or(0.0) + self.offset - lag) / TAU;
        if settings.contains(Settings1::DIR) {
            turns = -turns;
        }
        let zero = high << ZPOSL_BITS | low & ((1 << ZPOSL_BITS) - 1);
        let count = (turns.rem_euclid(1.0) * f64::from(DATA + 1)) as u16;
        count.wrapping_sub(zero) & DATA
    }

    /// Makes a register the next answer. The angle is that of this instant ("SPI Transaction").
    fn read(&mut self, address: u16, context: &mut Context) -> Result<(), Errors> {
        self.answer = match address {
            NOP => 0,
            ERRFL => std::mem::take(&mut self.errors).bits(),
            PROG => self.prog,
            ZPOSM..=SETTINGS2 => self.settings[usize::from(address - ZPOSM)].into(),
            DIAAGC => DIAGNOSTICS,
            MAG => MAGNITUDE,
            ANGLEUNC | ANGLECOM => {
                let inputs = [self.angle, self.speed].map(|port| context.value(port));
                if inputs.iter().any(|it| matches!(it, Value::Varying(_))) {
                    context.request_sample(self.angle, address.into());
                }
                self.position(address, &context.view())
            }
            _ => return Err(Errors::INVCOMM),
        };
        Ok(())
    }

    fn write(&mut self, address: u16, data: u16, context: &mut Context) {
        match address {
            PROG if data & PROGOTP != 0 => {
                let what = "programming an AS5047P's OTP memory";
                context.fail(DeviceError::Unmodelled(what.into()));
            }
            PROG => self.prog = data,
            SETTINGS1 => self.settings[2] = (data | Settings1::FACTORY.bits()) as u8,
            ZPOSM | ZPOSL | SETTINGS2 => self.settings[usize::from(address - ZPOSM)] = data as u8,
            _ => {}
        }
    }

    fn execute(&mut self, context: &mut Context) -> Result<(), Errors> {
        let (frame, writing) = (self.spi.received as u16, self.writing.take());
        if self.spi.count != 16 {
            return Err(Errors::FRERR);
        }
        if !frame.count_ones().is_multiple_of(2) {
            return Err(Errors::PARERR);
        }
        let data = frame & DATA;
        if let Some(address) = writing {
            self.write(address, data, context);
            return self.read(address, context);
        }
        self.read(data, context)?;
        self.writing = Some(data).filter(|_| frame & READ == 0 && data != NOP);
        Ok(())
    }
}

impl Part for As5047p {
    const KIND: &str = "as5047p";
    const SUMMARY: &str = "A 14-bit magnetic encoder on SPI, which reads `angle` in radians";
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        require_finite(setup, "offset", parameters.offset)?;
        Ok(Self {
            name: setup.name().into(),
            spi: SpiSlave::new(["CSn", "CLK", "MOSI", "MISO"], 1, setup),
            angle: setup.number_input("angle"),
            speed: setup.number_input("speed"),
            offset: parameters.offset,
            settings: [0, 0, Settings1::FACTORY.bits() as u8, 0],
            ..Self::default()
        })
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        match self.spi.input(change, &context.view()) {
            Some(SpiEvent::Selected) => {
                let parity = self.answer.count_ones() % 2;
                self.spi.load(parity << 15 | u32::from(self.answer), 16);
            }
            Some(SpiEvent::Deselected) if self.spi.count > 0 => {
                if let Err(error) = self.execute(context) {
                    self.errors |= error;
                    self.answer = EF;
                }
            }
            _ => {}
        }
    }

    /// The host has sampled the plant, for the register that the token names.
    fn event(&mut self, token: u32, context: &mut Context) {
        self.answer = self.position(token as u16, &context.view());
    }

    fn update(&mut self, context: &mut Context) {
        self.spi.update(context);
    }

    fn notes(&self) -> Vec<String> {
        let note = format!(
            "{} gave its uncompensated angle without the delay of 100 µs, since its `speed` is not wired",
            self.name
        );
        self.has_lacked_speed.then_some(note).into_iter().collect()
    }
}
