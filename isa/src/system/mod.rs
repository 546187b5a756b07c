//! The system level of the architecture: exceptions, faults, privilege and the system control
//! space.
//!
//! The rules are those of parts B1 and B3 of the ARMv7-M and ARMv6-M Architecture Reference
//! Manuals, and names in `CamelCase()` are their pseudocode. Where they leave a choice, it is made
//! as on the Cortex-M0+, M3 and M4.

mod access;
mod control;
mod debug;
mod entry;
mod exception;
mod fault;
mod fault_text;
mod float_context;
mod identification;
mod mpu;
mod nvic;
mod observed;
mod priority;
mod retire;
mod returning;
mod sequence;
mod space;
mod special;

pub(crate) use access::AccessMode;
pub use control::Actlr;
pub(crate) use control::SystemControl;
pub use debug::DebugRegister;
pub use exception::ExceptionSet;
pub use fault::FaultRecord;
pub(crate) use fault::FaultStatus;
pub(crate) use float_context::FloatContext;
pub(crate) use mpu::Mpu;
pub(crate) use nvic::Nvic;
pub use observed::Masks;
pub(crate) use sequence::ExceptionSequence;
pub use sequence::{Retry, Stage};
pub use space::SystemError;
pub(crate) use special::SpecialRegisters;
