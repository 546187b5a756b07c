//! How an instruction ends.

use crate::Refusal;

/// Where execution goes after an instruction that completed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Flow {
    /// To the next instruction.
    Next,
    /// To this address. Bit 0 is the new Thumb bit, so it is set for every plain branch.
    Jump(u32),
    /// Out of the handler, with this EXC_RETURN value.
    ExceptionReturn(u32),
    /// To the next instruction, with SVCall pending.
    SupervisorCall,
    /// To the next instruction, once an interrupt wakes the core.
    WaitForInterrupt,
    /// To the next instruction, once an event wakes the core. The event register was clear.
    WaitForEvent,
    /// To the next instruction, after every core has been sent an event.
    SendEvent,
}

/// Why an instruction did not complete. It has changed no register.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trap {
    /// Memory answered [`Refusal::Retry`].
    Retry,
    /// A floating-point context must be saved or created first; then the instruction runs again.
    FloatContext,
    /// BKPT, with its immediate.
    Breakpoint(u8),
    /// A synchronous fault.
    Fault(Fault),
}

/// The cause of a fault: one for each status bit in CFSR and HFSR (ARMv7-M ARM, B1.5.14).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// IACCVIOL: the MPU or the default memory map forbids executing here.
    FetchViolation,
    /// DACCVIOL: the MPU forbids the access to this address.
    DataViolation(u32),
    /// MUNSTKERR.
    UnstackingViolation,
    /// MSTKERR.
    StackingViolation,
    /// MLSPERR.
    LazySaveViolation,
    /// IBUSERR.
    FetchBusError,
    /// PRECISERR at this address.
    DataBusError(u32),
    /// IMPRECISERR: a buffered store to this address failed. BFAR does not show it.
    ImpreciseBusError(u32),
    /// UNSTKERR.
    UnstackingBusError,
    /// STKERR.
    StackingBusError,
    /// LSPERR.
    LazySaveBusError,
    /// UNDEFINSTR.
    Undefined,
    /// INVSTATE: the Thumb bit is clear.
    InvalidState,
    /// INVPC: a bad exception return.
    InvalidReturn,
    /// NOCP: the coprocessor is absent or switched off.
    NoCoprocessor,
    /// UNALIGNED, at this address.
    Unaligned(u32),
    /// DIVBYZERO.
    DivideByZero,
    /// VECTTBL.
    VectorBusError,
    /// DEBUGEVT: BKPT with no debugger attached.
    Breakpoint,
    /// SVC at a priority where SVCall cannot be taken.
    MaskedSupervisorCall,
}

impl From<Fault> for Trap {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<Refusal> for Trap {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Retry => Self::Retry,
            Refusal::BusError(address) => Self::Fault(Fault::DataBusError(address)),
        }
    }
}
