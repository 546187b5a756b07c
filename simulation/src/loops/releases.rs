//! The times at which firmware has released its own loop: their period, their jitter, and notes on them.

use vpil_base::words::count;
use vpil_scenario::time::Timebase;
use vpil_scenario::{Binding, ControlLoop};

/// The share by which the firmware's period may differ from a stated one without a note.
const PERIOD_TOLERANCE: f64 = 0.01;

#[derive(Clone, Default)]
pub(crate) struct ReleaseTimes {
    /// The times of the first and the latest release, skipped or not, in seconds. Pauses move the
    /// first on, so that the difference is the sum of the intervals.
    span: Option<(f64, f64)>,
    is_paused: bool,
    intervals: u64,
    /// The shortest and the longest interval.
    extremes: Option<(f64, f64)>,
    /// Calls of the function that served no release.
    pub stray_calls: u64,
}

impl ReleaseTimes {
    pub fn record(&mut self, release: f64) {
        let was_paused = std::mem::take(&mut self.is_paused);
        if let Some((first, last)) = self.span.as_mut().filter(|_| was_paused) {
            *first += release - *last;
        } else if let Some((_, last)) = self.span {
            let interval = release - last;
            let (shortest, longest) = self.extremes.unwrap_or((interval, interval));
            self.extremes = Some((shortest.min(interval), longest.max(interval)));
            self.intervals += 1;
        }
        self.span.get_or_insert((release, release)).1 = release;
    }

    /// Leaves the time until the next release out of the intervals.
    pub fn pause(&mut self) {
        self.is_paused = true;
    }

    /// The mean seconds between releases, once there have been two.
    pub fn period(&self) -> Option<f64> {
        let (first, last) = self.span.filter(|_| self.intervals > 0)?;
        Some((last - first) / self.intervals as f64)
    }

    /// The longest interval less the shortest, in seconds.
    pub fn jitter(&self) -> Option<f64> {
        let ((shortest, longest), (_, last)) = self.extremes.zip(self.span)?;
        // Equal intervals differ by the rounding of their ends.
        let jitter = Some(longest - shortest).filter(|&it| it > 4.0 * f64::EPSILON * last);
        Some(jitter.unwrap_or(0.0))
    }

    pub fn notes(
        &self,
        control: &ControlLoop,
        binding: &Binding,
        skipped: u64,
        timebase: Timebase,
    ) -> Vec<String> {
        let mut notes = Vec::new();
        let stated = timebase.whole_cycles(control.period) as f64;
        let period = self
            .period()
            .map(|seconds| seconds * timebase.clock_hz() as f64);
        if let Some(period) = period.filter(|_| binding.has_period)
            && (period - stated).abs() > 1.0 + PERIOD_TOLERANCE * stated
        {
            notes.push(format!(
                "the firmware released it every {period:.1} cycles on average, and its `period` \
                 is {stated}"
            ));
        }
        if self.stray_calls > 0 {
            notes.push(format!(
                "{} of its function had no release, or a skipped one. Such a call finds the \
                 sensors unchanged, and is neither timed, recorded nor compared",
                count(self.stray_calls, "call")
            ));
        } else if skipped > 0 && binding.interrupt.is_some() && binding.every == 1 {
            notes.push(
                "its function ran less often than its interrupt came; if the firmware means it \
                 to, set `every`, or `after` for those that come during start-up"
                    .into(),
            );
        }
        notes.extend(binding.function.iter().filter_map(|it| it.inlining.clone()));
        notes
    }
}
