//! What a remembered timing relies on outside the pipeline.
//!
//! Behind a flash accelerator a path has a variant for each way in which its reads have been
//! answered. Equal answers so far mean an equal next read, so the variants form a tree, and each
//! read is made once.

use std::ops::Range;

use super::edges::Edge;
use crate::Cycle;
use crate::fabric::{Accelerator, Cache, Fabric, Reliance};

/// A port is free from one cycle of the block on, and busy until the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct PortUse {
    pub port: u32,
    pub from: u32,
    pub to: u32,
}

impl PortUse {
    /// A use of the fabric's spare port, which costs the host less than a jump would.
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
pub(super) enum Need {
    /// The instruction cache holds this offset.
    Hit(u32),
    Port(PortUse),
}

/// The flash accelerator takes so many cycles for a read in cycle `at` of the block.
#[derive(Clone, Copy, Debug)]
pub(super) struct FlashRead {
    /// The offset that is fetched, or [`Self::DATA`].
    pub fetch: u32,
    pub at: u32,
    pub cycles: u32,
    /// The variant to try if it takes another time, or [`Self::LAST`].
    pub otherwise: u32,
}

impl FlashRead {
    /// The next word of data that the block has read from flash.
    pub const DATA: u32 = u32::MAX;
    pub const LAST: u32 = u32::MAX;
}

/// A stretch of one of the [`NeedLists`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Part {
    pub first: u32,
    pub count: u32,
}

impl Part {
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

/// The needs of one timing. Most use one port and nothing else.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Needs {
    pub port: PortUse,
    pub others: Part,
    pub flash: Part,
}

#[derive(Clone, Debug, Default)]
pub(super) struct NeedLists {
    pub others: Vec<Need>,
    pub flash: Vec<FlashRead>,
    pub variants: Vec<Edge>,
}

/// Needs in order of time, without those that others imply.
#[derive(Default)]
struct Gathered {
    hits: Vec<Need>,
    ports: Vec<PortUse>,
    reads: Vec<FlashRead>,
}

impl Gathered {
    fn add(&mut self, need: Need) {
        match need {
            Need::Hit(_) => {
                // Only the order of the last uses matters to the replacement policy.
                self.hits.retain(|earlier| *earlier != need);
                self.hits.push(need);
            }
            Need::Port(later) => match self.ports.iter_mut().find(|it| it.port == later.port) {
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

impl NeedLists {
    /// Condenses what a run from cycle `start` relied on.
    pub fn add(&mut self, reliances: &[Reliance], start: Cycle, fabric: &Fabric) -> Needs {
        let line = (fabric.private[0].icache.as_ref()).map_or(4, Cache::line_bytes);
        let relative = |cycle| (cycle - start) as u32;
        let mut gathered = Gathered::default();
        for &reliance in reliances {
            match reliance {
                Reliance::Hit(offset) => gathered.add(Need::Hit(offset & !(line - 1))),
                Reliance::Port { port, from, to } => gathered.add(Need::Port(PortUse {
                    port: port.into(),
                    from: relative(from),
                    to: relative(to),
                })),
                Reliance::Flash { fetch, at, cycles } => {
                    let read = (fetch.unwrap_or(FlashRead::DATA), relative(at), cycles);
                    gathered.add_read(read, fabric.accelerator.as_ref());
                }
                Reliance::Instruction(_) | Reliance::Unrepeatable => {}
            }
        }
        self.store(gathered, PortUse::none(fabric))
    }

    /// The edge that stands for several in a row, whose needs lie in `lists`.
    pub fn join(&mut self, edges: &[Edge], lists: &Self, flash: Option<&Accelerator>) -> Edge {
        let (mut gathered, mut joined) = (Gathered::default(), Edge::default());
        for Edge { needs, .. } in edges.iter().filter(|edge| edge.needs.port.is_none()) {
            joined.needs.port = needs.port;
        }
        for edge in edges {
            let (needs, start) = (edge.needs, joined.cycles);
            let port = Some(Need::Port(needs.port)).filter(|_| !needs.port.is_none());
            for mut need in lists.others[needs.others.range()]
                .iter()
                .copied()
                .chain(port)
            {
                if let Need::Port(PortUse { from, to, .. }) = &mut need {
                    (*from, *to) = (start + *from, start + *to);
                }
                gathered.add(need);
            }
            for read in &lists.flash[needs.flash.range()] {
                gathered.add_read((read.fetch, start + read.at, read.cycles), flash);
            }
            joined.next = edge.next;
            joined.cycles += edge.cycles;
            joined.tally = joined.tally.plus(edge.tally);
        }
        joined.needs = self.store(gathered, joined.needs.port);
        joined
    }

    fn store(&mut self, mut gathered: Gathered, no_port: PortUse) -> Needs {
        let port = gathered.ports.pop().unwrap_or(no_port);
        let ports = gathered.ports.into_iter().map(Need::Port);
        Needs {
            port,
            others: Part::append(&mut self.others, gathered.hits.into_iter().chain(ports)),
            flash: Part::append(&mut self.flash, gathered.reads),
        }
    }

    pub fn len(&self) -> usize {
        self.others.len() + self.flash.len()
    }

    /// Adds to the variants of a path, and returns the one to try first. That is the quickest,
    /// since warm caches give it.
    pub fn add_variant(&mut self, first: Edge, new: Edge) -> Edge {
        if new.cycles >= first.cycles {
            self.hang(first, new);
            return first;
        }
        let mut loose = vec![first];
        while let Some(variant) = loose.pop() {
            for read in &mut self.flash[variant.needs.flash.range()] {
                let otherwise = std::mem::replace(&mut read.otherwise, FlashRead::LAST);
                loose.extend(self.variants.get(otherwise as usize));
            }
            self.hang(new, variant);
        }
        new
    }

    /// Hangs `new` into a tree, where it parts from the variants that are known.
    fn hang(&mut self, mut known: Edge, new: Edge) {
        for (index, read) in new.needs.flash.range().enumerate() {
            let read = self.flash[read];
            loop {
                let Some(other) = self.flash[known.needs.flash.range()].get_mut(index) else {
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
