//! What a core keeps while it glides, and its ways into the automaton, out of it, and back.

use vpil_isa::{Cpu, Registers};

use super::access::Moving;
use super::automaton::{EdgeId, NodeId, Progress, State, Waiting};
use super::course::Course;
use crate::Cycle;
use crate::fabric::{Mark, Request};
use crate::pipeline::Lane;
use crate::processor::Profile;

/// How a core stands with the automaton and the interconnect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The core is not gliding.
    Off,
    /// It has no request.
    Free,
    /// Its one request, on this lane, is an ordinary one for an uncached memory.
    Plain(Lane),
    /// It may have any requests.
    Entangled,
}

/// A gliding core when it last stood at the machine's cycle.
#[derive(Clone, Debug)]
struct Checkpoint {
    at: EdgeId,
    time: Cycle,
    instructions: u64,
    profile: Profile,
    bus_waits: Cycle,
    registers: Registers,
    exclusive: bool,
    moving: Moving,
    /// The rest of the core, if an instruction has written a special register since.
    cpu: Option<Cpu>,
}

/// What stands in for a gliding core's pipeline, PC, ITSTATE and transfer.
#[derive(Clone, Debug)]
pub struct Glider {
    pub status: Status,
    /// The edge taken last. It ends between two cycles.
    pub at: EdgeId,
    pub moving: Moving,
    /// By lane, the cycles of a data phase that has been granted and not answered yet.
    pub granted: [u32; 3],
    checkpoint: Checkpoint,
    /// Whether the core's last cycles were glided, so that this checkpoint is the one that holds.
    pub has_checkpoint: bool,
    counted_up_to: u64,
    pub instructions: u64,
}

impl Glider {
    pub fn new() -> Self {
        Self {
            status: Status::Off,
            at: 0,
            moving: Moving::NONE,
            granted: [0; 3],
            checkpoint: Checkpoint {
                at: 0,
                time: 0,
                instructions: 0,
                profile: Profile::default(),
                bus_waits: 0,
                registers: Registers::default(),
                exclusive: false,
                moving: Moving::NONE,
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

impl Course<'_> {
    /// Starts to glide, once the core has finished an instruction.
    pub fn enter(&mut self) {
        let core = &self.processor.core;
        self.glider.at = self.automaton.entry(&State {
            pipeline: self.processor.pipeline,
            progress: Progress {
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
        self.glider.moving.drop_access();
        (self.glider.status, self.glider.counted_up_to) = (Status::Entangled, core.instructions);
    }

    pub fn node(&self) -> NodeId {
        self.automaton.edges[self.glider.at as usize].to
    }

    /// Makes the processor whole again.
    #[inline(never)]
    pub fn leave(&mut self) {
        let node = self.node();
        let (glider, processor) = (&mut *self.glider, &mut *self.processor);
        let State { pipeline, progress } = self.automaton.state(node);
        processor.pipeline = *pipeline;
        let registers = &mut processor.core.cpu.regs;
        (registers.r[Registers::PC], registers.it) = (progress.pc, progress.it);
        processor.core.take_over(
            progress.unfinished.map(|decoded| decoded.instruction),
            progress.beats.map(|_| glider.moving.words_moved()),
        );
        for (lane, cycles) in Lane::ALL
            .into_iter()
            .zip(std::mem::take(&mut glider.granted))
        {
            if cycles > 0 {
                processor.pipeline.grant(lane, cycles);
            }
        }
        let instructions = processor.core.instructions;
        glider.instructions += instructions.saturating_sub(glider.counted_up_to);
        (glider.status, glider.counted_up_to) = (Status::Off, instructions);
    }

    #[inline(always)]
    pub fn take_checkpoint(&mut self) {
        let (glider, core) = (&mut *self.glider, &self.processor.core);
        let saved = &mut glider.checkpoint;
        (saved.at, saved.time, saved.instructions) = (glider.at, core.time, core.instructions);
        (saved.profile, saved.bus_waits) = (core.profile, core.meter.bus_waits);
        (saved.registers, saved.exclusive) = (core.cpu.regs, core.cpu.exclusive);
        saved.cpu = None;
        match glider.moving.under_way() {
            true => saved.moving = glider.moving,
            false => saved.moving.drop_access(),
        }
        glider.has_checkpoint = true;
        self.fabric.private[self.core].begin_logs();
    }

    pub fn restore_checkpoint(&mut self) {
        let (glider, processor) = (&mut *self.glider, &mut *self.processor);
        let (saved, core) = (&mut glider.checkpoint, &mut processor.core);
        if let Some(cpu) = saved.cpu.take() {
            core.cpu = cpu;
        }
        (glider.at, core.time, core.instructions) = (saved.at, saved.time, saved.instructions);
        (core.profile, core.meter.bus_waits) = (saved.profile, saved.bus_waits);
        (core.cpu.regs, core.cpu.exclusive) = (saved.registers, saved.exclusive);
        (glider.moving, glider.status) = (saved.moving, Status::Entangled);
        let state = (self.automaton).state(self.automaton.edges[saved.at as usize].to);
        // If the core has left meanwhile, its pipeline may stand before an observation point.
        processor.pipeline = state.pipeline;
        for (request, waiting) in processor.requests.iter_mut().zip(state.progress.waiting) {
            request.take_if(|_| waiting.is_none());
        }
        self.fabric.private[self.core].undo_to(Mark::default(), &mut self.fabric.storage);
    }
}
