//! The report page: one file, whose text needs no script, and whose charts uPlot draws.

mod checks;
mod html;
mod loops;
mod recording;
mod series;
mod source;
mod step;
mod tasks;
mod usage;

use std::io::{self, Write};

use vpil_base::words::{count, time};
use vpil_platform::units::Frequency;

use super::{ViewInput, explained};
use crate::summary::headline;
use html::{Html, tag};

/// The policy forbids every request, whatever a name in the page may hold.
const HEAD: &str = concat!(
    "<!DOCTYPE html>\n<html lang=en><head><meta charset=utf-8>\n",
    "<meta http-equiv=Content-Security-Policy content=\"default-src 'none'; img-src data:; ",
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'\">\n",
    "<meta name=viewport content='width=device-width,initial-scale=1'>\n",
    "<meta name=generator content='vpil ",
    env!("CARGO_PKG_VERSION"),
    "'><link rel=icon href=data:,>\n<style>\n",
    include_str!("../../../vendor/uplot/uPlot.min.css"),
    include_str!("page.css"),
    "</style>\n",
);

const TAIL: &str = concat!(
    "\n<script>\n/* uPlot is under this licence:\n",
    include_str!("../../../vendor/uplot/LICENSE"),
    "*/\n",
    include_str!("../../../vendor/uplot/uPlot.iife.min.js"),
    "</script>\n<script>\n'use strict';\n",
    include_str!("common.js"),
    include_str!("chart.js"),
    include_str!("signals.js"),
    include_str!("loops.js"),
    include_str!("recording.js"),
    include_str!("timeline.js"),
    include_str!("main.js"),
    "</script></body></html>\n",
);

pub fn write(input: &ViewInput, out: &mut dyn Write) -> io::Result<()> {
    let (report, mut html) = (input.report, Html::default());
    let images = input.scenario.map_or(&[][..], |it| &it.images);
    let mut sections = Sections::default();
    checks::write_findings(&mut sections, report);
    checks::write_baseline(&mut sections, report);
    recording::write(&mut sections, input)?;
    for (log, found) in input.loops() {
        let steps = explained(input.steps, log, found);
        loops::write(&mut sections, input.steps, log, found, &steps)?;
        for explained in &steps {
            step::write(&mut sections, explained, images);
        }
    }
    checks::write_assertions(&mut sections, report);
    if let Some(rtos) = &report.rtos {
        sections.add("Tasks", |html| tasks::write(html, rtos));
    }
    usage::write(&mut sections, report);

    html.markup(HEAD);
    let path = input.scenario.map(|it| it.path.display().to_string());
    html.put(
        "title",
        format_args!(
            "{}: {}",
            report.verdict.word(),
            path.as_deref().unwrap_or("vpil")
        ),
    );
    html.markup("</head><body>\n");
    html.nest(tag("header", "class", report.verdict.word()), |html| {
        write_verdict(html, input);
        html.nest("nav", |html| html.append(&sections.links));
    });
    html.append(&sections.content);
    html.nest("footer", |html| {
        html.text("The figures are those that this run observed, and not bounds. ");
        report.timing.iter().for_each(|timing| html.text(timing));
        html.text(concat!(" Written by vpil ", env!("CARGO_PKG_VERSION"), "."));
    });
    html.markup(TAIL);
    out.write_all(html.as_bytes())
}

/// All that follows the verdict, and the links to it.
#[derive(Default)]
struct Sections {
    content: Html,
    links: Html,
    count: usize,
}

impl Sections {
    fn add(&mut self, title: &str, content: impl FnOnce(&mut Html)) {
        self.add_untitled(title, |html| {
            html.put("h2", title);
            content(html);
        });
    }

    fn add_untitled(&mut self, link: &str, content: impl FnOnce(&mut Html)) {
        self.count += 1;
        let id = format!("part{}", self.count);
        self.links.put(tag("a", "href", format!("#{id}")), link);
        self.content.nest(tag("section", "id", id), content);
        self.content.markup("\n");
    }
}

fn write_verdict(html: &mut Html, input: &ViewInput) {
    let report = input.report;
    html.nest("h1", |html| {
        html.put("strong", report.verdict.word());
        match report.cores.is_empty() {
            true => html.text(" the run gave no result"),
            false => html.text(format_args!(" {}", headline(report))),
        }
    });
    if let Some(failure) = &report.error {
        html.nest("pre", |html| {
            for line in failure.message.lines() {
                html.text(line);
                html.markup("\n");
            }
        });
    }
    for (log, found) in input.loops().filter(|(_, found)| found.misses > 0) {
        let steps = explained(input.steps, log, found);
        if let Some(late) = steps.iter().find(|it| it.is_foremost()) {
            html.put("p", step::in_brief(late));
        }
    }
    if let Some(scenario) = input.scenario.filter(|_| !report.cores.is_empty()) {
        let facts = format!(
            "{} on {}, {} at {}: {} ({}) simulated",
            scenario.path.display(),
            scenario.platform.name,
            count(report.cores.len() as u64, "core"),
            Frequency(report.clock_hz),
            count(report.cycles, "cycle"),
            time(report.seconds),
        );
        html.put("p class=hint", facts);
    }
    for note in &report.notes {
        html.put("p class=hint", format_args!("Note: {note}."));
    }
}
