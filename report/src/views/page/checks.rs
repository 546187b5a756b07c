//! The page's parts on what is judged besides deadlines: the checks, assertions, and the baseline.

use vpil_base::words::{figure, time};
use vpil_results::{AssertionReport, Check, Finding, Level, Report};

use super::Sections;
use super::html::{Cell, cell, judgement, optional};
use crate::summary::assertions::arrivals;
use crate::summary::findings;

pub(super) fn write_findings(sections: &mut Sections, report: &Report) {
    let row = |finding: &Finding| {
        let level = match finding.level {
            Level::Fail => judgement(false),
            _ => Cell::with(|html| html.put("b class=warn", "warning")),
        };
        let details = Cell::with(|html| {
            html.text(&finding.message);
            html.put("div class=hint", findings::occasion(report, finding));
            if let Some(command) = &finding.command {
                html.nest("div class=hint", |html| html.put("code", command));
            }
        });
        [level, cell(finding.check), details]
    };
    if !report.findings.is_empty() {
        let rows = report.findings.iter().map(row);
        sections.add("Findings", |html| {
            html.table(["", "Check", "Finding"], rows)
        });
    }
}

pub(super) fn write_assertions(sections: &mut Sections, report: &Report) {
    if !report.assertions.is_empty() {
        let rows = report
            .assertions
            .iter()
            .flat_map(|(name, found)| assertion_rows(name, found));
        let headings = [
            "",
            "Assertion",
            "Signal",
            "Check",
            ">Found",
            ">Limit",
            ">At",
        ];
        sections.add("Assertions", |html| html.table(headings, rows));
    }
}

fn assertion_rows(name: &str, found: &AssertionReport) -> Vec<[Cell; 7]> {
    let row = |label, check: Option<Check>, show: fn(f64) -> String| {
        let Check {
            passed,
            limit,
            value,
            time: at,
        } = check?;
        let value = cell(value.map_or_else(|| "never".into(), show));
        Some([
            judgement(passed),
            cell(name),
            cell(&found.signal),
            cell(label),
            value,
            cell(show(limit)),
            optional(at.map(time)),
        ])
    };
    let unjudged = found.unjudged.as_ref().map(|cause| {
        [
            judgement(false),
            cell(name),
            cell(&found.signal),
            cell(cause),
            cell(""),
            cell(""),
            cell(""),
        ]
    });
    let of_replies = |verdict, label, value: &str, limit: &str, at: Option<f64>| {
        [
            verdict,
            cell(name),
            cell(&found.signal),
            cell(label),
            cell(value),
            cell(limit),
            optional(at.map(time)),
        ]
    };
    let count = found.replies.as_ref().map(|it| {
        of_replies(
            judgement(it.passed),
            "count",
            &it.count.to_string(),
            &it.limits(),
            None,
        )
    });
    let arrived = arrivals(found).map(|(data, at)| of_replies(cell(""), "arrived", data, "", at));
    let rows = [
        count,
        row("min", found.min, figure),
        row("max", found.max, figure),
        row("overshoot", found.overshoot, |it| {
            format!("{} %", figure(it))
        }),
        row("settling time", found.settling_time, time),
        unjudged,
    ];
    rows.into_iter().flatten().chain(arrived).collect()
}

pub(super) fn write_baseline(sections: &mut Sections, report: &Report) {
    let Some(baseline) = &report.baseline else {
        return;
    };
    sections.add("Against the baseline", |html| {
        html.put(
            "p",
            format_args!("In cycles, with a tolerance of {}.", baseline.tolerance),
        );
        for mismatch in &baseline.differences {
            html.put(
                "p class=bad",
                format_args!("The baseline does not match: {mismatch}."),
            );
        }
        for (name, found) in &baseline.loops {
            html.put("h3", format_args!("Loop {name}"));
            let rows = found.figures().map(|(label, figure)| {
                let [before, now, change] = figure.cells().map(cell);
                [judgement(figure.passed), cell(label), before, now, change]
            });
            html.table(["", "Step", ">Baseline", ">Now", ">Change"], rows);
            let (named, others) = found.grown_most();
            let rows = named
                .iter()
                .map(|it| [cell(&it.function), cell(it.worst), cell(it.median)]);
            html.table(["Function that grew", ">Worst step", ">Median step"], rows);
            others
                .iter()
                .for_each(|others| html.put("p class=hint", others));
        }
    });
}
