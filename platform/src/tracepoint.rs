//! Tracepoints, which tell the host of an event in its exact cycle and change no timing.
//!
//! A run that hits a tracepoint ends with [`Stop::Hit`](crate::Stop::Hit), and the next run
//! continues as if it had not. No pipeline is flushed and no core is halted.

use vpil_isa::{Cpu, Registers};

use crate::Cycle;

/// Who set a tracepoint. Each watcher has its own tracepoints, and gets only their hits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watcher {
    /// The control loops.
    Loops,
    /// A debugger.
    Debugger,
}

/// An action of a core that ends the run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Tracepoint {
    /// The instruction at this address enters Execute, whether or not its condition holds. The
    /// run ends before that cycle's step, but after its devices have acted.
    Execute(u32),
    /// Any instruction enters Execute on this core. The run ends as for `Execute`.
    Step(usize),
    /// An instruction that jumped to this address has left Execute.
    JumpTo(u32),
    /// An instruction that returns from this exception has left Execute.
    ReturnFrom(u16),
    /// This exception is made pending, even if it was pending already.
    Raised(u16),
    /// An instruction or an exception frame is about to touch these bytes. The run ends as for
    /// `Execute`.
    Access(AccessSpan),
}

/// Bytes that an instruction reads or writes, or that a watchpoint covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct AccessSpan {
    /// The first byte.
    pub address: u32,
    /// How many there are.
    pub bytes: u32,
    /// Whether reading counts.
    pub reads: bool,
    /// Whether writing counts.
    pub writes: bool,
}

impl AccessSpan {
    /// Returns the first byte that both spans read or both write.
    pub fn meets(self, other: Self) -> Option<u32> {
        let first = self.address.max(other.address);
        let holds = |span: Self| first - span.address < span.bytes;
        let alike = self.reads && other.reads || self.writes && other.writes;
        (alike && holds(self) && holds(other)).then_some(first)
    }
}

/// One hit of a tracepoint by a core.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TracepointHit {
    /// Who set the tracepoint.
    pub watcher: Watcher,
    /// The tracepoint that was hit.
    pub point: Tracepoint,
    /// The core.
    pub core: usize,
    /// The cycle in which the instruction enters Execute or the exception is raised, or the first
    /// after the jump. It is the machine's current cycle, or for `Raised` maybe the one before.
    pub at: Cycle,
    /// SP before the instruction that enters Execute, or after the one that has left it.
    pub sp: u32,
    /// LR before the instruction that enters Execute.
    pub lr: u32,
    /// IPSR before the instruction that enters Execute.
    pub exception: u16,
}

impl Tracepoint {
    /// One of 256 classes, by which a set can tell quickly that it lacks a tracepoint.
    #[inline]
    fn bucket(self) -> usize {
        usize::from(match self {
            Self::Execute(address) => (address >> 1) as u8,
            Self::JumpTo(address) => !(address >> 1) as u8,
            Self::ReturnFrom(exception) | Self::Raised(exception) => exception as u8,
            Self::Step(_) | Self::Access(_) => 0,
        })
    }
}

/// The tracepoints that are set.
#[derive(Clone, Debug, Default)]
pub(crate) struct Tracepoints {
    sorted: Vec<(Tracepoint, Watcher)>,
    /// A bit for each bucket that is in use. Every cycle that is stepped asks about tracepoints.
    buckets: [u64; 4],
}

impl Tracepoints {
    pub fn all(&self) -> &[(Tracepoint, Watcher)] {
        &self.sorted
    }

    /// Changes the list, which `change` must leave sorted.
    pub fn change(&mut self, change: impl FnOnce(&mut Vec<(Tracepoint, Watcher)>)) {
        change(&mut self.sorted);
        self.buckets = [0; 4];
        for bucket in self.sorted.iter().map(|(point, _)| point.bucket()) {
            self.buckets[bucket / 64] |= 1 << (bucket % 64);
        }
    }

    #[inline]
    pub fn contains(&self, point: Tracepoint) -> bool {
        let bucket = point.bucket();
        self.buckets[bucket / 64] >> (bucket % 64) & 1 != 0
            && (self
                .sorted
                .binary_search_by_key(&point, |&(point, _)| point))
            .is_ok()
    }

    #[inline]
    pub fn stops_before(&self, core: usize, address: u32) -> bool {
        self.contains(Tracepoint::Execute(address)) || self.contains(Tracepoint::Step(core))
    }

    /// The bytes that are watched. They are sorted last.
    pub fn spans(&self) -> impl Iterator<Item = AccessSpan> {
        self.sorted
            .iter()
            .rev()
            .map_while(|(point, _)| match point {
                Tracepoint::Access(span) => Some(*span),
                _ => None,
            })
    }

    /// Whether some core must take this instruction cycle by cycle. All cores share their blocks.
    pub fn ends_block(&self, address: u32) -> bool {
        let steps = |(point, _): &(Tracepoint, _)| {
            matches!(point, Tracepoint::Step(_) | Tracepoint::Access(_))
        };
        self.contains(Tracepoint::Execute(address)) || self.sorted.iter().any(steps)
    }

    /// Makes a hit for each watcher of `point`.
    pub fn hits(
        &self,
        point: Tracepoint,
        core: usize,
        at: Cycle,
        cpu: &Cpu,
    ) -> impl Iterator<Item = TracepointHit> {
        let watchers = self.sorted.iter().filter(move |(set, _)| *set == point);
        watchers.map(move |&(_, watcher)| TracepointHit {
            watcher,
            point,
            core,
            at,
            sp: cpu.regs.r[Registers::SP],
            lr: cpu.regs.r[Registers::LR],
            exception: cpu.exception_number(),
        })
    }
}
