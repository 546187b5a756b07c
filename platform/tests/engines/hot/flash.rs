//! Hot code behind a flash accelerator, which now fits into the caches and now does not.

use std::panic::catch_unwind;

use fastrand::Rng;
use vpil_platform::Eviction;

use super::{Firmware, compare_hot, registers};
use crate::assembler::{BX_LR, Code, LR, NE, PC};
use crate::case::{Act, Case};
use crate::chosen_seeds;
use crate::platform::{DATA, FLASH, FLASH_ACR, Platform, VIMS_CTL, pick};
use crate::system::SYSTICK;

const FUNCTIONS: u32 = FLASH + 0x2000;
const FUNCTION_BYTES: u32 = 64;
/// The register that points at a table in flash, far from the code.
const TABLE: u32 = 4;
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

/// An accelerator that holds about so many bytes of code, with the write that sets its mode.
fn random_accelerator(random: &mut Rng, bytes: u32) -> (String, u32, u32) {
    let (line, policy) = (
        pick(random, &[8, 16]),
        pick(random, &["lru", "lru", "fifo", "random"]),
    );
    let cache = |name, lines: u32, ways: u32| {
        let size = lines * line;
        format!("{name} = {{ size = {size}, line = {line}, ways = {ways}, policy = '{policy}' }}\n")
    };
    let lines = (bytes / line + random.u32(..6)).min(64);
    let mut text = format!(
        "path = 'direct'\nwritable = false\nwidth = {}\nwait_states = 3\n\
         [memory.flash.accelerator]\nline_buffer = true\n",
        8 * line
    );
    if random.bool() {
        text += &(cache("cache", lines, lines) + &cache("data_cache", 4, 4));
        (text, FLASH_ACR, pick(random, &[0x705, 0x707, 0x602]))
    } else {
        text += &cache("cache", lines.next_power_of_two(), 4);
        text += &format!("lookup_cycles = {}", pick(random, &[1, 1, 2, 4]));
        (text, VIMS_CTL, pick(random, &[5, 5, 1]))
    }
}

/// A function of random length and alignment. It may read a word that R5 chooses, near itself or
/// in a table.
fn random_function(code: &mut Code, random: &mut Rng) -> u32 {
    (0..random.u32(..12)).for_each(|_| code.narrow(0));
    let address = code.here();
    (0..random.u32(..5)).for_each(|_| code.fold(2, 5));
    if random.u32(..3) == 0 {
        let (lowest_bit, bits) = (random.u32(2..7), pick(random, &[2, 2, 6]));
        code.lsls(0, 5, 32 - bits - lowest_bit);
        code.lsrs(0, 0, 32 - bits);
        code.lsls(0, 0, 3);
        code.add(0, pick(random, &[PC, TABLE]));
        code.ldrh(0, 0);
    }
    code.narrow(BX_LR);
    address
}

/// A loop whose calls about fill the cache, with a few more now and then.
fn random_case(random: &mut Rng) -> Case {
    const CYCLES: u64 = 100_000;
    let (mut firmware, mut functions) = (Firmware::new(), Code::new(FUNCTIONS, true));
    let mut main = Code::new(FLASH + 0x1000, true);
    main.repeat(1 << 16, |code| {
        for _ in 0..pick(random, &[3, 7, 7, 15]) {
            code.call(random_function(&mut functions, random));
        }
        code.lsls(0, 5, random.u32(26..30));
        let mostly = code.forward(NE);
        for _ in 0..random.u32(1..4) {
            code.call(random_function(&mut functions, random));
        }
        code.bind(mostly);
    });
    let bytes = (main.bytes.len() + functions.bytes.len()) as u32;
    let (flash, register, mode) = random_accelerator(random, bytes);
    firmware.main.set_word(register, mode);
    firmware.main.constant(TABLE, FLASH + DATA);
    firmware.main.call(main.base);
    firmware.others.extend([main, functions]);
    firmware.script.extend((1..10).map(|seed| {
        let eviction = Eviction {
            share: 0.05,
            dirty: false,
            seed,
        };
        (seed * CYCLES / 10, Act::Evict(eviction))
    }));
    firmware.into_case(Platform::fixed(1, &flash), CYCLES)
}

#[test]
fn random_calls_run_alike_on_both_engines() {
    for seed in chosen_seeds().unwrap_or(0..40) {
        let outcome = catch_unwind(|| compare_hot(&random_case(&mut Rng::with_seed(seed)), 50));
        assert!(outcome.is_ok(), "seed {seed} fails");
    }
}

/// A look-up is quicker in the line that was served last, or in the next. The table begins with the
/// loop's own code, so fetches and data come to meet in every way.
#[test]
fn tables_are_read_at_random() {
    const ITERATIONS: u32 = 6000;
    // With the smaller cache, some reads miss.
    for (cache_bytes, table_bytes) in [(8192, 64), (8192, 4096), (1024, 1024)] {
        let mut firmware = Firmware::new();
        let code = &mut firmware.main;
        code.set_word(VIMS_CTL, 5);
        code.constant(3, table_bytes - 4);
        code.constant(4, FUNCTIONS);
        code.call(FUNCTIONS);
        let mut reader = Code::new(FUNCTIONS, true);
        reader.repeat(ITERATIONS, |code| {
            for (address, shift) in [(0, 3), (1, 14)] {
                code.lsrs(address, 2, shift);
                code.ands(address, 3);
                code.add(address, 4);
            }
            code.ldr(0, 0, 0);
            code.ldr(1, 1, 0);
            [0, 1, 5].into_iter().for_each(|value| code.fold(2, value));
        });
        reader.narrow(BX_LR);
        firmware.others.push(reader);
        let flash = format!(
            "path = 'direct'\nwritable = false\nwidth = 64\nwait_states = 2\n\
             [memory.flash.accelerator]\nline_buffer = true\nlookup_cycles = 1\n\
             cache = {{ size = {cache_bytes}, line = 8, ways = 4, policy = 'random' }}"
        );
        let case = firmware.into_case(Platform::fixed(1, &flash), 50 * u64::from(ITERATIONS));
        assert_eq!(
            registers(&compare_hot(&case, 50))[5],
            0,
            "iterations are left"
        );
    }
}
