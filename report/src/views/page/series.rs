//! A loop's steps, reduced to what the page's charts can hold.

use std::io;

use serde::Serialize;
use vpil_results::LoopReport;

use crate::views::step_log::{LoggedStep, LoopLog, SignalRole, StepLog};

/// The values, over all loops, up to which every step is kept.
pub(super) const VALUES: usize = 300_000;
/// The steps that a loop keeps however many signals there are, and however few.
pub(super) const MIN_BUCKETS: usize = 2048;
pub(super) const MAX_BUCKETS: usize = 32_768;
const HISTOGRAM_BINS: f64 = 64.0;

/// The lowest and highest value in each bucket. JSON has `null` where neither is finite.
#[derive(Default, Serialize)]
pub(super) struct Band {
    low: Vec<f64>,
    /// The highest values, which are left out if each bucket is one step.
    high: Vec<f64>,
}

impl Band {
    pub fn add(&mut self, bucket: usize, value: f64) {
        if bucket == self.low.len() {
            self.low.push(f64::NAN);
            self.high.push(f64::NAN);
        }
        if value.is_finite() {
            self.low[bucket] = self.low[bucket].min(value);
            self.high[bucket] = self.high[bucket].max(value);
        }
    }
}

#[derive(Serialize)]
struct Signal {
    name: String,
    role: &'static str,
    value: Band,
    reference: Option<Band>,
    /// The value less the reference, if they differ.
    error: Option<Band>,
    /// Whether the value and the reference differ in any step. NaN, which a band leaves out,
    /// differs from everything.
    #[serde(skip)]
    differs: bool,
    /// Where the value and the reference are in an entry.
    #[serde(skip)]
    places: (usize, Option<usize>),
}

/// Counts of steps by length. The deadline is on an edge, if it is among the lengths.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Histogram {
    /// A bin holds the lengths above its lower edge, up to and with its upper one.
    start: f64,
    width: f64,
    on_time: Vec<u64>,
    late: Vec<u64>,
}

impl Histogram {
    fn new((shortest, longest): (f64, f64), deadline: f64, least_width: f64) -> Self {
        let width = ((longest - shortest) / HISTOGRAM_BINS / least_width)
            .ceil()
            .max(1.0)
            * least_width;
        let start = deadline + (((shortest - deadline) / width).ceil() - 1.0) * width;
        let bins = vec![0; (((longest - start) / width).ceil() as usize).max(1)];
        Self {
            start,
            width,
            on_time: bins.clone(),
            late: bins,
        }
    }

    fn add(&mut self, length: f64, missed: bool) {
        let bins = if missed {
            &mut self.late
        } else {
            &mut self.on_time
        };
        let bin = (((length - self.start) / self.width).ceil() as usize).clamp(1, bins.len());
        bins[bin - 1] += 1;
    }
}

/// Consecutive steps share a bucket, which keeps their extremes and counts their failures.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Series {
    /// Whether lengths are times. They are if the clock changed, and the deadline is a time.
    in_seconds: bool,
    /// The clock, if it never changed.
    clock_hz: Option<u64>,
    deadline: f64,
    /// The most steps in a bucket.
    #[serde(skip)]
    pub widest: u64,
    /// Where each bucket begins, and where the last one ends.
    step: Vec<u64>,
    time: Vec<f64>,
    length: Band,
    /// The longest step of each bucket.
    longest: Vec<u64>,
    misses: Vec<u64>,
    skipped: Vec<u64>,
    mismatches: Vec<u64>,
    signals: Vec<Signal>,
    histogram: Histogram,
}

impl Series {
    /// Reduces a loop's steps, or gives `None` if it completed none. The steps around `landmarks`
    /// are kept one by one.
    pub fn of(
        run: &StepLog,
        log: &LoopLog,
        found: &LoopReport,
        landmarks: &[u64],
    ) -> io::Result<Option<Self>> {
        let mut entries = log.entries();
        let Some((first, cycles)) = entries.next()?.zip(found.cycles) else {
            return Ok(None);
        };
        let clock_hz = run.steady_clock_hz(first.release);
        let in_seconds = clock_hz.is_none() && log.deadline_cycles.is_none();
        let length = |entry: &LoggedStep| match in_seconds {
            true => run.seconds_at(entry.end()) - run.seconds_at(entry.release),
            false => entry.cycles as f64,
        };
        let (deadline, histogram) = if in_seconds {
            let mut range = (length(first), length(first));
            while let Some(length) = entries.next()?.map(length) {
                range = (range.0.min(length), range.1.max(length));
            }
            let deadline = found.deadline_seconds;
            (deadline, Histogram::new(range, deadline, 1e-9))
        } else {
            let (range, deadline) = (
                (cycles.min as f64, cycles.max as f64),
                found.deadline_cycles as f64,
            );
            (deadline, Histogram::new(range, deadline, 1.0))
        };

        let per_step: usize = run.loops.iter().map(|it| it.signals.len() + 4).sum();
        let room = (VALUES / per_step).clamp(MIN_BUCKETS, MAX_BUCKETS) as u64;
        let mut cuts = Cuts::new(log.count(), room, landmarks);
        let mut series = Self {
            in_seconds,
            clock_hz,
            deadline,
            widest: cuts.width,
            step: Vec::new(),
            time: Vec::new(),
            length: Band::default(),
            longest: Vec::new(),
            misses: Vec::new(),
            skipped: Vec::new(),
            mismatches: Vec::new(),
            signals: signals(log),
            histogram,
        };
        let (mut entries, mut end) = (log.entries(), 0.0);
        while let Some(entry) = entries.next()? {
            series.add(entry, length(entry), cuts.is_before(entry));
            end = entry.time;
        }
        let hold = [found.period_seconds, found.deadline_seconds]
            .into_iter()
            .find(|span| *span > 0.0);
        series.step.push(log.count());
        series.time.push(end + hold.unwrap_or(1.0));
        series.trim();
        Ok(Some(series))
    }

