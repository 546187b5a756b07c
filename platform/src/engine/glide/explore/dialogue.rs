//! The questions that the pipeline asks in one cycle, and the answers that it gets.

use vpil_isa::Condition;

use crate::engine::glide::automaton::{Ask, Label};
use crate::pipeline::Decoded;

#[derive(Default)]
pub struct Dialogue {
    pub answers: Vec<Label>,
    given: usize,
    /// The first question without an answer. What the pipeline does after it is thrown away.
    pub open: Option<(Ask, Option<Decoded>)>,
    /// A condition that has been judged since the last instruction ran.
    pub judged: Option<(Condition, bool)>,
    /// Whether anything outside the pipeline may have changed.
    pub acted: bool,
    pub started: u8,
    pub retired: u8,
    pub outdated: bool,
}

impl Dialogue {
    pub fn with_answers(answers: Vec<Label>) -> Self {
        Self {
            answers,
            ..Self::default()
        }
    }

    pub fn ask(&mut self, ask: Ask, subject: Option<Decoded>) -> Option<Label> {
        if self.open.is_some() {
            return None;
        }
        self.acted |= !matches!(ask, Ask::Passes(_) | Ask::Link | Ask::Latency);
        let answer = self.answers.get(self.given).copied();
        match answer {
            Some(_) => self.given += 1,
            None => self.open = Some((ask, subject)),
        }
        answer
    }

    /// Whether what happens now belongs to the edge that is being made.
    pub fn live(&self) -> bool {
        self.open.is_none() && self.given == self.answers.len()
    }

    pub fn refuse(&mut self) {
        let ask = if self.acted { Ask::Refuse } else { Ask::Leave };
        self.open.get_or_insert((ask, None));
    }
}
