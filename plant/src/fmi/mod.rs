//! Functional Mock-up Units for co-simulation, FMI 2.0 and 3.0. `docs/reference/fmi.md` has the rules.
//!
//! An FMU is a shared library with its own solver, and a description of its variables. The importer
//! sets its inputs, asks it to take a *communication step*, and reads its outputs. The standards
//! allow each call only in certain states (FMI 2.0, 4.2.4; FMI 3.0, 2.3 and 4.2.1), and this module
//! makes no other. The rules that shape it are these:
//!
//! - Outputs cannot be read between setting a value and the next step. They are thus read right
//!   after a step and kept, and values are set only right before a step.
//! - An FMI 2 FMU that has discarded a step can go on only from a state that was saved before it.
//! - After an error an instance can only be freed or restored, and after a fatal one not even that.
//!
//! The importer is our own because it must vet archives, give each instance a private copy of its
//! binary, and accept the departures from the schemas that exporters make.

mod archive;
mod binary;
mod description;
mod log;
mod native;
mod settings;
mod step_grid;
mod stepping;
mod variable;

use std::any::Any;
use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::PathBuf;
use std::rc::{Rc, Weak};

use archive::Unpacked;
use description::{Description, Version};
use log::{Log, Warnings};
use native::{Instance, State};
pub use settings::{FmuError, FmuValue};
use step_grid::{Lateness, StepGrid};
use variable::{Causality, Variable};

use crate::error::expect_interval;
use crate::grid::has_reached;
use crate::plant::{cannot_restore, saved};
use crate::{InvalidParameter, Plant, PlantError};

/// The settings from which an [`Fmu`] is built.
#[derive(Clone, Debug)]
pub struct FmuParameters {
    /// The `.fmu` file.
    pub file: PathBuf,
    /// Parameters and start values, by the names of the variables. A later one wins.
    pub parameters: Vec<(String, FmuValue)>,
    /// Variables to offer as outputs beside the FMU's own.
    pub outputs: Vec<String>,
    /// The communication step in seconds, if the user has chosen one.
    pub step: Option<f64>,
    /// The step otherwise. Without either, steps end only where the caller cuts time.
    pub usual_step: Option<f64>,
    /// The time in seconds at which the simulation will end, if that is known.
    pub stop_time: Option<f64>,
    /// Whether to save an FMI 2 FMU's state before each step, so that a discarded one can be retried.
    pub retry: bool,
    /// The tolerance of the FMU's solver. By default it is that of its default experiment.
    pub tolerance: Option<f64>,
    /// Whether all its messages go to standard error.
    pub log: bool,
    /// Whether its warnings go to standard error. They become notes in any case.
    pub print_warnings: bool,
}

/// An FMU as a plant. Its outputs are those at the end of its latest step.
pub struct Fmu {
    instance: Rc<Instance>,
    variables: Vec<Variable>,
    inputs: Signals,
    outputs: Signals,
    grid: StepGrid,
    tolerance: Option<f64>,
    restores: bool,
    /// Whether the state is saved before each step.
    saves_each_step: bool,
    is_euler: bool,
    /// The start time of its default experiment.
    default_start: f64,
    /// The time of each saved state, for as long as someone holds that.
    saved_times: Vec<Weak<f64>>,
    progress: Progress,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Instantiated,
    Initialising,
    Stepping,
}

/// Variables as a row of numbers, an array's elements one after another.
#[derive(Default)]
struct Signals {
    variables: Vec<usize>,
    names: Vec<String>,
}

impl Signals {
    fn add(&mut self, index: usize, variable: &Variable, name: &str) {
        self.variables.push(index);
        self.names.extend(variable.element_names(name));
    }
}

/// Our part of the FMU's state.
#[derive(Clone, Default)]
struct Progress {
    phase: Phase,
    /// The FMU's time. It is behind the plant's while a step of fixed length is not yet due.
    time: f64,
    /// The inputs at that time, which hold for the next step.
    inputs: Vec<f64>,
    /// The inputs that the FMU has. NaN where that is not known.
    sent: Vec<f64>,
    outputs: Vec<f64>,
    /// Parameters that change when the next step begins: variable, element and value.
    changes: Vec<(usize, usize, f64)>,
    /// The values of the parameters that have changed, by variable.
    tuned: BTreeMap<usize, Vec<f64>>,
    /// The parameters whose values the FMU has yet to get.
    unsent: BTreeSet<usize>,
    /// The error for any further step, once the FMU has ended the simulation.
    ended: Option<String>,
    late: Lateness,
    longest_step: f64,
}

/// What [`Plant::save`] returns.
struct Saved {
    state: State,
    progress: Progress,
    warnings: Warnings,
    /// Keeps this state's entry in [`Fmu::saved_times`] alive.
    _time: Rc<f64>,
}

