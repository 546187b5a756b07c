//! Calls devices for events, for the cores and for the host, and carries out their effects.

use std::any::Any;

use crate::engine::members;
use crate::memory::{Beat, Destination, DeviceSlot, Reply, Request};
use crate::replay::HostInput;
use crate::{Context, Device, DeviceError, DeviceId, Machine, Signal, Stop};

impl Machine {
    /// Fires the events that are due, then starts the data phases on devices.
    pub(crate) fn begin_cycle(&mut self) {
        while let Some(event) = self.events.pop_due(self.now) {
            self.call_device(event.device, 0, |device, context| {
                device.event(event.token, context);
            });
        }
        for index in 0..self.device_accesses.len() {
            let (core, request) = self.device_accesses[index];
            if let Destination::Device(slot) = request.target {
                let reply = self.serve_device(core, slot, &request);
                self.answer(core, &request, reply);
            }
        }
        self.device_accesses.clear();
    }

    /// The cycles that a device adds to an access that starts now.
    #[inline]
    pub(crate) fn device_wait_states(&self, slot: DeviceSlot) -> u32 {
        self.devices[slot.id.0].wait_states(slot.offset)
    }

    fn serve_device(&mut self, core: usize, slot: DeviceSlot, request: &Request) -> Reply {
        let (result, steady) = self.access_device(core, slot, request.beat);
        self.fabric.changes += u64::from(!steady || result.is_err());
        let (pc, address) = (request.pc, request.beat.address);
        let value = result.as_ref().ok().copied();
        match result {
            Ok(_) | Err(DeviceError::Bus) => {}
            Err(DeviceError::Misuse(cause)) => self.stops.push_back(Stop::Misuse {
                core,
                pc,
                address,
                cause,
            }),
            Err(DeviceError::Unmodelled(what)) => self.stops.push_back(Stop::Gap {
                core,
                pc,
                address,
                what,
            }),
        }
        Reply {
            cycles: slot.cycles,
            value,
            eventful: !steady,
        }
    }

    /// Makes one access to a device. Returns its answer, and whether it was a steady read.
    pub(crate) fn access_device(
        &mut self,
        core: usize,
        slot: DeviceSlot,
        Beat { size, action, .. }: Beat,
    ) -> (Result<u32, DeviceError>, bool) {
        let (result, steady) = self.call_device(slot.id, core, |device, context| {
            let old = match action.reads() {
                true => device.read(slot.offset, size, context)? & size.mask(),
                false => 0,
            };
            let (answer, written) = action.apply(old);
            if let Some(value) = written {
                device.write(slot.offset, size, value, context)?;
            }
            Ok(answer)
        });
        (result, steady && !action.writes())
    }

    /// Calls a device and carries out its effects. Returns the result of `call`, and whether the
    /// device declared the access steady.
    pub(crate) fn call_device<R>(
        &mut self,
        id: DeviceId,
        core: usize,
        call: impl FnOnce(&mut dyn Device, &mut Context) -> R,
    ) -> (R, bool) {
        let mut effects = std::mem::take(&mut self.effects);
        let mut context = Context::new(self.now, core, id, &mut self.events, &mut effects);
        let result = call(&mut *self.devices[id.0], &mut context);
        for signal in effects.signals.drain(..) {
            let (Signal::Pulse { cores, .. } | Signal::Level { cores, .. }) = signal;
            for core in members(cores & self.all_cores()) {
                self.align(core);
                let cpu = &mut self.processors[core].core.cpu;
                match signal {
                    Signal::Pulse { irq, .. } => cpu.pulse_irq(irq),
                    Signal::Level { irq, high, .. } => cpu.set_irq_level(irq, high),
                }
                self.processors[core].core.note_pending();
            }
        }
        if let Some(mode) = effects.flash.take() {
            self.fabric.configure_flash(mode);
        }
        if std::mem::take(&mut effects.wants_host) {
            self.stops.push_back(Stop::Device(id));
        }
        if let Some(hz) = effects.clock_hz.take() {
            self.clock.change(self.now, hz);
        }
        let steady = std::mem::take(&mut effects.steady);
        self.fabric.changes += u64::from(std::mem::take(&mut effects.counted));
        let transfer = effects.transfer.take();
        self.effects = effects;
        if let Some(transfer) = transfer {
            self.serve_master(id, transfer);
        }
        (result, steady)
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
        let (logging, mut outcome) = (self.inputs.is_some() || self.interval_log.is_some(), None);
        let (result, _) = self.call_device(id, 0, |device, context| {
            let result = (device as &mut dyn Any)
                .downcast_mut()
                .map(|device| act(device, context));
            outcome = logging.then(|| context.outcome(device));
            result
        });
        if let Some(outcome) = outcome {
            self.log(|| HostInput::Device(id, Box::new(outcome)));
        }
        result
    }
}
