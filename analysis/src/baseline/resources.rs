//! Holds load, stack use and interrupt latency against a baseline's.

use std::str::FromStr;

use serde::Deserialize;
use vpil_base::words::percent;
use vpil_firmware::image::{self, Frame};
use vpil_results::{Finding, Report, Tolerance};
use vpil_scenario::Scenario;

use super::{Baseline, is_close};

/// A figure besides the steps' cycles that a baseline can bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resource {
    Load,
    Stack,
    Latency,
}

impl FromStr for Resource {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "load" => Ok(Self::Load),
            "stack" => Ok(Self::Stack),
            "latency" => Ok(Self::Latency),
            _ => Err("expected load, stack or latency"),
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Core {
    load: Option<f64>,
    #[serde(default)]
    interrupts: Vec<Interrupt>,
}

#[derive(Deserialize)]
struct Interrupt {
    exception: f64,
    latency_cycles: Latency,
}

#[derive(Deserialize)]
struct Latency {
    max: f64,
}

#[derive(Deserialize)]
pub(super) struct Stack {
    name: String,
    used: f64,
}

impl Baseline {
    /// Whether it has the figures of a resource.
    pub(super) fn has(&self, resource: Resource) -> bool {
        match resource {
            Resource::Stack => !self.stacks.is_empty(),
            _ => self.cores.iter().any(|core| core.load.is_some()),
        }
    }

    /// A finding for each figure that has grown by more than `tolerance`. One in cycles applies only
    /// to latency. A stack or an interrupt that the baseline lacks is new, and passes.
    pub(super) fn compare_resources(
        &self,
        tolerance: Tolerance,
        scenario: &Scenario,
        report: &Report,
    ) -> Vec<Finding> {
        let exceeds = |now: f64, limit: f64| now > limit && !is_close(now, limit);
        let share = match tolerance {
            Tolerance::Percent(_) => tolerance,
            Tolerance::Cycles(_) => Tolerance::Percent(0.0),
        };
        let compares = |resource| self.resources.contains(&resource);
        let mut findings = Vec::new();
        for (index, (before, now)) in self.cores.iter().zip(&report.cores).enumerate() {
            if let Some(load) = before.load.filter(|_| compares(Resource::Load))
                && exceeds(now.load, share.limit(load))
            {
                let (now, before) = (percent(now.load), percent(load));
                let message = format!(
                    "core {index} has a load of {now}, which is more than the baseline's {before}"
                );
                findings.push(Finding::new("load", report.startup_cycles, message));
            }
            for now in now
                .interrupts
                .iter()
                .filter(|_| compares(Resource::Latency))
            {
                let before = before
                    .interrupts
                    .iter()
                    .find(|it| it.exception == f64::from(now.exception));
                if let Some(before) = before.map(|it| it.latency_cycles.max)
                    && exceeds(now.latency_cycles.max as f64, tolerance.limit(before))
                {
                    let (name, wait) = (&now.name, now.latency_cycles.max);
                    let message = format!(
                        "{name} waited {wait} cycles for its handler, and at most {before} in the baseline"
                    );
                    findings.push(Finding::new("latency", now.longest_since, message));
                }
            }
        }
        for now in report.stacks.iter().filter(|_| compares(Resource::Stack)) {
            let namesakes = self.stacks.iter().filter(|it| it.name == now.name);
            if let Some(before) = namesakes.map(|it| it.used).reduce(f64::max)
                && exceeds(now.used.into(), share.limit(before))
            {
                let message = format!(
                    "the stack `{}` used {} bytes, and {before} in the baseline",
                    now.name, now.used
                );
                let place = image::places(&scenario.images, Frame::at(now.address)).swap_remove(0);
                findings.push(Finding::new("stack-margin", now.cycle, message).placed(place));
            }
        }
        // The machine is gone, so the time is counted back from the end, at the last clock.
        for finding in &mut findings {
            let since = (report.cycles - finding.cycle) as f64 / report.clock_hz as f64;
            finding.seconds = (report.seconds - since).max(0.0);
        }
        findings
    }
}
