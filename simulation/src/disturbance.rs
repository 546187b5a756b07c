//! Carries out a scenario's `[disturbance]`. It acts at releases and at the ends of the aggressor's
//! turns, so it does not matter where else a run pauses.

use vpil_base::random::Stream;
use vpil_devices::aggressor::Aggressor;
use vpil_platform::{Cycle, Eviction, Machine};
use vpil_scenario::Disturbance;

use crate::loops::Rate;

/// The aggressor goes on for at most about this long after a step, and costs nothing from then on.
const TURN: Cycle = 1024;

#[derive(Clone)]
pub(crate) struct Disturber {
    disturbance: Disturbance,
    latest_release: Option<Cycle>,
}

impl Disturber {
    pub fn new(disturbance: &Disturbance) -> Option<Self> {
        (disturbance.evict > 0.0 || disturbance.aggressor.is_some()).then(|| Self {
            disturbance: disturbance.clone(),
            latest_release: None,
        })
    }

    /// Evicts cache lines and starts the aggressor. Call it once the releases that are due have been made.
    pub fn act(&mut self, rates: &[Rate], machine: &mut Machine) {
        let running = rates.iter().filter_map(Rate::running);
        let Some(release) = running.map(|step| step.cycle).max() else {
            return;
        };
        let Disturbance { evict, dirty, .. } = self.disturbance;
        let random = Stream(0).with(self.disturbance.seed).with(machine.now());
        if self.latest_release < Some(release) && evict > 0.0 {
            self.latest_release = Some(release);
            let (share, seed) = (evict, random.0);
            machine.evict(Eviction { share, dirty, seed });
        }
        if let Some(wanted) = &self.disturbance.aggressor
            && machine
                .device(wanted.device)
                .is_some_and(Aggressor::is_idle)
        {
            let (device, traffic, seed) = (wanted.device, wanted.traffic, random.with(1).0);
            let start = move |machine: &mut Machine| {
                machine.with_device(device, |aggressor: &mut Aggressor, context| {
                    aggressor.start(traffic, seed, TURN, context);
                });
            };
            machine.log_as(start, start);
        }
    }
}
