//! One control step, as it is handed to whatever records it.

/// A completed step. Signals are in the plant's units.
pub struct Step<'a> {
    pub number: u64,
    /// The plant time of its release, in seconds.
    pub time: f64,
    pub cycles: u64,
    pub missed: bool,
    pub sensors: &'a [f64],
    pub actuators: &'a [f64],
}
