//! A sweep's table: for a terminal, and as CSV.

use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use vpil_base::csv::text_cell;
use vpil_base::error::{Result, printable};
use vpil_base::words::{count, percent};

use super::journal::Shard;
use super::outcome::{Ending, Loop, Outcome};
use super::summary::{RunSummary, SweepSummary};
use super::values::without_zeros;

/// A terminal shows every run of a sweep up to this size, and else the worst few.
const ALL_UP_TO: usize = 60;
const WORST_FEW: usize = 15;
/// How many runs that ended in an error are told in full.
const ERRORS_TOLD: usize = 3;

const FIGURES: [&str; 8] = [
    "steps",
    "misses",
    "skipped",
    "deadline_cycles",
    "min",
    "mean",
    "p99",
    "max",
];

/// Writes rows under a heading. Columns of numbers are set to the right.
pub(super) fn write_columns(
    out: &mut Formatter,
    heading: Vec<String>,
    rows: Vec<Vec<String>>,
) -> fmt::Result {
    let is_number = |cell: &str| {
        cell.is_empty() || cell.starts_with(|c: char| c.is_ascii_digit() || "-<>".contains(c))
    };
    let layout = |column: usize| {
        let cells = rows.iter().chain([&heading]);
        let width = cells
            .map(|row| printable(&row[column]).chars().count())
            .max();
        let to_right = heading[column] != "cause" && rows.iter().all(|row| is_number(&row[column]));
        (width.unwrap_or(0), to_right)
    };
    let layouts: Vec<_> = (0..heading.len()).map(layout).collect();
    for row in [&heading].into_iter().chain(&rows) {
        let mut line = String::new();
        for (cell, &(width, to_right)) in row.iter().zip(&layouts) {
            let cell = printable(cell);
            let padding = " ".repeat(width - cell.chars().count());
            line.extend(if to_right {
                ["  ", &padding, &cell]
            } else {
                ["  ", &cell, &padding]
            });
        }
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

impl SweepSummary {
    /// A run's value for each of `keys`, or nothing where it has none.
    fn cells(&self, run: u64, keys: &[String]) -> Vec<String> {
        let point = self.plan.point(run);
        let value = |key: &String| {
            point
                .iter()
                .find(|(own, _)| own == key)
                .map(|(_, it)| it.clone())
        };
        keys.iter()
            .map(|key| value(key).unwrap_or_default())
            .collect()
    }

    /// The verdict in a few words.
    pub(super) fn headline(&self) -> String {
        let among =
            |wanted: fn(Ending) -> bool| self.runs.iter().filter(|it| wanted(it.ending)).count();
        let (failed, errors) = (
            among(|it| it == Ending::Fail),
            among(|it| it >= Ending::Error),
        );
        let (shard, runs) = (
            self.journal.header.shard,
            count(self.runs.len() as u64, "run"),
        );
        let words = match (&self.error, &self.lowest_clock, failed, errors) {
            (Some(_), ..) if self.plan.request.lowest_clock => {
                format!("the search stopped after {runs}")
            }
            (Some(_), ..) => {
                let all = shard.runs(&self.plan).count();
                format!("the sweep stopped after {runs} of {all}")
            }
            (_, Some(search), ..) => search.headline.clone(),
            (.., 0, 0) => format!("{} of {runs} passed", self.runs.len()),
            (.., 0) => format!("{failed} of {runs} failed"),
            (.., 0, _) => format!("{errors} of {runs} ended in an error"),
            _ => format!("{errors} of {runs} ended in an error, and {failed} failed"),
        };
        match shard {
            Shard::WHOLE => words,
            _ => format!("{words} in shard {shard}"),
        }
    }
}

/// The report for a terminal.
pub(crate) struct Table<'a> {
    summary: &'a SweepSummary,
    colour: bool,
    rows: Vec<(u64, Outcome)>,
    errors: Vec<(u64, Outcome)>,
    /// The run with the slowest step, whose notes stand for those of all. A search has its own.
    slowest: Option<(u64, Outcome)>,
}

impl<'a> Table<'a> {
    pub fn new(summary: &'a SweepSummary, colour: bool) -> Result<Self> {
        let read = |brief: &RunSummary| Ok((brief.run, summary.journal.outcome(brief.run)?));
        let usage = |brief: &RunSummary| brief.usage.unwrap_or(0.0);
        let mut shown: Vec<_> = summary.runs.iter().collect();
        if summary.plan.request.hunt.is_some() {
            shown.clear();
        } else if shown.len() > ALL_UP_TO {
            let is_bad = |brief: &RunSummary| brief.ending != Ending::Pass;
            shown.sort_by(|a, b| {
                is_bad(b)
                    .cmp(&is_bad(a))
                    .then(usage(b).total_cmp(&usage(a)))
            });
            shown.truncate(WORST_FEW);
        }
        // A search that has an answer expects errors far from it.
        let tells = summary.ending() >= Ending::Error;
        let errors = summary
            .runs
            .iter()
            .filter(|it| tells && it.ending >= Ending::Error);
        let runs = summary
            .runs
            .iter()
            .rev()
            .filter(|_| summary.lowest_clock.is_none());
        let slowest = runs.max_by(|a, b| usage(a).total_cmp(&usage(b)));
        Ok(Self {
            summary,
            slowest: slowest.map(read).transpose()?,
            colour,
            rows: shown.into_iter().map(read).collect::<Result<_>>()?,
            errors: errors.take(ERRORS_TOLD).map(read).collect::<Result<_>>()?,
        })
    }

    /// The first runs that ended in an error, each with its message and its command.
    pub fn errors(&self) -> String {
        let mut text = String::new();
        for (run, outcome) in &self.errors {
            let message = outcome.error.as_ref().map_or("", |error| &error.message);
            let lines: Vec<_> = message.lines().map(printable).collect();
            let (message, command) = (lines.join("\n"), self.summary.plan.command(*run));
            text += &format!("error: run {run}: {message}\n  to repeat it: {command}\n");
        }
        text
    }

    fn write_rows(&self, out: &mut Formatter) -> fmt::Result {
        let SweepSummary {
            plan, loops, runs, ..
        } = self.summary;
        let keys = plan.keys();
        let mut heading = [&["run".to_owned()], &keys[..], &["verdict".to_owned()]].concat();
        for name in loops {
            let max = if loops.len() > 1 {
                format!("{name} max")
            } else {
                "max cycles".into()
            };
            heading.extend([max, "of deadline".into()]);
        }
        heading.push("cause".into());
        let row = |(run, outcome): &(u64, Outcome)| {
            let mut row = vec![run.to_string()];
            row.extend(self.summary.cells(*run, &keys));
            row.push(outcome.ending().verdict().into());
            for name in loops {
                let figures = outcome
                    .loops
                    .get(name)
                    .and_then(|it| it.cycles.zip(it.usage()));
                let cells = figures.map(|(cycles, usage)| [cycles.max.to_string(), percent(usage)]);
                row.extend(cells.unwrap_or_default());
            }
            row.push(outcome.cause());
            row
        };
        let mut rows: Vec<_> = self.rows.iter().map(row).collect();
        if rows.iter().all(|row| row[heading.len() - 1].is_empty()) {
            heading.pop();
        }
        if plan.request.lowest_clock {
            // Its runs are numbered among all the values that it might have tried.
            rows.iter_mut()
                .chain([&mut heading])
                .for_each(|row| drop(row.remove(0)));
        }
        write_columns(out, heading, rows)?;
        if self.rows.len() < runs.len() {
            writeln!(
                out,
                "  These are the worst {}; --csv and --json hold them all.",
                self.rows.len()
            )?;
        }
        writeln!(out)
    }

    fn write_spread(&self, out: &mut Formatter) -> fmt::Result {
        let mut usages: Vec<_> = self.summary.runs.iter().filter_map(|it| it.usage).collect();
        usages.sort_by(f64::total_cmp);
        let (Some(&least), Some(&most)) = (usages.first(), usages.last()) else {
            return Ok(());
        };
        let [least, median, most] = [least, usages[usages.len() / 2], most].map(percent);
        writeln!(
            out,
            "A run's slowest step took from {least} to {most} of its deadline; the median is {median}."
        )
    }
}

impl Display for Table<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let summary = self.summary;
        let (ending, request) = (summary.ending(), &summary.plan.request);
        let word = ending.verdict().to_uppercase();
        match self.colour {
            true => write!(
                out,
                "\x1b[1;{}m{word}\x1b[0m",
                if ending == Ending::Pass { 32 } else { 31 }
            )?,
            false => out.write_str(&word)?,
        }
        writeln!(out, ": {}\n", printable(&summary.headline()))?;
        if !self.rows.is_empty() {
            self.write_rows(out)?;
        }
        if let Some(hunt) = &request.hunt {
            summary.worst_steps.write(out, hunt)?;
        } else if let Some(search) = &summary.lowest_clock {
            (search.notes.iter())
                .try_for_each(|note| writeln!(out, "note: {}", printable(note)))?;
            (search.command.iter()).try_for_each(|it| writeln!(out, "To run it:\n    {it}"))?;
        } else if !request.random.is_empty() || self.rows.len() < summary.runs.len() {
            self.write_spread(out)?;
        }
        if let Some((run, outcome)) = &self.slowest {
            let mut notes = outcome.notes.iter();
            notes.try_for_each(|note| writeln!(out, "note: run {run}: {}", printable(note)))?;
        }
        let seconds = format!("{:.2}", summary.seconds);
        write!(
            out,
            "{} in {} s",
            count(summary.runs.len() as u64, "run"),
            without_zeros(&seconds)
        )?;
        match request.hunt.is_some() || !request.random.is_empty() {
            true => writeln!(out, ", from seed {}.", request.seed),
            false => writeln!(out, "."),
        }
    }
}

