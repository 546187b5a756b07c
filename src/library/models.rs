//! Plants and reference controllers that a program supplies.

use std::fmt::{self, Display};
use std::ops::DerefMut;

use vpil_base::error::{Error, Result};
use vpil_plant::InvalidParameter;

/// A physical system, with named inputs that actuators drive and named outputs that sensors measure.
///
/// A plant starts at time zero in its initial state. Times are in seconds and never go back. A run
/// cuts time at every instant where an input changes or an output is wanted, so intervals differ
/// in length, and a plant must not count calls to tell the time. After an error the run ends, and
/// the plant is neither advanced nor read again.
///
/// Runs are repeatable only if the plant is: the same calls must give the same values. A method
/// that a later version adds will have a default.
///
/// ```
/// use vpil::{Plant, PlantError, Run, Scenario};
///
/// /// A free inertia of 0.1 kg m².
/// #[derive(Default)]
/// struct Wheel {
///     angle: f64,
///     speed: f64,
/// }
///
/// impl Plant for Wheel {
///     fn inputs(&self) -> Vec<&str> {
///         vec!["torque"]
///     }
///
///     fn outputs(&self) -> Vec<&str> {
///         vec!["angle", "speed"]
///     }
///
///     fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
///         let (span, acceleration) = (to - from, inputs[0] / 0.1);
///         self.angle += span * (self.speed + span * acceleration / 2.0);
///         self.speed += span * acceleration;
///         Ok(())
///     }
///
///     fn read(&mut self, _: f64, _: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
///         outputs.copy_from_slice(&[self.angle, self.speed]);
///         Ok(())
///     }
/// }
/// # struct Any;
/// # impl vpil::Controller for Any {
/// #     fn inputs(&self) -> Vec<&str> { vec![] }
/// #     fn outputs(&self) -> Vec<&str> { vec!["torque"] }
/// #     fn step(&mut self, _: f64, _: &[f64], _: &mut [f64]) {}
/// # }
/// # let mut pid = Any;
///
/// // Its firmware turns whatever it drives to two radians.
/// let scenario = Scenario::load("examples/own-plant/pendulum.toml")?;
/// let mut wheel = Wheel::default();
/// Run::new(&scenario).plant(&mut wheel).controller("pid", &mut pid).run()?;
/// assert!((wheel.angle - 2.0).abs() < 0.01);
/// # Ok::<(), vpil::Error>(())
/// ```
pub trait Plant {
    /// The names of the inputs, in the order of every `inputs` slice. A run asks once, at its start.
    fn inputs(&self) -> Vec<&str>;

    /// The names of the outputs, in the order of every `outputs` slice. A run asks once, at its start.
    fn outputs(&self) -> Vec<&str>;

    /// Moves the state on from time `from` to time `to`, with `inputs` held constant throughout.
    ///
    /// `from` is zero in the first call and the previous `to` in every other; `to` is not earlier.
    /// Both are rounded from exact times, so `to - from` wavers in its last digits even at a
    /// fixed rate. An input that nothing drives is zero.
    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError>;

    /// Writes every output for the present state. One that is not finite ends the run.
    ///
    /// `time` is the `to` of the latest [`advance`](Self::advance), or zero before the first.
    /// `inputs` are the values in force, for outputs that depend on them directly. It may be
    /// called any number of times at one instant, and must not alter the plant's future.
    fn read(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError>;

    /// Makes one of the scenario's `[[change]]`s: from the present time on, the parameter `name`
    /// has this value. A refusal, which is the default, ends the run as bad input.
    fn set_parameter(&mut self, name: &str, value: f64) -> Result<(), PlantError> {
        let _ = (name, value);
        Err(PlantError::new(
            "the plant has no parameter that can change",
        ))
    }
}

/// A reference controller: what the firmware of one loop ought to compute.
///
/// Its signals are matched to the loop's sensors and actuators by name. A method that a later
/// version adds will have a default. `examples/own_plant.rs` has one.
pub trait Controller {
    /// The names of the sensors that it reads, in the order of `inputs`. A run asks once.
    fn inputs(&self) -> Vec<&str>;

    /// The names of the actuators that it writes, in the order of `outputs`. A run asks once.
    fn outputs(&self) -> Vec<&str>;

    /// Computes every output of one control step. One that is not finite matches nothing.
    ///
    /// It is called once for each step that the firmware completes, in order, and never for a
    /// skipped release. `time` is the release in seconds, and `inputs` are the sensors as latched
    /// then.
    fn step(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]);
}

/// Why a [`Plant`] cannot do what it is asked.
#[derive(Clone, Debug)]
pub struct PlantError(String);

impl PlantError {
    /// An error that shows `cause`, a text or another error, to the user.
    pub fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}

impl Display for PlantError {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(&self.0)
    }
}

impl std::error::Error for PlantError {}

/// A program's model, borrowed or boxed, in the form of the built-in ones.
pub(super) struct Supplied<M> {
    inputs: Vec<String>,
    outputs: Vec<String>,
    model: M,
}

impl<M: DerefMut<Target: Plant>> Supplied<M> {
    pub fn plant(model: M) -> Result<Self> {
        Ok(Self {
            inputs: distinct("plant", "inputs", &model.inputs())?,
            outputs: distinct("plant", "outputs", &model.outputs())?,
            model,
        })
    }
}

impl<M: DerefMut<Target: Controller>> Supplied<M> {
    pub fn controller(model: M) -> Result<Self> {
        Ok(Self {
            inputs: distinct("controller", "inputs", &model.inputs())?,
            outputs: distinct("controller", "outputs", &model.outputs())?,
            model,
        })
    }
}

/// Signals are found by name, so the second of a name would be passed over in silence.
fn distinct(model: &str, role: &str, names: &[&str]) -> Result<Vec<String>> {
    match (names.iter().enumerate()).find(|&(at, name)| names[..at].contains(name)) {
        Some((_, name)) => Err(Error::bad_input(format_args!(
            "the supplied {model} has two {role} named `{name}`"
        ))),
        None => Ok(names.iter().map(|&name| name.to_owned()).collect()),
    }
}

fn inner(PlantError(cause): PlantError) -> vpil_plant::PlantError {
    vpil_plant::PlantError::new(cause)
}

impl<M: DerefMut<Target: Plant>> vpil_plant::Plant for Supplied<M> {
    fn inputs(&self) -> &[String] {
        &self.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    fn advance(
        &mut self,
        from: f64,
        to: f64,
        inputs: &[f64],
    ) -> Result<(), vpil_plant::PlantError> {
        self.model.advance(from, to, inputs).map_err(inner)
    }

    fn read(
        &mut self,
        time: f64,
        inputs: &[f64],
        outputs: &mut [f64],
    ) -> Result<(), vpil_plant::PlantError> {
        self.model.read(time, inputs, outputs).map_err(inner)
    }

    fn set_parameter(&mut self, name: &str, value: f64) -> Result<(), InvalidParameter> {
        let refusal = |PlantError(cause)| InvalidParameter::new(name, &[], cause);
        self.model.set_parameter(name, value).map_err(refusal)
    }
}

impl<M: DerefMut<Target: Controller>> vpil_plant::Controller for Supplied<M> {
    fn inputs(&self) -> &[String] {
        &self.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    fn step(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]) {
        self.model.step(time, inputs, outputs);
    }
}
