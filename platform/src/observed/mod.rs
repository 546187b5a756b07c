//! The observed engine: lockstep, which tells observers what each cycle went on.
//!
//! A machine uses it for as long as it has an observer. It compares the state before and after
//! each part of a cycle, so the other engines need not report anything.

mod lanes;
mod moment;
mod names;
mod probe;

use std::any::Any;
use std::fmt;

pub use moment::{
    Access, AccessKind, Activity, CacheKind, CoreCycle, Happening, Master, Moment, Resource, Stall,
    StallKind,
};
use probe::Probe;

use crate::{Cycle, DeviceId, Machine};

/// Something that wants to hear of every cycle.
pub trait Observer: Any + Send {
    /// Called after each moment. `machine` stands at its end, so it gives SP and the like.
    fn see(&mut self, moment: &Moment, machine: &Machine);
}

/// A machine's observers, if it has any. A copy of the machine has none.
#[derive(Default)]
pub(crate) struct Audience(Option<Box<Seated>>);

struct Seated {
    probe: Probe,
    observers: Vec<Box<dyn Observer>>,
}

impl Audience {
    #[inline]
    pub fn is_present(&self) -> bool {
        self.0.is_some()
    }
}

impl Clone for Audience {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl fmt::Debug for Audience {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Audience")
    }
}

impl Machine {
    /// Tells `observer` of every cycle from now on. No result changes, but the run is slower.
    pub fn observe(&mut self, observer: impl Observer) {
        let mut seated = self.audience.0.take().unwrap_or_else(|| {
            Box::new(Seated {
                probe: Probe::new(self),
                observers: Vec::new(),
            })
        });
        seated.observers.push(Box::new(observer));
        self.audience.0 = Some(seated);
    }

    /// Removes the observer of this type. After the last, the machine's own engine takes over.
    pub fn take_observer<O: Observer>(&mut self) -> Option<O> {
        let observers = &mut self.audience.0.as_mut()?.observers;
        let index = (observers.iter()).position(|it| (&**it as &dyn Any).is::<O>())?;
        let observer: Box<dyn Any> = observers.remove(index);
        self.audience.0.take_if(|it| it.observers.is_empty());
        observer.downcast().ok().map(|observer| *observer)
    }

    /// The loop of [`Self::run_until`], for a machine with observers.
    pub(crate) fn run_observed(&mut self, cycle: Cycle) {
        while self.sightings.is_empty() && !self.has_stop() && self.now < cycle {
            self.begin_cycle_observed();
            if self.interrupt_cycle() {
                break;
            }
            let Some(mut seated) = self.audience.0.take() else {
                return;
            };
            let moment = seated.probe.finish_cycle(self, cycle);
            for observer in &mut seated.observers {
                observer.see(moment, self);
            }
            moment.happenings.clear();
            self.audience.0 = Some(seated);
        }
    }

    /// [`Self::begin_cycle`], with one device access at a time, to see whose raises an interrupt.
    pub(crate) fn begin_cycle_observed(&mut self) {
        if !self.audience.is_present() {
            return self.begin_cycle();
        }
        let accesses = std::mem::take(&mut self.device_accesses);
        self.begin_cycle();
        self.with_probe(|probe, machine| probe.note_pending(machine, None));
        for (core, request) in accesses {
            self.with_probe(|probe, machine| probe.note_device_access(machine, core, &request));
            self.device_accesses.push((core, request));
            self.begin_cycle();
            self.with_probe(|probe, machine| probe.note_pending(machine, Some(core)));
        }
    }

    /// Notes that a device has `port` for its transfer to `address`, which ends before cycle `to`.
    #[inline]
    pub(crate) fn note_master(
        &mut self,
        master: DeviceId,
        address: u32,
        port: u8,
        cycles: u32,
        to: Cycle,
    ) {
        self.with_probe(|probe, machine| {
            let (resource, from) = (machine.resource_at(address), to - u64::from(cycles));
            probe.note_grant(Master::Device(master), None, port, resource, from..to);
        });
    }

    #[inline]
    fn with_probe(&mut self, act: impl FnOnce(&mut Probe, &Self)) {
        if let Some(mut seated) = self.audience.0.take() {
            act(&mut seated.probe, self);
            self.audience.0 = Some(seated);
        }
    }
}
