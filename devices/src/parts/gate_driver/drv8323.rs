//! The registers of TI's DRV8323S. A frame is answered in its own last eleven bits.

use vpil_platform::{Context, DeviceError};

use super::{ADDRESS_SHIFT, Chip, DATA, Faults, Pwm, READ, Settings, address_of};

const FAULT_STATUS1: usize = 0;
const DRIVER_CONTROL: usize = 2;
const GATE_DRIVE_HS: usize = 3;
const OCP_CONTROL: usize = 5;
const CSA_CONTROL: usize = 6;

const AT_RESET: [u16; 7] = [0, 0, 0, 0x3FF, 0x7FF, 0x159, 0x283];

/// A register, the field's lowest bit, and its width.
#[derive(Clone, Copy)]
struct Field(usize, u32, u32);

const VDS_HA: Field = Field(FAULT_STATUS1, 5, 1);
const OTSD: Field = Field(FAULT_STATUS1, 6, 1);
const UVLO: Field = Field(FAULT_STATUS1, 7, 1);
const VDS_OCP: Field = Field(FAULT_STATUS1, 9, 1);
const FAULT: Field = Field(FAULT_STATUS1, 10, 1);
const CLR_FLT: Field = Field(DRIVER_CONTROL, 0, 1);
const COAST: Field = Field(DRIVER_CONTROL, 2, 1);
const PWM_MODE: Field = Field(DRIVER_CONTROL, 5, 2);
const LOCK: Field = Field(GATE_DRIVE_HS, 8, 3);
const OCP_MODE: Field = Field(OCP_CONTROL, 6, 2);
const DEAD_TIME: Field = Field(OCP_CONTROL, 8, 2);
const CSA_CAL: [Field; 3] = [
    Field(CSA_CONTROL, 4, 1),
    Field(CSA_CONTROL, 3, 1),
    Field(CSA_CONTROL, 2, 1),
];
const CSA_GAIN: Field = Field(CSA_CONTROL, 6, 2);
const VREF_DIV: Field = Field(CSA_CONTROL, 9, 1);
const CSA_FET: Field = Field(CSA_CONTROL, 10, 1);

/// The values of LOCK that mean something.
const LOCKED: u16 = 0b110;
const UNLOCKED: u16 = 0b011;

/// The values of OCP_MODE.
const OCP_LATCHED: u16 = 0;
const OCP_RETRY: u16 = 1;
const OCP_DISABLED: u16 = 3;

const PWM_1X: u16 = 2;

impl Field {
    fn of(self, word: u16) -> u16 {
        word >> self.1 & ((1 << self.2) - 1)
    }
}

#[derive(Clone, Debug)]
pub struct Drv8323 {
    registers: [u16; 7],
    /// Whether an over-current keeps the gates off until it is cleared.
    is_latched: bool,
}

impl Default for Drv8323 {
    fn default() -> Self {
        Self {
            registers: AT_RESET,
            is_latched: false,
        }
    }
}

impl Drv8323 {
    fn get(&self, field: Field) -> u16 {
        field.of(self.registers[field.0])
    }

    fn set(&mut self, field: Field, value: u16) {
        self.registers[field.0] ^= (self.get(field) ^ value) << field.1;
    }
}

impl Chip for Drv8323 {
    const KIND: &str = "drv8323";
    const SUMMARY: &str = "TI's three-phase gate driver with SPI and three shunt amplifiers";
    const ENABLE: &str = "ENABLE";
    const CALIBRATE: &str = "CAL";
    const WARNING: Option<&str> = None;
    const INPUTS: [[&str; 2]; 3] = [["INHA", "INLA"], ["INHB", "INLB"], ["INHC", "INLC"]];
    const GATES: [[&str; 2]; 3] = [["GHA", "GLA"], ["GHB", "GLB"], ["GHC", "GLC"]];
    const AMPLIFIERS: &[&str] = &["SOA", "SOB", "SOC"];
    const WAKE_TIME: u64 = 1_000_000;
    const SLEEP_TIME: u64 = 40_000;
    const IS_FAULT_ASLEEP: bool = false;

    fn answer(&mut self, count: u32, received: u32) -> Option<(u16, u32)> {
        (count == 16 - ADDRESS_SHIFT).then(|| {
            let address = address_of((received as u16) << ADDRESS_SHIFT);
            let data = self.registers.get(address).copied();
            (data.unwrap_or(0), ADDRESS_SHIFT)
        })
    }

    fn execute(&mut self, frame: Option<u16>, context: &mut Context) {
        let Some(frame) = frame.filter(|frame| frame & READ == 0) else {
            return;
        };
        let (address, lock) = (address_of(frame), self.get(LOCK));
        if lock != LOCKED && (DRIVER_CONTROL..=CSA_CONTROL).contains(&address) {
            self.registers[address] = frame & DATA;
        }
        let is_key = address == GATE_DRIVE_HS && [LOCKED, UNLOCKED].contains(&LOCK.of(frame));
        self.set(LOCK, if is_key { LOCK.of(frame) } else { lock });
        if self.get(CLR_FLT) != 0 {
            self.set(CLR_FLT, 0);
            self.clear_faults();
        }
        if self.get(PWM_MODE) == PWM_1X || self.get(CSA_FET) != 0 {
            let what = "a DRV8323's 1x PWM mode, and its sensing of current across the switches";
            context.fail(DeviceError::Unmodelled(what.into()));
        }
    }

    fn clear_faults(&mut self) {
        (self.registers[FAULT_STATUS1], self.is_latched) = (0, false);
    }

    fn settings(&mut self, present: Faults) -> Settings {
        let mode = self.get(OCP_MODE);
        let over_current = present.contains(Faults::OVER_CURRENT) && mode != OCP_DISABLED;
        self.is_latched |= over_current && mode == OCP_LATCHED;
        let is_stopped = self.is_latched
            || over_current && mode == OCP_RETRY
            || present.intersects(Faults::OVER_TEMPERATURE | Faults::UNDER_VOLTAGE);
        for (field, is_set) in [
            (VDS_HA, over_current),
            (VDS_OCP, over_current),
            (OTSD, present.contains(Faults::OVER_TEMPERATURE)),
            (UVLO, present.contains(Faults::UNDER_VOLTAGE)),
        ] {
            self.set(field, self.get(field) | u16::from(is_set));
        }
        let fault = is_stopped || over_current;
        self.set(FAULT, fault.into());
        let (pwm, dead_time) = match self.get(PWM_MODE) {
            0 => (Pwm::Six, 50 << self.get(DEAD_TIME)),
            1 => (Pwm::ThreeWithEnable, 50 << self.get(DEAD_TIME)),
            _ => (Pwm::Independent, 0),
        };
        Settings {
            pwm,
            blocked: [[is_stopped || self.get(COAST) != 0; 2]; 3],
            dead_time,
            fault,
            warning: false,
            gain: f64::from(5 << self.get(CSA_GAIN)),
            bias: if self.get(VREF_DIV) != 0 { 0.5 } else { 1.0 },
            calibrating: CSA_CAL.map(|field| self.get(field) != 0),
        }
    }
}
