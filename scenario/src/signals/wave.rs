//! Functions of time that are smooth between their corners.

use std::f64::consts::TAU;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::time::{Window, has_come, next_of};

#[derive(Clone, Debug)]
pub enum Wave {
    /// Points of time and value, in order. Two at one time make a jump, and the ends hold.
    Points {
        points: Arc<[[f64; 2]]>,
        /// Whether straight lines join them, or each value holds until the next.
        joined: bool,
    },
    /// Zero outside the window. Phases count from its start.
    Sines(Vec<Tone>, Window),
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Tone {
    /// The peak value.
    pub amplitude: f64,
    /// In hertz.
    pub frequency: f64,
    /// In radians.
    #[serde(default)]
    pub phase: f64,
}

fn passed(points: &[[f64; 2]], now: f64) -> usize {
    points.partition_point(|&[time, _]| has_come(time, now))
}

impl Wave {
    /// Whether it is constant between its corners.
    pub fn is_stepped(&self) -> bool {
        matches!(self, Self::Points { joined: false, .. })
    }

    /// When it first leaves the value that it has at time zero, if it ever does.
    pub fn first_change(&self) -> Option<f64> {
        let (points, joined) = match self {
            Self::Points { points, joined } => (points, *joined),
            Self::Sines(_, window) => return Some(window.from),
        };
        let (ahead, initial) = (passed(points, 0.0), self.value(0.0, 0.0));
        let next = (ahead..points.len()).find(|&at| points[at][1] != initial)?;
        Some(points[next.saturating_sub(joined.into())][0])
    }

    /// The value at `time` of the smooth piece that is in force at `now`.
    pub fn value(&self, time: f64, now: f64) -> f64 {
        match self {
            Self::Points { points, joined } => {
                let passed = passed(points, now);
                let [start, value] = points[passed.saturating_sub(1)];
                match points.get(passed) {
                    Some([end, next]) if *joined && passed > 0 => {
                        value + (next - value) * ((time - start) / (end - start))
                    }
                    _ => value,
                }
            }
            Self::Sines(tones, window) if window.contains(now) => {
                let angle = |tone: &Tone| TAU * tone.frequency * (time - window.from) + tone.phase;
                let parts = tones.iter().map(|tone| tone.amplitude * angle(tone).sin());
                parts.sum()
            }
            Self::Sines(..) => 0.0,
        }
    }

    /// The next corner after `now`, or sooner the end of one of so many `parts` of the present
    /// slope or of the shortest period.
    pub fn next_cut(&self, now: f64, parts: f64) -> f64 {
        let (start, part, corner) = match self {
            Self::Points { points, joined } => {
                let passed = passed(points, now);
                let Some(&[end, next]) = points.get(passed) else {
                    return f64::INFINITY;
                };
                let [start, value] = points[passed.saturating_sub(1)];
                // Many points share the parts, since they are cut finely already.
                let parts = (parts / (points.len() - 1) as f64).ceil();
                if !joined || value == next || parts <= 1.0 {
                    return end;
                }
                (start, (end - start) / parts, end)
            }
            Self::Sines(tones, window) if window.contains(now) => {
                let highest = tones.iter().map(|tone| tone.frequency).fold(0.0, f64::max);
                (window.from, 1.0 / (highest * parts), window.to)
            }
            Self::Sines(_, window) => return next_of([window.from], now),
        };
        let done = ((now - start) / part).floor();
        let ends = [1.0, 2.0].map(|more| start + (done + more) * part);
        next_of(ends, now).min(corner)
    }
}
