//! The closed loop: firmware on its platform, the plant, and the judgement of each step.

mod bound;
mod comparison;
mod controllers;
mod disturber;
mod driver;
mod lateness;
mod loops;
mod pace;
mod process;
mod rate;
mod rows;
mod sides;
mod tally;
mod variables;
mod wires;

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;
use std::time::Instant;

use crate::emulator::Debugger;
use vpil_analysis::explain::{Chronicle, Wishes};
use vpil_analysis::profile;
use vpil_base::error::{ErrorKind, Result};
use vpil_plant::{Controller, Plant};
use vpil_platform::{Cycle, Engine};
use vpil_report::views::Journal;
use vpil_results::Report;
use vpil_scenario::recording::Recording;
use vpil_scenario::{Scenario, Source};

use crate::emulator::Emulator;
use crate::emulator::console::Console;
use crate::plant::Harness;
use comparison::{Comparison, Model, Oracle};
use controllers::Controllers;
use driver::Driver;
use loops::Loops;
use process::Process;
use rate::Rate;
use rows::StepWriter;
use wires::Wires;

/// One run of a [`Scenario`], and the choices for it.
#[must_use = "nothing happens before `run` is called"]
pub struct Run<'a> {
    scenario: &'a Scenario,
    engine: Engine,
    max_cycles: Cycle,
    /// With the name that errors give it.
    pub csv: Option<(&'a mut dyn Write, &'a Path)>,
    pub journal: Option<&'a mut Journal>,
    pub console: Console,
    pub explain: Wishes,
    pub debugger: Option<Box<dyn Debugger>>,
    pub measures: profile::Wanted,
    /// Is told now and then how many steps all loops together have done.
    pub progress: &'a dyn Fn(u64),
}

impl<'a> Run<'a> {
    /// A run with the scenario's own plant and references, on the default engine.
    pub fn new(scenario: &'a Scenario) -> Self {
        Self {
            scenario,
            engine: Engine::default(),
            max_cycles: Cycle::MAX,
            csv: None,
            journal: None,
            console: Console::new(io::sink()),
            explain: Wishes::default(),
            debugger: None,
            measures: profile::Wanted::default(),
            progress: &|_| {},
        }
    }

    /// Chooses the engine. All give the same results.
    pub fn engine(mut self, engine: Engine) -> Self {
        self.engine = engine;
        self
    }

    /// Stops the run with an error after this many cycles from reset.
    pub fn max_cycles(mut self, cycles: u64) -> Self {
        self.max_cycles = cycles;
        self
    }

    /// Leaves out the explanation of steps, and with it `worst_breakdown`, as `--no-explain` does.
    pub fn without_explanation(mut self) -> Self {
        self.explain.nothing = true;
        self
    }

    /// Runs until every loop has done its steps, or something stops it.
    /// Only bad input is an error; whatever else stops it is in the report.
    pub fn run(self) -> Result<Report> {
        self.run_with(None, BTreeMap::new())
    }

    /// Likewise, with a plant and named reference controllers in place of the scenario's.
    pub fn run_with<'b>(
        self,
        supplied: Option<&'b mut dyn Plant>,
        controllers: BTreeMap<&'b str, &'b mut dyn Controller>,
    ) -> Result<Report> {
        let (started, scenario) = (Instant::now(), self.scenario);
        let supplied = supplied.map(|plant| plant as &mut dyn Plant);
        let mut harness = Harness::new(&scenario.experiment, supplied)?;
        let plant = &mut harness;
        let signals = [plant.inputs(), plant.outputs()].concat();
        let mut built_in: Vec<_> = scenario.loops.iter().map(|_| None).collect();
        let mut controllers = Controllers::new(controllers);
        let mut rates = Vec::new();
        for (control, built_in) in scenario.loops.iter().zip(&mut built_in) {
            let mut rate = Rate::new(control, plant, scenario.timebase())?;
            if let Some(reference) = &control.reference {
                let oracle = match &reference.source {
                    Source::Controller(name) => {
                        let controller = controllers.take(control, name, built_in)?;
                        Oracle::Model(Model::new(control, controller)?)
                    }
                    Source::Csv(path) => {
                        let names: Vec<_> = control.actuators.iter().map(|it| &*it.name).collect();
                        let recording =
                            Recording::open(path, &control.name, &names, &signals, control.steps);
                        Oracle::Recording(Box::new(recording?))
                    }
                };
                rate.comparison = Some(Comparison::new(control, reference, oracle));
            }
            rates.push(rate);
        }
        controllers.check_all_taken(scenario)?;
        let mut journal = self.journal;
        if let Some(journal) = &mut journal {
            for (rate, part) in rates
                .iter_mut()
                .zip(journal.begin(scenario, plant.outputs())?)
            {
                rate.journal = Some(part);
            }
        }
        let wires = scenario.wiring.as_ref();
        let wires = wires
            .map(|wiring| Wires::new(scenario, wiring, plant))
            .transpose()?;

        let images = scenario.images.clone();
        let mut emulator = Emulator::new(&scenario.platform, images, self.engine, self.console)?;
        emulator.measure(self.measures, &scenario.platform)?;
        emulator.debugger = self.debugger;
        (emulator.debugger.iter()).for_each(|it| it.name_signals(signals.clone()));
        let csv = (self.csv).map(|(out, name)| StepWriter::new(out, name, &scenario.loops));
        let process = Process::new(plant, scenario.timebase());
        let mut loops = Loops::new(scenario, process, rates, csv.transpose()?);
        loops.chronicle = Chronicle::new(scenario, self.explain);
        let mut driver = Driver::new(scenario, emulator, loops, wires, self.max_cycles)?;

        let failure = driver.run(self.progress).err();
        let (chronicle, medians) = (
            driver.loops.chronicle.take(),
            driver.medians_and_exceptions(),
        );
        // Moved whole, so that no part of it holds on to the harness.
        let Driver {
            mut emulator,
            loops,
            ..
        } = { driver };
        emulator.finish()?;
        emulator.console.end_line()?;
        let mut report = emulator.report(started.elapsed().as_secs_f64());
        loops.finish(&mut report)?;
        (report.notes).extend(scenario.disturbance.notes(&scenario.platform.description));
        match failure {
            Some(error) if error.kind() == ErrorKind::BadInput => return Err(error),
            Some(error) => report.set_error((&error).into()),
            None => {}
        }
        harness.finish(&mut report)?;
        journal.map_or(Ok(()), |journal| journal.end(&emulator.machine))?;
        if let Some(chronicle) = chronicle {
            chronicle.explain(emulator.machine, scenario, &medians, &mut report);
            report.host.seconds = started.elapsed().as_secs_f64();
        }
        Ok(report)
    }
}
