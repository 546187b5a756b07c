//! Gives blocks that have run their remembered timing, and takes what that relies on.

use std::hint::cold_path;

use super::ahead::Stretch;
use super::block::Path;
use super::edges::{Edge, Edges};
use super::memo::NodeId;
use super::native::Lap;
use super::needs::{FlashRead, Need, NeedLists, PortUse};
use super::passages::{LAPS, Passages};
use super::tally::Tally;
use crate::Cycle;
use crate::fabric::{Accelerator, Cache, Port, Style};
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
        self.instructions += tally.events();
        self.profile = self.profile.plus(tally.profile());
    }
}

pub(super) struct Timekeeper<'a> {
    pub edges: &'a Edges,
    pub lists: &'a NeedLists,
    pub passages: &'a mut Passages,
    pub ports: &'a mut [Port],
    pub accelerator: Option<&'a mut Accelerator>,
    pub stretch: Stretch,
}

impl<'a> Timekeeper<'a> {
    /// Moves past a block and gives the edge taken, or changes nothing. `flash_data` holds the
    /// offsets that the block has read from accelerated flash.
    #[inline(always)]
    pub fn advance(
        &mut self,
        at: &mut Position,
        path: Path,
        icache: &mut Option<Cache>,
        flash_data: &[u32],
    ) -> Result<&'a Edge, Obstacle> {
        let first = self.edges.get(at.node, path).ok_or(Obstacle::Unknown)?;
        let (lists, start) = (self.lists, at.time);
        let mut met = |edge: &Edge| meet(edge, start, self.stretch, lists, self.ports, icache);
        let edge = match &mut self.accelerator {
            Some(flash) => take_variant(first, lists, flash, start, flash_data, met)?,
            None => met(first).then_some(first).ok_or(Obstacle::Unmet)?,
        };
        (at.node, at.time) = (edge.next, at.time + u64::from(edge.cycles));
        at.count(edge.tally);
        Ok(edge)
    }

    /// Like [`Self::advance`] for up to [`Tally::MOST_SUMMED`] blocks in turn. Says how many it
    /// has moved past. `flash_data` holds the laps' notes, unless those are about something else.
    pub fn follow(
        &mut self,
        at: &mut Position,
        laps: &[Lap],
        icache: &mut Option<Cache>,
        mut flash_data: &[u32],
    ) -> usize {
        let mut rest = laps;
        while !rest.is_empty() {
            let joins = match self.accelerator {
                None => self.follow_passages::<false>(at, &mut rest, icache, &mut flash_data),
                Some(_) => self.follow_passages::<true>(at, &mut rest, icache, &mut flash_data),
            };
            let (node, group) = (at.node, &rest[..rest.len().min(LAPS)]);
            let mut taken = [None; LAPS];
            for (lap, taken) in group.iter().zip(&mut taken) {
                *taken = self.advance(at, lap.path(), icache, flash_data).ok();
                if taken.is_none() {
                    return laps.len() - rest.len();
                }
                rest = &rest[1..];
                flash_data = flash_data.get(lap.notes()..).unwrap_or_default();
            }
            if joins && let Some(group) = group.as_array() {
                let edges = taken.map(|edge| edge.copied().unwrap_or_default());
                let flash = self.accelerator.as_deref();
                self.passages.join(node, group, (&edges, self.lists), flash);
            }
        }
        laps.len()
    }

    /// Moves past whole passages, for as long as they are known. Says whether the next one should
    /// be learned. It asks the accelerator if `FLASH`.
    #[inline(never)]
    fn follow_passages<const FLASH: bool>(
        &mut self,
        at: &mut Position,
        rest: &mut &[Lap],
        icache: &mut Option<Cache>,
        flash_data: &mut &[u32],
    ) -> bool {
        let (passages, ports, stretch) = (&mut *self.passages, &mut *self.ports, self.stretch);
        let mut flash = self.accelerator.as_deref_mut().filter(|_| FLASH);
        let (mut node, mut time, mut tally) = (at.node, at.time, Tally::default());
        let (groups, mut followed) = (rest.as_chunks().0, 0);
        let is_lacking = loop {
            let Some(laps) = groups.get(followed) else {
                break false;
            };
            let Some((passage, lists)) = passages.find(node, laps) else {
                break true;
            };
            let mut met = |edge: &Edge| meet(edge, time, stretch, lists, ports, icache);
            let mut edge = passage.edge;
            if let Some(flash) = &mut flash {
                let words = flash_data.len().min(passage.notes as usize);
                let (data, later) = flash_data.split_at(words);
                match passage.streak.as_deref() {
                    Some((streak, variant)) if flash.would_repeat(streak, time, data) => {
                        if !met(variant) {
                            break false;
                        }
                        flash.repeat(streak, time, data);
                        edge = *variant;
                        passage.note_streak_held();
                    }
                    _ => {
                        if !passage.is_worth_trying() {
                            break false;
                        }
                        edge = match take_variant(&edge, lists, flash, time, data, met) {
                            Ok(variant) => *variant,
                            Err(Obstacle::Unknown) => break passage.note_failure(),
                            Err(Obstacle::Unmet) => break false,
                        };
                        passage.offer_streak(edge, lists, flash, time, data);
                    }
                }
                *flash_data = later;
            } else if !met(&edge) {
                break false;
            }
            (node, time) = (edge.next, time + u64::from(edge.cycles));
            (tally, followed) = (tally.plus(edge.tally), followed + 1);
        };
        *rest = &rest[followed * LAPS..];
        (at.node, at.time) = (node, time);
        at.count(tally);
        is_lacking && passages.wants_one()
    }
}

