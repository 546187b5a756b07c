//! A loop's part of the page: its figures, and the data for its charts.

use std::fmt::Display;
use std::io;

use serde::Serialize;
use vpil_base::words::{Number, count, percent, time};
use vpil_results::{LoopReport, ReferenceReport};

use super::Sections;
use super::html::{Html, cell};
use super::series::Series;
use crate::views::Explained;
use crate::views::step_log::{LoopLog, StepLog};

#[derive(Serialize)]
struct Charts {
    series: Series,
    /// The steps that a button leads to.
    landmarks: Vec<(&'static str, u64)>,
}

pub(super) fn write(
    sections: &mut Sections,
    run: &StepLog,
    log: &LoopLog,
    found: &LoopReport,
    explained: &[Explained],
) -> io::Result<()> {
    let mismatch = found
        .reference
        .as_ref()
        .and_then(|it| it.first_mismatch.as_ref());
    let named = [
        ("Worst step", found.worst_step),
        ("First miss", found.first_miss.map(|miss| miss.step)),
        ("First mismatch", mismatch.map(|mismatch| mismatch.step)),
    ];
    let landmarks: Vec<_> = named
        .into_iter()
        .filter_map(|(name, step)| Some((name, step.filter(|&it| it < found.steps)?)))
        .collect();
    let mut detailed: Vec<_> = landmarks.iter().map(|&(_, step)| step).collect();
    detailed.extend(explained.iter().map(|step| step.anatomy.step));
    detailed.extend([0, found.steps.saturating_sub(1)]);
    detailed.sort_unstable();
    detailed.dedup();
    let series = Series::of(run, log, found, &detailed)?;

    sections.add(&format!("Loop {}", log.name), |html| {
        html.nest("dl class=tiles", |html| write_tiles(html, found));
        let Some(series) = series else {
            return html.put("p", "No step was completed.");
        };
        found.reference.iter().for_each(|it| write_mismatches(html, it));
        let widest = series.widest;
        html.nest("div class=charts", |html| html.data(&Charts { series, landmarks }));
        html.put("noscript", "The charts need JavaScript.");
        html.nest("p class=hint", |html| {
            html.text("Over plant time. Drag across a chart to zoom, or hold Ctrl and scroll; double-click to see all.");
            if widest > 1 {
                html.text(format_args!(" A band spans the lowest and highest value of up to {widest} steps, and is marked if any of them missed."));
            }
        });
    });
    Ok(())
}

/// Each clause of the `detail` gets a line.
fn tile(html: &mut Html, title: &str, value: impl Display, detail: impl Display, is_bad: bool) {
    html.nest("div", |html| {
        html.put("dt", title);
        html.nest("dd", |html| {
            html.put(if is_bad { "b class=bad" } else { "b" }, value);
            for line in detail.to_string().split("; ") {
                html.put("small", line);
            }
        });
    });
}

fn write_tiles(html: &mut Html, found: &LoopReport) {
    let mut detail = count(found.deadline_cycles, "cycle");
    if found.period_seconds > 0.0 {
        detail += &format!("; period {}", time(found.period_seconds));
    }
    tile(
        html,
        "Deadline",
        time(found.deadline_seconds),
        detail,
        false,
    );
    if let Some((cycles, seconds)) = found.cycles.zip(found.seconds)
        && let Some((slack, slack_time)) = found.slack_cycles.zip(found.slack_seconds)
        && let Some((jitter, jitter_time)) = found.jitter_cycles.zip(found.jitter_seconds)
    {
        let detail = format!("{}; p99: {}", count(cycles.max, "cycle"), cycles.p99);
        tile(html, "Worst step", time(seconds.max), detail, slack < 0);
        let (title, side) = if slack < 0 {
            ("Late by", "over")
        } else {
            ("Slack", "to spare")
        };
        let share = percent(slack.unsigned_abs() as f64 / found.deadline_cycles.max(1) as f64);
        let detail = format!("{}; {share} {side}", count(slack.unsigned_abs(), "cycle"));
        tile(html, title, time(slack_time.abs()), detail, slack < 0);
        let detail = format!("{:.1} cycles; min: {}", cycles.mean, cycles.min);
        tile(html, "Mean step", time(seconds.mean), detail, false);
        let mut detail = count(jitter, "cycle");
        if let Some(seconds) = found.release_jitter_seconds {
            detail += &format!("; of releases: {}", time(seconds));
        }
        tile(html, "Jitter", time(jitter_time), detail, false);
    }
    let mut detail = format!("of {}", count(found.all_steps(), "step"));
    if let Some(run) = found.longest_miss_run.filter(|run| run.misses > 1) {
        detail += &format!("; {} in a row", run.misses);
    }
    tile(html, "Misses", found.misses, detail, found.misses > 0);
    if found.skipped > 0 {
        tile(
            html,
            "Skipped releases",
            found.skipped,
            "a step was still running",
            true,
        );
    }
    if let Some(calls) = found.calls {
        for (title, group) in [("Short calls", calls.short), ("Long calls", calls.long)] {
            let detail = format!("{}; {} judged", group.lengths(), group.steps);
            tile(html, title, group.count, detail, false);
        }
    }
    if let Some(allowance) = found.allowance {
        let word = if allowance.passed { "kept" } else { "exceeded" };
        tile(html, "Allowance", word, allowance, !allowance.passed);
    }
    if let Some(reference) = found.reference.as_ref().filter(|it| it.steps > 0) {
        let (word, detail) = match (reference.mismatches, &reference.largest_error) {
            (0, None) => ("equal", "in every step".into()),
            (0, Some(largest)) => ("matches", format!("largest error {:.2e}", largest.error)),
            (wrong, _) => ("differs", format!("in {}", count(wrong, "step"))),
        };
        tile(html, "Reference", word, detail, reference.mismatches > 0);
    }
}

fn write_mismatches(html: &mut Html, found: &ReferenceReport) {
    let mismatches = [
        ("first", &found.first_mismatch),
        ("largest", &found.largest_error),
    ];
    let rows = mismatches.into_iter().filter_map(|(which, mismatch)| {
        let it = mismatch.as_ref().filter(|_| found.mismatches > 0)?;
        let [actual, expected] = [it.actual, it.expected].map(|value| cell(Number(value)));
        Some([
            cell(which),
            cell(it.step),
            cell(&it.signal),
            actual,
            expected,
            cell(format_args!("{:.2e}", it.error)),
        ])
    });
    html.table(
        [
            "Mismatch",
            ">Step",
            "Signal",
            ">Firmware",
            ">Reference",
            ">Error",
        ],
        rows,
    );
}
