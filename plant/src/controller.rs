//! The model that firmware is compared with.

/// A reference controller: what the firmware of one loop ought to compute.
///
/// Its signals are matched to the loop's sensors and actuators by name.
pub trait Controller {
    /// The names of the sensors that it reads, in the order of `inputs`. They never change.
    fn inputs(&self) -> &[String];

    /// The names of the actuators that it writes, in the order of `outputs`. They never change.
    fn outputs(&self) -> &[String];

    /// Computes every output of one control step.
    ///
    /// It is called once for each step that the firmware completes, in order, and never for a
    /// skipped release. `time` is the release in seconds, and `inputs` are the sensors as latched
    /// then.
    fn step(&mut self, time: f64, inputs: &[f64], outputs: &mut [f64]);

    /// Copies the controller with its state, for a snapshot. By default it cannot be copied.
    fn duplicate(&self) -> Option<Box<dyn Controller>> {
        None
    }
}
