//! Decides which part of a run is judged, by `run.judge_from` and `run.judge_until`.

use vpil_base::error::Result;
use vpil_base::words::{figure, time};
use vpil_scenario::signals::{Condition, Moment};
use vpil_scenario::time::{Time, has_come};

use super::sources::{Source, Sources};

#[derive(Clone)]
enum Trigger {
    At(Time),
    When(Condition, Source),
}

impl Trigger {
    fn new(key: &str, moment: &Option<Moment>, sources: Sources) -> Result<Option<Self>> {
        let document = &sources.scenario.experiment.document;
        Ok(match moment {
            None => None,
            Some(Moment::At(time)) => Some(Self::At(*time)),
            Some(Moment::When(condition)) => {
                let source = sources.find(&condition.signal, document, &["run", key, "signal"])?;
                Some(Self::When(condition.clone(), source))
            }
        })
    }

    fn has_fired(&self, now: f64, sources: Sources) -> bool {
        match self {
            Self::At(time) => has_come(time.seconds(), now),
            Self::When(condition, source) => condition.holds(sources.read(*source)),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Before,
    Within,
    After,
}

#[derive(Clone)]
pub(super) struct Judging {
    from: Option<Trigger>,
    until: Option<Trigger>,
    phase: Phase,
}

impl Judging {
    pub fn new(sources: Sources) -> Result<Self> {
        let schedule = &sources.scenario.experiment.schedule;
        let from = Trigger::new("judge_from", &schedule.judge_from, sources)?;
        Ok(Self {
            phase: if from.is_some() {
                Phase::Before
            } else {
                Phase::Within
            },
            from,
            until: Trigger::new("judge_until", &schedule.judge_until, sources)?,
        })
    }

    fn awaited(&self) -> Option<&Trigger> {
        match self.phase {
            Phase::Before => self.from.as_ref(),
            Phase::Within => self.until.as_ref(),
            Phase::After => None,
        }
    }

    /// The time of the next change, if the scenario states one.
    pub fn next_time(&self) -> Option<Time> {
        match self.awaited()? {
            Trigger::At(time) => Some(*time),
            Trigger::When(..) => None,
        }
    }

    /// Whether a condition is awaited.
    pub fn is_watching(&self) -> bool {
        matches!(self.awaited(), Some(Trigger::When(..)))
    }

    /// Moves on to the plant time `now`, and says whether steps are judged from then on.
    pub fn update(&mut self, now: f64, sources: Sources) -> bool {
        while self.awaited().is_some_and(|it| it.has_fired(now, sources)) {
            self.phase = match self.phase {
                Phase::Before => Phase::Within,
                _ => Phase::After,
            };
        }
        self.phase == Phase::Within
    }

    /// Says what `judge_from` is still waiting for.
    pub fn describe_wait(&self, sources: Sources) -> Option<String> {
        Some(
            match self.awaited().filter(|_| self.phase == Phase::Before)? {
                Trigger::At(at) => {
                    format!("`run.judge_from`, at {}, has not come", time(at.seconds()))
                }
                Trigger::When(condition, source) => format!(
                    "the condition of `run.judge_from` has never held: `{}` is {}",
                    condition.signal,
                    figure(sources.read(*source))
                ),
            },
        )
    }
}
