//! What a debugger needs beyond [tracepoints](crate::Tracepoint). Inspecting the machine changes
//! nothing in it.

use vpil_isa::Size;

use crate::memory::{Action, Beat, Place};
use crate::replay::HostInput;
use crate::{AccessSpan, Arrival, CoreState, Machine, PRIVATE_BUS, Tracepoint, Unmapped};

/// The bit-band aliases of SRAM and of the peripherals.
const BIT_BAND_ALIASES: [u32; 2] = [0x2200_0000, 0x4200_0000];
const BIT_BAND_ALIAS_BYTES: u32 = 32 << 20;

/// A range of addresses at which a debugger may find something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Area {
    /// The first address.
    pub base: u32,
    /// Its size.
    pub bytes: u32,
    /// Whether it is memory that the cores cannot write.
    pub read_only: bool,
}

impl Machine {
    /// Returns a copy of a core.
    pub fn core_state(&self, core: usize) -> CoreState {
        CoreState(self.processors[core].core.clone())
    }

    /// What a core is about to begin, in order, if the current cycle has
    /// [begun](crate::Instant::begun).
    pub fn arrivals(&mut self, core: usize) -> Vec<Arrival> {
        if !self.instant().begun {
            return Vec::new();
        }
        self.processors[core].next_arrivals(&self.setup, &mut self.decoder, &mut self.fabric)
    }

    /// The [`Tracepoint::Access`] that a core hits in its next cycle, if any.
    #[inline]
    pub(crate) fn watched_access(&mut self, core: usize) -> Option<Tracepoint> {
        self.tracepoints.spans().next()?;
        let processor = &self.processors[core];
        if !processor.may_access(&self.setup) {
            return None;
        }
        let arrivals = processor.next_arrivals(&self.setup, &mut self.decoder, &mut self.fabric);
        let accesses = || arrivals.iter().filter_map(|arrival| arrival.access);
        let met = |span: &AccessSpan| accesses().any(|access| span.meets(access).is_some());
        self.tracepoints.spans().find(met).map(Tracepoint::Access)
    }

    /// Whether the next run would return at once with something for the host.
    pub fn has_pending_stop(&self) -> bool {
        !self.hits.is_empty() || self.has_stop()
    }

    /// Like [`Self::peek`], but as the core in `state` sees memory: with the writes that it has
    /// made and the bus has yet to carry out.
    pub fn inspect(
        &self,
        core: usize,
        state: &CoreState,
        address: u32,
        bytes: &mut [u8],
    ) -> Result<(), Unmapped> {
        if self.read_variable(core, address, bytes).is_ok() {
            return Ok(());
        }
        self.peek(core, address, bytes)?;
        // The state is ahead of the machine if a write to these registers ends in this cycle.
        if Self::is_private(address) && state.0.time == self.now {
            for (address, byte) in (address..=u32::MAX).zip(bytes) {
                let beat = Beat::new(address, Size::Byte, Action::Read, false);
                let own = state.0.clone().access_private(beat);
                *byte = own.map_or(*byte, |value| value as u8);
            }
        }
        Ok(())
    }

    /// Whether this address lies in a memory.
    pub fn is_memory(&self, address: u32) -> bool {
        self.fabric.map.memory(address).is_some()
    }

    /// Memories and registers, in order of address. Ranges of registers may overlap.
    pub fn areas(&self) -> Vec<Area> {
        let area = |base, bytes, read_only| Area {
            base,
            bytes,
            read_only,
        };
        let mut areas = vec![area(PRIVATE_BUS.start, PRIVATE_BUS.len() as u32, false)];
        for region in &self.fabric.map.regions {
            let read_only = matches!(region.place, Place::Memory(bank) if !bank.writable);
            areas.push(area(region.base, region.size, read_only));
        }
        if self.setup.bit_banding {
            areas.extend(BIT_BAND_ALIASES.map(|base| area(base, BIT_BAND_ALIAS_BYTES, false)));
        }
        areas.sort();
        areas
    }

    /// Gives a core the registers of `state`, a changed copy of it that is
    /// [at rest](CoreState::at_rest). Its pipeline refills, which takes time.
    pub fn set_registers(&mut self, core: usize, state: &CoreState) {
        self.log(|| HostInput::Registers(core, Box::new(state.clone())));
        self.processors[core].edit(&state.0);
    }

    /// Keeps the cores whose bits are set from starting anything, while time goes on.
    pub fn hold(&mut self, cores: u16) {
        self.log(|| HostInput::Hold(cores));
        for (index, processor) in self.processors.iter_mut().enumerate() {
            processor.core.debug_halt.held = cores >> index & 1 != 0;
        }
    }

    /// Makes every BKPT end the run with [`Stop::Semihosting`](crate::Stop::Semihosting), as it
    /// halts a chip under a debugger. Otherwise all but 0xAB raise a fault.
    pub fn halt_at_bkpt(&mut self, halts: bool) {
        self.log(|| HostInput::HaltAtBkpt(halts));
        for processor in &mut self.processors {
            processor.core.debug_halt.halts_at_bkpt = halts;
        }
    }
}
