//! Observation points: the host hears of an event in its very cycle, and no timing changes.
//!
//! A run that meets a point ends with [`Stop::Seen`](crate::Stop::Seen), and the next run goes on
//! as if it had not. No pipeline is flushed and no core is halted.

use std::sync::Arc;

use vpil_isa::{Cpu, Registers};

use crate::{Cycle, Machine, Span};

/// Who set a point. Each has its own, and gets its own sightings.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watcher {
    /// The control loops.
    Loops,
    /// A debugger.
    Debugger,
}

/// Something that a core does.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Point {
    /// The instruction at this address enters Execute, whether or not its condition holds. The
    /// run ends before that cycle's step, but after its devices have acted.
    Execute(u32),
    /// Likewise any instruction on this core.
    Step(usize),
    /// An instruction that jumped to this address has left Execute.
    JumpTo(u32),
    /// An instruction that returns from this exception has left Execute.
    ReturnFrom(u16),
    /// This exception is made pending, even if it was pending already.
    Raised(u16),
    /// An instruction or an exception frame is about to touch these bytes. The run ends as for
    /// `Execute`.
    Access(Span),
}

/// One meeting of a core with a point.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sighting {
    /// Who set the point.
    pub watcher: Watcher,
    /// The point.
    pub point: Point,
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

/// The points that are set, in order.
#[derive(Clone, Debug, Default)]
pub(crate) struct Points(Vec<(Point, Watcher)>);

impl Points {
    #[inline]
    pub fn contains(&self, point: Point) -> bool {
        // Loops set a few, and are asked about in every cycle that is stepped.
        match self.0.len() {
            ..8 => self.0.iter().any(|&(set, _)| set == point),
            _ => (self.0.binary_search_by_key(&point, |&(point, _)| point)).is_ok(),
        }
    }

    #[inline]
    pub fn stops_before(&self, core: usize, address: u32) -> bool {
        self.contains(Point::Execute(address)) || self.contains(Point::Step(core))
    }

    /// The bytes that are watched. They are sorted last.
    pub fn spans(&self) -> impl Iterator<Item = Span> {
        self.0.iter().rev().map_while(|(point, _)| match point {
            Point::Access(span) => Some(*span),
            _ => None,
        })
    }

    /// Whether some core must take this instruction cycle by cycle. All cores share their blocks.
    pub fn ends_block(&self, address: u32) -> bool {
        let steps = |(point, _): &(Point, _)| matches!(point, Point::Step(_) | Point::Access(_));
        self.contains(Point::Execute(address)) || self.0.iter().any(steps)
    }

    /// A sighting for each watcher of `point`.
    pub fn sightings(
        &self,
        point: Point,
        core: usize,
        at: Cycle,
        cpu: &Cpu,
    ) -> impl Iterator<Item = Sighting> {
        let watchers = self.0.iter().filter(move |(set, _)| *set == point);
        watchers.map(move |&(_, watcher)| Sighting {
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

impl Machine {
    /// Sets a point. Setting it again costs nothing.
    pub fn watch(&mut self, watcher: Watcher, point: Point) {
        if let Err(index) = self.points.0.binary_search(&(point, watcher)) {
            Arc::make_mut(&mut self.points)
                .0
                .insert(index, (point, watcher));
            self.share_points();
        }
    }

    /// Removes those of a watcher's points for which `unwanted` holds.
    pub fn unwatch(&mut self, watcher: Watcher, unwanted: impl Fn(Point) -> bool) {
        let goes = |&(point, owner): &(Point, Watcher)| owner == watcher && unwanted(point);
        if self.points.0.iter().any(goes) {
            Arc::make_mut(&mut self.points).0.retain(|set| !goes(set));
            self.share_points();
        }
    }

    /// Removes every watcher's points.
    pub(crate) fn clear_points(&mut self) {
        if !self.points.0.is_empty() {
            self.points = Arc::default();
            self.share_points();
        }
    }

    fn share_points(&mut self) {
        let points = Some(&self.points).filter(|points| !points.0.is_empty());
        for processor in &mut self.processors {
            let core = &mut processor.core;
            if core.lookout.points.is_none() {
                while core.cpu.take_raised().is_some() {}
            }
            core.lookout.points = points.cloned();
            core.lookout.leaving.take_if(|_| points.is_none());
        }
        // Remembered timings run past the new points.
        self.fabric.storage.code_changed = true;
    }

    /// Takes a watcher's next sighting among those that the next runs would return at once.
    pub fn take_sighting(&mut self, watcher: Watcher) -> Option<Sighting> {
        let index = (self.sightings.iter()).position(|seen| seen.watcher == watcher)?;
        self.sightings.remove(index)
    }

    /// After a sighting of `Execute` or `Step`: the core just before that instruction.
    ///
    /// It is [`Self::cpu`], unless something else ends in the same cycle: the instruction that an
    /// IT is folded onto, an access to the core's own registers, or an exception entry on ARMv6-M.
    pub fn arrival(&mut self, core: usize) -> Option<Cpu> {
        self.processors[core].arrival(&self.setup, &mut self.decoder, &mut self.fabric)
    }

    /// Whether the core's next cycle must wait until the host has heard of it.
    #[inline]
    pub(crate) fn stops_short(&mut self, core: usize) -> bool {
        let state = &self.processors[core].core;
        state.lookout.points.is_some()
            && self.interrupted != Some(state.time)
            && (self.processors[core].may_arrive(&self.setup) && self.arrival(core).is_some()
                || self.watched_access(core).is_some())
    }

    /// Between the devices' part of a cycle and the cores': says whether the run must end here.
    #[inline]
    pub(crate) fn interrupt_cycle(&mut self) -> bool {
        if self.points.0.is_empty() {
            return false;
        }
        for core in 0..self.cores() {
            if let Some(raised) = self.processors[core].core.raised_sightings(self.now) {
                self.sightings.extend(raised);
            }
        }
        for core in 0..self.cores() {
            if self.processors[core].core.time == self.now
                && self.interrupted != Some(self.now)
                && let Some(cpu) = self.arrival(core)
            {
                for point in [Point::Execute(cpu.regs.pc()), Point::Step(core)] {
                    (self.sightings).extend(self.points.sightings(point, core, self.now, &cpu));
                }
            }
        }
        for core in 0..self.cores() {
            if self.processors[core].core.time == self.now
                && self.interrupted != Some(self.now)
                && let Some(point) = self.watched_access(core)
            {
                let cpu = &self.processors[core].core.cpu;
                (self.sightings).extend(self.points.sightings(point, core, self.now, cpu));
            }
        }
        if !self.sightings.is_empty() {
            self.interrupted = Some(self.now);
        }
        !self.sightings.is_empty()
    }
}
