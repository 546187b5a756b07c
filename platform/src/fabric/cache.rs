//! A set-associative cache's tags, with a log that can take back hits.

use crate::description::{CacheDescription, Replacement};

/// An 8-bit maximal-length shift register. These give the order measured on the CC2650.
const SHIFT_REGISTER_TAPS: u8 = 0xB8;
const SHIFT_REGISTER_AT_RESET: u8 = 0x34;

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
    /// The number of the fill that brought it, from 1.
    filled: u64,
}

/// What is known of the lines whose numbers have the same low bits. It spares most searches.
#[derive(Clone, Copy, Debug, Default)]
struct Hint {
    /// Where one of them was last put.
    index: u32,
    /// How many have been put in and not replaced, whether or not they are still valid.
    residents: u32,
}

/// What a fill has changed.
#[derive(Clone, Copy, Debug)]
pub struct Replaced {
    index: usize,
    line: Line,
    log_length: usize,
    shift_register: u8,
}

#[derive(Clone, Debug)]
pub struct Cache {
    lines: Vec<Line>,
    hints: Vec<Hint>,
    line_bits: u32,
    set_mask: u32,
    ways: usize,
    replacement: Replacement,
    /// Counts uses. Only the order of its values matters.
    clock: u64,
    fills: u64,
    /// Makes the random policy's choices.
    shift_register: u8,
    /// The clock when the log began.
    fence: u64,
    log: Vec<(u32, LineState, u64)>,
}

impl Cache {
    pub fn new(description: &CacheDescription) -> Self {
        let lines = description.size.0 as u32 / description.line;
        Self {
            lines: vec![Line::default(); lines as usize],
            hints: vec![Hint::default(); 4 * lines.next_power_of_two() as usize],
            line_bits: description.line.ilog2(),
            set_mask: lines / description.ways - 1,
            ways: description.ways as usize,
            replacement: description.policy,
            clock: 0,
            fills: 0,
            shift_register: SHIFT_REGISTER_AT_RESET,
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
        let hint = &self.hints[self.hint_index(offset)];
        if holds(&self.lines[hint.index as usize]) {
            return Some(hint.index as usize);
        }
        let (first, set) = self.set(offset);
        if hint.residents == 0 {
            debug_assert!(!set.iter().any(holds));
            return None;
        }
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

    /// Like [`Self::hit`] for every line from one offset to another, or for none.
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

    pub fn clear(&mut self) {
        self.lines.fill(Line::default());
        self.hints.fill(Hint::default());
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
        let way = match self.replacement {
            Replacement::Lru => free_or_oldest(set, |line| line.used),
            Replacement::Fifo => free_or_oldest(set, |line| line.filled),
            Replacement::Random => (set.iter())
                .position(|line| line.state == LineState::Invalid)
                .unwrap_or(usize::from(self.shift_register) % set.len()),
        };
        first + way
    }

    fn put(&mut self, index: usize, line: Line) {
        let mask = self.hints.len() - 1;
        let old = std::mem::replace(&mut self.lines[index], line);
        if old.filled != 0 {
            self.hints[old.number as usize & mask].residents -= 1;
        }
        if line.filled != 0 {
            let hint = &mut self.hints[line.number as usize & mask];
            (hint.index, hint.residents) = (index as u32, hint.residents + 1);
        }
    }

    pub fn fill(&mut self, offset: u32, state: LineState, write_back_cycles: u32) -> Replaced {
        let index = self.victim(offset);
        let replaced = Replaced {
            index,
            line: self.lines[index],
            log_length: self.log.len(),
            shift_register: self.shift_register,
        };
        self.clock += 1;
        self.fills += 1;
        let feedback = (self.shift_register & SHIFT_REGISTER_TAPS).count_ones() as u8 & 1;
        self.shift_register = self.shift_register << 1 | feedback;
        let line = Line {
            number: offset >> self.line_bits,
            state,
            write_back_cycles,
            used: self.clock,
            filled: self.fills,
        };
        self.put(index, line);
        replaced
    }

    /// Has the random policy choose next as it did for the last fill.
    pub fn repeat_choice(&mut self, replaced: &Replaced) {
        self.shift_register = replaced.shift_register;
    }

    /// Takes back the last fill, and the hits since.
    pub fn undo_fill(&mut self, replaced: Replaced) {
        self.undo_to(replaced.log_length);
        self.put(replaced.index, replaced.line);
        self.fills -= 1;
        self.shift_register = replaced.shift_register;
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

/// The first invalid way, or else the one with the lowest stamp. Code that is larger than a flash
/// cache of 64 ways asks this for every line, so it is one pass without branches.
#[inline(always)]
fn free_or_oldest(set: &[Line], stamp: impl Fn(&Line) -> u64) -> usize {
    const WAY_BITS: u32 = 6;
    let ranks = set.iter().zip(0..).map(|(line, way): (_, u64)| {
        let is_valid = line.state != LineState::Invalid;
        std::hint::select_unpredictable(is_valid, stamp(line) << WAY_BITS | way, way)
    });
    (ranks.fold(u64::MAX, u64::min) % (1 << WAY_BITS)) as usize
}
