//! A sweep as an SVG picture: for each key, a panel of the slowest step against its value.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Display, Formatter};
use std::io::{self, Write};

use vpil_base::error::{Result, printable};

use super::findings::{Brief, Findings};
use super::outcome::Ending;
use super::values::{Quantity, without_zeros};

const WIDTH: f64 = 800.0;
const HEAD: f64 = 78.0;
const PANEL: f64 = 310.0;
/// The frame of a panel's data, within the panel.
const LEFT: f64 = 72.0;
const RIGHT: f64 = 776.0;
const TOP: f64 = 26.0;
const BOTTOM: f64 = 250.0;
const LEGEND_LINE: f64 = 18.0;

const MOST_PANELS: usize = 8;
const MOST_LABELS: usize = 12;
/// Runs get a tooltip each up to this many.
const MOST_TOOLTIPS: usize = 1000;
/// From Okabe and Ito's palette for colour-blind readers. Its red is kept for failures.
const LINES: [&str; 6] = [
    "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#000000",
];

const STYLE: &str = "text{font:12px sans-serif;fill:#222}.title{font-size:15px;font-weight:bold}\
    .middle{text-anchor:middle}.end{text-anchor:end}.grid{stroke:#e4e4e4}\
    .deadline{stroke:#c0392b;stroke-dasharray:6 4}polyline{fill:none;stroke-width:1.5}\
    .pass{fill:#fff;stroke:#1b6e4b;stroke-width:1.6}.fail{fill:#c0392b}\
    .error{fill:none;stroke:#222;stroke-width:1.6}";

/// `text` for XML, cut to `most` characters.
fn escaped(text: &str, most: usize) -> String {
    let text = printable(text);
    let cut: String = text.chars().take(most).collect();
    let ellipsis = if cut.len() < text.len() { "…" } else { "" };
    let cut = cut
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;");
    cut.replace(['\u{FFFE}', '\u{FFFF}'], "?") + ellipsis
}

/// From values to a stretch of the picture.
struct Scale {
    values: [f64; 2],
    pixels: [f64; 2],
    logarithmic: bool,
}

impl Scale {
    fn new([low, high]: [f64; 2], pixels: [f64; 2]) -> Self {
        let values = if low < high {
            [low, high]
        } else {
            [low - 1.0, high + 1.0]
        };
        let logarithmic = low > 0.0 && high >= 50.0 * low;
        Self {
            values,
            pixels,
            logarithmic,
        }
    }

    fn place(&self, value: f64) -> f64 {
        let bent = |value: f64| if self.logarithmic { value.ln() } else { value };
        let ([low, high], [from, to]) = (self.values.map(bent), self.pixels);
        from + (to - from) * (bent(value) - low) / (high - low)
    }

    /// Round numbers, each with its text.
    fn ticks(&self) -> Vec<(f64, String)> {
        let [low, high] = self.values;
        let round = |decade: i32| [1.0, 2.0, 5.0].map(|digit| digit * 10f64.powi(decade));
        let decade = |value: f64| value.log10().floor() as i32;
        let label = |value: f64, step: f64| {
            let decimals = (-decade(step)).max(0) as usize;
            (
                value,
                without_zeros(&format!("{:.decimals$}", value + 0.0)).to_owned(),
            )
        };
        if self.logarithmic {
            let every = if high > 3e3 * low { 3 } else { 1 };
            let all = (decade(low)..=decade(high)).flat_map(round).step_by(every);
            return all
                .filter(|it| (low..=high).contains(it))
                .map(|it| label(it, it))
                .collect();
        }
        let least = (high - low) / 8.0;
        let mut steps = (decade(least)..=decade(least) + 1).flat_map(round);
        let step = steps.find(|&step| step >= least).unwrap_or(least);
        let multiples = (0..=8).map(|at| ((low / step).ceil() + f64::from(at)) * step);
        multiples
            .filter(|&it| it <= high + step / 1e6)
            .map(|it| label(it, step))
            .collect()
    }
}

