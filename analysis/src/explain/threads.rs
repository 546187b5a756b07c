//! Tells a kernel's threads apart, with no knowledge of the kernel.
//!
//! The critical path must know whether thread mode runs the step's thread or another, also in an
//! image with no symbols. On a Cortex-M every kernel switches threads in the same way: an exception
//! pushes a *frame* on the process stack, the handler changes PSP, and the exception's return pops
//! another thread's frame.
//!
//! Invariant: a thread resumes with the PSP that it had after its frame was pushed. So a frame's
//! address identifies the thread, and a return to an unknown address starts a new one.

use rustc_hash::FxHashMap;
use vpil_platform::Cycle;

/// A thread, by number. The default is the one that runs as the replay begins.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Thread(pub usize);

/// The threads of one core.
#[derive(Default)]
pub(super) struct Threads {
    /// The thread whose exception frame was last at each address.
    frames: FxHashMap<u32, Thread>,
    /// The thread switches: the cycle in which a handler returned to a thread, and that thread.
    switches: Vec<(Cycle, Thread)>,
}

impl Threads {
    /// The thread that runs in `cycle`, or that handlers have interrupted then.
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