/// Finds the variant of `first` that applies from cycle `start`, and has its other needs `met`, or
/// changes nothing.
#[inline(always)]
fn take_variant<'a>(
    first: &'a Edge,
    lists: &'a NeedLists,
    flash: &mut Accelerator,
    start: Cycle,
    data: &[u32],
    met: impl FnOnce(&Edge) -> bool,
) -> Result<&'a Edge, Obstacle> {
    let variant = ask_flash(flash, lists, first, start, data).ok_or(Obstacle::Unknown);
    let outcome = variant.and_then(|edge| met(edge).then_some(edge).ok_or(Obstacle::Unmet));
    outcome.inspect_err(|_| {
        cold_path();
        flash.undo();
    })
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

/// Makes a path's reads, in a log of their own. Returns the variant for which they were answered in
/// this way.
#[inline(always)]
fn ask_flash<'a>(
    flash: &mut Accelerator,
    lists: &'a NeedLists,
    first: &'a Edge,
    start: Cycle,
    data: &[u32],
) -> Option<&'a Edge> {
    match flash.style() {
        Style::ART => ask_in(|_| Style::ART, flash, lists, first, start, data),
        Style::VIMS => ask_in(|_| Style::VIMS, flash, lists, first, start, data),
        _ => ask_in(Accelerator::style, flash, lists, first, start, data),
    }
}

/// Each `style` makes a function of its own.
#[inline(never)]
fn ask_in<'a>(
    style: impl Fn(&Accelerator) -> Style,
    flash: &mut Accelerator,
    lists: &'a NeedLists,
    mut edge: &'a Edge,
    start: Cycle,
    data: &[u32],
) -> Option<&'a Edge> {
    flash.begin_log();
    let style = style(flash);
    let (mut reads, mut data) = (lists.flash[edge.needs.flash.range()].iter(), data.iter());
    while let Some(mut read) = reads.next() {
        let now = start + u64::from(read.at);
        let cycles = match read.fetch {
            FlashRead::DATA => flash.read_in(style, *data.next()?, false, now),
            offset => flash.read_in(style, offset, true, now),
        };
        while read.cycles != cycles {
            cold_path();
            let made = edge.needs.flash.count as usize - reads.len();
            edge = lists.variants.get(read.otherwise as usize)?;
            reads = lists.flash[edge.needs.flash.range()][made - 1..].iter();
            read = reads.next()?;
        }
    }
    Some(edge)
}
