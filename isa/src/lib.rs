//! Decoding, semantics and exception rules of the Arm M profile. Nothing here knows of time.
//!
//! This crate is a part of `vpil` and has no stable interface of its own.
//!
//! [`decode()`] turns halfwords into an [`Instruction`], [`execute()`] carries out its [`Op`] on a
//! [`Cpu`], and [`Usage`] tells a timing model what it needs of the hardware. Exception entry and
//! return are a sequence of [`Stage`]s. An instruction or a stage makes at most one call to
//! [`Memory`], which lets the platform give that access its time.
//!
//! We decode and execute with our own code, and use Unicorn only as the oracle of the tests. An
//! emulator library runs an instruction to its end in one call, so it cannot pause one for the bus,
//! and its state is not a plain value that an engine can copy and roll back.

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

pub use cpu::{Cpu, StackRange};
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
pub use system::{
    Actlr, DebugRegister, ExceptionSet, FaultRecord, Masks, Retry, Stage, SystemError,
};
pub use usage::{Addressing, Branch, Class, FloatClass, Usage};
