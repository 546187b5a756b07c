//! Tells `set scheduler-locking` from GDB's own stepping past a breakpoint or watchpoint.
//!
//! The packets are the same. One step alone holds nothing: only that core's cursor moves. Whatever
//! goes on for longer holds the other cores in earnest.

use std::collections::BTreeSet;

use super::search::{Cursor, Search};

#[derive(Default)]
pub(super) struct Locking {
    /// Every address that has had a breakpoint.
    known: BTreeSet<u32>,
    /// The cores that have stepped alone since all were last resumed.
    stepped: u16,
    /// The cores that are held.
    pub held: u16,
}

impl Locking {
    /// Whether a step of these cores only gets them past the place where they have stopped.
    pub fn steps_past(&mut self, search: &Search, cursors: &[Cursor]) -> bool {
        self.known.extend(&search.breakpoints);
        let Some(cursor) = cursors.get(search.stepping.trailing_zeros() as usize) else {
            return false;
        };
        let pc = cursor.state.cpu().regs.pc();
        cursor.position.is_access() || self.known.contains(&pc) && !search.breakpoints.contains(&pc)
    }

    /// Chooses the cores to hold, and says whether the user seems to have asked for a lock.
    pub fn resume(&mut self, search: &Search, cursors: &[Cursor], all: u16) -> bool {
        let steps_past = self.steps_past(search, cursors);
        let others = all & !search.moving;
        if others == 0 {
            (self.stepped, self.held) = (0, 0);
            return false;
        }
        let one_step =
            search.stepping == search.moving && (steps_past || self.stepped & search.moving == 0);
        if !one_step || self.held != 0 {
            self.held = others;
        }
        self.stepped |= search.moving;
        !(one_step && steps_past)
    }
}
