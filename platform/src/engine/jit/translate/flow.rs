//! Branches, the end of a block, and its exits.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{InstBuilder, Value};
use vpil_isa::{ItState, Op, Reg, Size, Width};

use super::memory::GuestAddress;
use super::trampoline::{Cursors, block_signature};
use super::{SignatureBits, TRUSTED, Translator};
use crate::engine::jit::frame::{JitFrame, JumpTarget, TARGETS, TraceRecord};
use crate::engine::memo::block::{JUMPED, NEXT_PASSES};
use crate::timing::Decoded;

/// Where a branch goes. The address includes the Thumb bit.
#[derive(Clone, Copy, Debug)]
enum BranchTarget {
    Known(u32),
    Computed(Value),
}

/// A branch, which is always the last instruction of its block.
#[derive(Clone, Copy, Debug)]
pub struct Jump {
    to: BranchTarget,
    taken: Option<Value>,
}

impl Translator<'_> {
    pub(super) fn branch(&mut self, decoded: &Decoded) -> Jump {
        let mut taken = self.predicate;
        let to = match decoded.instruction.op {
            Op::Branch { target } => BranchTarget::Known(target),
            Op::Call { target, link } => {
                self.link(link);
                BranchTarget::Known(target)
            }
            Op::BranchIfZero { zero, rn, target } => {
                let test = if zero { IntCC::Equal } else { IntCC::NotEqual };
                let value = self.get(rn);
                taken = Some(self.ins().icmp_imm_u(test, value, 0));
                BranchTarget::Known(target)
            }
            op => BranchTarget::Computed(self.computed_target(op)),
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
                self.access_profile.unaligned = false;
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
                let halfwords = self.load_from(width, GuestAddress::Near(entry, 0));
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
        self.exit_at_end_if(special);
        target
    }

    /// Takes a side exit, which discards the block, unless `fine` holds.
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
            let partial_end = self.plus(logged.base, logged.ahead);
            self.cursors.leave(&mut self.builder, partial_end);
        }
    }

    pub(super) fn check_room(&mut self) {
        let (records, limit) = (self.cursors.records, offset_of!(JitFrame, records_limit));
        let limit = self.load_field(I64, limit);
        let room = self.ins().icmp(IntCC::UnsignedLessThan, records, limit);
        self.require(room);
    }

    /// Commits the block, and goes on to the next. `signature` lacks the bits of a branch.
    pub(super) fn end(&mut self, signature: SignatureBits, jump: Option<Jump>) {
        self.predicate = None;
        if let Some(late_exit) = self.late_exit {
            self.leave_if(late_exit);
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
        self.write_record(jumped, jump.to);
        match jump.to {
            BranchTarget::Known(target) => self.go_to((target & !1, ItState(0)), cursors),
            BranchTarget::Computed(target) => self.go_to_computed(target, cursors),
        }
        if let Some(not_taken) = not_taken {
            self.builder.switch_to_block(not_taken);
            self.fall_through(signature, cursors);
        }
    }

    fn next_cursors(&mut self) -> Cursors {
        let (writes, access_log) = (self.logs.writes, self.logs.access_log);
        Cursors {
            records: self.plus(self.cursors.records, size_of::<TraceRecord>() as i32),
            writes: self.plus(writes.base, writes.ahead),
            access_log: access_log.map(|access_log| self.plus(access_log.base, access_log.ahead)),
            ..self.cursors
        }
    }

    fn fall_through(&mut self, mut signature: SignatureBits, cursors: Cursors) {
        let block = self.unit.block;
        let (next, (conditional, holds_link)) = (block.instructions().1, block.ending());
        self.bits = SignatureBits::default();
        if conditional {
            let passes = self.condition(next.instruction.condition);
            self.append_signature(passes, NEXT_PASSES.ilog2());
        } else {
            signature.known |= u64::from(NEXT_PASSES);
        }
        let signature = self.join(signature, self.bits);
        let address = match holds_link {
            true => BranchTarget::Computed(self.get(Reg::LR)),
            false => BranchTarget::Known(0),
        };
        self.write_record(signature, address);
        self.go_to((next.address, next.it), cursors);
    }

    fn write_record(&mut self, mut signature: SignatureBits, address: BranchTarget) {
        signature.known |= self.unit.block.len() as u64;
        let mut rest = SignatureBits::default();
        match address {
            BranchTarget::Known(address) => rest.known = address.into(),
            BranchTarget::Computed(address) => {
                rest.computed = Some(self.ins().uextend(I64, address))
            }
        }
        if let Some((access_log, first)) = self.logs.access_log.zip(self.cursors.access_log) {
            if access_log.base == first {
                rest.known |= (access_log.ahead as u64) << 32;
            } else {
                let end = self.plus(access_log.base, access_log.ahead);
                let count = self.ins().isub(end, first);
                let count = self.ins().ishl_imm_u(count, 32);
                rest.computed = self.either(rest.computed, Some(count));
            }
        }
        let record = self.cursors.records;
        for (bits, offset) in [
            (signature, offset_of!(TraceRecord, signature)),
            (rest, offset_of!(TraceRecord, rest)),
        ] {
            let value = self.value_of(bits);
            self.ins().store(TRUSTED, value, record, offset as i32);
        }
    }

    fn go_to(&mut self, start: (u32, ItState), cursors: Cursors) {
        if start == self.unit.block.start {
            let head = self.head;
            self.ins().jump(head, &cursors.moving());
        } else {
            let link = usize::from(self.unit.links.of(start));
            let code =
                self.load_field(I64, offset_of!(JitFrame, links) + size_of::<usize>() * link);
            self.hand_over(code, cursors);
        }
    }

    fn go_to_computed(&mut self, target: Value, cursors: Cursors) {
        let doubled_index = self.mask(target, 2 * (TARGETS as u32 - 1));
        let doubled_index = self.ins().uextend(I64, doubled_index);
        let scale = (size_of::<JumpTarget>() / 2).ilog2();
        let distance = self.ins().ishl_imm_u(doubled_index, i64::from(scale));
        let entry = self.ins().iadd(cursors.frame, distance);
        let field = |offset| (offset_of!(JitFrame, targets) + offset) as i32;
        let address = field(offset_of!(JumpTarget, address));
        let address = self.ins().load(I32, TRUSTED, entry, address);
        let found = self.ins().icmp(IntCC::Equal, address, target);
        let [yes, no] = [(); 2].map(|()| self.builder.create_block());
        self.ins().brif(found, yes, &[], no, &[]);

        self.builder.switch_to_block(yes);
        let code = field(offset_of!(JumpTarget, code));
        let code = self.ins().load(I64, TRUSTED, entry, code);
        self.hand_over(code, cursors);

        self.builder.switch_to_block(no);
        self.builder.set_cold_block(no);
        cursors.leave(&mut self.builder, cursors.writes);
    }

    fn hand_over(&mut self, code: Value, cursors: Cursors) {
        let signature = block_signature(self.unit.config.log_kind);
        let signature = self.builder.import_signature(signature);
        (self.ins()).return_call_indirect(signature, code, &cursors.values());
    }
}
