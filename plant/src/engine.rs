//! A four-cylinder four-stroke engine whose crank follows a given speed.

use std::any::Any;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::plant::saved;
use crate::{InvalidParameter, Plant, PlantError};

/// Crank degrees in the four strokes.
const CYCLE: f64 = 720.0;
/// The top dead centre at which each of cylinders 1 to 4 fires: the order is 1-3-4-2.
const TOP_DEAD_CENTRES: [f64; 4] = [0.0, 540.0, 180.0, 360.0];
const DEGREES_PER_SECOND_PER_RPM: f64 = 6.0;
const MAX_RPM: f64 = 100_000.0;
const MAX_TEETH: u32 = 3600;

/// The keys of the model `engine`.
///
/// Angles are crank degrees after the top dead centre at which cylinder 1 fires.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct EngineParameters {
    /// Points of `[seconds, rpm]` from time 0, joined by straight lines. The last speed then holds.
    pub speed: Vec<Vec<f64>>,
    /// Minor marks in one turn of the crank.
    pub teeth: u32,
    /// Where the major mark begins, and with it a minor mark.
    pub mark_angle: f64,
    /// Where the crank stands at time 0.
    pub start_angle: f64,
}

impl Default for EngineParameters {
    fn default() -> Self {
        Self {
            speed: vec![vec![0.0, 5500.0], vec![0.025, 5900.0], vec![0.04, 5750.0]],
            teeth: 36,
            mark_angle: 630.0,
            start_angle: 555.0,
        }
    }
}

/// The model `engine`. Sparks are recorded, but do not drive the crank.
///
/// A plug fires when its input, `spark1` to `spark4`, rises above 0.5. The outputs are:
///
/// | Name | Value |
/// | --- | --- |
/// | `major_mark` | 1 during the minor mark that begins at `mark_angle`, else 0 |
/// | `minor_mark` | 1 for the first half of each tooth's pitch, else 0 |
/// | `crank_angle` | From 0 to 720 degrees |
/// | `rpm` | The crank's speed |
/// | `sparks` | How many there have been |
/// | `advance1` to `advance4` | Degrees from that plug's latest spark to its top dead centre, from -360 to 360; 0 before the first |
#[derive(Clone, Debug)]
pub struct Engine {
    profile: Vec<Point>,
    teeth: u32,
    mark_angle: f64,
    energised: [bool; 4],
    advances: [f64; 4],
    sparks: u64,
    inputs: Vec<String>,
    outputs: Vec<String>,
}

/// The crank at one instant. The angle does not wrap.
#[derive(Clone, Copy, Debug)]
struct Point {
    time: f64,
    rpm: f64,
    angle: f64,
}

impl Point {
    /// The trapezium rule is exact for a speed that changes linearly.
    fn ramp_to(self, time: f64, rpm: f64) -> Self {
        let mean_rpm = (self.rpm + rpm) / 2.0;
        let angle = self.angle + mean_rpm * DEGREES_PER_SECOND_PER_RPM * (time - self.time);
        Self { time, rpm, angle }
    }
}

impl Engine {
    /// An engine at time zero that has not sparked yet.
    pub fn new(parameters: EngineParameters) -> Result<Self, InvalidParameter> {
        if !(1..=MAX_TEETH).contains(&parameters.teeth) {
            let cause = format!("must be from 1 to {MAX_TEETH}");
            return Err(InvalidParameter::new("teeth", &[], cause));
        }
        for (name, angle) in [
            ("mark_angle", parameters.mark_angle),
            ("start_angle", parameters.start_angle),
        ] {
            if !(0.0..CYCLE).contains(&angle) {
                let cause = "must be at least 0 and less than 720 degrees";
                return Err(InvalidParameter::new(name, &[], cause));
            }
        }
        let numbered = |name: &'static str| (1..=4).map(move |plug| format!("{name}{plug}"));
        let outputs = ["major_mark", "minor_mark", "crank_angle", "rpm", "sparks"];
        let outputs = outputs.into_iter().map(String::from);
        Ok(Self {
            profile: integrate(&parameters.speed, parameters.start_angle)?,
            teeth: parameters.teeth,
            mark_angle: parameters.mark_angle,
            energised: [false; 4],
            advances: [0.0; 4],
            sparks: 0,
            inputs: numbered("spark").collect(),
            outputs: outputs.chain(numbered("advance")).collect(),
        })
    }

