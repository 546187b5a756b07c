//! Resets, the PWR, and Sleep, Stop and Standby.

use vpil_platform::Engine;

use crate::bench::tim::*;
use crate::bench::*;
use crate::rcc::{ACR, CSR, DBP, PWR};

const SCR: u32 = 0xE000_ED10;
const CYCCNT: u32 = 0xE000_1004;
const SYST_CVR: u32 = 0xE000_E018;
const BKPSRAM: u32 = 0x4002_4000;
const RMVF: u32 = 1 << 24;
const PINRSTF: u32 = 1 << 26;

/// `wfe`, `adds r0, #1`, and a branch back.
const COUNT_EVENTS: &[u16] = &[0xBF20, 0x3001, 0xE7FC];

impl Bench {
    /// Writes memory or the core's own registers.
    pub fn poke_words(&mut self, writes: &[(u32, u32)]) -> &mut Self {
        for (address, value) in writes {
            self.machine
                .poke(0, *address, &value.to_le_bytes())
                .unwrap();
        }
        self
    }

    fn pulse_net(&mut self, net: &str) -> &mut Self {
        self.drive(net, true).drive(net, false)
    }

    fn reset_causes(&self) -> Vec<(&str, u64, u64)> {
        (self.machine.resets().iter())
            .map(|it| (it.cause, it.last, it.count))
            .collect()
    }
}

fn on_both_engines(program: &[u16]) -> [Bench; 2] {
    [Engine::Blocks, Engine::Lockstep]
        .map(|it| Bench::at_reset(&description(), program, it).with_all_clocks())
}

#[test]
fn every_reset_sets_its_flag_and_reaches_the_peripherals_but_not_the_sram() {
    for (net, flag, cause) in [
        ("IWDG_RESET", 29, "the independent watchdog"),
        ("WWDG_RESET", 30, "the window watchdog"),
    ] {
        let mut bench = Bench::new();
        bench
            .run_core_at(168, 5)
            .set(CSR, &[(0, RMVF | 1)])
            .set(TIM2, &[(PSC, 9)]);
        bench
            .poke_words(&[(SRAM, 42), (0xE000_E100, 1)])
            .at(100)
            .pulse_net(net)
            .at(200);
        assert_eq!(bench.read(CSR), 1 << flag | PINRSTF);
        assert_eq!(bench.reset_causes(), [(cause, 100, 1)]);
        assert_eq!(bench.machine.clock_hz(), 16_000_000);
        bench.set(RCC, &[(0x40, 1)]);
        assert_eq!(
            [TIM2 + PSC, ACR, 0xE000_E100, SRAM].map(|it| bench.peek(it)),
            [0, 0, 0, 42]
        );
        assert!(bench.failed_checks().is_empty());
    }
}

#[test]
fn nrst_holds_the_core_for_as_long_as_it_is_low() {
    // adds r0, #1; b back
    for mut bench in on_both_engines(&[0x3001, 0xE7FD]) {
        let count = bench.at(100).machine.cpu(0).regs.r[0];
        bench.set(CSR, &[(0, RMVF)]).drive("NRST", false).at(5000);
        assert_eq!(bench.machine.cpu(0).regs.r[0], 0);
        assert_eq!(
            bench.drive("NRST", true).at(5100).machine.cpu(0).regs.r[0],
            count
        );
        assert_eq!(bench.read(CSR), PINRSTF);
        assert_eq!(bench.reset_causes(), [("the NRST pin", 100, 1)]);
    }
}

#[test]
fn a_clock_that_lpenr_stops_runs_only_while_the_core_is_awake() {
    let counts = on_both_engines(COUNT_EVENTS).map(|mut bench| {
        bench
            .set(RCC, &[(0x60, !1)])
            .set(TIM2, &[(CR1, 1)])
            .set(TIM3, &[(CR1, 1)]);
        bench.at(1000).pulse_net("RXEV").at(2000);
        let count = bench.set(RCC, &[(0x60, !0)]).peek(TIM2 + CNT);
        assert_eq!(bench.peek(TIM3 + CNT), 2000);
        assert_eq!(bench.machine.cpu(0).regs.r[0], 1);
        assert!((5..40).contains(&count), "{count}");
        count
    });
    assert_eq!(counts[0], counts[1]);
}

#[test]
fn systick_wakes_the_gated_clocks_in_the_same_cycle_on_both_engines() {
    // cpsid i; wfi; b .
    let counts = on_both_engines(&[0xB672, 0xBF30, 0xE7FE]).map(|mut bench| {
        bench.set(RCC, &[(0x60, !1)]).set(TIM2, &[(CR1, 1)]);
        bench.poke_words(&[(0xE000_E014, 999), (0xE000_E010, 7)]);
        bench.at(3000).peek(TIM2 + CNT)
    });
    assert_eq!(counts[0], counts[1]);
    assert!((2000..2020).contains(&counts[0]), "{counts:?}");
}

