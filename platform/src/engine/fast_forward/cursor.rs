//! A core's position in the automaton, and how it enters fast-forward mode, leaves it and rolls
//! back.

use vpil_isa::{Cpu, Registers};

use super::access::PendingAccess;
use super::automaton::{AutomatonNodeId, AutomatonState, CoreProgress, EdgeId, Waiting};
use super::walker::Walker;
use crate::Cycle;
use crate::core::ProfileCounters;
use crate::memory::{Mark, Request};
use crate::timing::BusInterface;

/// Whether a core is in fast-forward mode, and which requests it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestStatus {
    /// The core is not in fast-forward mode.
    Off,
    /// It has no request.
    Free,
    /// Its one request, on this bus, is an ordinary one for an uncached memory.
    Plain(BusInterface),
    /// It may have any requests.
    General,
}

/// The state of a core in fast-forward mode when it last stood at the machine's cycle.
#[derive(Clone, Debug)]
struct Checkpoint {
    at: EdgeId,
    time: Cycle,
    instructions: u64,
    profile: ProfileCounters,
    bus_waits: Cycle,
    registers: Registers,
    exclusive: bool,
    pending: PendingAccess,
    /// The rest of the core, if an instruction has written a special register since.
    cpu: Option<Cpu>,
}

/// Replaces a core's pipeline, PC, ITSTATE and transfer while it is in fast-forward mode.
#[derive(Clone, Debug)]
pub struct AutomatonCursor {
    pub status: RequestStatus,
    /// The edge taken last. It ends between two cycles.
    pub at: EdgeId,
    pub pending: PendingAccess,
    /// For each bus, the cycles of a data phase that has been granted and not answered yet.
    pub granted: [u32; 3],
    checkpoint: Checkpoint,
    /// Whether the core's last cycles were fast-forwarded, so that a rollback must use this
    /// checkpoint.
    pub has_checkpoint: bool,
    counted_up_to: u64,
    pub instructions: u64,
}

impl AutomatonCursor {
    pub fn new() -> Self {
        Self {
            status: RequestStatus::Off,
            at: 0,
            pending: PendingAccess::NONE,
            granted: [0; 3],
            checkpoint: Checkpoint {
                at: 0,
                time: 0,
                instructions: 0,
                profile: ProfileCounters::default(),
                bus_waits: 0,
                registers: Registers::default(),
                exclusive: false,
                pending: PendingAccess::NONE,
                cpu: None,
            },
            has_checkpoint: false,
            counted_up_to: 0,
            instructions: 0,
        }
    }

    /// Completes the checkpoint, before an instruction writes a special register.
    pub fn save_special_registers(&mut self, cpu: &Cpu) {
        self.checkpoint.cpu.get_or_insert_with(|| cpu.clone());
    }
}

impl Walker<'_> {
    /// Enters fast-forward mode. The core must have finished an instruction.
    pub fn enter(&mut self) {
        let core = &self.processor.core;
        self.cursor.at = self.automaton.entry(&AutomatonState {
            pipeline: self.processor.pipeline,
            progress: CoreProgress {
                pc: core.cpu.regs.pc(),
                it: core.cpu.regs.it,
                unfinished: None,
                beats: None,
                waiting: self.processor.requests.map(|request| {
                    request.map(|Request { beat, posted, .. }| match posted {
                        true => Waiting::Posted,
                        false => Waiting::Fetch(beat.address),
                    })
                }),
            },
        });
        self.cursor.pending.drop_access();
        (self.cursor.status, self.cursor.counted_up_to) =
            (RequestStatus::General, core.instructions);
    }

    pub fn node(&self) -> AutomatonNodeId {
        self.automaton.edges[self.cursor.at as usize].to
    }

    /// Leaves fast-forward mode: rebuilds the pipeline state, PC and pending transfer.
    #[inline(never)]
    pub fn leave(&mut self) {
        let node = self.node();
        let (cursor, processor) = (&mut *self.cursor, &mut *self.processor);
        let AutomatonState { pipeline, progress } = self.automaton.state(node);
        processor.pipeline = *pipeline;
        let registers = &mut processor.core.cpu.regs;
        (registers.r[Registers::PC], registers.it) = (progress.pc, progress.it);
        processor.core.take_over(
            progress.unfinished.map(|decoded| decoded.instruction),
            progress.beats.map(|_| cursor.pending.words_moved()),
        );
        for (bus, cycles) in BusInterface::ALL
            .into_iter()
            .zip(std::mem::take(&mut cursor.granted))
        {
            if cycles > 0 {
                processor.pipeline.grant(bus, cycles);
            }
        }
        let instructions = processor.core.instructions;
        cursor.instructions += instructions.saturating_sub(cursor.counted_up_to);
        (cursor.status, cursor.counted_up_to) = (RequestStatus::Off, instructions);
    }

    #[inline(always)]
    pub fn take_checkpoint(&mut self) {
        let (cursor, core) = (&mut *self.cursor, &self.processor.core);
        let saved = &mut cursor.checkpoint;
        (saved.at, saved.time, saved.instructions) = (cursor.at, core.time, core.instructions);
        (saved.profile, saved.bus_waits) = (core.profile, core.meter.bus_waits);
        (saved.registers, saved.exclusive) = (core.cpu.regs, core.cpu.exclusive);
        saved.cpu = None;
        match cursor.pending.under_way() {
            true => saved.pending = cursor.pending,
            false => saved.pending.drop_access(),
        }
        cursor.has_checkpoint = true;
        self.fabric.private[self.core].begin_logs();
    }

    pub fn restore_checkpoint(&mut self) {
        let (cursor, processor) = (&mut *self.cursor, &mut *self.processor);
        let (saved, core) = (&mut cursor.checkpoint, &mut processor.core);
        if let Some(cpu) = saved.cpu.take() {
            core.cpu = cpu;
        }
        (cursor.at, core.time, core.instructions) = (saved.at, saved.time, saved.instructions);
        (core.profile, core.meter.bus_waits) = (saved.profile, saved.bus_waits);
        (core.cpu.regs, core.cpu.exclusive) = (saved.registers, saved.exclusive);
        (cursor.pending, cursor.status) = (saved.pending, RequestStatus::General);
        let state = (self.automaton).state(self.automaton.edges[saved.at as usize].to);
        // If the core has left the mode meanwhile, its pipeline may stand before a tracepoint.
        processor.pipeline = state.pipeline;
        for (request, waiting) in processor.requests.iter_mut().zip(state.progress.waiting) {
            request.take_if(|_| waiting.is_none());
        }
        self.fabric.private[self.core].undo_to(Mark::default(), &mut self.fabric.storage);
    }
}
