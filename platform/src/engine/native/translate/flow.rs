//! Branches, the end of a block, and its exits.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use vpil_isa::{ItState, Op, Reg, Size, Width};

use super::memory::Place;
use super::shell::{Cursors, block_signature};
use super::{Bits, TRUSTED, Translator};
use crate::engine::block::{JUMPED, NEXT_PASSES};
use crate::engine::native::frame::{Frame, Lap, TARGETS, Target};
use crate::pipeline::Decoded;

/// With the Thumb bit.
#[derive(Clone, Copy, Debug)]
enum Destination {
    Known(u32),
    Computed(Value),
}

/// A branch, which is always the last instruction of its block.
#[derive(Clone, Copy, Debug)]
pub struct Jump {
    to: Destination,
    taken: Option<Value>,
}

impl Translator<'_> {
    pub(super) fn branch(&mut self, decoded: &Decoded) -> Jump {
        let mut taken = self.guard;
        let to = match decoded.instruction.op {
            Op::Branch { target } => Destination::Known(target),
            Op::Call { target, link } => {
                self.link(link);
                Destination::Known(target)
            }
            Op::BranchIfZero { zero, rn, target } => {
                let test = if zero { IntCC::Equal } else { IntCC::NotEqual };
                let value = self.get(rn);
                taken = Some(self.ins().icmp_imm_u(test, value, 0));
                Destination::Known(target)
            }
            op => Destination::Computed(self.computed_target(op)),
        };
        Jump { to, taken }
    }

    fn link(&mut self, link: u32) {
        let link = self.word(link);
        self.set(Reg::LR, link);
    }

    fn computed_target(&mut self, op: Op) -> Value {
        let (target, exchanges) = match op {
            Op::BranchExchange { rm } => (self.get(rm), true),
            Op::CallExchange { rm, link } => {
                let target = self.get(rm);
                self.link(link);
                (target, true)
            }
            Op::MoveToPc { rm } => (self.get(rm), false),
            Op::AddToPc { rm, pc } => {
                let distance = self.get(rm);
                (self.plus(distance, pc as i32), false)
            }
            Op::LoadPc(at) => {
                self.habit.unaligned = false;
                (self.load(Width::Word, at), true)
            }
            Op::TableBranch { size, rn, rm, pc } => {
                let table = match rn {
                    Some(rn) => self.get(rn),
                    None => self.word(pc),
                };
                let (width, shift) = match size {
                    Size::Byte => (Width::Byte, 0),
                    _ => (Width::Half, 1),
                };
                let entry = self.indexed(table, rm, shift);
                let halfwords = self.load_from(width, Place::Near(entry, 0));
                let distance = self.ins().iadd(halfwords, halfwords);
                (self.plus(distance, pc as i32), false)
            }
            op => (self.transfer(op).expect("it loads PC"), true),
        };
        if !exchanges {
            return self.ins().bor_imm_u(target, 1);
        }
        // A clear Thumb bit faults, and the highest addresses return from exceptions.
        let turned = self.ins().rotr_imm_u(target, 1);
        let distance = self.plus(turned, i32::MIN);
        let beyond = IntCC::UnsignedGreaterThanOrEqual;
        let special = self.ins().icmp_imm_u(beyond, distance, 0xF000_0000 / 2);
        self.doubt_if(special);
        target
    }

    /// Leaves, with the block undone, unless `fine` holds.
    pub(super) fn require(&mut self, fine: Value) {
        self.branch_to_exit(fine, true);
    }

    pub(super) fn leave_if(&mut self, wrong: Value) {
        self.branch_to_exit(wrong, false);
    }

    fn branch_to_exit(&mut self, test: Value, goes_on: bool) {
        let logged = self.logs.writes;
        let exit = match self.exits.last() {
            Some(&(cursor, exit)) if cursor == logged => exit,
            _ => {
                let exit = self.builder.create_block();
                self.builder.set_cold_block(exit);
                self.exits.push((logged, exit));
                exit
            }
        };
        let next = self.builder.create_block();
        let (yes, no) = if goes_on { (next, exit) } else { (exit, next) };
        self.ins().brif(test, yes, &[], no, &[]);
        self.builder.switch_to_block(next);
    }

    pub(super) fn fill_exits(&mut self) {
        for (logged, exit) in std::mem::take(&mut self.exits) {
            self.builder.switch_to_block(exit);
            let torn_end = self.plus(logged.base, logged.ahead);
            self.cursors.leave(&mut self.builder, torn_end);
        }
    }

    pub(super) fn check_room(&mut self) {
        let (laps, limit) = (self.cursors.laps, offset_of!(Frame, laps_limit));
        let limit = self.load_field(I64, limit);
        let room = self.ins().icmp(IntCC::UnsignedLessThan, laps, limit);
        self.require(room);
    }

    /// Commits the block, and goes on to the next. `signature` lacks the bits of a branch.
    pub(super) fn end(&mut self, signature: Bits, jump: Option<Jump>) {
        self.guard = None;
        if let Some(doubt) = self.doubt {
            self.leave_if(doubt);
        }
        self.store_flags();
        self.store_cells();
        let cursors = self.next_cursors();
        let Some(jump) = jump else {
            return self.fall_through(signature, cursors);
        };
        let not_taken = jump.taken.map(|taken| {
            let [yes, no] = [(); 2].map(|()| self.builder.create_block());
            self.ins().brif(taken, yes, &[], no, &[]);
            self.builder.switch_to_block(yes);
            no
        });
        let mut jumped = self.join(signature, self.bits);
        jumped.known |= u64::from(JUMPED);
        self.write_lap(jumped, jump.to);
        match jump.to {
            Destination::Known(target) => self.go_to((target & !1, ItState(0)), cursors),
            Destination::Computed(target) => self.go_to_computed(target, cursors),
        }
        if let Some(not_taken) = not_taken {
            self.builder.switch_to_block(not_taken);
            self.fall_through(signature, cursors);
        }
    }

    fn next_cursors(&mut self) -> Cursors {
        let (writes, notes) = (self.logs.writes, self.logs.notes);
        Cursors {
            laps: self.plus(self.cursors.laps, size_of::<Lap>() as i32),
            writes: self.plus(writes.base, writes.ahead),
            notes: notes.map(|notes| self.plus(notes.base, notes.ahead)),
            ..self.cursors
        }
    }

    fn fall_through(&mut self, mut signature: Bits, cursors: Cursors) {
        let block = self.job.block;
        let (next, (conditional, holds_link)) = (block.instructions().1, block.ending());
        self.bits = Bits::default();
        if conditional {
            let passes = self.condition(next.instruction.condition);
            self.sign(passes, NEXT_PASSES.ilog2());
        } else {
            signature.known |= u64::from(NEXT_PASSES);
        }
        let signature = self.join(signature, self.bits);
        let address = match holds_link {
            true => Destination::Computed(self.get(Reg::LR)),
            false => Destination::Known(0),
        };
        self.write_lap(signature, address);
        self.go_to((next.address, next.it), cursors);
    }

    fn write_lap(&mut self, mut signature: Bits, address: Destination) {
        signature.known |= self.job.block.len() as u64;
        let mut rest = Bits::default();
        match address {
            Destination::Known(address) => rest.known = address.into(),
            Destination::Computed(address) => {
                rest.computed = Some(self.ins().uextend(I64, address))
            }
        }
        if let Some((notes, first)) = self.logs.notes.zip(self.cursors.notes) {
            if notes.base == first {
                rest.known |= (notes.ahead as u64) << 32;
            } else {
                let end = self.plus(notes.base, notes.ahead);
                let count = self.ins().isub(end, first);
                let count = self.ins().ishl_imm_u(count, 32);
                rest.computed = self.either(rest.computed, Some(count));
            }
        }
        let lap = self.cursors.laps;
        for (bits, offset) in [
            (signature, offset_of!(Lap, signature)),
            (rest, offset_of!(Lap, rest)),
        ] {
            let value = self.value_of(bits);
            self.ins().store(TRUSTED, value, lap, offset as i32);
        }
    }

    fn go_to(&mut self, start: (u32, ItState), cursors: Cursors) {
        if start == self.job.block.start {
            let head = self.head;
            self.ins().jump(head, &cursors.moving());
        } else {
            let link = usize::from(self.job.links.of(start));
            let code = self.load_field(I64, offset_of!(Frame, links) + size_of::<usize>() * link);
            self.hand_over(code, cursors);
        }
    }

    fn go_to_computed(&mut self, target: Value, cursors: Cursors) {
        let doubled_index = self.mask(target, 2 * (TARGETS as u32 - 1));
        let doubled_index = self.ins().uextend(I64, doubled_index);
        let scale = (size_of::<Target>() / 2).ilog2();
        let distance = self.ins().ishl_imm_u(doubled_index, i64::from(scale));
        let entry = self.ins().iadd(cursors.frame, distance);
        let field = |offset| (offset_of!(Frame, targets) + offset) as i32;
        let address = field(offset_of!(Target, address));
        let address = self.ins().load(I32, TRUSTED, entry, address);
        let found = self.ins().icmp(IntCC::Equal, address, target);
        let [yes, no] = [(); 2].map(|()| self.builder.create_block());
        self.ins().brif(found, yes, &[], no, &[]);

        self.builder.switch_to_block(yes);
        let code = field(offset_of!(Target, code));
        let code = self.ins().load(I64, TRUSTED, entry, code);
        self.hand_over(code, cursors);

        self.builder.switch_to_block(no);
        self.builder.set_cold_block(no);
        cursors.leave(&mut self.builder, cursors.writes);
    }

    fn hand_over(&mut self, code: Value, cursors: Cursors) {
        let signature = block_signature(self.job.target.notes);
        let signature = self.builder.import_signature(signature);
        (self.ins()).return_call_indirect(signature, code, &cursors.values());
    }
}
