//! The reference for the ignition examples. `examples/ignition/README.md` specifies the controller.
//!
//! It works in whole steps, whole rpm and hundredths of a degree, and every division rounds down.
//! So firmware has one right answer in each step, whatever number types it uses.

use std::collections::VecDeque;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::{Controller, InvalidParameter};

const DEGREE: u64 = 100;
/// The controller is calibrated for steps of 5 µs and the engine's default marks.
const STEPS_PER_MINUTE: u64 = 12_000_000;
const TOOTH: u64 = 10 * DEGREE;
const MARK_TO_TOP_DEAD_CENTRE: u64 = 90 * DEGREE;
const STROKE: u64 = 180 * DEGREE;
const FIRING_ORDER: [usize; 4] = [1, 3, 4, 2];
/// Speed is measured over this many teeth.
const WINDOW: usize = 6;
/// Steps since a tooth are counted no further.
const MAX_GAP: u64 = 65_535;
const PULSE_STEPS: u64 = 20;

/// The keys of the reference controller `ignition`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct IgnitionParameters {
    /// Points of `[rpm, degrees before top dead centre]`, joined by straight lines and level
    /// beyond the ends.
    pub advance: Vec<Vec<f64>>,
}

impl Default for IgnitionParameters {
    fn default() -> Self {
        let degrees = [6.0, 10.0, 16.0, 22.0, 27.0, 31.0, 34.0, 36.0, 36.0];
        let point = |(thousands, degrees)| vec![f64::from(thousands) * 1000.0, degrees];
        Self {
            advance: (0..).zip(degrees).map(point).collect(),
        }
    }
}

/// The reference controller `ignition`: reads `major_mark` and `minor_mark`, and writes `spark1`
/// to `spark4`.
#[derive(Clone, Debug)]
pub struct Ignition {
    /// Pairs of rpm and advance.
    map: Vec<(u64, u64)>,
    step: u64,
    was_between_teeth: bool,
    /// The steps at which the latest teeth began, oldest first.
    teeth: VecDeque<u64>,
    /// Where the latest tooth began, from the major mark. `None` until that has been seen.
    tooth_angle: Option<u64>,
    latest_spark: Option<Spark>,
    inputs: Vec<String>,
    outputs: Vec<String>,
}

#[derive(Clone, Copy, Debug)]
struct Spark {
    cylinder: usize,
    step: u64,
}

impl Ignition {
    /// A controller that has seen no mark yet.
    pub fn new(parameters: IgnitionParameters) -> Result<Self, InvalidParameter> {
        Ok(Self {
            map: advance_map(&parameters.advance)?,
            step: 0,
            was_between_teeth: false,
            teeth: VecDeque::new(),
            tooth_angle: None,
            latest_spark: None,
            inputs: vec!["major_mark".into(), "minor_mark".into()],
            outputs: (1..=4).map(|plug| format!("spark{plug}")).collect(),
        })
    }

    fn note_tooth(&mut self, major: bool) {
        if self.teeth.len() > WINDOW {
            self.teeth.pop_front();
        }
        self.teeth.push_back(self.step);
        self.tooth_angle = match major {
            true => Some(0),
            false => self.tooth_angle.map(|angle| (angle + TOOTH) % (4 * STROKE)),
        };
    }

    fn advance_at(&self, rpm: u64) -> u64 {
        let below = self.map.iter().rfind(|point| point.0 <= rpm);
        let above = self.map.iter().find(|point| point.0 > rpm);
        match (below, above) {
            (Some(low), Some(high)) => {
                (low.1 * (high.0 - rpm) + high.1 * (rpm - low.0)) / (high.0 - low.0)
            }
            (Some(last), None) => last.1,
            (None, _) => self.map[0].1,
        }
    }

    /// The cylinder whose crank lies between its point of ignition and top dead centre.
    fn cylinder_due(&self) -> Option<usize> {
        let tooth_angle = self.tooth_angle?;
        let latest_tooth = *self.teeth.get(WINDOW)?;
        let gap = |from: u64, to: u64| (to - from).min(MAX_GAP);
        let window_steps: u64 = (0..WINDOW)
            .map(|tooth| gap(self.teeth[tooth], self.teeth[tooth + 1]))
            .sum();
        let window_angle = WINDOW as u64 * TOOTH;

        let rpm = STEPS_PER_MINUTE * window_angle / (360 * DEGREE * window_steps);
        let past_tooth = gap(latest_tooth, self.step) * window_angle / window_steps;
        // The crank cannot have reached a tooth that has not been seen.
        let angle = tooth_angle + past_tooth.min(TOOTH - 1);

        let due = MARK_TO_TOP_DEAD_CENTRE - self.advance_at(rpm)..MARK_TO_TOP_DEAD_CENTRE;
        due.contains(&(angle % STROKE))
            .then(|| FIRING_ORDER[(angle / STROKE) as usize])
    }
}

fn advance_map(points: &[Vec<f64>]) -> Result<Vec<(u64, u64)>, InvalidParameter> {
    let invalid =
        |position: &[usize], cause: &str| Err(InvalidParameter::new("advance", position, cause));
    let mut map: Vec<(u64, u64)> = Vec::new();
    for (index, point) in points.iter().enumerate() {
        let &[rpm, degrees] = point.as_slice() else {
            return invalid(&[index], "a point is two numbers: [rpm, degrees]");
        };
        if !(0.0..=100_000.0).contains(&rpm) || rpm.fract() != 0.0 {
            return invalid(&[index, 0], "must be a whole number from 0 to 100000 rpm");
        }
        if map.last().is_some_and(|last| rpm as u64 <= last.0) {
            return invalid(&[index, 0], "must be a speed above the point before");
        }
        if !(1.0..=90.0).contains(&degrees) {
            return invalid(&[index, 1], "must be from 1 to 90 degrees");
        }
        map.push((rpm as u64, (degrees * DEGREE as f64).round() as u64));
    }
    if map.is_empty() {
        return invalid(&[], "needs at least one point of [rpm, degrees]");
    }
    Ok(map)
}

impl Controller for Ignition {
    fn inputs(&self) -> &[String] {
        &self.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    fn step(&mut self, _time: f64, inputs: &[f64], outputs: &mut [f64]) {
        let (major, minor) = (inputs[0] > 0.5, inputs[1] > 0.5);
        if minor && self.was_between_teeth {
            self.note_tooth(major);
        }
        self.was_between_teeth = !minor;

        let step = self.step;
        if let Some(cylinder) = self.cylinder_due()
            && self.latest_spark.map(|spark| spark.cylinder) != Some(cylinder)
        {
            self.latest_spark = Some(Spark { cylinder, step });
        }
        outputs.fill(0.0);
        if let Some(spark) = self.latest_spark
            && step - spark.step < PULSE_STEPS
        {
            outputs[spark.cylinder - 1] = 1.0;
        }
        self.step += 1;
    }

    fn duplicate(&self) -> Option<Box<dyn Controller>> {
        Some(Box::new(self.clone()))
    }
}
