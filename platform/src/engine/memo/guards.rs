//! Guards: the conditions outside the pipeline under which an edge's timing holds.
//!
//! # The problem
//!
//! A block's cycles also depend on the instruction cache, on the ports of the interconnect and on
//! the flash accelerator. Their state is too large to be part of a node. So while an edge is
//! recorded, the memory system lists what the pipeline got from them ([`RawGuard`]). This module
//! reduces that list to the edge's [`Guards`], which [`timer`](super::timer) checks each time.
//!
//! # Variants
//!
//! A miss in the instruction cache or a wait for a port is never recorded, so those guards simply
//! pass or fail. Flash reads miss too often for that. A path therefore has a *variant* for each
//! sequence of read times that has been seen, and the variants form a decision tree:
//!
//! ```text
//! first variant:   read A: 1 cycle --- read B: 1 cycle --- read C: 1 cycle
//!                                        | otherwise
//! second variant:  read A: 1 cycle --- read B: 6 cycles -- read C: 1 cycle
//! ```
//!
//! The pipeline is deterministic, so two variants whose reads have so far taken equal times make
//! the same next read in the same cycle. The timer can thus switch variants at the first read that
//! differs, and make each read only once.

use std::ops::Range;

use super::edges::Edge;
use crate::Cycle;
use crate::memory::{Accelerator, Cache, Fabric, RawGuard};

/// A port must be free in cycle `from` of the block, and the block keeps it busy until cycle `to`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortUse {
    pub port: u32,
    pub from: u32,
    pub to: u32,
}

impl PortUse {
    /// Stands for no use of a port. It names the fabric's spare port, so that the timer needs no
    /// branch.
    fn none(fabric: &Fabric) -> Self {
        Self {
            port: fabric.ports.len() as u32 - 1,
            from: u32::MAX,
            to: 0,
        }
    }

