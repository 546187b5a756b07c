//! Gives blocks that have run their remembered timing, and takes what that relies on.

use std::hint::cold_path;

use super::ahead::Stretch;
use super::block::Path;
use super::edges::{Edge, Edges, Tally};
use super::memo::NodeId;
use super::needs::{FlashRead, Need, NeedLists, PortUse};
use crate::Cycle;
use crate::fabric::{Accelerator, Cache, Expected, Port, Streak};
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

impl Position {
    #[inline(always)]
    fn count(&mut self, tally: Tally) {
        self.instructions += tally.instructions();
        self.profile = self.profile.plus(tally.profile());
    }
}

pub(super) struct Timekeeper<'a> {
    pub edges: &'a Edges,
    pub lists: &'a NeedLists,
    pub streaks: &'a mut [Streak],
    pub ports: &'a mut [Port],
    pub accelerator: Option<&'a mut Accelerator>,
    pub stretch: Stretch,
}

impl Timekeeper<'_> {
    /// Moves past a block, or changes nothing. `flash_data` holds the offsets that the block has
    /// read from accelerated flash.
    #[inline(always)]
    pub fn advance(
        &mut self,
        at: &mut Position,
        path: Path,
        icache: &mut Option<Cache>,
        flash_data: &[u32],
    ) -> Result<(), Obstacle> {
        let edge = self.edges.get(at.node, path).ok_or(Obstacle::Unknown)?;
        let variant = match &mut self.accelerator {
            None => Some(edge),
            Some(flash) => {
                flash.begin_log();
                ask_flash(flash, self.lists, self.streaks, edge, at.time, flash_data)
                    .map(|(it, _)| it)
            }
        };
        let outcome = variant.ok_or(Obstacle::Unknown).and_then(|edge| {
            let met = meet(edge, at.time, self.stretch, self.lists, self.ports, icache);
            met.then_some(edge).ok_or(Obstacle::Unmet)
        });
        let edge = outcome.inspect_err(|_| {
            cold_path();
            self.accelerator.iter_mut().for_each(|flash| flash.undo());
        })?;
        (at.node, at.time) = (edge.next, at.time + u64::from(edge.cycles));
        at.count(edge.tally);
        Ok(())
    }

    /// Like [`Self::advance`] for up to [`Tally::MOST_SUMMED`] blocks in turn. Says how many it
    /// has moved past.
    pub fn follow(
        &mut self,
        at: &mut Position,
        paths: impl ExactSizeIterator<Item = Path> + Clone,
        icache: &mut Option<Cache>,
        flash_data: &[u32],
    ) -> usize {
        let Some(flash) = &mut self.accelerator else {
            return self.walk::<false, true>(at, paths, icache, &[]);
        };
        flash.begin_log();
        let mut start = *at;
        let followed = self.walk::<true, true>(at, paths.clone(), icache, flash_data);
        if followed < paths.len() {
            // Takes back the reads of the block that has failed, by making the others again.
            self.accelerator.iter_mut().for_each(|flash| flash.undo());
            self.walk::<true, false>(&mut start, paths.take(followed), icache, flash_data);
        }
        followed
    }

    /// Half of the host's time goes here while native code runs. It asks the accelerator if
    /// `FLASH`, and sees to the other needs if `MEET`.
    #[inline(never)]
    fn walk<const FLASH: bool, const MEET: bool>(
        &mut self,
        at: &mut Position,
        mut paths: impl ExactSizeIterator<Item = Path>,
        icache: &mut Option<Cache>,
        flash_data: &[u32],
    ) -> usize {
        let (edges, lists, stretch) = (self.edges.view(), self.lists, self.stretch);
        let (ports, mut flash) = (&mut *self.ports, self.accelerator.as_deref_mut());
        let (mut node, mut time, mut tally) = (at.node, at.time, Tally::default());
        let (streaks, mut data, mut followed) = (&mut *self.streaks, flash_data, paths.len());
        while let Some(path) = paths.next() {
            let mut edge = edges.get(node, path);
            if FLASH && let (Some(flash), Some(first)) = (&mut flash, edge) {
                (edge, data) = ask_flash(flash, lists, streaks, first, time, data)
                    .map_or((None, data), |(variant, rest)| (Some(variant), rest));
            }
            if let Some(edge) = edge
                && (!MEET || meet(edge, time, stretch, lists, ports, icache))
            {
                (node, time) = (edge.next, time + u64::from(edge.cycles));
                tally = tally.plus(edge.tally);
            } else {
                cold_path();
                followed -= paths.len() + 1;
                break;
            }
        }
        (at.node, at.time) = (node, time);
        at.count(tally);
        followed
    }
}

