//! Calls devices for events, for the cores and for the host, and carries out their effects.

use std::any::Any;

use vpil_isa::Size;

use super::RegisterWrite;
use crate::engine::members;
use crate::memory::{Action, Beat, Destination, DeviceSlot, Place, Reply, Request};
use crate::replay::HostInput;
use crate::{Context, Cycle, Device, DeviceError, DeviceId, Machine, Signal, Stop, Tick, View};

/// An interrupt that a device, or else its net, holds high on some cores.
#[derive(Clone, Copy, Debug)]
pub(super) struct HeldInterrupt {
    holder: Option<DeviceId>,
    irq: u16,
    cores: u16,
}

impl Machine {
    /// Fires the events that are due, then starts the data phases on devices.
    pub(crate) fn begin_cycle(&mut self) {
        if self.events.next_time().is_some_and(|due| due <= self.now) {
            self.fire_events();
        }
        self.take_wanted_reset();
        for index in 0..self.device_accesses.len() {
            let (core, request) = self.device_accesses[index];
            if let Destination::Device(slot) = request.target {
                let reply = self.serve_device(core, slot, &request);
                self.answer(core, &request, reply);
            }
        }
        self.device_accesses.clear();
        self.drive_sleep_nets();
        self.take_wanted_reset();
    }

    fn fire_events(&mut self) {
        self.settle();
        while let Some(event) = self.events.pop_due(self.now) {
            self.call_device(event.device, 0, |device, context| {
                device.event(event.token, context);
            });
        }
        self.report_failure();
    }

    /// The cycles that a device adds to an access that starts now.
    #[inline]
    pub(crate) fn device_wait_states(&self, slot: DeviceSlot) -> u32 {
        self.devices[slot.id.0].wait_states(slot.offset)
    }

    fn serve_device(&mut self, core: usize, slot: DeviceSlot, request: &Request) -> Reply {
        self.settle();
        self.accessor = Some((core, request.pc));
        let (result, steady) = self.access_device(core, slot, request.beat);
        self.accessor = None;
        self.fabric.changes += u64::from(!steady || result.is_err());
        let value = result.as_ref().ok().copied();
        if let Err(error) = result {
            self.stop_for(error, core, request.pc, request.beat.address);
        }
        Reply {
            cycles: slot.cycles,
            value,
            eventful: !steady,
        }
    }

    /// Stops the run for a device's error, unless that is a bus error, which the firmware gets.
    pub(super) fn stop_for(&mut self, error: DeviceError, core: usize, pc: u32, address: u32) {
        self.stops.extend(match error {
            DeviceError::Bus => None,
            DeviceError::Misuse(cause) => Some(Stop::Misuse {
                core,
                pc,
                address,
                cause,
            }),
            DeviceError::Unmodelled(what) => Some(Stop::Gap {
                core,
                pc,
                address,
                what,
            }),
        });
    }

    /// Stops the run if a device has failed outside an access.
    #[inline]
    pub(super) fn report_failure(&mut self) {
        if let Some((id, error)) = self.effects.failure.take() {
            self.align_all();
            let base = self.fabric.map.base_of(id).unwrap_or(0);
            self.stop_for(error, 0, self.cpu(0).regs.pc(), base);
        }
    }

    /// The word around a device's register, with no side effect.
    pub(crate) fn peek_device(&self, core: usize, slot: DeviceSlot) -> Option<u32> {
        let view = View::new(self.now, self.current_tick(), core, &self.nets);
        self.devices[slot.id.0].peek(slot.offset & !3, &view)
    }

    /// The cycle in which a value that is written to this register now would take effect, if the
    /// register is preloaded and its device can tell. A write must be complete by that cycle's start.
    pub fn next_update(&self, address: u32) -> Option<Cycle> {
        let Place::Device(slot) = self.fabric.map.find(address)? else {
            return None;
        };
        let view = View::new(self.now, self.current_tick(), 0, &self.nets);
        let tick = self.devices[slot.id.0].next_update(slot.offset & !3, &view)?;
        Some(self.clock.speed().cycle_at(tick))
    }

    /// Makes one access to a device. Returns its answer, and whether it was a steady read.
    pub(crate) fn access_device(
        &mut self,
        core: usize,
        slot: DeviceSlot,
        Beat {
            address,
            size,
            action,
        }: Beat,
    ) -> (Result<u32, DeviceError>, bool) {
        let (pinned, levels) = self.pinned_at(core, address);
        let (result, steady) = self.call_device(slot.id, core, |device, context| {
            let old = match action.reads() {
                true => (device.read(slot.offset, size, context)? & !pinned | levels) & size.mask(),
                false => 0,
            };
            let (answer, written) = action.apply(old);
            if let Some(value) = written {
                device.write(slot.offset, size, value, context)?;
            }
            Ok(answer)
        });
        let result = self
            .effects
            .failure
            .take()
            .map_or(result, |(_, error)| Err(error));
        if action.writes() && result.is_ok() && self.probes.registers.contains(&(address & !3)) {
            self.probes.writes.push(RegisterWrite {
                at: self.now + 1,
                address: address & !3,
                value: self.peek_device(core, slot).unwrap_or(0),
                writer: self.accessor,
            });
            self.stops.push_back(Stop::Device(slot.id));
        }
        (result, steady && !action.writes())
    }