/// OpenModelica's FMUs have no error control, unless a file of flags chooses CVODE.
fn is_euler(about: &Description, files: &Unpacked) -> bool {
    let resources = fs::read_dir(files.resources()).into_iter().flatten();
    let mut flags = (resources.flatten())
        .filter(|it| it.file_name().to_string_lossy().ends_with("_flags.json"))
        .filter_map(|it| fs::read_to_string(it.path()).ok());
    about.tool.contains("OpenModelica") && !flags.any(|text| text.contains("cvode"))
}

impl Progress {
    /// Whether these inputs, or a parameter, have yet to be taken.
    fn differs_from(&self, inputs: &[f64]) -> bool {
        self.inputs != inputs || !self.changes.is_empty()
    }
}

impl Fmu {
    /// Leaves the status of an FMU that calls `exit` as it is, for a program that watches this process
    /// from outside. Otherwise it becomes 3. It counts only before the first FMU is loaded.
    pub fn allow_exit() {
        native::EXIT_WATCH.call_once(|| {});
    }

    /// Unpacks, loads and instantiates the FMU, which runs its code, and sets its parameters.
    pub fn new(wanted: &FmuParameters) -> Result<Self, FmuError> {
        let files = Unpacked::new(&wanted.file).map_err(FmuError::File)?;
        let about = (files.description()).and_then(|text| Description::parse(&text));
        let mut about = about.map_err(FmuError::File)?;
        variable::size_arrays(&mut about.variables).map_err(FmuError::File)?;
        let grid = StepGrid::new(&about, wanted.step, wanted.usual_step, wanted.stop_time)
            .map_err(FmuError::Step)?;
        let name = wanted.file.file_name().unwrap_or_default();
        let name = name.to_string_lossy().replace(char::is_control, "?");

        let is_euler = is_euler(&about, &files);

        let log = Log::new(name, &about, wanted.log, wanted.print_warnings);
        let instance = Instance::new(files, &about, log, wanted.log).map_err(FmuError::File)?;
        let restores = about.restores && instance.has_state_functions();
        let mut variables = about.variables;
        settings::apply(&instance, &mut variables, &wanted.parameters)?;

        let (mut inputs, mut outputs) = (Signals::default(), Signals::default());
        let signals = || (variables.iter().enumerate()).filter(|(_, it)| it.is_signal());
        for (index, variable) in signals() {
            match variable.causality {
                Causality::Input => inputs.add(index, variable, &variable.name),
                Causality::Output => outputs.add(index, variable, &variable.name),
                _ => {}
            }
        }
        let readable = || signals().filter(|(_, it)| it.causality != Causality::Input);
        for (position, name) in wanted.outputs.iter().enumerate() {
            let Some((index, variable)) = readable().find(|(_, it)| it.is_called(name)) else {
                let names = readable().map(|(_, it)| it.name.clone()).collect();
                return Err(FmuError::UnknownOutput(position, names));
            };
            let first = variable.element_names(name).into_iter().next();
            if first.is_some_and(|first| !outputs.names.contains(&first)) {
                outputs.add(index, variable, name);
            }
        }
        // Resizing an input leaves its start values undefined.
        for &index in &inputs.variables {
            let elements = variables[index].elements();
            variables[index].values.resize(elements, 0.0);
        }
        Ok(Self {
            instance: Rc::new(instance),
            variables,
            progress: Progress {
                outputs: vec![0.0; outputs.names.len()],
                sent: vec![f64::NAN; inputs.names.len()],
                ..Progress::default()
            },
            inputs,
            outputs,
            grid,
            tolerance: wanted.tolerance.or(about.tolerance),
            restores,
            saves_each_step: wanted.retry
                && restores
                && grid.varies
                && about.version == Version::Two,
            default_start: about.start_time,
            is_euler,
            saved_times: Vec::new(),
        })
    }

    /// Whether its steps may differ in length.
    pub(crate) fn varies_step(&self) -> bool {
        self.grid.varies
    }

    /// What each of its steps must be a multiple of.
    pub(crate) fn quantum(&self) -> Option<f64> {
        self.grid.quantum
    }

    /// For each output, whether it is an integer or a boolean. A real that is declared discrete
    /// often is not.
    pub(crate) fn discrete_outputs(&self) -> Vec<bool> {
        let variables = self.outputs.variables.iter().map(|&it| &self.variables[it]);
        (variables.flat_map(|it| vec![!it.kind.is_float(); it.elements()])).collect()
    }

    /// The outputs that these inputs would give at time zero. Initialisation stays open, so that
    /// others can be tried.
    pub(crate) fn probe(&mut self, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        self.attempt(|fmu| fmu.offer(inputs).and_then(|()| fmu.fetch()))?;
        self.deliver(0.0, outputs)
    }

