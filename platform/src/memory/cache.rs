//! A set-associative cache's tags, with a log that can take back hits.

use crate::description::{CacheDescription, Replacement};

/// Makes the random policy's choices: 8 bits of maximal length, in the order measured on the
/// CC2650.
#[derive(Clone, Copy, Debug)]
pub struct ShiftRegister(u8);

impl Default for ShiftRegister {
    fn default() -> Self {
        Self(0x34)
    }
}

impl ShiftRegister {
    pub fn way(self, ways: usize) -> usize {
        usize::from(self.0) % ways
    }

    pub fn advance(&mut self) {
        const TAPS: u8 = 0xB8;
        self.0 = self.0 << 1 | (self.0 & TAPS).count_ones() as u8 & 1;
    }
}

/// The MESI states.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum LineState {
    #[default]
    Invalid,
    Shared,
    Exclusive,
    Modified,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Line {
    /// The line's offset in storage, divided by the line size.
    number: u32,
    pub state: LineState,
    /// The cycles that writing it back takes.
    pub write_back_cycles: u32,
    used: u64,
    filled: u64,
}

#[derive(Clone, Debug)]
pub struct Cache {
    lines: Vec<Line>,
    /// Where each line was last put, indexed by the low bits of its number. It saves most searches.
    hints: Vec<u32>,
    line_bits: u32,
    set_mask: u32,
    ways: usize,
    replacement: Replacement,
    /// A counter of uses. Only the order of its values matters.
    clock: u64,
    fills: u64,
    choices: ShiftRegister,
    /// The clock when the log began.
    fence: u64,
    log: Vec<(u32, LineState, u64)>,
}

