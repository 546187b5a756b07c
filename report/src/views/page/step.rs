//! An explained step's part of the page: its timeline, its causes, and its source.

use std::collections::BTreeMap;

use serde::Serialize;
use vpil_base::words::{count, percent, share};
use vpil_firmware::image::Image;
use vpil_results::anatomy::{Anatomy, Cause};

use super::html::{Cell, Html, cell};
use super::{Sections, source};
use crate::summary::is_soft_float;
use crate::views::Explained;
use crate::views::tracks::StepDetail;

/// The rows of a table. The rest is summed up.
const ROWS: usize = 10;
/// The causes or functions that a sentence names, and the least share of any but the first.
const NAMED_IN_BRIEF: usize = 3;
const MIN_SHARE_IN_BRIEF: f64 = 0.05;
/// The spans in the timeline of a loop's worst step, and in that of any other.
const SPANS: [usize; 2] = [200_000, 20_000];

#[derive(Serialize)]
struct TimelineData<'a> {
    cycles: u64,
    deadline: u64,
    /// The key and the name of each cause on the tracks.
    causes: Vec<(&'static str, &'static str)>,
    /// Each label once, with the key of its cause.
    labels: Vec<(&'a str, Option<&'static str>)>,
    /// An owner, a name, and for each span its start, its end and its label's index.
    tracks: Vec<(&'a str, &'static str, Vec<[u64; 3]>)>,
}

impl<'a> TimelineData<'a> {
    fn new(detail: &'a StepDetail, deadline: u64) -> Self {
        let (mut labels, mut indices, mut tracks) = (Vec::new(), BTreeMap::new(), Vec::new());
        for track in detail.tracks.iter().filter(|track| !track.spans.is_empty()) {
            let spans = track.spans.iter().map(|span| {
                let label = (&*span.label, span.cause.map(Cause::key));
                let index = indices.entry(label).or_insert_with(|| {
                    labels.push(label);
                    labels.len() as u64 - 1
                });
                [span.from, span.to, *index]
            });
            tracks.push((&*track.owner, track.name, spans.collect()));
        }
        let causes = Cause::ALL
            .map(|cause| (cause.key(), cause.label()))
            .into_iter();
        let causes = causes.filter(|&(key, _)| labels.iter().any(|label| label.1 == Some(key)));
        Self {
            cycles: detail.shown,
            deadline,
            causes: causes.collect(),
            labels,
            tracks,
        }
    }
}

/// A few sentences on where a step's cycles went.
pub(super) fn in_brief(step: &Explained) -> String {
    let anatomy = step.anatomy;
    let foremost = |parts: &mut dyn Iterator<Item = (String, u64)>| {
        let parts = parts.map(|(name, cycles)| (name, share(cycles, anatomy.cycles)));
        let parts = parts.take(NAMED_IN_BRIEF).enumerate();
        let parts = parts.filter(|(rank, (_, part))| *rank == 0 || *part >= MIN_SHARE_IN_BRIEF);
        Vec::from_iter(parts.map(|(_, (name, part))| format!("{name} ({})", percent(part))))
    };
    let causes = foremost(
        &mut anatomy
            .causes
            .iter()
            .map(|it| (it.reason.to_string(), it.cycles)),
    );
    let functions = foremost(
        &mut anatomy
            .functions
            .iter()
            .map(|it| (it.function.to_string(), it.cycles)),
    );
    let mut text = format!(
        "Step {} of loop {} took {}, and may take {}. Foremost by cause: {}. By function: {}.",
        anatomy.step,
        step.loop_name,
        count(anatomy.cycles, "cycle"),
        step.deadline_cycles,
        causes.join("; "),
        functions.join("; "),
    );
    text.extend(soft_float(anatomy).map(|sentence| format!(" {sentence}")));
    // Where most steps are on time, the cause is in what this one has more.
    let gain = anatomy.difference.first().filter(|it| it.cycles > 0);
    if let Some(gain) = gain.filter(|_| !step.explanation.median.missed) {
        let (cycles, reason, function) = (gain.cycles.unsigned_abs(), &gain.reason, &gain.function);
        text += &format!(
            " Its largest excess over a typical step is {} of {reason}, in {function}.",
            count(cycles, "cycle")
        );
    }
    text.replace(" %", "\u{a0}%")
}

/// A sentence on the time in software floating point, which a list of functions hides among many
/// small routines.
fn soft_float(anatomy: &Anatomy) -> Option<String> {
    let routines = anatomy
        .functions
        .iter()
        .filter(|it| is_soft_float(&it.function));
    let part = share(routines.map(|it| it.cycles).sum(), anatomy.cycles);
    let sentence = || format!("Floating point in software takes {} in all.", percent(part));
    (part >= MIN_SHARE_IN_BRIEF).then(sentence)
}

