//! Hot code behind a flash accelerator, which now fits into the caches and now does not.

use vpil_platform::Eviction;

use super::{Firmware, compare_hot, registers};
use crate::assembler::{BX_LR, Code, LR, PC};
use crate::case::Act;
use crate::platform::{FLASH, FLASH_ACR, Platform, VIMS_CTL};
use crate::system::SYSTICK;

const FUNCTIONS: u32 = FLASH + 0x2000;
const FUNCTION_BYTES: u32 = 64;
const CALLS: u32 = 300;

/// Eight functions, which are twice as large as the caches. Each reads literals of its own.
fn functions() -> Code {
    let mut code = Code::new(FUNCTIONS, true);
    for number in 0..8 {
        let end = code.here() + FUNCTION_BYTES;
        for literal in 0..number % 4 {
            code.load_literal(0, end - 4 - 16 * (literal % 2));
            code.fold(2, 0);
        }
        (0..4 + number / 2).for_each(|_| code.fold(2, 5));
        code.narrow(BX_LR);
        code.align(4);
        while code.here() < end {
            code.word(code.here());
        }
    }
    code
}

/// In each mode, calls two functions in turn, then all, then two again. SysTick cuts chains short,
/// so that their reads are taken back, and the host evicts lines.
#[track_caller]
fn thrash(accelerator: &str, register: u32, modes: &[u32]) {
    let mut firmware = Firmware::new();
    firmware.others.push(functions());
    let code = &mut firmware.main;
    code.set_word(SYSTICK + 4, 1234);
    code.set_word(SYSTICK, 7);
    code.constant(4, FUNCTIONS | 1);
    let run = FLASH + 0x1000;
    for &mode in modes {
        code.set_word(register, mode);
        for mask in [1, 7, 1] {
            code.movs(3, mask);
            code.call(run);
        }
    }
    code.movs(3, 0);
    let mut calls = Code::new(run, true);
    calls.push(1 << LR);
    calls.repeat(CALLS, |code| {
        code.mov(6, 5);
        code.ands(6, 3);
        code.lsls(6, 6, FUNCTION_BYTES.ilog2());
        code.add(6, 4);
        code.blx(6);
    });
    calls.pop(1 << PC);
    firmware.others.push(calls);
    let cycles = 200 * u64::from(CALLS) * modes.len() as u64;
    firmware.script.extend((1..12).map(|seed| {
        let eviction = Eviction {
            share: 0.3,
            dirty: false,
            seed,
        };
        (seed * cycles / 20, Act::Evict(eviction))
    }));
    let flash = format!("path = 'direct'\nwritable = false\n{accelerator}");
    let views = compare_hot(&firmware.into_case(Platform::fixed(1, &flash), cycles), 50);
    assert_eq!(registers(&views)[3], 0, "modes are left");
    let misses = views.last().unwrap().cores[0].usage.cache_misses[2].unwrap();
    assert!(misses > u64::from(2 * CALLS), "{misses} misses");
}

#[test]
fn as_on_an_stm32f4() {
    for policy in ["lru", "fifo"] {
        let accelerator = format!(
            "width = 128\n[memory.flash.accelerator]\nline_buffer = true\n\
             cache = {{ size = 256, line = 16, ways = 16, policy = '{policy}' }}\n\
             data_cache = {{ size = 64, line = 16, ways = 4, policy = '{policy}' }}"
        );
        // All on; no prefetch; only the data cache; both off and reset; all on, with fewer waits.
        thrash(
            &accelerator,
            FLASH_ACR,
            &[0x705, 0x605, 0x403, 0x1902, 0x702],
        );
    }
}

#[test]
fn as_on_a_cc2652() {
    let accelerator = "width = 64\nwait_states = 2\n[memory.flash.accelerator]\n\
        line_buffer = true\nlookup_cycles = 1\n\
        cache = { size = 256, line = 8, ways = 4, policy = 'random' }";
    // The cache with and without tag prefetch; only the line buffer; nothing; the cache again.
    thrash(accelerator, VIMS_CTL, &[5, 1, 3, 0x23, 0x25]);
}
