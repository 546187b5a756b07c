//! Drives a plant by the names of its signals.

use vpil_plant::{Continuous, Drivetrain, Layout, PlantError, Point, SolverStatistics, System};

pub struct Rig {
    pub plant: Box<dyn Continuous>,
    pub now: f64,
    inputs: Vec<f64>,
}

/// A drivetrain of these inline tables.
pub fn train(components: &str) -> Rig {
    train_with("", components)
}

pub fn train_with(solver: &str, components: &str) -> Rig {
    let text = format!("solver = {{ {solver} }}\ncomponent = [{components}]");
    Rig::new(Drivetrain::plant(toml::from_str(&text).unwrap()).unwrap())
}

#[track_caller]
pub fn near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not within {tolerance} of {expected}"
    );
}

#[track_caller]
fn position(names: &[String], name: &str) -> usize {
    let found = names.iter().position(|other| other == name);
    found.unwrap_or_else(|| panic!("no {name} in {names:?}"))
}

impl Rig {
    pub fn new(plant: impl Continuous + 'static) -> Self {
        Self {
            inputs: vec![0.0; plant.inputs().len()],
            plant: Box::new(plant),
            now: 0.0,
        }
    }

    pub fn under(self, law: impl System + 'static) -> Self {
        let plant = self.plant.under(Box::new(law)).unwrap();
        Self {
            inputs: vec![0.0; plant.inputs().len()],
            plant,
            now: 0.0,
        }
    }

    pub fn set(&mut self, input: &str, value: f64) -> &mut Self {
        self.inputs[position(self.plant.inputs(), input)] = value;
        self
    }

    pub fn tune(&mut self, parameter: &str, value: f64) -> &mut Self {
        self.plant.set_parameter(parameter, value).unwrap();
        self
    }

    pub fn try_to(&mut self, time: f64) -> Result<(), PlantError> {
        let from = std::mem::replace(&mut self.now, time);
        self.plant.advance(from, time, &self.inputs)
    }

    #[track_caller]
    pub fn to(&mut self, time: f64) -> &mut Self {
        self.try_to(time).unwrap();
        self
    }

    /// The message of the error that comes before `time`.
    #[track_caller]
    pub fn failure(&mut self, time: f64) -> String {
        self.try_to(time).unwrap_err().to_string()
    }

    #[track_caller]
    pub fn get(&mut self, output: &str) -> f64 {
        let mut outputs = vec![f64::NAN; self.plant.outputs().len()];
        self.plant
            .read(self.now, &self.inputs, &mut outputs)
            .unwrap();
        outputs[position(self.plant.outputs(), output)]
    }

    /// The mean of `quantity` over the next `span`, by the midpoint rule.
    pub fn mean(
        &mut self,
        span: f64,
        points: u32,
        mut quantity: impl FnMut(&mut Self) -> f64,
    ) -> f64 {
        let (start, part) = (self.now, span / f64::from(points));
        let times = (0..points).map(|point| start + (f64::from(point) + 0.5) * part);
        let sum: f64 = times.map(|time| quantity(self.to(time))).sum();
        self.to(start + span);
        sum / f64::from(points)
    }

    pub fn work(&self) -> SolverStatistics {
        self.plant.statistics().unwrap()
    }
}

/// The time that an error message names.
#[track_caller]
pub fn time_in(message: &str) -> f64 {
    let words: Vec<_> = message.split([' ', ':']).collect();
    let pair = words.windows(2).find(|pair| pair[1] == "s");
    pair.unwrap()[0].parse().unwrap()
}

/// Inputs as functions of time.
#[derive(Clone)]
pub struct Stimulus<F>(Layout, F);

pub fn stimulus<F: Fn(f64, usize) -> f64 + Clone>(inputs: &[&str], value: F) -> Stimulus<F> {
    let outputs = inputs.iter().map(|&name| name.into()).collect();
    Stimulus(
        Layout {
            outputs,
            ..Layout::default()
        },
        value,
    )
}

impl<F: Fn(f64, usize) -> f64 + Clone> System for Stimulus<F> {
    fn layout(&self) -> &Layout {
        &self.0
    }

    fn observe(&mut self, at: Point, outputs: &mut [f64]) {
        for (index, output) in outputs.iter_mut().enumerate() {
            *output = self.1(at.time, index);
        }
    }
}
