//! Chosen stretches of a run's past. Unlike a [`History`](super::History) it is cheap enough to
//! keep in every run: its owner says when to take a snapshot, and which chapters to forget.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::snapshot::Snapshot;
use super::{Input, Instant};
use crate::{Cycle, Machine};

/// What the host has done since the latest snapshot.
#[derive(Clone, Default)]
pub(crate) struct Page {
    entries: Vec<(Instant, Entry)>,
    /// The arguments of the calls, in order.
    words: Vec<u64>,
    weight: usize,
}

#[derive(Clone)]
enum Entry {
    Input(Input),
    /// With the number of its words.
    Call(fn(&mut Machine, &[u64]), usize),
    Closure(Arc<dyn Fn(&mut Machine) + Send + Sync>),
}

impl Page {
    pub fn push_input(&mut self, instant: Instant, input: Input) {
        self.weight += input.weight();
        self.entries.push((instant, Entry::Input(input)));
    }
}

impl fmt::Debug for Page {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Page of {} entries", self.entries.len())
    }
}

/// A [`Journal`] would note a call of [`Machine::with_device`] as a copy of the whole device.
/// These spare it that, for what the host does in every step.
impl Machine {
    /// Calls `act`, which must change nothing that the firmware could ever notice.
    #[inline]
    pub fn unjournalled<R>(&mut self, act: impl FnOnce(&mut Self) -> R) -> R {
        let page = self.page.take();
        let result = act(self);
        self.page = page;
        result
    }

    /// Calls `act` with `words`, and so does a replay.
    #[inline]
    pub fn journal_call(&mut self, words: &[&[u64]], act: fn(&mut Self, &[u64])) {
        let (instant, mut page) = (self.instant(), self.page.take());
        match &mut page {
            Some(page) => {
                let start = page.words.len();
                words.iter().for_each(|part| page.words.extend(*part));
                let words = &page.words[start..];
                page.entries.push((instant, Entry::Call(act, words.len())));
                page.weight += size_of::<(Instant, Entry)>() + size_of_val(words);
                act(self, words);
            }
            None => {
                let mut all = std::mem::take(&mut self.arguments);
                words.iter().for_each(|part| all.extend(*part));
                act(self, &all);
                all.clear();
                self.arguments = all;
            }
        }
        self.page = page;
    }

    /// Calls `act`. A replay calls `again`, which must be the same to the firmware.
    pub fn journal_as<R>(
        &mut self,
        again: impl Fn(&mut Self) + Send + Sync + 'static,
        act: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let instant = self.instant();
        if let Some(page) = &mut self.page {
            page.weight += 2 * size_of::<(Instant, Entry)>() + size_of_val(&again);
            page.entries
                .push((instant, Entry::Closure(Arc::new(again))));
        }
        self.unjournalled(act)
    }

    /// The size of all its memories, which a snapshot compares.
    pub fn memory_bytes(&self) -> usize {
        self.fabric.map.storage_bytes as usize
    }

    /// About how much memory the open chapter of its [`Journal`] takes, beyond the snapshot.
    #[inline]
    pub fn journal_bytes(&self) -> usize {
        self.page.as_ref().map_or(0, |page| page.weight)
    }
}

#[derive(Debug)]
struct Chapter {
    snapshot: Snapshot,
    /// The open chapter's is in the machine.
    page: Box<Page>,
    end: Cycle,
}

impl Chapter {
    fn start(&self) -> Cycle {
        self.snapshot.instant().cycle
    }
}

/// Chapters of a run, each a snapshot and what the host did after it.
#[derive(Debug)]
pub struct Journal {
    /// In order. The last is open, until [`Self::close`].
    chapters: Vec<Chapter>,
    /// A forgotten chapter's page, whose memory serves again.
    spare: Option<Box<Page>>,
}

