//! A whole platform, and what the host can do to it between runs.

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;

use vpil_isa::{Cpu, Registers, Size};

use crate::clock::Clock;
use crate::description::{Description, Invalid};
use crate::engine::{Engine, Shortcuts};
use crate::fabric::{Action, Beat, Fabric, Place, Request};
use crate::history::{Input, Instant, Page};
use crate::observed::Audience;
use crate::pipeline::Decoder;
use crate::points::{Points, Sighting};
use crate::processor::{PRIVATE_BUS, Processor, Setup};
use crate::{Context, CoreActivity, Cycle, Device, DeviceId, Effects, EventQueue, Stop};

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
    /// Accesses whose data phase on a device starts in the next cycle, each with its core.
    pub(crate) device_accesses: Vec<(usize, Request)>,
    pub(crate) stops: VecDeque<Stop>,
    pub(crate) points: Arc<Points>,
    pub(crate) sightings: VecDeque<Sighting>,
    /// The last cycle in whose middle a run ended for a sighting.
    pub(crate) interrupted: Option<Cycle>,
    pub(crate) host_expected: bool,
    pub(crate) decoder: Decoder,
    pub(crate) shortcuts: Shortcuts,
    pub(crate) effects: Effects,
    pub(crate) audience: Audience,
    /// What the host has done, until a history takes it. `None` if none is kept.
    pub(crate) inputs: Option<Vec<(Instant, Input)>>,
    /// The same for a journal.
    pub(crate) page: Option<Box<Page>>,
    /// Spares [`Self::journal_call`] an allocation.
    pub(crate) arguments: Vec<u64>,
}

impl Machine {
    /// A machine at cycle 0, with `devices` in the order of `description.device`.
    pub fn new(
        description: &Description,
        devices: Vec<Box<dyn Device>>,
        engine: Engine,
    ) -> Result<Self, Invalid> {
        description.validate()?;
        assert_eq!(devices.len(), description.device.len());
        let config = description.cpu_config();
        let mut processors: Vec<_> = (0..description.cores as usize)
            .map(|index| Processor::new(index, config, &description.rules(), 0))
            .collect();
        for Processor { core, .. } in &mut processors {
            core.connect_reference_clock(description.systick_divider, description.core_speed);
        }
        let fabric = Fabric::new(description);
        let setup = Setup {
            rules: description.rules(),
            bit_banding: description.has_bit_banding(),
            stop_at: None,
        };
        Ok(Self {
            engine,
            setup,
            now: 0,
            usage_since: 0,
            clock: Clock::new(description.clock.0, description.core_speed),
            shortcuts: Shortcuts::new(&processors, &fabric, &setup),
            processors,
            fabric,
            devices,
            events: EventQueue::default(),
            device_accesses: Vec::new(),
            stops: VecDeque::new(),
            points: Arc::default(),
            sightings: VecDeque::new(),
            interrupted: None,
            host_expected: false,
            decoder: Decoder::new(config.features, description.rules()),
            effects: Effects::default(),
            audience: Audience::default(),
            inputs: None,
            page: None,
            arguments: Vec::new(),
        })
    }

    /// Puts bytes into memory, read-only or not.
    pub fn load(&mut self, address: u32, bytes: &[u8]) -> Result<(), Unmapped> {
        self.log(|| Input::Load(address, bytes.to_vec()));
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
                let word = self.devices[slot.id.0].peek(slot.offset & !3, core, self.now)?;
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
        self.log(|| Input::Poke(core, address, bytes.to_vec()));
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

    /// Ends the call behind a [`Stop::Semihosting`], with its result in R0.
    pub fn finish_semihosting(&mut self, core: usize, r0: u32) {
        self.log(|| Input::FinishSemihosting(core, r0));
        self.processors[core].core.finish_semihosting(r0);
    }

    /// A device, if it is of this type.
    pub fn device<D: Device>(&self, id: DeviceId) -> Option<&D> {
        (&**self.devices.get(id.0)? as &dyn Any).downcast_ref()
    }

    /// The devices of this type.
    pub fn devices_of<D: Device>(&self) -> impl Iterator<Item = &D> {
        (0..self.devices.len()).filter_map(|index| self.device(DeviceId(index)))
    }

    /// Lets the host act on a device, as an event at the start of the next cycle would.
    pub fn with_device<D: Device, R>(
        &mut self,
        id: DeviceId,
        act: impl FnOnce(&mut D, &mut Context) -> R,
    ) -> Option<R> {
        self.devices.get(id.0)?;
        let (logging, mut outcome) = (self.inputs.is_some() || self.page.is_some(), None);
        let (result, _) = self.call_device(id, 0, |device, context| {
            let result = (device as &mut dyn Any)
                .downcast_mut()
                .map(|device| act(device, context));
            outcome = logging.then(|| context.outcome(device));
            result
        });
        if let Some(outcome) = outcome {
            self.log(|| Input::Device(id, Box::new(outcome)));
        }
        result
    }
}
