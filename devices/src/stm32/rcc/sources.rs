//! Which oscillators and PLLs run, and the rates that follow from the registers.

use std::ops::RangeInclusive;

use vpil_platform::{Context, DeviceError};

use super::Bus;
use super::fields::*;
use super::registers::Registers;
use crate::stm32::{Outcome, unmodelled_if};

const HSI_HZ: u64 = 16_000_000;
const LSI_HZ: u64 = 32_000;
const LSE_HZ: u64 = 32_768;

/// The values of SW and SWS.
const ON_HSI: u32 = 0;
const ON_HSE: u32 = 1;
const ON_PLL_P: u32 = 2;
const ON_PLL_R: u32 = 3;

/// The datasheets' limits for a PLL.
const INPUT_HZ: RangeInclusive<u64> = 950_000..=2_100_000;
const VCO_HZ: RangeInclusive<u64> = 100_000_000..=432_000_000;

/// Firmware ships with a PLL somewhat outside those. Beyond these limits of our own choice it was
/// more likely written for another crystal, and no rate could be trusted.
const MIN_PLAUSIBLE_INPUT_HZ: u64 = 750_000;
const PLAUSIBLE_VCO_HZ: RangeInclusive<u64> = 60_000_000..=600_000_000;

const PLLS: Sources = Sources::PLL.union(Sources::PLLI2S).union(Sources::PLLSAI);

/// A clock behind a divider for which 0 and 1 are not allowed.
fn divided(hz: u64, divider: u32) -> Option<u64> {
    (divider >= 2).then(|| hz / u64::from(divider))
}

impl Registers {
    fn pll_source(&self) -> (Sources, u64) {
        match self.pll.contains(Pll::SRC) {
            true => (Sources::HSE, self.crystal_hz),
            false => (Sources::HSI, HSI_HZ),
        }
    }

    /// The sources that a value of SW needs.
    pub fn needed_by(&self, switch: u32) -> Sources {
        match switch {
            ON_HSI => Sources::HSI,
            ON_HSE => Sources::HSE,
            _ => Sources::PLL | self.pll_source().0,
        }
    }

    pub fn system_clock_runs(&self) -> bool {
        self.ready
            .contains(self.needed_by(number(self.cfgr, Cfgr::SWS)))
    }

    /// The rates of a PLL's input and of its VCO.
    fn pll_rates(&self, pll: Pll) -> (u64, u64) {
        let (source, m) = (self.pll_source().1, u64::from(number(pll, Pll::M).max(1)));
        (source / m, source * u64::from(number(pll, Pll::N)) / m)
    }

    /// A PLL's output P.
    fn p_hz(&self, pll: Pll) -> u64 {
        self.pll_rates(pll).1 / u64::from(2 * number(pll, Pll::P) + 2)
    }

    pub fn hclk_hz(&self) -> u64 {
        let system = match number(self.cfgr, Cfgr::SWS) {
            ON_HSI => HSI_HZ,
            ON_HSE => self.crystal_hz,
            ON_PLL_P => self.p_hz(self.pll),
            _ => self.pll_rates(self.pll).1 / u64::from(number(self.pll, Pll::R).max(1)),
        };
        // HPRE has no division by 32.
        let code = number(self.cfgr, Cfgr::HPRE);
        system >> (code.saturating_sub(7) + u32::from(code >= 12))
    }

    /// HCLK over the bus's clock.
    pub fn divider(&self, bus: Bus) -> u32 {
        let code = match bus {
            Bus::Ahb1 | Bus::Ahb2 | Bus::Ahb3 => 0,
            Bus::Apb1 => number(self.cfgr, Cfgr::PPRE1),
            Bus::Apb2 => number(self.cfgr, Cfgr::PPRE2),
        };
        1 << code.saturating_sub(3)
    }

    /// Timers run at twice their bus's rate, or with TIMPRE at four times, but never above HCLK.
    pub fn timer_divider(&self, bus: Bus) -> u32 {
        self.divider(bus)
            .div_ceil(2 << number(self.dckcfgr, Dckcfgr::TIMPRE))
    }

    /// The rates of LSI, LSE, RTCCLK, PLLCLK and PLL48CLK, as far as they run.
    pub fn other_clocks(&self) -> [Option<u64>; 5] {
        let rate = |source, hz: Option<u64>| hz.filter(|&hz| hz > 0 && self.ready.contains(source));
        let (lsi, lse) = (
            rate(Sources::LSI, Some(LSI_HZ)),
            rate(Sources::LSE, Some(LSE_HZ)),
        );
        let hse = rate(
            Sources::HSE,
            divided(self.crystal_hz, number(self.cfgr, Cfgr::RTCPRE)),
        );
        let rtc = [None, lse, lsi, hse][number(self.bdcr, Bdcr::RTCSEL) as usize];
        let pll48 = match self.dckcfgr2.contains(Dckcfgr2::CK48MSEL) {
            true => rate(Sources::PLLSAI, Some(self.p_hz(self.pllsai))),
            false => rate(
                Sources::PLL,
                divided(self.pll_rates(self.pll).1, number(self.pll, Pll::Q)),
            ),
        };
        let pll = rate(Sources::PLL, Some(self.p_hz(self.pll)));
        [
            lsi,
            lse,
            rtc.filter(|_| self.bdcr.contains(Bdcr::RTCEN)),
            pll,
            pll48,
        ]
    }

