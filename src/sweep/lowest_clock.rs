//! The search for the lowest clock that meets every deadline.
//!
//! A faster clock need not be better: it moves releases against the firmware's own timers. So the
//! search also tries clocks around and above its answer, and says what it has tried. Each round of
//! probes follows from the rounds before, whatever the number of workers.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::de::value::{self, StrDeserializer};
use serde::{Deserialize, Serialize};
use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::words::count;
use vpil_platform::units::Frequency;
use vpil_scenario::Scenario;

use super::journal::Journal;
use super::outcome::{Ending, Outcome};
use super::plan::{Plan, Request};
use super::pool::Pool;
use super::values::{Quantity, Values, without_zeros};

const CORE_SPEED: &str = "platform.core_speed";

/// By default the search reaches from a thousandth of the scenario's clock to this many times it.
const HEADROOM: u64 = 16;
/// How many clocks are tried on each side of the answer, and spread out above it.
const NEIGHBOURS: usize = 3;
/// This many rounds assume that a step's cycles do not depend on the clock. Later rounds subdivide
/// the interval.
const GUESSES: usize = 4;

pub(crate) struct ClockSearch {
    /// The clock of each run of the plan, in hertz or as a share, in ascending order.
    rates: Vec<f64>,
    start: usize,
    probes: BTreeMap<usize, Probe>,
}

#[derive(Clone, Copy)]
struct Probe {
    meets: bool,
    usage: Option<f64>,
}

/// The search's answer.
#[derive(Serialize, JsonSchema)]
pub(crate) struct LowestClock {
    /// The key that was varied.
    key: String,
    /// Its lowest value that meets the deadlines. Like the next three, `None` if none does.
    value: Option<String>,
    /// The same in hertz.
    clock_hz: Option<u64>,
    /// The number of the run at that value.
    run: Option<u64>,
    /// The command that repeats that run.
    pub(super) command: Option<String>,
    /// Whether, of the clocks tried, just those from the answer up meet the deadlines.
    monotonic: bool,
    /// What a reader must know to interpret the answer.
    pub(super) notes: Vec<String>,
    #[serde(skip)]
    pub(super) headline: String,
    #[serde(skip)]
    pub(super) ending: Ending,
}

/// Every number of three digits in each decade, as ranges that end at `highest`.
fn three_digits(lowest: f64, highest: f64, unit: &str) -> String {
    let decades = lowest.log10().floor() as i32..=highest.log10().floor() as i32;
    let range = |decade: i32| {
        let first = 10f64.powi(decade);
        let text = |number: f64| without_zeros(&format!("{number:.9}")).to_owned();
        let last = (9.99 * first).min(highest);
        format!(
            "{}..{}:{}{unit}",
            text(first),
            text(last),
            text(first / 100.0)
        )
    };
    decades.map(range).collect::<Vec<_>>().join(",")
}

impl ClockSearch {
    /// Plans a search among `values`, or else around the scenario's clock.
    pub fn new(
        mut request: Request,
        scenario: &Scenario,
        values: Option<&str>,
    ) -> Result<(Self, Plan)> {
        let platform = &scenario.platform.description;
        let has_pll = platform.crystal.is_some();
        let (key, nominal) = match has_pll {
            true => (CORE_SPEED, 1.0),
            false => ("platform.clock", platform.clock.0 as f64),
        };
        let usual = match has_pll {
            true => three_digits(0.001, 1.0, ""),
            false => {
                let highest = (HEADROOM as f64 * nominal).clamp(1e3, 1e11);
                three_digits((nominal / 1e3).max(100.0) / 1e6, highest / 1e6, "MHz")
            }
        };
        let text = values.unwrap_or(&usual);
        let refusal =
            |cause: &str| Error::bad_input(format_args!("--lowest-clock={text}: {cause}"));
        Values::parse(text).map_err(|cause| refusal(&cause))?;
        request.vary = vec![format!("{key}={text}")];
        let plan = Plan::new(request)?;

        let rate = |run| {
            let value = plan.axes[0].1.get(run);
            match (
                Quantity::parse(&value).filter(|it| it.unit.is_empty()),
                has_pll,
            ) {
                (Some(share), true) if (0.001..=1.0).contains(&share.number()) => {
                    Ok(share.number())
                }
                (_, true) => Err(refusal(
                    "here the firmware sets the clock, so give shares of it from 0.001 to 1, as in 0.1..1:0.01",
                )),
                (Some(hertz), false) => Ok(hertz.number()),
                (None, false) => {
                    Frequency::deserialize(StrDeserializer::<value::Error>::new(&value))
                        .map(|frequency| frequency.0 as f64)
                        .map_err(|error| refusal(&error.to_string()))
                }
            }
        };
        let rates: Vec<_> = (0..plan.runs).map(rate).collect::<Result<_>>()?;
        if !rates.is_sorted_by(|a, b| a < b) {
            return Err(refusal("the clocks must rise"));
        }
        let start = rates
            .partition_point(|&rate| rate < nominal)
            .min(rates.len() - 1);
        let probes = BTreeMap::new();
        Ok((
            Self {
                rates,
                start,
                probes,
            },
            plan,
        ))
    }

