//! What instructions do (ARMv7-M ARM, A7.7).

mod alu;
mod dsp;
mod multiply;
mod transfer;

use crate::operands::{Address, DataOp, Reg, Shift, ShiftKind, Width};
use crate::{Cpu, Fault, Flow, Memory, Op, Registers, Size, Trap, float};
use transfer::{load, store};

/// Carries out an operation whose condition has passed. On a trap nothing has changed.
///
/// It leaves PC, the Thumb bit and ITSTATE to the caller, who may run many instructions before it
/// brings them up to date.
#[inline(always)]
pub fn execute<M: Memory>(cpu: &mut Cpu, op: &Op, memory: &mut M) -> Result<Flow, Trap> {
    use ShiftKind::{Left, Right, RightSigned};
    let regs = &mut cpu.regs;
    match *op {
        Op::DataImmediate(operation, with) => alu::immediate(regs, operation, with),
        Op::MoveImmediate(with) => alu::immediate(regs, DataOp::Move, with),
        Op::AddImmediate(with) => alu::immediate(regs, DataOp::Add, with),
        Op::SubtractImmediate(with) => alu::immediate(regs, DataOp::Subtract, with),
        Op::CompareImmediate(with) => alu::immediate(regs, DataOp::Compare, with),
        Op::AndImmediate(with) => alu::immediate(regs, DataOp::And, with),
        Op::OrImmediate(with) => alu::immediate(regs, DataOp::Or, with),
        Op::XorImmediate(with) => alu::immediate(regs, DataOp::Xor, with),

        Op::DataRegister(operation, with, shift) => alu::shifted(regs, operation, with, shift),
        Op::MoveRegister(with) => alu::register(regs, DataOp::Move, with),
        Op::AddRegister(with) => alu::register(regs, DataOp::Add, with),
        Op::SubtractRegister(with) => alu::register(regs, DataOp::Subtract, with),
        Op::CompareRegister(with) => alu::register(regs, DataOp::Compare, with),
        Op::AndRegister(with) => alu::register(regs, DataOp::And, with),
        Op::OrRegister(with) => alu::register(regs, DataOp::Or, with),
        Op::XorRegister(with) => alu::register(regs, DataOp::Xor, with),
        Op::AddShifted(with, by) => alu::shifted(regs, DataOp::Add, with, Shift(Left, by)),
        Op::ShiftLeft(with, by) => alu::shifted(regs, DataOp::Move, with, Shift(Left, by)),
        Op::ShiftRight(with, by) => alu::shifted(regs, DataOp::Move, with, Shift(Right, by)),
        Op::ShiftRightSigned(with, by) => {
            alu::shifted(regs, DataOp::Move, with, Shift(RightSigned, by))
        }
        Op::ShiftByRegister(kind, with) => alu::shift_by_register(regs, kind, with),

        Op::MoveTop { rd, value } => regs.set(rd, regs.get(rd) & 0xFFFF | u32::from(value) << 16),
        Op::ExtractUnsigned { rd, rn, field } => {
            regs.set(rd, alu::extract(regs.get(rn), field, false))
        }
        Op::ExtractSigned { rd, rn, field } => {
            regs.set(rd, alu::extract(regs.get(rn), field, true))
        }
        Op::Insert { rd, rn, field } => {
            regs.set(rd, alu::insert(regs.get(rd), regs.get_or_zero(rn), field))
        }
        Op::Unary { operation, rd, rm } => regs.set(rd, alu::unary(operation, regs.get(rm))),
        Op::Extend {
            part,
            signed,
            rd,
            rn,
            rm,
            rotation,
        } => {
            let value = regs.get(rm).rotate_right(rotation.into());
            regs.set(
                rd,
                dsp::extend_and_add(part, signed, value, regs.get_or_zero(rn)),
            );
        }
        Op::Saturate {
            signed,
            bits,
            rd,
            rn,
            shift,
        } => dsp::saturate(regs, signed, bits, rd, rn, shift),
        Op::SaturateHalves {
            signed,
            bits,
            rd,
            rn,
        } => dsp::saturate_halves(regs, signed, bits, rd, rn),
        Op::SaturatingAdd {
            subtract,
            double,
            rd,
            rn,
            rm,
        } => dsp::saturating_add(regs, subtract, double, rd, rn, rm),
        Op::Parallel {
            lanes,
            signed,
            fit,
            rd,
            rn,
            rm,
        } => dsp::parallel(regs, lanes, signed, fit, rd, rn, rm),
        Op::Select { rd, rn, rm } => regs.set(
            rd,
            dsp::select(regs.greater_equal, regs.get(rn), regs.get(rm)),
        ),
        Op::Pack {
            n_top,
            rd,
            rn,
            rm,
            shift,
        } => regs.set(rd, dsp::pack(n_top, regs.get(rn), regs.get(rm), shift)),
        Op::SumOfDifferences { rd, rn, rm, ra } => {
            let sum = dsp::sum_of_differences(regs.get(rn), regs.get(rm));
            regs.set(rd, sum.wrapping_add(regs.get_or_zero(ra)));
        }

        Op::Multiply(with) => multiply::plain(regs, with),
        Op::MultiplyAccumulate {
            subtract,
            rd,
            rn,
            rm,
            ra,
        } => {
            regs.set(
                rd,
                multiply::accumulate(subtract, regs.get(rn), regs.get(rm), regs.get(ra)),
            );
        }
        Op::LongMultiply {
            product,
            low,
            high,
            rn,
            rm,
        } => multiply::long(regs, product, low, high, rn, rm),
        Op::DspMultiply {
            product,
            rd,
            rn,
            rm,
            ra,
        } => multiply::dsp(regs, product, rd, rn, rm, ra),
        Op::HighMultiply {
            subtract,
            round,
            rd,
            rn,
            rm,
            ra,
        } => {
            regs.set(
                rd,
                multiply::high(
                    subtract,
                    round,
                    regs.get(rn),
                    regs.get(rm),
                    regs.get_or_zero(ra),
                ),
            );
        }
        Op::Divide { signed, rd, rn, rm } => multiply::divide(cpu, signed, rd, rn, rm)?,

        Op::Load(width, rt, at) => load(cpu, memory, width, rt, at)?,
        Op::LoadLiteral(rt, at) => load(cpu, memory, Width::Word, rt, Address::Literal(at))?,
        Op::LoadWord(rt, at) => load(cpu, memory, Width::Word, rt, Address::Offset(at))?,
        Op::LoadHalf(rt, at) => load(cpu, memory, Width::Half, rt, Address::Offset(at))?,
        Op::LoadSignedHalf(rt, at) => {
            load(cpu, memory, Width::SignedHalf, rt, Address::Offset(at))?
        }
        Op::LoadByte(rt, at) => load(cpu, memory, Width::Byte, rt, Address::Offset(at))?,
        Op::LoadWordIndexed(rt, at) => load(cpu, memory, Width::Word, rt, Address::Indexed(at))?,
        Op::LoadHalfIndexed(rt, at) => load(cpu, memory, Width::Half, rt, Address::Indexed(at))?,
        Op::LoadByteIndexed(rt, at) => load(cpu, memory, Width::Byte, rt, Address::Indexed(at))?,
        Op::LoadWordStepping(rt, at) => load(cpu, memory, Width::Word, rt, Address::Stepping(at))?,
        Op::LoadByteStepping(rt, at) => load(cpu, memory, Width::Byte, rt, Address::Stepping(at))?,

        Op::Store(size, rt, at) => store(cpu, memory, size, rt, at)?,
        Op::StoreWord(rt, at) => store(cpu, memory, Size::Word, rt, Address::Offset(at))?,
        Op::StoreHalf(rt, at) => store(cpu, memory, Size::Half, rt, Address::Offset(at))?,
        Op::StoreByte(rt, at) => store(cpu, memory, Size::Byte, rt, Address::Offset(at))?,
        Op::StoreWordIndexed(rt, at) => store(cpu, memory, Size::Word, rt, Address::Indexed(at))?,
        Op::StoreHalfIndexed(rt, at) => store(cpu, memory, Size::Half, rt, Address::Indexed(at))?,
        Op::StoreByteIndexed(rt, at) => store(cpu, memory, Size::Byte, rt, Address::Indexed(at))?,
        Op::StoreWordStepping(rt, at) => store(cpu, memory, Size::Word, rt, Address::Stepping(at))?,
        Op::StoreByteStepping(rt, at) => store(cpu, memory, Size::Byte, rt, Address::Stepping(at))?,

        Op::LoadDual(pair, at) => transfer::load_dual(cpu, memory, pair, at)?,
        Op::StoreDual(pair, at) => transfer::store_dual(cpu, memory, pair, at)?,
        Op::LoadMultiple(multiple) => {
            if let Some(target) = transfer::load_multiple(cpu, memory, multiple)? {
                return Ok(exchange(cpu, target));
            }
        }
        Op::StoreMultiple(multiple) => transfer::store_multiple(cpu, memory, multiple)?,
        Op::LoadExclusive { size, rt, at } => transfer::load_exclusive(cpu, memory, size, rt, at)?,
        Op::StoreExclusive { size, rd, rt, at } => {
            transfer::store_exclusive(cpu, memory, size, rd, rt, at)?
        }
        Op::ClearExclusive => cpu.exclusive = false,

        Op::Branch { target } => return Ok(Flow::Jump(target)),
        Op::Call { target, link } => {
            regs.set(Reg::LR, link);
            return Ok(Flow::Jump(target));
        }
        Op::BranchIfZero { zero, rn, target } => {
            if (regs.get(rn) == 0) == zero {
                return Ok(Flow::Jump(target));
            }
        }
        Op::BranchExchange { rm } => return Ok(exchange(cpu, cpu.regs.get(rm))),
        Op::CallExchange { rm, link } => {
            let target = regs.get(rm);
            regs.set(Reg::LR, link);
            return Ok(Flow::Jump(target));
        }
        Op::MoveToPc { rm } => return Ok(Flow::Jump(regs.get(rm) | 1)),
        Op::AddToPc { rm, pc } => return Ok(Flow::Jump(pc.wrapping_add(regs.get(rm)) | 1)),
        Op::LoadPc(at) => {
            let target = transfer::load_target(cpu, memory, at)?;
            return Ok(exchange(cpu, target));
        }
        Op::TableBranch { size, rn, rm, pc } => {
            let table = rn.map_or(pc, |rn| regs.get(rn));
            let halfwords = transfer::load_table_entry(cpu, memory, size, table, rm)?;
            return Ok(Flow::Jump(pc.wrapping_add(halfwords << 1) | 1));
        }

        Op::IfThen(_) | Op::Nop | Op::Hint | Op::DataBarrier | Op::InstructionBarrier => {}
        Op::WaitForInterrupt => return Ok(Flow::WaitForInterrupt),
        Op::WaitForEvent => {
            if !std::mem::take(&mut cpu.event) {
                return Ok(Flow::WaitForEvent);
            }
        }
        Op::SendEvent => return Ok(Flow::SendEvent),
        Op::ReadSpecial { rd, sysm } => {
            let value = cpu.read_special(sysm);
            cpu.regs.set(rd, value);
        }
        Op::WriteSpecial { rn, sysm, mask } => cpu.write_special(sysm, mask, cpu.regs.get(rn)),
        Op::ChangeState {
            disable,
            primask,
            faultmask,
        } => cpu.change_processor_state(disable, primask, faultmask),
        Op::SupervisorCall(_) => return Ok(Flow::SupervisorCall),
        Op::Breakpoint(number) => return Err(Trap::Breakpoint(number)),
        Op::Undefined => return Err(Fault::Undefined.into()),
        Op::NoCoprocessor => return Err(Fault::NoCoprocessor.into()),
        Op::Float(ref op) => float::execute(cpu, op, memory)?,
    }
    Ok(Flow::Next)
}

/// The manual's `BXWritePC`.
#[inline(always)]
fn exchange(cpu: &Cpu, target: u32) -> Flow {
    if target >= 0xF000_0000 && cpu.in_handler() {
        Flow::ExceptionReturn(target)
    } else {
        Flow::Jump(target)
    }
}

/// The bits that each register holds: SP lacks the lowest two. A table is cheaper than a test.
const HELD_BITS: [u32; 16] = {
    let mut bits = [u32::MAX; 16];
    bits[Registers::SP] = !3;
    bits
};

impl Registers {
    #[inline(always)]
    fn get(&self, reg: Reg) -> u32 {
        self.r[reg.index()]
    }

    #[inline(always)]
    fn get_or_zero(&self, reg: Option<Reg>) -> u32 {
        reg.map_or(0, |reg| self.get(reg))
    }

    #[inline(always)]
    fn set(&mut self, reg: Reg, value: u32) {
        self.r[reg.index()] = value & HELD_BITS[reg.index()];
    }

    #[inline(always)]
    fn set_nz(&mut self, result: u32) {
        self.negative = (result as i32) < 0;
        self.zero = result == 0;
    }
}
