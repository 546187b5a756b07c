//! The distribution of step durations, in bounded memory.

use std::collections::BTreeMap;

use super::Figures;

/// Every duration has a bin of its own until there are more than this many.
const EXACT_BINS: usize = 1 << 16;
/// After that a bin keeps this many significant bits, which leaves fewer bins than the above.
const COARSE_BITS: u32 = 11;

/// Only the percentile is ever rounded, and then upward, by less than 0.1 %.
#[derive(Clone, Debug, Default)]
pub struct Histogram {
    /// Counts, by the longest duration in the bin.
    bins: BTreeMap<u64, u64>,
    coarse: bool,
    count: u64,
    sum: u128,
    min: u64,
    max: u64,
}

impl Histogram {
    pub fn record(&mut self, cycles: u64) {
        self.min = if self.count == 0 {
            cycles
        } else {
            self.min.min(cycles)
        };
        self.max = self.max.max(cycles);
        self.count += 1;
        self.sum += u128::from(cycles);
        self.add(cycles, 1);
        if self.bins.len() > EXACT_BINS {
            self.coarse = true;
            for (cycles, count) in std::mem::take(&mut self.bins) {
                self.add(cycles, count);
            }
        }
    }

    fn add(&mut self, mut cycles: u64, count: u64) {
        if self.coarse {
            cycles |= u64::MAX.unbounded_shr(cycles.leading_zeros() + COARSE_BITS);
        }
        *self.bins.entry(cycles).or_default() += count;
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn max(&self) -> u64 {
        self.max
    }

    /// The shortest duration that half of them did not exceed; zero before the first.
    pub fn median(&self) -> u64 {
        let mut shorter = 0;
        let median = self.bins.iter().find(|&(_, count)| {
            shorter += count;
            2 * shorter >= self.count
        });
        median.map_or(0, |(&cycles, _)| cycles.min(self.max))
    }

    pub fn is_exact(&self) -> bool {
        !self.coarse
    }

    /// The figures, with the percentile by nearest rank; `None` before the first duration.
    pub fn figures(&self) -> Option<Figures<u64>> {
        let mut longer = 0;
        let (&p99, _) = self.bins.iter().rfind(|&(_, count)| {
            longer += count;
            longer > self.count / 100
        })?;
        Some(Figures {
            min: self.min,
            mean: self.sum as f64 / self.count as f64,
            p99: p99.min(self.max),
            max: self.max,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(durations: impl IntoIterator<Item = u64>) -> Histogram {
        let mut histogram = Histogram::default();
        for cycles in durations {
            histogram.record(cycles);
        }
        histogram
    }

    #[test]
    fn percentile_is_the_nearest_rank_of_the_sorted_durations() {
        assert_eq!(of([]).figures(), None);
        let mut random = fastrand::Rng::with_seed(1);
        for count in [1, 2, 99, 100, 101, 199, 200, 5000] {
            let mut durations: Vec<_> = (0..count).map(|_| random.u64(1..3000)).collect();
            let found = of(durations.clone()).figures().unwrap();
            durations.sort();
            let rank = usize::div_ceil(99 * count, 100);
            let expected = [0, rank - 1, count - 1].map(|index| durations[index]);
            assert_eq!([found.min, found.p99, found.max], expected, "{count}");
        }
    }

    #[test]
    fn too_many_durations_round_only_the_percentile() {
        assert!(of(1..=65_536).is_exact());
        let histogram = of(1..=100_000);
        let found = histogram.figures().unwrap();
        assert!(!histogram.is_exact() && histogram.bins.len() < 10_000);
        assert_eq!((found.min, found.mean, found.max), (1, 50_000.5, 100_000));
        assert!((99_000..99_099).contains(&found.p99), "{}", found.p99);
    }
}
