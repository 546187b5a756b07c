//! The plant without firmware, under the scenario's controllers and stimuli.

mod reference;

use std::collections::VecDeque;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use vpil_base::cancel;
use vpil_base::error::{Error, FailureKind, Result};
use vpil_plant::Plant;
use vpil_results::Report;
use vpil_scenario::models::check_controller;
use vpil_scenario::platform::Platform;
use vpil_scenario::read_document;
use vpil_scenario::signals::{Command, Experiment, MAX_ROWS};
use vpil_scenario::time::Time;

use crate::plant::Harness;
use crate::rows::RowWriter;
use reference::Reference;

/// A scenario, as far as `vpil simulate` reads it.
pub struct PlantOnly {
    path: PathBuf,
    pub experiment: Arc<Experiment>,
    duration: Time,
    interval: Time,
}

impl PlantOnly {
    /// Reads a scenario file, with `KEY=VALUE` overrides.
    pub fn load(path: &Path, settings: &[String]) -> Result<Self> {
        let mut document = read_document(path, settings)?;
        if let Some(own) = document.section(&["simulate", "set"]) {
            // The command line has the last word.
            let own: Vec<String> = own.deserialize()?;
            document = read_document(path, own.iter().chain(settings))?;
        }
        let experiment = Experiment::read(&document, Command::Simulate)?;
        check_unused(&experiment)?;
        let missing = |key, example| {
            let cause = format!("is missing; write `{key} = \"{example}\"` under `[simulate]`");
            document.error_at(&["simulate", key], cause)
        };
        let duration = experiment.span();
        let duration = duration.ok_or_else(|| missing("duration", "1 s"))?;
        let interval = experiment.default_step();
        let interval = interval.ok_or_else(|| missing("interval", "1 ms"))?;
        let too_many = || format!("the duration has more than {MAX_ROWS} of these");
        if duration.0 / interval.0 > MAX_ROWS {
            return Err(document.error_at(&["simulate", "interval"], too_many()));
        }
        for sampling in experiment.loops.iter().filter(|it| it.controller.is_some()) {
            if sampling
                .period
                .is_some_and(|it| duration.0 / it.0 > MAX_ROWS)
            {
                return Err(sampling.table.error_at(&["period"], too_many()));
            }
        }
        Ok(Self {
            path: path.to_owned(),
            experiment: Arc::new(experiment),
            duration,
            interval,
        })
    }

    /// Every file that it reads.
    pub fn files(&self) -> Vec<&Path> {
        self.experiment.files().chain([&*self.path]).collect()
    }

    /// Runs to the end, or until the plant fails. Errors call the `csv` output by its path.
    pub fn run(&self, csv: Option<(&mut dyn Write, &Path)>) -> Result<Report> {
        let started = Instant::now();
        let mut plant = Harness::new(&self.experiment, None)?;
        let mut report = Report::new(0, 0, [], 0.0);
        let mut references = Vec::new();
        if self.experiment.law().is_none() {
            for sampling in &self.experiment.loops {
                references.extend(Reference::new(sampling, &plant, &mut report.notes)?);
            }
        }
        let writes = self.experiment.schedule.writes.iter();
        let writes = writes.filter(|it| !self.experiment.variables.contains(&it.keys.signal));
        let writes = writes.map(|it| Ok((it.keys.at, plant.written_input(it)?, it.keys.value)));
        let writes: VecDeque<_> = writes.collect::<Result<_>>()?;
        let is_actuated = |name: &str| {
            references.iter().any(|it| it.actuates(name))
                || writes
                    .iter()
                    .any(|&(_, input, _)| plant.inputs()[input] == name)
        };
        let is_shown = |name: &String| {
            !plant.inputs().contains(name) || plant.is_driven(name) || is_actuated(name)
        };
        let rows = csv.map(|(out, path)| RowWriter::new(out, path, plant.signals(), is_shown));
        let mut progress = Progress {
            now: Time(0),
            inputs: plant.start_inputs(),
            outputs: vec![0.0; plant.outputs().len()],
            rows: rows.transpose()?,
            references,
            writes,
        };
        let outcome = progress.run(&mut plant, self);
        progress.rows.as_mut().map_or(Ok(()), RowWriter::flush)?;
        match outcome {
            Err(error) if error.kind() == vpil_base::error::ErrorKind::BadInput => {
                return Err(error);
            }
            Err(error) => report.set_error((&error).into()),
            Ok(()) => {}
        }
        report.seconds = progress.now.seconds();
        let findings = plant.finish(&mut report)?;
        self.experiment.levels.judge(findings, &mut report);
        report.host.seconds = started.elapsed().as_secs_f64();
        Ok(report)
    }
}

/// A slip in what only `vpil run` uses must not pass for a setting that made no difference.
fn check_unused(experiment: &Experiment) -> Result<()> {
    if let Some(platform) = experiment.document.section(&["platform"]) {
        Platform::load(platform)?;
    }
    let idle = experiment
        .loops
        .iter()
        .filter(|_| experiment.law().is_some());
    idle.filter_map(|it| Some((&it.table, it.controller.as_ref()?)))
        .try_for_each(|(table, name)| check_controller(table, name))
}

struct Progress<'a, 'b> {
    now: Time,
    inputs: Vec<f64>,
    outputs: Vec<f64>,
    references: Vec<Reference<'a>>,
    /// The time, the input and the value of each `[[write]]` that lies ahead.
    writes: VecDeque<(Time, usize, f64)>,
    rows: Option<RowWriter<'b>>,
}

impl Progress<'_, '_> {
    fn run(&mut self, plant: &mut Harness, span: &PlantOnly) -> Result<()> {
        let mut next_row = Time(0);
        loop {
            cancel::check()?;
            while let Some((_, input, value)) = self.writes.pop_front_if(|it| it.0 <= self.now) {
                self.inputs[input] = value;
            }
            self.control(plant)?;
            if self.now == next_row {
                self.read(plant)?;
                if let Some(rows) = &mut self.rows {
                    rows.write(self.now.seconds(), plant.values())?;
                }
                if self.now == span.duration {
                    return Ok(());
                }
                next_row = Time(next_row.0.saturating_add(span.interval.0)).min(span.duration);
            }
            let releases = self.references.iter().map(|it| it.next_release);
            let write = self.writes.front().map(|it| it.0);
            let next = releases.chain(write).fold(next_row, Time::min);
            let advanced = plant.advance(self.now.seconds(), next.seconds(), &self.inputs);
            advanced.map_err(|error| plant_failure(next.seconds(), error))?;
            self.now = next;
        }
    }

    /// Steps the controllers that are due. All see the plant as it was before any of them acts.
    fn control(&mut self, plant: &mut Harness) -> Result<()> {
        let now = self.now;
        if self.references.iter().any(|it| it.next_release == now) {
            self.read(plant)?;
        }
        let due = self.references.iter_mut();
        due.filter(|reference| reference.next_release == now)
            .try_for_each(|reference| reference.step(&self.outputs, &mut self.inputs))
    }

    fn read(&mut self, plant: &mut Harness) -> Result<()> {
        let time = self.now.seconds();
        let read = plant.read(time, &self.inputs, &mut self.outputs);
        read.map_err(|error| plant_failure(time, error))
    }
}

fn plant_failure(seconds: f64, cause: impl std::fmt::Display) -> Error {
    let message = format!("plant failure by {seconds} s: {cause}");
    Error::new(FailureKind::Plant, message)
}
