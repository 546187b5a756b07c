//! The [`Usage`] of each operation.

use super::{Addressing, Branch, Class, Usage};
use crate::operands::{
    Address, DataOp, LongProduct, Multiple, Offset, Reg, WithImmediate, WithRegister,
};
use crate::{Instruction, Op};

/// The SYSm numbers of MSP, PSP and CONTROL, through which MRS and MSR reach the stack pointer in
/// use.
const MSP: u8 = 8;
const PSP: u8 = 9;
const CONTROL: u8 = 20;

impl Instruction {
    /// What it asks of the hardware when its condition passes.
    pub fn usage(&self) -> Usage {
        let alu = of(Class::Alu);
        match self.op {
            Op::DataImmediate(operation, with) => immediate(operation, with),
            Op::MoveImmediate(with) => immediate(DataOp::Move, with),
            Op::CompareImmediate(with) => immediate(DataOp::Compare, with),
            Op::AddImmediate(with)
            | Op::SubtractImmediate(with)
            | Op::AndImmediate(with)
            | Op::OrImmediate(with)
            | Op::XorImmediate(with) => immediate(DataOp::Add, with),

            Op::DataRegister(operation, with, _) => register(operation, with),
            Op::MoveRegister(with) => Usage {
                class: Class::Move,
                ..register(DataOp::Move, with)
            },
            Op::ShiftLeft(with, _) | Op::ShiftRight(with, _) | Op::ShiftRightSigned(with, _) => {
                register(DataOp::Move, with)
            }
            Op::CompareRegister(with) => register(DataOp::Compare, with),
            Op::AddRegister(with)
            | Op::SubtractRegister(with)
            | Op::AddShifted(with, _)
            | Op::ShiftByRegister(_, with)
            | Op::AndRegister(with)
            | Op::OrRegister(with)
            | Op::XorRegister(with) => register(DataOp::Add, with),

            Op::MoveTop { rd, .. } => alu.read([rd]).write([rd]),
            Op::Insert { rd, rn, .. } => alu.read([rd]).read(rn).write([rd]),
            Op::Extend { rd, rn, rm, .. } => alu.read(rn).read([rm]).write([rd]),
            Op::ExtractUnsigned { rd, rn, .. }
            | Op::ExtractSigned { rd, rn, .. }
            | Op::Unary { rd, rm: rn, .. }
            | Op::Saturate { rd, rn, .. }
            | Op::SaturateHalves { rd, rn, .. } => alu.read([rn]).write([rd]),
            Op::SaturatingAdd { rd, rn, rm, .. }
            | Op::Parallel { rd, rn, rm, .. }
            | Op::Select { rd, rn, rm }
            | Op::Pack { rd, rn, rm, .. } => alu.read([rn, rm]).write([rd]),
            Op::SumOfDifferences { rd, rn, rm, ra } => alu.read([rn, rm]).read(ra).write([rd]),

            Op::Multiply(with) => Usage {
                class: Class::Multiply,
                ..register(DataOp::Add, with)
            },
            Op::MultiplyAccumulate { rd, rn, rm, ra, .. } => {
                of(Class::MultiplyAccumulate).read([rn, rm, ra]).write([rd])
            }
            Op::DspMultiply { rd, rn, rm, ra, .. } | Op::HighMultiply { rd, rn, rm, ra, .. } => {
                of(Class::Multiply).read([rn, rm]).read(ra).write([rd])
            }
            Op::LongMultiply {
                product,
                low,
                high,
                rn,
                rm,
            } => long_multiply(product, [low, high], rn, rm),
            Op::Divide { signed, rd, rn, rm } => of(Class::Divide {
                signed,
                rn: rn.number(),
                rm: rm.number(),
            })
            .read([rn, rm])
            .write([rd]),

            Op::Load(_, rt, at) => load(rt, at),
            Op::LoadLiteral(rt, at) => load(rt, Address::Literal(at)),
            Op::LoadWord(rt, at)
            | Op::LoadHalf(rt, at)
            | Op::LoadSignedHalf(rt, at)
            | Op::LoadByte(rt, at) => load(rt, Address::Offset(at)),
            Op::LoadWordIndexed(rt, at)
            | Op::LoadHalfIndexed(rt, at)
            | Op::LoadByteIndexed(rt, at) => load(rt, Address::Indexed(at)),
            Op::LoadWordStepping(rt, at) | Op::LoadByteStepping(rt, at) => {
                load(rt, Address::Stepping(at))
            }
            Op::Store(_, rt, at) => store(rt, at),
            Op::StoreWord(rt, at) | Op::StoreHalf(rt, at) | Op::StoreByte(rt, at) => {
                store(rt, Address::Offset(at))
            }
            Op::StoreWordIndexed(rt, at)
            | Op::StoreHalfIndexed(rt, at)
            | Op::StoreByteIndexed(rt, at) => store(rt, Address::Indexed(at)),
            Op::StoreWordStepping(rt, at) | Op::StoreByteStepping(rt, at) => {
                store(rt, Address::Stepping(at))
            }
            Op::LoadDual(pair, at) => transfer(Class::LoadDual, at).write(pair),
            Op::StoreDual(pair, at) => transfer(|_| Class::StoreDual, at).read(pair),
            Op::LoadExclusive { rt, at, .. } => {
                of(Class::LoadExclusive).address([at.rn]).write([rt])
            }
            Op::StoreExclusive { rd, rt, at, .. } => of(Class::StoreExclusive)
                .address([at.rn])
                .read([rt])
                .write([rd]),
            Op::LoadMultiple(operands) => Usage {
                writes: operands.list & !Multiple::PC,
                branch: (operands.list & Multiple::PC != 0).then_some(Branch::Load),
                ..multiple(Class::LoadMultiple, operands)
            },
            Op::StoreMultiple(operands) => Usage {
                reads: operands.list | operands.rn.bit(),
                ..multiple(Class::StoreMultiple, operands)
            },

            Op::Branch { target } => alu.branch(Branch::Direct(target & !1)),
            Op::Call { target, .. } => alu.branch(Branch::Call(target & !1)).write([Reg::LR]),
            Op::BranchIfZero { rn, target, .. } => {
                alu.branch(Branch::CompareZero(target & !1)).read([rn])
            }
            Op::BranchExchange { rm } => alu.branch(Branch::Exchange(rm.number())).read([rm]),
            Op::CallExchange { rm, .. } => alu
                .branch(Branch::CallExchange(rm.number()))
                .read([rm])
                .write([Reg::LR]),
            Op::MoveToPc { rm } => alu.branch(Branch::Move(rm.number())).read([rm]),
            Op::AddToPc { rm, .. } => alu.branch(Branch::Add).read([rm]),
            Op::LoadPc(at) => transfer(Class::Load, at).branch(Branch::Load),
            Op::TableBranch { rn, rm, .. } => of(Class::Load(Addressing::Register))
                .branch(Branch::Table)
                .address(rn)
                .address([rm]),

            Op::Float(op) => op.usage(),
            Op::IfThen(_) => of(Class::IfThen),
            Op::Nop => of(Class::Nop),
            Op::Hint => of(Class::Hint),
            Op::DataBarrier => of(Class::DataBarrier),
            Op::InstructionBarrier => of(Class::InstructionBarrier),
            Op::ReadSpecial { rd, sysm } => of(Class::ReadSpecial)
                .read(matches!(sysm, MSP | PSP).then_some(Reg::SP))
                .write([rd]),
            Op::WriteSpecial { rn, sysm, mask } => Usage {
                sets_flags: sysm <= 3 && mask & 0b10 != 0,
                ..of(Class::WriteSpecial)
                    .read([rn])
                    .write(matches!(sysm, MSP | PSP | CONTROL).then_some(Reg::SP))
            },
            Op::ChangeState { .. } => of(Class::WriteSpecial),
            Op::ClearExclusive
            | Op::WaitForInterrupt
            | Op::WaitForEvent
            | Op::SendEvent
            | Op::SupervisorCall(_)
            | Op::Breakpoint(_)
            | Op::Undefined
            | Op::NoCoprocessor => of(Class::System),
        }
    }
}

