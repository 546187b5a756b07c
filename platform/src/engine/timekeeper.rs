//! Gives blocks that have run their remembered timing, and takes what that relies on.

use std::hint::{cold_path, select_unpredictable};

use super::ahead::Stretch;
use super::block::Path;
use super::edges::{Edge, Edges};
use super::memo::NodeId;
use super::needs::{FlashRead, Need, NeedLists, PortUse};
use crate::Cycle;
use crate::fabric::{Accelerator, Cache, Port};
use crate::processor::Profile;

/// Why a run of a block has no timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Obstacle {
    /// The pipeline has yet to be seen taking it.
    Unknown,
    /// It would end past the limit, or a port or a cache line is not there.
    Unmet,
}

/// Where a core stands between two blocks.
#[derive(Clone, Copy, Debug)]
pub(super) struct Position {
    pub node: NodeId,
    pub time: Cycle,
    pub instructions: u64,
    pub profile: Profile,
}

pub(super) struct Timekeeper<'a> {
    pub edges: &'a Edges,
    pub lists: &'a NeedLists,
    pub ports: &'a mut [Port],
    pub accelerator: Option<&'a mut Accelerator>,
    pub stretch: Stretch,
}

impl<'a> Timekeeper<'a> {
    /// Moves past a block, or changes nothing. `flash_data` starts with the offsets that the block
    /// has read from accelerated flash. Without `CACHES`, the platform has no such flash and no
    /// instruction cache.
    #[inline(always)]
    pub fn advance<const CACHES: bool>(
        &mut self,
        at: &mut Position,
        path: Path,
        icache: &mut Option<Cache>,
        flash_data: &[u32],
    ) -> Result<(), Obstacle> {
        let mut edge = self.edges.get(at.node, path).ok_or(Obstacle::Unknown)?;
        if CACHES && let Some(flash) = &mut self.accelerator {
            flash.begin_log();
            let Some(variant) = ask_flash(flash, self.lists, edge, at.time, flash_data) else {
                cold_path();
                flash.undo();
                return Err(Obstacle::Unknown);
            };
            edge = variant;
        }
        let end = at.time + u64::from(edge.cycles);
        let needs = &edge.needs;
        if end > self.stretch.limit
            || !self.free(needs.port, at.time)
            || needs.others.count > 0 && !self.meet_others(edge, at.time, icache)
        {
            cold_path();
            self.accelerator.iter_mut().for_each(|flash| flash.undo());
            return Err(Obstacle::Unmet);
        }
        self.take(needs.port, at.time);
        *at = Position {
            node: edge.next,
            time: end,
            instructions: at.instructions + path.instructions() as u64,
            profile: at.profile.plus(edge.profile),
        };
        Ok(())
    }

    #[inline(always)]
    fn free(&self, need: PortUse, start: Cycle) -> bool {
        let in_time = self.ports[usize::from(need.port)].free_at <= start + u64::from(need.from);
        !need.used | self.stretch.alone & in_time
    }

    #[inline(always)]
    fn take(&mut self, need: PortUse, start: Cycle) {
        let mut spare = self.ports[0];
        let port = &mut self.ports[usize::from(need.port)];
        let port = select_unpredictable(need.used, port, &mut spare);
        port.free_at = start + u64::from(need.to);
        port.last_winner = self.stretch.core as u8;
    }

    #[inline(never)]
    fn meet_others(&mut self, edge: &Edge, start: Cycle, icache: &mut Option<Cache>) -> bool {
        let needs = &self.lists.others[edge.needs.others.range()];
        let hits_before = icache.as_ref().map_or(0, Cache::log_length);
        let met = needs.iter().all(|&need| match need {
            Need::Hit(offset) => icache.as_mut().is_some_and(|it| it.hit(offset, false)),
            Need::Port(port) => self.free(port, start),
        });
        if met {
            // Ports come last.
            for &need in needs.iter().rev() {
                let Need::Port(port) = need else { break };
                self.take(port, start);
            }
        } else if let Some(cache) = icache {
            cache.undo_to(hits_before);
        }
        met
    }
}

/// Makes a path's reads, and finds the variant that they were answered in this way for.
#[inline(always)]
fn ask_flash<'a>(
    flash: &mut Accelerator,
    lists: &'a NeedLists,
    mut edge: &'a Edge,
    start: Cycle,
    data: &[u32],
) -> Option<&'a Edge> {
    let mut reads = &lists.flash[edge.needs.flash.range()];
    let (mut data, mut index) = (data.iter(), 0);
    while let Some(read) = reads.get(index) {
        let fetch = read.fetch != FlashRead::DATA;
        let offset = if fetch { read.fetch } else { *data.next()? };
        let cycles = flash.read(offset, fetch, start + u64::from(read.at));
        while reads[index].cycles != cycles {
            edge = lists.variants.get(reads[index].otherwise as usize)?;
            reads = &lists.flash[edge.needs.flash.range()];
        }
        index += 1;
    }
    Some(edge)
}
