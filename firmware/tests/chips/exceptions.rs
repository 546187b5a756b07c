//! Reads `exceptions.txt`, whose opening explains its form.

use std::fmt;

/// How a model's register differs from the SVD file's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Difference {
    /// It has this value at reset.
    Reset(u32),
    /// These bits keep what is written, and the file has them as read-only or reserved.
    Writable(u32),
    /// These bits do not read back, and the file has them as writable.
    NotKept(u32),
    /// Reading it stops the run.
    Absent,
}

impl fmt::Display for Difference {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Reset(value) => write!(formatter, "reset {value:X}"),
            Self::Writable(bits) => write!(formatter, "writable {bits:X}"),
            Self::NotKept(bits) => write!(formatter, "not-kept {bits:X}"),
            Self::Absent => write!(formatter, "absent"),
        }
    }
}

struct Exception {
    line: &'static str,
    pattern: &'static str,
    difference: Difference,
    is_used: bool,
}

pub struct Exceptions(Vec<Exception>);

fn matches(pattern: &str, name: &str) -> bool {
    match pattern.split_once('*') {
        None => pattern == name,
        Some((head, tail)) => (name.strip_prefix(head))
            .is_some_and(|rest| (0..=rest.len()).any(|it| matches(tail, &rest[it..]))),
    }
}

impl Exceptions {
    pub fn parse(text: &'static str) -> Self {
        let lines = text
            .lines()
            .filter(|it| !it.is_empty() && !it.starts_with('#'));
        let parse = |line: &'static str| {
            let words: Vec<_> = line.split_whitespace().collect();
            let number = || u32::from_str_radix(words[2], 16).expect(line);
            let difference = match words[1] {
                "reset" => Difference::Reset(number()),
                "writable" => Difference::Writable(number()),
                "not-kept" => Difference::NotKept(number()),
                "absent" => Difference::Absent,
                _ => panic!("{line}"),
            };
            Exception {
                line,
                pattern: words[0],
                difference,
                is_used: false,
            }
        };
        Self(lines.map(parse).collect())
    }

    /// What is left of a difference when the exceptions have been taken from it.
    pub fn explain(&mut self, register: &str, mut difference: Difference) -> Option<Difference> {
        use Difference::{NotKept, Writable};
        for exception in self.0.iter_mut().filter(|it| matches(it.pattern, register)) {
            let rest = match (difference, exception.difference) {
                (found, allowed) if found == allowed => None,
                (Writable(found), Writable(allowed)) => Some(Writable(found & !allowed)),
                (NotKept(found), NotKept(allowed)) => Some(NotKept(found & !allowed)),
                _ => continue,
            };
            exception.is_used |= rest != Some(difference);
            difference = rest.filter(|it| !matches!(it, Writable(0) | NotKept(0)))?;
        }
        Some(difference)
    }

    pub fn unused(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|it| !it.is_used).map(|it| it.line)
    }
}
