//! Finds the address ranges that hold an address, where they may overlap.

use std::ops::Range;

pub(super) struct Spans<T>(Vec<Span<T>>);

struct Span<T> {
    range: Range<u64>,
    /// The furthest end of this range and of all before it.
    reach: u64,
    value: T,
}

impl<T> Spans<T> {
    pub fn new(ranges: impl IntoIterator<Item = (Range<u64>, T)>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().collect();
        ranges.sort_by_key(|(range, _)| range.start);
        let mut reach = 0;
        let span = |(range, value): (Range<u64>, T)| {
            reach = range.end.max(reach);
            Span {
                range,
                reach,
                value,
            }
        };
        Self(ranges.into_iter().map(span).collect())
    }

    /// The ranges that hold `address`: the latest start first, and among equal starts the one that
    /// was given last.
    pub fn holding(&self, address: u64) -> impl Iterator<Item = &T> {
        let begun = self.0.partition_point(|span| span.range.start <= address);
        (self.0[..begun].iter().rev())
            .take_while(move |span| span.reach > address)
            .filter(move |span| span.range.end > address)
            .map(|span| &span.value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Range<u64>, &T)> {
        self.0.iter().map(|span| (span.range.clone(), &span.value))
    }
}

impl<T> Default for Spans<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_what_a_linear_search_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut range = || {
            let start = random.u64(0..200);
            start..start + random.u64(0..30)
        };
        let ranges: Vec<_> = (0..40).map(|_| range()).collect();
        let spans = Spans::new(ranges.iter().cloned().zip(0..));
        for address in 0..240 {
            let holds = |index: &usize| ranges[*index].contains(&address);
            let mut expected: Vec<_> = (0..ranges.len()).filter(holds).collect();
            expected.sort_by_key(|&index| std::cmp::Reverse((ranges[index].start, index)));
            assert!(spans.holding(address).eq(&expected), "{address}");
        }
    }
}