/// One key's picture.
struct Panel {
    title: String,
    /// The runs that have a value for the key, each with its place across the panel.
    marks: Vec<(f64, Brief)>,
    ticks: Vec<(f64, String)>,
    /// For each choice of the grid's other keys, its name and its positions among the marks.
    lines: Vec<(String, Vec<usize>)>,
}

impl Panel {
    /// Values that are numbers in one unit get a scale, and others even spaces in the order met.
    fn new(title: String, values: Vec<(String, Brief)>) -> Self {
        let pixels = [LEFT + 24.0, RIGHT - 24.0];
        let quantities: Option<Vec<_>> = values.iter().map(|(it, _)| Quantity::parse(it)).collect();
        let quantities =
            quantities.filter(|all| !all.is_empty() && all.iter().all(|it| it.unit == all[0].unit));
        let (places, ticks, title) = if let Some(quantities) = quantities {
            let numbers: Vec<_> = quantities.iter().map(|it| it.number()).collect();
            let ends =
                [f64::min, f64::max].map(|end| numbers.iter().copied().fold(numbers[0], end));
            let (scale, unit) = (Scale::new(ends, pixels), quantities[0].unit);
            let is_whole = numbers.iter().all(|it| it.fract() == 0.0);
            let ticks = scale
                .ticks()
                .into_iter()
                .filter(|(at, _)| !is_whole || at.fract() == 0.0);
            let ticks = ticks.map(|(at, text)| (scale.place(at), text)).collect();
            let title = if unit.is_empty() {
                title
            } else {
                format!("{title} ({unit})")
            };
            (
                numbers.into_iter().map(|it| scale.place(it)).collect(),
                ticks,
                title,
            )
        } else {
            let mut positions = BTreeMap::new();
            for (value, _) in &values {
                let next = positions.len();
                positions.entry(value).or_insert(next);
            }
            let room = (RIGHT - LEFT) / positions.len() as f64;
            let place = |position: usize| LEFT + room * (position as f64 + 0.5);
            let every = positions.len().div_ceil(MOST_LABELS).max(1);
            let labelled = positions.iter().filter(|(_, at)| *at % every == 0);
            let ticks = labelled
                .map(|(text, &at)| (place(at), text.to_string()))
                .collect();
            (
                Vec::from_iter(values.iter().map(|(it, _)| place(positions[it]))),
                ticks,
                title,
            )
        };
        let marks = places
            .into_iter()
            .zip(values.iter().map(|(_, it)| *it))
            .collect();
        Self {
            title,
            marks,
            ticks,
            lines: Vec::new(),
        }
    }

    /// Joins the runs that differ only along `axis`, if that makes few lines.
    fn join(&mut self, findings: &Findings, axis: usize) {
        let plan = &findings.plan;
        let (stride, length) = (plan.stride(axis), plan.axes[axis].1.len());
        if plan.request.samples > 1 || plan.runs / length > LINES.len() as u64 {
            return;
        }
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for (position, (_, Brief { run, .. })) in self.marks.iter().enumerate() {
            lines
                .entry(run - run / stride % length * stride)
                .or_default()
                .push(position);
        }
        for (first, mut line) in lines {
            line.sort_by(|&a, &b| self.marks[a].0.total_cmp(&self.marks[b].0));
            let mut others = plan.point(first);
            others.remove(axis);
            self.lines.push((settings(&others), line));
        }
    }

    fn legend(&self) -> impl Iterator<Item = (&String, &str)> {
        let named = self.lines.iter().map(|(name, _)| name).zip(LINES);
        named.filter(|(name, _)| !name.is_empty())
    }

    fn height(&self) -> f64 {
        PANEL + LEGEND_LINE * self.legend().count() as f64
    }
}

fn settings(point: &[(String, String)]) -> String {
    let settings: Vec<_> = point
        .iter()
        .map(|(key, value)| format!("{key}={value}"))
        .collect();
    settings.join(", ")
}

pub(crate) fn write_plot(findings: &Result<Findings>, out: &mut dyn Write) -> io::Result<()> {
    match findings {
        Ok(findings) => write!(out, "{}", Plot::new(findings)),
        Err(error) => writeln!(out, "{}</svg>", opening(&format!("ERROR: {error}"), HEAD)),
    }
}

