//! The closed loop: firmware on its platform, the plant, and the judgement of each step.

mod bound;
mod comparison;
mod disturber;
mod driver;
mod lateness;
mod loops;
mod pace;
mod process;
mod rate;
mod recording;
mod tally;
mod variables;
mod wires;

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Write};
use std::path::Path;
use std::time::Instant;

use vpil_plant::{Controller, Plant};
use vpil_platform::{Cycle, Engine};

use crate::console::Console;
use crate::error::{Error, ErrorKind, Result};
use crate::experiment::Harness;
use crate::explain::{Chronicle, Wishes};
use crate::gdb::Debugger;
use crate::profile;
use crate::report::Report;
use crate::report::steps::StepWriter;
use crate::scenario::{ControlLoop, Scenario, Source, build_controller};
use crate::session::Session;
use crate::views::Journal;
use comparison::{Comparison, Model, Oracle};
use driver::Driver;
use loops::Loops;
use process::Process;
use rate::Rate;
use recording::Recording;
use wires::Wires;

pub(crate) use recording::{MOST_POINTS, read_series};

/// One run of a [`Scenario`], and the choices for it.
///
/// ```
/// use vpil::{Engine, Run, Scenario};
///
/// let scenario = Scenario::load_with("examples/ignition/scenario.toml", ["loop.main.steps=10"])?;
/// let mut csv = Vec::new();
/// let report = Run::new(&scenario).engine(Engine::Lockstep).csv(&mut csv).run()?;
///
/// assert_eq!(report.loops["main"].steps, 10);
/// assert!(csv.starts_with(b"loop,step,time,cycles,missed,"));
/// # Ok::<(), vpil::Error>(())
/// ```
#[must_use = "nothing happens before `run` is called"]
pub struct Run<'a> {
    scenario: &'a Scenario,
    plant: Option<&'a mut dyn Plant>,
    controllers: BTreeMap<&'a str, &'a mut dyn Controller>,
    engine: Engine,
    max_cycles: Cycle,
    /// With the name that errors give it.
    pub(crate) csv: Option<(&'a mut dyn Write, &'a Path)>,
    pub(crate) journal: Option<&'a mut Journal>,
    pub(crate) console: Console,
    pub(crate) explain: Wishes,
    pub(crate) debugger: Option<Debugger>,
    pub(crate) measures: profile::Wanted,
    /// Is told now and then how many steps all loops together have done.
    pub(crate) progress: &'a dyn Fn(u64),
}

