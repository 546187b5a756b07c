//! The checks on how a step writes its actuators: `late-write`, `missed-update` and `stale-output`.
//!
//! A step ends once it has written each actuator. The code that served it may go on, and write one
//! again. That write is the real output, so it must be on time too. It is told from other code's
//! writes by the exception that the core is handling. A late write by other code is only a warning,
//! since it may be a shutdown as well as the rest of the step.

use std::collections::BTreeMap;
use std::rc::Rc;

use vpil_base::words::count;
use vpil_platform::{Cycle, Machine};
use vpil_results::Finding;
use vpil_scenario::ControlLoop;

/// The step whose code was the last to begin.
#[derive(Clone, Copy)]
struct Served {
    /// The exception in which it runs, or 0.
    exception: u16,
    release: Cycle,
    /// The last cycle at whose start a write is on time.
    due: Cycle,
}

#[derive(Clone)]
pub(crate) struct WriteChecks {
    control: Rc<ControlLoop>,
    /// Whether the loop's interrupt is that of an ADC whose result is one of its sensors.
    pub is_released_by_sample: bool,
    served: Option<Served>,
    /// For each actuator that is a preloaded register, its first update after the latest release,
    /// and after the release of the step that is served.
    released_updates: Vec<Option<Cycle>>,
    served_updates: Vec<Option<Cycle>>,
    /// The same after the latest sample of an ADC, until the next release.
    sampled_updates: Vec<Option<Cycle>>,
    /// The findings by check, by actuator, and by whether the writer was other code than the step's.
    findings: BTreeMap<(&'static str, usize, bool), Finding>,
}

impl WriteChecks {
    pub fn new(control: Rc<ControlLoop>) -> Self {
        let none = vec![None; control.actuators.len()];
        Self {
            control,
            is_released_by_sample: false,
            served: None,
            released_updates: none.clone(),
            sampled_updates: none.clone(),
            served_updates: none,
            findings: BTreeMap::new(),
        }
    }

    pub fn findings(&self) -> impl Iterator<Item = Finding> {
        self.findings.values().cloned()
    }

    /// Counts a finding on an actuator. `what` goes on from the loop's name, and is given the actuator's.
    fn report(
        &mut self,
        key: (&'static str, usize, bool),
        cycle: Cycle,
        pc: Option<u32>,
        what: impl FnOnce(&str) -> String,
    ) {
        let first = || {
            let signal = &self.control.actuators[key.1];
            let name =
                (signal.register.as_ref().or(signal.symbol.as_ref())).unwrap_or(&signal.name);
            let message = format!("loop `{}` {}", self.control.name, what(name));
            Finding::new(key.0, cycle, message)
                .at(pc)
                .times(0)
                .mild_if(key.2)
        };
        self.findings.entry(key).or_insert_with(first).count += 1;
    }

    /// Asks the timers for their next updates, as an ADC samples. If its conversion is what releases
    /// the step, the output is meant for the update after this instant, even if that comes first.
    pub fn note_sample(&mut self, machine: &Machine) {
        if self.is_released_by_sample {
            for (signal, update) in self.control.actuators.iter().zip(&mut self.sampled_updates) {
                *update = signal.address.and_then(|it| machine.next_update(it));
            }
        }
    }

    /// Asks the timers for their next updates, at a release. Returns the earliest, or else the name
    /// of an actuator that has none.
    pub fn find_updates(&mut self, machine: &Machine) -> Result<Cycle, &str> {
        let mut earliest = Ok(Cycle::MAX);
        for (slot, signal) in self.control.actuators.iter().enumerate() {
            let next = signal.address.and_then(|it| machine.next_update(it));
            self.released_updates[slot] = self.sampled_updates[slot].take().or(next);
            let own = next.ok_or(signal.register.as_deref().unwrap_or_default());
            earliest = earliest.and_then(|other| Ok(other.min(own?)));
        }
        earliest
    }

    /// Notes that `exception` serves the step that was released at `release` and is due by `due`.
    pub fn begin(&mut self, exception: u16, release: Cycle, due: Cycle) {
        self.served = Some(Served {
            exception,
            release,
            due,
        });
        self.served_updates.copy_from_slice(&self.released_updates);
    }

    /// Notes that further writes belong to no step.
    pub fn end(&mut self) {
        self.served = None;
    }

    /// Takes a write that was complete at the start of cycle `at`, and that the core has just made.
    pub fn take(
        &mut self,
        slot: usize,
        at: Cycle,
        has_ended: bool,
        pc: Option<u32>,
        machine: &Machine,
    ) {
        let cpu = machine.cpu(self.control.io_core);
        let Some(served) = self.served else {
            return;
        };
        let is_other = served.exception != cpu.exception_number();
        if has_ended && at > served.due {
            let (taken, allowed) = (
                count(at - served.release, "cycle"),
                served.due - served.release,
            );
            self.report(("late-write", slot, is_other), at, pc, |name| {
                let writer = if is_other { ", and this one came from outside its handler" } else { "" };
                format!("wrote `{name}` again {taken} after the release, and its deadline is {allowed}; the first write had ended the step{writer}")
            });
        }
        if is_other {
            return;
        }
        let update = self.served_updates[slot].take_if(|update| at > *update);
        // An update that is the deadline makes a miss, which needs no finding.
        if let Some(update) = update.filter(|&it| !self.control.ends_at_update || it < served.due) {
            let late = count(at - update, "cycle");
            let after = if update <= served.release {
                "its ADC's sample"
            } else {
                "the release"
            };
            self.report(("missed-update", slot, false), at, pc, |name| {
                format!("wrote `{name}` {late} after the timer update that followed {after}, so the value acts one update later")
            });
        }
    }

    /// Takes a step that was ended by a handler which had not yet been entered for it.
    pub fn report_overrun(&mut self, at: Cycle, pc: u32) {
        self.report(("late-write", 0, false), at, Some(pc), |_| {
            "had its actuators written again after the next release, by the handler of the step before; \
             that write ended the new step"
                .into()
        });
    }

    /// Takes an actuator's variable that has changed between a step and the call that begins at `at`.
    pub fn report_changed(&mut self, slot: usize, at: Cycle) {
        self.report(("late-write", slot, true), at, None, |name| {
            format!("had `{name}` changed after its function returned, so the plant never got that value")
        });
    }

    /// Takes a call of `function` that has returned at `at` without writing an actuator's variable.
    pub fn report_unwritten(&mut self, slot: usize, at: Cycle, function: Option<u32>) {
        self.report(("stale-output", slot, false), at, function, |name| {
            format!("ended a step that had not written `{name}`, so the plant got the old value")
        });
    }
}
