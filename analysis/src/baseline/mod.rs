//! Holds a run against an earlier result. `docs/guide/ci.md` states the rules.

mod resources;

use std::collections::BTreeMap;
use std::path::Path;

use serde::Deserialize;
use serde::de::IgnoredAny;
use vpil_base::error::{Error, Result};
use vpil_base::input::{decode, read_bytes};
use vpil_base::words::{count, time};
use vpil_results::{
    BaselineLoop, BaselineReport, Change, Comparison, Growth, LoopReport, Report, Tolerance,
    VERSION, Verdict,
};
use vpil_scenario::{ControlLoop, Scenario};

pub use self::resources::Resource;

/// The share by which a period that the firmware keeps may differ from the baseline's.
const PERIOD_TOLERANCE: f64 = 0.01;

/// The largest baseline, in MiB.
const SIZE_LIMIT: u64 = 64;

/// Numbers that have been through a file count as equal if they differ by less than this share.
const ROUNDING: f64 = 1e-12;

const RECORD: &str = "a baseline is the result of a completed `vpil run SCENARIO --json FILE`";

/// The version is read first and alone, since nothing else is known of another version's format.
#[derive(Deserialize)]
struct Stamp {
    version: f64,
}

/// The fields that tell whether a file is the result of a completed run.
#[derive(Deserialize)]
#[serde(expecting = "an object")]
struct Head {
    version: Option<f64>,
    verdict: Option<String>,
    error: Option<Stop>,
    runs: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct Stop {
    message: String,
}

/// What is needed of an earlier result. Numbers are floats, as other tools may have rewritten them.
#[derive(Deserialize)]
pub struct Baseline {
    #[serde(default)]
    cores: Vec<resources::Core>,
    #[serde(default)]
    stacks: Vec<resources::Stack>,
    /// The figures that are compared besides the steps' cycles.
    #[serde(skip)]
    resources: Vec<Resource>,
    loops: BTreeMap<String, Loop>,
}

#[derive(Deserialize)]
struct Loop {
    steps: f64,
    period_seconds: Option<f64>,
    cycles: Figures,
    seconds: Option<Figures>,
    anatomy: Option<Explanation>,
}

#[derive(Clone, Copy, Deserialize)]
struct Figures {
    mean: f64,
    p99: f64,
    max: f64,
}

#[derive(Deserialize)]
struct Explanation {
    worst: Step,
    median: Step,
}

#[derive(Deserialize)]
struct Step {
    functions: Vec<Function>,
}

#[derive(Deserialize)]
struct Function {
    function: String,
    cycles: f64,
}

impl Baseline {
    /// Fails if the file could not guard anything in `scenario`.
    pub fn read(path: &Path, scenario: &Scenario, resources: &[Resource]) -> Result<Self> {
        let text = decode(path, &read_bytes(path, SIZE_LIMIT)?)?;
        let refuse = |cause: &str| Error::in_file(path, cause).with_help(RECORD);
        let misread = |what: &str, error: serde_json::Error| {
            let (line, column, cause) = (error.line(), error.column(), error.to_string());
            let cause = cause.rsplit_once(" at line ").map_or(&*cause, |it| it.0);
            Error::at_line(path, format!("{line}:{column}"), format!("{what}: {cause}"))
                .with_help(RECORD)
        };
        serde_json::from_str::<IgnoredAny>(&text).map_err(|error| misread("is not JSON", error))?;
        if let Ok(Stamp { version }) = serde_json::from_str(&text)
            && text.trim_start().starts_with('{')
            && version != f64::from(VERSION)
        {
            let cause = format!("has version {version}, and this vpil reads version {VERSION}");
            return Err(Error::in_file(path, cause));
        }
        let head: Head =
            serde_json::from_str(&text).map_err(|error| misread("is not a result", error))?;
        match (head.version, head.verdict.as_deref()) {
            _ if head.runs.is_some() => return Err(refuse("is the result of a sweep")),
            (Some(_), Some("pass" | "fail")) => {}
            (Some(_), Some("error")) => {
                let cause = head.error.map(|it| it.message).unwrap_or_default();
                let error = refuse("is the result of a run that stopped early");
                return Err(cause.lines().take(1).fold(error, Error::with_note));
            }
            _ => {
                return Err(refuse(
                    "is not a result: it has no `version` or no `verdict`",
                ));
            }
        }
        let mut baseline: Self =
            serde_json::from_str(&text).map_err(|error| misread("is not a whole result", error))?;
        if let Some((name, _)) = baseline.loops.iter().find(|(_, it)| !it.is_possible()) {
            return Err(refuse(&format!("loop `{name}` has impossible figures")));
        }
        let is_there = |control: &ControlLoop| baseline.loops.contains_key(&control.name);
        if scenario.loops.is_empty() && resources.is_empty() {
            let cause = "has nothing to compare, since the scenario has no loops";
            return Err(
                Error::in_file(path, cause).with_help("--baseline-also compares other figures")
            );
        }
        if let Some(first) = scenario
            .loops
            .first()
            .filter(|_| !scenario.loops.iter().any(is_there))
        {
            let name = &first.name;
            return Err(refuse(&match baseline.loops.keys().next() {
                Some(other) => {
                    format!("is of another scenario: it has loop `{other}`, and no `{name}`")
                }
                None => "has no loops".into(),
            }));
        }
        if !resources.iter().all(|&it| baseline.has(it)) {
            return Err(refuse("lacks figures that --baseline-also asks for"));
        }
        baseline.resources = resources.to_vec();
        Ok(baseline)
    }

