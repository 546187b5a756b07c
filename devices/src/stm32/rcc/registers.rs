//! The RCC's registers, and which of their bits take a write.

use vpil_platform::Context;

use super::Variant;
use super::fields::*;

const CR: u32 = 0x00;
const PLLCFGR: u32 = 0x04;
const CFGR: u32 = 0x08;
const CIR: u32 = 0x0C;
const RSTR: u32 = 0x10;
const ENR: u32 = 0x30;
const LPENR: u32 = 0x50;
const BDCR: u32 = 0x70;
const CSR: u32 = 0x74;
const SSCGR: u32 = 0x80;
const PLLI2SCFGR: u32 = 0x84;
const PLLSAICFGR: u32 = 0x88;
const DCKCFGR: u32 = 0x8C;
const CKGATENR: u32 = 0x90;
const DCKCFGR2: u32 = 0x94;
pub const SPAN: u32 = DCKCFGR2 + 4;

const HSITRIM_AT_RESET: u32 = 16 << 3;
/// M is 16, N 192, P 2, Q 4 and R 2.
const PLL_AT_RESET: Pll = Pll::from_bits_retain(0x2400_3010);
const CCMDATARAMEN: u32 = 1 << 20;
/// The seven switches of CKGATENR, which only save power.
const CLOCK_GATES: u32 = 0x7F;

#[derive(Clone, Debug)]
pub struct Registers {
    pub variant: Variant,
    pub crystal_hz: u64,
    /// The sources that run.
    pub ready: Sources,
    pub ready_flags: Sources,
    pub ready_enables: Sources,
    /// CSSF.
    pub has_detected_failure: bool,
    pub cr: Cr,
    pub pll: Pll,
    pub cfgr: Cfgr,
    pub resets: [u32; 6],
    pub enables: [u32; 6],
    pub sleep_enables: [u32; 6],
    pub bdcr: Bdcr,
    pub csr: Csr,
    pub sscgr: Sscgr,
    pub plli2s: Pll,
    pub pllsai: Pll,
    pub dckcfgr: Dckcfgr,
    ckgatenr: u32,
    pub dckcfgr2: Dckcfgr2,
}

impl Variant {
    fn plli2s_fields(self) -> Pll {
        let mut fields = Pll::N | Pll::R;
        fields.set(Pll::M, self.i2s_divider);
        fields.set(Pll::P | Pll::Q, self.three_plls);
        fields
    }

    fn sources(self) -> Sources {
        let mut sources = Sources::all();
        sources.set(Sources::PLLSAI, self.three_plls);
        sources
    }
}

impl Registers {
    /// As at power-on.
    pub fn new(variant: Variant, crystal_hz: u64) -> Self {
        Self {
            variant,
            crystal_hz,
            ready: Sources::HSI,
            ready_flags: Sources::empty(),
            ready_enables: Sources::empty(),
            has_detected_failure: false,
            cr: Cr::HSION | Cr::from_bits_retain(HSITRIM_AT_RESET),
            pll: PLL_AT_RESET,
            cfgr: Cfgr::empty(),
            resets: [0; 6],
            enables: [CCMDATARAMEN & variant.enables[0], 0, 0, 0, 0, 0],
            sleep_enables: variant.sleep_enables,
            bdcr: Bdcr::empty(),
            csr: Csr::BORRSTF | Csr::PINRSTF | Csr::PORRSTF,
            sscgr: Sscgr::empty(),
            plli2s: PLL_AT_RESET & variant.plli2s_fields(),
            pllsai: PLL_AT_RESET - Pll::R,
            dckcfgr: Dckcfgr::empty(),
            ckgatenr: 0,
            dckcfgr2: Dckcfgr2::empty(),
        }
    }

    /// Resets all but BDCR and CSR, which lie outside the core's domain.
    pub fn reset(&mut self) {
        *self = Self {
            bdcr: self.bdcr,
            csr: self.csr,
            ..Self::new(self.variant, self.crystal_hz)
        };
    }

    pub fn interrupts(&self) -> bool {
        self.ready_flags.intersects(self.ready_enables)
    }

    pub fn peek(&self, offset: u32) -> Option<u32> {
        let index = |first| ((offset - first) / 4) as usize;
        let ready = |source, switch: u32| u32::from(self.ready.contains(source)) * (switch << 1);
        let Variant {
            timer_prescaler,
            three_plls,
            ..
        } = self.variant;
        Some(match offset {
            CR => (SWITCHES.iter()).fold(self.cr.bits(), |cr, it| cr | ready(it.0, it.1.bits())),
            PLLCFGR => self.pll.bits(),
            CFGR => self.cfgr.bits(),
            CIR => {
                let failure = u32::from(self.has_detected_failure) * Cir::CSSF.bits();
                let enables =
                    self.ready_enables.bits() << Cir::READY_ENABLES.bits().trailing_zeros();
                self.ready_flags.bits() | failure | enables
            }
            RSTR..0x28 => self.resets[index(RSTR)],
            ENR..0x48 => self.enables[index(ENR)],
            LPENR..0x68 => self.sleep_enables[index(LPENR)],
            BDCR => self.bdcr.bits() | ready(Sources::LSE, Bdcr::LSEON.bits()),
            CSR => self.csr.bits() | ready(Sources::LSI, Csr::LSION.bits()),
            SSCGR => self.sscgr.bits(),
            PLLI2SCFGR => self.plli2s.bits(),
            PLLSAICFGR if three_plls => self.pllsai.bits(),
            DCKCFGR if timer_prescaler => self.dckcfgr.bits(),
            CKGATENR if three_plls => self.ckgatenr,
            DCKCFGR2 if three_plls => self.dckcfgr2.bits(),
            // Code that serves the whole family also visits the registers of larger chips.
            _ if offset < SPAN => 0,
            _ => return None,
        })
    }

