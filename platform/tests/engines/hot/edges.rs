//! Hot accesses walk off both ends of each memory. Beyond an end lies a fault or another memory,
//! and never the host's bytes.

use super::{Firmware, STACKED_PC, compare_hot, registers};
use crate::assembler::{BX_LR, Code, NE, SP};
use crate::platform::{FLASH, LOW_RAM, MEMORY_BYTES, Platform, SRAM};

/// It adjoins SRAM, and is too small for the longest transfer.
const TINY: (u32, u32) = (SRAM + MEMORY_BYTES, 64);
/// Addresses wrap round from its end to the flash. It is the last in storage.
const TOP: (u32, u32) = (0xFFFF_FC00, 0x400);
const MEMORIES: [(u32, u32); 5] = [
    (FLASH, MEMORY_BYTES),
    (LOW_RAM, MEMORY_BYTES),
    (SRAM, MEMORY_BYTES),
    TINY,
    TOP,
];

const STEPS_INSIDE: u32 = 60;
const STEPS_OUTSIDE: u32 = 4;
const ITERATIONS: u32 = STEPS_INSIDE + 1 + STEPS_OUTSIDE;
const FAULTS: u32 = 9;
const LOADS: u32 = 0x10;

/// An access at R4: the encoding of its store, its bytes, and the step between its addresses.
type Access = ((u32, u32), u32, u32);

/// A function that makes the access, and adds R6 to R4, in each iteration or only in the odd ones.
fn walk(code: &mut Code, (first, second): (u32, u32), conditional: bool) -> u32 {
    let address = code.here();
    code.repeat(ITERATIONS, |code| {
        if conditional {
            code.lsls(3, 5, 31);
            code.it(NE);
        }
        code.wide(first, second);
        code.fold(0, 5);
        code.fold(2, 0);
        code.add(4, 6);
    });
    code.narrow(BX_LR);
    address
}

fn allowed(address: u32, bytes: u32, loads: bool) -> bool {
    let mut bytes = (0..bytes).map(|byte| address.wrapping_add(byte));
    let memories = &MEMORIES[usize::from(!loads)..];
    bytes.all(|at| (memories.iter()).any(|&(base, size)| at.wrapping_sub(base) < size))
}

fn walk_off_all(((first, second), bytes, step): Access, loads: bool, conditional: bool) {
    let encoding = (first | u32::from(loads) * LOADS, second);
    let (mut firmware, mut walks) = (Firmware::new(), Code::new(FLASH + 0x2000, true));
    // Each memory has a walk that knows no other, and one that it shares.
    let (shared, mut faults) = (walk(&mut walks, encoding, conditional), 0);
    for (base, size) in MEMORIES.into_iter().skip(usize::from(!loads)) {
        let own = walk(&mut walks, encoding, conditional);
        let last = base.wrapping_add(size).wrapping_sub(bytes);
        for (edge, step) in [(base, step.wrapping_neg()), (last, step)] {
            let address = |iteration: u32| {
                let steps = iteration.wrapping_sub(STEPS_INSIDE);
                edge.wrapping_add(step.wrapping_mul(steps))
            };
            for function in [own, shared] {
                firmware.main.constant(4, address(0));
                firmware.main.constant(6, step);
                firmware.main.call(function);
                let made = (0..ITERATIONS)
                    .filter(|iteration| !conditional || (ITERATIONS - iteration) % 2 == 1);
                faults +=
                    (made.filter(|&iteration| !allowed(address(iteration), bytes, loads))).count();
            }
        }
        // Whatever is written there is compared.
        let ends = [base, base + (size - TINY.1)];
        firmware
            .others
            .extend(ends.into_iter().filter(|&it| it != FLASH).map(|address| {
                let mut end = Code::new(address, true);
                (0..TINY.1 / 4).for_each(|word| end.word(address + word));
                end
            }));
    }
    firmware.others.push(walks);
    let handler = &mut firmware.handler;
    handler.mov(0, SP);
    handler.ldr(1, 0, STACKED_PC);
    handler.adds(1, 4);
    handler.str(1, 0, STACKED_PC);
    handler.wide(0xF100 | FAULTS, FAULTS << 8 | 1); // ADD

    let memory = |name, (base, size)| format!("[memory.{name}]\nbase = {base}\nsize = {size}\n");
    let more = memory("tiny", TINY) + &memory("top", TOP);
    let platform = Platform::fixed(1, &format!("path = 'direct'\nwritable = false\n{more}"));
    println!("{encoding:x?}, conditional: {conditional}");
    let views = compare_hot(&firmware.into_case(platform, 80_000), 40);
    assert_eq!(registers(&views)[FAULTS as usize], faults as u32);
}

fn try_all(accesses: &[Access]) {
    for (index, &access) in accesses.iter().enumerate() {
        for loads in [false, true] {
            walk_off_all(access, loads, false);
            if index == 0 {
                walk_off_all(access, loads, true);
            }
        }
    }
}

#[test]
fn single_accesses() {
    try_all(&[
        ((0xF8C4, 0), 4, 4), // STR
        ((0xF8A4, 0), 2, 2), // STRH
        ((0xF884, 0), 1, 1), // STRB
    ]);
}

#[test]
fn unaligned_accesses() {
    try_all(&[((0xF8C4, 0), 4, 1), ((0xF8A4, 0), 2, 1)]);
}

#[test]
fn accesses_of_several_words() {
    try_all(&[
        ((0xEC84, 0x0A20), 128, 4), // VSTM S0-S31
        ((0xE9C4, 0x0100), 8, 4),   // STRD R0, R1
        ((0xE884, 0x1C03), 20, 4),  // STM R0, R1, R10-R12
    ]);
}
