//! Random instructions give the same results here as on Unicorn, and are defined where the table says.

use crate::case::{CORES, Case, Ending, Outcome, random_it};
use crate::encodings::{ENCODINGS, Standing, Word};
use crate::oracle::Oracle;
use crate::quirks;
use crate::subject::Subject;
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};
use vpil_isa::{AccessKind, Op};

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| {
        text.parse()
            .unwrap_or_else(|_| panic!("{name} must be a decimal number"))
    })
}

pub fn cases() -> u64 {
    setting("VPIL_ORACLE_CASES", 100_000)
}

pub fn rng() -> Rng {
    Rng::with_seed(setting("VPIL_ORACLE_SEED", 1))
}

/// What became of a case that showed no difference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Verdict {
    /// It ran on both, with the same results.
    Ran,
    /// Its condition failed on both.
    Skipped,
    /// Both call it undefined.
    Refused,
    /// Unicorn cannot judge it, for this reason.
    Excluded(&'static str),
}

struct Comparison {
    oracles: [Oracle; 3],
    verdicts: BTreeMap<Verdict, u64>,
    differences: Vec<String>,
}

impl Comparison {
    fn new() -> Self {
        Self {
            oracles: CORES.map(Oracle::new),
            verdicts: BTreeMap::new(),
            differences: Vec::new(),
        }
    }

    fn count(&self, verdict: Verdict) -> u64 {
        self.verdicts.get(&verdict).copied().unwrap_or(0)
    }

    /// Says whether the instruction ran on both.
    fn check(&mut self, case: &Case) -> bool {
        let verdict = self.judge(case);
        match &verdict {
            Ok(verdict) => *self.verdicts.entry(*verdict).or_default() += 1,
            Err(difference) => {
                let Word { bits, it, features } = case.word;
                let (core, op) = (features.architecture, case.instruction().op);
                self.differences.push(format!(
                    "{bits:08x} on {core:?}, {it:x?}, as {op:x?}: {difference}"
                ));
                assert!(
                    self.differences.len() < 20,
                    "{}",
                    self.differences.join("\n")
                );
            }
        }
        verdict == Ok(Verdict::Ran)
    }

    fn judge(&mut self, case: &Case) -> Result<Verdict, String> {
        let (standing, instruction) = (case.word.standing(), case.instruction());
        match (standing, instruction.op) {
            (Standing::Defined(encoding), Op::Undefined) => {
                return Err(format!("it is {}", encoding.name));
            }
            (Standing::Unpredictable, Op::Undefined) => {
                return Ok(Verdict::Excluded("unpredictable, so undefined here"));
            }
            (Standing::Defined(_), _) | (_, Op::Undefined) => {}
            _ => return Err("the table does not have it".into()),
        }

        let mut subject = Subject::new(case);
        let ours = subject.step(case);
        if let Some(reason) = quirks::beyond_unicorn(&ours) {
            return Ok(Verdict::Excluded(reason));
        }
        let access = subject.memory.accesses.pop();
        let exclusive = access.filter(|access| access.kind == AccessKind::Exclusive);
        let core = CORES
            .iter()
            .position(|&core| core == case.word.features)
            .unwrap();
        let mut theirs = self.oracles[core].step(case, exclusive);
        quirks::mend(case, access.is_some(), &mut theirs);

        if ours != theirs {
            let excuse = quirks::excuse(case, standing, &ours, &theirs);
            return excuse
                .map(Verdict::Excluded)
                .ok_or_else(|| describe(case, &ours, &theirs));
        }
        Ok(match ours.ending {
            Ending::Undefined => Verdict::Refused,
            _ if case.regs.passes(instruction.condition) => Verdict::Ran,
            _ => Verdict::Skipped,
        })
    }

    fn finish(self, title: &str) {
        println!("{title}:");
        for (verdict, count) in &self.verdicts {
            println!("{count:>9} {verdict:?}");
        }
        assert!(
            self.differences.is_empty(),
            "{}",
            self.differences.join("\n")
        );
    }
}

