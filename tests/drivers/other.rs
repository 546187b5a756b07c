//! The EXTI, CRC, RNG, watchdogs, RTC and DAC, and the peripherals that have nothing plugged in.

use crate::rig::Drivers::{self, Embassy, Hal};

#[test]
fn an_edge_wakes_the_task_that_waits_for_it() {
    // The task goes on after the edge, and within 10 microseconds of it.
    Embassy
        .program("exti")
        .run()
        .assert_near("latency", 840, 840);
}

#[test]
fn the_crc_is_that_of_mpeg_2_and_random_numbers_take_40_periods() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("crc_rng").run();
        // CRC-32/MPEG-2 of the text `12345678`, from Python's zlib with the bits reversed.
        assert_eq!(run.number("crc"), 0x49E3_C2FB);
        // 40 periods of 48 MHz are 140 cycles, and each number starts when the last is read.
        run.assert_near("cycles", 100 * 160, 100 * 21);
        // Four standard deviations of 3,200 fair bits.
        run.assert_near("ones", 1600, 113);
    }
}

#[test]
fn the_iwdg_resets_the_chip_when_it_is_no_longer_fed() {
    let run = Hal.program("iwdg").run();
    assert_eq!(run.all("was_reset"), ["false", "true"]);
    // The last feed is at 9 ms, and the time-out is 4 ms, to within a step of 0.125 ms.
    assert_eq!(run.number("reload"), 4);
    let milliseconds = run.cycles() as f64 / 16_000.0;
    assert!((13.0..13.3).contains(&milliseconds), "{milliseconds}");
}

#[test]
fn the_wwdg_resets_the_chip_when_it_is_fed_too_early() {
    assert_eq!(
        Embassy.program("wwdg").run().all("step"),
        ["\"fed\"", "\"reset\""]
    );
}

#[test]
fn the_rtc_has_an_alarm_in_the_new_year_and_periodic_wake_ups() {
    let run = Hal.program("rtc").run();
    assert_eq!(run.text("alarm"), "(2025, 1, 0, 2)");
    // Twice 2 ms at 16 MHz.
    run.assert_near("wakeups", 64_000, 50);
}

#[test]
fn the_calendar_and_the_backup_registers_survive_a_reset() {
    let run = Embassy.program("rtc").run();
    assert_eq!(run.text("backup"), "Some(42)");
    assert_eq!(run.text("now"), "(2031, 5, 17, 12, 34, 56)");
}

#[test]
fn the_adc_reads_what_the_dac_puts_out() {
    for drivers in Drivers::BOTH {
        drivers.program("dac").run().assert_near("sample", 3000, 1);
    }
}

#[test]
fn no_sd_card_answers() {
    let run = Hal.program("sdio").run();
    assert_eq!(run.text("result"), "Err(Timeout)");
    // The driver waits for 336,000 loops of three cycles.
    // CMD0 then takes 48 periods of 400 kHz, and CMD8 takes 48 + 64.
    run.assert_near("cycles", 3 * 336_000 + 160 * 420, 1000);
}

#[test]
fn a_usb_device_with_no_host_is_suspended_after_3_ms() {
    let run = Embassy.program("usb").run();
    assert_eq!(run.all("event"), ["PowerDetected", "Suspend"]);
    run.assert_near("cycles", 3 * 168_000, 2000);
}
