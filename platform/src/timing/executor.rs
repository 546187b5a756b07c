//! The interface between the pipeline, which holds no data, and the core that executes for it.

use vpil_isa::Condition;

use super::{BusInterface, DataRequest, Decoded, Decoder};

/// Which instructions may enter Execute.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    Open,
    /// An exception is pending, but has not reached the pipeline yet.
    Closing,
    Closed,
}

/// Where an instruction sends the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Outcome {
    Next,
    Jump(u32),
    /// The core leaves the instruction stream, for an exception, for sleep or for the host.
    Leave,
}

/// What came of an instruction's first cycle in Execute.
#[derive(Clone, Copy, Debug)]
pub enum Begun {
    /// Its condition failed.
    Skipped,
    /// It has taken effect, and holds Execute for this many cycles.
    Done(u8, Outcome),
    /// It takes effect in the last of this many cycles, through [`Executor::finish`].
    Deferred(u8),
    /// It needs the bus. [`transfer_done`](super::Pipeline::transfer_done) ends it.
    Transfer(DataRequest),
}

/// The architectural side of the core.
pub trait Executor {
    fn decoder(&mut self) -> &mut Decoder;
    /// Judges a condition on the flags that every instruction started so far leaves.
    fn passes(&self, condition: Condition) -> bool;
    fn link(&self) -> u32;
    fn start(&mut self, decoded: &Decoded) -> Begun;
    fn finish(&mut self) -> Outcome;
}

/// How the profiling counters see a cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Spent {
    Issue,
    /// An instruction and a folded IT.
    IssuePair,
    LoadStore,
    Other,
}

/// What one cycle asks of the memory system. Each transfer is answered through
/// [`grant`](super::Pipeline::grant), at once or when its turn comes.
#[derive(Clone, Copy, Debug)]
pub struct CycleOutput {
    pub spent: Spent,
    pub fetch: Option<(BusInterface, u32)>,
    pub data: Option<BusInterface>,
}
