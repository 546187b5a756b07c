//! The state of a whole platform, and the host's access to it between runs.

mod bus_master;
mod debug;
mod devices;
mod findings;
mod nets;
mod pinned;
mod system;
mod time;
mod tracepoints;
mod usage;
mod variables;

use std::collections::VecDeque;
use std::sync::Arc;

use vpil_isa::{Cpu, Registers, Size};

pub use debug::Area;
pub use findings::DeviceFinding;
pub use nets::{NetChange, RegisterWrite};
pub use pinned::PinnedBit;
pub use system::ResetRecord;
pub use usage::CoreUsage;

use crate::clock::Clock;
use crate::core::{Processor, Setup};
use crate::description::{Description, Invalid};
use crate::engine::{Engine, Shortcuts};
use crate::memory::{Action, Beat, Fabric, Place, Request};
use crate::observe::Observers;
use crate::replay::{HostInput, Instant, IntervalLog};
use crate::timing::{Decoder, Rules};
use crate::tracepoint::{TracepointHit, Tracepoints};
use crate::{
    CoreActivity, Cycle, Device, DeviceId, Devices, Effects, EventQueue, Eviction, Nets,
    PRIVATE_BUS, Stop,
};
use devices::HeldInterrupt;
use nets::Probes;
use system::System;

/// An address at which the host found nothing to read or write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("nothing answers at {address:#010x}")]
pub struct Unmapped {
    /// The first such address.
    pub address: u32,
}

/// Cores, memories and devices. A clone is a snapshot.
#[derive(Clone, Debug)]
pub struct Machine {
    pub(crate) engine: Engine,
    pub(crate) setup: Setup,
    /// Every cycle before this one has happened on every core.
    pub(crate) now: Cycle,
    pub(crate) usage_since: Cycle,
    pub(crate) clock: Clock,
    pub(crate) processors: Vec<Processor>,
    pub(crate) fabric: Fabric,
    pub(crate) devices: Vec<Box<dyn Device>>,
    pub(crate) events: EventQueue,
    pub(crate) nets: Nets,
    pub(crate) probes: Probes,
    held_interrupts: Vec<HeldInterrupt>,
    system: System,
    findings: Vec<DeviceFinding>,
    /// The core and the instruction whose access a device is serving.
    accessor: Option<(usize, u32)>,
    pinned_bits: Vec<(u64, PinnedBit)>,
    /// Whether the changes that are being delivered come from a burst of the host's.
    is_burst: bool,
    /// Accesses whose data phase on a device starts in the next cycle, each with its core.
    pub(crate) device_accesses: Vec<(usize, Request)>,
    pub(crate) stops: VecDeque<Stop>,
    pub(crate) tracepoints: Arc<Tracepoints>,
    pub(crate) hits: VecDeque<TracepointHit>,
    /// The last cycle in the middle of which a run ended for a tracepoint hit.
    pub(crate) interrupted: Option<Cycle>,
    pub(crate) host_expected: bool,
    pub(crate) decoder: Decoder,
    pub(crate) shortcuts: Shortcuts,
    pub(crate) effects: Effects,
    pub(crate) observers: Observers,
    /// The host's inputs that a [`History`](crate::History) has yet to collect. It is `None` if no
    /// history is kept.
    pub(crate) inputs: Option<Vec<(Instant, HostInput)>>,
    /// The host's inputs since the last snapshot of a [`CheckpointLog`](crate::CheckpointLog).
    pub(crate) interval_log: Option<Box<IntervalLog>>,
    /// A buffer that saves [`Self::log_call`] an allocation.
    pub(crate) arguments: Vec<u64>,
}

