//! A set of registers that a table describes.
//!
//! A bit is read-only unless its row says otherwise. So a bit that clears itself at once, or that
//! can only be written, needs no entry: it reads as its reset value, and its model sees the write.

use std::sync::Arc;

/// The mask of a list of bits as the manual writes them, such as `31 15:8 0`.
pub const fn bits(list: &str) -> u32 {
    let (list, mut index) = (list.as_bytes(), 0);
    let (mut mask, mut number, mut highest) = (0, 0, None);
    while index <= list.len() {
        match if index < list.len() {
            list[index]
        } else {
            b' '
        } {
            b':' => (highest, number) = (Some(number), 0),
            b' ' => {
                let top = if let Some(it) = highest { it } else { number };
                mask |= (u32::MAX >> (31 - top)) & (u32::MAX << number);
                (highest, number) = (None, 0);
            }
            digit => number = 10 * number + (digit - b'0') as u32,
        }
        index += 1;
    }
    mask
}

/// A register, or several alike at a fixed distance.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    offset: u32,
    count: u32,
    stride: u32,
    reset: u32,
    writable: u32,
    cleared_by_one: u32,
}

/// A read-only register that is zero at reset.
pub const fn at(offset: u32) -> Row {
    Row {
        offset,
        count: 1,
        stride: 4,
        reset: 0,
        writable: 0,
        cleared_by_one: 0,
    }
}

impl Row {
    pub const fn reset(self, reset: u32) -> Self {
        Self { reset, ..self }
    }

    /// Gives it bits that take what is written.
    pub const fn rw(mut self, list: &str) -> Self {
        self.writable |= bits(list);
        self
    }

    /// Gives it bits that a written 1 clears.
    pub const fn rc_w1(mut self, list: &str) -> Self {
        self.cleared_by_one |= bits(list);
        self
    }

    pub const fn repeat(self, count: u32, stride: u32) -> Self {
        Self {
            count,
            stride,
            ..self
        }
    }
}

#[derive(Clone, Debug)]
pub struct Registers {
    /// One row for each register, in the order of their offsets.
    rows: Arc<[Row]>,
    /// Snapshots share them until one is written.
    values: Arc<[u32]>,
}

impl Registers {
    /// Of two rows for one register, the later counts.
    pub fn new(tables: &[&[Row]]) -> Self {
        let expand = |&row: &Row| {
            (0..row.count).map(move |index| Row {
                offset: row.offset + index * row.stride,
                ..row
            })
        };
        let mut rows: Vec<_> = tables
            .iter()
            .copied()
            .flatten()
            .rev()
            .flat_map(expand)
            .collect();
        rows.sort_by_key(|row| row.offset);
        rows.dedup_by_key(|row| row.offset);
        Self {
            values: rows.iter().map(|row| row.reset).collect(),
            rows: rows.into(),
        }
    }

    fn index(&self, offset: u32) -> Option<usize> {
        self.rows
            .binary_search_by_key(&offset, |row| row.offset)
            .ok()
    }

    /// A register's value, or `None` at a reserved address.
    pub fn peek(&self, offset: u32) -> Option<u32> {
        Some(self.values[self.index(offset)?])
    }

    /// The same, with zero at a reserved address.
    pub fn get(&self, offset: u32) -> u32 {
        self.peek(offset).unwrap_or(0)
    }

    /// Whether any of these bits is set.
    pub fn has(&self, offset: u32, bits: u32) -> bool {
        self.get(offset) & bits != 0
    }

    fn change(&mut self, offset: u32, change: impl FnOnce(u32, Row) -> u32) {
        if let Some(index) = self.index(offset) {
            let value = change(self.values[index], self.rows[index]);
            if value != self.values[index] {
                Arc::make_mut(&mut self.values)[index] = value;
            }
        }
    }

    /// Takes a write from firmware.
    pub fn write(&mut self, offset: u32, value: u32) {
        self.change(offset, |old, row| {
            old & !row.writable & !(value & row.cleared_by_one) | value & row.writable
        });
    }

    /// Sets or clears bits as the hardware does, whether or not firmware can.
    pub fn set(&mut self, offset: u32, bits: u32, high: bool) {
        self.change(offset, |old, _| if high { old | bits } else { old & !bits });
    }

    /// Gives a register a value, as the hardware does.
    pub fn assign(&mut self, offset: u32, value: u32) {
        self.change(offset, |_, _| value);
    }

    /// Gives every register its reset value, apart from these.
    pub fn reset_except(&mut self, kept: &[u32]) {
        let rows = self.rows.iter().zip(self.values.iter());
        let value = |(row, &old): (&Row, _)| {
            if kept.contains(&row.offset) {
                old
            } else {
                row.reset
            }
        };
        self.values = rows.map(value).collect();
    }

    pub fn heap_bytes(&self) -> usize {
        match Arc::strong_count(&self.values) {
            1 => size_of_val(&*self.values),
            _ => 0,
        }
    }
}
