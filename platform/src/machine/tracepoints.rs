//! Sets and removes tracepoints, and ends a run when a core hits one.

use std::sync::Arc;

use vpil_isa::Cpu;

use crate::{Machine, Tracepoint, TracepointHit, Watcher};

impl Machine {
    /// Sets a tracepoint. Setting it again costs nothing.
    pub fn watch(&mut self, watcher: Watcher, point: Tracepoint) {
        if let Err(index) = self.tracepoints.all().binary_search(&(point, watcher)) {
            Arc::make_mut(&mut self.tracepoints).change(|all| all.insert(index, (point, watcher)));
            self.share_tracepoints();
        }
    }

    /// Removes those of a watcher's tracepoints for which `unwanted` holds.
    pub fn unwatch(&mut self, watcher: Watcher, unwanted: impl Fn(Tracepoint) -> bool) {
        let goes = |&(point, owner): &(Tracepoint, Watcher)| owner == watcher && unwanted(point);
        if self.tracepoints.all().iter().any(goes) {
            Arc::make_mut(&mut self.tracepoints).change(|all| all.retain(|set| !goes(set)));
            self.share_tracepoints();
        }
    }

    /// Removes every watcher's tracepoints.
    pub(crate) fn clear_tracepoints(&mut self) {
        if !self.tracepoints.all().is_empty() {
            self.tracepoints = Arc::default();
            self.share_tracepoints();
        }
    }

    fn share_tracepoints(&mut self) {
        let tracepoints =
            Some(&self.tracepoints).filter(|tracepoints| !tracepoints.all().is_empty());
        for processor in &mut self.processors {
            let core = &mut processor.core;
            if core.tracing.tracepoints.is_none() {
                while core.cpu.take_raised().is_some() {}
            }
            core.tracing.tracepoints = tracepoints.cloned();
            core.tracing.pending_jump.take_if(|_| tracepoints.is_none());
        }
        // Memoised blocks would run past the new tracepoints.
        self.fabric.storage.code_changed = true;
    }

    /// Takes a watcher's next hit from those that the next runs would return at once.
    pub fn take_hit(&mut self, watcher: Watcher) -> Option<TracepointHit> {
        let index = (self.hits.iter()).position(|seen| seen.watcher == watcher)?;
        self.hits.remove(index)
    }

    /// After a hit of `Execute` or `Step`, returns the core as it is just before that instruction.
    ///
    /// That is [`Self::cpu`], unless something else ends in the same cycle: the instruction that an
    /// IT is folded onto, an access to the core's own registers, or an exception entry on ARMv6-M.
    pub fn arrival(&mut self, core: usize) -> Option<Cpu> {
        self.processors[core].arrival(&self.setup, &mut self.decoder, &mut self.fabric)
    }

    /// Whether the core would hit a tracepoint in its next cycle, and so must not run ahead into
    /// it.
    #[inline]
    pub(crate) fn stops_short(&mut self, core: usize) -> bool {
        let state = &self.processors[core].core;
        state.tracing.tracepoints.is_some()
            && self.interrupted != Some(state.time)
            && (self.processors[core].may_arrive(&self.setup) && self.arrival(core).is_some()
                || self.watched_access(core).is_some())
    }

    /// Collects the hits that are due between the devices' part of a cycle and the cores'. Returns
    /// whether the run must end there.
    #[inline]
    pub(crate) fn interrupt_cycle(&mut self) -> bool {
        if self.tracepoints.all().is_empty() {
            return false;
        }
        for core in 0..self.cores() {
            if let Some(raised) = self.processors[core].core.raised_hits(self.now) {
                self.hits.extend(raised);
            }
        }
        for core in 0..self.cores() {
            if self.processors[core].core.time == self.now
                && self.interrupted != Some(self.now)
                && let Some(cpu) = self.arrival(core)
            {
                for point in [Tracepoint::Execute(cpu.regs.pc()), Tracepoint::Step(core)] {
                    (self.hits).extend(self.tracepoints.hits(point, core, self.now, &cpu));
                }
            }
        }
        for core in 0..self.cores() {
            if self.processors[core].core.time == self.now
                && self.interrupted != Some(self.now)
                && let Some(point) = self.watched_access(core)
            {
                let cpu = &self.processors[core].core.cpu;
                (self.hits).extend(self.tracepoints.hits(point, core, self.now, cpu));
            }
        }
        if !self.hits.is_empty() {
            self.interrupted = Some(self.now);
        }
        !self.hits.is_empty()
    }
}
