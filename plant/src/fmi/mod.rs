//! Functional Mock-up Units for co-simulation, FMI 2.0 and 3.0. `docs/fmi.md` has the rules.

mod archive;
mod description;
mod log;
mod native;
mod pace;
mod settings;
mod variable;

use std::any::Any;
use std::fs;
use std::path::PathBuf;
use std::rc::{Rc, Weak};

use archive::Unpacked;
use description::Description;
use native::{Instance, State, Stepped};
use pace::{Lateness, Pace};
pub use settings::{FmuError, FmuValue};
use variable::{Causality, Variable};

use crate::error::{expect_finite, expect_interval};
use crate::grid::has_reached;
use crate::plant::{cannot_restore, saved};
use crate::{InvalidParameter, Plant, PlantError};

/// Calls in a row that may bring no progress: events at one instant, or halvings of the step.
const MOST_STALLS: u32 = 100;
/// Calls that one communication step may take.
const MOST_CALLS: u32 = 1_000_000;

/// What makes an [`Fmu`].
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
    /// For the FMU's solver. By default that of its default experiment.
    pub tolerance: Option<f64>,
    /// Whether all its messages go to standard error.
    pub log: bool,
}

/// An FMU as a plant. Its outputs are those at the end of its latest step.
pub struct Fmu {
    instance: Rc<Instance>,
    /// The file's name, for messages.
    name: String,
    echo: bool,
    variables: Vec<Variable>,
    inputs: Signals,
    outputs: Signals,
    pace: Pace,
    tolerance: Option<f64>,
    restores: bool,
    is_euler: bool,
    /// The time of each saved state, for as long as someone holds that.
    saved_times: Vec<Weak<f64>>,
    phase: Phase,
    progress: Progress,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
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
    /// Behind the plant's time while a step of fixed length is not yet due.
    time: f64,
    /// The inputs at that time, which hold for the next step.
    inputs: Vec<f64>,
    /// The inputs that the FMU has. NaN where that is not known.
    sent: Vec<f64>,
    outputs: Vec<f64>,
    /// Parameters that change when the next step begins: variable, element and value.
    changes: Vec<(usize, usize, f64)>,
    ended: Option<String>,
    late: Lateness,
    longest_step: f64,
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
        let pace = Pace::new(&about, wanted.step, wanted.usual_step).map_err(FmuError::Step)?;
        let name = wanted.file.file_name().unwrap_or_default();
        let name = name.to_string_lossy().replace(char::is_control, "?");

        let is_euler = is_euler(&about, &files);