    pub fn run(mut self, pool: &mut Pool, journal: &mut Journal) -> Result<LowestClock> {
        for round in 0.. {
            let wanted = self.next_probes(round);
            if wanted.is_empty() {
                break;
            }
            pool.run(wanted.iter().map(|&it| it as u64), journal)?;
            for index in wanted {
                let outcome = journal.outcome(index as u64)?;
                if !journal.has_settled(index as u64) {
                    let cause = format!("the search cannot go on: {}", outcome.cause());
                    return Err(Error::new(FailureKind::Limit, cause));
                }
                let meets = outcome.kept_time();
                let usage = outcome.usage().filter(|_| outcome.error.is_none());
                self.probes.insert(index, Probe { meets, usage });
            }
        }
        self.conclude(pool.plan, journal)
    }

    /// The lowest and the highest of the topmost row of probes that meet the deadlines.
    fn passing(&self) -> Option<(usize, usize)> {
        let from_top = self.probes.iter().rev().skip_while(|(_, it)| !it.meets);
        let mut row = from_top
            .take_while(|(_, it)| it.meets)
            .map(|(&index, _)| index);
        let highest = row.next()?;
        Some((row.last().unwrap_or(highest), highest))
    }

    /// The first clock that is at least `factor` times the one at `index`, or the last there is.
    fn scaled(&self, index: usize, factor: f64) -> usize {
        let wanted = self.rates[index] * factor;
        self.rates
            .partition_point(|&rate| rate < wanted)
            .min(self.rates.len() - 1)
    }

    fn untried(&self, indices: impl IntoIterator<Item = usize>) -> Vec<usize> {
        let is_new = |index: &usize| *index < self.rates.len() && !self.probes.contains_key(index);
        let mut new: Vec<_> = indices.into_iter().filter(is_new).collect();
        new.sort_unstable();
        new.dedup();
        new
    }

    fn next_probes(&self, round: usize) -> Vec<usize> {
        let Some((&fastest, probe)) = self.probes.last_key_value() else {
            return vec![self.start];
        };
        let Some((lowest, highest)) = self.passing() else {
            let factor = (1.25 * probe.usage.unwrap_or(0.0)).max(2.0);
            let faster = self.untried([self.scaled(fastest, factor)]);
            // With the top reached, only a lower clock is left to help.
            let slower = || self.untried([0.125, 0.25, 0.5].map(|it| self.scaled(self.start, it)));
            return if faster.is_empty() { slower() } else { faster };
        };
        let floor = self
            .probes
            .range(..lowest)
            .next_back()
            .map_or(0, |(index, _)| index + 1);
        if floor < lowest {
            let usage = self.probes[&lowest].usage.filter(|_| round <= GUESSES);
            let guess = usage.map(|usage| self.scaled(lowest, usage).min(lowest));
            let guess = guess.filter(|&it| it >= floor);
            let guesses = guess.map(|it| self.untried([it.saturating_sub(1).max(floor), it]));
            let thirds = [1, 2].map(|part| floor + (lowest - floor) * part / 3);
            return guesses.unwrap_or_else(|| self.untried(thirds));
        }
        let around = self.untried(lowest.saturating_sub(NEIGHBOURS)..=lowest + NEIGHBOURS);
        let parts = NEIGHBOURS + 1;
        let above = (1..parts).map(|part| lowest + (highest - lowest) * part / parts);
        self.untried(around.into_iter().chain(above))
    }

