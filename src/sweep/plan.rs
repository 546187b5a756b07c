//! Which runs a sweep has, and the settings of each.

use serde::{Deserialize, Serialize};
use vpil_base::error::{Error, Result};
use vpil_base::random::Stream;
use vpil_base::shell::shell_words;

use super::distribution::Distribution;
use super::hunt::Hunt;
use super::values::Values;

pub(super) const MAX_RUNS: u64 = 1_000_000;

/// A run's own keys, each with its value as `--set` takes it.
pub(super) type Point = Vec<(String, String)>;

/// All that decides a sweep's results, besides the contents of its files.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Request {
    pub scenario: String,
    pub set: Vec<String>,
    pub vary: Vec<String>,
    pub random: Vec<String>,
    /// The runs at each point of the grid.
    pub samples: u64,
    pub seed: u64,
    pub max_cycles: Option<u64>,
    pub hunt: Option<Hunt>,
    /// Whether the one varied key is a clock, of which a search runs only some values.
    pub lowest_clock: bool,
}

impl Request {
    /// The option in which `other` differs, if it does. Its scenario may lie elsewhere.
    pub(super) fn differs_in(&self, other: &Self) -> Option<&'static str> {
        let same = [
            ("--lowest-clock", self.lowest_clock == other.lowest_clock),
            ("--set", self.set == other.set),
            ("--vary", self.vary == other.vary),
            ("--random", self.random == other.random),
            ("--hunt", self.hunt == other.hunt),
            ("--samples", self.samples == other.samples),
            ("--seed", self.seed == other.seed),
            ("--max-cycles", self.max_cycles == other.max_cycles),
        ];
        same.into_iter()
            .find(|(_, same)| !same)
            .map(|(option, _)| option)
    }

    /// The arguments that `vpil run` and `vpil sweep` have in common, with `point`'s settings.
    pub(super) fn arguments(&self, point: &Point) -> Vec<String> {
        let folder = if self.scenario.starts_with('-') {
            "./"
        } else {
            ""
        };
        let mut words = vec![format!("{folder}{}", self.scenario)];
        words.extend(
            self.settings(point)
                .flat_map(|setting| ["--set".to_owned(), setting]),
        );
        words.extend(
            self.max_cycles
                .map(|cycles| format!("--max-cycles={cycles}")),
        );
        words
    }

    pub(super) fn settings(&self, point: &Point) -> impl Iterator<Item = String> {
        let own = point.iter().map(|(key, value)| format!("{key}={value}"));
        self.set.iter().cloned().chain(own)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub request: Request,
    /// The axes of the grid. The last one changes fastest.
    pub(super) axes: Vec<(String, Values)>,
    pub(super) draws: Vec<(String, Distribution)>,
    /// The distributions of the hunt's parameters.
    parameters: Vec<Distribution>,
    pub runs: u64,
}

/// Reads each `KEY=TEXT` of an option.
fn read_all<T>(
    option: &str,
    arguments: &[String],
    parse: fn(&str) -> Result<T, String>,
) -> Result<Vec<(String, T)>> {
    let read = |argument: &String| {
        let parsed = match argument.split_once('=') {
            Some((key, text)) => parse(text).map(|values| (key.trim().to_owned(), values)),
            None => Err("expected KEY=VALUES, such as platform.cores=1,2,4".into()),
        };
        parsed.map_err(|cause| Error::bad_input(format_args!("{option} {argument}: {cause}")))
    };
    arguments.iter().map(read).collect()
}

impl Plan {
    pub fn new(request: Request) -> Result<Self> {
        let axes = read_all("--vary", &request.vary, Values::parse)?;
        let lengths = axes.iter().map(|(_, values)| values.len());
        let runs = lengths.fold(request.samples, u64::saturating_mul);
        if !(1..=MAX_RUNS).contains(&runs) {
            let least = if runs == u64::MAX { "more than " } else { "" };
            let cause = format!("this sweep has {least}{runs} runs; it may have 1 to {MAX_RUNS}");
            let help = "take longer steps, or draw from the same values with --random";
            return Err(Error::bad_input(cause).with_help(help));
        }
        let parameters = request.hunt.as_ref().map(Hunt::distributions).transpose();
        let plan = Self {
            draws: read_all("--random", &request.random, Distribution::parse)?,
            parameters: parameters.map_err(Error::bad_input)?.unwrap_or_default(),
            request,
            axes,
            runs,
        };
        // `a[0]`, `a.0` and `"a".0` are one key.
        let spelling = |key: &str| key.replace('[', ".").replace([']', '"'], "");
        let keys = plan.keys();
        let mut seen = std::collections::BTreeSet::new();
        match keys.iter().find(|key| !seen.insert(spelling(key))) {
            Some(key) => Err(Error::bad_input(format_args!(
                "`{key}` is varied twice; give all its values in one option"
            ))),
            None => Ok(plan),
        }
    }

    /// Every key that some run has a value for.
    pub(super) fn keys(&self) -> Vec<String> {
        let varied = self.axes.iter().map(|(key, _)| key);
        let drawn = self.draws.iter().map(|(key, _)| key);
        let hunted = self.request.hunt.iter().flat_map(Hunt::keys);
        varied.chain(drawn).chain(hunted).cloned().collect()
    }

    /// The runs between one value of an axis and the next.
    pub(super) fn stride(&self, axis: usize) -> u64 {
        let later = self.axes[axis + 1..].iter().map(|(_, values)| values.len());
        later.product::<u64>() * self.request.samples
    }

    pub(super) fn point(&self, run: u64) -> Point {
        let mut point = Point::new();
        for (axis, (key, values)) in self.axes.iter().enumerate() {
            point.push((
                key.clone(),
                values.get(run / self.stride(axis) % values.len()),
            ));
        }
        // Every point of the grid meets the same draws, and no key's draws depend on the others.
        let (seeded, sample) = (
            Stream(0).with(self.request.seed),
            run % self.request.samples,
        );
        let hunt = self.request.hunt.as_ref();
        if hunt.is_none_or(|hunt| hunt.trial(run).varies_all()) {
            for (key, distribution) in &self.draws {
                point.push((
                    key.clone(),
                    distribution.draw(seeded.named(key).with(sample)),
                ));
            }
        }
        point.extend(hunt.map_or(Vec::new(), |hunt| hunt.point(run, seeded, &self.parameters)));
        point
    }

    /// The line for a shell that repeats a run.
    pub(super) fn command(&self, run: u64) -> String {
        let words = self.request.arguments(&self.point(run));
        format!("vpil run {}", shell_words(&words))
    }
}