pub(super) fn write(sections: &mut Sections, step: &Explained, images: &[Image]) {
    let is_foremost = step.is_foremost();
    let content = |html: &mut Html| {
        html.nest("summary", |html| html.put("h2", &step.title));
        write_timeline(html, step, SPANS[usize::from(!is_foremost)]);
        html.nest("div class=pair", |html| {
            html.nest("div", |html| write_causes(html, step));
            html.nest("div", |html| write_functions(html, step));
        });
        write_difference(html, step);
        source::write(html, step.anatomy, images);
        if let Some(command) = &step.anatomy.gdb_command {
            html.put("h3", "To stop at this step for GDB");
            html.put("pre class=command", command);
        }
    };
    let details = if is_foremost {
        "details open"
    } else {
        "details"
    };
    sections.add_untitled(&step.title, |html| html.nest(details, content));
}

fn write_timeline(html: &mut Html, step: &Explained, most_spans: usize) {
    let anatomy = step.anatomy;
    let (took, outcome) = (
        count(anatomy.cycles, "cycle"),
        if anatomy.missed { "missed" } else { "met" },
    );
    let median = step.explanation.median_cycles;
    html.put(
        "p",
        format_args!("It took {took} and {outcome} its deadline. The median step takes {median}."),
    );
    let Some(mut detail) = StepDetail::of(step) else {
        return;
    };
    detail.shorten(most_spans);
    html.nest("div class=timeline", |html| {
        html.data(&TimelineData::new(&detail, step.deadline_cycles))
    });
    html.nest("p class=hint", |html| {
        html.text("In cycles from the release. The critical path is the chain of work that the step's end waited for; the tables count its cycles.");
        if detail.shown < anatomy.cycles {
            html.text(format_args!(" The timeline has only the first {} cycles.", detail.shown));
        }
    });
}

/// A table of the largest `parts` of `whole`, each with a name, a colour and its cycles.
fn write_shares(
    html: &mut Html,
    heading: &str,
    parts: impl Iterator<Item = (String, Cause, u64)>,
    whole: u64,
) {
    let mut parts: Vec<_> = parts.collect();
    if parts.len() > ROWS {
        let rest = parts.split_off(ROWS - 1);
        parts.push((
            format!("{} others", rest.len()),
            Cause::Sleep,
            rest.iter().map(|it| it.2).sum(),
        ));
    }
    let row = |(name, cause, cycles)| {
        let part = share(cycles, whole);
        [
            cell(name),
            cell(cycles),
            cell(percent(part)),
            Cell::bar(part, cause),
        ]
    };
    html.table(
        [heading, ">Cycles", ">Share", ""],
        parts.into_iter().map(row),
    );
}

fn write_causes(html: &mut Html, Explained { anatomy, .. }: &Explained) {
    html.put("h3", "By cause");
    let parts = anatomy
        .causes
        .iter()
        .map(|it| (it.reason.to_string(), it.reason.cause, it.cycles));
    write_shares(html, "Cause", parts, anatomy.cycles);
}

fn write_functions(html: &mut Html, Explained { anatomy, .. }: &Explained) {
    html.put("h3", "By function");
    let parts = anatomy
        .functions
        .iter()
        .map(|it| (it.function.to_string(), Cause::Execute, it.cycles));
    write_shares(html, "Function", parts, anatomy.cycles);
    soft_float(anatomy).iter().for_each(|it| html.put("p", it));
}

fn write_difference(html: &mut Html, step: &Explained) {
    let (median, mut differences) = (
        &step.explanation.median,
        Vec::from_iter(&step.anatomy.difference),
    );
    if differences.is_empty() {
        return;
    }
    html.put(
        "h3",
        format_args!(
            "Against a typical step: step {}, of {}",
            median.step,
            count(median.cycles, "cycle")
        ),
    );
    differences.sort_by_key(|it| std::cmp::Reverse(it.cycles.abs()));
    let rest = differences.split_off(ROWS.min(differences.len()));
    differences.sort_by_key(|it| -it.cycles);
    let signed = |cycles: i64| cell(format_args!("{cycles:+}"));
    let rows = differences
        .iter()
        .map(|it| [signed(it.cycles), cell(&it.reason), cell(&it.function)]);
    let others = [
        signed(rest.iter().map(|it| it.cycles).sum()),
        cell(count(rest.len() as u64, "other")),
        cell(""),
    ];
    html.table(
        [">Cycles", "Cause", "Function"],
        rows.chain((!rest.is_empty()).then_some(others)),
    );
}