    /// Does `work`, and adds the FMU's name and time to an error.
    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Result<T, String>,
    ) -> Result<T, PlantError> {
        self.instance.log.begin(self.progress.time);
        work(self).map_err(|cause| {
            let (name, time) = (&self.instance.log.name, self.progress.time);
            PlantError::new(format!("the FMU {name} failed at {time} s: {cause}"))
        })
    }
}

impl Plant for Fmu {
    fn inputs(&self) -> &[String] {
        &self.inputs.names
    }

    fn outputs(&self) -> &[String] {
        &self.outputs.names
    }

    fn start_inputs(&self) -> Vec<f64> {
        let values = |&index: &usize| self.variables[index].values.iter().copied();
        self.inputs.variables.iter().flat_map(values).collect()
    }

    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        expect_interval(from, to)?;
        self.attempt(|fmu| fmu.step_towards(from, to, inputs))
    }

    fn read(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        self.attempt(|fmu| fmu.initialise(inputs))?;
        let progress = &mut self.progress;
        if !has_reached(progress.time, time) {
            progress.late.outputs = progress.late.outputs.max(time - progress.time);
        }
        self.deliver(time, outputs)
    }

    fn terminate(&mut self) -> Result<(), PlantError> {
        self.attempt(|fmu| fmu.instance.terminate())
    }

    fn notes(&self) -> Vec<String> {
        let (name, step) = (&self.instance.log.name, self.progress.longest_step);
        let on_solver = (self.is_euler && step > 0.0).then(|| {
            format!(
                "the FMU {name} is OpenModelica's without CVODE, so each step, of up to \
                 {step:.2e} s, was one Euler step with no error control; halve `step` and compare"
            )
        });
        let on_grid = self.grid.note(name, self.progress.late);
        let (offset, start) = (self.progress.late.own_time, self.default_start);
        let on_time = (offset > 0.0).then(|| {
            format!(
                "the FMU {name} ended its steps up to {offset:.2e} s from where it was asked to; \
                 make `step` a multiple of its solver's"
            )
        });
        let on_start = (start != 0.0).then(|| {
            format!("the FMU {name} was started at 0 s, though its default experiment starts at {start} s")
        });
        let own = [on_solver, on_grid, on_time, on_start]
            .into_iter()
            .flatten();
        own.chain(self.instance.log.notes()).collect()
    }

    fn set_parameter(&mut self, name: &str, value: f64) -> Result<(), InvalidParameter> {
        let tunable = self.variables.iter().enumerate().filter(|it| it.1.tunable);
        for (index, variable) in tunable.filter(|it| it.1.is_signal()) {
            let mut names = std::iter::once(&variable.name).chain(&variable.aliases);
            let element =
                |own: &String| variable.element_names(own).iter().position(|it| it == name);
            let Some(element) = names.find_map(element) else {
                continue;
            };
            let refuse = |cause| InvalidParameter::at_path(name, cause);
            if variable.values.len() != variable.elements() {
                return Err(refuse(
                    "give the whole array among the `parameters` first".to_owned(),
                ));
            }
            variable.check(value).map_err(refuse)?;
            self.progress.changes.push((index, element, value));
            return Ok(());
        }
        let tunable = self.variables.iter().filter(|it| it.tunable);
        let hint = crate::suggest(name, tunable.map(|it| &it.name));
        let cause = format!("not one of the FMU's tunable parameters; {hint}");
        Err(InvalidParameter::at_path(name, cause))
    }

    fn can_restore(&self) -> bool {
        self.restores
    }

    fn save(&mut self) -> Result<Box<dyn Any>, PlantError> {
        if !self.restores {
            return Err(cannot_restore());
        }
        let time = Rc::new(self.progress.time);
        self.saved_times.retain(|it| it.strong_count() > 0);
        self.saved_times.push(Rc::downgrade(&time));
        let state = self.attempt(|fmu| fmu.instance.save())?;
        Ok(Box::new(Saved {
            state,
            progress: self.progress.clone(),
            warnings: self.instance.log.warnings(),
            _time: time,
        }))
    }

    fn restore(&mut self, state: &dyn Any) -> Result<(), PlantError> {
        let Saved {
            state,
            progress,
            warnings,
            ..
        } = saved(state)?;
        self.attempt(|fmu| fmu.instance.restore(state))?;
        let undone = std::mem::replace(&mut self.progress, progress.clone());
        self.instance.log.set_warnings(warnings.clone());
        // Not every FMU counts its inputs and parameters as a part of its state.
        let differs = |index: &&usize| {
            undone.unsent.contains(index) || undone.tuned.get(index) != progress.tuned.get(index)
        };
        let tuned = undone
            .tuned
            .keys()
            .chain(progress.tuned.keys())
            .chain(&undone.unsent);
        self.progress.unsent.extend(tuned.filter(differs));
        let sent = self.progress.sent.iter_mut().zip(undone.sent);
        (sent.filter(|(then, since)| **then != *since)).for_each(|(then, _)| *then = f64::NAN);
        Ok(())
    }
}
