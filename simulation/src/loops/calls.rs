//! Tells whether the calls of a loop's function are of two kinds, short and long.
//!
//! A drive's interrupt often comes at both ends of the PWM count, and returns at once at one of them.
//! The mean of such calls describes none of them, and a loop with `every = 2` judges only one kind.

use std::collections::BTreeMap;

use vpil_platform::Cycle;
use vpil_results::{CallGroup, Calls, Finding};
use vpil_scenario::ControlLoop;

/// Lengths are counted in bins of which this many span a factor of two.
const BINS_PER_OCTAVE: f64 = 8.0;
/// Each kind has at least this share of the calls, and fewer than it lie between the two.
const MIN_SHARE: f64 = 0.05;

#[derive(Clone, Default)]
pub(crate) struct CallLengths {
    bins: BTreeMap<u32, CallGroup>,
    /// The cycles and the entry of the longest call that served no step, and of the longest that did.
    longest: [(u64, Cycle); 2],
}

impl CallLengths {
    /// Takes a call of `cycles` from its `entry` to its return, and whether it served a step.
    pub fn record(&mut self, entry: Cycle, cycles: u64, is_step: bool) {
        let longest = &mut self.longest[usize::from(is_step)];
        if cycles > longest.0 {
            *longest = (cycles, entry);
        }
        let call = CallGroup {
            count: 1,
            steps: is_step.into(),
            min_cycles: cycles,
            max_cycles: cycles,
        };
        let bin = ((cycles as f64).log2() * BINS_PER_OCTAVE) as u32;
        (self.bins.entry(bin))
            .and_modify(|group| *group = merge(*group, call))
            .or_insert(call);
    }

    /// The finding if the loop passes over calls that matter more than those that it judges.
    pub fn finding(&self, control: &ControlLoop, deadline: Cycle) -> Option<Finding> {
        let binding = control.binding.as_ref().filter(|it| it.every > 1)?;
        let [(passed_over, entry), (judged, _)] = self.longest;
        let swapped = self
            .report()
            .filter(|it| it.short.steps > 1 && it.long.count > it.long.steps + 1);
        let (judged, others, count) = match swapped {
            Some(Calls { short, long }) => {
                (short.lengths(), long.lengths(), long.count - long.steps)
            }
            None if passed_over > deadline.max(judged) => (
                format!("up to {judged} cycles"),
                format!("up to {passed_over}"),
                1,
            ),
            None => return None,
        };
        let message = format!(
            "loop `{}` judges calls of {judged}, and passes over others of {others}; check its `every` and `after`",
            control.name
        );
        let function = binding.function.as_ref().map(|it| it.code.start);
        Some(
            Finding::new("short-call", entry, message)
                .times(count)
                .at(function),
        )
    }

    /// The two kinds, if they lie at least a factor of two apart.
    pub fn report(&self) -> Option<Calls> {
        let total: u64 = self.bins.values().map(|group| group.count).sum();
        let few = (total as f64 * MIN_SHARE).max(1.0);
        let past_few = |bins: &mut dyn Iterator<Item = (&u32, &CallGroup)>| {
            let mut counted = 0;
            let mut sums = bins.map(|(&bin, group)| {
                counted += group.count;
                (bin, counted)
            });
            Some(sums.find(|&(_, sum)| sum as f64 > few)?.0)
        };
        let low = past_few(&mut self.bins.iter())?;
        let high = past_few(&mut self.bins.iter().rev())?;
        let span = high
            .checked_sub(low)
            .filter(|&it| f64::from(it) >= BINS_PER_OCTAVE)?;
        let group = |bins| self.bins.range(bins).map(|(_, group)| *group).reduce(merge);
        let between = group(low + span / 3..high - span / 3);
        let cut = low + span / 2;
        between
            .is_none_or(|it| it.count as f64 <= few)
            .then_some(Calls {
                short: group(0..cut)?,
                long: group(cut..u32::MAX)?,
            })
    }
}

fn merge(one: CallGroup, other: CallGroup) -> CallGroup {
    CallGroup {
        count: one.count + other.count,
        steps: one.steps + other.steps,
        min_cycles: one.min_cycles.min(other.min_cycles),
        max_cycles: one.max_cycles.max(other.max_cycles),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(lengths: impl Iterator<Item = u64>) -> Option<(u64, u64)> {
        let mut calls = CallLengths::default();
        lengths.for_each(|cycles| calls.record(0, cycles, true));
        calls.report().map(|it| (it.short.count, it.long.count))
    }

    #[test]
    fn only_two_clusters_are_two_kinds() {
        assert_eq!(
            split((0..100).map(|it| [40, 4900][it % 2] + it as u64 / 10)),
            Some((50, 50))
        );
        assert_eq!(
            split((0..100).map(|it| if it % 10 == 0 { 300 } else { 100 })),
            Some((90, 10))
        );
        assert_eq!(
            split((0..100).map(|it| if it == 7 { 9000 } else { 100 })),
            None
        );
        assert_eq!(split((0..100).map(|it| [100, 150][it % 2])), None);
        assert_eq!(split(100..1000), None);
    }
}
