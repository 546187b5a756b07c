//! Tells a kernel's threads apart, with no knowledge of the kernel: a thread goes on with the
//! process stack pointer that an exception took it away with.

use rustc_hash::FxHashMap;
use vpil_platform::Cycle;

/// The one that runs as the replay begins is the default.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Thread(usize);

/// Those of one core.
#[derive(Default)]
pub(super) struct Threads {
    /// Whose exception frame was last at each address.
    frames: FxHashMap<u32, Thread>,
    /// Each with the cycle in which a handler returned to it.
    switches: Vec<(Cycle, Thread)>,
}

impl Threads {
    /// The one that runs in `cycle`, or that handlers have interrupted then.
    pub fn at(&self, cycle: Cycle) -> Thread {
        let after = self.switches.partition_point(|&(from, _)| from <= cycle);
        (self.switches[..after].last()).map_or(Thread::default(), |&(_, thread)| thread)
    }

    /// An exception has interrupted thread mode, and its frame is pushed.
    pub fn leave(&mut self, pointer: u32) {
        self.frames.insert(pointer, self.at(Cycle::MAX));
    }

    /// The last handler has returned, and the frame is still to be popped.
    pub fn resume(&mut self, pointer: u32, cycle: Cycle) {
        let unknown = Thread(self.switches.len() + 1);
        let thread = *self.frames.entry(pointer).or_insert(unknown);
        if thread != self.at(Cycle::MAX) {
            self.switches.push((cycle, thread));
        }
    }
}
