//! What the debugger knows of the control loops and the plant, now and in the past.

use std::collections::VecDeque;

use vpil_base::error::printable;
use vpil_base::words::{count, suggest};
use vpil_platform::{Cycle, Instant};
use vpil_results::{LoopReport, Report};

/// The most memory that past [`Status`]es may take.
const MAX_BYTES: usize = 64 << 20;

const NO_LOOPS: &str = "there are no control loops and no plant: this is `vpil exec`";
const FORGOTTEN: &str = "this is too far in the past to be known";

/// A loop's name and its number of steps.
pub(crate) type LoopName = (String, u64);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LoopStatus {
    /// How many steps have ended, which is also the number of the next or running one.
    pub done: u64,
    /// The running step's release, and the last cycle at which it would end on time.
    pub running: Option<(Cycle, Cycle)>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Status {
    pub loops: Vec<LoopStatus>,
    /// How far the plant has been solved.
    pub plant_seconds: f64,
    pub signals: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum GoalKind {
    Step(u64),
    FirstMiss,
    WorstStep,
    Cycle(Cycle),
}

/// Where a run is to halt.
#[derive(Clone, Copy, Debug)]
pub(super) struct Goal {
    /// The loop, or `None` for any loop.
    only_loop: Option<usize>,
    pub kind: GoalKind,
}

impl Goal {
    pub fn parse(text: &str, loops: &[LoopName]) -> Result<Self, String> {
        if let Some(Ok(cycle)) = text.strip_suffix("cycles").map(|it| it.trim().parse()) {
            let (only_loop, kind) = (None, GoalKind::Cycle(cycle));
            return Ok(Self { only_loop, kind });
        }
        let names: Vec<_> = loops.iter().map(|(name, _)| name.clone()).collect();
        let (only_loop, text) = match text.rsplit_once(':') {
            _ if loops.is_empty() => return Err(NO_LOOPS.into()),
            Some((name, rest)) => match names.iter().position(|known| known == name) {
                None => {
                    return Err(format!(
                        "there is no loop `{name}`; {}",
                        suggest(name, &names)
                    ));
                }
                index => (index, rest),
            },
            None => ((loops.len() == 1).then_some(0), text),
        };
        let kind = match (text, text.parse(), only_loop.map(|index| &loops[index])) {
            ("first-miss", ..) => GoalKind::FirstMiss,
            ("worst-step", ..) => GoalKind::WorstStep,
            (_, Ok(step), Some((_, steps))) if step < *steps => GoalKind::Step(step),
            (_, Ok(_), Some((name, steps))) => {
                let steps = count(*steps, "step");
                return Err(format!("loop `{name}` has {steps}, numbered from 0"));
            }
            (_, Ok(step), None) => {
                return Err(format!("say which loop, as in {}:{step}", names[0]));
            }
            _ => return Err(
                "expected a step's number, `first-miss` or `worst-step`, or such as `500cycles`"
                    .into(),
            ),
        };
        Ok(Self { only_loop, kind })
    }

    fn concerns(self, index: usize) -> bool {
        self.only_loop.is_none_or(|only| only == index)
    }

    /// The worst step in `report`: among several loops, the one that uses most of its deadline.
    pub fn worst_step(self, report: &Report, loops: &[LoopName]) -> Option<Self> {
        let worst = |index: usize| {
            let LoopReport {
                cycles,
                deadline_cycles,
                worst_step,
                ..
            } = report.loops.get(&loops[index].0)?;
            let share = (*cycles)?.max as f64 / *deadline_cycles as f64;
            Some((share, index, (*worst_step)?))
        };
        let indices = (0..loops.len()).filter(|&index| self.concerns(index));
        let (_, index, step) = (indices.filter_map(worst)).max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Self {
            only_loop: Some(index),
            kind: GoalKind::Step(step),
        })
    }
}

/// `STEP` or `LOOP:STEP`, as the loop's position and the step's number.
pub(crate) fn parse_step(text: &str, loops: &[LoopName]) -> Result<(usize, u64), String> {
    let number = text.rsplit(':').next().unwrap_or(text);
    match number.parse::<u64>().map(|_| Goal::parse(text, loops)) {
        Ok(Ok(Goal {
            only_loop: Some(index),
            kind: GoalKind::Step(step),
        })) => Ok((index, step)),
        Ok(Err(cause)) => Err(cause),
        _ => Err("expected a step's number".into()),
    }
}

#[derive(Clone, Default)]
pub(super) struct LoopHistory {
    pub loops: Vec<LoopName>,
    pub signals: Vec<String>,
    /// The past statuses, each of which holds from its instant on.
    statuses: VecDeque<(Instant, Status)>,
}

impl LoopHistory {
    /// A copy with the names of the loops and signals, but no history.
    pub fn afresh(&self) -> Self {
        Self {
            loops: self.loops.clone(),
            signals: self.signals.clone(),
            statuses: VecDeque::new(),
        }
    }

    pub fn record(&mut self, instant: Instant, status: Status) {
        let bytes = size_of::<(Instant, Status)>()
            + size_of_val(&*status.loops)
            + size_of_val(&*status.signals);
        if self.statuses.back().is_none_or(|(_, last)| *last != status) {
            self.statuses.push_back((instant, status));
        }
        if self.statuses.len() * bytes > MAX_BYTES {
            self.statuses.pop_front();
        }
    }

    fn latest(&self) -> &[LoopStatus] {
        self.statuses
            .back()
            .map_or(&[], |(_, status)| &status.loops)
    }

    /// The cycle at which `goal` is met unless a step ends first, with the loop that meets it.
    pub fn due(&self, goal: Goal) -> Option<(Cycle, usize)> {
        if let GoalKind::Cycle(cycle) = goal.kind {
            return Some((cycle, 0));
        }
        let due = |(index, status): (usize, &LoopStatus)| {
            let (release, deadline) = status.running.filter(|_| goal.concerns(index))?;
            match goal.kind {
                GoalKind::Step(step) if step == status.done => Some((release, index)),
                GoalKind::FirstMiss => Some((deadline, index)),
                _ => None,
            }
        };
        self.latest().iter().enumerate().filter_map(due).min()
    }

    /// Says that loop `index` has met `goal`.
    pub fn describe_goal(&self, goal: Goal, index: usize) -> String {
        if let GoalKind::Cycle(_) = goal.kind {
            return "the cycle that was asked for".into();
        }
        let (step, name) = (self.latest()[index].done, printable(&self.loops[index].0));
        match goal.kind {
            GoalKind::FirstMiss => format!("step {step} of loop `{name}` is missing its deadline"),
            _ => format!("step {step} of loop `{name}` is released"),
        }
    }

    pub fn has_passed(&self, goal: Goal) -> bool {
        let status = goal.only_loop.and_then(|index| self.latest().get(index));
        let released = status.map_or(0, |it| it.done + u64::from(it.running.is_some()));
        matches!(goal.kind, GoalKind::Step(step) if step < released)
    }

    fn describe(&self, at: Instant, lines: impl Fn(&Status) -> Vec<String>) -> String {
        let count = self.statuses.partition_point(|(from, _)| *from <= at);
        match count.checked_sub(1) {
            _ if self.loops.is_empty() => NO_LOOPS.into(),
            Some(index) => lines(&self.statuses[index].1).join("\n"),
            None => FORGOTTEN.into(),
        }
    }

    pub fn describe_loops(&self, at: Instant) -> String {
        let line = |((name, _), status): (&LoopName, &LoopStatus)| {
            let (name, step) = (printable(name), status.done);
            let Some((release, deadline)) = status.running else {
                return format!("{name}: waits for step {step}");
            };
            let (used, allowed) = (at.cycle.saturating_sub(release), deadline - release);
            format!(
                "{name}: step {step}, released at cycle {release}, has taken {used} of {allowed} cycles"
            )
        };
        self.describe(at, |status| {
            self.loops.iter().zip(&status.loops).map(line).collect()
        })
    }

    pub fn describe_signals(&self, at: Instant) -> String {
        self.describe(at, |status| {
            let signals = self.signals.iter().zip(&status.signals);
            let lines = signals.map(|(name, value)| format!("{} = {value}", printable(name)));
            let time = format!("plant time {} s", status.plant_seconds);
            std::iter::once(time).chain(lines).collect()
        })
    }
}
