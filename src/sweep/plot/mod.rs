//! A sweep as an SVG picture: for each key, a panel of the slowest step against its value.
//!
//! plotters draws it. The page's library, uPlot, needs a script and a canvas, and this file must show
//! in any viewer, such as a pull request's. plotters in turn could not give the page its zoom and cursor.

mod axis;
mod panel;

use std::collections::BTreeSet;
use std::io::{self, Write};

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;
use vpil_base::error::{Result, printable};
use vpil_base::words::figure;

use self::axis::{Axis, LOGARITHMIC_RATIO};
use self::panel::{Panel, panels};
use super::outcome::Ending;
use super::summary::{RunSummary, SweepSummary};

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn<T = ()> = std::result::Result<T, DrawingAreaErrorKind<io::Error>>;

/// Sizes in pixels.
const WIDTH: u32 = 800;
const HEAD: u32 = 78;
const PANEL: u32 = 300;
const LEGEND_LINE: u32 = 18;
const LEFT: i32 = 72;

/// Runs get a tooltip each up to this many.
const MAX_TOOLTIPS: usize = 1000;

/// These are from Okabe and Ito's palette for colour-blind readers. Its red is kept for failures.
const LINE_COLOURS: [RGBColor; 6] = [
    RGBColor(0x00, 0x72, 0xB2),
    RGBColor(0xE6, 0x9F, 0x00),
    RGBColor(0x00, 0x9E, 0x73),
    RGBColor(0xCC, 0x79, 0xA7),
    RGBColor(0x56, 0xB4, 0xE9),
    BLACK,
];
const PASS: RGBColor = RGBColor(0x1B, 0x6E, 0x4B);
const FAIL: RGBColor = RGBColor(0xC0, 0x39, 0x2B);
const GRID: RGBColor = RGBColor(0xE4, 0xE4, 0xE4);
const FONT: (&str, u32) = ("sans-serif", 15);

pub(crate) fn write_plot(summary: &Result<SweepSummary>, out: &mut dyn Write) -> io::Result<()> {
    let (title, panels) = match summary {
        Ok(it) => {
            let verdict = it.ending().verdict().to_uppercase();
            (format!("{verdict}: {}", it.headline()), panels(it))
        }
        Err(error) => (format!("ERROR: {error}"), Vec::new()),
    };
    let (title, mut svg) = (shortened(&title, 96), String::new());
    let height = HEAD + panels.iter().map(height_of).sum::<u32>();
    let area = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
    let tooltips = draw(area, &title, summary.as_ref().ok(), &panels).map_err(io::Error::other)?;
    // plotters cannot write the `title` elements that viewers show as tooltips.
    let (opening, rest) = svg.split_once('>').unwrap_or_default();
    let body = rest.trim_end().trim_end_matches("</svg>");
    let title = escaped(&title);
    writeln!(
        out,
        "{opening} role='img'>\n<title>{title}</title>{body}{tooltips}</svg>"
    )
}

/// `text` without what XML cannot hold, cut to `max` characters.
fn shortened(text: &str, max: usize) -> String {
    let text = printable(text);
    let cut: String = text.chars().take(max).collect();
    let ellipsis = if cut.len() < text.len() { "…" } else { "" };
    cut.replace(['\u{FFFE}', '\u{FFFF}'], "?") + ellipsis
}

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

fn settings(point: &[(String, String)]) -> String {
    let settings = point.iter().map(|(key, value)| format!("{key}={value}"));
    Vec::from_iter(settings).join(", ")
}

fn legend(panel: &Panel) -> impl Iterator<Item = (&String, RGBColor)> {
    let named = panel.lines.iter().map(|(name, _)| name).zip(LINE_COLOURS);
    named.filter(|(name, _)| !name.is_empty())
}

fn height_of(panel: &Panel) -> u32 {
    PANEL + LEGEND_LINE * legend(panel).count() as u32
}

/// Draws the whole picture, and gives the SVG elements of its tooltips.
fn draw(
    area: Area,
    title: &str,
    summary: Option<&SweepSummary>,
    panels: &[Panel],
) -> Drawn<String> {
    area.fill(&WHITE)?;
    area.draw(&Text::new(title, (16, 14), (FONT.0, 18, FontStyle::Bold)))?;
    let mut tooltips = String::new();
    if let Some(summary) = summary {
        let scenario = shortened(&summary.plan.request.scenario, 48);
        let subtitle = format!(
            "The slowest step observed in each run of {scenario}, as a share of its deadline"
        );
        area.draw(&Text::new(subtitle, (16, 37), FONT))?;
        for (x, ending) in [(22, Ending::Pass), (92, Ending::Fail), (156, Ending::Error)] {
            draw_mark(&area, ending, (x, 64))?;
            area.draw(&Text::new(ending.verdict(), (x + 11, 59), FONT))?;
        }
        area.draw(&DashedPathElement::new([(220, 64), (248, 64)], 6, 4, FAIL))?;
        area.draw(&Text::new("deadline", (255, 59), FONT))?;
        let mut top = HEAD;
        for panel in panels {
            tooltips += &draw_panel(&area, top, summary, panel)?;
            top += height_of(panel);
        }
    }
    area.present().map(|()| tooltips)
}

