//! Clocks, resets, flash and the other parts of the chip that every program depends on.

use crate::rig::Drivers::{self, Embassy, Hal};

/// A field of a register.
fn field(register: i64, lowest: u32, width: u32) -> i64 {
    register >> lowest & ((1 << width) - 1)
}

#[test]
fn the_pll_runs_the_core_at_168_mhz() {
    for drivers in Drivers::BOTH {
        let run = drivers.program("clocks").run();
        assert_eq!(run.result["clock_hz"], 168_000_000);
        // RM0090 7.3.1 and 7.3.3: PLLRDY is set, and SWS names the PLL.
        assert_eq!(field(run.number("cr"), 25, 1), 1);
        assert_eq!(field(run.number("cfgr"), 2, 2), 0b10);
        // RM0090 3.5.1: 168 MHz takes five wait states at 2.7 V and above.
        assert_eq!(field(run.number("acr"), 0, 3), 5);
    }
}

#[test]
fn a_programs_panic_fails_its_run() {
    let program = Hal.program("overclock");
    let run = program.run_to_status(1);
    run.outcome.says(&["panicked at", "stm32f4xx-hal"]);
}

#[test]
fn the_executor_sleeps_until_its_timer() {
    Embassy
        .program("sleep")
        .run()
        .assert_near("cycles", 168_000, 2000);
}

/// The datasheet's typical times, at 16 MHz: 16 us to program, and 400 ms to erase 16 KiB by bytes.
#[test]
fn flash_is_programmed_and_erased_in_its_typical_times() {
    let run = Hal.program("flash").run();
    run.assert_near("program_cycles", 4 * 256 + 150, 150);
    run.assert_near("erase_cycles", 6_400_000 + 100, 100);
    let values = ["programmed", "erased", "kib"].map(|it| run.number(it));
    assert_eq!(values, [7, 0xFF, 1024]);
    assert_eq!(run.text("lot"), "\"VPIL001\"");
}

#[test]
fn flash_survives_a_software_reset_which_leaves_its_flags() {
    let run = Embassy.program("flash").run();
    run.assert_near("program_cycles", 256 + 200, 200);
    assert_eq!(run.all("word"), ["4294967295", "7"]);
    // RM0090 7.3.21: PORRSTF, PINRSTF and BORRSTF at first, and then SFTRSTF and PINRSTF.
    assert_eq!(run.all("reset_flags"), ["14", "20"]);
}

#[test]
fn the_rtc_ends_stop_mode_in_which_the_cycle_counter_stood_still() {
    let run = Hal.program("stop").run();
    assert!(run.number("counted") < 100);
    assert_eq!(
        (run.number("source"), &run.result["clock_hz"]),
        (0, &16_000_000.into())
    );
    let seconds = run.result["seconds"].as_f64().unwrap();
    assert!((0.010..0.012).contains(&seconds), "{seconds}");
}