    /// Adds the comparison to `report`, whose verdict then depends on it. A run that stopped early
    /// is not compared: its figures are of other steps.
    pub fn judge(&self, tolerance: Tolerance, scenario: &Scenario, report: &mut Report) {
        if report.verdict == Verdict::Error {
            return;
        }
        let mut found = BaselineReport {
            passed: false,
            tolerance,
            differences: Vec::new(),
            loops: BTreeMap::new(),
        };
        let (before, now) = (self.cores.len() as u64, report.cores.len());
        if before > 0 && before != now as u64 {
            let cores = count(before, "core");
            (report.notes).push(format!("the baseline had {cores}, and this run has {now}"));
        }
        for control in &scenario.loops {
            let name = &control.name;
            let Some(before) = self.loops.get(name) else {
                found.differences.push(format!("it has no loop `{name}`"));
                continue;
            };
            let now = &report.loops[name];
            let mismatch = before.mismatch(control, now, tolerance);
            (found.differences).extend(mismatch.map(|what| format!("its loop `{name}` {what}")));
            let mut note = |text: &str| report.notes.push(format!("loop `{name}`: {text}"));
            let comparison = before.compare(now, tolerance, &mut note);
            found.loops.extend(comparison.map(|it| (name.clone(), it)));
        }
        for name in (self.loops.keys()).filter(|name| !report.loops.contains_key(*name)) {
            (found.differences).push(format!("its loop `{name}` is not in the scenario"));
        }
        found.passed = found.differences.is_empty() && found.loops.values().all(|it| it.passed);
        if !found.passed {
            report.verdict = Verdict::Fail;
        }
        report.baseline = Some(found);
        let findings = self.compare_resources(tolerance, scenario, report);
        scenario.experiment.levels.judge(findings, report);
    }
}

fn is_close(first: f64, second: f64) -> bool {
    (first - second).abs() <= ROUNDING * first.abs()
}

impl Loop {
    fn is_possible(&self) -> bool {
        let is_ordered = |Figures { mean, p99, max }| {
            mean > 0.0 && p99 > 0.0 && (mean.max(p99) <= max || is_close(mean.max(p99), max))
        };
        self.steps >= 1.0 && is_ordered(self.cycles) && self.seconds.is_none_or(is_ordered)
    }

    /// The clock in the worst step, or 1 if the baseline has no times.
    fn clock_hz(&self) -> f64 {
        self.seconds.map_or(1.0, |it| self.cycles.max / it.max)
    }

