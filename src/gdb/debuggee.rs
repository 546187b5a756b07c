//! The run as GDB may see and change it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use gdbstub::common::Tid;
use vpil_firmware::rtos::{Kernel, Task};
use vpil_isa::{DebugRegister, Registers};
use vpil_platform::{AccessSpan, CoreState, Machine};

use super::arch::{self, Register};
use super::reverse::TimeTravel;
use super::steps::{Goal, LoopHistory};

/// The most memory that the history may take.
const HISTORY_BYTES: usize = 256 << 20;

/// How far past PC a core may have fetched.
const PREFETCHED_BYTES: u32 = 16;

/// What GDB has asked for that takes more than an answer. Sets of cores have bit n for core n.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ResumeRequest {
    Forward {
        moving: u16,
        stepping: u16,
    },
    Backward {
        stepping: u16,
    },
    /// A step of a task that has no core, which cannot be made.
    StepOfSavedTask,
    Restart,
}

/// Why a write was not made.
pub(super) struct WriteRefusal(pub &'static str);

const NOTHING_THERE: WriteRefusal = WriteRefusal("nothing takes a write at that address");

pub(super) struct Debuggee {
    pub time_travel: TimeTravel,
    pub registers: Vec<Register>,
    pub steps: LoopHistory,
    pub goal: Option<Goal>,
    pub request: Option<ResumeRequest>,
    /// The parts of a `vCont` so far: the cores named, those that step, and whether others stay.
    pub actions: (u16, u16, bool),
    pub software_breakpoints: BTreeSet<u32>,
    pub hardware_breakpoints: BTreeSet<u32>,
    pub watchpoints: Vec<AccessSpan>,
    /// The core that GDB has last asked about, or been told of.
    pub in_focus: usize,
    /// Whether GDB's last `Hc` packet named a thread, and which.
    pub chosen_thread: Option<Tid>,
    pub kernel: Option<Arc<Kernel>>,
    /// The task that GDB has last asked about, unless it has asked about a core since.
    pub selected_task: Option<Task>,
    /// What `info threads` shows for each thread.
    pub descriptions: BTreeMap<Tid, String>,
    pub killed: bool,
    /// Whether a write has changed anything.
    pub changed: bool,
    /// What has been erased and written of flash memory, until the programming ends.
    pub flash: Vec<(u32, Vec<u8>)>,
    /// The writes to memory since the cores last ran.
    pub recent_writes: Vec<(u32, Vec<u8>)>,
    /// The writes that belong to a `load`, and outlast a restart.
    pub loaded: Vec<(u32, Vec<u8>)>,
}

impl Debuggee {
    /// Starts debugging a machine at reset, into which `loaded` is written first.
    pub fn new(machine: &mut Machine, loaded: Vec<(u32, Vec<u8>)>, steps: LoopHistory) -> Self {
        let all_vectors = |machine: &Machine| -> Vec<_> {
            (0..machine.cores())
                .map(|core| reset_vectors(machine, core))
                .collect()
        };
        let (vectors, mut changed) = (all_vectors(machine), false);
        for (address, bytes) in &loaded {
            changed |= !holds(machine, 0, *address, bytes);
            // It was written to the same platform before.
            let _ = machine.load(*address, bytes);
        }
        if all_vectors(machine) != vectors {
            let _ = machine.reset();
        }
        Self {
            registers: arch::registers(machine.cpu(0)),
            time_travel: TimeTravel::new(machine, HISTORY_BYTES),
            steps,
            goal: None,
            request: None,
            actions: Default::default(),
            software_breakpoints: BTreeSet::new(),
            hardware_breakpoints: BTreeSet::new(),
            watchpoints: Vec::new(),
            in_focus: 0,
            chosen_thread: None,
            kernel: None,
            selected_task: None,
            descriptions: BTreeMap::new(),
            killed: false,
            changed,
            flash: Vec::new(),
            recent_writes: Vec::new(),
            loaded,
        }
    }

    pub fn cores(&self) -> usize {
        self.time_travel.cursors.len()
    }

    pub fn all_cores(&self) -> u16 {
        u16::MAX >> (16 - self.cores())
    }

    pub fn state(&self, core: usize) -> &CoreState {
        &self.time_travel.cursors[core].state
    }

    pub fn clear_breakpoints(&mut self) {
        self.software_breakpoints.clear();
        self.hardware_breakpoints.clear();
        self.watchpoints.clear();
    }

    /// Reads as many of the bytes as there are, and says how many that was.
    pub fn read(&mut self, core: usize, address: u32, bytes: &mut [u8]) -> usize {
        let state = self.state(core).clone();
        let machine = self.time_travel.view();
        let mut count = bytes.len();
        while let Err(unmapped) = machine.inspect(core, &state, address, &mut bytes[..count]) {
            count = unmapped.address.wrapping_sub(address) as usize;
        }
        count
    }

    fn writable(&mut self) -> Result<&mut Machine, WriteRefusal> {
        match self.time_travel.is_at_present() {
            true => Ok(&mut self.time_travel.present),
            false => Err(WriteRefusal(
                "the past cannot be changed; go forward to the latest cycle first",
            )),
        }
    }

    pub fn write(&mut self, core: usize, address: u32, bytes: &[u8]) -> Result<(), WriteRefusal> {
        let machine = self.writable()?;
        let is_memory =
            (0..bytes.len()).all(|at| machine.is_memory(address.wrapping_add(at as u32)));
        // A write to a register may act even if it stores what is there.
        if !(is_memory && holds(machine, core, address, bytes)) {
            let mut old = vec![0; bytes.len()];
            (machine.peek(core, address, &mut old)).map_err(|_| NOTHING_THERE)?;
            let written = match is_memory {
                true => machine.write_variable(core, address, bytes),
                false => machine.poke(core, address, bytes),
            };
            self.changed = true;
            self.notice_write(core, address, bytes.len() as u32);
            written.map_err(|_| NOTHING_THERE)?;
        }
        if is_memory {
            self.recent_writes.push((address, bytes.to_vec()));
            if self.time_travel.at().cycle == 0 {
                self.keep_recent_writes();
            }
        }
        Ok(())
    }

    /// Refreshes what the cores have cached of the written bytes: prefetched code, and their own
    /// peripherals.
    fn notice_write(&mut self, writer: usize, address: u32, bytes: u32) {
        let written = AccessSpan {
            address,
            bytes,
            reads: true,
            writes: true,
        };
        let TimeTravel {
            present, cursors, ..
        } = &mut self.time_travel;
        for (core, cursor) in cursors.iter_mut().enumerate() {
            let fetched = AccessSpan {
                address: cursor.state.cpu().regs.pc(),
                bytes: PREFETCHED_BYTES,
                ..written
            };
            let is_current = cursor.position.cycle == present.now();
            if is_current && cursor.state.at_rest() && fetched.meets(written).is_some() {
                present.set_registers(core, &cursor.state);
            }
        }
        if Machine::is_private(address) {
            // The copy no longer has the core's own peripherals as they are.
            let shown = std::mem::replace(&mut cursors[writer].state, present.core_state(writer));
            cursors[writer].state.cpu_mut().adopt_registers(shown.cpu());
        }
        self.time_travel.record();
    }

    /// Makes the writes since the last halt a part of the image.
    pub fn keep_recent_writes(&mut self) {
        for (address, bytes) in self.recent_writes.drain(..) {
            (self.loaded).retain(|(at, old)| (*at, old.len()) != (address, bytes.len()));
            self.loaded.push((address, bytes));
        }
    }

    pub fn set_registers(
        &mut self,
        core: usize,
        values: impl Iterator<Item = (DebugRegister, u32)>,
    ) -> Result<(), WriteRefusal> {
        let mut state = self.state(core).clone();
        // SP is also MSP or PSP, so a value that stays must not undo one that changes.
        let values: Vec<_> = values
            .filter(|&(register, value)| state.cpu().debug_read(register) != value)
            .collect();
        for &(register, value) in &values {
            state.cpu_mut().debug_write(register, value);
        }
        if state.cpu() == self.state(core).cpu() {
            return Ok(());
        }
        let cycle = self.time_travel.cursors[core].position.cycle;
        let machine = self.writable()?;
        if cycle != machine.now() || !state.at_rest() {
            return Err(WriteRefusal(
                "that core is not halted between two instructions; `stepi` it first",
            ));
        }
        machine.set_registers(core, &state);
        let entry = (
            DebugRegister::Core(Registers::PC),
            reset_vectors(machine, core)[1] & !1,
        );
        if values
            .iter()
            .any(|&(register, value)| (register, value & !1) == entry)
        {
            // This is how `load` ends.
            self.keep_recent_writes();
        }
        self.time_travel.cursors[core].state = state;
        self.time_travel.record();
        self.changed = true;
        Ok(())
    }
}

fn holds(machine: &Machine, core: usize, address: u32, bytes: &[u8]) -> bool {
    let mut found = vec![0; bytes.len()];
    machine.read_variable(core, address, &mut found).is_ok() && found == bytes
}

/// The initial SP and PC.
fn reset_vectors(machine: &Machine, core: usize) -> [u32; 2] {
    [0, 4].map(|offset| {
        let (address, mut word) = (machine.cpu(core).config().vector_table + offset, [0; 4]);
        (machine.peek(core, address, &mut word)).map_or(0, |()| u32::from_le_bytes(word))
    })
}
