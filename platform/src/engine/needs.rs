//! What a remembered timing relies on outside the pipeline.

use super::ahead::Stretch;
use crate::Cycle;
use crate::fabric::{Accelerator, Cache, Fabric, Port, Reliance};

/// A port is free from one cycle of the block on, and busy until the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PortUse {
    port: u8,
    from: u32,
    to: u32,
}

impl PortUse {
    #[inline(always)]
    fn free(self, stretch: Stretch, start: Cycle, ports: &[Port]) -> bool {
        stretch.alone && ports[usize::from(self.port)].free_at <= start + u64::from(self.from)
    }

    #[inline(always)]
    fn take(self, stretch: Stretch, start: Cycle, ports: &mut [Port]) {
        ports[usize::from(self.port)] = Port {
            free_at: start + u64::from(self.to),
            last_winner: stretch.core as u8,
        };
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Need {
    /// The instruction cache holds this offset.
    Hit(u32),
    Port(PortUse),
    /// The flash accelerator takes so many cycles for a read in cycle `at` of the block: a fetch
    /// of this offset, or else the next word of data that the block has read from it.
    Flash {
        fetch: Option<u32>,
        at: u32,
        cycles: u32,
    },
}

/// The needs of one timing. Most use one port and nothing else.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Needs {
    port: Option<PortUse>,
    /// The others, as a range of the memo's list.
    first: u32,
    count: u32,
}

/// The parts of the machine that needs are about.
pub(super) struct Resources<'a> {
    pub ports: &'a mut [Port],
    pub icache: &'a mut Option<Cache>,
    pub accelerator: &'a mut Option<Accelerator>,
    /// The offsets of the data that the block has read from accelerated flash.
    pub flash_reads: &'a [u32],
}

impl Needs {
    /// Condenses what a run from cycle `start` relied on, and has memory watch what it fetched.
    pub fn new(
        reliances: &[Reliance],
        start: Cycle,
        fabric: &mut Fabric,
        list: &mut Vec<Need>,
    ) -> Self {
        let line = (fabric.private[0].icache.as_ref()).map_or(4, Cache::line_bytes);
        let relative = |cycle| (cycle - start) as u32;
        let (mut needs, mut ports) = (Vec::new(), Vec::<PortUse>::new());
        let mut last_fetch = None;
        for &reliance in reliances {
            match reliance {
                Reliance::Fetched(offset) => fabric.storage.watch(offset),
                Reliance::Hit(offset) => {
                    // Only the order of the last uses matters to the replacement policy.
                    let hit = Need::Hit(offset & !(line - 1));
                    needs.retain(|need| *need != hit);
                    needs.push(hit);
                }
                Reliance::Port { port, from, to } => {
                    let (from, to) = (relative(from), relative(to));
                    match ports.iter_mut().find(|used| used.port == port) {
                        Some(earlier) => earlier.to = to,
                        None => ports.push(PortUse { port, from, to }),
                    }
                }
                Reliance::Flash { fetch, at, cycles } => {
                    let buffered = (fabric.accelerator.as_ref().zip(last_fetch.zip(fetch)))
                        .is_some_and(|(flash, (last, next))| flash.buffers_fetch(last, next));
                    if !buffered {
                        let at = relative(at);
                        needs.push(Need::Flash { fetch, at, cycles });
                    }
                    last_fetch = fetch;
                }
                Reliance::Instruction(_) | Reliance::Unrepeatable => {}
            }
        }
        let (port, first) = (ports.pop(), list.len() as u32);
        list.extend(needs.into_iter().chain(ports.into_iter().map(Need::Port)));
        Self {
            port,
            first,
            count: list.len() as u32 - first,
        }
    }

    /// Takes what is needed for a block that starts in cycle `start`, if all of it is there.
    #[inline(always)]
    pub fn meet(&self, list: &[Need], stretch: Stretch, start: Cycle, from: Resources) -> bool {
        let Resources {
            ports,
            icache,
            accelerator,
            flash_reads,
        } = from;
        if self.port.is_some_and(|it| !it.free(stretch, start, ports)) {
            return false;
        }
        if self.count > 0 {
            let needs = &list[self.first as usize..][..self.count as usize];
            let from = Resources {
                ports,
                icache,
                accelerator,
                flash_reads,
            };
            if !meet_all(needs, stretch, start, from) {
                return false;
            }
        }
        if let Some(port) = self.port {
            port.take(stretch, start, ports);
        }
        true
    }
}

#[inline(never)]
fn meet_all(needs: &[Need], stretch: Stretch, start: Cycle, from: Resources) -> bool {
    let hits_before = from.icache.as_ref().map_or(0, Cache::log_length);
    if let Some(accelerator) = from.accelerator {
        accelerator.begin_log();
    }
    let mut data = from.flash_reads.iter().copied();
    let met = needs.iter().all(|&need| match need {
        Need::Hit(offset) => (from.icache.as_mut()).is_some_and(|it| it.hit(offset, false)),
        Need::Port(port) => port.free(stretch, start, from.ports),
        Need::Flash { fetch, at, cycles } => (from.accelerator.as_mut())
            .zip(fetch.or_else(|| data.next()))
            .is_some_and(|(flash, offset)| {
                flash.read(offset, fetch.is_some(), start + u64::from(at)) == cycles
            }),
    });
    if met {
        // Ports come last.
        for need in needs.iter().rev() {
            let Need::Port(port) = need else { break };
            port.take(stretch, start, from.ports);
        }
    } else {
        if let Some(cache) = from.icache {
            cache.undo_to(hits_before);
        }
        if let Some(accelerator) = from.accelerator {
            accelerator.undo();
        }
    }
    met
}