impl Machine {
    /// A machine at cycle 0, with `devices` in the order of `description.device`.
    pub fn new(
        description: &Description,
        devices: impl Into<Devices>,
        engine: Engine,
    ) -> Result<Self, Invalid> {
        description.validate()?;
        let Devices {
            list: devices,
            netlist,
        } = devices.into();
        assert_eq!(devices.len(), description.device.len());
        let config = description.cpu_config();
        let mut processors: Vec<_> = (0..description.cores as usize)
            .map(|index| Processor::new(index, config, &Rules::of(description), 0))
            .collect();
        for Processor { core, .. } in &mut processors {
            core.connect_systick(description);
        }
        let mut fabric = Fabric::new(description);
        for (index, device) in devices.iter().enumerate() {
            let base = device.flash();
            if let Some(flash) = base.and_then(|it| fabric.map.claim_flash(DeviceId(index), it)) {
                fabric.erase(flash.base, flash.size);
            }
        }
        let setup = Setup {
            rules: Rules::of(description),
            bit_banding: description.has_bit_banding(),
            stop_at: None,
        };
        let mut machine = Self {
            engine,
            setup,
            now: 0,
            usage_since: 0,
            clock: Clock::new(description.clock.0, description.core_speed),
            shortcuts: Shortcuts::new(&processors, &fabric, &setup),
            processors,
            fabric,
            devices,
            events: EventQueue::new(description.core_speed),
            nets: Nets::new(netlist, description.clock.0),
            probes: Probes::default(),
            held_interrupts: Vec::new(),
            system: System::default(),
            findings: Vec::new(),
            accessor: None,
            pinned_bits: Vec::new(),
            is_burst: false,
            device_accesses: Vec::new(),
            stops: VecDeque::new(),
            tracepoints: Arc::default(),
            hits: VecDeque::new(),
            interrupted: None,
            host_expected: false,
            decoder: Decoder::new(config.features, Rules::of(description)),
            effects: Effects::default(),
            observers: Observers::default(),
            inputs: None,
            interval_log: None,
            arguments: Vec::new(),
        };
        machine.power_on();
        Ok(machine)
    }

    /// Puts bytes into memory, read-only or not.
    pub fn load(&mut self, address: u32, bytes: &[u8]) -> Result<(), Unmapped> {
        self.log(|| HostInput::Load(address, bytes.to_vec()));
        for (index, &byte) in bytes.iter().enumerate() {
            let address = address.wrapping_add(index as u32);
            let bank = self
                .fabric
                .map
                .memory(address)
                .ok_or(Unmapped { address })?;
            self.fabric
                .storage
                .write(bank.offset, Size::Byte, byte.into());
        }
        Ok(())
    }

    /// Gives a core a vector table of its own. Call it before [`Self::reset`].
    pub fn set_vector_table(&mut self, core: usize, address: u32) {
        let mut config = *self.cpu(core).config();
        config.vector_table = address;
        self.processors[core].core.cpu = Cpu::new(config);
    }

    /// Resets every core from its vector table. Memory and devices stay as they are.
    pub fn reset(&mut self) -> Result<(), Unmapped> {
        for core in 0..self.cores() {
            let mut table = [0; 8];
            self.peek(core, self.cpu(core).config().vector_table, &mut table)?;
            let table = u64::from_le_bytes(table);
            self.processors[core].reset(&self.setup.rules, table as u32, (table >> 32) as u32);
        }
        self.device_accesses.clear();
        Ok(())
    }

    /// Starts every core at `address`. Call it between [`Self::reset`] and the first run.
    pub fn set_entry(&mut self, address: u32) {
        for processor in &mut self.processors {
            let registers = &mut processor.core.cpu.regs;
            (registers.r[Registers::PC], registers.thumb) = (address & !1, true);
        }
    }

    /// Asks for [`Stop::Address`] before any core executes at `address`.
    pub fn stop_at(&mut self, address: u32) {
        self.setup.stop_at = Some(address & !1);
        self.fabric.storage.code_changed = true;
    }

    /// Says whether the host will raise interrupts later. While it will, no state is a deadlock.
    pub fn expect_host(&mut self, expected: bool) {
        self.host_expected = expected;
    }

    /// The next cycle to be simulated.
    pub fn now(&self) -> Cycle {
        self.now
    }

    /// The number of cores.
    pub fn cores(&self) -> usize {
        self.processors.len()
    }

