//! Turns Thumb encodings into [`Instruction`]s (ARMv7-M ARM, chapter A5).
//!
//! An UNPREDICTABLE encoding decodes as [`Op::Undefined`], so that firmware which relies on one faults
//! instead of getting a guess. The exceptions are integer encodings with one evident meaning, which
//! hand-written assembly may contain:
//!
//! - SP is accepted wherever a general register is, except in a register list.
//! - Bits that should be zero or one are ignored, except in a register list and in CPS's choice of masks.
//! - The 32-bit LDM and STM may name a single register.
//! - The 16-bit STM stores its base's old value, wherever in the list the base is.
//! - The 16-bit LSL by zero is a plain move inside an IT block.
//! - LDRD from a literal need not lie at a word boundary.
//! - MSR ignores its mask unless it writes APSR.
//! - A literal load of a halfword to PC is a hint, like the other narrow loads to PC.
//!
//! An undefined instruction in an IT block keeps the block's condition, and is skipped if that fails.

mod control;
mod data;
mod multiply;
mod narrow;
mod shortcut;
mod transfer;

use crate::operands::{DataOp, Multiple, Reg, Shift, ShiftKind, WithImmediate};
use crate::{Architecture, Condition, Features, Instruction, ItState, Op, float};

/// Whether this halfword starts a 32-bit instruction.
pub const fn is_wide(first: u16) -> bool {
    first >= 0xE800
}

/// Decodes the instruction at `address`, which runs with ITSTATE `it`. A 16-bit one ignores `second`.
pub fn decode(
    first: u16,
    second: u16,
    address: u32,
    it: ItState,
    features: Features,
) -> Instruction {
    let (size, bits) = if is_wide(first) {
        (4, u32::from(first) << 16 | u32::from(second))
    } else {
        (2, u32::from(first))
    };
    let code = Encoding {
        bits,
        address,
        it,
        features,
    };
    let op = if size == 4 {
        wide(code)
    } else {
        narrow::decode(code)
    };
    let op = op
        .filter(|op| fits_it_position(op, it))
        .map_or(Op::Undefined, shortcut::shorten);
    let condition = match op {
        Op::Breakpoint(_) => Condition::ALWAYS,
        Op::Branch { .. } => code.branch_condition().unwrap_or(it.condition()),
        _ => it.condition(),
    };
    Instruction {
        op,
        size,
        condition,
    }
}

fn wide(code: Encoding) -> Option<Op> {
    if code.field(28, 27) == 0b10 && code.bit(15) {
        return control::decode(code);
    }
    code.needs(Architecture::V7M)?;
    match code.field(28, 24) {
        0b01000 | 0b01001 if code.bit(22) => transfer::dual_or_exclusive(code),
        0b01000 | 0b01001 => transfer::multiple(code),
        0b01010 | 0b01011 => data::shifted_register(code),
        0b10000..=0b10111 if code.bit(25) => data::plain_immediate(code),
        0b10000..=0b10111 => data::modified_immediate(code),
        0b11000 | 0b11001 => transfer::single(code),
        0b11010 => data::register(code),
        0b11011 if code.bit(23) => multiply::long_or_divide(code),
        0b11011 => multiply::short(code),
        _ => coprocessor(code),
    }
}

fn coprocessor(code: Encoding) -> Option<Op> {
    require(code.field(25, 21) != 0 && code.field(25, 24) != 0b11)?;
    if code.features.fpu && code.field(11, 9) == 0b101 {
        let (first, second) = ((code.bits >> 16) as u16, code.bits as u16);
        return float::decode(first, second, code.address).map(Op::Float);
    }
    Some(Op::NoCoprocessor)
}

/// Whatever writes PC must end its IT block, and a few instructions may not be in one at all.
fn fits_it_position(op: &Op, it: ItState) -> bool {
    let last = !it.advanced().in_block();
    match op {
        Op::IfThen(_) | Op::BranchIfZero { .. } | Op::ChangeState { .. } => !it.in_block(),
        Op::Branch { .. }
        | Op::Call { .. }
        | Op::BranchExchange { .. }
        | Op::CallExchange { .. }
        | Op::MoveToPc { .. }
        | Op::AddToPc { .. }
        | Op::LoadPc(_)
        | Op::TableBranch { .. } => last,
        Op::LoadMultiple(multiple) => last || multiple.list & Multiple::PC == 0,
        _ => true,
    }
}