    /// This run's clock over the baseline's, each as it was in the worst step.
    fn speed_up(&self, now: &LoopReport) -> f64 {
        let ratio = || {
            let before = self.cycles.max / self.seconds?.max;
            Some(now.cycles?.max as f64 / now.seconds?.max / before)
        };
        ratio().filter(|&it| !is_close(it, 1.0)).unwrap_or(1.0)
    }

    /// The evidence that the baseline is of another experiment, if there is any.
    fn mismatch(
        &self,
        control: &ControlLoop,
        now: &LoopReport,
        tolerance: Tolerance,
    ) -> Option<String> {
        let is_alike = |before: f64| match &control.binding {
            None => is_close(before, now.period_seconds),
            Some(binding) if binding.interrupt.is_some() => {
                (now.period_seconds - before).abs() <= PERIOD_TOLERANCE * before
            }
            // A function may be called as fast as it can run, so its period may shrink.
            Some(_) => {
                let limit = tolerance.limit(before * self.clock_hz()) / self.clock_hz();
                now.period_seconds <= limit + PERIOD_TOLERANCE * before
            }
        };
        // A period may be in cycles.
        let differs = |&period: &f64| !is_alike(period) && !is_alike(period / self.speed_up(now));
        if let Some(period) = self.period_seconds.filter(differs) {
            let (before, now) = (time(period), time(now.period_seconds));
            return Some(format!("has a period of {before}, not {now}"));
        }
        let steps = count(self.steps as u64, "step");
        // In a run that has a duration, their number depends on how soon the firmware starts.
        let is_fixed = control.steps == control.min_steps;
        (is_fixed && self.steps != now.steps as f64)
            .then(|| format!("has {steps}, not {}", now.steps))
    }

    fn compare(
        &self,
        now: &LoopReport,
        tolerance: Tolerance,
        note: &mut dyn FnMut(&str),
    ) -> Option<BaselineLoop> {
        let (cycles, speed_up) = (now.cycles?, self.speed_up(now));
        if speed_up != 1.0 {
            note(&format!(
                "its clock is {speed_up:.3} times the baseline's, so times are compared: \
                 the baseline's figures are converted to cycles of this clock"
            ));
        }
        let compare = |before: f64, now: f64| {
            let (baseline, limit) = (before * speed_up, tolerance.limit(before * speed_up));
            Comparison {
                baseline,
                now,
                limit,
                passed: now <= limit || is_close(now, limit),
            }
        };
        let mean = compare(self.cycles.mean, cycles.mean);
        let p99 = compare(self.cycles.p99, cycles.p99 as f64);
        let max = compare(self.cycles.max, cycles.max as f64);
        let grown = self.grown(now);
        if grown.is_none() {
            note("functions are not compared, as it has no anatomy in the baseline or in this run");
        }
        Some(BaselineLoop {
            passed: mean.passed && p99.passed && max.passed,
            mean,
            p99,
            max,
            grown,
        })
    }

    fn grown(&self, now: &LoopReport) -> Option<Vec<Growth>> {
        let (before, now) = (self.anatomy.as_ref()?, now.anatomy.as_ref()?);
        let mut changes = BTreeMap::<&str, [Change; 2]>::new();
        let steps = [(&before.worst, &now.worst), (&before.median, &now.median)];
        for (step, (before, now)) in steps.into_iter().enumerate() {
            for share in &before.functions {
                changes.entry(&share.function).or_default()[step].baseline = share.cycles as u64;
            }
            for share in &now.functions {
                changes.entry(&share.function).or_default()[step].now = share.cycles;
            }
        }
        let growth = |(function, [worst, median]): (&str, [Change; 2])| Growth {
            function: function.to_owned(),
            worst,
            median,
        };
        let most = |it: &Growth| it.worst.gain().max(it.median.gain());
        let mut grown: Vec<_> =
            (changes.into_iter().map(growth).filter(|it| most(it) > 0)).collect();
        grown.sort_by_key(|it| std::cmp::Reverse(most(it)));
        Some(grown)
    }
}
