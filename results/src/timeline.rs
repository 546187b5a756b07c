//! A step in time, for drawing. Cycles count from its release, and spans are in order.

use super::anatomy::{Name, Reason};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Timeline {
    /// The critical path, with no gaps.
    pub path: Vec<Span<OnPath>>,
    pub cores: Vec<CoreTrack>,
    /// Each bus, or each memory and device of a crossbar, that was used.
    pub buses: Vec<BusTrack>,
    /// Where the tracks end, if the step was too long to keep them whole.
    pub cut_at: Option<u64>,
}

/// From the start of one cycle to the start of another.
#[derive(Clone, Debug, PartialEq)]
pub struct Span<T> {
    pub from: u64,
    pub to: u64,
    pub what: T,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OnPath {
    pub core: usize,
    pub reason: Reason,
    pub function: Name,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct CoreTrack {
    /// The function that runs, by the symbol table. Sleep is a gap.
    pub functions: Vec<Span<Name>>,
    /// The exception whose handler runs, such as `IRQ 0` or `SysTick`. Thread mode is a gap.
    pub exceptions: Vec<Span<Name>>,
    /// Exception entry and return, stalls and sleep, on the path or not. Execution is a gap.
    pub stalls: Vec<Span<Reason>>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct BusTrack {
    pub name: Name,
    /// The master that has it: `core 1`, or a device's name.
    pub holders: Vec<Span<Name>>,
}
