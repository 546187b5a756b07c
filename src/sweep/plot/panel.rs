//! What the plot shows: a panel for each key, with the runs placed by their values for it.

use std::collections::BTreeMap;

use super::axis::Axis;
use super::{LINE_COLOURS, settings};
use crate::sweep::summary::{RunSummary, SweepSummary};
use crate::sweep::values::Quantity;

const MAX_PANELS: usize = 8;

pub(super) struct Panel {
    pub title: String,
    pub axis: Axis,
    /// The runs that have a value for the key, each with its place on the axis.
    pub marks: Vec<(f64, RunSummary)>,
    /// For each choice of the grid's other keys, its name and its positions among the marks.
    pub lines: Vec<(String, Vec<usize>)>,
}

pub(super) fn panels(summary: &SweepSummary) -> Vec<Panel> {
    let (plan, mut panels) = (&summary.plan, Vec::new());
    if let Some(hunt) = &plan.request.hunt {
        let mut runs = summary.runs.clone();
        runs.sort_by_key(|it| hunt.trial(it.run));
        let trials = (runs.into_iter()).map(|it| (hunt.trial(it.run).label().to_owned(), it));
        panels.push(Panel::new("what the hunt varied".into(), trials.collect()));
    }
    for (axis, key) in plan.keys().into_iter().take(MAX_PANELS).enumerate() {
        let value = |it: &RunSummary| {
            let (_, value) = plan
                .point(it.run)
                .into_iter()
                .find(|(own, _)| *own == key)?;
            Some((value, *it))
        };
        let values: Vec<_> = summary.runs.iter().filter_map(value).collect();
        if values.is_empty() || plan.request.hunt.is_some() && key == "disturbance.seed" {
            continue;
        }
        let mut panel = Panel::new(key, values);
        if axis < plan.axes.len() {
            panel.join(summary, axis);
        }
        panels.push(panel);
    }
    panels
}

impl Panel {
    /// Values that are numbers in one unit get a scale, and others even spaces in the order met.
    fn new(mut title: String, values: Vec<(String, RunSummary)>) -> Self {
        let quantities: Option<Vec<_>> = values.iter().map(|(it, _)| Quantity::parse(it)).collect();
        let quantities =
            quantities.filter(|all| !all.is_empty() && all.iter().all(|it| it.unit == all[0].unit));
        let (axis, places) = if let Some(quantities) = quantities {
            if !quantities[0].unit.is_empty() {
                title += &format!(" ({})", quantities[0].unit);
            }
            let numbers: Vec<_> = quantities.iter().map(|it| it.number()).collect();
            (Axis::around(&numbers), numbers)
        } else {
            let (mut names, mut positions) = (Vec::new(), BTreeMap::new());
            let places = values.iter().map(|(value, _)| {
                *positions.entry(value).or_insert_with(|| {
                    names.push(value.clone());
                    names.len() as f64 - 1.0
                })
            });
            let places = places.collect();
            (Axis::Names(names), places)
        };
        let runs = values.iter().map(|(_, it)| *it);
        Self {
            title,
            axis,
            marks: places.into_iter().zip(runs).collect(),
            lines: Vec::new(),
        }
    }

    /// Joins the runs that differ only along `axis`, if that makes few lines.
    fn join(&mut self, summary: &SweepSummary, axis: usize) {
        let plan = &summary.plan;
        let (stride, length) = (plan.stride(axis), plan.axes[axis].1.len());
        if plan.request.samples > 1 || plan.runs / length > LINE_COLOURS.len() as u64 {
            return;
        }
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for (position, (_, RunSummary { run, .. })) in self.marks.iter().enumerate() {
            let first = run - run / stride % length * stride;
            lines.entry(first).or_default().push(position);
        }
        for (first, mut line) in lines {
            line.sort_by(|&a, &b| self.marks[a].0.total_cmp(&self.marks[b].0));
            let mut others = plan.point(first);
            others.remove(axis);
            self.lines.push((settings(&others), line));
        }
    }
}