    /// Reads or writes a device's register as core 0 would, but in no time. It serves the tests of
    /// devices, and is not logged for replay.
    pub fn access(
        &mut self,
        address: u32,
        size: Size,
        write: Option<u32>,
    ) -> Result<u32, DeviceError> {
        let beat = Beat::new(
            address,
            size,
            write.map_or(Action::Read, Action::Write),
            false,
        );
        match self.fabric.map.target(address, write.is_some()) {
            Some(Place::Device(slot)) => self.access_device(0, slot, beat).0,
            Some(Place::Gap(gap)) => Err(DeviceError::Unmodelled(
                self.fabric.map.gap_name(gap).into(),
            )),
            _ => Err(DeviceError::Bus),
        }
    }

    /// Calls a device in the current cycle and carries out all that follows. Returns the result of
    /// `call`, and whether the device declared the access steady.
    #[inline]
    pub(crate) fn call_device<R>(
        &mut self,
        id: DeviceId,
        core: usize,
        call: impl FnOnce(&mut dyn Device, &mut Context) -> R,
    ) -> (R, bool) {
        self.settle();
        let result = self.invoke(id, core, self.current_tick(), call);
        let steady = std::mem::take(&mut self.effects.steady);
        self.fabric.changes += u64::from(std::mem::take(&mut self.effects.counted));
        self.settle();
        (result, steady)
    }

    /// Calls a device at a tick, and carries out what it asks of the cores. What it does to nets
    /// stays in the effects, for the caller to settle.
    #[inline]
    pub(super) fn invoke<R>(
        &mut self,
        id: DeviceId,
        core: usize,
        tick: Tick,
        call: impl FnOnce(&mut dyn Device, &mut Context) -> R,
    ) -> R {
        let now = self.clock.speed().cycle_at(tick);
        let view = View::new(now, tick, core, &self.nets);
        let mut context = Context::new(view, id, &mut self.events, &mut self.effects);
        context.is_burst = self.is_burst;
        let result = call(&mut *self.devices[id.0], &mut context);
        let effects = &self.effects;
        if effects.wants_host || !effects.signals.is_empty() || effects.flash.is_some() {
            self.act_on_cores(id, tick);
        }
        if !self.effects.system.is_empty() {
            self.act_on_system();
        }
        if !self.effects.findings.is_empty() {
            self.collect_findings(now);
        }
        result
    }

    fn act_on_cores(&mut self, id: DeviceId, tick: Tick) {
        for index in 0..self.effects.signals.len() {
            self.signal(Some(id), self.effects.signals[index]);
        }
        self.effects.signals.clear();
        if let Some(mode) = self.effects.flash.take() {
            self.fabric.configure_flash(mode);
        }
        if std::mem::take(&mut self.effects.wants_host) {
            self.stops.push_back(Stop::Device(id));
        }
        if let Some(hz) = self.effects.clock_hz.take() {
            self.clock.change(self.now, hz);
            self.nets.set_system_hz(hz, tick);
            self.events.clocked.retime(&self.nets, tick);
        }
    }

    /// Passes a change of an interrupt line to the cores. The line is high while anything holds it.
    pub(super) fn signal(&mut self, holder: Option<DeviceId>, signal: Signal) {
        let (Signal::Pulse { cores, irq } | Signal::Level { cores, irq, .. }) = signal;
        if let Signal::Level { high, .. } = signal {
            let held = &mut self.held_interrupts;
            let own = held
                .iter()
                .position(|it| (it.holder, it.irq) == (holder, irq));
            let before = own.map_or(0, |index| held.swap_remove(index).cores);
            let cores = if high {
                before | cores
            } else {
                before & !cores
            };
            held.extend((cores != 0).then_some(HeldInterrupt { holder, irq, cores }));
        }
        let on_line = self.held_interrupts.iter().filter(|it| it.irq == irq);
        let high = on_line.fold(0, |high, it| high | it.cores);
        for core in members(cores & self.all_cores()) {
            self.align(core);
            let cpu = &mut self.processors[core].core.cpu;
            match signal {
                Signal::Pulse { .. } => cpu.pulse_irq(irq),
                Signal::Level { .. } => cpu.set_irq_level(irq, high >> core & 1 != 0),
            }
            self.processors[core].core.note_pending();
        }
    }

    /// What the devices have to say of the run.
    pub fn device_notes(&self) -> impl Iterator<Item = String> {
        self.devices.iter().flat_map(|device| device.notes())
    }

    /// A device, if it is of this type.
    pub fn device<D: Device>(&self, id: DeviceId) -> Option<&D> {
        (&**self.devices.get(id.0)? as &dyn Any).downcast_ref()
    }

    /// The devices of this type.
    pub fn devices_of<D: Device>(&self) -> impl Iterator<Item = &D> {
        (0..self.devices.len()).filter_map(|index| self.device(DeviceId(index)))
    }

    /// Carries out the effects that a replay has restored for a call of [`Self::with_device`].
    pub(crate) fn repeat_effects(&mut self, id: DeviceId) {
        self.invoke(id, 0, self.current_tick(), |_, _| ());
        self.settle_deferred();
    }

    /// Lets the host act on a device, as an event at the start of the next cycle would.
    pub fn with_device<D: Device, R>(
        &mut self,
        id: DeviceId,
        act: impl FnOnce(&mut D, &mut Context) -> R,
    ) -> Option<R> {
        self.devices.get(id.0)?;
        let (logging, mut outcome) = (self.inputs.is_some() || self.interval_log.is_some(), None);
        let result = self.invoke(id, 0, self.current_tick(), |device, context| {
            let result = (device as &mut dyn Any)
                .downcast_mut()
                .map(|device| act(device, context));
            outcome = logging.then(|| context.outcome(device));
            result
        });
        self.settle_deferred();
        if let Some(outcome) = outcome {
            self.log(|| HostInput::Device(id, Box::new(outcome)));
        }
        result
    }
}
