//! What an observer may see of a core in the middle of its step.

use super::{Core, Mode, Processor, Setup};
use crate::fabric::{Beat, Fabric};
use crate::pipeline::{Lane, Tick};

/// A core whose pipeline has moved, and whose beats have not gone out yet.
pub struct Seen<'a> {
    pub tick: Tick,
    pub fabric: &'a Fabric,
    pub(super) core: &'a Core,
    /// That in which the pipeline moved.
    pub(super) mode: Mode,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Running,
    Sequencing,
    Sleeping,
    Halted,
}

impl From<Mode> for Phase {
    fn from(mode: Mode) -> Self {
        match mode {
            Mode::Running => Self::Running,
            Mode::Sequencing => Self::Sequencing,
            Mode::Sleeping(_) => Self::Sleeping,
            Mode::Halting(_) | Mode::Halted => Self::Halted,
        }
    }
}

impl Seen<'_> {
    pub fn phase(&self) -> Phase {
        self.mode.into()
    }

    /// The data beat that is about to go out.
    pub fn data(&self, setup: &Setup) -> Option<(Lane, Beat)> {
        Some((
            self.tick.data?,
            self.core.transfer.as_ref()?.next_beat(setup.bit_banding),
        ))
    }
}

impl Processor {
    pub fn phase(&self) -> Phase {
        self.core.mode.into()
    }
}
