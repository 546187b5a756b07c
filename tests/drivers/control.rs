//! Pins, timers and converters.

use crate::rig::Drivers::{self, Embassy};

/// A loop that polls a flag sees it up to one turn late, and a turn reads the APB once.
const POLLING: i64 = 24;

#[test]
fn a_pin_reads_its_driver_or_else_its_pull() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("gpio").run();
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
    for drivers in Drivers::BOTH {
        let run = drivers.program("timer_period").run();
        // RM0090 7.2: a timer counts at twice its divided APB's clock. Ten periods at 10 kHz are a millisecond.
        run.assert_near("tim1", 168_000, POLLING);
        run.assert_near("tim2", 168_000, POLLING);
    }
}

#[test]
fn a_pwm_has_the_period_and_the_width_that_its_driver_asked_for() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("pwm").run();
        run.assert_near("period", 16_800, POLLING);
        run.assert_near("width", 4_200, POLLING);
        if drivers == Embassy {
            // RM0090 17.4.20: each update takes one value for each register of the burst.
            assert_eq!(run.text("duties"), "[300, 400]");
        }
    }
}

#[test]
fn a_captured_pulse_is_as_long_as_the_cycle_counter_says() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("capture").run();
        // RM0090 17.3.7. TIM8 counts cycles, and the program reads its time a few cycles before each edge.
        run.assert_near("period", run.number("made_period"), POLLING);
        run.assert_near("width", run.number("made_width"), POLLING);
    }
}

#[test]
fn an_encoder_counts_four_edges_in_each_cycle() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("encoder").run();
        // RM0090 table 93: it counts up while TI1 leads.
        assert_eq!(
            [run.number("forward"), run.number("back")],
            [12, 8],
            "{drivers:?}"
        );
    }
}

#[test]
fn a_scan_reaches_memory_in_order_each_time() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("adc_dma").run();
        // 1.21 V and half of VBAT, in 4096ths of 3.3 V.
        assert_eq!(run.all("results"), ["[1502, 2048]"; 2], "{drivers:?}");
    }
}

#[test]
fn dma_copies_memory_in_bursts() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("dma_copy").run();
        assert_eq!(
            run.text("copy"),
            "[1, 2, 3, 4, 5, 6, 7, 8, 9, 10]",
            "{drivers:?}"
        );
    }
}

#[test]
fn an_executor_sleeps_until_its_timer_wakes_it() {
    // A millisecond, and up to ten microseconds for the time driver's ticks, its interrupt and the executor.
    let run = Embassy.program("sleep").run();
    run.assert_near("cycles", 168_000 + 840, 840);
}
