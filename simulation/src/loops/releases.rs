//! The times at which firmware has released its own loop: their period, their jitter, and the check
//! `period`.

use vpil_base::words::time;
use vpil_platform::Cycle;
use vpil_results::Finding;
use vpil_scenario::ControlLoop;

/// The share by which the firmware's period may differ from a stated one.
const PERIOD_TOLERANCE: f64 = 0.01;

/// An interval of more than this many periods is a gap. A lost release makes one of two periods, and
/// jitter must not pass for that. An interval that is shorter than the period by this factor is a warning.
const MAX_PERIODS: f64 = 1.75;

/// The seconds between two releases, and the cycle of the first of them.
type Interval = (f64, Cycle);

#[derive(Clone, Default)]
pub(crate) struct ReleaseTimes {
    /// The time and the cycle of the first release and of the latest, skipped or not.
    ends: Option<[(f64, Cycle); 2]>,
    /// The seconds between those that belong to no interval, and whether the next ones will too.
    paused: (f64, bool),
    intervals: u64,
    /// The shortest interval, and the longest.
    extremes: Option<(Interval, Interval)>,
    /// The first of the intervals that are gaps by the stated period, their number and their sum.
    gaps: Option<(Interval, u64, f64)>,
}

impl ReleaseTimes {
    /// Takes a release at the plant time `seconds`, in a loop that may state a `period`.
    pub fn record(&mut self, seconds: f64, cycle: Cycle, period: Option<f64>) {
        let was_paused = std::mem::take(&mut self.paused.1);
        let Some([_, latest]) = &mut self.ends else {
            self.ends = Some([(seconds, cycle); 2]);
            return;
        };
        let (before, since) = std::mem::replace(latest, (seconds, cycle));
        let length = seconds - before;
        if was_paused {
            self.paused.0 += length;
            return;
        }
        self.intervals += 1;
        let (shortest, longest) = self
            .extremes
            .get_or_insert(((length, since), (length, since)));
        if length < shortest.0 {
            *shortest = (length, since);
        }
        if length > longest.0 {
            *longest = (length, since);
        }
        if period.is_some_and(|period| length > MAX_PERIODS * period) {
            let (_, count, sum) = self.gaps.get_or_insert(((length, since), 0, 0.0));
            (*count, *sum) = (*count + 1, *sum + length);
        }
    }

    /// Leaves the time until the next release out of the intervals.
    pub fn pause(&mut self) {
        self.paused.1 = true;
    }

    fn total(&self) -> f64 {
        self.ends
            .map_or(0.0, |[first, last]| last.0 - first.0 - self.paused.0)
    }

    /// The mean seconds between releases, once there have been two.
    pub fn period(&self) -> Option<f64> {
        (self.intervals > 0).then(|| self.total() / self.intervals as f64)
    }

    /// The longest interval less the shortest, in seconds.
    pub fn jitter(&self) -> Option<f64> {
        let (((shortest, _), (longest, _)), [_, (last, _)]) = self.extremes.zip(self.ends)?;
        // Equal intervals differ by the rounding of their ends.
        let jitter = Some(longest - shortest).filter(|&it| it > 4.0 * f64::EPSILON * last);
        Some(jitter.unwrap_or(0.0))
    }

    /// The finding of `period`. The loop should have run `from` a time and a cycle, and `until` a time.
    pub fn finding(
        &self,
        control: &ControlLoop,
        stated: Option<f64>,
        from: Option<Interval>,
        until: Option<f64>,
    ) -> Option<Finding> {
        let ([first, last], name) = (self.ends?, &control.name);
        if let Some((stated, mean)) = stated.and_then(|it| Some((it, self.other_period(it)?))) {
            let (mean, stated) = (time(mean), time(stated));
            let message = format!(
                "loop `{name}` was released every {mean} on average, and its `period` is {stated}"
            );
            return Some(Finding::new("period", first.1, message));
        }
        let longest = self.extremes.map(|(_, longest)| longest);
        let others = |(length, _): Interval| {
            (self.intervals > 1).then(|| (self.total() - length) / (self.intervals - 1) as f64)
        };
        let period = stated.or(longest.and_then(others))?;
        let is_gap = |(length, _): &Interval| *length > MAX_PERIODS * period;
        let before = from.map(|(seconds, cycle)| (first.0 - seconds, cycle));
        // After a reset the firmware is starting up again, which the check `reset` judges.
        let after = until
            .filter(|_| !self.paused.1)
            .map(|seconds| (seconds - last.0, last.1));
        let between = (self.gaps.map(|(gap, count, _)| (gap, count)))
            .or(longest.filter(is_gap).map(|gap| (gap, 1)));
        let [before, after] = [before, after].map(|it| it.filter(is_gap).map(|gap| (gap, 1)));
        let gaps = [before, between, after].into_iter().flatten();
        let Some(((length, cycle), count)) = gaps.reduce(|first, next| (first.0, first.1 + next.1))
        else {
            return self.early_release(name, period);
        };
        let (length, period) = (time(length), time(period));
        let message =
            format!("loop `{name}` had no release for {length}, and its period is {period}");
        Some(
            Finding::new("period", cycle, message)
                .times(count)
                .mild_if(stated.is_none()),
        )
    }

    /// The warning on the shortest interval, if that is far below the `period`.
    fn early_release(&self, name: &str, period: f64) -> Option<Finding> {
        let ((length, cycle), _) = self
            .extremes
            .filter(|(it, _)| it.0 < period / MAX_PERIODS)?;
        let (length, period) = (time(length), time(period));
        let message = format!(
            "loop `{name}` was released again after only {length}, and its period is {period}"
        );
        Some(Finding::new("period", cycle, message).mild_if(true))
    }

    /// The mean period, if it is not the `stated` one. A few gaps are left out of it.
    fn other_period(&self, stated: f64) -> Option<f64> {
        let few = self
            .gaps
            .filter(|&(_, count, _)| 2 * count <= self.intervals);
        let (gaps, lost) = few.map_or((0, 0.0), |(_, count, sum)| (count, sum));
        let (intervals, total) = ((self.intervals - gaps) as f64, self.total() - lost);
        // Jitter at its two ends moves the sum of the intervals, however many they are.
        let allowed = PERIOD_TOLERANCE * stated * intervals + self.jitter()?.min(stated);
        ((total - stated * intervals).abs() > allowed).then(|| total / intervals)
    }
}