fn describe(case: &Case, ours: &Outcome, theirs: &Outcome) -> String {
    let named = |outcome: &Outcome| {
        let Outcome {
            ending,
            regs,
            special,
            stored,
        } = outcome;
        let mut parts = vec![
            format!("{ending:?}"),
            format!("special {special:x?}"),
            format!("{stored:x?}"),
        ];
        parts.extend(
            regs.r
                .iter()
                .enumerate()
                .map(|(number, value)| format!("r{number} {value:x}")),
        );
        parts.extend(
            regs.s
                .iter()
                .enumerate()
                .map(|(number, value)| format!("s{number} {value:x}")),
        );
        parts.extend([
            format!("apsr {:x}", regs.apsr()),
            format!("fpscr {:x}", regs.fpscr),
        ]);
        parts.extend([format!("{:x?}", regs.it), format!("thumb {}", regs.thumb)]);
        parts
    };
    let pairs = named(ours)
        .into_iter()
        .zip(named(theirs))
        .filter(|(ours, theirs)| ours != theirs);
    let differences: Vec<_> = pairs
        .map(|(ours, theirs)| format!("{ours} but Unicorn {theirs}"))
        .collect();
    format!(
        "{}\n    from {:x?}, special {:x?}",
        differences.join("; "),
        case.regs,
        case.special
    )
}

/// The names of the variants of the enum `name` in `source`.
fn variants<'a>(source: &'a str, name: &str) -> impl Iterator<Item = &'a str> {
    let (_, body) = source.split_once(&format!("pub enum {name} {{\n")).unwrap();
    let lines = body.lines().take_while(|&line| line != "}");
    lines
        .filter_map(|line| line.strip_prefix("    "))
        .map(leading_word)
        .filter(|word| !word.is_empty())
}

fn leading_word(text: &str) -> &str {
    text.split(|c: char| !c.is_alphanumeric())
        .next()
        .unwrap_or_default()
}

#[test]
fn every_encoding_agrees_with_unicorn() {
    let (mut rng, mut comparison) = (rng(), Comparison::new());
    let mut ran = vec![0; ENCODINGS.len()];
    let mut reached = BTreeSet::new();
    let mut rounds = 0;
    while comparison.count(Verdict::Ran) < cases() {
        rounds += 1;
        for (encoding, ran) in ENCODINGS.iter().zip(&mut ran) {
            let case = Case::of_encoding(&mut rng, encoding);
            if comparison.check(&case) {
                *ran +=
                    u64::from(encoding.allows(case.word) && encoding.exists_in(case.word.features));
                let op = format!("{:?}", case.instruction().op);
                reached.insert(leading_word(&op.replace("Float(", "Float")).to_owned());
            }
        }
    }
    let (fewest, encoding) = ran
        .iter()
        .zip(&*ENCODINGS)
        .min_by_key(|&(ran, _)| ran)
        .unwrap();
    println!(
        "{} encodings, of which {} ran least: {fewest} times",
        ran.len(),
        encoding.name
    );
    comparison.finish("every encoding");
    assert!(
        *fewest >= rounds / 10,
        "{} ran in only {fewest} of {rounds} rounds",
        encoding.name
    );

    let integer = variants(include_str!("../../../src/instruction.rs"), "Op");
    let float = variants(include_str!("../../../src/float/op.rs"), "FloatOp");
    let integer = integer
        .filter(|name| !matches!(*name, "Undefined" | "Float"))
        .map(str::to_owned);
    assert_eq!(
        reached,
        integer
            .chain(float.map(|name| format!("Float{name}")))
            .collect()
    );
}

#[test]
fn every_narrow_instruction_agrees_with_unicorn() {
    let (mut rng, mut comparison) = (rng(), Comparison::new());
    for features in CORES {
        for bits in 0..0xE800 {
            let word = Word {
                bits,
                it: random_it(&mut rng, features),
                features,
            };
            comparison.check(&Case::random(&mut rng, word));
        }
    }
    comparison.finish("every narrow instruction");
}

#[test]
fn random_wide_words_agree_with_unicorn() {
    let (mut rng, mut comparison) = (rng(), Comparison::new());
    for _ in 0..cases() / 2 {
        let features = CORES[rng.usize(..CORES.len())];
        let word = Word {
            bits: rng.u32(0xE800_0000..),
            it: random_it(&mut rng, features),
            features,
        };
        comparison.check(&Case::random(&mut rng, word));
    }
    comparison.finish("random wide words");
}
