//! Reads `encodings.txt`: a second account of what is defined, which shares nothing with the decoder.

use crate::values;
use fastrand::Rng;
use std::collections::BTreeMap;
use std::sync::LazyLock;
use vpil_isa::{Architecture, Features, ItState};

pub static ENCODINGS: LazyLock<Vec<Encoding>> = LazyLock::new(|| {
    let lines = include_str!("encodings.txt").lines();
    lines
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
        .map(Encoding::parse)
        .collect()
});

/// An instruction's bits, the first halfword of a wide one on top, and what its meaning depends on.
#[derive(Clone, Copy, Debug)]
pub struct Word {
    pub bits: u32,
    pub it: ItState,
    pub features: Features,
}

/// What the table says of a word.
#[derive(Clone, Copy)]
pub enum Standing {
    Defined(&'static Encoding),
    /// Defined, but only for a later architecture.
    Later,
    Unpredictable,
    Undefined,
}

impl Word {
    pub fn standing(self) -> Standing {
        let mut standing = Standing::Undefined;
        for encoding in ENCODINGS
            .iter()
            .filter(|encoding| encoding.has_fixed_bits(self.bits))
        {
            match (encoding.allows(self), encoding.exists_in(self.features)) {
                (true, true) => return Standing::Defined(encoding),
                (true, false) => standing = Standing::Later,
                (false, _) if matches!(standing, Standing::Undefined) => {
                    standing = Standing::Unpredictable
                }
                (false, _) => {}
            }
        }
        standing
    }
}

pub struct Encoding {
    pub name: &'static str,
    needs: Features,
    /// The positions of each character of the pattern.
    masks: BTreeMap<char, u32>,
    fixed: u32,
    ones: u32,
    rules: Vec<&'static str>,
}

impl Encoding {
    fn parse(line: &'static str) -> Self {
        let columns: Vec<_> = line.split('|').map(str::trim).collect();
        let (architecture, fpu) = match columns[1] {
            "v6" => (Architecture::V6M, false),
            "v7" => (Architecture::V7M, false),
            "dsp" => (Architecture::V7EM, false),
            "fp" => (Architecture::V7EM, true),
            other => panic!("no architecture is called {other}"),
        };
        let pattern = columns[2].replace(' ', "");
        assert!(matches!(pattern.len(), 16 | 32), "{line}");
        let mut masks = BTreeMap::new();
        for (position, letter) in format!("{pattern:0>32}").chars().rev().enumerate() {
            *masks.entry(letter).or_insert(0) |= 1 << position;
        }
        let ones = masks.remove(&'1').unwrap_or(0);
        Self {
            name: columns[0],
            needs: Features { architecture, fpu },
            fixed: masks.remove(&'0').unwrap_or(0) | ones,
            ones,
            masks,
            rules: columns
                .get(3)
                .map_or(Vec::new(), |rules| rules.split(' ').collect()),
        }
    }

    pub fn exists_in(&self, features: Features) -> bool {
        features.architecture >= self.needs.architecture && (features.fpu || !self.needs.fpu)
    }

    fn has_fixed_bits(&self, bits: u32) -> bool {
        bits & self.fixed == self.ones
    }

    fn mask(&self, letter: char) -> u32 {
        self.masks.get(&letter).copied().unwrap_or(0)
    }

    fn field(&self, letter: char, bits: u32) -> u32 {
        positions(self.mask(letter))
            .enumerate()
            .map(|(index, position)| (bits >> position & 1) << index)
            .sum()
    }

    /// The same instruction with its should-be bits as they should be.
    pub fn canonical(&self, bits: u32) -> u32 {
        let bits = bits & !self.mask('z') | self.mask('o');
        // ARMv6-M's MSR has should-be bits in place of the mask.
        if self.name == "msr flags" {
            bits & !0xC00 | 0x800
        } else {
            bits
        }
    }

    /// Random bits of this pattern, which need not keep its rules.
    pub fn sample(&self, rng: &mut Rng) -> u32 {
        let mut bits = self.ones;
        for &mask in self.masks.values() {
            let value = values::field(rng, mask.count_ones());
            bits |= positions(mask)
                .enumerate()
                .map(|(index, position)| (value >> index & 1) << position)
                .sum::<u32>();
        }
        if rng.u8(..8) == 0 {
            bits
        } else {
            self.canonical(bits)
        }
    }

    pub fn allows(&self, word: Word) -> bool {
        "dnmtua"
            .chars()
            .all(|register| self.field(register, word.bits) != 15)
            && self.rules.iter().all(|rule| self.keeps(rule, word))
    }

    fn keeps(&self, rule: &str, word: Word) -> bool {
        let field = |letter| self.field(letter, word.bits);
        let baseline = word.features.architecture == Architecture::V6M;
        match rule {
            "outside" => word.it.0 == 0,
            "last" => word.it.0 & 0b111 == 0,
            "no-else" => field('k').count_ones() == 1,
            "expands" => !matches!(field('i'), 0x100 | 0x200 | 0x300),
            "fits" => field('i') + field('w') < 32,
            "list" => field('l') != 0 && field('l') & (1 << 13 | field('w') << field('n')) == 0,
            "special" => {
                matches!((field('s'), baseline), (0..=3 | 5..=9 | 16 | 20, _) | (17..=19, false))
            }
            "flags-mask" => baseline || field('k') == 0b10,
            "absent" => !word.features.fpu || field('c') != 0b101,
            "fraction" => 2 * field('i') + field('j') <= 16,
            "singles" => field('i') != 0 && 2 * field('v') + field('j') + field('i') <= 32,
            "doubles" => field('i') != 0 && field('v') + field('i') <= 16,
            _ => compare(rule, field),
        }
    }
}

/// A rule such as `n!=t` or `c<14`.
fn compare(rule: &str, field: impl Fn(char) -> u32) -> bool {
    let operator = rule.trim_matches(char::is_alphanumeric);
    let (left, right) = rule.split_once(operator).expect(rule);
    let [left, right] = [left, right].map(|side| {
        side.parse()
            .unwrap_or_else(|_| field(side.parse().expect(rule)))
    });
    match operator {
        "==" => left == right,
        "!=" => left != right,
        "<" => left < right,
        "<=" => left <= right,
        _ => panic!("no rule is called {rule}"),
    }
}

fn positions(mask: u32) -> impl Iterator<Item = u32> {
    (mask.trailing_zeros()..32 - mask.leading_zeros())
        .filter(move |position| mask >> position & 1 != 0)
}
