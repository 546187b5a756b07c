//! The result as a summary for a pull request, in the Markdown of GitHub and GitLab.

use std::fmt::{self, Display, Formatter, Write as _};

use vpil_base::error::printable;
use vpil_base::words::{percent, share, time};
use vpil_results::{BaselineReport, Explanation, LoopReport, Profile, Report, Verdict};

use super::summary::{self, assertions, findings};

/// The most rows of a step's lines, of a profile's functions and of its stacks.
const ROWS: usize = 5;

/// The summary of the scenario called `scenario`.
pub struct Markdown<'a> {
    pub report: &'a Report,
    pub scenario: &'a str,
}

/// A user's text as code, where it is no markup, no link and no mention, even in a table.
fn code(text: &str) -> String {
    let text = printable(text);
    if !text.contains(['`', '|', '\\']) && !text.trim().is_empty() {
        return format!("`{text}`");
    }
    let mut tagged = String::from("<code>");
    for c in text.chars() {
        match c.is_ascii_punctuation() {
            true => _ = write!(tagged, "&#{};", u32::from(c)),
            false => tagged.push(c),
        }
    }
    tagged + "</code>"
}

/// A sentence with users' text in it. Each word that could be more than a word becomes code.
fn prose(text: &str) -> String {
    let word = |word: &str| {
        let stem = word.trim_end_matches(['.', ',', ':', ';']);
        let is_number = stem.chars().all(|c| c.is_ascii_digit() || c == '.');
        let is_plain = stem
            .chars()
            .all(|c| c.is_alphanumeric() || "%'()-+".contains(c));
        let quoted = stem.strip_prefix('`').and_then(|it| it.strip_suffix('`'));
        match is_number || is_plain {
            true => word.to_owned(),
            false => code(quoted.unwrap_or(stem)) + &word[stem.len()..],
        }
    };
    text.split(' ').map(word).collect::<Vec<_>>().join(" ")
}

fn mark(passed: bool) -> &'static str {
    if passed { "✅" } else { "❌" }
}

/// A heading that ends in a colon is that of a column of numbers. A table with no rows is left out.
fn table<const N: usize>(
    out: &mut Formatter,
    headings: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> fmt::Result {
    let mut rows = rows.into_iter().peekable();
    if rows.peek().is_none() {
        return Ok(());
    }
    let rules = headings.map(|it| if it.ends_with(':') { "---:" } else { "---" });
    let headings = headings.map(|it| it.trim_end_matches(':'));
    writeln!(
        out,
        "\n| {} |\n| {} |",
        headings.join(" | "),
        rules.join(" | ")
    )?;
    rows.try_for_each(|row| writeln!(out, "| {} |", row.join(" | ")))
}

/// Text for a terminal, which stays as it is between fences that it cannot close.
fn block(out: &mut Formatter, text: &str) -> fmt::Result {
    let longest = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest.max(2) + 1);
    writeln!(out, "\n{fence}text")?;
    for line in text.trim_end().lines() {
        writeln!(out, "{}", printable(line))?;
    }
    writeln!(out, "{fence}")
}

impl Display for Markdown<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let report = self.report;
        let (sign, scenario) = (mark(report.verdict == Verdict::Pass), code(self.scenario));
        writeln!(out, "### {sign} {}: {scenario}\n", report.verdict.word())?;
        let headline = prose(&summary::headline(report));
        // The headline begins with our own words, or with a number of assertions.
        writeln!(out, "{}{}.", headline[..1].to_uppercase(), &headline[1..])?;
        if let Some(failure) = &report.error {
            block(out, &failure.message)?;
        }
        let found = fmt::from_fn(|out| findings::write_all(out, report)).to_string();
        if !found.is_empty() {
            writeln!(out, "\n**Findings**")?;
            block(out, &found)?;
        }
        write_loops(out, report)?;
        if let Some(baseline) = &report.baseline {
            write_baseline(out, baseline)?;
        }
        for (name, found) in &report.loops {
            if let Some(explanation) = &found.anatomy {
                write_worst_step(out, name, explanation)?;
            }
            if let Some(reference) = found.reference.as_ref().filter(|it| it.mismatches > 0) {
                writeln!(out, "\n**Outputs of {}**", code(name))?;
                let text = fmt::from_fn(|out| summary::write_reference(out, reference));
                block(out, &text.to_string())?;
            }
        }
        if !report.assertions.is_empty() {
            writeln!(out, "\n**Assertions**")?;
            let text = fmt::from_fn(|out| assertions::write_all(out, report));
            block(out, &text.to_string())?;
        }
        write_cores(out, report)?;
        if let Some(rtos) = &report.rtos {
            writeln!(out, "\n**Tasks**")?;
            block(
                out,
                &fmt::from_fn(|out| summary::tasks::write(out, rtos)).to_string(),
            )?;
        }
        if let Some(profile) = &report.profile {
            write_profile(out, profile)?;
        }
        if let Some(coverage) = &report.coverage {
            writeln!(out, "\nCoverage: {coverage}.")?;
        }
        for note in &report.notes {
            writeln!(out, "\nNote: {}", prose(note))?;
        }
        (report.timing).map_or(Ok(()), |timing| writeln!(out, "\n{timing}"))
    }
}