    fn add(&mut self, entry: &LoggedStep, length: f64, begins_bucket: bool) {
        if begins_bucket {
            self.step.push(entry.number);
            self.time.push(entry.time);
            self.longest.push(entry.number);
            for counts in [&mut self.misses, &mut self.skipped, &mut self.mismatches] {
                counts.push(0);
            }
        }
        let bucket = self.step.len() - 1;
        if !begins_bucket && length > self.length.high[bucket] {
            self.longest[bucket] = entry.number;
        }
        self.length.add(bucket, length);
        self.histogram.add(length, entry.missed);
        self.misses[bucket] += u64::from(entry.missed);
        self.skipped[bucket] += entry.skipped;
        self.mismatches[bucket] += u64::from(entry.mismatched);
        for signal in &mut self.signals {
            let value = entry.values[signal.places.0];
            signal.value.add(bucket, value);
            if let (Some(place), Some(reference), Some(error)) =
                (signal.places.1, &mut signal.reference, &mut signal.error)
            {
                reference.add(bucket, entry.values[place]);
                error.add(bucket, value - entry.values[place]);
                signal.differs |= value != entry.values[place];
            }
        }
    }

    /// Leaves out what the page can do without.
    fn trim(&mut self) {
        let mut bands = vec![&mut self.length];
        for signal in &mut self.signals {
            signal.error.take_if(|_| !signal.differs);
            bands.push(&mut signal.value);
            bands.extend(signal.reference.iter_mut().chain(&mut signal.error));
        }
        if self.widest == 1 {
            bands.into_iter().for_each(|band| band.high.clear());
            self.longest.clear();
        }
    }
}

fn signals(log: &LoopLog) -> Vec<Signal> {
    let all = || log.signals.iter().enumerate();
    let signal = |(place, (role, name)): (usize, &(SignalRole, String))| {
        let is_reference = |(_, other): &(usize, &(SignalRole, String))| {
            other.0 == SignalRole::Reference && other.1 == *name
        };
        let reference = all()
            .find(is_reference)
            .filter(|_| *role == SignalRole::Actuator);
        Signal {
            name: vpil_base::error::printable(name).into_owned(),
            role: role.name(),
            value: Band::default(),
            reference: reference.map(|_| Band::default()),
            error: reference.map(|_| Band::default()),
            differs: false,
            places: (place, reference.map(|(place, _)| place)),
        }
    };
    all()
        .filter(|(_, (role, _))| *role != SignalRole::Reference)
        .map(signal)
        .collect()
}

/// Where buckets begin. A quarter of the room goes to buckets of equal width, and another to the
/// steps around landmarks. The first misses get a bucket each.
struct Cuts<'a> {
    width: u64,
    landmarks: &'a [u64],
    reach: u64,
    single_misses: u64,
    follows_single: bool,
}

impl<'a> Cuts<'a> {
    fn new(steps: u64, room: u64, landmarks: &'a [u64]) -> Self {
        Self {
            width: if steps <= room {
                1
            } else {
                steps.div_ceil(room / 4)
            },
            landmarks,
            reach: room / 8 / landmarks.len().max(1) as u64,
            single_misses: room / 16,
            follows_single: false,
        }
    }

    fn is_before(&mut self, entry: &LoggedStep) -> bool {
        let mut is_single = entry.missed && entry.all_misses <= self.single_misses;
        for landmark in self.landmarks {
            is_single |= landmark.abs_diff(entry.number) <= self.reach;
        }
        let follows_single = std::mem::replace(&mut self.follows_single, is_single);
        is_single || follows_single || entry.number.is_multiple_of(self.width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_bin_of_a_histogram_straddles_the_deadline() {
        for (shortest, longest, deadline) in [
            (7, 7, 7),
            (7, 7, 6),
            (1, 1000, 333),
            (990, 1001, 1000),
            (40, 900, 5000),
        ] {
            let mut histogram =
                Histogram::new((shortest.into(), longest.into()), deadline.into(), 1.0);
            (shortest..=longest).for_each(|length| histogram.add(length.into(), length > deadline));
            assert!(histogram.late.len() <= 66);
            for (bin, counts) in histogram.on_time.iter().zip(&histogram.late).enumerate() {
                let lower = (histogram.start + bin as f64 * histogram.width) as i32;
                let held =
                    (lower + 1).max(shortest)..=(lower + histogram.width as i32).min(longest);
                let count = held.count() as u64;
                assert_eq!(
                    counts,
                    if lower < deadline {
                        (&count, &0)
                    } else {
                        (&0, &count)
                    }
                );
            }
        }
    }
}