/// Work of this class that uses no register.
pub(crate) fn of(class: Class) -> Usage {
    Usage {
        class,
        branch: None,
        reads: 0,
        address_reads: 0,
        writes: 0,
        writeback: 0,
        sets_flags: false,
        float_reads: 0,
        float_writes: 0,
    }
}

fn set_of(registers: impl IntoIterator<Item = Reg>) -> u16 {
    registers.into_iter().fold(0, |set, reg| set | reg.bit())
}

impl Usage {
    fn read(self, registers: impl IntoIterator<Item = Reg>) -> Self {
        Self {
            reads: self.reads | set_of(registers),
            ..self
        }
    }

    fn write(self, registers: impl IntoIterator<Item = Reg>) -> Self {
        Self {
            writes: self.writes | set_of(registers),
            ..self
        }
    }

    fn address(self, registers: impl IntoIterator<Item = Reg>) -> Self {
        let set = set_of(registers);
        Self {
            reads: self.reads | set,
            address_reads: self.address_reads | set,
            ..self
        }
    }

    fn branch(self, branch: Branch) -> Self {
        Self {
            branch: Some(branch),
            ..self
        }
    }
}

fn data(class: Class, operation: DataOp, rd: Reg, rn: Reg, sets_flags: bool) -> Usage {
    Usage {
        sets_flags,
        ..of(class)
    }
    .read(operation.reads_rn().then_some(rn))
    .write(operation.writes_rd().then_some(rd))
}

