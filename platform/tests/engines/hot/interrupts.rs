//! An interrupt comes one cycle later in each round of a hot loop.

use vpil_isa::fpscr::INEXACT;

use super::{Firmware, OWN_DATA, STACKED_PC, Setting, compare_hot};
use crate::assembler::{Code, EQ, NE, SP};
use crate::instructions::OWN;
use crate::platform::{MAILBOX, TIMER};
use crate::system::SYSTICK;

/// More than the cycles of two iterations, after which the loop's path repeats.
const ROUNDS: u32 = 120;
const ITERATIONS: u32 = 60;
const FIRST_DELAY: u32 = 900;
/// Where in a core's data the handler lists the addresses that it returns to.
const LOG: u32 = 0x40;

/// `arm` has an interrupt come to core 0, with the delay in R4. The handler starts with `relay`.
/// Returns those of the loop's nine instructions that no handler has returned to.
#[track_caller]
fn never_interrupted(setting: Setting, arm: fn(&mut Code), relay: fn(&mut Code)) -> Vec<u32> {
    let mut firmware = Firmware::new();
    let (code, mut starts) = (&mut firmware.main, Vec::new());
    code.movs(0, INEXACT);
    code.set_fpscr(0);
    code.constant(4, FIRST_DELAY);
    code.movs(3, 3);
    code.mov(6, OWN);
    code.adds(6, LOG);
    let round = code.here();
    arm(code);
    code.repeat(ITERATIONS, |code| {
        let instructions: [&dyn Fn(&mut Code); 9] = [
            &|code| code.ldr(1, OWN, 0),
            &|code| code.fold(1, 5),
            &|code| code.str(1, OWN, 0),
            &|code| code.wide(0xFBB7, 0xF2F3), // UDIV R2, R7, R3
            &|code| code.wide(0xE897, 0b0111), // LDM R7, {R0-R2}
            &|code| code.wide(0xE9C7, 0x5001), // STRD R5, R0, [R7, #4]
            &|code| code.wide(0xEE00, 0x0A81), // VMLA S0, S1, S2
            &|code| code.wide(0xEDC7, 0x0A03), // VSTR S1, [R7, #12]
            &|code| code.lsls(0, 5, 31),
        ];
        for instruction in instructions {
            starts.push(code.here());
            instruction(code);
        }
        code.it(EQ);
        code.fold(9, 2);
    });
    code.adds(4, 1);
    code.constant(0, FIRST_DELAY + ROUNDS);
    code.narrow(0x4284); // CMP R4, R0
    code.branch(NE, round, true);
    let handler = &mut firmware.handler;
    relay(handler);
    handler.set_word(SYSTICK, 0);
    handler.set_word(TIMER + 0xC, 1);
    handler.mov(0, SP);
    handler.ldr(0, 0, STACKED_PC);
    handler.str(0, 6, 0);
    handler.adds(6, 4);

    let views = compare_hot(&firmware.into_case(setting.platform(), 300_000), 70);
    let log = views.last().unwrap().words(OWN_DATA + LOG, ROUNDS);
    starts.retain(|start| !log.contains(start));
    starts
}

#[test]
fn from_systick() {
    let start = |code: &mut Code| {
        code.set_word(SYSTICK + 8, 0);
        code.constant(0, SYSTICK);
        code.str(4, 0, 4);
        code.set_word(SYSTICK, 7);
    };
    for setting in Setting::ALL {
        let missed = never_interrupted(setting, start, |_| {});
        assert!(missed.is_empty(), "{setting:?}: {missed:x?}");
    }
}

/// Core 0 starts the timer, whose interrupt goes to `core`.
fn start_timer(code: &mut Code, core: u32) {
    code.on_core(0, |code| {
        code.set_word(TIMER + 0x10, 1 << core);
        code.constant(0, TIMER);
        code.str(4, 0, 4);
        code.set_word(TIMER, 7);
    });
}

#[test]
fn from_a_timer() {
    for setting in Setting::ALL {
        let missed = never_interrupted(setting, |code| start_timer(code, 0), |_| {});
        assert!(missed.is_empty(), "{setting:?}: {missed:x?}");
    }
}

/// Core 1 passes the interrupt on, by the doorbell. Core 0 has no warning, and must roll back.
#[test]
fn from_another_core() {
    let ring = |code: &mut Code| code.on_core(1, |code| code.set_word(MAILBOX + 0x100, 1));
    for setting in [Setting::Cached, Setting::Contending] {
        let missed = never_interrupted(setting, |code| start_timer(code, 1), ring);
        // Cores that contend fall into step, so some offsets never come.
        assert!(missed.len() <= 3, "{setting:?}: {missed:x?}");
    }
}
