//! Hit summaries, which replace a sequence of flash reads that have all hit.
//!
//! A trace of the memo makes many reads of the accelerator. If they all hit last time, no line has
//! entered or left a cache since, and the buffers are as they were then, the reads would take the
//! same times again. A summary checks that in a few comparisons, and then leaves the accelerator in
//! the state that the reads would have left.

use super::{Accelerator, Buffers, TAGS_SETTLE};
use crate::Cycle;

/// The state of the prefetcher, with times relative to the start of the reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct PrefetchState {
    ahead: Option<(u32, Cycle)>,
    free_at: Cycle,
}

impl PrefetchState {
    #[inline(always)]
    fn of(buffers: &Buffers, start: Cycle) -> Self {
        Self {
            ahead: (buffers.ahead).map(|(line, ready)| (line, ready.saturating_sub(start))),
            free_at: buffers.free_at.saturating_sub(start),
        }
    }
}

/// The preconditions and the effects of a sequence of reads that have all hit.
#[derive(Clone, Debug, Default)]
pub struct HitSummary {
    /// The sum of the versions of the caches that it uses. Zero never matches.
    versions: u64,
    /// The lines that were served last, before it and after it.
    served: [[u32; 2]; 2],
    /// The prefetcher before and after the reads, if they wanted a line to be read ahead.
    queues: Option<[PrefetchState; 2]>,
    data: Vec<u32>,
    /// Where data shares a cache whose hits leave no trace: the lowest and the highest line that
    /// a fetch has had or could follow.
    code: Option<[u32; 2]>,
    /// For each side, its lines in the order of their last use, where that matters.
    uses: [Vec<u32>; 2],
}

impl Accelerator {
    #[inline(always)]
    fn versions(&self, with_data: bool) -> u64 {
        self.versions[0] + if with_data { self.versions[1] } else { 0 }
    }

    #[inline(always)]
    fn tags_have_settled(&self, buffers: &Buffers, now: Cycle) -> bool {
        !self.style.tag_prefetch || now >= buffers.missed_until + TAGS_SETTLE
    }

    /// Makes `summary` describe the reads in the log, which began in cycle `start`. Returns
    /// `false`, and leaves it alone, if they cannot be summarised, as after a miss.
    pub fn summarise(
        &self,
        summary: &mut HitSummary,
        start: Cycle,
        fetches: impl Iterator<Item = u32>,
        data: &[u32],
    ) -> bool {
        let (before, after) = (&self.logged, &self.buffers);
        let is_cached = |fetch| self.cache_for(fetch).is_some();
        // A summary does not keep the time of its last hit. With so slow a look-up, that time could
        // matter after a later miss.
        let hits_outlast_misses = self.style.tag_prefetch && self.lookup_cycles >= 3;
        if before.misses != after.misses
            || hits_outlast_misses
            || !(is_cached(true) && (data.is_empty() || is_cached(false)))
            || !self.tags_have_settled(before, start)
        {
            return false;
        }
        summary.versions = self.versions(!data.is_empty());
        summary.served = [before.served, after.served];
        summary.queues =
            (self.wanted_ahead).then(|| [before, after].map(|it| PrefetchState::of(it, start)));
        data.clone_into(&mut summary.data);
        let shared = self.caches[0].as_ref().filter(|_| !self.style.two_sides);
        summary.code = shared.filter(|it| !it.kind.orders_uses).map(|cache| {
            let first = before.served[0];
            let widen = |[low, high]: [u32; 2], line: u32| [low.min(line), high.max(line)];
            let [low, high] = fetches.map(|it| cache.line(it)).fold([first; 2], widen);
            [low.saturating_sub(1), high + 1]
        });
        for (uses, cache) in summary.uses.iter_mut().zip(&self.caches) {
            uses.clear();
            uses.extend(cache.iter().flat_map(|cache| cache.logged_uses()));
        }
        true
    }

    /// Whether the summarised reads would take the same times again, from cycle `start` on.
    #[inline(always)]
    pub fn would_repeat(&self, summary: &HitSummary, start: Cycle, data: &[u32]) -> bool {
        let (served, buffers) = (summary.served[0], &self.buffers);
        let same_data = || {
            served[1] == buffers.served[1] && summary.data.iter().eq(data)
                || self.is_alike(summary, data)
        };
        summary.versions == self.versions(!data.is_empty())
            && served[0] == buffers.served[0]
            && self.tags_have_settled(buffers, start)
            && (data.is_empty() || same_data())
            && (summary.queues.as_ref()).is_none_or(|it| it[0] == PrefetchState::of(buffers, start))
    }

    /// Whether other data hits as the summarised data did. A hit's time depends only on whether its
    /// line is the last one, the next, or any other.
    #[inline(never)]
    fn is_alike(&self, summary: &HitSummary, data: &[u32]) -> bool {
        let (Some([low, high]), Some(cache)) = (summary.code, &self.caches[0]) else {
            return false;
        };
        let is_apart = |line: u32| line.wrapping_sub(low) > high - low;
        let mut last = [low; 2];
        summary.data.iter().zip(data).all(|(&then, &now)| {
            let lines = [then, now].map(|offset| cache.line(offset));
            let steps = [0, 1].map(|run| lines[run].wrapping_sub(last[run]).min(2));
            last = lines;
            steps[0] == steps[1]
                && (lines[0] == lines[1]
                    || is_apart(lines[0]) & is_apart(lines[1]) & cache.holds(now))
        })
    }