impl<'a> Run<'a> {
    /// A run with the scenario's own plant and references, on the default engine.
    pub fn new(scenario: &'a Scenario) -> Self {
        Self {
            scenario,
            plant: None,
            controllers: BTreeMap::new(),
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

    /// Uses `plant`, which must be in its initial state, in place of any `[plant]` table.
    pub fn plant(mut self, plant: &'a mut dyn Plant) -> Self {
        self.plant = Some(plant);
        self
    }

    /// Supplies the reference of the one loop that has `controller = "NAME"` with this name.
    /// It takes precedence over a built-in controller of that name.
    pub fn controller(mut self, name: &'a str, controller: &'a mut dyn Controller) -> Self {
        self.controllers.insert(name, controller);
        self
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

    /// Streams a row for each step to `out`, as `--csv` does.
    pub fn csv(mut self, out: &'a mut dyn Write) -> Self {
        self.csv = Some((out, Path::new("the CSV output")));
        self
    }

    /// Sends what the firmware prints to `out`. By default it is discarded.
    pub fn console(mut self, out: impl Write + 'static) -> Self {
        self.console = Console::new(out);
        self
    }

    /// Leaves out the explanation of steps, and with it `worst_breakdown`, as `--no-explain` does.
    /// That saves a short run some milliseconds.
    pub fn without_explanation(mut self) -> Self {
        self.explain.nothing = true;
        self
    }

    /// Runs until every loop has done its steps, or something stops it.
    ///
    /// A fault, a deadlock, a limit or a failing plant gives a report of the steps so far, with
    /// [`Verdict::Error`](crate::Verdict::Error).
    ///
    /// # Errors
    ///
    /// Bad input, such as a signal that the plant lacks, or an output that cannot be written.
    pub fn run(self) -> Result<Report, Error> {
        let (started, scenario) = (Instant::now(), self.scenario);
        let supplied = self.plant.map(|plant| plant as &mut dyn Plant);
        let mut harness = Harness::new(&scenario.experiment, supplied)?;
        let plant = &mut harness;
        let signals = [plant.inputs(), plant.outputs()].concat();
        let mut built_in: Vec<_> = scenario.loops.iter().map(|_| None).collect();
        let mut controllers = Controllers::new(self.controllers);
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
        let mut session = Session::new(&scenario.platform, images, self.engine, self.console)?;
        session.measure(self.measures, &scenario.platform)?;
        session.debugger = self.debugger;
        (session.debugger.iter()).for_each(|it| it.name_signals(signals.clone()));
        let csv = (self.csv).map(|(out, name)| StepWriter::new(out, name, &scenario.loops));
        let process = Process::new(plant, scenario.timebase());
        let mut loops = Loops::new(scenario, process, rates, csv.transpose()?);
        loops.chronicle = Chronicle::new(scenario, self.explain);
        let mut driver = Driver::new(scenario, session, loops, wires, self.max_cycles)?;

        let failure = driver.run(self.progress).err();
        let (chronicle, medians) = (
            driver.loops.chronicle.take(),
            driver.medians_and_exceptions(),
        );
        // Moved whole, so that no part of it holds on to the harness.
        let Driver {
            mut session, loops, ..
        } = { driver };
        session.finish()?;
        session.console.end_line()?;
        let mut report = session.report(started.elapsed().as_secs_f64());
        loops.finish(&mut report)?;
        (report.notes).extend(scenario.disturbance.notes(&scenario.platform.description));
        match failure {
            Some(error) if error.kind() == ErrorKind::BadInput => return Err(error),
            Some(error) => report.set_error((&error).into()),
            None => {}
        }
        harness.finish(&mut report)?;
        journal.map_or(Ok(()), |journal| journal.end(&session.machine))?;
        if let Some(chronicle) = chronicle {
            chronicle.explain(session.machine, scenario, &medians, &mut report);
            report.host.seconds = started.elapsed().as_secs_f64();
        }
        Ok(report)
    }
}

impl fmt::Debug for Run<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("Run");
        fields
            .field("scenario", self.scenario)
            .finish_non_exhaustive()
    }
}

/// The controllers that the caller supplied. Each has a state, so it can serve only one loop.
struct Controllers<'a> {
    names: Vec<&'a str>,
    free: BTreeMap<&'a str, &'a mut dyn Controller>,
}

impl<'a> Controllers<'a> {
    fn new(free: BTreeMap<&'a str, &'a mut dyn Controller>) -> Self {
        let names = free.keys().copied().collect();
        Self { names, free }
    }

    /// The supplied controller of that name, or else the built-in one, which `storage` then holds.
    fn take<'b>(
        &mut self,
        control: &ControlLoop,
        name: &str,
        storage: &'b mut Option<Box<dyn Controller>>,
    ) -> Result<&'b mut dyn Controller>
    where
        'a: 'b,
    {
        if !self.names.contains(&name) {
            return Ok(storage
                .insert(build_controller(&control.table, name, &self.names)?)
                .as_mut());
        }
        let refuse = |key, cause| Err(control.table.error_at(&["reference", key], cause));
        if control.table.contains(&["reference", "parameters"]) {
            return refuse("parameters", "only a built-in controller takes parameters");
        }
        match self.free.remove(name) {
            Some(controller) => Ok(controller),
            None => refuse("controller", "another loop uses this controller already"),
        }
    }

    /// A controller that nothing is compared with would give a false sense of a check.
    fn check_all_taken(&self, scenario: &Scenario) -> Result<()> {
        self.free.keys().next().map_or(Ok(()), |name| {
            let cause = format!("no loop's `reference` names the supplied controller `{name}`");
            Err(scenario.document.error_at(&[""; 0], cause))
        })
    }
}