    fn conclude(&self, plan: &Plan, journal: &Journal) -> Result<LowestClock> {
        let (key, values) = &plan.axes[0];
        let name = |index: usize| values.get(index as u64);
        let (&fastest, _) = self.probes.last_key_value().expect("the start was tried");
        let (&slowest, _) = self.probes.first_key_value().expect("the start was tried");
        let mut answer = LowestClock {
            key: key.clone(),
            value: None,
            clock_hz: None,
            run: None,
            command: None,
            monotonic: true,
            notes: vec![format!(
                "{} of {} from {} to {} were tried, and nothing is known of the others",
                self.probes.len(),
                count(plan.runs, "value"),
                name(0),
                name(self.rates.len() - 1),
            )],
            headline: format!(
                "no clock tried meets every deadline, with {key} from {} to {}",
                name(slowest),
                name(fastest)
            ),
            ending: Ending::Fail,
        };
        let Some((lowest, highest)) = self.passing() else {
            let endings = self
                .probes
                .keys()
                .map(|&it| Ok(journal.outcome(it as u64)?.ending()));
            let endings: Vec<_> = endings.collect::<Result<_>>()?;
            answer.ending = endings.into_iter().min().unwrap_or(Ending::Fail);
            return Ok(answer);
        };
        let found = journal.outcome(lowest as u64)?;
        let (clock, value) = (Frequency(found.clock_hz), name(lowest));
        answer.headline =
            format!("the lowest clock that meets every deadline is {clock} ({key}={value})");
        (answer.value, answer.clock_hz) = (Some(value), Some(found.clock_hz));
        (answer.run, answer.command) = (Some(lowest as u64), Some(plan.command(lowest as u64)));
        answer.ending = found.ending();

        let odd = |(index, probe): &(&usize, &Probe)| probe.meets != (**index >= lowest);
        let odd: Vec<_> = self.probes.iter().filter(odd).collect();
        answer.monotonic = odd.is_empty();
        for (meets, words) in [
            (true, "also met at the lower"),
            (false, "not met at the higher"),
        ] {
            let those = odd.iter().filter(|(_, probe)| probe.meets == meets);
            let those: Vec<_> = those.map(|(index, _)| name(**index)).collect();
            if !those.is_empty() {
                let those = those.join(", ");
                let note = format!(
                    "a faster clock is not always better here: the deadlines are {words} {those}"
                );
                answer.notes.push(note);
            }
        }
        if answer.monotonic {
            answer.notes.push(
                "each one tried from the answer up meets the deadlines, and none below it".into(),
            );
        }
        let below = lowest
            .checked_sub(1)
            .map(|it| journal.outcome(it as u64))
            .transpose()?;
        let top = journal.outcome(highest as u64)?;
        answer.notes.extend(caveats(&found, below.as_ref(), &top));
        Ok(answer)
    }
}

/// What qualifies the answer, given the runs at it, just below it and at the highest good clock.
fn caveats(found: &Outcome, below: Option<&Outcome>, top: &Outcome) -> Vec<String> {
    let mut notes = Vec::new();
    match below {
        None => notes
            .push("the answer is the lowest value there was to try, so a lower one may do".into()),
        Some(below) if below.error.is_some() => {
            notes.push(format!(
                "the next lower clock ends in an error: {}",
                below.cause()
            ));
        }
        Some(_) => {}
    }
    match found.ending() {
        Ending::Pass if found.is_ever_late() => {
            notes.push(format!(
                "the run at the answer uses its allowance: {}",
                found.cause()
            ));
        }
        Ending::Pass => {}
        _ => notes.push(format!(
            "the run at the answer is on time, but fails: {}",
            found.cause()
        )),
    }
    for ((name, slow), fast) in found.loops.iter().zip(top.loops.values()) {
        let stretch = slow.period_seconds / fast.period_seconds;
        if stretch > 1.01 {
            notes.push(format!(
                "loop `{name}` is paced in cycles: at the answer its period is {stretch:.2} times that at {}",
                Frequency(top.clock_hz)
            ));
        }
    }
    notes.extend(found.notes.iter().cloned());
    notes
}
