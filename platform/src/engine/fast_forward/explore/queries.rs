//! The queries that the pipeline makes in one cycle, and the answers that it gets.

use vpil_isa::Condition;

use crate::engine::fast_forward::automaton::{Label, Query};
use crate::timing::Decoded;

#[derive(Default)]
pub struct Queries {
    pub answers: Vec<Label>,
    given: usize,
    /// The first query without an answer. What the pipeline does after it is discarded.
    pub open: Option<(Query, Option<Decoded>)>,
    /// A condition that has been judged since the last instruction ran.
    pub judged: Option<(Condition, bool)>,
    /// Whether anything outside the pipeline may have changed.
    pub acted: bool,
    pub started: u8,
    pub retired: u8,
    pub outdated: bool,
}

impl Queries {
    pub fn with_answers(answers: Vec<Label>) -> Self {
        Self {
            answers,
            ..Self::default()
        }
    }

    pub fn query(&mut self, query: Query, subject: Option<Decoded>) -> Option<Label> {
        if self.open.is_some() {
            return None;
        }
        self.acted |= !matches!(query, Query::Passes(_) | Query::Link | Query::Latency);
        let answer = self.answers.get(self.given).copied();
        match answer {
            Some(_) => self.given += 1,
            None => self.open = Some((query, subject)),
        }
        answer
    }

    /// Whether what happens now belongs to the edge that is being made.
    pub fn live(&self) -> bool {
        self.open.is_none() && self.given == self.answers.len()
    }

    pub fn refuse(&mut self) {
        let query = if self.acted {
            Query::Refuse
        } else {
            Query::Leave
        };
        self.open.get_or_insert((query, None));
    }
}