/// An instruction's bits, the first halfword of a wide one on top, and all else that decoding needs.
///
/// Throughout the decoder `None` means undefined.
#[derive(Clone, Copy)]
struct Encoding {
    bits: u32,
    address: u32,
    it: ItState,
    features: Features,
}

impl Encoding {
    fn field(self, high: u32, low: u32) -> u32 {
        self.bits >> low & u32::MAX >> (31 - (high - low))
    }

    fn bit(self, position: u32) -> bool {
        self.bits >> position & 1 != 0
    }

    /// The register in the four bits from `low` up, unless it is PC.
    fn reg(self, low: u32) -> Option<Reg> {
        Reg::new(self.field(low + 3, low) as u8)
    }

    /// What the instruction sees when it reads PC.
    fn pc(self) -> u32 {
        self.address.wrapping_add(4)
    }

    /// The address that lies `offset` bytes from the word-aligned PC.
    fn literal(self, offset: i32) -> u32 {
        (self.pc() & !3).wrapping_add_signed(offset)
    }

    /// The target of a branch whose offset is a signed number of `width` bits.
    fn target(self, offset: u32, width: u32) -> u32 {
        let unused = 32 - width;
        self.pc()
            .wrapping_add_signed((offset << unused) as i32 >> unused)
            | 1
    }

    /// The condition field, if this is one of the two encodings of B that have one.
    fn branch_condition(self) -> Option<Condition> {
        if self.bits >> 12 == 0b1101 {
            Some(Condition(self.field(11, 8) as u8))
        } else if self.bits & 0xF800_D000 == 0xF000_8000 {
            Some(Condition(self.field(25, 22) as u8))
        } else {
            None
        }
    }

    fn has(self, architecture: Architecture) -> bool {
        self.features.architecture >= architecture
    }

    fn needs(self, architecture: Architecture) -> Option<()> {
        require(self.has(architecture))
    }

    fn needs_dsp(self) -> Option<()> {
        self.needs(Architecture::V7EM)
    }
}

fn require(defined: bool) -> Option<()> {
    defined.then_some(())
}

/// The shift that a two-bit type names.
fn shift_kind(bits: u32) -> ShiftKind {
    match bits & 3 {
        0 => ShiftKind::Left,
        1 => ShiftKind::Right,
        2 => ShiftKind::RightSigned,
        _ => ShiftKind::Rotate,
    }
}

/// The manual's `DecodeImmShift`.
fn immediate_shift(kind: u32, amount: u32) -> Shift {
    match (shift_kind(kind), amount) {
        (kind @ (ShiftKind::Right | ShiftKind::RightSigned), 0) => Shift(kind, 32),
        (ShiftKind::Rotate, 0) => Shift(ShiftKind::RotateThroughCarry, 1),
        (kind, amount) => Shift(kind, amount as u8),
    }
}

/// Data processing with an immediate that was not formed by rotation.
fn immediate(operation: DataOp, rd: Reg, rn: Reg, value: u32, flags: bool) -> Op {
    Op::DataImmediate(
        operation,
        WithImmediate {
            rd,
            rn,
            flags,
            rotated: false,
            value,
        },
    )
}

fn constant(rd: Reg, value: u32) -> Op {
    immediate(DataOp::Move, rd, Reg::R0, value, false)
}

fn register_list(rn: Reg, list: u32, descending: bool, writeback: bool) -> Option<Multiple> {
    require(list != 0)?;
    Some(Multiple {
        rn,
        descending,
        writeback,
        count: list.count_ones() as u8,
        list: list as u16,
    })
}

fn hint(number: u32) -> Op {
    match number {
        0 => Op::Nop,
        2 => Op::WaitForEvent,
        3 => Op::WaitForInterrupt,
        4 => Op::SendEvent,
        _ => Op::Hint,
    }
}
