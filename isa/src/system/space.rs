//! The system control space at 0xE000_E000 (ARMv7-M ARM, B3.2): which register lies where, and
//! those of the system control block. Reserved addresses read as zero and ignore writes.

use super::control::{Actlr, Ccr, Demcr, Scr};
use super::exception::*;
use super::fault::{Cfsr, Dfsr, Hfsr};
use super::float_context::{CPACR, FPCCR, FPDSCR};
use super::identification;
use crate::Cpu;

const ACTLR: u32 = 0x008;
const NVIC_FIRST: u32 = 0x100;
const NVIC_LAST: u32 = 0x4EC;
const ICSR: u32 = 0xD04;
const VTOR: u32 = 0xD08;
const AIRCR: u32 = 0xD0C;
const SCR: u32 = 0xD10;
const CCR: u32 = 0xD14;
const SHPR1: u32 = 0xD18;
const SHPR3: u32 = 0xD20;
const SHCSR: u32 = 0xD24;
const CFSR: u32 = 0xD28;
const HFSR: u32 = 0xD2C;
const DFSR: u32 = 0xD30;
const MMFAR: u32 = 0xD34;
const BFAR: u32 = 0xD38;
const MPU_FIRST: u32 = 0xD90;
const MPU_LAST: u32 = 0xDB8;
const DHCSR: u32 = 0xDF0;
const DCRDR: u32 = 0xDF8;
const DEMCR: u32 = 0xDFC;
const STIR: u32 = 0xF00;

bitflags::bitflags! {
    /// The single bits of the Interrupt Control and State Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Icsr: u32 {
        const RETTOBASE = 1 << 11;
        const ISRPENDING = 1 << 22;
        const PENDSTCLR = 1 << 25;
        const PENDSTSET = 1 << 26;
        const PENDSVCLR = 1 << 27;
        const PENDSVSET = 1 << 28;
        const NMIPENDSET = 1 << 31;
    }

    /// The requests in the Application Interrupt and Reset Control Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Aircr: u32 {
        const VECTRESET = 1 << 0;
        const VECTCLRACTIVE = 1 << 1;
        const SYSRESETREQ = 1 << 2;
    }
}

/// The bit of ICSR that shows and sets each exception's pending state, and the one that clears it.
const ICSR_PENDING: [(Exception, Icsr, Icsr); 3] = [
    (NMI, Icsr::NMIPENDSET, Icsr::empty()),
    (PEND_SV, Icsr::PENDSVSET, Icsr::PENDSVCLR),
    (SYS_TICK, Icsr::PENDSTSET, Icsr::PENDSTCLR),
];
const AIRCR_VECTKEY: u32 = 0x05FA;
const AIRCR_VECTKEYSTAT: u32 = 0xFA05 << 16;
const SHCSR_ACTIVE: [(Exception, u32); 7] = [
    (MEM_MANAGE, 0),
    (BUS_FAULT, 1),
    (USAGE_FAULT, 3),
    (SV_CALL, 7),
    (DEBUG_MONITOR, 8),
    (PEND_SV, 10),
    (SYS_TICK, 11),
];
const SHCSR_PENDING: [(Exception, u32); 4] = [
    (USAGE_FAULT, 12),
    (MEM_MANAGE, 13),
    (BUS_FAULT, 14),
    (SV_CALL, 15),
];
const SHCSR_ENABLED: [(Exception, u32); 3] = [(MEM_MANAGE, 16), (BUS_FAULT, 17), (USAGE_FAULT, 18)];
const DHCSR_S_RETIRE_ST: u32 = 1 << 24;
const DEMCR_MON_PEND: u32 = 1 << 17;

/// Why an access to the system control space needs the platform's attention.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemError {
    /// The firmware used this feature, which the chip has and the model lacks.
    Unmodelled(&'static str),
    /// The firmware wrote AIRCR.SYSRESETREQ.
    ResetRequested,
}

/// A write to some bytes of a register.
#[derive(Clone, Copy, Debug)]
pub struct RegisterWrite {
    value: u32,
    lanes: u32,
}

impl RegisterWrite {
    /// The bits that are written as one.
    pub fn ones(self) -> u32 {
        self.value & self.lanes
    }

