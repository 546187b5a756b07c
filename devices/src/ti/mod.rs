//! Peripherals of TI's CC26xx.

mod vims;

pub(crate) use vims::Vims;
