//! A hot function is rewritten halfway through its calls.

use super::{Firmware, OWN_DATA, Setting, compare_hot, registers};
use crate::assembler::{BX_LR, Code, EQ, NOP, WFI};
use crate::case::{Act, Case};
use crate::compare;
use crate::mover::Mover;
use crate::platform::{DATA, FLASH, SRAM};
use crate::system::SYSTICK;

const FUNCTION: u32 = FLASH + 0x6000;
const ADD_ONE: u32 = 0x3201;
const ADD_FIVE: u32 = 0x3205;
const REWRITTEN: u32 = BX_LR << 16 | ADD_FIVE;

const CALLS: u32 = 2000;
const HALFWAY: u64 = 13_000;
const END: u64 = 50_000;

/// A function that adds to R2.
fn function(address: u32) -> Code {
    let mut code = Code::new(address, true);
    code.wide(ADD_ONE, BX_LR);
    code
}

fn call(code: &mut Code, times: u32) {
    code.repeat(times, |code| {
        code.work();
        code.call(FUNCTION);
    });
}

fn caller() -> Firmware {
    let mut firmware = Firmware::new();
    firmware.others.push(function(FUNCTION));
    firmware
}

/// Neither the calls before the change nor those after it could make up the compiled share alone.
#[track_caller]
fn compare_halves(case: &Case) {
    let later_calls = (registers(&compare_hot(case, 70))[2] - CALLS) / 4;
    assert!(
        (CALLS / 3..2 * CALLS / 3).contains(&later_calls),
        "{later_calls}"
    );
}

/// A compiled store walks through memory in long strides, and the last ends on the function.
#[test]
fn by_the_core_itself() {
    const STRIDE: u32 = 0x40;
    const ITERATIONS_BEFORE: u32 = 256;
    // Each stores R3 or some of it, and starts so many bytes before the function.
    let stores = [
        ((0xF884, 0x3000), 5, 0),             // STRB
        ((0xF8A4, 0x3000), ADD_FIVE, 0),      // STRH
        ((0xF8C4, 0x3000), 5 << 24, 3),       // STR, unaligned
        ((0xE884, 0b1011), REWRITTEN, 2 * 4), // STM R0, R1, R3
    ];
    // The function is the highest code, and then the lowest.
    for main in [FLASH + 0x400, FLASH + 0xF000] {
        for ((first, second), value, before) in stores {
            let mut firmware = Firmware::at(main);
            firmware.others.push(function(FUNCTION));
            let code = &mut firmware.main;
            code.constant(3, value);
            code.constant(4, FUNCTION - before - ITERATIONS_BEFORE * STRIDE);
            code.repeat(ITERATIONS_BEFORE + 1, |code| {
                code.wide(first, second);
                code.adds(4, STRIDE);
                code.call(FUNCTION);
            });
            code.repeat(ITERATIONS_BEFORE - 1, |code| code.call(FUNCTION));
            let views = compare_hot(&firmware.into_case(Setting::Alone.platform(), 10_000), 70);
            assert_eq!(registers(&views)[2], (1 + 5) * ITERATIONS_BEFORE);
        }
    }
}

#[test]
fn by_a_busy_core() {
    for setting in [Setting::Cached, Setting::Contending] {
        let mut firmware = caller();
        let code = &mut firmware.main;
        call(code, CALLS / 2);
        code.on_core(1, |code| code.set_word(FUNCTION, REWRITTEN));
        call(code, CALLS / 2);
        compare_halves(&firmware.into_case(setting.platform(), END));
    }
}

#[test]
fn by_a_core_that_wakes() {
    for setting in [Setting::Cached, Setting::Contending] {
        let mut firmware = caller();
        let code = &mut firmware.main;
        code.on_core(1, |code| {
            code.set_word(SYSTICK + 4, HALFWAY as u32);
            code.set_word(SYSTICK, 7);
            code.narrow(WFI);
            code.set_word(FUNCTION, REWRITTEN);
            code.sleep_for_good();
        });
        call(code, CALLS);
        compare_halves(&firmware.into_case(setting.platform(), END));
    }
}

