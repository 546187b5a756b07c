//! A core's part in observation points. Nothing here changes what the core does, or when.

use std::sync::Arc;

use vpil_isa::{Cpu, Registers};

use super::{Core, Processor, Setup, continuation};
use crate::fabric::Fabric;
use crate::pipeline::{Decoder, Executor};
use crate::points::{Point, Points, Sighting};

#[derive(Clone, Debug, Default)]
pub struct Lookout {
    /// `None` while no point is set, which is all that the hot paths ask.
    pub points: Option<Arc<Points>>,
    /// A watched jump that has taken effect and is still in Execute, with SP after it.
    pub leaving: Option<(Point, u32)>,
}

impl Core {
    /// Notes an instruction that has just jumped or returned from an exception.
    #[inline]
    pub(super) fn note_departure(&mut self, point: Point) {
        if (self.lookout.points.as_ref()).is_some_and(|points| points.contains(point)) {
            self.lookout.leaving = Some((point, self.cpu.regs.r[Registers::SP]));
        }
    }

    /// Reports the watched exceptions that have been raised, as of cycle `at`.
    #[inline]
    pub fn raised_sightings(&mut self, at: crate::Cycle) -> Option<Vec<Sighting>> {
        let (mut raised, mut sightings) = (Some(self.cpu.take_raised()?), Vec::new());
        while let Some(exception) = raised {
            if let Some(points) = &self.lookout.points {
                let point = Point::Raised(exception);
                sightings.extend(points.sightings(point, self.index, at, &self.cpu));
            }
            raised = self.cpu.take_raised();
        }
        Some(sightings)
    }
}

impl Processor {
    /// Reports what the cycle that is ending has shown.
    #[inline(never)]
    pub(super) fn look_back(&mut self) {
        let core = &mut self.core;
        if let Some(raised) = core.raised_sightings(core.time) {
            core.outbox.sightings.extend(raised);
        }
        if let Some((point, sp)) = core.lookout.leaving.take_if(|_| self.pipeline.landed())
            && let Some(points) = &core.lookout.points
        {
            let sightings = points.sightings(point, core.index, core.time + 1, &core.cpu);
            (core.outbox.sightings).extend(sightings.map(|seen| Sighting { sp, ..seen }));
        }
    }

    /// Whether a watched instruction is among those that may enter Execute in its next cycle.
    #[inline]
    pub fn may_arrive(&self, setup: &Setup) -> bool {
        let watched = |address: Option<u32>| {
            let both = self.core.lookout.points.as_deref().zip(address);
            both.is_some_and(|(points, address)| points.stops_before(self.core.index, address))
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
        let (points, index) = (self.core.lookout.points.as_deref()?, self.core.index);
        if !self.may_arrive(setup) {
            return None;
        }
        let mut copy = self.clone();
        let gate = copy.begin_tick(setup);
        let mut arrived = None;
        copy.rehearse(gate, (setup, decoder, fabric), |running, decoded| {
            // An interrupted load or store multiple has arrived before.
            if points.stops_before(index, decoded.address) && continuation(decoded.it).is_none() {
                arrived.get_or_insert_with(|| running.core.cpu.clone());
            }
            running.start(decoded)
        });
        arrived
    }
}
