//! The event queue, by which devices ask to be called at a later cycle.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::clock_events::ClockEvents;
use crate::{CoreSpeed, Cycle, DeviceId, Port, Tick};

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

/// A device's wish to read the voltage on a port as it is at a tick.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SampleRequest {
    pub at: Tick,
    pub device: DeviceId,
    pub port: Port,
    pub token: u32,
}

/// The pending events: at most one for each device and token, so the queue stays small.
#[derive(Clone, Debug)]
pub struct EventQueue {
    heap: BinaryHeap<Reverse<Event>>,
    scheduled: u64,
    /// The events that are due at an edge of a clock, and not in a cycle.
    pub(crate) clocked: ClockEvents,
    /// The requests that are due when the host has sampled the plant for a tick.
    pub(crate) samples: Vec<SampleRequest>,
}

impl EventQueue {
    /// An empty queue, for cores of this speed.
    pub fn new(speed: CoreSpeed) -> Self {
        Self {
            heap: BinaryHeap::new(),
            scheduled: 0,
            clocked: ClockEvents::new(speed),
            samples: Vec::new(),
        }
    }

    pub(crate) fn schedule(&mut self, at: Cycle, device: DeviceId, token: u32) {
        (self.heap).retain(|Reverse(event)| (event.device, event.token) != (device, token));
        self.scheduled += 1;
        self.heap.push(Reverse(Event {
            at,
            sequence: self.scheduled,
            device,
            token,
        }));
    }

    #[inline]
    pub(crate) fn cancel(&mut self, is_it: impl Fn(DeviceId, u32) -> bool) {
        if !self.heap.is_empty() {
            self.heap
                .retain(|Reverse(event)| !is_it(event.device, event.token));
        }
        self.samples
            .retain(|request| !is_it(request.device, request.token));
        self.clocked.cancel(is_it);
    }

    /// The cycle of the earliest event that the cores must wait for.
    #[inline]
    pub fn next_time(&self) -> Option<Cycle> {
        let in_cycles = self.heap.peek().map(|Reverse(event)| event.at);
        match (in_cycles, self.clocked.next_cycle()) {
            (Some(first), Some(second)) => Some(first.min(second)),
            (first, second) => first.or(second),
        }
    }

    /// Removes the earliest event that was scheduled for a cycle, if it is due by `now`.
    #[inline]
    pub fn pop_due(&mut self, now: Cycle) -> Option<Event> {
        (self.heap.peek()?.0.at <= now).then(|| self.heap.pop().map(|Reverse(event)| event))?
    }
}
