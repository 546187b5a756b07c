//! Decoded instructions.

use crate::operands::{
    Address, DataOp, Extension, Field, Fit, Indexed, Lanes, LongProduct, Multiple, Offset, Product,
    Reg, Shift, ShiftKind, Stepping, Unary, Width, WithImmediate, WithRegister,
};
use crate::{Condition, FloatOp, ItState, Size};

/// An instruction, decoded for one address and one position in an IT block.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Instruction {
    /// What it does.
    pub op: Op,
    /// Its length in bytes: 2 or 4.
    pub size: u8,
    /// The IT block's condition, or a conditional branch's own. BKPT ignores the block's.
    pub condition: Condition,
}

const _: () = assert!(size_of::<Instruction>() <= 16);

impl Instruction {
    /// ITSTATE after this instruction, whether or not its condition passed.
    #[inline]
    pub fn next_it(&self, it: ItState) -> ItState {
        match self.op {
            Op::IfThen(state) => state,
            _ => it.advanced(),
        }
    }
}

/// An operation with its operands. Fields carry the manual's names: `rd` is the destination, `rn`
/// and `rm` are operands, `ra` is added, and `rt` is transferred.
///
/// The variants from [`MoveImmediate`](Self::MoveImmediate) on are shortcuts: each is a frequent
/// case of a general variant, and exists so that an interpreter reaches it with a single jump.
///
/// Branch targets and link values carry the Thumb bit in bit 0.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(u8)] // A plain tag, not a niche that dispatch would have to unpack.
#[allow(missing_docs, reason = "each variant describes its fields")]
#[rustfmt::skip]
pub enum Op {
    /// Data processing with an immediate, MOVW and ADR included.
    DataImmediate(DataOp, WithImmediate),
    /// Data processing with a shifted register.
    DataRegister(DataOp, WithRegister, Shift),
    /// LSL, LSR, ASR and ROR of `rn` by the low byte of `rm`.
    ShiftByRegister(ShiftKind, WithRegister),
    /// MOVT.
    MoveTop { rd: Reg, value: u16 },
    /// UBFX, and UXTB and UXTH without rotation.
    ExtractUnsigned { rd: Reg, rn: Reg, field: Field },
    /// SBFX, and SXTB and SXTH without rotation.
    ExtractSigned { rd: Reg, rn: Reg, field: Field },
    /// BFI, or BFC without `rn`.
    Insert { rd: Reg, rn: Option<Reg>, field: Field },
    /// The SXT and UXT family: rotates `rm` right, widens a part of it and adds `rn`.
    Extend { part: Extension, signed: bool, rd: Reg, rn: Option<Reg>, rm: Reg, rotation: u8 },
    /// The reversals and CLZ.
    Unary { operation: Unary, rd: Reg, rm: Reg },
    /// SSAT and USAT, to a range of `bits` bits.
    Saturate { signed: bool, bits: u8, rd: Reg, rn: Reg, shift: Shift },

    /// MUL.
    Multiply(WithRegister),
    /// MLA and MLS.
    MultiplyAccumulate { subtract: bool, rd: Reg, rn: Reg, rm: Reg, ra: Reg },
    /// The multiplies with a 64-bit result, in `high` and `low`.
    LongMultiply { product: LongProduct, low: Reg, high: Reg, rn: Reg, rm: Reg },
    /// SDIV and UDIV.
    Divide { signed: bool, rd: Reg, rn: Reg, rm: Reg },

    /// The halfword multiplies with a 32-bit result, which set Q on overflow.
    DspMultiply { product: Product, rd: Reg, rn: Reg, rm: Reg, ra: Option<Reg> },
    /// SMMUL, SMMLA and SMMLS.
    HighMultiply { subtract: bool, round: bool, rd: Reg, rn: Reg, rm: Reg, ra: Option<Reg> },
    /// SSAT16 and USAT16.
    SaturateHalves { signed: bool, bits: u8, rd: Reg, rn: Reg },
    /// QADD, QSUB, QDADD and QDSUB: `rm` plus or minus `rn`, which may be doubled first.
    SaturatingAdd { subtract: bool, double: bool, rd: Reg, rn: Reg, rm: Reg },
    /// The parallel additions and subtractions.
    Parallel { lanes: Lanes, signed: bool, fit: Fit, rd: Reg, rn: Reg, rm: Reg },
    /// SEL.
    Select { rd: Reg, rn: Reg, rm: Reg },
    /// PKHBT, or PKHTB if the top half comes from `rn`. The other comes from `rm`, shifted.
    Pack { n_top: bool, rd: Reg, rn: Reg, rm: Reg, shift: Shift },
    /// USAD8 and USADA8.
    SumOfDifferences { rd: Reg, rn: Reg, rm: Reg, ra: Option<Reg> },

