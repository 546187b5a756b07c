//! Chooses the instants within a step at which a signal may have a peak.
//!
//! A step that is long beside the plant's dynamics gets evenly spaced instants. A shorter one can
//! hold a peak only where a rate changes sign. Its path is then all but a parabola, whose vertex lies
//! where a straight line between the two rates crosses zero. Most steps are short and have no such
//! change, so they cost nothing.

/// The even instants are at most this many radians of the fastest mode apart. The nearest to the peak
/// of a sine then falls short of it by at most 0.13 % of the amplitude.
pub const MAX_ANGLE: f64 = 0.1;

/// The most even parts of one step. It is prime, so that a round frequency is not sampled in phase.
const MAX_PARTS: f64 = 61.0;

/// Takes a time and the plant's outputs then.
pub type PeakWatcher<'a> = &'a mut dyn FnMut(f64, &[f64]);

/// The shares of a step at which to look, in no order. The step should be cut into about so many
/// `parts`, and `rates` has the rates at its two ends.
#[inline]
pub fn shares(parts: f64, rates: impl Iterator<Item = (f64, f64)>) -> impl Iterator<Item = f64> {
    let parts = parts.ceil().min(MAX_PARTS) as u32;
    let turns = rates.filter(|(start, end)| start * end < 0.0);
    let even = (1..parts).map(move |part| f64::from(part) / f64::from(parts));
    even.chain(turns.map(|(start, end)| start / (start - end)))
}