impl Cache {
    pub fn new(description: &CacheDescription) -> Self {
        let lines = description.size.0 as u32 / description.line;
        Self {
            lines: vec![Line::default(); lines as usize],
            hints: vec![0; 4 * lines.next_power_of_two() as usize],
            line_bits: description.line.ilog2(),
            set_mask: lines / description.ways - 1,
            ways: description.ways as usize,
            replacement: description.policy,
            clock: 0,
            fills: 0,
            choices: ShiftRegister::default(),
            fence: 0,
            log: Vec::new(),
        }
    }

    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.lines) + size_of_val(&*self.hints) + size_of_val(&*self.log)
    }

    pub fn line_bytes(&self) -> u32 {
        1 << self.line_bits
    }

    #[inline(always)]
    fn set(&self, offset: u32) -> (usize, &[Line]) {
        let first = (offset >> self.line_bits & self.set_mask) as usize * self.ways;
        (first, &self.lines[first..first + self.ways])
    }

    #[inline(always)]
    fn hint_index(&self, offset: u32) -> usize {
        (offset >> self.line_bits) as usize & (self.hints.len() - 1)
    }

    /// The index of the line that holds `offset`.
    #[inline(always)]
    pub fn find(&self, offset: u32) -> Option<usize> {
        let number = offset >> self.line_bits;
        let holds = |line: &Line| line.number == number && line.state != LineState::Invalid;
        let hint = self.hints[self.hint_index(offset)] as usize;
        if holds(&self.lines[hint]) {
            return Some(hint);
        }
        let (first, set) = self.set(offset);
        set.iter().position(holds).map(|way| first + way)
    }

    pub fn line(&self, index: usize) -> &Line {
        &self.lines[index]
    }

    /// Serves an access if that needs no bus: any line for a read, an owned one for a write.
    #[inline(always)]
    pub fn hit(&mut self, offset: u32, write: bool) -> bool {
        let Some(index) = self.find(offset) else {
            return false;
        };
        let line = &mut self.lines[index];
        let state = match line.state {
            LineState::Shared if write => return false,
            _ if write => LineState::Modified,
            state => state,
        };
        if line.used != self.clock || line.state != state {
            self.log.push((index as u32, line.state, line.used));
            self.clock += 1;
            (line.state, line.used) = (state, self.clock);
        }
        true
    }

    /// Like [`Self::hit`] for a list of accesses, each a word's offset, plus one for a write.
    /// Returns how many hit before the first miss.
    pub fn hit_in_turn(&mut self, accesses: &[u32]) -> usize {
        // A line that has just been used is the youngest already.
        let (within_line, mut served) = (self.line_bytes() - 2, u32::MAX - 2);
        let misses = |&access: &u32| {
            let wanted = access & !within_line;
            if served.wrapping_sub(wanted) <= !wanted & 1 {
                return false;
            }
            served = wanted;
            !self.hit(access & !1, access & 1 != 0)
        };
        accesses.iter().position(misses).unwrap_or(accesses.len())
    }

    /// Like [`Self::hit`] for every line from one offset to another. If one misses, none counts as
    /// used.
    #[inline(always)]
    pub fn hit_all(&mut self, first: u32, last: u32, write: bool) -> bool {
        if first >> self.line_bits == last >> self.line_bits {
            self.hit(first, write)
        } else {
            self.hit_lines(first >> self.line_bits..=last >> self.line_bits, write)
        }
    }

    fn hit_lines(&mut self, mut numbers: std::ops::RangeInclusive<u32>, write: bool) -> bool {
        let length = self.log.len();
        let all = numbers.all(|number| self.hit(number << self.line_bits, write));
        if !all {
            self.undo_to(length);
        }
        all
    }

    /// Empties each line that `leaves`. With `write_back_cycles`, a modified line that no address
    /// matches takes its place.
    pub fn evict(&mut self, mut leaves: impl FnMut() -> bool, write_back_cycles: Option<u32>) {
        let foreign = write_back_cycles.map(|write_back_cycles| Line {
            number: u32::MAX,
            state: LineState::Modified,
            write_back_cycles,
            ..Line::default()
        });
        for line in self.lines.iter_mut().filter(|_| leaves()) {
            *line = foreign.unwrap_or_default();
        }
    }

    pub fn set_state(&mut self, index: usize, state: LineState) {
        self.lines[index].state = state;
    }

    /// The index of the line that a fill of `offset` would replace.
    pub fn victim(&self, offset: u32) -> usize {
        let (first, set) = self.set(offset);
        let oldest = |age: fn(&Line) -> u64| (0..set.len()).min_by_key(|&way| age(&set[way]));
        let free = set.iter().position(|line| line.state == LineState::Invalid);
        let way = free.or_else(|| match self.replacement {
            Replacement::Lru => oldest(|line| line.used),
            Replacement::Fifo => oldest(|line| line.filled),
            Replacement::Random => Some(self.choices.way(set.len())),
        });
        first + way.unwrap_or(0)
    }

    pub fn fill(&mut self, offset: u32, state: LineState, write_back_cycles: u32) {
        let index = self.victim(offset);

        let hint = self.hint_index(offset);
        self.hints[hint] = index as u32;
        self.clock += 1;
        self.fills += 1;
        self.choices.advance();
        self.lines[index] = Line {
            number: offset >> self.line_bits,
            state,
            write_back_cycles,
            used: self.clock,
            filled: self.fills,
        };
    }

    /// Starts an empty log: hits from now on can be taken back.
    #[inline]
    pub fn begin_log(&mut self) {
        self.log.clear();
        self.clock += 1;
        self.fence = self.clock;
    }

    pub fn used_since_log_began(&self, index: usize) -> bool {
        self.lines[index].used > self.fence
    }

    #[inline(always)]
    pub fn log_length(&self) -> usize {
        self.log.len()
    }

    /// Takes back the hits that came after the log had this length.
    pub fn undo_to(&mut self, length: usize) {
        for (index, state, used) in self.log.drain(length..).rev() {
            let line = &mut self.lines[index as usize];
            (line.state, line.used) = (state, used);
        }
    }
}
