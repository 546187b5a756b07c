//! The RCC's variants, its interrupts, the backup domain, and the clocks that it must not allow.

use vpil_devices::Preset;
use vpil_platform::{Engine, Rate, Value};

use crate::bench::tim::*;
use crate::bench::*;

pub const PWR: u32 = 0x4000_7000;
pub const ACR: u32 = 0x4002_3C00;
pub const CSR: u32 = RCC + 0x74;
pub const DBP: u32 = 1 << 8;
const CIR: u32 = RCC + 0x0C;
const BDCR: u32 = RCC + 0x70;
const HSE_AND_PLL: u32 = 0x0101_0001;
/// APB1 at a quarter and APB2 at half of HCLK, which comes from the PLL.
const ON_PLL: u32 = 4 << 13 | 5 << 10 | 2;

impl Bench {
    pub fn of_chip(preset: &str) -> Self {
        let description = Preset::named(preset).unwrap().description();
        Self::at_reset(&description, SLEEP, Engine::Blocks).with_all_clocks()
    }

    /// Runs the core from the crystal of 8 MHz, through the PLL.
    pub fn run_core_at(&mut self, mhz: u32, wait_states: u32) -> &mut Self {
        let pll = 7 << 24 | 1 << 22 | (2 * mhz) << 6 | 8;
        self.set(ACR, &[(0, wait_states)]);
        self.set(RCC, &[(4, pll), (0, HSE_AND_PLL), (8, ON_PLL)])
    }

    /// The checks that devices have reported to.
    pub fn failed_checks(&self) -> Vec<&str> {
        (self.machine.device_findings().iter())
            .map(|it| it.check)
            .collect()
    }

    fn rate_of(&self, net: &str) -> Option<u64> {
        match self.machine.net_value(self.net(net)) {
            Value::Clock(Rate::Hertz(hz)) => Some(hz),
            _ => None,
        }
    }
}

#[test]
fn each_chip_has_its_identity_and_its_reserved_bits() {
    for (preset, device, kib, apb2, calibration) in [
        ("stm32f401", 0x433, 512, 0x0007_7931, 10500),
        ("stm32f405", 0x413, 1024, 0x0007_5F33, 18750),
        ("stm32f407", 0x413, 1024, 0x0007_5F33, 18750),
        ("stm32f411", 0x431, 512, 0x0017_7931, 10500),
        ("stm32f446", 0x421, 512, 0x00C7_7F33, 18750),
    ] {
        let mut bench = Bench::of_chip(preset);
        assert_eq!(bench.read(0xE004_2000) & 0xFFF, device);
        assert_eq!(bench.read(0x1FFF_7A20) >> 16, kib);
        assert_eq!(bench.read(RCC + 0x44), apb2);
        assert_eq!(bench.peek(0xE000_E01C) & 0xFF_FFFF, calibration);
        assert_eq!(bench.peek(0xE000_ED08), 0, "VTOR");
        assert_eq!(bench.set(0xE004_2004, &[(0, !0)]).read(0xE004_2004), 0xE7);
    }
}

#[test]
fn hclk_is_held_to_each_chips_limit_at_its_scale() {
    for (preset, pwr_cr, most) in [
        ("stm32f401", 0x8000, 84),
        ("stm32f401", 0x4000, 60),
        ("stm32f405", 0x4000, 168),
        ("stm32f405", 0, 144),
        ("stm32f411", 0x8000, 84),
        ("stm32f411", 0xC000, 100),
        ("stm32f446", 0x4000, 120),
        ("stm32f446", 0xC000, 168),
        ("stm32f446", 0x3_C000, 180),
    ] {
        for (mhz, expected) in [(most, &[][..]), (most + 1, &["clock-limit"])] {
            let mut bench = Bench::of_chip(preset);
            bench.set(PWR, &[(0, pwr_cr)]).run_core_at(mhz, 7);
            assert_eq!(bench.failed_checks(), expected, "{preset} at {mhz} MHz");
        }
    }
}

#[test]
fn a_bus_may_be_too_fast_only_for_a_moment() {
    let mut bench = Bench::new();
    bench.run_core_at(168, 5).set(CFGR, &[(0, 2)]).at(200);
    assert!(
        bench
            .set(CFGR, &[(0, ON_PLL)])
            .at(20_000)
            .failed_checks()
            .is_empty()
    );
    bench.set(CFGR, &[(0, ON_PLL - (1 << 10))]).at(40_000);
    let message = &bench.machine.device_findings()[0].message;
    assert_eq!(message, "PCLK1 is 84 MHz, but the datasheet allows 42 MHz");
}

#[test]
fn each_wait_state_allows_30_mhz_more() {
    for (mhz, wait_states, is_enough) in [
        (150, 4, true),
        (151, 4, false),
        (168, 0, false),
        (60, 1, true),
    ] {
        let mut bench = Bench::new();
        let checks = bench.run_core_at(mhz, wait_states).failed_checks();
        assert_eq!(checks == ["flash-wait-states"], !is_enough, "{mhz} MHz");
    }
    let mut bench = Bench::new();
    bench.run_core_at(168, 5).set(ACR, &[(0, 4)]);
    assert_eq!(bench.failed_checks(), ["flash-wait-states"]);
}