impl Journal {
    /// Opens the first chapter.
    pub fn new(machine: &mut Machine) -> Self {
        let mut journal = Self {
            chapters: Vec::new(),
            spare: None,
        };
        journal.open_chapter(machine);
        journal
    }

    /// Closes the open chapter, and opens another. That compares all of the machine's memory.
    pub fn open_chapter(&mut self, machine: &mut Machine) {
        self.close_chapter(machine);
        let before = self.chapters.last().map(|chapter| &chapter.snapshot);
        self.chapters.push(Chapter {
            snapshot: Snapshot::of(machine, 0, before),
            page: Box::default(),
            end: Cycle::MAX,
        });
        machine.page = Some(self.spare.take().unwrap_or_default());
    }

    fn close_chapter(&mut self, machine: &mut Machine) {
        if let Some((chapter, page)) = self.chapters.last_mut().zip(machine.page.take()) {
            (chapter.page, chapter.end) = (page, machine.now);
        }
    }

    /// Forgets the closed chapters that none of these stretches of cycles needs.
    pub fn keep_only(&mut self, stretches: &[Range<Cycle>]) {
        self.chapters.retain_mut(|chapter| {
            let needs = |it: &Range<Cycle>| it.start < chapter.end && chapter.start() <= it.end;
            let keep = chapter.end == Cycle::MAX || stretches.iter().any(needs);
            if !keep {
                let mut page = std::mem::take(&mut chapter.page);
                page.entries.clear();
                page.words.clear();
                page.weight = 0;
                self.spare = Some(page);
            }
            keep
        });
    }

    /// Ends the journal. The machine's memory then serves for replays.
    pub fn close(mut self, mut machine: Machine) -> Reader {
        self.close_chapter(&mut machine);
        Reader {
            chapters: self.chapters,
            machine,
            position: None,
        }
    }
}

/// A machine that moves through the chapters of a [`Journal`].
#[derive(Debug)]
pub struct Reader {
    chapters: Vec<Chapter>,
    /// Look at it and observe it, but change nothing.
    pub machine: Machine,
    position: Option<Position>,
}

/// What comes next.
#[derive(Clone, Copy, Debug)]
struct Position {
    chapter: usize,
    entry: usize,
    word: usize,
}

impl Reader {
    /// Goes to `cycle`, in a stretch that has been kept. The machine loses any observers.
    pub fn seek(&mut self, cycle: Cycle) {
        let after = self.chapters.partition_point(|it| it.start() <= cycle);
        let chapter = after.saturating_sub(1);
        if self.position.is_none_or(|it| it.chapter != chapter) || self.machine.now > cycle {
            self.machine = (self.chapters[chapter].snapshot).restore(Some(&mut self.machine));
            let (entry, word) = (0, 0);
            self.position = Some(Position {
                chapter,
                entry,
                word,
            });
        }
        self.machine.audience = Default::default();
        self.run_until(cycle);
    }

    /// After a [seek](Self::seek), goes on to `cycle`, in the same stretch.
    pub fn run_until(&mut self, cycle: Cycle) {
        let (machine, limit) = (&mut self.machine, Instant::before(cycle));
        let Some(at) = &mut self.position else { return };
        while machine.instant() < limit {
            let page = &self.chapters[at.chapter].page;
            let goal = match page.entries.get(at.entry) {
                Some((instant, entry)) if *instant <= machine.instant() => {
                    at.entry += 1;
                    match entry {
                        Entry::Input(input) => input.repeat(machine),
                        Entry::Call(act, words) => {
                            at.word += words;
                            act(machine, &page.words[at.word - words..at.word]);
                        }
                        Entry::Closure(act) => act(machine),
                    }
                    continue;
                }
                Some((instant, _)) => limit.min(*instant),
                None if self.chapters[at.chapter].end < cycle => {
                    (at.chapter, at.entry, at.word) = (at.chapter + 1, 0, 0);
                    continue;
                }
                None => limit,
            };
            machine.replay_towards(goal);
        }
    }
}