fn opening(title: &str, height: f64) -> String {
    let title = escaped(title, 96);
    format!(
        "<svg xmlns='http://www.w3.org/2000/svg' width='{WIDTH}' height='{height}' \
         viewBox='0 0 {WIDTH} {height}' role='img'>\n<title>{title}</title>\n<style>{STYLE}</style>\n\
         <rect width='100%' height='100%' fill='#fff'/>\n<text class='title' x='16' y='26'>{title}</text>\n"
    )
}

struct Plot<'a> {
    findings: &'a Findings,
    panels: Vec<Panel>,
    /// Of percentages of the deadline.
    scale: Scale,
}

impl<'a> Plot<'a> {
    fn new(findings: &'a Findings) -> Self {
        let (plan, mut panels) = (&findings.plan, Vec::new());
        if let Some(hunt) = &plan.request.hunt {
            let mut briefs = findings.briefs.clone();
            briefs.sort_by_key(|brief| hunt.trial(brief.run));
            let trials = briefs
                .into_iter()
                .map(|it| (hunt.trial(it.run).label().to_owned(), it));
            panels.push(Panel::new("what the hunt varied".into(), trials.collect()));
        }
        for (axis, key) in plan.keys().into_iter().take(MOST_PANELS).enumerate() {
            let value = |brief: &Brief| {
                let (_, value) = plan
                    .point(brief.run)
                    .into_iter()
                    .find(|(own, _)| *own == key)?;
                Some((value, *brief))
            };
            let values: Vec<_> = findings.briefs.iter().filter_map(value).collect();
            if values.is_empty() || plan.request.hunt.is_some() && key == "disturbance.seed" {
                continue;
            }
            let mut panel = Panel::new(key, values);
            if axis < plan.axes.len() {
                panel.join(findings, axis);
            }
            panels.push(panel);
        }
        let percentages = || {
            findings
                .briefs
                .iter()
                .filter_map(|it| Some(100.0 * it.usage?))
        };
        let (least, most) = (
            percentages().fold(100.0, f64::min),
            percentages().fold(100.0, f64::max),
        );
        let ends = match least > 0.0 && most > 1000.0 && most > 50.0 * least {
            true => [least / 1.5, most * 1.5],
            false => [0.0, most * 1.08],
        };
        let scale = Scale::new(ends, [BOTTOM, TOP]);
        Self {
            findings,
            panels,
            scale,
        }
    }

    /// A run with no step to show stands above the frame.
    fn height_of(&self, brief: &Brief) -> f64 {
        brief
            .usage
            .map_or(TOP - 10.0, |usage| self.scale.place(100.0 * usage))
    }

    fn write_frame(&self, out: &mut Formatter, panel: &Panel) -> fmt::Result {
        for (value, text) in self.scale.ticks() {
            let (x, y) = (LEFT - 8.0, self.scale.place(value));
            writeln!(out, "<path class='grid' d='M{LEFT} {y:.1}H{RIGHT}'/>")?;
            writeln!(
                out,
                "<text class='end' x='{x}' y='{:.1}'>{text} %</text>",
                y + 4.0
            )?;
        }
        let letters = 100 / panel.ticks.len().max(1);
        for (x, text) in &panel.ticks {
            let (y, text) = (BOTTOM + 17.0, escaped(text, letters));
            writeln!(out, "<path class='grid' d='M{x:.1} {TOP}V{BOTTOM}'/>")?;
            writeln!(out, "<text class='middle' x='{x:.1}' y='{y}'>{text}</text>")?;
        }
        let (middle, y, title) = (
            (LEFT + RIGHT) / 2.0,
            BOTTOM + 38.0,
            escaped(&panel.title, 100),
        );
        writeln!(
            out,
            "<text class='middle' x='{middle}' y='{y}' font-weight='bold'>{title}</text>"
        )?;
        writeln!(
            out,
            "<path class='deadline' d='M{LEFT} {:.1}H{RIGHT}'/>",
            self.scale.place(100.0)
        )?;
        for (line, (name, colour)) in panel.legend().enumerate() {
            let (y, name) = (PANEL - 4.0 + LEGEND_LINE * line as f64, escaped(name, 100));
            writeln!(
                out,
                "<path stroke='{colour}' stroke-width='3' d='M{LEFT} {y}h22'/>"
            )?;
            writeln!(
                out,
                "<text x='{}' y='{}'>{name}</text>",
                LEFT + 30.0,
                y + 4.0
            )?;
        }
        Ok(())
    }

