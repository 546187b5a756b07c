//! A core's part in tracepoints. Nothing here changes what the core does, or when.

use std::sync::Arc;

use vpil_isa::{Cpu, Registers};

use super::{Core, Processor, Setup, continuation};
use crate::memory::Fabric;
use crate::timing::{Decoder, Executor};
use crate::tracepoint::{Tracepoint, TracepointHit, Tracepoints};

#[derive(Clone, Debug, Default)]
pub struct TracepointState {
    /// This is `None` while no tracepoint is set, which is all that the hot paths test.
    pub tracepoints: Option<Arc<Tracepoints>>,
    /// A watched jump that has taken effect and is still in Execute, with SP after it.
    pub pending_jump: Option<(Tracepoint, u32)>,
}

impl Core {
    /// Notes an instruction that has just jumped or returned from an exception.
    #[inline]
    pub(super) fn note_jump(&mut self, point: Tracepoint) {
        if (self.tracing.tracepoints.as_ref())
            .is_some_and(|tracepoints| tracepoints.contains(point))
        {
            self.tracing.pending_jump = Some((point, self.cpu.regs.r[Registers::SP]));
        }
    }

    /// Reports the watched exceptions that have been raised, as of cycle `at`.
    #[inline]
    pub fn raised_hits(&mut self, at: crate::Cycle) -> Option<Vec<TracepointHit>> {
        let (mut raised, mut hits) = (Some(self.cpu.take_raised()?), Vec::new());
        while let Some(exception) = raised {
            if let Some(tracepoints) = &self.tracing.tracepoints {
                let point = Tracepoint::Raised(exception);
                hits.extend(tracepoints.hits(point, self.index, at, &self.cpu));
            }
            raised = self.cpu.take_raised();
        }
        Some(hits)
    }
}

impl Processor {
    /// Puts the hits of the cycle that is ending into the outbox.
    #[inline(never)]
    pub(super) fn report_hits(&mut self) {
        let core = &mut self.core;
        if let Some(raised) = core.raised_hits(core.time) {
            core.outbox.hits.extend(raised);
        }
        if let Some((point, sp)) = core
            .tracing
            .pending_jump
            .take_if(|_| self.pipeline.outside_data_phase())
            && let Some(tracepoints) = &core.tracing.tracepoints
        {
            let hits = tracepoints.hits(point, core.index, core.time + 1, &core.cpu);
            (core.outbox.hits).extend(hits.map(|seen| TracepointHit { sp, ..seen }));
        }
    }

    /// Whether a watched instruction is among those that may enter Execute in its next cycle.
    #[inline]
    pub fn may_arrive(&self, setup: &Setup) -> bool {
        let watched = |address: Option<u32>| {
            let both = self.core.tracing.tracepoints.as_deref().zip(address);
            both.is_some_and(|(tracepoints, address)| {
                tracepoints.stops_before(self.core.index, address)
            })
        };
        let [first, second] = self.pipeline.next_up(&setup.rules);
        watched(first) || watched(second)
    }

    /// The core as it is when a watched instruction enters Execute in its next cycle, if one does.
    pub fn arrival(
        &self,
        setup: &Setup,
        decoder: &mut Decoder,
        fabric: &mut Fabric,
    ) -> Option<Cpu> {
        let (tracepoints, index) = (self.core.tracing.tracepoints.as_deref()?, self.core.index);
        if !self.may_arrive(setup) {
            return None;
        }
        let mut copy = self.clone();
        let gate = copy.begin_tick(setup);
        let mut arrived = None;
        copy.dry_run(gate, (setup, decoder, fabric), |running, decoded| {
            // An interrupted load or store multiple has arrived before.
            if tracepoints.stops_before(index, decoded.address)
                && continuation(decoded.it).is_none()
            {
                arrived.get_or_insert_with(|| running.core.cpu.clone());
            }
            running.start(decoded)
        });
        arrived
    }
}