    /// The result of the write on a plain register that held `old`.
    pub fn over(self, old: u32) -> u32 {
        old & !self.lanes | self.ones()
    }
}

impl Cpu {
    /// Reads the word at 0xE000_E000 + `offset`, with no side effect.
    ///
    /// SysTick and the check for privilege belong to the platform.
    pub fn read_system(&self, offset: u32) -> Result<u32, SystemError> {
        let offset = offset & !3;
        Ok(match offset {
            _ if self.lacks_register(offset) => 0,
            ACTLR => self.control.actlr.bits(),
            NVIC_FIRST..=NVIC_LAST => self.read_nvic(offset),
            ICSR => self.read_icsr(),
            VTOR => self.control.vtor,
            AIRCR => AIRCR_VECTKEYSTAT | u32::from(self.nvic.grouping) << 8,
            SCR => self.control.scr.bits(),
            CCR => self.control.ccr.bits(),
            SHPR1..=SHPR3 => self.read_priorities(MEM_MANAGE + (offset - SHPR1) as u16),
            SHCSR => self.read_shcsr(),
            CFSR => self.fault_status.cfsr.bits(),
            HFSR => self.fault_status.hfsr.bits(),
            DFSR => self.fault_status.dfsr.bits(),
            MMFAR => self.fault_status.mmfar,
            BFAR => self.fault_status.bfar,
            MPU_FIRST..=MPU_LAST => self.read_mpu(offset),
            // No debugger is attached, and the previous read has itself retired.
            DHCSR => DHCSR_S_RETIRE_ST,
            DCRDR => self.control.dcrdr,
            DEMCR => self.read_demcr(),
            CPACR | FPCCR..=FPDSCR => self.read_float_control(offset),
            _ => identification::read(&self.config, offset),
        })
    }

    /// Writes those bits of the word at 0xE000_E000 + `offset` that are set in `byte_lanes`.
    pub fn write_system(
        &mut self,
        offset: u32,
        value: u32,
        byte_lanes: u32,
    ) -> Result<(), SystemError> {
        let offset = offset & !3;
        let write = RegisterWrite {
            value,
            lanes: byte_lanes,
        };
        let result = self.write_register(offset, write);
        self.refresh();
        result
    }

    fn write_register(&mut self, offset: u32, write: RegisterWrite) -> Result<(), SystemError> {
        let merged = write.over(self.read_system(offset)?);
        match offset {
            _ if self.lacks_register(offset) => {}
            ACTLR if self.config.features.fpu => {
                self.control.actlr = Actlr::from_bits_truncate(merged);
            }
            ACTLR => {
                let of_fpu = Actlr::DISFPCA | Actlr::DISOOFP;
                self.control.actlr = Actlr::from_bits_truncate(merged) - of_fpu;
            }
            NVIC_FIRST..=NVIC_LAST => self.write_nvic(offset, write),
            ICSR => self.write_icsr(Icsr::from_bits_retain(write.ones())),
            VTOR => self.control.vtor = merged & if self.is_v6m() { !0xFF } else { !0x7F },
            AIRCR => return self.write_aircr(merged),
            SCR => self.control.scr = Scr::from_bits_truncate(merged),
            CCR if !self.is_v6m() => self.control.ccr = Ccr::from_bits_truncate(merged),
            SHPR1..=SHPR3 => self.write_priorities(MEM_MANAGE + (offset - SHPR1) as u16, write),
            SHCSR => self.write_shcsr(merged),
            CFSR => self.fault_status.cfsr -= Cfsr::from_bits_retain(write.ones()),
            HFSR => self.fault_status.hfsr -= Hfsr::from_bits_retain(write.ones()),
            DFSR => self.fault_status.dfsr -= Dfsr::from_bits_retain(write.ones()),
            MMFAR => self.fault_status.mmfar = merged,
            BFAR => self.fault_status.bfar = merged,
            MPU_FIRST..=MPU_LAST => self.write_mpu(offset, write),
            DCRDR => self.control.dcrdr = merged,
            DEMCR => return self.write_demcr(merged),
            STIR => self.pulse_irq(write.ones() as u16 & 0x1FF),
            CPACR | FPCCR..=FPDSCR => self.write_float_control(offset, write),
            _ => {}
        }
        Ok(())
    }