/// The vertical axis of all panels, in percent of the deadline.
fn usage_axis(summary: &SweepSummary) -> Axis {
    let percentages = || summary.runs.iter().filter_map(|it| Some(100.0 * it.usage?));
    let [low, high] = [f64::min, f64::max].map(|end| percentages().fold(100.0, end));
    match low > 0.0 && high > 1000.0 && high > LOGARITHMIC_RATIO * low {
        true => Axis::Logarithmic(low / 1.5..high * 1.5),
        false => Axis::Linear {
            range: 0.0..high * 1.08,
            is_whole: false,
        },
    }
}

fn draw_panel(area: &Area, top: u32, summary: &SweepSummary, panel: &Panel) -> Drawn<String> {
    let own = area.clone().shrink((0, top), (WIDTH, PANEL - 8));
    let mut chart = ChartBuilder::on(&own)
        .margin_top(26)
        .margin_right(24)
        .x_label_area_size(42)
        .y_label_area_size(LEFT)
        .build_cartesian_2d(panel.axis.clone(), usage_axis(summary))?;
    (chart.configure_mesh())
        .bold_line_style(GRID)
        .axis_style(GRID)
        .label_style(FONT)
        .y_label_formatter(&|&it| format!("{} %", figure(it)))
        .x_desc(shortened(&panel.title, 100))
        .axis_desc_style((FONT.0, FONT.1, FontStyle::Bold))
        .draw()?;
    let deadline = [chart.x_range().start, chart.x_range().end].map(|x| (x, 100.0));
    chart.draw_series(DashedLineSeries::new(deadline, 6, 4, FAIL.into()))?;

    // A run with no step to show stands above the frame.
    let place = |&(x, run): &(f64, RunSummary)| match run.usage {
        Some(usage) => chart.backend_coord(&(x, 100.0 * usage)),
        None => (chart.backend_coord(&(x, 100.0)).0, top as i32 + 16),
    };
    for ((_, line), colour) in panel.lines.iter().zip(LINE_COLOURS) {
        let marks = line.iter().map(|&at| &panel.marks[at]);
        let mut points = Vec::from_iter(marks.filter(|it| it.1.ending <= Ending::Fail).map(place));
        points.dedup();
        area.draw(&PathElement::new(points, colour.stroke_width(2)))?;
    }
    for (row, (name, colour)) in (0..).zip(legend(panel)) {
        let y = (top + PANEL + LEGEND_LINE * row) as i32;
        area.draw(&PathElement::new(
            [(LEFT, y), (LEFT + 22, y)],
            colour.stroke_width(3),
        ))?;
        area.draw(&Text::new(shortened(name, 100), (LEFT + 30, y - 5), FONT))?;
    }

    // A mark is left out only under another of its kind, and bad ones are drawn last.
    let mut marks = Vec::from_iter(panel.marks.iter().map(|mark| (place(mark), mark.1)));
    marks.sort_by_key(|(_, it)| it.ending);
    let (mut drawn, mut tooltips) = (BTreeSet::new(), String::new());
    for ((x, y), RunSummary { run, ending, .. }) in marks {
        if panel.marks.len() <= MAX_TOOLTIPS {
            let words = format!("run {run}: {}", settings(&summary.plan.point(run)));
            tooltips += &format!(
                "<circle class='{}' cx='{x}' cy='{y}' r='6' opacity='0'><title>{}</title></circle>\n",
                ending.verdict(),
                escaped(&shortened(&words, 400)),
            );
        } else if !drawn.insert((ending, x / 3, y / 3)) {
            continue;
        }
        draw_mark(area, ending, (x, y))?;
    }
    Ok(tooltips)
}

fn draw_mark(area: &Area, ending: Ending, (x, y): (i32, i32)) -> Drawn {
    match ending {
        Ending::Pass => {
            area.draw(&Circle::new((x, y), 4, WHITE.filled()))?;
            area.draw(&Circle::new((x, y), 4, PASS.stroke_width(2)))
        }
        Ending::Fail => {
            let corners = [(x, y - 5), (x + 5, y), (x, y + 5), (x - 5, y)];
            area.draw(&Polygon::new(corners, FAIL))
        }
        Ending::Error | Ending::BadInput => {
            area.draw(&Cross::new((x, y), 4, BLACK.stroke_width(2)))
        }
    }
}