fn immediate(operation: DataOp, with: WithImmediate) -> Usage {
    let class = if operation.reads_rn() {
        Class::Alu
    } else {
        Class::Move
    };
    data(class, operation, with.rd, with.rn, with.flags)
}

fn register(operation: DataOp, with: WithRegister) -> Usage {
    data(Class::Alu, operation, with.rd, with.rn, with.flags).read([with.rm])
}

fn long_multiply(product: LongProduct, pair: [Reg; 2], rn: Reg, rm: Reg) -> Usage {
    let (signed, accumulate) = match product {
        LongProduct::Words { signed, accumulate } => (signed, accumulate),
        LongProduct::AddBoth => (false, true),
        LongProduct::Dsp(_) => (true, true),
    };
    let class = Class::LongMultiply {
        signed,
        accumulate,
        rn: rn.number(),
        rm: rm.number(),
    };
    let usage = of(class).read([rn, rm]).write(pair);
    if accumulate { usage.read(pair) } else { usage }
}

fn transfer(class: fn(Addressing) -> Class, at: Address) -> Usage {
    match at {
        Address::Offset(Offset { rn, .. }) | Address::Unprivileged(Offset { rn, .. }) => {
            of(class(Addressing::Immediate)).address([rn])
        }
        Address::Stepping(at) => Usage {
            writeback: at.rn.bit(),
            ..of(class(Addressing::Immediate)).address([at.rn])
        },
        Address::Indexed(at) => of(class(Addressing::Register)).address([at.rn, at.rm]),
        Address::Literal(_) => of(class(Addressing::Literal)),
    }
}

fn load(rt: Reg, at: Address) -> Usage {
    transfer(Class::Load, at).write([rt])
}

fn store(rt: Reg, at: Address) -> Usage {
    transfer(Class::Store, at).read([rt])
}

fn multiple(class: fn(u8) -> Class, operands: Multiple) -> Usage {
    let writeback = set_of(operands.writeback.then_some(operands.rn));
    Usage {
        writeback,
        ..of(class(operands.count)).address([operands.rn])
    }
}