fn write_loops(out: &mut Formatter, report: &Report) -> fmt::Result {
    let cell = |figure: Option<String>| figure.unwrap_or_default();
    let row = |(name, found): (&String, &LoopReport)| {
        let timed = |cycles, seconds| format!("{cycles} ({})", time(seconds));
        let worst = found.cycles.zip(found.seconds);
        let run = found.longest_miss_run.filter(|_| found.misses > 1);
        let run = run.map(|run| format!(" (up to {} in a row)", run.misses));
        let compared = report.baseline.as_ref().and_then(|it| it.loops.get(name));
        let passed = found.passed() && compared.is_none_or(|it| it.passed);
        let sign = match (passed, &report.error) {
            (true, Some(_)) => "",
            (passed, _) => mark(passed),
        };
        [
            format!("{sign} {}", code(name)),
            found.steps.to_string(),
            format!("{}{}", found.misses, cell(run)),
            found.skipped.to_string(),
            cell(found.cycles.map(|cycles| format!("{:.1}", cycles.mean))),
            cell(worst.map(|(cycles, seconds)| timed(cycles.max, seconds.max))),
            timed(found.deadline_cycles, found.deadline_seconds),
            cell(found.slack_cycles.map(|slack| slack.to_string())),
            cell(found.jitter_cycles.map(|jitter| jitter.to_string())),
        ]
    };
    let headings = [
        "Loop",
        "Steps:",
        "Misses:",
        "Skipped:",
        "Mean cycles:",
        "Worst:",
        "Deadline:",
        "Slack:",
        "Jitter:",
    ];
    table(out, headings, report.loops.iter().map(row))
}

fn write_baseline(out: &mut Formatter, baseline: &BaselineReport) -> fmt::Result {
    for (name, found) in &baseline.loops {
        let (name, tolerance) = (code(name), baseline.tolerance);
        writeln!(
            out,
            "\n**Loop {name} against the baseline**, with a tolerance of {tolerance}"
        )?;
        let rows = found.figures().map(|(label, figure)| {
            let [before, now, change] = figure.cells();
            [
                format!("{} {label}", mark(figure.passed)),
                before,
                now,
                change,
            ]
        });
        table(out, ["Cycles", "Baseline:", "Now:", "Change:"], rows)?;
        let (named, others) = found.grown_most();
        let rows = (named.iter()).map(|it| {
            [
                code(&it.function),
                it.worst.to_string(),
                it.median.to_string(),
            ]
        });
        table(
            out,
            ["Function that grew", "Worst step:", "Median step:"],
            rows,
        )?;
        others.map_or(Ok(()), |others| writeln!(out, "\n{others}."))?;
    }
    Ok(())
}

fn write_worst_step(out: &mut Formatter, name: &str, explanation: &Explanation) -> fmt::Result {
    let (name, worst) = (code(name), &explanation.worst);
    let (step, cycles, median) = (worst.step, worst.cycles, explanation.median_cycles);
    writeln!(
        out,
        "\n**Worst step of {name}**: step {step} took {cycles} cycles, and the median is {median}"
    )?;
    let rows = worst.causes.iter().take(ROWS).map(|cause| {
        let site = worst.lines.iter().find(|line| line.reason == cause.reason);
        let place = site.map(|line| match line.site.file.as_ref().zip(line.site.line) {
            Some((file, number)) => {
                let place = code(&format!("{file}:{number}"));
                format!("{} at {place}", code(&line.site.function))
            }
            None => code(&line.site.function),
        });
        [
            prose(&cause.reason.to_string()),
            cause.cycles.to_string(),
            percent(share(cause.cycles, cycles)),
            place.unwrap_or_default(),
        ]
    });
    table(out, ["Cause", "Cycles:", "Share:", "Costliest line"], rows)?;
    let late = Some(explanation.foremost()).filter(|it| it.missed);
    match late.and_then(|it| it.gdb_command.as_ref()) {
        Some(command) => block(out, command),
        None => Ok(()),
    }
}

fn write_cores(out: &mut Formatter, report: &Report) -> fmt::Result {
    let cycles = report.cycles - report.startup_cycles;
    let rows = report.cores.iter().enumerate().map(|(index, core)| {
        [
            index.to_string(),
            percent(core.load),
            percent(share(core.bus_wait_cycles, cycles)),
            core.cache_misses(),
            core.latencies(),
        ]
    });
    let headings = [
        "Core",
        "Load:",
        "Waiting for the bus:",
        "Cache misses",
        "Latency in cycles",
    ];
    table(out, headings, rows)
}

fn write_profile(out: &mut Formatter, profile: &Profile) -> fmt::Result {
    let rows = profile.functions.iter().take(ROWS).map(|it| {
        let (cycles, share) = (it.cycles.to_string(), profile.share_of(it.cycles));
        [code(&it.function), cycles, share, it.calls.to_string()]
    });
    table(out, ["Function", "Cycles:", "Share:", "Calls:"], rows)?;
    let stacks = profile.stacks.iter().take(ROWS);
    table(out, ["Stack"], stacks.map(|it| [prose(&it.to_string())]))
}