    fn write_runs(&self, out: &mut Formatter, panel: &Panel) -> fmt::Result {
        for ((_, line), colour) in panel.lines.iter().zip(LINES) {
            let marks = line
                .iter()
                .map(|&at| &panel.marks[at])
                .filter(|(_, it)| it.ending <= Ending::Fail);
            let mut points: Vec<_> = marks
                .map(|(x, it)| format!("{x:.0},{:.0}", self.height_of(it)))
                .collect();
            points.dedup();
            writeln!(
                out,
                "<polyline stroke='{colour}' points='{}'/>",
                points.join(" ")
            )?;
        }
        // A mark is left out only under another of its kind, and bad ones are drawn last.
        let has_tooltips = panel.marks.len() <= MOST_TOOLTIPS;
        let mut marks: Vec<_> = panel.marks.iter().collect();
        marks.sort_by_key(|(_, brief)| brief.ending);
        let mut drawn = BTreeSet::new();
        for (x, brief) in marks {
            let y = self.height_of(brief);
            if has_tooltips {
                let words = format!(
                    "run {}: {}",
                    brief.run,
                    settings(&self.findings.plan.point(brief.run))
                );
                write_mark(
                    out,
                    brief.ending,
                    *x,
                    y,
                    &format!("<title>{}</title>", escaped(&words, 400)),
                )?;
            } else if drawn.insert((brief.ending, (x / 3.0) as i32, (y / 3.0) as i32)) {
                write_mark(out, brief.ending, *x, y, "")?;
            }
        }
        Ok(())
    }
}

fn write_mark(out: &mut Formatter, ending: Ending, x: f64, y: f64, inner: &str) -> fmt::Result {
    let shape = match ending {
        Ending::Pass => "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
        Ending::Fail => "m0-5l5 5l-5 5l-5-5z",
        Ending::Error | Ending::BadInput => "m-4-4l8 8m0-8l-8 8",
    };
    writeln!(
        out,
        "<path class='{}' d='M{x:.0} {y:.0}{shape}'>{inner}</path>",
        ending.verdict()
    )
}

impl Display for Plot<'_> {
    fn fmt(&self, out: &mut Formatter) -> fmt::Result {
        let height = HEAD + self.panels.iter().map(Panel::height).sum::<f64>();
        let (verdict, headline) = (
            self.findings.ending().verdict().to_uppercase(),
            self.findings.headline(),
        );
        out.write_str(&opening(&format!("{verdict}: {headline}"), height))?;
        writeln!(
            out,
            "<text x='16' y='46'>The slowest step observed in each run of {}, as a share of its deadline</text>",
            escaped(&self.findings.plan.request.scenario, 48),
        )?;
        for (x, ending) in [
            (22.0, Ending::Pass),
            (92.0, Ending::Fail),
            (156.0, Ending::Error),
        ] {
            write_mark(out, ending, x, 64.0, "")?;
            writeln!(
                out,
                "<text x='{}' y='68'>{}</text>",
                x + 11.0,
                ending.verdict()
            )?;
        }
        writeln!(
            out,
            "<path class='deadline' d='M220 64h28'/><text x='255' y='68'>deadline</text>"
        )?;
        let mut top = HEAD;
        for panel in &self.panels {
            writeln!(out, "<g transform='translate(0 {top})'>")?;
            self.write_frame(out, panel)?;
            self.write_runs(out, panel)?;
            writeln!(out, "</g>")?;
            top += panel.height();
        }
        writeln!(out, "</svg>")
    }
}
