//! Reads and writes signals at the times that a scenario gives.
//!
//! The plant can be asked for its signals at any instant, but the firmware's variables exist only
//! at the machine's present cycle. So whatever involves a variable is done here, where the machine
//! is stopped for it: the rows of the recording, each `[[write]]`, the assertions on variables, and
//! the conditions that bound the judged part of the run. The last two also look at the end of every
//! step, where the machine stops anyway.
//!
//! A recording is sampled whether or not anything writes it out, since each sample is a stop for
//! the plant's solver, and no result may depend on the outputs that were asked for.

mod judging;
mod sources;

use std::sync::Arc;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::words::time;
use vpil_platform::{Cycle, Machine};
use vpil_results::Report;
use vpil_scenario::Scenario;
use vpil_scenario::signals::Write;
use vpil_scenario::time::{Time, has_come, next_of};

use self::judging::Judging;
use self::sources::{Source, Sources};
use crate::loops::Loops;
use crate::plant::Judge;
use crate::variables;

#[derive(Clone)]
pub(crate) struct Sampler {
    scenario: Arc<Scenario>,
    /// The source of each column of the recording, and how many rows it has so far.
    columns: Vec<Source>,
    rows: u128,
    row: Vec<f64>,
    /// Each assertion on a variable, with the signal that it judges, and any that it subtracts.
    assertions: Vec<(Judge, Source, Option<Source>)>,
    /// The variable or the input of each write, and how many writes have been made.
    targets: Vec<Source>,
    writes_made: usize,
    judging: Judging,
    /// The plant time of the next stop, in seconds, or infinity.
    next_stop: f64,
    /// The plant time of the latest look at the signals, and the steps that had ended by then.
    observed: (f64, u64),
}

impl Sampler {
    pub fn new(scenario: &Arc<Scenario>, machine: &Machine, loops: &mut Loops) -> Result<Self> {
        let (experiment, harness) = (&scenario.experiment, &loops.plant.harness);
        let sources = Sources {
            scenario,
            harness,
            machine,
        };
        sources.check()?;
        let record = experiment.schedule.record.as_ref();
        let names = record.map(|it| it.signals.clone().unwrap_or_else(|| sources.usual_names()));
        let column = |(slot, name): (usize, &String)| {
            sources.find(
                name,
                &experiment.document,
                &["record", "signals", &slot.to_string()],
            )
        };
        let mut assertions = Vec::new();
        for assertion in experiment
            .assertions
            .iter()
            .filter(|it| experiment.is_on_firmware(it))
        {
            let find = |key, name: &String| sources.find(name, &assertion.table, &[key]);
            let minus = assertion.keys.minus.as_ref().map(|it| find("minus", it));
            assertions.push((
                Judge::new(assertion),
                find("signal", &assertion.keys.signal)?,
                minus.transpose()?,
            ));
        }
        let writes = experiment.schedule.writes.iter();
        let mut sampler = Self {
            scenario: scenario.clone(),
            columns: names
                .iter()
                .flatten()
                .enumerate()
                .map(column)
                .collect::<Result<_>>()?,
            rows: 0,
            row: Vec::new(),
            assertions,
            targets: writes
                .map(|it| target(it, sources))
                .collect::<Result<_>>()?,
            writes_made: 0,
            judging: Judging::new(sources)?,
            next_stop: 0.0,
            observed: (0.0, 0),
        };
        sampler.plan(-1.0);
        loops.recorded = names.map(Into::into);
        Ok(sampler)
    }

    /// The writes that the run has not reached.
    pub fn writes_ahead(&self) -> &[Write] {
        &self.scenario.experiment.schedule.writes[self.writes_made..]
    }

    fn next_row(&self) -> Option<f64> {
        let record = self.scenario.experiment.schedule.record.as_ref()?;
        let time = Time(record.interval.0 * self.rows);
        match self.scenario.duration {
            // The end has a row, even if it is no multiple of the interval.
            Some(end) if time >= end => (time.0 - end.0 < record.interval.0).then(|| end.seconds()),
            _ => Some(time.seconds()),
        }
    }

    /// Finds the first stop after the plant time `now`.
    fn plan(&mut self, now: f64) {
        let is_watching = !self.assertions.is_empty() || self.judging.is_watching();
        let grid = self.scenario.experiment.interval.filter(|_| is_watching);
        let write = self.writes_ahead().first().map(|it| it.keys.at);
        let stops = (write
            .into_iter()
            .chain(self.judging.next_time())
            .map(Time::seconds))
        .chain(self.next_row())
        .chain(grid.map(|interval| interval.next_multiple(now.max(0.0))))
        .chain(self.assertions.iter().map(|(it, ..)| it.next_stop(now)));
        self.next_stop = next_of(stops, now);
    }

    /// The cycle of the next stop, unless a release or the end of a step must come first.
    pub fn next_due(&self, loops: &Loops) -> Option<Cycle> {
        let seconds = Some(self.next_stop).filter(|it| it.is_finite())?;
        loops.cycle_to_sample(loops.timebase().ticks_at(seconds))
    }

    /// Makes the stops that are due at the machine's present cycle.
    pub fn act(&mut self, machine: &mut Machine, loops: &mut Loops) -> Result<()> {
        while self.next_due(loops).is_some_and(|due| due <= machine.now()) {
            self.stop(machine, loops)?;
        }
        if self.observed.1 != loops.ended_steps {
            self.observed.1 = loops.ended_steps;
            if !self.assertions.is_empty() || self.judging.is_watching() {
                let now = loops.timebase().seconds(loops.present(machine.now()));
                self.observe(now.max(self.observed.0), false, machine, loops);
            }
        }
        Ok(())
    }

