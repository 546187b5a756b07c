//! The IWDG and the WWDG. The core runs at 16 MHz, so a period of the LSI is 500 cycles.

use vpil_platform::{Rate, Value};

use crate::bench::*;

const IWDG: u32 = 0x4000_3000;
const KR: u32 = 0x0;
const PR: u32 = 0x4;
const RLR: u32 = 0x8;
const SR: u32 = 0xC;

const WWDG: u32 = 0x4000_2C00;

impl Bench {
    /// Gives a net a clock, whatever the RCC does.
    pub fn clock(&mut self, net: &str, hz: u64) -> &mut Self {
        self.machine
            .drive(&[(self.net(net), Value::Clock(Rate::Hertz(hz)))], false);
        self
    }

    /// The tick at which the watched net first rose.
    fn first_rise(&mut self) -> Option<u64> {
        self.edges().split_once(":a1")?.0.parse().ok()
    }
}

fn with_lsi() -> Bench {
    let mut bench = Bench::new();
    bench.clock("LSI", 32_000).watch("IWDG_RESET");
    bench
}

#[test]
fn the_iwdg_times_out_as_in_the_manuals_table() {
    for (prescaler, reload, microseconds) in [
        (0, 0, 125),
        (3, 0, 1000),
        (7, 0, 8000),
        (1, 0xFFF, 1_024_000),
    ] {
        let mut bench = with_lsi();
        bench.set(
            IWDG,
            &[
                (KR, 0xCCCC),
                (KR, 0x5555),
                (PR, prescaler),
                (RLR, reload),
                (KR, 0xAAAA),
            ],
        );
        assert_eq!(
            bench.at(16 * microseconds).first_rise(),
            Some(16 * microseconds)
        );
    }
}

#[test]
fn a_reload_puts_the_reset_off() {
    let mut bench = with_lsi();
    bench.set(IWDG, &[(KR, 0x5555), (RLR, 9), (KR, 0xAAAA), (KR, 0xCCCC)]);
    bench.at(19_000).set(IWDG, &[(KR, 0xAAAA)]);
    assert_eq!(bench.at(40_000).first_rise(), Some(39_000));
}

#[test]
fn its_settings_need_the_key_and_take_five_periods_of_the_lsi() {
    let mut bench = with_lsi();
    bench.set(IWDG, &[(PR, 1), (KR, 0x5555), (KR, 0xAAAA), (RLR, 1)]);
    assert_eq!(bench.read(IWDG + SR), 0);
    bench.set(IWDG, &[(KR, 0x5555), (PR, 2), (RLR, 3), (RLR, 4)]);
    assert_eq!(
        [PR, RLR, SR].map(|it| bench.at(2499).read(IWDG + it)),
        [0, 0xFFF, 3]
    );
    assert_eq!(
        [PR, RLR, SR].map(|it| bench.at(2500).read(IWDG + it)),
        [2, 3, 0]
    );
}

#[test]
fn the_hardware_watchdog_starts_itself_and_the_lsi() {
    let mut bench = with_lsi();
    bench.drive("HARDWARE_IWDG", true);
    assert!(bench.machine.net_value(bench.net("LSI_REQUEST")).is_high());
    assert_eq!(bench.at(512 * 16_000).first_rise(), Some(512 * 16_000));
}

#[test]
fn the_wwdg_warns_at_0x40_and_resets_a_step_later() {
    let mut bench = Bench::new();
    bench
        .watch("WWDG_RESET")
        .set(WWDG, &[(4, 0x2FF), (0, 0xC3)]);
    let step = 2 * 4096;
    assert_eq!(
        (bench.at(3 * step - 1).read(WWDG), bench.is_pending(0)),
        (0xC1, false)
    );
    assert_eq!(
        (bench.at(3 * step).read(WWDG + 8), bench.is_pending(0)),
        (1, true)
    );
    assert_eq!(bench.at(4 * step).first_rise(), Some(4 * step));
}

#[test]
fn a_refresh_resets_only_above_the_window() {
    for (cycle, reset) in [(2 * 4096 - 1, Some(2 * 4096 - 1)), (2 * 4096, None)] {
        let mut bench = Bench::new();
        bench.watch("WWDG_RESET").set(WWDG, &[(4, 0x7D), (0, 0xFF)]);
        assert_eq!(bench.at(cycle).set(WWDG, &[(0, 0xFF)]).first_rise(), reset);
    }
}
