//! Sends a scenario's messages when they are due, and shows what comes back to the judges.
//!
//! A message goes to its port whole, and the device then paces it. So the machine stops once for
//! each message, and never for a reply, which carries the cycle in which it ended.

mod arrivals;
mod judge;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;

use vpil_base::error::Result;
use vpil_base::words::{count, time};
use vpil_devices::serial::Reply;
use vpil_platform::{Cycle, Machine};
use vpil_results::{Finding, Report, Verdict};
use vpil_scenario::messages::Traffic;
use vpil_scenario::time::Time;

use self::judge::Judge;
use crate::emulator::Emulator;
use crate::loops::Loops;

/// The most repeats of messages that may wait for one line.
const MAX_BACKLOG: usize = 1024;

#[derive(Clone)]
pub(crate) struct Messenger {
    traffic: Arc<Traffic>,
    /// When each message is next due. Of those that are due together, the first in the file goes first.
    due: BinaryHeap<Reverse<(Time, usize)>>,
    /// For each port, the replies that have been fetched and not yet judged.
    replies: Vec<VecDeque<Reply>>,
    /// One for each of the traffic's replies.
    judges: Vec<Judge>,
}

impl Messenger {
    /// Connects the ports that the scenario names, if it names any.
    pub fn connect(traffic: &Arc<Traffic>, emulator: &mut Emulator) -> Option<Self> {
        for port in &traffic.ports {
            emulator.reserve_port(&port.name);
            port.endpoint.connect(&mut emulator.machine, port.baud);
        }
        let messages = traffic.messages.iter().enumerate();
        (!traffic.ports.is_empty()).then(|| Self {
            traffic: traffic.clone(),
            due: messages
                .map(|(index, it)| Reverse((it.at, index)))
                .collect(),
            replies: vec![VecDeque::new(); traffic.ports.len()],
            judges: vec![Judge::default(); traffic.replies.len()],
        })
    }

    pub fn next_due(&self, loops: &Loops) -> Option<Cycle> {
        loops.cycle_of(self.due.peek()?.0.0)
    }

    pub fn send_due(&mut self, machine: &mut Machine, loops: &Loops) -> Result<()> {
        while self.next_due(loops).is_some_and(|due| due <= machine.now())
            && let Some(Reverse((time, index))) = self.due.pop()
        {
            let message = &self.traffic.messages[index];
            let port = &self.traffic.ports[message.port];
            if port.endpoint.backlog(machine) >= MAX_BACKLOG + self.traffic.messages.len() {
                let (name, seconds) = (&port.name, time.seconds());
                let cause = format!(
                    "messages come faster than {name} carries them: at {seconds} s more than {MAX_BACKLOG} wait"
                );
                return Err(message.table.error_at(&["every"], cause));
            }
            port.endpoint.send(machine, &message.message);
            (self.due).extend(
                message
                    .repeat_after(time)
                    .map(|next| Reverse((next, index))),
            );
        }
        Ok(())
    }

    /// Judges the replies that have ended by cycle `until`.
    pub fn judge_until(&mut self, until: Cycle, machine: &mut Machine, loops: &Loops) {
        for (index, (port, replies)) in self.traffic.ports.iter().zip(&mut self.replies).enumerate()
        {
            replies.extend(port.endpoint.take_replies(machine));
            for reply in replies.drain(..replies.partition_point(|it| it.at <= until)) {
                let time = loops.timebase().seconds(loops.time_at(reply.at));
                for (expected, judge) in self.traffic.replies.iter().zip(&mut self.judges) {
                    if expected.port == index {
                        judge.hear(expected, time, &reply.message);
                    }
                }
            }
        }
    }

    /// Adds the judgements to the result of a run that has ended at cycle `end`.
    pub fn finish(self, end: Cycle, loops: &Loops, report: &mut Report) {
        let end = loops.timebase().seconds(loops.time_at(end));
        for (expected, judge) in self.traffic.replies.iter().zip(self.judges) {
            let (name, window) = (&expected.name, expected.window);
            let found = judge.report(expected, end);
            if !found.passed && report.verdict == Verdict::Pass {
                report.verdict = Verdict::Fail;
            }
            if window.to.is_finite() && window.contains(end) {
                let note = format!("assertion `{name}` was judged only up to the end, at {end} s");
                report.notes.push(note);
            }
            report.assertions.insert(name.clone(), found);
        }
    }

    /// The finding on the messages that lie beyond a run which has ended at cycle `end`.
    pub fn unsent(&self, end: Cycle, loops: &Loops) -> Option<Finding> {
        let is_unsent = |&&Reverse((time, index)): &&Reverse<(Time, usize)>| {
            time == self.traffic.messages[index].at
        };
        let unsent = self.due.iter().filter(is_unsent).count() as u64;
        (unsent > 0).then(|| {
            let end = time(loops.timebase().seconds(loops.time_at(end)));
            let message = format!(
                "the run ended at {end}, before {}",
                count(unsent, "message")
            );
            Finding::new("unused-input", 0, message)
        })
    }
}
