//! Scores vpil against the measurements that the MIMUW Distributed Systems Group made on real
//! chips for CMEmu. `docs/reference/accuracy.md` explains the scores.

pub mod corpus;
mod score;
mod simulate;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use clap::{Parser, ValueEnum};
use rayon::prelude::*;
use vpil_platform::{Description, Engine};

use score::Archive;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Kind {
    Sequences,
    Programs,
}

struct Suite {
    preset: &'static str,
    name: &'static str,
    kind: Kind,
    folders: &'static [&'static str],
}

#[rustfmt::skip]
const SUITES: &[Suite] = &[
    Suite { preset: "stm32f100", name: "sequences", kind: Kind::Sequences, folders: &["stm32f100rbt6/instructions"] },
    Suite { preset: "cc2652", name: "sequences", kind: Kind::Sequences, folders: &["cc2652/instructions", "cc2652/misc"] },
    Suite { preset: "cc2650", name: "interrupts", kind: Kind::Sequences, folders: &["flash/interrupts"] },
    Suite { preset: "cc2650", name: "cache and misc", kind: Kind::Sequences, folders: &["flash/cache", "flash/misc"] },
    Suite { preset: "stm32f100", name: "programs", kind: Kind::Programs, folders: &["stm32f100rbt6/benchmarks/embench", "stm32f100rbt6/benchmarks/ti_msp430"] },
    Suite { preset: "cc2652", name: "programs", kind: Kind::Programs, folders: &["cc2652/benchmarks/embench", "cc2652/benchmarks/ti_msp430"] },
    Suite { preset: "cc2650", name: "programs", kind: Kind::Programs, folders: &["flash/benchmarks/embench", "flash/benchmarks/ti_msp430"] },
];

/// Scores vpil's cycle counts against the silicon measurements of the CMEmu corpus.
#[derive(Parser)]
pub struct Options {
    /// A checkout of CMEmu, or its folder cmemu-tests/tests
    corpus: PathBuf,
    /// Only this preset
    #[arg(long, value_parser = ["stm32f100", "cc2652", "cc2650"])]
    preset: Option<String>,
    /// Only this kind of score
    #[arg(long)]
    only: Option<Kind>,
    /// Only archives whose path contains this
    #[arg(long, default_value = "")]
    archive: String,
    /// Only cases whose configuration contains this; repeatable
    #[arg(long)]
    case: Vec<String>,
    /// Leave out programs that took more cycles than this on the chip
    #[arg(long, default_value_t = u32::MAX, hide_default_value = true)]
    max_cycles: u32,
    /// How many of the worst archives or programs to list
    #[arg(long, default_value_t = 10)]
    worst: usize,
    /// How many cases of each to show beside the measurements
    #[arg(long, default_value_t = 1)]
    show: usize,
    /// Also run every case on the lockstep engine, and fail if anything differs
    #[arg(long)]
    both_engines: bool,
}

/// Writes the scores that `options` ask for.
pub fn run(options: &Options, out: &mut impl Write) -> Result<()> {
    let root = &corpus::root(&options.corpus);
    let mut scored = false;
    for suite in SUITES {
        if options
            .preset
            .as_ref()
            .is_some_and(|preset| preset != suite.preset)
            || options.only.is_some_and(|kind| kind != suite.kind)
        {
            continue;
        }
        let archives = run_suite(suite, root, options)?;
        if archives.is_empty() {
            continue;
        }
        scored = true;
        let text = match suite.kind {
            Kind::Sequences => score::sequences(&archives, options.worst, options.show)?,
            Kind::Programs => score::programs(&archives, options.worst)?,
        };
        write!(out, "{} {}: {text}", suite.preset, suite.name)?;
    }
    if !scored {
        bail!("{}: no archive of the corpus matches", root.display());
    }
    Ok(())
}

fn run_suite(suite: &Suite, root: &Path, options: &Options) -> Result<Vec<Archive>> {
    let platform = simulate::preset(suite.preset)?;
    let mut paths = Vec::new();
    for folder in suite.folders {
        paths.extend(corpus::archives(&root.join(folder))?);
    }
    paths.retain(|path| path.to_string_lossy().contains(&options.archive));
    let run = |path: &PathBuf| {
        let mut cases = corpus::read_cases(path)?;
        cases.retain(|case| {
            let configuration = &case.dump.configuration_name;
            options.case.iter().all(|part| configuration.contains(part))
                && simulate::program_cycles(case).is_none_or(|cycles| cycles <= options.max_cycles)
        });
        let outcomes = cases.par_iter().map(|case| {
            run_case(case, &platform, options.both_engines)
                .with_context(|| format!("{}, case {}", path.display(), case.name))
        });
        Ok(Archive {
            name: path
                .strip_prefix(root)?
                .with_extension("")
                .display()
                .to_string(),
            outcomes: outcomes.collect::<Result<_>>()?,
        })
    };
    paths.par_iter().map(run).collect()
}

fn run_case(
    case: &corpus::Case,
    platform: &Description,
    both_engines: bool,
) -> Result<simulate::Outcome> {
    let outcome = simulate::simulate(case, platform, Engine::default())?;
    if both_engines && outcome != simulate::simulate(case, platform, Engine::Lockstep)? {
        bail!("the engines differ");
    }
    Ok(outcome)
}
