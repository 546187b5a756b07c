//! Joins a plant with its continuous controller (its law) and its stimuli.
//!
//! A drive is a signal that stimuli can be added to: an input of the plant, or a signal such as a
//! setpoint, which exists only as stimuli.

use std::cell::RefCell;
use std::rc::Rc;

use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_plant::{Continuous, Event, Layout, Plant, PlantError, Point, System};
use vpil_scenario::models::{Built, build_law};
use vpil_scenario::signals::Experiment;
use vpil_scenario::signals::Stimulus;
use vpil_scenario::signals::Wave;

/// A solver's step spans no more than this share of a sine's period, so that none is stepped over.
const STEPS_PER_PERIOD: f64 = 4.0;

pub(crate) fn position(names: &[String], name: &str) -> Option<usize> {
    names.iter().position(|other| other == name)
}

/// A plant's model. Copies of a simulation's state share it, and snapshots save it on its own.
pub(crate) type Model<'a> = Rc<RefCell<Box<dyn Plant + 'a>>>;

/// A stimulus on one of the drives.
#[derive(Clone)]
pub(crate) struct Source {
    pub wave: Wave,
    pub drive: usize,
    /// Whether the plant takes it from outside, as a value that is held over each interval.
    pub is_held: bool,
}

/// A plant and what is solved along with it.
#[derive(Clone)]
pub(crate) struct Assembly<'a> {
    pub plant: Model<'a>,
    /// Whether the plant's equations are open.
    pub is_open: bool,
    /// The outputs of the plant alone, which are the first outputs of the whole.
    pub outputs: Vec<String>,
    /// The inputs of the plant alone, then the signals that exist only as stimuli.
    pub drives: Vec<String>,
    pub inputs: usize,
    pub sources: Vec<Source>,
    /// Each drive that the law has, with the output of the whole that shows the law's share.
    pub controlled: Vec<(usize, usize)>,
}

impl<'a> Assembly<'a> {
    /// Assembles the scenario's own plant, unless one is `supplied`.
    pub fn new(experiment: &Experiment, supplied: Option<Box<dyn Plant + 'a>>) -> Result<Self> {
        let plant = match supplied {
            Some(plant) => plant,
            None => match experiment.build_plant()? {
                Built::Opaque(plant) => plant,
                Built::Open(plant) => return Self::open(experiment, plant),
            },
        };
        if let Some(table) = experiment.law() {
            let cause = "this plant takes only held inputs, so no continuous controller can drive \
                         it; give a loop a `reference.controller` instead";
            return Err(table.error_at(&[""; 0], cause));
        }
        let drives = drives(experiment, &*plant, &[])?;
        Ok(Self {
            is_open: false,
            outputs: plant.outputs().to_vec(),
            inputs: plant.inputs().len(),
            sources: sources(experiment, &drives, |_| true),
            controlled: Vec::new(),
            drives,
            plant: Rc::new(RefCell::new(plant)),
        })
    }

    /// One of the outputs and drives at `time`, in an interval that began at `since`. `raw` has the
    /// outputs of the whole.
    pub fn value(
        &self,
        signal: usize,
        (time, since): (f64, f64),
        inputs: &[f64],
        raw: &[f64],
    ) -> f64 {
        let Some(drive) = signal.checked_sub(self.outputs.len()) else {
            return raw[signal];
        };
        let stimuli = self.sources.iter().filter(|it| it.drive == drive);
        let of_law = self.controlled.iter().filter(|it| it.0 == drive);
        let piece = |it: &Source| if it.is_held { since } else { time };
        (stimuli.map(|it| it.wave.value(time, piece(it))))
            .chain(of_law.map(|&(_, output)| raw[output]))
            .fold(inputs.get(drive).copied().unwrap_or(0.0), |sum, part| {
                sum + part
            })
    }