/// Takes the ports and cache lines of a block that starts in cycle `start`, if all are there.
#[inline(always)]
fn meet(
    edge: &Edge,
    start: Cycle,
    stretch: Stretch,
    lists: &NeedLists,
    ports: &mut [Port],
    icache: &mut Option<Cache>,
) -> bool {
    let needs = &edge.needs;
    if start + u64::from(edge.cycles) > stretch.limit || !is_free(needs.port, start, stretch, ports)
    {
        return false;
    }
    if needs.others.count > 0 {
        cold_path();
        if !meet_others(
            &lists.others[needs.others.range()],
            start,
            stretch,
            ports,
            icache,
        ) {
            return false;
        }
    }
    take(needs.port, start, stretch, ports);
    true
}

#[inline(always)]
fn is_free(need: PortUse, start: Cycle, stretch: Stretch, ports: &[Port]) -> bool {
    ports[need.port as usize].free_at <= start + u64::from(need.from)
        && (stretch.alone || need.is_none())
}

#[inline(always)]
fn take(need: PortUse, start: Cycle, stretch: Stretch, ports: &mut [Port]) {
    let port = &mut ports[need.port as usize];
    (port.free_at, port.last_winner) = (start + u64::from(need.to), stretch.core as u8);
}

#[inline(never)]
fn meet_others(
    needs: &[Need],
    start: Cycle,
    stretch: Stretch,
    ports: &mut [Port],
    icache: &mut Option<Cache>,
) -> bool {
    let hits_before = icache.as_ref().map_or(0, Cache::log_length);
    let met = needs.iter().all(|&need| match need {
        Need::Hit(offset) => icache.as_mut().is_some_and(|it| it.hit(offset, false)),
        Need::Port(port) => is_free(port, start, stretch, ports),
    });
    if met {
        // Ports come last.
        for &need in needs.iter().rev() {
            let Need::Port(port) = need else { break };
            take(port, start, stretch, ports);
        }
    } else if let Some(cache) = icache {
        cache.undo_to(hits_before);
    }
    met
}

/// Makes a path's reads. Returns the variant for which they were answered in this way, and the
/// data that is left for later blocks.
#[inline(always)]
fn ask_flash<'a, 'b>(
    flash: &mut Accelerator,
    lists: &'a NeedLists,
    streaks: &mut [Streak],
    first: &'a Edge,
    start: Cycle,
    data: &'b [u32],
) -> Option<(&'a Edge, &'b [u32])> {
    let streak = &mut streaks[first.needs.streak as usize];
    match flash.repeat(streak, start, data) {
        Some(rest) => Some((first, rest)),
        None => read_one_by_one(flash, lists, streak, first, start, data),
    }
}

#[inline(never)]
fn read_one_by_one<'a, 'b>(
    flash: &mut Accelerator,
    lists: &'a NeedLists,
    streak: &mut Streak,
    mut edge: &'a Edge,
    start: Cycle,
    data: &'b [u32],
) -> Option<(&'a Edge, &'b [u32])> {
    let (mut reads, mut data) = (lists.flash[edge.needs.flash.range()].iter(), data.iter());
    streak.failures = streak.failures.wrapping_add(1);
    if streak.failures.is_multiple_of(32) {
        let mut data = data.clone();
        let expected = reads.clone().map(|read| {
            let fetch = read.fetch != FlashRead::DATA;
            let offset = if fetch { read.fetch } else { *data.next()? };
            Some(Expected {
                offset,
                fetch,
                cycles: read.cycles,
            })
        });
        *streak = flash.streak(expected).unwrap_or(*streak);
    }
    while let Some(mut read) = reads.next() {
        let now = start + u64::from(read.at);
        let cycles = match read.fetch {
            FlashRead::DATA => flash.read(*data.next()?, false, now),
            offset => flash.read(offset, true, now),
        };
        while read.cycles != cycles {
            let made = edge.needs.flash.count as usize - reads.len();
            edge = lists.variants.get(read.otherwise as usize)?;
            reads = lists.flash[edge.needs.flash.range()][made - 1..].iter();
            read = reads.next()?;
        }
    }
    Some((edge, data.as_slice()))
}