    /// A core's architectural state. Its PC is the instruction under way, or the next.
    pub fn cpu(&self, core: usize) -> &Cpu {
        &self.processors[core].core.cpu
    }

    /// What a core is doing.
    pub fn activity(&self, core: usize) -> CoreActivity {
        self.processors[core].activity()
    }

    /// The instructions that a core has completed, those that failed their condition included.
    pub fn instructions(&self, core: usize) -> u64 {
        self.processors[core].core.instructions
    }

    /// Whether each core has a register of its own at this address.
    pub fn is_private(address: u32) -> bool {
        PRIVATE_BUS.contains(&address)
    }

    /// Reads as a debugger on `core` would, in no time and with no side effect.
    pub fn peek(&self, core: usize, address: u32, bytes: &mut [u8]) -> Result<(), Unmapped> {
        for (index, byte) in bytes.iter_mut().enumerate() {
            let address = address.wrapping_add(index as u32);
            *byte = self.peek_byte(core, address).ok_or(Unmapped { address })? as u8;
        }
        Ok(())
    }

    fn peek_byte(&self, core: usize, address: u32) -> Option<u32> {
        let beat = self.debug_beat(address, Size::Byte, None);
        if Self::is_private(address) {
            // Some reads have side effects, so a copy takes them.
            return self.processors[core].core.clone().access_private(beat).ok();
        }
        let byte = match self.fabric.map.find(beat.address)? {
            Place::Memory(bank) => self.fabric.storage.read(bank.offset, Size::Byte),
            Place::Device(slot) => {
                let (pinned, levels) = self.pinned_at(core, beat.address & !3);
                let word = self.peek_device(core, slot)? & !pinned | levels;
                word >> (8 * (slot.offset & 3)) & 0xFF
            }
            Place::Gap(_) => return None,
        };
        let above_alias_bit = beat.action != Action::Read && !address.is_multiple_of(4);
        Some(if above_alias_bit {
            0
        } else {
            beat.action.apply(byte).0
        })
    }

    /// Writes as a debugger on `core` would, in no time. Read-only memory takes the write too.
    pub fn poke(
        &mut self,
        core: usize,
        mut address: u32,
        mut bytes: &[u8],
    ) -> Result<(), Unmapped> {
        self.log(|| HostInput::Poke(core, address, bytes.to_vec()));
        while let Some(&byte) = bytes.first() {
            let (size, value) = match bytes.first_chunk() {
                Some(&word) if address.is_multiple_of(4) => (Size::Word, u32::from_le_bytes(word)),
                _ => (Size::Byte, byte.into()),
            };
            let beat = self.debug_beat(address, size, Some(value));
            self.poke_beat(core, beat).ok_or(Unmapped { address })?;
            address = address.wrapping_add(size.bytes());
            bytes = &bytes[size.bytes() as usize..];
        }
        Ok(())
    }

    fn debug_beat(&self, address: u32, size: Size, write: Option<u32>) -> Beat {
        let action = write.map_or(Action::Read, Action::Write);
        Beat::new(address, size, action, self.setup.bit_banding)
    }

    fn poke_beat(&mut self, core: usize, beat: Beat) -> Option<u32> {
        if Self::is_private(beat.address) {
            let processor = &mut self.processors[core];
            let written = processor.core.access_private(beat).ok();
            processor.follow_actlr();
            return written;
        }
        match self.fabric.map.find(beat.address)? {
            Place::Memory(bank) => self.fabric.move_data(bank, beat, 0).value,
            Place::Device(slot) => self.access_device(core, slot, beat).0.ok(),
            Place::Gap(_) => None,
        }
    }

    /// Evicts lines from every cache and from the flash accelerator, in no time.
    pub fn evict(&mut self, eviction: Eviction) {
        self.log(|| HostInput::Evict(eviction));
        self.fabric.evict(eviction);
    }

    /// Ends the call behind a [`Stop::Semihosting`], with its result in R0.
    pub fn finish_semihosting(&mut self, core: usize, r0: u32) {
        self.log(|| HostInput::FinishSemihosting(core, r0));
        self.processors[core].core.finish_semihosting(r0);
    }
}
