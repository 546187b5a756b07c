//! The event queue, by which devices ask to be called at a later cycle.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::{Cycle, DeviceId};

/// A wake-up call for a device. Events order by time, then by when they were scheduled.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Event {
    /// When it is due.
    pub at: Cycle,
    sequence: u64,
    /// The device that asked.
    pub device: DeviceId,
    /// A number by which the device tells its events apart.
    pub token: u32,
}

/// The pending events: at most one for each device and token, so the queue stays small.
#[derive(Clone, Debug, Default)]
pub struct EventQueue {
    heap: BinaryHeap<Reverse<Event>>,
    scheduled: u64,
}

impl EventQueue {
    pub(crate) fn schedule(&mut self, at: Cycle, device: DeviceId, token: u32) {
        self.cancel(device, token);
        self.scheduled += 1;
        self.heap.push(Reverse(Event {
            at,
            sequence: self.scheduled,
            device,
            token,
        }));
    }

    pub(crate) fn cancel(&mut self, device: DeviceId, token: u32) {
        self.heap
            .retain(|Reverse(event)| (event.device, event.token) != (device, token));
    }

    /// When the earliest event is due.
    pub fn next_time(&self) -> Option<Cycle> {
        self.heap.peek().map(|Reverse(event)| event.at)
    }

    /// Removes the earliest event, if it is due by `now`.
    pub fn pop_due(&mut self, now: Cycle) -> Option<Event> {
        (self.next_time()? <= now).then(|| self.heap.pop().map(|Reverse(event)| event))?
    }
}