#[test]
fn a_vco_a_little_too_fast_runs_with_a_warning() {
    let mut bench = Bench::new();
    bench.set(ACR, &[(0, 3)]);
    bench.set(
        RCC,
        &[(4, 1 << 16 | 240 << 6 | 8), (0, 1 << 24 | 1), (8, ON_PLL)],
    );
    assert_eq!(bench.machine.clock_hz(), 120_000_000);
    assert_eq!(bench.failed_checks(), ["peripheral-misuse"]);
}

#[test]
fn the_f446_has_pllr_pllsai_and_timpre() {
    let mut bench = Bench::of_chip("stm32f446");
    assert_eq!(
        (bench.read(RCC + 0x84), bench.read(RCC + 0x88)),
        (0x2400_3010, 0x0400_3010)
    );
    bench.set(
        RCC,
        &[
            (4, 3 << 28 | 5 << 24 | 300 << 6 | 16),
            (0x88, 1 << 16 | 192 << 6 | 16),
        ],
    );
    bench.set(RCC, &[(0, 0x1100_0001), (8, 6 << 10 | 3)]);
    assert_eq!(
        (bench.read(RCC), bench.machine.clock_hz()),
        (0x3300_0003, 100_000_000)
    );
    assert_eq!(bench.rate_of("PLL48CLK"), Some(60_000_000));
    assert_eq!(
        bench.set(RCC, &[(0x94, 1 << 27)]).rate_of("PLL48CLK"),
        Some(48_000_000)
    );
    bench.set(RCC, &[(0x8C, 1 << 24)]).set(TIM2, &[(CR1, 1)]);
    assert_eq!(bench.at(800).read(TIM2 + CNT), 400, "four times HCLK / 8");

    let mut f405 = Bench::new();
    f405.set(RCC, &[(0, 0x1100_0001), (8, 3), (0x8C, !0)]);
    assert_eq!(
        [RCC, CFGR, RCC + 0x8C].map(|it| f405.read(it)),
        [0x0300_0003, 3, 0]
    );
}

#[test]
fn a_source_that_becomes_ready_interrupts_if_enabled() {
    let mut bench = Bench::new();
    bench.set(CIR, &[(0, 1 << 12)]).set(RCC, &[(0, 0x1_0001)]);
    assert!(!bench.is_pending(5));
    assert_eq!(bench.set(RCC, &[(0, HSE_AND_PLL)]).read(CIR), 0x1010);
    assert!(bench.is_pending(5));
    assert_eq!(bench.set(CIR, &[(0, 1 << 20)]).read(CIR), 0);
}

#[test]
fn the_clock_security_system_falls_back_to_the_hsi_and_raises_the_nmi() {
    let mut bench = Bench::new();
    bench
        .run_core_at(168, 5)
        .set(RCC, &[(0, HSE_AND_PLL | 1 << 19)]);
    bench.drive("HSE_FAILURE", true);
    assert_eq!([RCC, CIR].map(|it| bench.read(it)), [0x0008_0003, 0x80]);
    assert_eq!(bench.machine.clock_hz(), 16_000_000);
    assert_eq!(bench.peek(0xE000_ED04) >> 31, 1, "NMIPENDSET");
    assert_eq!(bench.set(CIR, &[(0, 1 << 23)]).read(CIR), 0);
}

#[test]
fn bdcr_is_protected_and_keeps_its_source_until_the_domain_is_reset() {
    let mut bench = Bench::new();
    assert_eq!(bench.set(BDCR, &[(0, 0x8101)]).read(BDCR), 0);
    assert_eq!(bench.failed_checks(), ["peripheral-misuse"]);
    bench
        .set(PWR, &[(0, DBP)])
        .set(BDCR, &[(0, 0x8101), (0, 0x8201)]);
    bench.drive("NRST", false).drive("NRST", true).at(10);
    assert_eq!(
        (bench.read(BDCR), bench.rate_of("RTCCLK")),
        (0x8103, Some(32_768))
    );
    bench.set(RCC, &[(0x40, !0)]).set(PWR, &[(0, DBP)]);
    bench.set(BDCR, &[(0, 1 << 16), (0, 0x8200)]);
    assert_eq!(bench.rate_of("RTCCLK"), None);
    assert_eq!(bench.set(CSR, &[(0, 1)]).rate_of("RTCCLK"), Some(32_000));
}

#[test]
fn a_spread_downwards_is_refused_when_the_pll_starts() {
    Bench::new()
        .set(RCC, &[(0x80, 1 << 31)])
        .run_core_at(168, 5);
    (Bench::new().set(RCC, &[(0x80, 3 << 30)])).refuses(RCC, HSE_AND_PLL, "spread-spectrum");
}
