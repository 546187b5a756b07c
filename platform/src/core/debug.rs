//! A core's part in debugging: looking one cycle ahead, holding it, and changing its registers.

use vpil_isa::Cpu;

use super::transfer::DataTransfer;
use super::{Core, Mode, Processor, Setup};
use crate::AccessSpan;
use crate::memory::Fabric;
use crate::timing::{Decoder, Executor, Gate};

/// A copy of one core, with its own peripherals.
#[derive(Clone, Debug)]
pub struct CoreState(pub(crate) Core);

impl CoreState {
    /// Its architectural state.
    pub fn cpu(&self) -> &Cpu {
        &self.0.cpu
    }

    /// Its architectural state, to be changed and given to
    /// [`Machine::set_registers`](crate::Machine::set_registers).
    pub fn cpu_mut(&mut self) -> &mut Cpu {
        &mut self.0.cpu
    }

    /// Whether both stand at the same execution of the same instruction.
    pub fn stands_with(&self, other: &Self) -> bool {
        let place = |core: &Core| (core.instructions, core.cpu.regs.pc());
        place(&self.0) == place(&other.0)
    }

    /// Whether no instruction, exception entry or return is half done.
    pub fn at_rest(&self) -> bool {
        self.0.at_rest()
    }
}

/// Something that a core begins in a cycle.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// The core just before it begins.
    pub state: CoreState,
    /// Whether it is an instruction. If not, it is the saving or restoring of an exception frame.
    pub is_instruction: bool,
    /// The memory that it is about to access.
    pub access: Option<AccessSpan>,
}

/// What a debugger has imposed on a core.
#[derive(Clone, Debug, Default)]
pub struct DebugHalt {
    /// Whether the core is held, so that it starts no instruction and no exception.
    pub held: bool,
    pub halts_at_bkpt: bool,
    /// New registers and the count of instructions, which wait for Execute to be empty.
    edit: Option<Box<(Cpu, u64)>>,
}

impl DebugHalt {
    #[inline(always)]
    pub fn is_active(&self) -> bool {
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
        self.core.debug_halt.edit = Some(Box::new((from.cpu.clone(), from.instructions)));
        self.try_edit();
    }

    fn try_edit(&mut self) {
        let core = &mut self.core;
        let ready = core.at_rest() && self.pipeline.executed();
        let Some(edit) = core.debug_halt.edit.take_if(|_| ready) else {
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

    /// Runs in place of the exception sequencer while the debugger holds or edits this core.
    #[cold]
    pub(super) fn sequence_under_debugger(&mut self, setup: &Setup) -> Gate {
        if self.core.debug_halt.edit.is_some() && self.core.cpu.stage().is_some() {
            self.sequence(setup);
        }
        self.try_edit();
        match self.core.debug_halt.is_active() {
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

    /// Returns what the core's next cycle begins, from a dry run.
    pub fn next_arrivals(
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
        copy.dry_run(gate, (setup, decoder, fabric), |running, decoded| {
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

fn span(transfer: &DataTransfer) -> AccessSpan {
    AccessSpan {
        address: transfer.access.address,
        bytes: transfer.bytes(),
        reads: !transfer.write,
        writes: transfer.write,
    }
}