    pub fn write(&mut self, offset: u32, value: u32, is_backup_open: bool, context: &mut Context) {
        let index = |first| ((offset - first) / 4) as usize;
        let (variant, pll) = (self.variant, Pll::from_bits_truncate(value));
        match offset {
            CR => self.write_cr(Cr::from_bits_truncate(value)),
            PLLCFGR if !self.cr.contains(Cr::PLLON) => {
                let mut fields = Pll::all();
                if !variant.three_plls {
                    fields = (fields - Pll::R) | Pll::R_AT_RESET;
                }
                if self.cr.intersects(Cr::PLLI2SON | Cr::PLLSAION) {
                    fields -= Pll::SRC;
                    fields.set(Pll::M, variant.i2s_divider);
                }
                self.pll = (self.pll - fields) | (pll & fields);
            }
            CFGR => {
                self.cfgr = (Cfgr::from_bits_truncate(value) - Cfgr::SWS) | (self.cfgr & Cfgr::SWS)
            }
            CIR => {
                let cir = Cir::from_bits_truncate(value);
                let sources = |field| Sources::from_bits_truncate(number(cir, field));
                self.ready_enables = sources(Cir::READY_ENABLES) & variant.sources();
                self.ready_flags -= sources(Cir::READY_CLEARS);
                self.has_detected_failure &= !cir.contains(Cir::CSSC);
            }
            RSTR..0x28 => self.resets[index(RSTR)] = value & variant.resets[index(RSTR)],
            ENR..0x48 => self.enables[index(ENR)] = value & variant.enables[index(ENR)],
            LPENR..0x68 => {
                self.sleep_enables[index(LPENR)] = value & variant.sleep_enables[index(LPENR)];
            }
            BDCR if is_backup_open => self.write_bdcr(Bdcr::from_bits_truncate(value)),
            BDCR if Bdcr::from_bits_truncate(value) != self.bdcr => context.report(
                "peripheral-misuse",
                "a write to RCC_BDCR has no effect while PWR_CR.DBP is clear",
            ),
            CSR => {
                let csr = Csr::from_bits_truncate(value);
                if csr.contains(Csr::RMVF) {
                    self.csr = Csr::empty();
                }
                self.csr.set(Csr::LSION, csr.contains(Csr::LSION));
            }
            SSCGR => self.sscgr = Sscgr::from_bits_truncate(value),
            PLLI2SCFGR if !self.cr.contains(Cr::PLLI2SON) => {
                self.plli2s = pll & variant.plli2s_fields()
            }
            PLLSAICFGR if !self.cr.contains(Cr::PLLSAION) => self.pllsai = pll - Pll::R - Pll::SRC,
            DCKCFGR if variant.three_plls => self.dckcfgr = Dckcfgr::from_bits_truncate(value),
            DCKCFGR if variant.timer_prescaler => {
                self.dckcfgr = Dckcfgr::from_bits_truncate(value) & Dckcfgr::TIMPRE;
            }
            CKGATENR => self.ckgatenr = value & CLOCK_GATES,
            DCKCFGR2 if variant.three_plls => self.dckcfgr2 = Dckcfgr2::from_bits_truncate(value),
            _ => {}
        }
    }

    fn write_cr(&mut self, mut cr: Cr) {
        if !self.variant.three_plls {
            cr -= Cr::PLLSAION;
        }
        if self.cr.contains(Cr::HSEON) && cr.contains(Cr::HSEON) {
            cr.set(Cr::HSEBYP, self.cr.contains(Cr::HSEBYP));
        }
        // Firmware cannot stop an oscillator or PLL that feeds the system clock.
        let in_use = self.needed_by(number(self.cfgr, Cfgr::SWS));
        let kept = SWITCHES.iter().filter(|it| in_use.contains(it.0));
        self.cr = kept.fold(cr, |cr, it| cr | it.1);
    }

    fn write_bdcr(&mut self, mut bdcr: Bdcr) {
        // The STM32F411 and F446 have both LSEMOD and the PLLI2S's divider.
        if !self.variant.i2s_divider {
            bdcr -= Bdcr::LSEMOD;
        }
        let mut fixed = Bdcr::empty();
        fixed.set(Bdcr::RTCSEL, self.bdcr.intersects(Bdcr::RTCSEL));
        fixed.set(Bdcr::LSEBYP, (self.bdcr & bdcr).contains(Bdcr::LSEON));
        self.bdcr = match bdcr.contains(Bdcr::BDRST) {
            true => Bdcr::BDRST,
            false => (bdcr - fixed) | (self.bdcr & fixed),
        };
    }
}
