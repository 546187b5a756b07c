//! Unwinding a function that has no call frame information, such as the C library's `strlen`.

use vpil_isa::{Registers, is_wide};

use super::Stack;

/// The most instructions in a prologue.
const MAX_INSTRUCTIONS: usize = 16;

/// The bytes by which an instruction lowers SP, and the registers that it then stores from SP up.
fn stack_effect(first: u16, second: u16) -> (u32, Vec<u16>) {
    let push = |list: u16| {
        let listed = (0..16).filter(|register| list >> register & 1 != 0);
        (4 * list.count_ones(), listed.collect())
    };
    let low_byte = u32::from(second & 0xFF);
    match first {
        // PUSH, and its wide form.
        0xB400..=0xB5FF => push(first & 0xFF | (first & 0x100) << 6),
        0xE92D => push(second),
        // STR and STRD to [SP, #-n]!.
        0xF84D if second & 0xF00 == 0xD00 => (low_byte, vec![second >> 12]),
        0xE96D => (4 * low_byte, vec![second >> 12, second >> 8 & 0xF]),
        // SUB SP, #n; its wide form for n below 256; VPUSH.
        0xB080..=0xB0FF => (4 * u32::from(first & 0x7F), Vec::new()),
        0xF1AD if second >> 8 == 0x0D => (low_byte, Vec::new()),
        0xED2D | 0xED6D => (4 * low_byte, Vec::new()),
        _ => (0, Vec::new()),
    }
}

fn halfword(stack: &Stack, address: u32) -> Option<u16> {
    (stack.word)(address).map(|word| word as u16)
}

/// The caller's registers, judging by the first instructions of the function from `start`.
///
/// This is a guess: the result needs checking with [`follows_call`].
pub(super) fn undo(start: u32, pc: u32, registers: &[u32; 16], stack: &Stack) -> Option<[u32; 16]> {
    let mut effects = Vec::new();
    let mut address = start;
    while address < pc && effects.len() < MAX_INSTRUCTIONS {
        let first = halfword(stack, address)?;
        // BX, or POP with PC: what comes after this return belongs to another path.
        if first & 0xFF87 == 0x4700 || first >> 8 == 0xBD {
            break;
        }
        effects.push(stack_effect(
            first,
            halfword(stack, address.wrapping_add(2))?,
        ));
        address = address.saturating_add(if is_wide(first) { 4 } else { 2 });
    }
    let mut outer = *registers;
    let mut sp = registers[Registers::SP];
    for (bytes, stored) in effects.into_iter().rev() {
        for (offset, register) in (0..).step_by(4).zip(stored) {
            outer[usize::from(register)] = (stack.word)(sp.wrapping_add(offset))?;
        }
        sp = sp.wrapping_add(bytes);
    }
    outer[Registers::SP] = sp;
    Some(outer)
}

/// Whether the instruction before `address` is BL or BLX.
pub(super) fn follows_call(address: u32, stack: &Stack) -> bool {
    (stack.word)(address.wrapping_sub(4))
        .is_some_and(|code| code & 0xD000_F800 == 0xD000_F000 || code >> 16 & 0xFF87 == 0x4780)
}