    fn stop(&mut self, machine: &mut Machine, loops: &mut Loops) -> Result<()> {
        let now = self.next_stop;
        let time = loops.timebase().ticks_at(now).max(loops.plant.time());
        while let Some(write) = self.writes_ahead().first()
            && has_come(write.keys.at.seconds(), now)
        {
            match self.targets[self.writes_made] {
                Source::Plant(input) => loops.plant.schedule(time, input, write.keys.value),
                Source::Variable(index) => self.store(index, write, machine)?,
            }
            self.writes_made += 1;
        }
        loops.plant.sample(time)?;
        self.observe(now, true, machine, loops);
        if self.next_row().is_some_and(|row| has_come(row, now)) {
            let (scenario, harness) = (&self.scenario, &loops.plant.harness);
            let sources = Sources {
                scenario,
                harness,
                machine,
            };
            self.row.clear();
            self.row
                .extend(self.columns.iter().map(|&it| sources.read(it)));
            self.rows += 1;
            for observer in loops.observers.borrow_mut().iter_mut() {
                observer.record(now, machine.now(), &self.row)?;
            }
        }
        self.plan(now);
        Ok(())
    }

    fn store(&self, index: usize, write: &Write, machine: &mut Machine) -> Result<()> {
        let named = &self.scenario.variables[index];
        let (bits, _) = named.signal.encode(write.keys.value);
        variables::store(&named.variable, bits, machine, named.core).map_err(|cause| {
            let (name, at) = (&write.keys.signal, write.keys.at.seconds());
            Error::new(
                FailureKind::Misuse,
                format!("`{name}` cannot be written at {at} s: it {cause}"),
            )
        })
    }

    /// Shows the signals to the assertions and the conditions. An assertion that subtracts a signal
    /// of the plant is left out unless the plant `is_sampled` at this instant.
    fn observe(&mut self, now: f64, is_sampled: bool, machine: &Machine, loops: &mut Loops) {
        let (scenario, harness) = (&self.scenario, &loops.plant.harness);
        let sources = Sources {
            scenario,
            harness,
            machine,
        };
        for (assertion, signal, minus) in &mut self.assertions {
            if is_sampled || !(signal.is_of_plant() || minus.is_some_and(Source::is_of_plant)) {
                let subtracted = minus.map_or(0.0, |other| sources.read(other));
                assertion.observe(now, sources.read(*signal) - subtracted);
            }
        }
        self.observed.0 = now;
        let is_judged = self.judging.update(now, sources);
        if loops.judge(is_judged, machine.now()) && !is_sampled {
            let until = self.judging.next_time().map(Time::seconds);
            self.next_stop = self.next_stop.min(until.unwrap_or(f64::INFINITY));
        }
    }

    /// Says what `run.judge_from` is still waiting for.
    pub fn describe_wait(&self, machine: &Machine, loops: &Loops) -> Option<String> {
        let (scenario, harness) = (&self.scenario, &loops.plant.harness);
        self.judging.describe_wait(Sources {
            scenario,
            harness,
            machine,
        })
    }

    /// Adds the judgement of the assertions on variables to `report`.
    pub fn finish(&self, report: &mut Report) {
        let end = self.observed.0;
        let periods = self
            .scenario
            .experiment
            .loops
            .iter()
            .filter_map(|it| it.period);
        let reach = end + periods.max().unwrap_or_default().seconds();
        for (assertion, ..) in &self.assertions {
            assertion.finish(end, reach, report);
        }
        report.notes.extend(self.note_on_bounds());
    }

    /// Says that a bound on a variable held only where it was looked at, since a spike may lie between.
    fn note_on_bounds(&self) -> Option<String> {
        let experiment = &self.scenario.experiment;
        let bounded = (experiment.assertions.iter())
            .filter(|it| experiment.is_on_firmware(it))
            .filter(|it| it.keys.min.is_some() || it.keys.max.is_some());
        let names: Vec<_> = bounded.map(|it| format!("`{}`", it.name)).collect();
        if names.is_empty() {
            return None;
        }
        let rows = experiment.schedule.record.as_ref().map(|it| it.interval);
        let every = (rows.into_iter().chain(experiment.interval).min())
            .map(|interval| format!("every {} and ", time(interval.seconds())));
        Some(format!(
            "the bounds of {} saw the firmware's variables only {}at the end of each step, so a \
             spike between is missed; `record.interval` sets how often",
            names.join(", "),
            every.unwrap_or_default()
        ))
    }
}

/// The variable that a write names, or the position of its input among the plant's.
fn target(write: &Write, sources: Sources) -> Result<Source> {
    let (name, variables) = (&write.keys.signal, &sources.scenario.variables);
    let Some(index) = variables.iter().position(|it| it.signal.name == *name) else {
        return sources.harness.written_input(write).map(Source::Plant);
    };
    let refuse = |key, cause| Err(write.table.error_at(&[key], format!("`{name}` {cause}")));
    if variables[index].variable.is_constant {
        refuse(
            "signal",
            "is a constant, so the code need not read it; declare it `volatile`",
        )
    } else if variables[index].signal.encode(write.keys.value).1 {
        refuse("value", "has a type that cannot hold this")
    } else {
        Ok(Source::Variable(index))
    }
}
