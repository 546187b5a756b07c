//! How the cores have used their time, the bus and their caches. Both engines count alike.

use crate::replay::HostInput;
use crate::{Cycle, Faults, Latency, Machine, StackUse};

/// One core's counts since [`Machine::usage_since`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CoreUsage {
    /// Cycles asleep.
    pub sleep: Cycle,
    /// Cycles in which one of its transfers waited for its turn.
    pub bus_waits: Cycle,
    /// The lines fetched by its instruction and data caches, then by those of the flash
    /// accelerator. An entry is `None` if that cache does not exist.
    pub cache_misses: [Option<u64>; 4],
    /// The interrupts whose handlers have begun, by rising number.
    pub interrupts: Vec<Latency>,
    /// The faults that it has taken, if any.
    pub faults: Option<Faults>,
    /// The stacks that it has used since power-on, in the order of their first use.
    pub stacks: Vec<StackUse>,
}

impl Machine {
    /// What a core has counted.
    pub fn usage(&self, core: usize) -> CoreUsage {
        let meter = &self.processors[core].core.meter;
        let private = &self.fabric.private[core];
        let flash = |side: usize| {
            let accelerator = self.fabric.accelerator.as_ref()?;
            (accelerator.caches[side].as_ref()).map(|_| accelerator.buffers.misses[side])
        };
        CoreUsage {
            sleep: meter.sleep,
            bus_waits: meter.bus_waits,
            cache_misses: [
                private.icache.as_ref().map(|_| private.misses[0]),
                private.dcache.as_ref().map(|_| private.misses[1]),
                flash(0),
                flash(1),
            ],
            interrupts: meter.latencies().collect(),
            faults: meter.faults,
            stacks: meter.stacks.used().to_vec(),
        }
    }

    /// Whether the instruction that a core issued in `cycle`, which has just ended, lay in an IT
    /// block and failed its condition. It is meant for observers.
    pub fn has_skipped(&self, core: usize, cycle: Cycle) -> bool {
        self.processors[core].core.meter.last_skip == Some(cycle)
    }

    /// The first cycle that [`Self::usage`] covers.
    pub fn usage_since(&self) -> Cycle {
        self.usage_since
    }

    /// Resets the counts to zero, so that start-up is left out.
    pub fn restart_usage(&mut self) {
        self.log(|| HostInput::RestartUsage);
        self.usage_since = self.now;
        for (processor, private) in self.processors.iter_mut().zip(&mut self.fabric.private) {
            processor.core.meter.restart();
            private.misses = [0; 2];
        }
        if let Some(accelerator) = &mut self.fabric.accelerator {
            accelerator.buffers.misses = [0; 2];
        }
    }
}
