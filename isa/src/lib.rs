//! Arm M-profile decoding, semantics and exception rules. Nothing here knows of time.
//!
//! This crate is a part of `vpil` and has no stable interface of its own.

mod cpu;
mod decode;
mod execute;
mod features;
mod float;
mod instruction;
mod memory;
mod operands;
mod outcome;
mod registers;
mod system;
mod usage;

pub use cpu::Cpu;
pub use decode::{decode, is_wide};
pub use execute::execute;
pub use features::{Architecture, CpuConfig, Features};
pub use float::{Fixed, FloatOp, List, Negate, Operands, fpscr};
pub use instruction::{Instruction, Op};
pub use memory::{Access, AccessKind, Memory, Refusal, Size};
pub use operands::*;
pub use outcome::{Fault, Flow, Trap};
pub use registers::{Condition, ItState, Registers};
pub(crate) use system::AccessMode;
pub use system::{DebugRegister, ExceptionSet, FaultRecord, Masks, Retry, Stage, SystemError};
pub use usage::{Addressing, Branch, Class, FloatClass, Usage};
