//! A dry run takes a copy of a core through its next cycle, to learn which instructions that cycle
//! starts. Tracepoints use it, so that they need no copy of the pipeline's rules.

use vpil_isa::Condition;

use super::instructions::Running;
use super::{Processor, Setup};
use crate::memory::Fabric;
use crate::timing::{Begun, Decoded, Decoder, Executor, Gate, Outcome};

impl Processor {
    /// Ends the cycle that `begin_tick` has begun on this copy. `start` starts each instruction.
    pub(super) fn dry_run(
        &mut self,
        gate: Gate,
        (setup, decoder, fabric): (&Setup, &mut Decoder, &mut Fabric),
        start: impl FnMut(&mut Running, &Decoded) -> Begun,
    ) {
        let raw_guards = fabric.raw_guards.take();
        let running = Running {
            core: &mut self.core,
            setup,
            decoder,
            fabric,
            disabled: self.pipeline.disabled(),
        };
        (self.pipeline).tick(&setup.rules, gate, &mut DryRun { running, start });
        fabric.raw_guards = raw_guards;
    }
}

struct DryRun<'a, Start> {
    running: Running<'a>,
    start: Start,
}

impl<Start: FnMut(&mut Running, &Decoded) -> Begun> Executor for DryRun<'_, Start> {
    fn decoder(&mut self) -> &mut Decoder {
        self.running.decoder()
    }

    fn passes(&self, condition: Condition) -> bool {
        self.running.passes(condition)
    }

    fn link(&self) -> u32 {
        self.running.link()
    }

    fn start(&mut self, decoded: &Decoded) -> Begun {
        (self.start)(&mut self.running, decoded)
    }

    fn finish(&mut self) -> Outcome {
        self.running.finish()
    }
}
