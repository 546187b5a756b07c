//! A core's part in debugging: looking one cycle ahead, holding it, and changing its registers.

use vpil_isa::Cpu;

use super::transfer::Transfer;
use super::{Core, Mode, Processor, Setup};
use crate::debug::{Arrival, CoreState, Span};
use crate::fabric::Fabric;
use crate::pipeline::{Decoder, Executor, Gate};

/// What a debugger has imposed on a core.
#[derive(Clone, Debug, Default)]
pub struct Reins {
    /// It starts no instruction and no exception.
    pub held: bool,
    pub halts_at_bkpt: bool,
    /// New registers and the count of instructions, which wait for Execute to be empty.
    edit: Option<Box<(Cpu, u64)>>,
}

impl Reins {
    #[inline(always)]
    pub fn taut(&self) -> bool {
        self.held || self.edit.is_some()
    }
}

impl Core {
    /// Whether no instruction, exception entry or return is half done.
    pub fn at_rest(&self) -> bool {
        self.cpu.stage().is_none() && (self.unfinished.is_none() || self.mode == Mode::Halted)
    }
}

impl Processor {
    /// Takes the registers of `from`, and fetches anew from its PC.
    pub fn edit(&mut self, from: &Core) {
        self.core.reins.edit = Some(Box::new((from.cpu.clone(), from.instructions)));
        self.try_edit();
    }

    fn try_edit(&mut self) {
        let core = &mut self.core;
        let ready = core.at_rest() && self.pipeline.executed();
        let Some(edit) = core.reins.edit.take_if(|_| ready) else {
            return;
        };
        let (cpu, instructions) = *edit;
        let sleeps_on =
            matches!(core.mode, Mode::Sleeping(_)) && cpu.regs.pc() == core.cpu.regs.pc();
        core.cpu.adopt_registers(&cpu);
        (core.instructions, core.unfinished) = (instructions, None);
        core.spin.disturb();
        if !sleeps_on {
            core.mode = Mode::Sequencing;
            self.pipeline.leave();
        }
    }

    /// Stands in for the sequencer while the reins are taut.
    #[cold]
    pub(super) fn obey(&mut self, setup: &Setup) -> Gate {
        if self.core.reins.edit.is_some() && self.core.cpu.stage().is_some() {
            self.sequence(setup);
        }
        self.try_edit();
        match self.core.reins.taut() {
            true => Gate::Closed,
            false => self.sequence(setup),
        }
    }

    /// Whether its next cycle might begin a load, a store or the transfer of a frame.
    pub fn may_access(&self, setup: &Setup) -> bool {
        self.core.mode == Mode::Sequencing
            || self.core.cpu.exception_ready()
            || self.pipeline.may_access(&setup.rules)
    }

    /// What its next cycle begins.
    pub fn foresee(
        &self,
        setup: &Setup,
        decoder: &mut Decoder,
        fabric: &mut Fabric,
    ) -> Vec<Arrival> {
        let mut copy = self.clone();
        let gate = copy.begin_tick(setup);
        let mut arrivals = Vec::new();
        if let (None, Some(frame)) = (&self.core.transfer, &copy.core.transfer) {
            arrivals.push(Arrival {
                state: CoreState(self.core.clone()),
                is_instruction: false,
                access: Some(span(frame)),
            });
        }
        copy.rehearse(gate, (setup, decoder, fabric), |running, decoded| {
            let state = CoreState(running.core.clone());
            let begun = running.start(decoded);
            arrivals.push(Arrival {
                state,
                is_instruction: true,
                access: running.core.transfer.as_ref().map(span),
            });
            begun
        });
        arrivals
    }
}

fn span(transfer: &Transfer) -> Span {
    Span {
        address: transfer.access.address,
        bytes: transfer.bytes(),
        reads: !transfer.write,
        writes: transfer.write,
    }
}
