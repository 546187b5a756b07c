//! The scores, and the tables that show where they are lost.

use std::fmt::Write;

use crate::simulate::{Comparison, Outcome};

/// Shorter programs are mostly the cost of measuring them.
const SHORTEST_PROGRAM: u32 = 1000;
const ARCHITECTURAL: [&str; 2] = ["results", "flags"];
const PROFILE: [&str; 3] = ["cpicnts", "lsucnts", "foldcnts"];
const VALUES_SHOWN: usize = 24;

pub struct Archive {
    pub name: String,
    pub outcomes: Vec<Outcome>,
}

impl Archive {
    /// How many words of these symbols are exact, and how many there are.
    fn tally(&self, symbols: &[&str]) -> (usize, usize) {
        let comparisons = self
            .outcomes
            .iter()
            .flat_map(|outcome| &outcome.comparisons);
        comparisons
            .filter(|comparison| symbols.contains(&comparison.symbol.as_str()))
            .fold((0, 0), |(exact, all), it| {
                (exact + it.exact(), all + it.measured.len())
            })
    }

    fn share(&self, symbols: &[&str]) -> Option<f64> {
        let (exact, all) = self.tally(symbols);
        (all > 0).then(|| 100.0 * exact as f64 / all as f64)
    }
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

/// The share of exact `times` words, as the mean over archives, and the `worst` archives.
pub fn sequences(
    archives: &[Archive],
    worst: usize,
    cases_shown: usize,
) -> Result<String, std::fmt::Error> {
    let mut text = String::new();
    let mut scored: Vec<_> = (archives.iter())
        .filter_map(|archive| Some((archive.share(&["times"])?, archive)))
        .collect();
    scored.sort_by(|a, b| a.0.total_cmp(&b.0));
    let total = |symbols| {
        let tallies = archives.iter().map(|archive| archive.tally(symbols));
        tallies.fold((0, 0), |sum, tally| (sum.0 + tally.0, sum.1 + tally.1))
    };
    let (right, architectural) = total(&ARCHITECTURAL);
    writeln!(
        text,
        "{:.2} % exact ({} archives, {} timings); profile counters {:.2} %; {right} of {architectural} results and flags right",
        mean(scored.iter().map(|(share, _)| *share)),
        scored.len(),
        total(&["times"]).1,
        mean(
            archives
                .iter()
                .filter_map(|archive| archive.share(&PROFILE))
        ),
    )?;
    for (share, archive) in scored
        .iter()
        .filter(|(share, _)| *share < 100.0)
        .take(worst)
    {
        writeln!(text, "  {share:6.2} %  {}", archive.name)?;
        show_cases(&mut text, archive, &["times"], cases_shown)?;
    }
    let wrong = |archive: &&Archive| {
        archive
            .share(&ARCHITECTURAL)
            .is_some_and(|share| share < 100.0)
    };
    for archive in archives.iter().filter(wrong).take(worst) {
        writeln!(text, "  wrong results in {}", archive.name)?;
        show_cases(&mut text, archive, &ARCHITECTURAL, cases_shown)?;
    }
    Ok(text)
}

fn show_cases(
    text: &mut String,
    archive: &Archive,
    symbols: &[&str],
    most: usize,
) -> std::fmt::Result {
    let inexact = |it: &&Comparison| it.exact() < it.measured.len();
    let wrong = archive.outcomes.iter().filter_map(|outcome| {
        let first = symbols
            .iter()
            .filter_map(|name| outcome.symbol(name))
            .find(inexact)?;
        Some((outcome, first))
    });
    for (outcome, first) in wrong.take(most) {
        writeln!(text, "    case {} {}", outcome.name, outcome.configuration)?;
        if let Some(failure) = &outcome.failure {
            writeln!(text, "      stopped: {failure}")?;
            continue;
        }
        let pairs = first.measured.iter().zip(&first.simulated);
        let from = pairs
            .take_while(|(measured, simulated)| measured == simulated)
            .count();
        let from = from.saturating_sub(2);
        let counters = PROFILE.iter().filter_map(|name| outcome.symbol(name));
        for comparison in std::iter::once(first).chain(counters.filter(inexact)) {
            for (source, values) in [
                ("chip", &comparison.measured),
                ("vpil", &comparison.simulated),
            ] {
                write!(text, "      {:>8}[{from}..] {source}", comparison.symbol)?;
                for value in values.iter().skip(from).take(VALUES_SHOWN) {
                    write!(text, " {value:3}")?;
                }
                writeln!(text)?;
            }
        }
    }
    Ok(())
}

/// The mean and worst absolute error of `cyccnt`, and the `worst` cases.
pub fn programs(archives: &[Archive], worst: usize) -> Result<String, std::fmt::Error> {
    let mut cases = Vec::new();
    for archive in archives {
        for outcome in &archive.outcomes {
            let Some(cycles) = outcome.symbol("cyccnt") else {
                continue;
            };
            let first = |values: &[u32]| values.first().copied().unwrap_or(0);
            let (measured, simulated) = (first(&cycles.measured), first(&cycles.simulated));
            if measured > SHORTEST_PROGRAM {
                let error = 100.0 * (f64::from(simulated) / f64::from(measured) - 1.0);
                cases.push((error, measured, simulated, archive, outcome));
            }
        }
    }
    cases.sort_by(|a, b| b.0.abs().total_cmp(&a.0.abs()));
    let mut text = String::new();
    writeln!(
        text,
        "mean error {:.3} %, worst {:.3} % ({} cases, {} exact)",
        mean(cases.iter().map(|case| case.0.abs())),
        cases.first().map_or(f64::NAN, |case| case.0.abs()),
        cases.len(),
        cases.iter().filter(|case| case.1 == case.2).count(),
    )?;
    for (error, measured, simulated, archive, outcome) in cases.iter().take(worst) {
        writeln!(
            text,
            "  {error:+7.3} %  chip {measured:10}  vpil {simulated:10}  {} case {} {}",
            archive.name,
            outcome.name,
            outcome.failure.as_ref().unwrap_or(&outcome.configuration),
        )?;
    }
    Ok(text)
}