    /// A load of one register.
    Load(Width, Reg, Address),
    /// A store of one register.
    Store(Size, Reg, Address),
    /// LDRD.
    LoadDual([Reg; 2], Address),
    /// STRD.
    StoreDual([Reg; 2], Address),
    /// LDM, LDMDB and POP.
    LoadMultiple(Multiple),
    /// STM, STMDB and PUSH.
    StoreMultiple(Multiple),
    /// LDREX, LDREXB and LDREXH.
    LoadExclusive { size: Size, rt: Reg, at: Offset },
    /// STREX, STREXB and STREXH. `rd` receives 0 for success.
    StoreExclusive { size: Size, rd: Reg, rt: Reg, at: Offset },
    /// CLREX.
    ClearExclusive,

    /// B, and BX or MOV to PC from PC.
    Branch { target: u32 },
    /// BL.
    Call { target: u32, link: u32 },
    /// CBZ, or CBNZ if `zero` is false.
    BranchIfZero { zero: bool, rn: Reg, target: u32 },
    /// BX.
    BranchExchange { rm: Reg },
    /// BLX.
    CallExchange { rm: Reg, link: u32 },
    /// MOV to PC.
    MoveToPc { rm: Reg },
    /// ADD to PC, which reads as `pc`.
    AddToPc { rm: Reg, pc: u32 },
    /// LDR of PC.
    LoadPc(Address),
    /// TBB and TBH. Without `rn` the table is at `pc`.
    TableBranch { size: Size, rn: Option<Reg>, rm: Reg, pc: u32 },

    /// IT, with the state that it loads.
    IfThen(ItState),
    /// NOP.
    Nop,
    /// YIELD, DBG, PLD, PLI and the unallocated hints.
    Hint,
    /// WFI.
    WaitForInterrupt,
    /// WFE.
    WaitForEvent,
    /// SEV.
    SendEvent,
    /// DMB and DSB.
    DataBarrier,
    /// ISB.
    InstructionBarrier,
    /// MRS.
    ReadSpecial { rd: Reg, sysm: u8 },
    /// MSR. Bit 1 of `mask` selects the flags of APSR, and bit 0 its GE bits.
    WriteSpecial { rn: Reg, sysm: u8, mask: u8 },
    /// CPSID and CPSIE.
    ChangeState { disable: bool, primask: bool, faultmask: bool },
    /// SVC, with its immediate.
    SupervisorCall(u8),
    /// BKPT, with its immediate.
    Breakpoint(u8),
    /// UDF, and whatever else is undefined or unpredictable.
    Undefined,
    /// An instruction for a coprocessor that the core lacks.
    NoCoprocessor,
    /// A floating-point instruction.
    Float(FloatOp),

    /// MOV, MOVW and ADR.
    MoveImmediate(WithImmediate),
    /// ADD and ADDW.
    AddImmediate(WithImmediate),
    /// SUB and SUBW.
    SubtractImmediate(WithImmediate),
    /// CMP.
    CompareImmediate(WithImmediate),
    /// AND.
    AndImmediate(WithImmediate),
    /// ORR.
    OrImmediate(WithImmediate),
    /// EOR.
    XorImmediate(WithImmediate),
    /// MOV without a shift.
    MoveRegister(WithRegister),
    /// ADD without a shift.
    AddRegister(WithRegister),
    /// SUB without a shift.
    SubtractRegister(WithRegister),
    /// CMP without a shift.
    CompareRegister(WithRegister),
    /// AND without a shift.
    AndRegister(WithRegister),
    /// ORR without a shift.
    OrRegister(WithRegister),
    /// EOR without a shift.
    XorRegister(WithRegister),
    /// ADD with `rm` shifted left by so many bits.
    AddShifted(WithRegister, u8),
    /// LSL of `rm` by so many bits.
    ShiftLeft(WithRegister, u8),
    /// LSR of `rm` by so many bits.
    ShiftRight(WithRegister, u8),
    /// ASR of `rm` by so many bits.
    ShiftRightSigned(WithRegister, u8),
    /// LDR from a constant address.
    LoadLiteral(Reg, u32),
    /// LDR with an immediate offset.
    LoadWord(Reg, Offset),
    /// LDRH with an immediate offset.
    LoadHalf(Reg, Offset),
    /// LDRSH with an immediate offset.
    LoadSignedHalf(Reg, Offset),
    /// LDRB with an immediate offset.
    LoadByte(Reg, Offset),
    /// LDR with a register offset.
    LoadWordIndexed(Reg, Indexed),
    /// LDRH with a register offset.
    LoadHalfIndexed(Reg, Indexed),
    /// LDRB with a register offset.
    LoadByteIndexed(Reg, Indexed),
    /// LDR with writeback.
    LoadWordStepping(Reg, Stepping),
    /// LDRB with writeback.
    LoadByteStepping(Reg, Stepping),
    /// STR with an immediate offset.
    StoreWord(Reg, Offset),
    /// STRH with an immediate offset.
    StoreHalf(Reg, Offset),
    /// STRB with an immediate offset.
    StoreByte(Reg, Offset),
    /// STR with a register offset.
    StoreWordIndexed(Reg, Indexed),
    /// STRH with a register offset.
    StoreHalfIndexed(Reg, Indexed),
    /// STRB with a register offset.
    StoreByteIndexed(Reg, Indexed),
    /// STR with writeback.
    StoreWordStepping(Reg, Stepping),
    /// STRB with writeback.
    StoreByteStepping(Reg, Stepping),
}
