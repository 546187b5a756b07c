//! Judges an assertion as the signal goes by, without storing the signal.

use std::sync::Arc;

use vpil_results::{AssertionReport, Check, Report, Verdict};
use vpil_scenario::signals::{Amount, Assertion, DEFAULT_BAND};
use vpil_scenario::time::{Time, has_come, next_of};

/// A value of the signal, and when it first had it.
#[derive(Clone, Copy)]
struct Sample {
    time: f64,
    value: f64,
}

/// What has been seen of the signal within the window.
#[derive(Clone, Copy)]
struct Seen {
    initial: f64,
    lowest: Sample,
    highest: Sample,
    /// Since when it has stayed within the band.
    settled: Option<f64>,
}

#[derive(Clone)]
pub(crate) struct Judge {
    assertion: Arc<Assertion>,
    seen: Option<Seen>,
    /// The first time within the window at which the signal was not finite, as a variable can be.
    undefined: Option<Sample>,
}

impl Judge {
    pub fn new(assertion: &Assertion) -> Self {
        Self {
            assertion: Arc::new(assertion.clone()),
            seen: None,
            undefined: None,
        }
    }

    /// The instant by which the signal must have settled.
    fn due(&self) -> Option<f64> {
        let limit = self.assertion.keys.settling_time?;
        Some(Time(self.assertion.keys.from.0 + limit.0).seconds())
    }

    /// The next instant at which it must see the signal.
    pub fn next_stop(&self, now: f64) -> f64 {
        next_of(
            [self.assertion.window.from].into_iter().chain(self.due()),
            now,
        )
    }

    /// Whether its window holds `time`.
    pub fn is_open(&self, time: f64) -> bool {
        self.assertion.window.contains(time)
    }

    /// Takes a value from between two observations. These come in no order, so one can end a stay
    /// within the band, but cannot begin one.
    pub fn observe_between(&mut self, time: f64, value: f64) {
        if let Some(Seen {
            settled: before, ..
        }) = self.seen
        {
            self.observe(time, value);
            if let Some(seen) = self.seen.as_mut().filter(|_| before.is_none()) {
                seen.settled = None;
            }
        }
    }

    pub fn observe(&mut self, time: f64, value: f64) {
        if !self.assertion.window.contains(time) {
            return;
        }
        let sample = Sample { time, value };
        if !value.is_finite() {
            self.undefined.get_or_insert(sample);
            return;
        }
        let seen = self.seen.get_or_insert(Seen {
            initial: self.assertion.keys.initial.unwrap_or(value),
            lowest: sample,
            highest: sample,
            settled: None,
        });
        if value < seen.lowest.value {
            seen.lowest = sample;
        }
        if value > seen.highest.value {
            seen.highest = sample;
        }
        if let Some(target) = self.assertion.keys.target {
            let band = match self.assertion.keys.band.unwrap_or(DEFAULT_BAND) {
                Amount::Absolute(band) => band,
                Amount::Percent(percent) => (target - seen.initial).abs() * percent / 100.0,
            };
            let within = (value - target).abs() <= band;
            seen.settled = within.then(|| seen.settled.unwrap_or(time));
        }
    }

    /// Adds the judgement to the result of a run that ended at `end`, whose last step stands for
    /// the time up to `reach`.
    pub fn finish(&self, end: f64, reach: f64, report: &mut Report) {
        let (name, found) = (&self.assertion.name, self.report(end));
        if !found.passed && report.verdict == Verdict::Pass {
            report.verdict = Verdict::Fail;
        }
        let has_end = self.assertion.keys.to.is_some();
        if self.seen.is_some() && has_end && !has_come(self.assertion.window.to, reach) {
            let note = format!("assertion `{name}` was judged only up to the end, at {end} s");
            report.notes.push(note);
        }
        report.assertions.insert(name.to_owned(), found);
    }

    fn report(&self, end: f64) -> AssertionReport {
        let keys = &self.assertion.keys;
        let mut report = AssertionReport::new(match &keys.minus {
            Some(other) => format!("{} - {other}", keys.signal),
            None => keys.signal.clone(),
        });
        if let Some(Sample { time, value }) = self.undefined {
            return report.unjudged(format!("the signal is {value} at {time} s"));
        }
        let Some(seen) = self.seen else {
            return report.unjudged(format!("the run ended at {end} s, before `from`"));
        };
        let bound = |limit, Sample { time, value }, passed| Check {
            passed,
            limit,
            value: Some(value),
            time: Some(time),
        };
        report.min = (keys.min).map(|min| bound(min, seen.lowest, seen.lowest.value >= min));
        report.max = (keys.max).map(|max| bound(max, seen.highest, seen.highest.value <= max));

        let step = keys.target.map(|target| (target, target - seen.initial));
        if keys.needs_step() && step.is_some_and(|(_, step)| step == 0.0) {
            let cause = "the signal starts at its `target`, so there is no step to take a share of";
            return report.unjudged(cause.into());
        }
        if let Some(((target, step), Amount::Percent(limit))) = step.zip(keys.overshoot) {
            let peak = if step > 0.0 {
                seen.highest
            } else {
                seen.lowest
            };
            let value = (100.0 * (peak.value - target) / step).max(0.0);
            report.overshoot = Some(bound(limit, Sample { value, ..peak }, value <= limit));
        }
        if let Some((limit, due)) = keys.settling_time.zip(self.due()) {
            if !has_come(due, end) {
                return report
                    .unjudged(format!("the run ended at {end} s, within `settling_time`"));
            }
            report.settling_time = Some(Check {
                passed: seen.settled.is_some_and(|time| has_come(time, due)),
                limit: limit.seconds(),
                value: seen
                    .settled
                    .map(|time| (time - self.assertion.window.from).max(0.0)),
                time: seen.settled,
            });
        }
        report.judged()
    }
}
