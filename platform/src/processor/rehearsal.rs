//! Takes a copy of a core through its next cycle, to learn what that begins from the pipeline itself.

use vpil_isa::Condition;

use super::instructions::Running;
use super::{Processor, Setup};
use crate::fabric::Fabric;
use crate::pipeline::{Begun, Decoded, Decoder, Executor, Gate, Outcome};

impl Processor {
    /// Ends the cycle that `begin_tick` has begun on this copy. `start` starts each instruction.
    pub(super) fn rehearse(
        &mut self,
        gate: Gate,
        (setup, decoder, fabric): (&Setup, &mut Decoder, &mut Fabric),
        start: impl FnMut(&mut Running, &Decoded) -> Begun,
    ) {
        let reliances = fabric.reliances.take();
        let running = Running {
            core: &mut self.core,
            setup,
            decoder,
            fabric,
            disabled: self.pipeline.disabled(),
        };
        (self.pipeline).tick(&setup.rules, gate, &mut Rehearsal { running, start });
        fabric.reliances = reliances;
    }
}

struct Rehearsal<'a, Start> {
    running: Running<'a>,
    start: Start,
}

impl<Start: FnMut(&mut Running, &Decoded) -> Begun> Executor for Rehearsal<'_, Start> {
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