    #[inline(always)]
    pub fn is_none(self) -> bool {
        self.from == u32::MAX
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Guard {
    /// The instruction cache holds this offset.
    Hit(u32),
    Port(PortUse),
}

/// A guard that the flash accelerator takes `cycles` for a read in cycle `at` of the block.
#[derive(Clone, Copy, Debug)]
pub struct FlashRead {
    /// The offset that is fetched, or [`Self::DATA`].
    pub fetch: u32,
    pub at: u32,
    pub cycles: u32,
    /// The index of the variant to try if the read takes another time, or [`Self::LAST`].
    pub otherwise: u32,
}

impl FlashRead {
    /// Marks a read of data. Its offset varies, and is the next in the block's log of flash reads.
    pub const DATA: u32 = u32::MAX;
    pub const LAST: u32 = u32::MAX;
}

/// A range of indices into one of the [`GuardLists`].
#[derive(Clone, Copy, Debug, Default)]
pub struct ListRange {
    pub first: u32,
    pub count: u32,
}

impl ListRange {
    fn append<T>(list: &mut Vec<T>, items: impl IntoIterator<Item = T>) -> Self {
        let first = list.len() as u32;
        list.extend(items);
        let count = list.len() as u32 - first;
        Self { first, count }
    }

    #[inline(always)]
    pub fn range(self) -> Range<usize> {
        self.first as usize..self.first as usize + self.count as usize
    }
}

/// The guards of one edge. Most edges use one port and nothing else, so that guard is held inline.
#[derive(Clone, Copy, Debug, Default)]
pub struct Guards {
    pub port: PortUse,
    pub others: ListRange,
    pub flash: ListRange,
}

/// The guards and the further variants of all edges, in flat lists.
#[derive(Clone, Debug, Default)]
pub struct GuardLists {
    pub others: Vec<Guard>,
    pub flash: Vec<FlashRead>,
    pub variants: Vec<Edge>,
}

/// Collects guards in order of time, and drops those that others imply.
#[derive(Default)]
struct Gathered {
    hits: Vec<Guard>,
    ports: Vec<PortUse>,
    reads: Vec<FlashRead>,
}

impl Gathered {
    fn add(&mut self, guard: Guard) {
        match guard {
            Guard::Hit(_) => {
                // Only the order of the last uses matters to the replacement policy.
                self.hits.retain(|earlier| *earlier != guard);
                self.hits.push(guard);
            }
            Guard::Port(later) => match self.ports.iter_mut().find(|it| it.port == later.port) {
                Some(earlier) => earlier.to = later.to,
                None => self.ports.push(later),
            },
        }
    }

    fn add_read(&mut self, (fetch, at, cycles): (u32, u32, u32), flash: Option<&Accelerator>) {
        let last = self.reads.last().map_or(FlashRead::DATA, |read| read.fetch);
        let both_fetches = last != FlashRead::DATA && fetch != FlashRead::DATA;
        if !(both_fetches && flash.is_some_and(|flash| flash.buffers_fetch(last, fetch))) {
            self.reads.push(FlashRead {
                fetch,
                at,
                cycles,
                otherwise: FlashRead::LAST,
            });
        }
    }
}

impl GuardLists {
    /// Reduces the raw guards of a run that began in cycle `start`, and stores them.
    pub fn add(&mut self, raw_guards: &[RawGuard], start: Cycle, fabric: &Fabric) -> Guards {
        let line = (fabric.private[0].icache.as_ref()).map_or(4, Cache::line_bytes);
        let relative = |cycle| (cycle - start) as u32;
        let mut gathered = Gathered::default();
        for &raw_guard in raw_guards {
            match raw_guard {
                RawGuard::Hit(offset) => gathered.add(Guard::Hit(offset & !(line - 1))),
                RawGuard::Port { port, from, to } => gathered.add(Guard::Port(PortUse {
                    port: port.into(),
                    from: relative(from),
                    to: relative(to),
                })),
                RawGuard::Flash { fetch, at, cycles } => {
                    let read = (fetch.unwrap_or(FlashRead::DATA), relative(at), cycles);
                    gathered.add_read(read, fabric.accelerator.as_ref());
                }
                RawGuard::Instruction(_) | RawGuard::Unrepeatable => {}
            }
        }
        self.store(gathered, PortUse::none(fabric))
    }

    /// Returns one edge that is equivalent to `edges` in a row. Their guards lie in `lists`.
    pub fn join(&mut self, edges: &[Edge], lists: &Self, flash: Option<&Accelerator>) -> Edge {
        let (mut gathered, mut joined) = (Gathered::default(), Edge::default());
        for Edge { guards, .. } in edges.iter().filter(|edge| edge.guards.port.is_none()) {
            joined.guards.port = guards.port;
        }
        for edge in edges {
            let (guards, start) = (edge.guards, joined.cycles);
            let port = Some(Guard::Port(guards.port)).filter(|_| !guards.port.is_none());
            for mut guard in lists.others[guards.others.range()]
                .iter()
                .copied()
                .chain(port)
            {
                if let Guard::Port(PortUse { from, to, .. }) = &mut guard {
                    (*from, *to) = (start + *from, start + *to);
                }
                gathered.add(guard);
            }
            for read in &lists.flash[guards.flash.range()] {
                gathered.add_read((read.fetch, start + read.at, read.cycles), flash);
            }
            joined.next = edge.next;
            joined.cycles += edge.cycles;
            joined.counts = joined.counts.plus(edge.counts);
        }
        joined.guards = self.store(gathered, joined.guards.port);
        joined
    }

    fn store(&mut self, mut gathered: Gathered, no_port: PortUse) -> Guards {
        let port = gathered.ports.pop().unwrap_or(no_port);
        let ports = gathered.ports.into_iter().map(Guard::Port);
        Guards {
            port,
            others: ListRange::append(&mut self.others, gathered.hits.into_iter().chain(ports)),
            flash: ListRange::append(&mut self.flash, gathered.reads),
        }
    }

    pub fn len(&self) -> usize {
        self.others.len() + self.flash.len()
    }

    /// Adds a variant to a tree, and returns the tree's new root. The root is the quickest variant,
    /// because warm caches make it the most likely.
    pub fn add_variant(&mut self, first: Edge, new: Edge) -> Edge {
        if new.cycles >= first.cycles {
            self.insert_variant(first, new);
            return first;
        }
        let mut loose = vec![first];
        while let Some(variant) = loose.pop() {
            for read in &mut self.flash[variant.guards.flash.range()] {
                let otherwise = std::mem::replace(&mut read.otherwise, FlashRead::LAST);
                loose.extend(self.variants.get(otherwise as usize));
            }
            self.insert_variant(new, variant);
        }
        new
    }

    /// Links `new` into the tree under `known`, at the first read in which it differs from every
    /// known variant.
    fn insert_variant(&mut self, mut known: Edge, new: Edge) {
        for (index, read) in new.guards.flash.range().enumerate() {
            let read = self.flash[read];
            loop {
                let Some(other) = self.flash[known.guards.flash.range()].get_mut(index) else {
                    return;
                };
                if (other.fetch, other.at) != (read.fetch, read.at) {
                    return;
                } else if other.cycles == read.cycles {
                    break;
                } else if other.otherwise == FlashRead::LAST {
                    other.otherwise = self.variants.len() as u32;
                    return self.variants.push(new);
                }
                known = self.variants[other.otherwise as usize];
            }
        }
    }
}
