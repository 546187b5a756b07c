//! Pins, timers and converters.

use crate::RUNNING;

/// A loop that polls a flag sees it up to one turn late, and a turn reads the APB once.
const POLLING: i64 = 24;

#[test]
fn a_pin_reads_its_driver_or_else_its_pull() {
    for drivers in RUNNING {
        let run = drivers.program("gpio").preset("stm32f405").run();
        // RM0090 8.3.9 and 8.3.10: IDR samples the pin in every digital mode, and an open drain only pulls down.
        for (name, is_high) in [
            ("pulled_up", "true"),
            ("pulled_down", "false"),
            ("driven_high", "true"),
            ("toggled", "false"),
            ("drain_low", "false"),
            ("drain_released", "true"),
        ] {
            assert_eq!(run.text(name), is_high, "{name} on {drivers:?}");
        }
    }
}

#[test]
fn a_timer_on_either_bus_has_the_period_that_its_driver_asked_for() {
    for drivers in RUNNING {
        let run = drivers.program("timer_period").preset("stm32f405").run();
        // RM0090 7.2: a timer counts at twice its divided APB's clock. Ten periods at 10 kHz are a millisecond.
        run.assert_near("tim1", 168_000, POLLING);
        run.assert_near("tim2", 168_000, POLLING);
    }
}
