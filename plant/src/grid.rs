//! Communication points: whole multiples of a step, so that time never drifts.

/// Times closer than this are one instant, told apart only by rounding.
pub fn slack(time: f64) -> f64 {
    16.0 * f64::EPSILON * time
}

/// The whole steps that have passed at `time`.
pub fn steps_by(time: f64, step: f64) -> f64 {
    ((time + slack(time)) / step).floor()
}

/// The first multiple of `step` after `time`, or `to` if that comes clearly earlier.
pub fn next_point(time: f64, step: f64, to: f64) -> f64 {
    let point = (steps_by(time, step) + 1.0) * step;
    if point <= to + slack(to) { point } else { to }
}

/// Whether `time` is at `to`, or past it.
pub fn has_reached(time: f64, to: f64) -> bool {
    time >= to - slack(to)
}

/// How many times `part` goes into `whole`, if that is a whole number.
pub fn multiple(whole: f64, part: f64) -> Option<f64> {
    let count = (whole / part).round();
    ((whole - count * part).abs() <= slack(whole)).then_some(count)
}