    fn crank(&self, time: f64) -> Point {
        let passed = self.profile[1..].partition_point(|point| point.time <= time);
        let last = self.profile[passed];
        let rpm = self.profile.get(passed + 1).map_or(last.rpm, |next| {
            last.rpm + (next.rpm - last.rpm) * ((time - last.time) / (next.time - last.time))
        });
        last.ramp_to(time, rpm)
    }
}

fn integrate(speed: &[Vec<f64>], start_angle: f64) -> Result<Vec<Point>, InvalidParameter> {
    let invalid =
        |position: &[usize], cause: &str| Err(InvalidParameter::new("speed", position, cause));
    if speed.is_empty() {
        return invalid(&[], "needs at least one point of [seconds, rpm]");
    }
    let mut profile: Vec<Point> = Vec::new();
    for (index, point) in speed.iter().enumerate() {
        let &[time, rpm] = point.as_slice() else {
            return invalid(&[index], "a point is two numbers: [seconds, rpm]");
        };
        if !(0.0..=MAX_RPM).contains(&rpm) {
            return invalid(&[index, 1], &format!("must be from 0 to {MAX_RPM} rpm"));
        }
        profile.push(match profile.last() {
            None if time == 0.0 => Point {
                time,
                rpm,
                angle: start_angle,
            },
            None => return invalid(&[index, 0], "the first point must be at time 0"),
            Some(last) if time > last.time && time.is_finite() => last.ramp_to(time, rpm),
            Some(_) => return invalid(&[index, 0], "must be a time after the point before"),
        });
    }
    Ok(profile)
}

impl Plant for Engine {
    fn inputs(&self) -> &[String] {
        &self.inputs
    }

    fn outputs(&self) -> &[String] {
        &self.outputs
    }

    fn advance(&mut self, from: f64, _to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        for (plug, &input) in inputs.iter().enumerate() {
            let energised = input > 0.5;
            if energised && !self.energised[plug] {
                let early = TOP_DEAD_CENTRES[plug] - self.crank(from).angle;
                self.advances[plug] = (early + CYCLE / 2.0).rem_euclid(CYCLE) - CYCLE / 2.0;
                self.sparks += 1;
            }
            self.energised[plug] = energised;
        }
        Ok(())
    }

    fn read(&mut self, time: f64, _inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        let crank = self.crank(time);
        // Both marks come from one count, so that rounding cannot part their edges.
        let teeth = f64::from(self.teeth);
        let half_pitches = ((crank.angle - self.mark_angle) * teeth / 180.0).floor();
        let (state, advances) = outputs.split_at_mut(outputs.len() - self.advances.len());
        state.copy_from_slice(&[
            f64::from(half_pitches % (4.0 * teeth) == 0.0),
            f64::from(half_pitches % 2.0 == 0.0),
            crank.angle % CYCLE,
            crank.rpm,
            self.sparks as f64,
        ]);
        advances.copy_from_slice(&self.advances);
        Ok(())
    }

    fn can_restore(&self) -> bool {
        true
    }

    fn save(&mut self) -> Result<Box<dyn Any>, PlantError> {
        Ok(Box::new((self.energised, self.advances, self.sparks)))
    }

    fn restore(&mut self, state: &dyn Any) -> Result<(), PlantError> {
        (self.energised, self.advances, self.sparks) = *saved(state)?;
        Ok(())
    }
}