    fn open(experiment: &Experiment, mut plant: Box<dyn Continuous>) -> Result<Self> {
        let (inputs, outputs) = (plant.inputs().to_vec(), plant.outputs().to_vec());
        let law = experiment.law().as_ref().map(build_law).transpose()?;
        let of_law = (law.as_ref()).map_or_else(Layout::default, |law| law.layout().clone());
        let drives = drives(experiment, plant.as_ref(), &of_law.inputs)?;
        let refusal = |cause| (experiment.document).error_at(&["simulate", "controller"], cause);
        let known = || outputs.iter().chain(stimulated(experiment));
        if let Some(name) = (of_law.inputs.iter()).find(|name| !known().any(|it| it == *name)) {
            return Err(refusal(format!(
                "it reads `{name}`, which is no output of the plant and has no stimulus; {}",
                suggest(name, known())
            )));
        }

        // An input that the law drives cannot be reached from outside any more.
        let is_inner = |it: &Stimulus| {
            of_law.outputs.contains(&it.signal)
                || !it.wave.is_stepped() && inputs.contains(&it.signal)
        };
        let is_outer = |it: &Stimulus| {
            !is_inner(it) && !it.wave.is_stepped() && of_law.inputs.contains(&it.signal)
        };
        let failure = |error: PlantError| refusal(error.to_string());
        plant = Waves::attach(plant, experiment, is_inner).map_err(failure)?;
        let first = plant.outputs().len();
        if let Some(law) = law {
            plant = plant.under(law).map_err(failure)?;
        }
        plant = Waves::attach(plant, experiment, is_outer).map_err(failure)?;

        let controlled = of_law.outputs.iter().zip(first..);
        let controlled = controlled.filter_map(|(name, at)| Some((position(&drives, name)?, at)));
        Ok(Self {
            plant: Rc::new(RefCell::new(plant)),
            is_open: true,
            inputs: inputs.len(),
            sources: sources(experiment, &drives, |it| !is_inner(it) && !is_outer(it)),
            controlled: controlled.collect(),
            outputs,
            drives,
        })
    }
}

fn stimulated(experiment: &Experiment) -> impl Iterator<Item = &String> {
    experiment.stimuli.iter().map(|stimulus| &stimulus.signal)
}

/// A stimulus that reaches nothing is taken for a misspelling.
fn drives(experiment: &Experiment, plant: &dyn Plant, of_law: &[String]) -> Result<Vec<String>> {
    let mut drives = plant.inputs().to_vec();
    for Stimulus { signal, table, .. } in &experiment.stimuli {
        let cause = if drives.contains(signal) {
            continue;
        } else if plant.outputs().contains(signal) {
            format!("`{signal}` is an output of the plant, and a stimulus cannot drive it")
        } else if of_law.contains(signal) || experiment.is_read(signal) {
            drives.push(signal.clone());
            continue;
        } else {
            let sensors = experiment.loops.iter().flat_map(|it| &it.sensors);
            let wanted = sensors.map(|sensor| &sensor.name).chain(of_law);
            let wanted = wanted.filter(|name| !plant.outputs().contains(name));
            format!(
                "`{signal}` is no input of the plant, and no sensor, controller or assertion \
                 reads it; {}",
                suggest(signal, wanted.chain(plant.inputs()))
            )
        };
        return Err(table.error_at(&["signal"], cause));
    }
    Ok(drives)
}

fn sources(
    experiment: &Experiment,
    drives: &[String],
    is_held: impl Fn(&Stimulus) -> bool,
) -> Vec<Source> {
    let source = |stimulus: &Stimulus| Source {
        wave: stimulus.wave.clone(),
        drive: position(drives, &stimulus.signal).expect("every stimulus has a drive"),
        is_held: is_held(stimulus),
    };
    experiment.stimuli.iter().map(source).collect()
}

/// Stimuli as a part of the plant's equations: each output is the input of its name plus waves.
#[derive(Clone)]
struct Waves {
    layout: Layout,
    waves: Vec<(usize, Wave)>,
    /// The time of the latest event, which chooses each wave's piece.
    since: f64,
}

impl Waves {
    fn attach(
        plant: Box<dyn Continuous>,
        experiment: &Experiment,
        is_wanted: impl Fn(&Stimulus) -> bool,
    ) -> Result<Box<dyn Continuous>, PlantError> {
        let (mut names, mut waves) = (Vec::new(), Vec::new());
        for stimulus in experiment.stimuli.iter().filter(|it| is_wanted(it)) {
            let output = position(&names, &stimulus.signal).unwrap_or(names.len());
            names.resize(names.len().max(output + 1), stimulus.signal.clone());
            waves.push((output, stimulus.wave.clone()));
        }
        if waves.is_empty() {
            return Ok(plant);
        }
        let layout = Layout {
            direct: (0..names.len()).collect(),
            inputs: names.clone(),
            outputs: names,
            ..Layout::default()
        };
        plant.under(Box::new(Self {
            layout,
            waves,
            since: 0.0,
        }))
    }
}

impl System for Waves {
    fn layout(&self) -> &Layout {
        &self.layout
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        outputs.copy_from_slice(at.inputs);
        for (output, wave) in &self.waves {
            outputs[*output] += wave.value(at.time, self.since);
        }
    }

    fn next_stop(&self) -> f64 {
        let cuts = (self.waves.iter()).map(|(_, it)| it.next_cut(self.since, STEPS_PER_PERIOD));
        cuts.fold(f64::INFINITY, f64::min)
    }

    fn settle(&mut self, event: Event) -> Result<(), PlantError> {
        self.since = event.time;
        Ok(())
    }
}