    /// Applies the effects of a summary that [would repeat](Self::would_repeat).
    #[inline(always)]
    pub fn repeat(&mut self, summary: &HitSummary, start: Cycle, data: &[u32]) {
        let buffers = &mut self.buffers;
        buffers.served[0] = summary.served[1][0];
        if let Some((&then, &now)) = summary.data.last().zip(data.last()) {
            buffers.served[1] = summary.served[1][1];
            if let Some(cache) = self.caches[0].as_ref().filter(|_| then != now)
                && buffers.served[0] == cache.line(then)
            {
                buffers.served[0] = cache.line(now);
            }
        }
        if let Some([_, after]) = &summary.queues {
            buffers.ahead = after.ahead.map(|(line, ready)| (line, start + ready));
            buffers.free_at = start + after.free_at;
        }
        for (uses, cache) in summary.uses.iter().zip(&mut self.caches) {
            if let Some(cache) = cache.as_mut().filter(|_| !uses.is_empty()) {
                cache.use_again(uses);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;
    use crate::description::MemoryDescription;

    const LINE: u32 = 16;

    /// The reads of one trace: the line of a fetch, or none for data, each after an idle time.
    struct Script {
        reads: Vec<(Option<u32>, Cycle)>,
        summary: HitSummary,
        answers: Vec<u32>,
    }

    fn accelerator(is_art: bool) -> Accelerator {
        let parts = match is_art {
            true => {
                "prefetch = true\ncache = { size = 192, line = 16, ways = 12 }\n\
                     data_cache = { size = 64, line = 16, ways = 4 }"
            }
            false => {
                "lookup_cycles = 1\ncache = { size = 512, line = 16, ways = 2, policy = 'random' }"
            }
        };
        let text = format!(
            "base = 0\nsize = 4096\nwidth = 128\nwait_states = 5\n\
             [accelerator]\nline_buffer = true\ncaches_on = true\n{parts}"
        );
        let memory: MemoryDescription = toml::from_str(&text).unwrap();
        let mut flash = Accelerator::new(&memory, &memory.accelerator.unwrap(), 0);
        let mut mode = flash.mode;
        mode.tag_prefetch = !is_art;
        flash.configure(mode);
        flash
    }

    /// Makes the reads from `now` on, each when the last has been answered.
    fn read_all(
        flash: &mut Accelerator,
        script: &Script,
        data: &[u32],
        now: &mut Cycle,
    ) -> Vec<u32> {
        let mut data = data.iter().copied();
        flash.begin_log();
        let read = |&(fetch, idle): &(Option<u32>, Cycle)| {
            let offset = fetch.or_else(|| data.next()).unwrap();
            let cycles = flash.read(offset, fetch.is_some(), *now + idle);
            *now += idle + Cycle::from(cycles);
            cycles
        };
        script.reads.iter().map(read).collect()
    }

    /// Returns how often a summary has replaced the reads.
    fn compare(random: &mut Rng) -> u32 {
        let mut plain = accelerator(random.bool());
        let mut quick = plain.clone();
        let mut script = || {
            let read = |_| {
                let fetch = (random.u32(..4) > 0).then(|| LINE * random.u32(..12));
                (fetch, random.u64(..3))
            };
            Script {
                reads: (0..3).map(read).collect(),
                summary: HitSummary::default(),
                answers: Vec::new(),
            }
        };
        let (mut scripts, mut now, mut repeats) = ([(); 4].map(|()| script()), 0, 0);
        for _ in 0..300 {
            let script = &mut scripts[random.usize(..4)];
            let data = script.reads.iter().filter(|read| read.0.is_none());
            let data: Vec<_> = data
                .map(|_| LINE * random.choice([3, 20, 20, 21, 23]).unwrap())
                .collect();
            let start = now;
            let answers = read_all(&mut plain, script, &data, &mut now);
            if quick.would_repeat(&script.summary, start, &data) {
                quick.repeat(&script.summary, start, &data);
                assert_eq!(script.answers, answers);
                repeats += 1;
            } else {
                assert_eq!(read_all(&mut quick, script, &data, &mut { start }), answers);
                let fetches = script.reads.iter().filter_map(|read| read.0);
                if quick.summarise(&mut script.summary, start, fetches, &data) {
                    script.answers = answers;
                }
            }
            // A miss of other code, in a set of its own, which may evict one of theirs.
            if random.u32(..20) == 0 {
                let offset = LINE * (12 + 16 * random.u32(..4));
                now +=
                    Cycle::from([&mut plain, &mut quick].map(|it| it.read(offset, true, now))[0]);
            }
            let [a, b] = [&plain, &quick].map(|it| {
                (
                    it.buffers.served,
                    it.buffers.misses,
                    PrefetchState::of(&it.buffers, now),
                )
            });
            assert_eq!(a, b);
        }
        repeats
    }

    #[test]
    fn a_summary_answers_as_its_reads_would_and_leaves_what_they_would() {
        let repeats: u32 = (0..1000)
            .map(|seed| compare(&mut Rng::with_seed(seed)))
            .sum();
        assert!(repeats > 30_000, "{repeats}");
    }
}
