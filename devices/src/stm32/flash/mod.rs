//! The STM32F4's flash interface (RM0090, chapter 3): wait states, the ART accelerator's switches,
//! and the registers that program and erase.
//!
//! An operation changes its bytes at its start, and keeps the flash busy for its typical time. No
//! bus master can tell, because every access to the flash stalls meanwhile.

mod kept;
mod operations;
mod system_area;

use std::ops::Range;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::units::{Bytes, Frequency};
use vpil_platform::{
    Change, Context, Cycle, Device, DeviceError, FlashMode, Interest, Port, SystemAction, Value,
    View,
};

pub use self::kept::FlashArea;
use self::system_area::{Calibration, Options, SystemArea};
use super::Outcome;
use crate::register::{read_lanes, write_lanes};
use crate::{Model, Setup};

const MAIN_MEMORY: u32 = 0x0800_0000;

const ACR: u32 = 0x00;
const KEYR: u32 = 0x04;
const OPTKEYR: u32 = 0x08;
const SR: u32 = 0x0C;
const CR: u32 = 0x10;
const OPTCR: u32 = 0x14;
const SPAN: u32 = OPTCR + 4;
/// The offsets that are registers, or reserved among them. All others are addresses in the flash.
const BLOCK_BYTES: u32 = 0x400;

const KEYS: [u32; 2] = [0x4567_0123, 0xCDEF_89AB];
const OPTION_KEYS: [u32; 2] = [0x0819_2A3B, 0x4C5D_6E7F];

const END_OF_OPERATION: u32 = 0;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Acr: u32 {
        const LATENCY = 0xF;
        const PRFTEN = 1 << 8;
        const ICEN = 1 << 9;
        const DCEN = 1 << 10;
        const ICRST = 1 << 11;
        const DCRST = 1 << 12;
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Sr: u32 {
        const EOP = 1 << 0;
        const OPERR = 1 << 1;
        const WRPERR = 1 << 4;
        const PGAERR = 1 << 5;
        const PGPERR = 1 << 6;
        const PGSERR = 1 << 7;
        const BSY = 1 << 16;
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Cr: u32 {
        const PG = 1 << 0;
        const SER = 1 << 1;
        const MER = 1 << 2;
        const SNB = 0xF << 3;
        const PSIZE = 3 << 8;
        const STRT = 1 << 16;
        const EOPIE = 1 << 24;
        const ERRIE = 1 << 25;
        const LOCK = 1 << 31;
    }
}

/// A parameter that is left out has the value of an STM32F405.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Parameters {
    /// The chip's name, which a file that keeps its flash must have too.
    chip: String,
    /// The size of each sector of the main memory.
    sectors: Vec<Bytes>,
    /// The fastest HCLK at 2.7 V and above, for no wait state, for one, and so on.
    wait_state_limits: Vec<Frequency>,
    /// The greatest value of LATENCY: 7 or 15.
    max_latency: u32,
    /// The seconds that a mass erase takes, for each value of PSIZE.
    mass_erase_seconds: [f64; 4],
    /// The three words of the unique ID.
    unique_id: [u32; 3],
    /// The ADC's readings that the factory has stored.
    calibration: Calibration,
    /// The first bytes of the OTP area. The others are blank.
    otp: Vec<u8>,
    /// The option bytes, as FLASH_OPTCR shows them.
    option_bytes: u32,
}

impl Default for Parameters {
    fn default() -> Self {
        let kib = [16, 16, 16, 16, 64].into_iter().chain([128; 7]);
        Self {
            chip: "STM32F405".into(),
            sectors: kib.map(|it| Bytes(it << 10)).collect(),
            wait_state_limits: (1..=8).map(|it| Frequency(it * 30_000_000)).collect(),
            max_latency: 7,
            mass_erase_seconds: [16.0, 11.0, 8.0, 6.9],
            // The place on the wafer, the wafer's number, and the lot "VPIL001".
            unique_id: [0x0020_0030, 0x4950_5601, 0x3130_304C],
            calibration: Calibration::default(),
            otp: Vec::new(),
            option_bytes: Options::FROM_FACTORY.bits(),
        }
    }
}

