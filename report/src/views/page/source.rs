//! The source lines of an explained step, with the cycles that each one cost.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Read;
use std::path::Path;

use vpil_base::words::{count, percent, share};
use vpil_firmware::image::{Image, source_path};
use vpil_results::anatomy::{Anatomy, Cause, LineShare};

use super::html::{Html, cell, optional, tag};

/// The costliest lines that the table has, and that the listings have.
const TABLE_LINES: usize = 10;
const LISTED_LINES: usize = 300;
/// The lines shown before and after each of those.
const CONTEXT: u64 = 2;
/// The files whose listings are not folded away.
const OPEN_FILES: usize = 1;
const MAX_FILE: u64 = 32 << 20;
const MAX_LINE_BYTES: usize = 240;

/// A line of a file, or a function that has no line information.
struct Line<'a> {
    /// One for each core and cause, the largest first.
    shares: Vec<&'a LineShare>,
    cycles: u64,
}

impl Line<'_> {
    fn causes(&self) -> Vec<(Cause, u64)> {
        let mut causes = BTreeMap::<_, u64>::new();
        for share in &self.shares {
            *causes.entry(share.reason.cause).or_default() += share.cycles;
        }
        let mut causes = Vec::from_iter(causes);
        causes.sort_by_key(|&(_, cycles)| Reverse(cycles));
        causes
    }

    /// Such as "cache miss 20, bus contention 3". Execution goes without saying.
    fn delays(&self) -> String {
        let delays = self
            .causes()
            .into_iter()
            .filter(|&(cause, _)| cause != Cause::Execute);
        Vec::from_iter(delays.map(|(cause, cycles)| format!("{} {cycles}", cause.label())))
            .join(", ")
    }
}

pub(super) fn write(html: &mut Html, anatomy: &Anatomy, images: &[Image]) {
    let mut places = BTreeMap::<_, Vec<_>>::new();
    for share in &anatomy.lines {
        let place = share
            .site
            .file
            .as_deref()
            .zip(share.site.line.filter(|&line| line > 0));
        places
            .entry(place.ok_or(&share.site.function))
            .or_default()
            .push(share);
    }
    let total = |shares: &[&LineShare]| shares.iter().map(|share| share.cycles).sum();
    let lines = places.into_iter().map(|(place, shares)| {
        (
            place.ok(),
            Line {
                cycles: total(&shares),
                shares,
            },
        )
    });
    let mut lines: Vec<_> = lines.collect();
    lines.sort_by_key(|(_, line)| Reverse(line.cycles));

    html.put("h3", "The costliest lines");
    let rows = lines.iter().take(TABLE_LINES).map(|(place, line)| {
        let site = &line.shares[0].site;
        let mut function = site.function.to_string();
        if let Some(caller) = &site.inlined_at {
            function += &format!(", inlined in {}", caller.function);
        }
        let place = optional(place.map(|(file, number)| format!("{file}:{number}")));
        [
            cell(line.cycles),
            place,
            cell(function),
            cell(line.delays()),
        ]
    });
    html.table([">Cycles", "Line", "Function", "Of which"], rows);

    let mut files = BTreeMap::<_, BTreeMap<_, _>>::new();
    for (place, line) in lines.iter().take(LISTED_LINES) {
        if let &Some((file, number)) = place {
            files.entry(file).or_default().insert(number, line);
        }
    }
    if files.is_empty() {
        return html.put(
            "p class=hint",
            "The firmware has no line information here. Compile it with -g to see its source.",
        );
    }
    let cycles = |lines: &BTreeMap<u64, &Line>| lines.values().map(|line| line.cycles).sum::<u64>();
    let mut files = Vec::from_iter(files);
    files.sort_by_key(|(_, lines)| Reverse(cycles(lines)));
    html.put("h3", "Source");
    let mut absent = Vec::new();
    for (index, (name, listed)) in files.iter().enumerate() {
        let part = percent(share(cycles(listed), anatomy.cycles));
        let address = listed.values().next().map_or(0, |it| it.shares[0].address);
        let Some(text) = source_path(images, address, name).and_then(|path| read(&path)) else {
            absent.push(format!("{name} ({part})"));
            continue;
        };
        let is_open = index - absent.len() < OPEN_FILES;
        html.nest(if is_open { "details open" } else { "details" }, |html| {
            let cycles = count(cycles(listed), "cycle");
            html.put("summary", format_args!("{name}: {cycles}, {part}"));
            write_listing(html, &text, listed, lines[0].1.cycles);
        });
    }
    if !absent.is_empty() {
        let names = absent.join(", ");
        html.put(
            "p class=hint",
            format_args!("Found neither where compiled nor near the image: {names}."),
        );
    }
}

/// The name comes from an image, so it may be anything, such as a pipe.
fn read(path: &Path) -> Option<String> {
    let mut bytes = Vec::new();
    let file = path.is_file().then(|| File::open(path))?.ok()?;
    file.take(MAX_FILE).read_to_end(&mut bytes).ok()?;
    Some(String::from_utf8_lossy(&bytes).into_owned())
}

/// Each line is shaded by its cycles against those of the `costliest`.
fn write_listing(html: &mut Html, text: &str, listed: &BTreeMap<u64, &Line>, costliest: u64) {
    let source = Vec::from_iter(text.lines());
    if listed.keys().any(|&number| number > source.len() as u64) {
        return html.put(
            "p class=hint",
            "The file is shorter than the one that was compiled.",
        );
    }
    let around = |&number: &u64| {
        number.saturating_sub(CONTEXT).max(1)
            ..=number.saturating_add(CONTEXT).min(source.len() as u64)
    };
    let shown = BTreeSet::from_iter(listed.keys().flat_map(around));
    html.markup("<div class=scroll><table class=source><tr><th class=number>cycles<th class=number>line<th>");
    for &number in &shown {
        if shown.first() != Some(&number) && !shown.contains(&(number - 1)) {
            html.markup("<tr><td><td class=number>⋮<td>");
        }
        let line = listed.get(&number);
        let row = line.map_or("tr".into(), |line| {
            let (heat, cause) = (
                8.0 + 52.0 * share(line.cycles, costliest),
                line.causes()[0].0.key(),
            );
            tag(
                "tr",
                "style",
                format!("--heat:{heat:.0}%;--key:var(--{cause})"),
            )
        });
        html.nest(row, |html| {
            html.put(
                "td class=number",
                line.map(|line| line.cycles.to_string()).unwrap_or_default(),
            );
            html.put("td class=number", number);
            html.nest("td", |html| {
                let text = source[number as usize - 1];
                html.text(
                    String::from_iter(text.chars().take(MAX_LINE_BYTES)).replace('\t', "    "),
                );
                if let Some(delays) = line.map(|line| line.delays()).filter(|it| !it.is_empty()) {
                    html.put("small", delays);
                }
            });
        });
        html.markup("\n");
    }
    html.markup("</table></div>");
}