    /// Stops the HSE and the PLLs, as Stop mode and the clock security system do.
    pub fn fall_back_to_hsi(&mut self) {
        self.cr = (self.cr - Cr::HSEON - Cr::PLLON - Cr::PLLI2SON - Cr::PLLSAION) | Cr::HSION;
        self.cfgr -= Cfgr::SW | Cfgr::SWS;
    }

    /// Starts and stops the sources, and lets SWS follow SW once that source runs.
    pub fn follow_switches(
        &mut self,
        failed: Sources,
        forces_lsi: bool,
        context: &mut Context,
    ) -> Outcome {
        if (self.ready & failed).contains(Sources::HSE) && self.cr.contains(Cr::CSSON) {
            self.has_detected_failure = true;
            self.cr -= Cr::HSEON;
            if self
                .needed_by(number(self.cfgr, Cfgr::SWS))
                .contains(Sources::HSE)
            {
                self.fall_back_to_hsi();
            }
        }
        let mut ready = Sources::empty();
        for (source, switch) in SWITCHES {
            ready.set(source, self.cr.contains(switch));
        }
        ready.set(Sources::LSI, forces_lsi || self.csr.contains(Csr::LSION));
        ready.set(Sources::LSE, self.bdcr.contains(Bdcr::LSEON));
        ready -= failed;
        if !ready.contains(self.pll_source().0) {
            ready -= PLLS;
        }
        let checked = self.check_plls(ready - self.ready, context);
        if checked.is_err() {
            ready -= Sources::PLL;
            self.cr -= Cr::PLLON;
        }
        self.ready_flags |= (ready - self.ready) & self.ready_enables;
        self.ready = ready;

        let wanted = number(self.cfgr, Cfgr::SW);
        let exists = wanted != ON_PLL_R || self.variant.three_plls && number(self.pll, Pll::R) >= 2;
        if exists && self.system_clock_runs() && ready.contains(self.needed_by(wanted)) {
            let status = Cfgr::from_bits_retain(wanted << Cfgr::SWS.bits().trailing_zeros());
            self.cfgr = (self.cfgr - Cfgr::SWS) | status;
        }
        checked
    }

    fn check_plls(&self, starting: Sources, context: &mut Context) -> Outcome {
        let plli2s = match self.variant.i2s_divider {
            true => self.plli2s,
            false => self.plli2s | (self.pll & Pll::M),
        };
        let plls = [
            (Sources::PLL, "PLL", self.pll),
            (Sources::PLLI2S, "PLLI2S", plli2s),
            (Sources::PLLSAI, "PLLSAI", self.pllsai),
        ];
        for (source, name, pll) in plls.into_iter().filter(|it| starting.contains(it.0)) {
            let (input, vco) = self.pll_rates(pll);
            if INPUT_HZ.contains(&input) && VCO_HZ.contains(&vco) {
                continue;
            }
            let mhz = |hz: u64| (hz as f64 / 1e3).round() / 1e3;
            let mut cause = format!(
                "the {name} is switched on with {} MHz after its divider M and {} MHz at its VCO, \
                 which must be 0.95 to 2.1 MHz and 100 to 432 MHz",
                mhz(input),
                mhz(vco)
            );
            let is_on_crystal = self.pll.contains(Pll::SRC);
            let is_plausible = PLAUSIBLE_VCO_HZ.contains(&vco)
                && (input >= MIN_PLAUSIBLE_INPUT_HZ || !is_on_crystal);
            if is_plausible || source != Sources::PLL {
                context.report("peripheral-misuse", cause);
                continue;
            }
            if is_on_crystal {
                let crystal = mhz(self.crystal_hz);
                cause +=
                    &format!("; `platform.crystal` is {crystal} MHz, so set it to the board's");
            }
            return Err(DeviceError::Misuse(cause));
        }
        // A spread about the centre leaves the mean rate as it is.
        let spreads_down = self.sscgr.contains(Sscgr::SSCGEN | Sscgr::SPREADSEL);
        unmodelled_if(
            spreads_down && starting.contains(Sources::PLL),
            "the PLL's spread-spectrum modulation downwards, which SSCGR at 0x40023880 selects",
        )
    }
}