/// What never changes.
#[derive(Debug)]
struct Chip {
    parameters: Parameters,
    base: u32,
    sectors: Vec<Range<u32>>,
    hclk: Port,
    clock_changed: Port,
    reset: Port,
    interrupt: Port,
    /// The nets that are high while an option bit was clear at the last reset.
    option_nets: [(Options, Port); 3],
}

/// How far the firmware has come with a pair of keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Unlocking {
    #[default]
    Idle,
    HasFirstKey,
    /// A wrong key has locked the register until the next reset.
    Barred,
}

impl Unlocking {
    /// Takes a key, and says whether that unlocks the register.
    fn take(&mut self, key: u32, keys: [u32; 2]) -> Outcome<bool> {
        *self = match *self {
            Self::Idle if key == keys[0] => Self::HasFirstKey,
            Self::HasFirstKey if key == keys[1] => Self::Idle,
            _ => Self::Barred,
        };
        match *self {
            Self::Barred => Err(DeviceError::Bus),
            state => Ok(state == Self::Idle),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Flash {
    chip: Arc<Chip>,
    system: SystemArea,
    /// A bit for each sector that has been programmed or erased.
    changed_sectors: u32,
    acr: Acr,
    sr: Sr,
    cr: Cr,
    optcr: Options,
    unlocking: [Unlocking; 2],
    busy_until: Cycle,
    /// The address and value of the first half of a double word.
    first_word: Option<(u32, u32)>,
}

impl Model for Flash {
    const KIND: &str = "stm32f4-flash";
    const SUMMARY: &str = "The STM32F4's flash interface, OTP, option bytes and unique ID";
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        setup.allow_extra_ranges();
        let sizes = &parameters.sectors;
        let are_sectors = sizes.len() <= 12
            && sizes
                .iter()
                .all(|it| operations::erase_seconds(it.0).is_some());
        setup.require(
            are_sectors,
            "sectors",
            "must be at most 12 of 16, 64 or 128 KiB",
        )?;
        setup.require(
            [7, 15].contains(&parameters.max_latency),
            "max_latency",
            "must be 7 or 15",
        )?;
        let are_times = parameters
            .mass_erase_seconds
            .iter()
            .all(|it| (0.0..=100.0).contains(it));
        setup.require(are_times, "mass_erase_seconds", "must be from 0 to 100")?;
        let fits = parameters.otp.len() <= system_area::OTP.len();
        setup.require(fits, "otp", "the OTP area has 528 bytes")?;

        let mut memories = setup.platform().memory.values();
        let bytes = memories
            .find(|it| it.base == MAIN_MEMORY)
            .map_or(0, |it| it.size.0);
        let mut end = MAIN_MEMORY;
        let sectors = sizes.iter().map(|size| {
            end += size.0 as u32;
            end - size.0 as u32..end
        });
        let sectors = sectors
            .take_while(|it| u64::from(it.end - MAIN_MEMORY) <= bytes)
            .collect();
        let system = SystemArea::new(&parameters, bytes);
        let option_nets = [
            (Options::WDG_SW, "HARDWARE_IWDG"),
            (Options::NRST_STOP, "RESET_ON_STOP"),
            (Options::NRST_STDBY, "RESET_ON_STANDBY"),
        ];
        let chip = Chip {
            base: setup.base(),
            sectors,
            hclk: setup.port("clock"),
            clock_changed: setup.port_on("CLOCK_CHANGED"),
            reset: setup.port("reset"),
            interrupt: setup.interrupt("GLOBAL"),
            option_nets: option_nets.map(|(bit, net)| (bit, setup.port_on(net))),
            parameters,
        };
        Ok(Self::at_reset(Arc::new(chip), system, 0))
    }
}

impl Flash {
    fn at_reset(chip: Arc<Chip>, system: SystemArea, changed_sectors: u32) -> Self {
        Self {
            chip,
            optcr: system.options | Options::OPTLOCK,
            system,
            changed_sectors,
            acr: Acr::empty(),
            sr: Sr::empty(),
            cr: Cr::LOCK,
            unlocking: Default::default(),
            busy_until: 0,
            first_word: None,
        }
    }

    fn latency(&self) -> u32 {
        (self.acr & Acr::LATENCY).bits()
    }

    fn write_acr(&mut self, acr: Acr, context: &mut Context) {
        let latency = acr.bits() & self.chip.parameters.max_latency;
        let has_new_latency = latency != self.latency();
        self.acr = (acr - Acr::LATENCY) | Acr::from_bits_retain(latency);
        context.configure_flash(FlashMode {
            wait_states: Some(latency),
            line_buffer: true,
            prefetch: acr.contains(Acr::PRFTEN),
            tag_prefetch: false,
            cache: acr.contains(Acr::ICEN),
            data_cache: acr.contains(Acr::DCEN),
            // A cache can be reset only while it is off.
            clear_cache: acr & (Acr::ICRST | Acr::ICEN) == Acr::ICRST,
            clear_data_cache: acr & (Acr::DCRST | Acr::DCEN) == Acr::DCRST,
        });
        if has_new_latency {
            self.judge_wait_states(context);
        }
    }

    fn judge_wait_states(&self, context: &mut Context) {
        let hz = context.view().hertz(self.chip.hclk);
        let limits = &self.chip.parameters.wait_state_limits;
        let needed = limits
            .iter()
            .take_while(|limit| hz > limit.0 as f64)
            .count() as u32;
        if self.latency() < needed {
            let (mhz, latency) = (hz / 1e6, self.latency());
            let message = format!(
                "FLASH_ACR.LATENCY is {latency}, but an HCLK of {mhz} MHz needs at least {needed}"
            );
            context.report("flash-wait-states", message);
        }
    }

    fn write_register(&mut self, offset: u32, word: u32, context: &mut Context) -> Outcome {
        match offset {
            ACR => self.write_acr(Acr::from_bits_truncate(word), context),
            KEYR => {
                let unlocks = self.unlocking[0].take(word, KEYS);
                if unlocks != Ok(false) {
                    self.cr.set(Cr::LOCK, unlocks.is_err());
                }
                unlocks?;
            }
            OPTKEYR => {
                let unlocks = self.unlocking[1].take(word, OPTION_KEYS);
                if unlocks != Ok(false) {
                    self.optcr.set(Options::OPTLOCK, unlocks.is_err());
                }
                unlocks?;
            }
            SR => self.sr -= Sr::from_bits_truncate(word) - Sr::BSY,
            CR if !self.cr.contains(Cr::LOCK) => {
                self.wait_until_idle(context);
                (self.cr, self.first_word) = (Cr::from_bits_truncate(word), None);
                if self.cr.contains(Cr::STRT) && !self.erase(context) {
                    self.cr -= Cr::STRT;
                }
            }
            OPTCR if !self.optcr.contains(Options::OPTLOCK) => {
                self.wait_until_idle(context);
                let writable = Options::writable(self.chip.parameters.sectors.len());
                self.optcr = (self.optcr - writable) | (Options::from_bits_retain(word) & writable);
                if self.optcr.contains(Options::OPTSTRT) && !self.program_options(context)? {
                    self.optcr -= Options::OPTSTRT;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// A write to a control register stalls the bus while BSY is set (RM0090, 3.6.1).
    fn wait_until_idle(&mut self, context: &mut Context) {
        if self.sr.contains(Sr::BSY) {
            context.act_on_system(SystemAction::StallCore(context.core(), self.busy_until));
            self.finish();
        }
    }

    /// What the end of an operation does, apart from clearing BSY.
    fn finish(&mut self) {
        self.cr -= Cr::STRT;
        self.optcr -= Options::OPTSTRT;
        if self.cr.contains(Cr::EOPIE) {
            self.sr |= Sr::EOP;
        }
    }

    fn drive_interrupt(&self, context: &mut Context) {
        let causes = [(Sr::EOP, Cr::EOPIE), (Sr::OPERR, Cr::ERRIE)];
        let high = (causes.iter())
            .any(|&(flag, enable)| self.sr.contains(flag) && self.cr.contains(enable));
        context.drive(self.chip.interrupt, Value::asserted(high));
    }

    /// Drives the options that a reset loads.
    fn load_options(&mut self, context: &mut Context) {
        self.optcr = self.system.options | Options::OPTLOCK;
        let mut has_changed = false;
        for (bit, port) in self.chip.option_nets {
            let high = !self.system.options.contains(bit);
            has_changed |= context.value(port).is_high() && !high;
            context.drive(port, Value::asserted(high));
        }
        if has_changed {
            // The chip loads them during the reset, so a watchdog must forget the old ones.
            context.pulse(self.chip.reset);
        }
    }
}

impl Device for Flash {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Outcome<u32> {
        context.declare_steady();
        if offset < BLOCK_BYTES {
            return Ok(read_lanes(
                self.peek(offset & !3, &context.view()).unwrap_or(0),
                offset,
            ));
        }
        if self.sr.contains(Sr::BSY) {
            context.act_on_system(SystemAction::StallCore(context.core(), self.busy_until));
        }
        let reserved = || DeviceError::Unmodelled("a reserved address of the system memory".into());
        Ok(read_lanes(
            self.peek(offset & !3, &context.view())
                .ok_or_else(reserved)?,
            offset,
        ))
    }

    fn write(&mut self, offset: u32, size: Size, value: u32, context: &mut Context) -> Outcome {
        let written = if offset < BLOCK_BYTES {
            // The other bytes of SR must clear no flag.
            let old = self
                .peek(offset & !3, &context.view())
                .filter(|_| offset & !3 != SR);
            let starts = match offset & !3 {
                CR => Cr::STRT.bits(),
                OPTCR => Options::OPTSTRT.bits(),
                _ => 0,
            };
            let word = write_lanes(old.unwrap_or(0) & !starts, offset, size, value);
            self.write_register(offset & !3, word, context)
        } else {
            self.store(self.chip.base.wrapping_add(offset), size, value, context);
            Ok(())
        };
        self.drive_interrupt(context);
        written
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        match offset {
            ACR => Some(self.acr.bits()),
            KEYR | OPTKEYR => Some(0),
            SR => Some(self.sr.bits()),
            CR => Some(self.cr.bits()),
            OPTCR => Some(self.optcr.bits()),
            _ => self.system.word(self.chip.base.wrapping_add(offset)),
        }
    }

    fn wait_states(&self, offset: u32) -> u32 {
        let is_in_system_area = self
            .system
            .word(self.chip.base.wrapping_add(offset) & !3)
            .is_some();
        if is_in_system_area { self.latency() } else { 0 }
    }

    fn flash(&self) -> Option<u32> {
        Some(MAIN_MEMORY)
    }

    fn power_on(&mut self, context: &mut Context) {
        context.listen(self.chip.reset, Interest::Immediate);
        context.listen(self.chip.clock_changed, Interest::Immediate);
        self.load_options(context);
    }

    fn event(&mut self, _: u32, context: &mut Context) {
        self.sr -= Sr::BSY;
        self.finish();
        self.drive_interrupt(context);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if !change.rises() {
            return;
        }
        if change.port == self.chip.clock_changed {
            return self.judge_wait_states(context);
        }
        if self.sr.contains(Sr::BSY) {
            let message = "a reset cuts a flash operation short, which leaves its bytes undefined";
            context.report("peripheral-misuse", message);
            context.act_on_system(SystemAction::OccupyFlash(0));
            context.cancel_all();
        }
        *self = Self::at_reset(self.chip.clone(), self.system.clone(), self.changed_sectors);
        self.write_acr(Acr::ICRST | Acr::DCRST, context);
        self.acr = Acr::empty();
        self.drive_interrupt(context);
        self.load_options(context);
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