    /// On ARMv6-M, SHCSR and the debug registers exist only for a debugger.
    fn lacks_register(&self, offset: u32) -> bool {
        match offset {
            VTOR => !self.config.vtor_and_privilege,
            // The Cortex-M3 got it in revision 2.
            ACTLR if self.config.features.architecture == crate::Architecture::V7M => {
                self.config.revision() < 2
            }
            ACTLR | SHCSR..=BFAR | DHCSR..=DEMCR | STIR => self.is_v6m(),
            CPACR | FPCCR..=FPDSCR => !self.config.features.fpu,
            _ => false,
        }
    }

    fn read_icsr(&self) -> u32 {
        let nvic = &self.nvic;
        // The Cortex-M3 and M4 user guides: BASEPRI and FAULTMASK count here, PRIMASK does not.
        let vectpending = nvic
            .most_urgent()
            .filter(|&exception| nvic.group_priority(exception) < self.boosted_priority());
        let rettobase = !self.is_v6m() && self.in_handler() && self.returns_to_base();
        let isrpending = !(nvic.pending & ExceptionSet::INTERRUPTS).is_empty();
        let mut flags = Icsr::empty();
        for (exception, bit, _) in ICSR_PENDING {
            flags.set(bit, nvic.pending.contains(exception));
        }
        flags.set(Icsr::ISRPENDING, isrpending);
        flags.set(Icsr::RETTOBASE, rettobase);
        flags.bits() | u32::from(vectpending.unwrap_or(0)) << 12 | u32::from(self.special.ipsr)
    }

    fn write_icsr(&mut self, ones: Icsr) {
        for (exception, set, clear) in ICSR_PENDING {
            if ones.intersects(set | clear) {
                self.set_pending(exception, ones.contains(set));
            }
        }
    }

    fn write_aircr(&mut self, value: u32) -> Result<(), SystemError> {
        if value >> 16 != AIRCR_VECTKEY {
            return Ok(());
        }
        if !self.is_v6m() {
            self.nvic.grouping = (value >> 8 & 7) as u8;
        }
        let requests = Aircr::from_bits_retain(value);
        if requests.contains(Aircr::SYSRESETREQ) {
            Err(SystemError::ResetRequested)
        } else if requests.contains(Aircr::VECTCLRACTIVE) {
            Err(SystemError::Unmodelled("AIRCR.VECTCLRACTIVE"))
        } else if requests.contains(Aircr::VECTRESET) && !self.is_v6m() {
            Err(SystemError::Unmodelled("AIRCR.VECTRESET"))
        } else {
            Ok(())
        }
    }

    fn read_shcsr(&self) -> u32 {
        let show = |set: &ExceptionSet, bits: &[(Exception, u32)]| {
            bits.iter().fold(0, |word, &(exception, bit)| {
                word | u32::from(set.contains(exception)) << bit
            })
        };
        show(&self.nvic.active, &SHCSR_ACTIVE)
            | show(&self.nvic.pending, &SHCSR_PENDING)
            | show(&self.nvic.enabled, &SHCSR_ENABLED)
    }

    fn write_shcsr(&mut self, value: u32) {
        for (exception, bit) in SHCSR_ACTIVE {
            self.nvic.active.set(exception, value >> bit & 1 != 0);
        }
        for (exception, bit) in SHCSR_PENDING {
            self.set_pending(exception, value >> bit & 1 != 0);
        }
        for (exception, bit) in SHCSR_ENABLED {
            self.nvic.enabled.set(exception, value >> bit & 1 != 0);
        }
    }

    fn read_demcr(&self) -> u32 {
        let pending = self.nvic.pending.contains(DEBUG_MONITOR);
        self.control.demcr.bits() | if pending { DEMCR_MON_PEND } else { 0 }
    }

    fn write_demcr(&mut self, value: u32) -> Result<(), SystemError> {
        self.control.demcr = Demcr::from_bits_truncate(value);
        self.set_pending(DEBUG_MONITOR, value & DEMCR_MON_PEND != 0);
        if self.control.demcr.contains(Demcr::MON_EN | Demcr::MON_STEP) {
            return Err(SystemError::Unmodelled("DEMCR.MON_STEP"));
        }
        Ok(())
    }
}