        log::begin(wanted.log.then_some(&name));
        let instance = Instance::new(files, &about, wanted.log).map_err(FmuError::File)?;
        if !wanted.log && !about.trouble.is_empty() {
            // Many FMUs keep even their errors quiet unless asked. One that refuses still runs.
            _ = instance.log(&about.trouble);
        }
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
            name,
            echo: wanted.log,
            variables,
            progress: Progress {
                outputs: vec![0.0; outputs.names.len()],
                sent: vec![f64::NAN; inputs.names.len()],
                ..Progress::default()
            },
            inputs,
            outputs,
            pace,
            tolerance: wanted.tolerance.or(about.tolerance),
            restores: about.restores,
            is_euler,
            saved_times: Vec::new(),
            phase: Phase::Instantiated,
        })
    }

    /// Whether its steps may differ in length.
    pub(crate) fn varies_step(&self) -> bool {
        self.pace.varies
    }

    /// What each of its steps must be a multiple of.
    pub(crate) fn quantum(&self) -> Option<f64> {
        self.pace.quantum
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
        log::begin(self.echo.then_some(&self.name));
        work(self).map_err(|cause| {
            let (name, time) = (&self.name, self.progress.time);
            PlantError::new(format!("the FMU {name} failed at {time} s: {cause}"))
        })
    }

    /// Sets the inputs in initialisation mode.
    fn offer(&mut self, inputs: &[f64]) -> Result<(), String> {
        self.hold(inputs)?;
        if self.phase == Phase::Instantiated {
            self.instance.enter_initialisation(self.tolerance)?;
            self.phase = Phase::Initialising;
        }
        self.send()
    }

    fn initialise(&mut self, inputs: &[f64]) -> Result<(), String> {
        if self.phase == Phase::Stepping {
            return Ok(());
        }
        self.offer(inputs)?;
        self.instance.exit_initialisation()?;
        self.phase = Phase::Stepping;
        self.fetch()
    }

    /// Takes the inputs and the parameters for the step that begins at the FMU's time.
    fn hold(&mut self, inputs: &[f64]) -> Result<(), String> {
        inputs.clone_into(&mut self.progress.inputs);
        for (index, element, value) in self.progress.changes.drain(..) {
            let variable = &mut self.variables[index];
            variable.values[element] = value;
            self.instance.set(variable, &variable.values)?;
        }
        Ok(())
    }

    /// Sets the inputs that have changed.
    fn send(&mut self) -> Result<(), String> {
        let Progress { inputs, sent, .. } = &mut self.progress;
        let mut span = 0..0;
        for variable in self.inputs.variables.iter().map(|&it| &self.variables[it]) {
            span = span.end..span.end + variable.elements();
            if inputs[span.clone()] == sent[span.clone()] {
                continue;
            }
            let convert = |at: usize| {
                let (name, kind, value) = (&self.inputs.names[at], variable.kind, inputs[at]);
                let misfit = || format!("its input {name:?}, of type {kind:?}, cannot be {value}");
                kind.nearest(value).ok_or_else(misfit)
            };
            let values: Vec<_> = span.clone().map(convert).collect::<Result<_, _>>()?;
            self.instance.set(variable, &values)?;
        }
        sent.clone_from(inputs);
        Ok(())
    }

    /// Outputs may be read only before anything is set again, so they are read at once and kept.
    fn fetch(&mut self) -> Result<(), String> {
        let mut rest = &mut self.progress.outputs[..];
        for variable in self.outputs.variables.iter().map(|&it| &self.variables[it]) {
            let (values, others) = rest.split_at_mut(variable.elements());
            self.instance.get(variable, values)?;
            rest = others;
        }
        Ok(())
    }

    fn deliver(&self, time: f64, outputs: &mut [f64]) -> Result<(), PlantError> {
        outputs.copy_from_slice(&self.progress.outputs);
        expect_finite("output", &self.outputs.names, outputs, time)
    }

    fn step_towards(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), String> {
        self.initialise(inputs)?;
        let start = self.progress.time;
        if has_reached(start, from) && !has_reached(start, to) {
            self.hold(inputs)?;
        } else if !has_reached(start, from) && self.progress.differs_from(inputs) {
            let late = &mut self.progress.late.inputs;
            *late = late.max(self.pace.wait(from));
        }
        loop {
            // What has changed within a step of fixed length acts from its end.
            let overdue = self.progress.differs_from(inputs);
            let Some(end) = self.pace.next(self.progress.time, to, overdue) else {
                return Ok(());
            };
            self.step(end)?;
            if self.pace.next(end, to, false).is_none() {
                self.fetch()?;
            }
            if !has_reached(end, to) {
                self.hold(inputs)?;
            }
        }
    }

    /// One communication step, in as many calls as the FMU needs.
    fn step(&mut self, end: f64) -> Result<(), String> {
        if let Some(cause) = &self.progress.ended {
            return Err(cause.clone());
        }
        self.send()?;
        let (mut goal, mut stalls) = (end, 0);
        for _ in 0..MOST_CALLS {
            let time = self.progress.time;
            let length = self.pace.length(time, goal);
            self.progress.longest_step = self.progress.longest_step.max(length);
            let for_good =
                (self.saved_times.iter().filter_map(Weak::upgrade)).all(|it| *it >= time);
            let reached = match self.instance.step(time, length, for_good)? {
                Stepped::Whole => goal,
                Stepped::Until(reached) if has_reached(reached, goal) => goal,
                Stepped::Until(reached) if self.pace.varies => reached.max(time),
                Stepped::Until(_) | Stepped::Refused if !self.pace.varies => {
                    return Err(log::explain(
                        "it did not finish a step, and cannot take a shorter one",
                    ));
                }
                Stepped::Until(_) | Stepped::Refused => {
                    goal = self.pace.round_down(time + length / 2.0);
                    stalls += 1;
                    if has_reached(time, goal) || stalls > MOST_STALLS {
                        return Err(log::explain("it discards every step, however short"));
                    }
                    continue;
                }
                Stepped::Ended(reached) => {
                    let cause = log::explain("it has ended the simulation");
                    self.progress.ended = Some(cause.clone());
                    if !has_reached(reached, end) {
                        self.progress.time = reached.max(time);
                        return Err(cause);
                    }
                    end
                }
            };
            (self.progress.time, goal) = (reached, end);
            if reached == end {
                return Ok(());
            }
            stalls = if reached > time { 0 } else { stalls + 1 };
            if stalls > MOST_STALLS {
                break;
            }
        }
        Err(log::explain(
            "it keeps returning early and makes no progress",
        ))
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

    fn notes(&self) -> Vec<String> {
        let (name, step) = (&self.name, self.progress.longest_step);
        let on_solver = (self.is_euler && step > 0.0).then(|| {
            format!(
                "the FMU {name} is OpenModelica's without CVODE, so each step, of up to \
                 {step:.2e} s, was one Euler step with no error control; halve `step` and compare"
            )
        });
        let on_pace = self.pace.note(name, self.progress.late);
        on_solver.into_iter().chain(on_pace).collect()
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
        if !self.restores || self.phase != Phase::Stepping {
            return Err(cannot_restore());
        }
        let time = Rc::new(self.progress.time);
        self.saved_times.retain(|it| it.strong_count() > 0);
        self.saved_times.push(Rc::downgrade(&time));
        let state = self.attempt(|fmu| fmu.instance.save())?;
        Ok(Box::new((state, self.progress.clone(), time)))
    }

    fn restore(&mut self, state: &dyn Any) -> Result<(), PlantError> {
        let (state, progress, _): &(State, Progress, Rc<f64>) = saved(state)?;
        self.attempt(|fmu| fmu.instance.restore(state))?;
        let undone = std::mem::replace(&mut self.progress, progress.clone());
        // Not every FMU counts its inputs as a part of its state.
        let sent = self.progress.sent.iter_mut().zip(undone.sent);
        (sent.filter(|(then, since)| **then != *since)).for_each(|(then, _)| *then = f64::NAN);
        Ok(())
    }
}
