//! What an observer may see of a core in the middle of its step.

use super::{Core, Mode, Processor, Setup};
use crate::memory::{Beat, Fabric};
use crate::timing::{BusInterface, CycleOutput};

/// A core whose pipeline has moved, and whose beats have not gone out yet.
pub struct MidCycle<'a> {
    pub tick: CycleOutput,
    pub fabric: &'a Fabric,
    pub(super) core: &'a Core,
    /// The mode in which the pipeline moved.
    pub(super) mode: Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CorePhase {
    Running,
    Sequencing,
    Sleeping,
    Halted,
}

impl From<Mode> for CorePhase {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Running => Self::Running,
            Mode::Sequencing => Self::Sequencing,
            Mode::Sleeping(_) => Self::Sleeping,
            Mode::Halting(_) | Mode::Halted => Self::Halted,
        }
    }
}

impl MidCycle<'_> {
    pub fn phase(&self) -> CorePhase {
        self.mode.into()
    }

    /// The data beat that is about to go out.
    pub fn data(&self, setup: &Setup) -> Option<(BusInterface, Beat)> {
        Some((
            self.tick.data?,
            self.core.transfer.as_ref()?.next_beat(setup.bit_banding),
        ))
    }
}

impl Processor {
    pub fn phase(&self) -> CorePhase {
        self.core.mode.into()
    }
}
