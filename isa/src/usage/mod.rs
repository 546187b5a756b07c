//! What an instruction asks of the hardware: the facts that a timing model needs.

mod table;

pub(crate) use table::of;

/// The resources that an instruction uses. Register sets are masks, bit n for Rn or Sn, without PC.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    /// The kind of work.
    pub class: Class,
    /// How it changes the flow, if it can.
    pub branch: Option<Branch>,
    /// Every core register read.
    pub reads: u16,
    /// Those that form a memory address: base and offset.
    pub address_reads: u16,
    /// Core registers that receive a result or a loaded value.
    pub writes: u16,
    /// The base register, if it is written back.
    pub writeback: u16,
    /// Whether it writes N, Z, C or V.
    pub sets_flags: bool,
    /// Floating-point registers read, other than a multiply-accumulate's addend.
    pub float_reads: u32,
    /// Floating-point registers written.
    pub float_writes: u32,
}

impl Usage {
    /// Whether it gives SP a new value. MSR, which can too, is left out.
    #[inline]
    pub fn moves_sp(&self) -> bool {
        (self.writes | self.writeback) >> crate::Registers::SP & 1 != 0
    }
}

/// The kinds of work that differ in timing on some core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    /// MOV, MVN, MOVW and ADR of an immediate; MOV of a register without a shift.
    Move,
    /// Other single-cycle data processing, DSP and SIMD arithmetic included, and branches that load
    /// nothing.
    Alu,
    /// MUL, and the DSP multiplies with a 32-bit result.
    Multiply,
    /// MLA and MLS.
    MultiplyAccumulate,
    /// Multiplies with a 64-bit result, of registers `rn` and `rm`.
    LongMultiply {
        /// Whether the operands are signed.
        signed: bool,
        /// Whether it adds to the destination.
        accumulate: bool,
        /// The first operand.
        rn: u8,
        /// The second operand.
        rm: u8,
    },
    /// UDIV and SDIV.
    Divide {
        /// Whether the operands are signed.
        signed: bool,
        /// The dividend.
        rn: u8,
        /// The divisor.
        rm: u8,
    },
    /// A load of one core register, TBB and TBH.
    Load(Addressing),
    /// A store of one core register.
    Store(Addressing),
    /// LDREX and its byte and halfword forms.
    LoadExclusive,
    /// STREX and its byte and halfword forms.
    StoreExclusive,
    /// LDRD.
    LoadDual(Addressing),
    /// STRD.
    StoreDual,
    /// LDM and POP, of this many registers.
    LoadMultiple(u8),
    /// STM and PUSH, of this many registers.
    StoreMultiple(u8),
    /// IT.
    IfThen,
    /// NOP.
    Nop,
    /// YIELD, DBG, PLD, PLI and the unallocated hints.
    Hint,
    /// MRS.
    ReadSpecial,
    /// MSR and CPS.
    WriteSpecial,
    /// DMB and DSB.
    DataBarrier,
    /// ISB.
    InstructionBarrier,
    /// SVC, BKPT, WFI, WFE, SEV, CLREX, and whatever is undefined.
    System,
    /// A floating-point instruction.
    Float(FloatClass),
}

/// How a load or store forms its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Addressing {
    /// A register and an immediate.
    Immediate,
    /// Two registers.
    Register,
    /// Relative to PC.
    Literal,
}

/// The kinds of floating-point work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatClass {
    /// VMOV of an immediate or between floating-point registers.
    Move,
    /// VMOV between one core register and the FPU.
    Transfer,
    /// VMOV between two core registers and the FPU.
    TransferPair,
    /// VMRS and VMSR.
    Status,
    /// VCMP and VCMPE.
    Compare,
    /// VADD, VSUB, VMUL, VNMUL, VCVT, VABS and VNEG.
    Arithmetic,
    /// Chained and fused multiply-accumulate.
    MultiplyAccumulate,
    /// VDIV and VSQRT.
    DivideOrRoot,
    /// VLDR, of this many words.
    Load(u8),
    /// VSTR, of this many words.
    Store(u8),
    /// VLDM and VPOP, of this many words.
    LoadMultiple(u8),
    /// VSTM and VPUSH, of this many words.
    StoreMultiple(u8),
}

/// The ways to write PC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Branch {
    /// B, with or without a condition, to this address.
    Direct(u32),
    /// BL to this address.
    Call(u32),
    /// CBZ or CBNZ to this address.
    CompareZero(u32),
    /// BX of this register.
    Exchange(u8),
    /// BLX of this register.
    CallExchange(u8),
    /// MOV to PC from this register.
    Move(u8),
    /// ADD to PC.
    Add,
    /// LDR, LDM or POP of PC.
    Load,
    /// TBB or TBH.
    Table,
}
