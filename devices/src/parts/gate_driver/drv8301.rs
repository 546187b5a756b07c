//! The registers of TI's DRV8301 (SLOS719). Each frame is answered in the next.

use bitflags::bitflags;
use vpil_platform::Context;

use super::{ADDRESS_SHIFT, Chip, DATA, Faults, Pwm, READ, Settings, address_of};

const STATUS1: usize = 0;
const STATUS2: usize = 1;
const CONTROL1: usize = 2;
const CONTROL2: usize = 3;

/// The answer to a malformed frame.
const FRAME_FAULT: u16 = 1 << 15;

/// With DTC at ground, in nanoseconds.
const DEAD_TIME: u64 = 50;

bitflags! {
    #[derive(Clone, Copy, Debug, Default)]
    struct Status1: u16 {
        const FETHA_OC = 1 << 5;
        const OTW = 1 << 6;
        const OTSD = 1 << 7;
        const PVDD_UV = 1 << 8;
        const FAULT = 1 << 10;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct Control1: u16 {
        const GATE_RESET = 1 << 2;
        const PWM_MODE = 1 << 3;
        /// The two bits of OC_MODE. With neither it limits the current, and with both does nothing.
        const OC_LATCH = 1 << 4;
        const OC_REPORT = 1 << 5;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct Control2: u16 {
        /// The two bits of OCTW_SET.
        const OT_ONLY = 1 << 0;
        const OC_ONLY = 1 << 1;
        const GAIN = 3 << 2;
        const DC_CAL_CH1 = 1 << 4;
        const DC_CAL_CH2 = 1 << 5;
    }
}

#[derive(Clone, Debug, Default)]
pub struct Drv8301 {
    status: Status1,
    control1: Control1,
    control2: Control2,
    /// The faults that keep gates off until they are reset.
    latched: Faults,
    answer: u16,
}

impl Drv8301 {
    /// A write, and a read of an address with no register, is answered with status register 1.
    fn read(&mut self, address: usize) -> u16 {
        let data = match address {
            STATUS2 => 0,
            CONTROL1 => self.control1.bits(),
            CONTROL2 => self.control2.bits(),
            STATUS1 => std::mem::take(&mut self.status).bits(),
            _ => return self.status.bits(),
        };
        (address as u16) << ADDRESS_SHIFT | data
    }
}

impl Chip for Drv8301 {
    const KIND: &str = "drv8301";
    const SUMMARY: &str = "TI's three-phase gate driver with SPI and two shunt amplifiers";
    const ENABLE: &str = "EN_GATE";
    const CALIBRATE: &str = "DC_CAL";
    const WARNING: Option<&str> = Some("nOCTW");
    const INPUTS: [[&str; 2]; 3] = [["INH_A", "INL_A"], ["INH_B", "INL_B"], ["INH_C", "INL_C"]];
    const GATES: [[&str; 2]; 3] = [["GH_A", "GL_A"], ["GH_B", "GL_B"], ["GH_C", "GL_C"]];
    const AMPLIFIERS: &[&str] = &["SO1", "SO2"];
    /// The typical t_SPI_READY, and the longest pulse of a quick reset.
    const WAKE_TIME: u64 = 5_000_000;
    const SLEEP_TIME: u64 = 10_000;
    const IS_FAULT_ASLEEP: bool = true;

    fn answer(&mut self, count: u32, _: u32) -> Option<(u16, u32)> {
        (count == 0).then_some((self.answer, 16))
    }

    fn execute(&mut self, frame: Option<u16>, _: &mut Context) {
        self.answer = match frame {
            None => FRAME_FAULT,
            Some(frame) if frame & READ != 0 => self.read(address_of(frame)),
            Some(frame) => {
                match address_of(frame) {
                    CONTROL1 => self.control1 = Control1::from_bits_retain(frame & DATA),
                    CONTROL2 => self.control2 = Control2::from_bits_retain(frame & DATA),
                    _ => {}
                }
                if self.control1.contains(Control1::GATE_RESET) {
                    self.control1 -= Control1::GATE_RESET;
                    self.clear_faults();
                }
                self.status.bits()
            }
        };
    }

    fn clear_faults(&mut self) {
        (self.status, self.latched) = Default::default();
    }

    /// The datasheet's table "Fault and Warning Reporting and Handling".
    fn settings(&mut self, present: Faults) -> Settings {
        let latches = self.control1.contains(Control1::OC_LATCH);
        let only_reports = self.control1.contains(Control1::OC_REPORT);
        let over_current = present.contains(Faults::OVER_CURRENT) && !(latches && only_reports);
        let is_hot = present.contains(Faults::OVER_TEMPERATURE);
        self.latched |= present & Faults::OVER_TEMPERATURE;
        if over_current && latches {
            self.latched |= Faults::OVER_CURRENT;
        }
        let stopping = self.latched | present & Faults::UNDER_VOLTAGE;
        for (bits, is_set) in [
            (Status1::FETHA_OC, over_current),
            (Status1::OTW | Status1::OTSD, is_hot),
            (Status1::PVDD_UV, present.contains(Faults::UNDER_VOLTAGE)),
            (Status1::FAULT, !stopping.is_empty()),
        ] {
            self.status |= if is_set { bits } else { Status1::empty() };
        }
        let mut blocked = [[!(stopping - Faults::OVER_CURRENT).is_empty(); 2]; 3];
        blocked[0][0] |= !stopping.is_empty() || over_current && !only_reports;
        blocked[0][1] |= !stopping.is_empty();
        let control2 = self.control2;
        let oc_only = control2.contains(Control2::OC_ONLY);
        Settings {
            pwm: match self.control1.contains(Control1::PWM_MODE) {
                true => Pwm::Three,
                false => Pwm::Six,
            },
            blocked,
            dead_time: DEAD_TIME,
            fault: !stopping.is_empty(),
            warning: is_hot && !oc_only
                || over_current && (oc_only || !control2.contains(Control2::OT_ONLY)),
            gain: f64::from(10 << ((control2 & Control2::GAIN).bits() >> 2)),
            bias: 0.5,
            calibrating: [
                control2.contains(Control2::DC_CAL_CH1),
                control2.contains(Control2::DC_CAL_CH2),
                false,
            ],
        }
    }
}