#[test]
fn by_a_bus_master() {
    for setting in Setting::ALL {
        let mut firmware = caller();
        call(&mut firmware.main, CALLS);
        let platform = setting.platform().with_mover(Mover {
            period: HALFWAY,
            plan: |_, _| (FUNCTION, Some(REWRITTEN)),
        });
        compare_halves(&firmware.into_case(platform, END));
    }
}

/// Both ways in which GDB writes to memory.
#[test]
fn by_the_host() {
    let (address, half) = (FUNCTION, ADD_FIVE as u16);
    let poke = Act::Poke {
        core: 0,
        address,
        half,
    };
    for setting in Setting::ALL {
        for act in [Act::Load { address, half }, poke] {
            let mut firmware = caller();
            call(&mut firmware.main, CALLS);
            firmware.script.push((HALFWAY, act));
            compare_halves(&firmware.into_case(setting.platform(), END));
        }
    }
}

/// Each core has a function in RAM, calls it, and then walks over it in decoupled execution.
#[test]
fn in_decoupled_execution() {
    const ITERATIONS: u32 = 0x1000;
    let mut firmware = Firmware::new();
    let functions = [0, 1].map(|core| SRAM + 0x8000 * core + 2 * ITERATIONS);
    let code = &mut firmware.main;
    for (core, address) in (0..).zip(functions) {
        code.on_core(core, |code| code.constant(6, address | 1));
    }
    code.repeat(100, |code| {
        code.work();
        code.blx(6);
    });
    code.constant(3, REWRITTEN);
    code.constant(4, (2 * ITERATIONS + 1).wrapping_neg());
    code.add(4, 6);
    code.repeat(ITERATIONS, |code| {
        code.str(3, 4, 0);
        code.adds(4, 4);
    });
    code.repeat(100, |code| code.blx(6));
    firmware.others.extend(functions.map(function));
    let case = firmware.into_case(Setting::Contending.platform(), 40_000);
    assert_eq!(registers(&compare_hot(&case, 60))[2], 100 + 5 * 100);
}

/// On its first call only, a function writes over an instruction that has just been prefetched.
/// What the prefetch queue held then must not be memoised for the later calls.
#[test]
fn just_behind_the_prefetcher() {
    const LATER_CALLS: u32 = 100;
    let mut stale_runs = 0;
    for (base, padding, gap) in [FLASH + 0x6000, SRAM]
        .into_iter()
        .flat_map(|base| (0..8).map(move |padding| (base, padding)))
        .flat_map(|(base, padding)| (1..5).map(move |gap| (base, padding, gap)))
    {
        let mut function = Code::new(base, true);
        (0..padding).for_each(|_| function.adds(1, 1));
        function.cmp(5, 0);
        function.strh(3, 4);
        let never = function.forward(EQ);
        (0..gap).for_each(|_| function.narrow(NOP));
        let site = function.here();
        function.narrow(ADD_ONE);
        function.bind(never);
        function.narrow(BX_LR);

        let mut firmware = Firmware::new();
        firmware.others.push(function);
        let code = &mut firmware.main;
        code.constant(3, ADD_FIVE);
        code.constant(4, site);
        code.constant(6, base | 1);
        code.repeat(1 + LATER_CALLS, |code| {
            code.blx(6);
            code.constant(4, if base == SRAM { OWN_DATA } else { FLASH + DATA });
        });
        let (views, savings) = compare(&firmware.into_case(Setting::Alone.platform(), 4000), 0);
        assert!(savings.memoised_instructions > u64::from(LATER_CALLS));
        stale_runs += u32::from(registers(&views)[2] == 1 + 5 * LATER_CALLS);
    }
    assert!(stale_runs > 0, "no old instruction had been prefetched");
}
