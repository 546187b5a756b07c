//! The text that describes each fault to the user.

use std::fmt::{self, Display, Formatter};

use crate::Fault;

const STACKING: &str = "saving registers on exception entry";
const UNSTACKING: &str = "restoring registers on exception return";
const LAZY_SAVE: &str = "the lazy saving of floating-point registers";

impl Display for Fault {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::FetchViolation => {
                f.write_str("the MPU or the memory map forbids executing here (IACCVIOL)")
            }
            Self::DataViolation(address) => {
                write!(
                    f,
                    "the MPU forbids the access to {address:#010x} (DACCVIOL)"
                )
            }
            Self::UnstackingViolation => write!(f, "the MPU forbids {UNSTACKING} (MUNSTKERR)"),
            Self::StackingViolation => write!(
                f,
                "the MPU forbids {STACKING}: the stack may have overflowed (MSTKERR)"
            ),
            Self::LazySaveViolation => write!(f, "the MPU forbids {LAZY_SAVE} (MLSPERR)"),
            Self::FetchBusError => f.write_str("bus error on an instruction fetch (IBUSERR)"),
            Self::DataBusError(address) => {
                write!(f, "bus error on an access to {address:#010x} (PRECISERR)")
            }
            Self::ImpreciseBusError(address) => write!(
                f,
                "bus error on an earlier, buffered store to {address:#010x} (IMPRECISERR)"
            ),
            Self::UnstackingBusError => write!(f, "bus error while {UNSTACKING} (UNSTKERR)"),
            Self::StackingBusError => write!(
                f,
                "bus error while {STACKING}: the stack may have overflowed (STKERR)"
            ),
            Self::LazySaveBusError => write!(f, "bus error during {LAZY_SAVE} (LSPERR)"),
            Self::Undefined => f.write_str("undefined instruction (UNDEFINSTR)"),
            Self::InvalidState => f.write_str(
                "the Thumb bit is clear, as after a jump or vector to an even address (INVSTATE)",
            ),
            Self::InvalidReturn => f.write_str(
                "exception return with a bad EXC_RETURN value or a corrupt stack frame (INVPC)",
            ),
            Self::NoCoprocessor => {
                f.write_str("the FPU or coprocessor is absent, or not enabled in CPACR (NOCP)")
            }
            Self::Unaligned(address) => {
                write!(f, "unaligned access to {address:#010x} (UNALIGNED)")
            }
            Self::DivideByZero => f.write_str("division by zero (DIVBYZERO)"),
            Self::VectorBusError => f.write_str("bus error on reading the vector table (VECTTBL)"),
            Self::Breakpoint => f.write_str("BKPT with no debugger attached (DEBUGEVT)"),
            Self::MaskedSupervisorCall => {
                f.write_str("SVC at a priority where SVCall cannot be taken (FORCED)")
            }
        }
    }
}