/// The cells for [`FIGURES`].
fn figures(found: &Loop) -> impl Iterator<Item = String> {
    let counts = [
        found.steps,
        found.misses,
        found.skipped,
        found.deadline_cycles,
    ];
    let cycles = found.cycles.map(|it| {
        [
            it.min.to_string(),
            format!("{:.3}", it.mean),
            it.p99.to_string(),
            it.max.to_string(),
        ]
    });
    counts
        .map(|it| it.to_string())
        .into_iter()
        .chain(cycles.unwrap_or_default())
}

/// Writes a row for each run.
pub(crate) fn write_csv(summary: &Result<SweepSummary>, out: &mut dyn Write) -> io::Result<()> {
    let Ok(summary) = summary else {
        return writeln!(out, "run,verdict,cause");
    };
    let mut writer = csv::Writer::from_writer(out);
    let mut write = |row: Vec<String>| {
        let cell = |text: &String| match text.parse::<f64>() {
            Ok(number) if number.is_finite() => text.clone(),
            _ => text_cell(text).into_owned(),
        };
        writer
            .write_record(row.iter().map(cell))
            .map_err(|error| match error.into_kind() {
                csv::ErrorKind::Io(error) => error,
                other => io::Error::other(format!("{other:?}")),
            })
    };
    let keys = summary.plan.keys();
    let mut heading = [&["run".to_owned()], &keys[..], &["verdict".to_owned()]].concat();
    for control in &summary.loops {
        heading.extend(FIGURES.map(|figure| format!("{control}.{figure}")));
    }
    heading.push("cause".into());
    write(heading)?;
    for &RunSummary { run, ending, .. } in &summary.runs {
        let (outcome, mut row) = (
            summary.journal.outcome(run).map_err(io::Error::other)?,
            vec![run.to_string()],
        );
        row.extend(summary.cells(run, &keys));
        row.push(ending.verdict().into());
        for control in &summary.loops {
            match outcome.loops.get(control) {
                Some(found) => row.extend(figures(found)),
                None => row.extend(FIGURES.map(|_| String::new())),
            }
        }
        row.push(outcome.cause());
        write(row)?;
    }
    writer.flush()
}
