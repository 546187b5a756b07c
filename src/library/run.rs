//! The choices that a program makes for a run.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, Write};
use std::path::Path;

use vpil_analysis::explain::Explainer;
use vpil_base::error::{Error, Result};
use vpil_platform::Engine;
use vpil_report::csv_writer;
use vpil_simulation::emulator::console::Console;
use vpil_simulation::{Options, Simulation};

use super::models::Supplied;
use super::{Controller, Plant, Report, Scenario};

/// One run of a [`Scenario`], and the choices for it.
///
/// ```
/// use vpil::{Run, Scenario};
///
/// let scenario = Scenario::load_with("examples/ignition/scenario.toml", ["loop.main.steps=10"])?;
/// let mut csv = Vec::new();
/// let report = Run::new(&scenario).lockstep().csv(&mut csv).run()?;
///
/// assert_eq!(report.loops["main"].steps, 10);
/// assert!(csv.starts_with(b"loop,step,time,cycles,missed,"));
/// # Ok::<(), vpil::Error>(())
/// ```
#[must_use = "nothing happens before `run` is called"]
pub struct Run<'a> {
    scenario: &'a Scenario,
    engine: Engine,
    max_cycles: u64,
    console: Console,
    csv: Option<&'a mut dyn Write>,
    explains: bool,
    plant: Option<&'a mut dyn Plant>,
    controllers: BTreeMap<&'a str, &'a mut dyn Controller>,
}

impl<'a> Run<'a> {
    /// A run with the scenario's own plant and references, on the default engine.
    pub fn new(scenario: &'a Scenario) -> Self {
        Self {
            scenario,
            engine: Engine::default(),
            max_cycles: u64::MAX,
            console: Console::new(io::sink()),
            csv: None,
            explains: true,
            plant: None,
            controllers: BTreeMap::new(),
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

    /// Takes the plain reference engine, as `--engine lockstep` does: the same results, slower.
    pub fn lockstep(mut self) -> Self {
        self.engine = Engine::Lockstep;
        self
    }

    /// Stops the run with an error after this many cycles from reset.
    pub fn max_cycles(mut self, cycles: u64) -> Self {
        self.max_cycles = cycles;
        self
    }

    /// Streams to `out` what `--csv` writes: the recording if there is one, or else a row for each step.
    pub fn csv(mut self, out: &'a mut dyn Write) -> Self {
        self.csv = Some(out);
        self
    }

    /// Sends what the firmware prints to `out`. By default it is discarded.
    pub fn console(mut self, out: impl Write + 'static) -> Self {
        self.console = Console::new(out);
        self
    }

    /// Leaves out the explanation of steps, and with it `worst_breakdown`, as `--no-explain` does.
    pub fn without_explanation(mut self) -> Self {
        self.explains = false;
        self
    }

    /// Runs until every loop has done its steps, or something stops it.
    ///
    /// A fault, a deadlock, a limit or a failing plant gives a report of the steps so far, with
    /// [`Verdict::Error`](super::Verdict::Error).
    ///
    /// # Errors
    ///
    /// Bad input, such as a signal that the plant lacks, or an output that cannot be written.
    pub fn run(self) -> Result<Report, Error> {
        let scenario = &self.scenario.0;
        let mut options = Options {
            engine: self.engine,
            max_cycles: self.max_cycles,
            console: self.console,
            ..Options::default()
        };
        if let Some(plant) = self.plant {
            options.plant = Some(Box::new(Supplied::plant(plant)?));
        }
        for (name, controller) in self.controllers {
            let controller = Box::new(Supplied::controller(controller)?);
            options.controllers.insert(name.to_owned(), controller);
        }
        if let Some(out) = self.csv {
            options
                .observers
                .push(csv_writer(scenario, out, Path::new("the CSV output")));
        }
        if self.explains {
            options.observe(Explainer::new(scenario, Default::default()));
        }
        let whole = Simulation::new(scenario.clone(), options)?.finish()?;
        Ok(Report::new(whole, &scenario.platform.name))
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
