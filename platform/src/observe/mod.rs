//! The observed engine: lockstep, which tells observers what each cycle was spent on.
//!
//! A machine uses it for as long as it has an observer. It compares the state before and after each
//! part of a cycle, so the other engines need not report anything.

mod in_flight;
mod names;
mod record;
mod recorder;

use std::any::Any;
use std::fmt;

pub use record::{
    Activity, CacheKind, CoreCycle, CycleEvent, CycleRecord, Master, ObservedAccess,
    ObservedAccessKind, Resource, Stall, StallKind,
};
use recorder::CycleRecorder;

use crate::{Cycle, DeviceId, Machine};

/// Receives a record of every cycle.
pub trait Observer: Any + Send {
    /// Called with each record. `machine` stands at the record's end, so the observer can read its
    /// registers.
    fn on_cycle(&mut self, record: &CycleRecord, machine: &Machine);
}

/// A machine's observers, if it has any. A copy of the machine has none.
#[derive(Default)]
pub(crate) struct Observers(Option<Box<Attached>>);

struct Attached {
    recorder: CycleRecorder,
    observers: Vec<Box<dyn Observer>>,
}

impl Observers {
    #[inline]
    pub fn is_present(&self) -> bool {
        self.0.is_some()
    }
}

impl Clone for Observers {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl fmt::Debug for Observers {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Observers")
    }
}

impl Machine {
    /// Tells `observer` of every cycle from now on. No result changes, but the run is slower.
    pub fn observe(&mut self, observer: impl Observer) {
        let mut attached = self.observers.0.take().unwrap_or_else(|| {
            Box::new(Attached {
                recorder: CycleRecorder::new(self),
                observers: Vec::new(),
            })
        });
        attached.observers.push(Box::new(observer));
        self.observers.0 = Some(attached);
    }

    /// Removes the observer of this type. After the last, the machine's own engine takes over.
    pub fn take_observer<O: Observer>(&mut self) -> Option<O> {
        let observers = &mut self.observers.0.as_mut()?.observers;
        let index = (observers.iter()).position(|it| (&**it as &dyn Any).is::<O>())?;
        let observer: Box<dyn Any> = observers.remove(index);
        self.observers.0.take_if(|it| it.observers.is_empty());
        observer.downcast().ok().map(|observer| *observer)
    }

    /// The loop of [`Self::run_until`], for a machine with observers.
    pub(crate) fn run_observed(&mut self, cycle: Cycle) {
        while self.hits.is_empty() && !self.has_stop() && self.now < cycle {
            self.begin_cycle_observed();
            if self.interrupt_cycle() {
                break;
            }
            let Some(mut attached) = self.observers.0.take() else {
                return;
            };
            let record = attached.recorder.finish_cycle(self, cycle);
            for observer in &mut attached.observers {
                observer.on_cycle(record, self);
            }
            record.events.clear();
            self.observers.0 = Some(attached);
        }
    }

    /// Like [`Self::begin_cycle`], but makes one device access at a time, to find which core's
    /// access raises an interrupt.
    pub(crate) fn begin_cycle_observed(&mut self) {
        if !self.observers.is_present() {
            return self.begin_cycle();
        }
        let accesses = std::mem::take(&mut self.device_accesses);
        let resets = self.resets().to_vec();
        self.begin_cycle();
        self.with_recorder(|recorder, machine| recorder.note_pending(machine, None));
        for (core, request) in accesses {
            if self.resets() != resets {
                break;
            }
            self.with_recorder(|recorder, machine| {
                recorder.note_device_access(machine, core, &request)
            });
            self.device_accesses.push((core, request));
            self.begin_cycle();
            self.with_recorder(|recorder, machine| recorder.note_pending(machine, Some(core)));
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
        self.with_recorder(|recorder, machine| {
            let (resource, from) = (machine.resource_at(address), to - u64::from(cycles));
            recorder.note_grant(Master::Device(master), None, port, resource, from..to);
        });
    }

    #[inline]
    fn with_recorder(&mut self, act: impl FnOnce(&mut CycleRecorder, &Self)) {
        if let Some(mut attached) = self.observers.0.take() {
            act(&mut attached.recorder, self);
            self.observers.0 = Some(attached);
        }
    }
}
