//! Devices of our own design. `docs/reference/devices.md` describes their registers.

pub mod aggressor;
pub mod environment;
mod locks;
mod mailbox;
pub mod stub;
mod timer;
mod uart;

pub use locks::Locks;
pub use mailbox::Mailbox;
pub use timer::Timer;
pub use uart::Uart;
