//! Peripherals whose far side is not modelled. They behave as with nothing plugged in.
//!
//! Most of each is a [`table`] of registers. A model adds what start-up code waits for, such as the
//! end of a reset or a time-out. Those in [`idle`] need nothing more than the table.

pub(crate) mod ethernet;
pub(crate) mod fsmc;
pub(crate) mod idle;
pub(crate) mod otg;
pub(crate) mod sdio;
mod table;
