//! Clocks, resets, flash and the other parts of the chip that every program depends on.

use crate::RUNNING;
use crate::rig::Drivers::Hal;

/// A field of a register.
fn field(register: i64, lowest: u32, width: u32) -> i64 {
    register >> lowest & ((1 << width) - 1)
}

#[test]
fn the_pll_runs_the_core_at_168_mhz() {
    for drivers in RUNNING {
        let run = drivers.program("clocks").preset("stm32f405").run();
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
    let program = Hal.program("overclock").preset("stm32f405");
    let run = program.run_to_status(1);
    run.outcome.says(&["panicked at", "stm32f4xx-hal"]);
}
