//! One control loop's registers, and what its running step has written.

use std::sync::Arc;

use vpil_platform::{Context, DeviceError};

use super::{Format, SLOTS, Slot, Wiring};
use crate::interrupt::Line;

const NOTIFY: u32 = 0x0;
const STEP: u32 = 0x4;
pub(super) const DONE: u32 = 0x8;
const SENSORS: u32 = 0x100;
const ACTUATORS: u32 = 0x500;
const ACTUATORS_END: u32 = ACTUATORS + 8 * SLOTS as u32;

/// Masks have a bit for each actuator.
#[derive(Clone, Debug)]
pub(super) struct Channel {
    pub wiring: Arc<Wiring>,
    line: Line,
    pub notify: u16,
    pub step: u32,
    pub running: bool,
    pub sensors: Vec<u64>,
    pub actuators: Vec<u64>,
    /// What the running step has yet to write.
    pub unwritten: u128,
    /// The `f64` actuators whose low word waits for the high one.
    low_first: u128,
    /// The `f64` actuators whose high word came without a low one, since the release.
    high_first: u128,
}

/// A register of a channel.
pub(super) enum Register {
    Notify,
    Step,
    Done,
    Sensor { slot: usize, high: bool },
    Actuator { slot: usize, high: bool },
}

impl Channel {
    pub fn new(cores: usize, wiring: Wiring) -> Self {
        Self {
            line: Line::new(cores, Some(wiring.irq)),
            notify: 1,
            // One before the first, so that firmware which polls STEP sees the first release too.
            step: u32::MAX,
            running: false,
            sensors: vec![0; wiring.sensors.len()],
            actuators: vec![0; wiring.actuators.len()],
            unwritten: 0,
            low_first: 0,
            high_first: 0,
            wiring: Arc::new(wiring),
        }
    }

    pub fn release(&mut self, sensors: &[u64], context: &mut Context) {
        self.sensors.copy_from_slice(sensors);
        self.step = self.step.wrapping_add(1);
        self.running = true;
        let unused = (SLOTS - self.actuators.len()) as u32;
        self.unwritten = u128::MAX.checked_shr(unused).unwrap_or(0);
        self.high_first = 0;
        self.line.pulse(self.notify, context);
    }

    pub fn register(&self, offset: u32) -> Result<Register, DeviceError> {
        match offset {
            NOTIFY => Ok(Register::Notify),
            STEP => Ok(Register::Step),
            DONE => Ok(Register::Done),
            SENSORS..ACTUATORS => self
                .slot("SENSOR", &self.wiring.sensors, offset - SENSORS)
                .map(|(slot, high)| Register::Sensor { slot, high }),
            ACTUATORS..ACTUATORS_END => self
                .slot("ACTUATOR", &self.wiring.actuators, offset - ACTUATORS)
                .map(|(slot, high)| Register::Actuator { slot, high }),
            _ => Err(DeviceError::Bus),
        }
    }

    /// The slot at an offset into a bank, and whether that is its high word.
    fn slot(&self, bank: &str, slots: &[Slot], offset: u32) -> Result<(usize, bool), DeviceError> {
        let (index, high) = (offset as usize / 8, offset & 4 != 0);
        match slots.get(index) {
            Some(slot) if !high || slot.format == Format::F64 => Ok((index, high)),
            Some(_) => Err(DeviceError::Misuse(format!(
                "{} is 32 bits wide, and this access is to the word after it; \
                 a double needs `type = \"f64\"` in the scenario",
                self.describe(bank, slots, index)
            ))),
            None => Err(DeviceError::Misuse(format!(
                "loop `{}` has no {bank} {index}: the scenario lists {}, numbered from 0",
                self.wiring.name,
                slots.len()
            ))),
        }
    }

    pub fn describe(&self, bank: &str, slots: &[Slot], index: usize) -> String {
        let (signal, name) = (&slots[index].signal, &self.wiring.name);
        format!("{bank} {index} (`{signal}`) of loop `{name}`")
    }

    /// Stores one word of an actuator, and returns its new value once that is whole.
    pub fn actuate(
        &mut self,
        slot: usize,
        high: bool,
        word: u32,
        core: usize,
    ) -> Result<Option<f64>, DeviceError> {
        let wiring = &self.wiring;
        if core != wiring.io_core {
            return Err(DeviceError::Misuse(format!(
                "core {core} writes {}, but only the loop's `io_core`, core {}, may",
                self.describe("ACTUATOR", &wiring.actuators, slot),
                wiring.io_core
            )));
        }
        let (format, bit) = (wiring.actuators[slot].format, 1 << slot);
        let shift = if high { 32 } else { 0 };
        let bits = &mut self.actuators[slot];
        *bits = *bits & !(u64::from(u32::MAX) << shift) | u64::from(word) << shift;
        let value = format.value(*bits);
        if high {
            self.high_first |= bit & !self.low_first;
            self.low_first &= !bit;
        } else if format == Format::F64 {
            if self.high_first & bit == 0 {
                self.low_first |= bit;
                return Ok(None);
            }
            // The low word completes a value that was stored high word first.
            self.high_first &= !bit;
        }
        if !value.is_finite() {
            return Err(DeviceError::Misuse(format!(
                "{value} is written to {}, and a plant needs a finite number",
                self.describe("ACTUATOR", &wiring.actuators, slot)
            )));
        }
        self.unwritten &= !bit;
        Ok(Some(value))
    }
}