#[test]
fn stop_freezes_every_counter_and_wakes_on_the_hsi_after_the_datasheets_time() {
    // The times are 13, 17, 105 and 110 us, at 16 MHz.
    for (pwr_cr, cycles) in [(0, 208), (1, 272), (1 << 9, 1680), (1 << 9 | 1, 1760)] {
        for mut bench in on_both_engines(COUNT_EVENTS) {
            bench
                .set(PWR, &[(0, 0x4000 | pwr_cr)])
                .run_core_at(168, 5)
                .set(TIM2, &[(CR1, 1)]);
            bench.poke_words(&[(SCR, 4), (0xE000_EDFC, 1 << 24), (0xE000_1000, 1)]);
            bench.poke_words(&[(0xE000_E014, 499), (0xE000_E010, 7)]);
            let counters = |bench: &mut Bench| [CYCCNT, SYST_CVR].map(|it| bench.peek(it));
            let before = counters(bench.at(100));
            bench.at(10_000).pulse_net("RXEV");
            assert_eq!(counters(bench.at(10_000 + cycles)), before);
            assert_eq!(bench.at(10_001 + cycles).peek(CYCCNT), before[0] + 1);
            assert!(bench.read(TIM2 + CNT).abs_diff(before[0] / 2) <= 1);
            assert_eq!((bench.read(RCC), bench.read(CFGR) & 0xF), (3, 0));
            assert_eq!(bench.at(10_050 + cycles).machine.cpu(0).regs.r[0], 1);
        }
    }
}

#[test]
fn standby_loses_the_sram_and_ends_with_a_reset() {
    for (bre, backup) in [(0, 0), (1 << 9, 7)] {
        for mut bench in on_both_engines(SLEEP) {
            bench
                .set(PWR, &[(0, DBP | 2), (4, bre | 1 << 8)])
                .set(BKPSRAM, &[(0, 7)]);
            bench
                .set(CSR, &[(0, RMVF)])
                .poke_words(&[(SCR, 4), (SRAM, 42)]);
            bench.at(1000).drive("PA0", true).at(8000);
            // It takes 375 us.
            assert_eq!(bench.reset_causes(), [("a wake-up from Standby", 7000, 1)]);
            bench.set(RCC, &[(0x30, !0), (0x40, !0)]);
            assert_eq!(bench.read(PWR + 4) & 3, 3, "SBF and WUF");
            assert_eq!(
                [PWR, CSR, SRAM, BKPSRAM].map(|it| bench.peek(it)),
                [0x4000, 0, 0, backup]
            );
            assert_eq!(bench.set(PWR, &[(0, 0xC)]).read(PWR + 4) & 3, 0);
        }
    }
}

#[test]
fn an_option_byte_turns_stop_into_a_reset() {
    let mut description = description();
    let flash = description.device.get_mut("flash").unwrap();
    flash
        .parameters
        .insert("option_bytes".into(), 0x0FFF_AAAD.into());
    let mut bench = Bench::at_reset(&description, SLEEP, Engine::Blocks);
    bench.set(CSR, &[(0, RMVF)]).poke_words(&[(SCR, 4)]).at(100);
    assert_eq!(bench.read(CSR), 1 << 31 | PINRSTF);
}

#[test]
fn the_voltage_detector_compares_the_supply_with_its_level() {
    let mut description = description();
    let pwr = description.device.get_mut("PWR").unwrap();
    pwr.parameters.insert("supply".into(), 2.75.into());
    let mut bench = Bench::at_reset(&description, SLEEP, Engine::Blocks).with_all_clocks();
    for (pwr_cr, is_low) in [
        (7 << 5, false),
        (4 << 5 | 0x10, false),
        (5 << 5 | 0x10, true),
    ] {
        assert_eq!(
            bench.set(PWR, &[(0, pwr_cr)]).read(PWR + 4) & 4 != 0,
            is_low
        );
        assert_eq!(bench.machine.net_value(bench.net("PVD")).is_high(), is_low);
    }
}

#[test]
fn over_drive_has_its_two_ready_flags() {
    let mut bench = Bench::of_chip("stm32f446");
    for (written, ready) in [(2, 0), (1, 1), (3, 3), (2, 0)] {
        assert_eq!(
            bench.set(PWR, &[(0, written << 16)]).read(PWR + 4) >> 16,
            ready
        );
    }
}
