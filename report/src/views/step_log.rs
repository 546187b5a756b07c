//! Every step of a run, kept on disk until the views are written.

use std::io;

use vpil_base::error::{Error, Result};
use vpil_base::output::write_failure;
use vpil_platform::{Cycle, Machine};
use vpil_results::{LoopReport, Step};
use vpil_scenario::{ControlLoop, Scenario};

use super::record_log::RecordLog;
use super::spool::{Spool, SpoolReader};

/// The words of a record before its signals.
const HEAD: usize = 6;

#[derive(Default)]
pub struct StepLog {
    /// A log for each loop, in the scenario's order.
    pub(super) loops: Vec<LoopLog>,
    pub(super) recording: Option<RecordLog>,
    /// The machine at the end, which knows when each cycle was.
    machine: Option<Box<Machine>>,
}

impl StepLog {
    /// Starts afresh, given the names of the plant's outputs.
    pub fn begin(&mut self, scenario: &Scenario, outputs: &[String]) -> Result<&mut [LoopLog]> {
        let controls = || scenario.loops.iter();
        let signals = || controls().flat_map(|it| it.sensors.iter().chain(&it.actuators));
        let is_probe = |(_, name): &(usize, &String)| {
            scenario.experiment.is_asserted(name) && signals().all(|signal| signal.name != **name)
        };
        let fastest = controls().min_by_key(|control| control.period.whole_cycles());
        let log = |control: &ControlLoop| {
            let probes = outputs.iter().enumerate().filter(is_probe);
            let is_fastest = fastest.is_some_and(|fastest| fastest.name == control.name);
            LoopLog::new(control, probes.filter(|_| is_fastest).collect())
        };
        self.loops = controls().map(log).collect::<Result<_>>()?;
        Ok(&mut self.loops)
    }

    pub fn end(&mut self, machine: &Machine) -> Result<()> {
        self.machine = Some(Box::new(machine.clone()));
        (self.recording.iter_mut().try_for_each(RecordLog::flush)).map_err(spool_failure)?;
        self.loops.iter_mut().try_for_each(LoopLog::flush)
    }

    /// The time from reset to the start of `cycle`.
    pub(super) fn seconds_at(&self, cycle: Cycle) -> f64 {
        self.machine.as_ref().map_or(0.0, |it| it.seconds_at(cycle))
    }

    /// The time from reset to the deadline of a loop's step that was released at `release`.
    pub(super) fn deadline_of(&self, log: &LoopLog, found: &LoopReport, release: Cycle) -> f64 {
        match log.deadline_cycles {
            Some(cycles) => self.seconds_at(release + cycles),
            None => self.seconds_at(release) + found.deadline_seconds,
        }
    }

    /// The most cycles that the loop's step which was released at `release` could take.
    pub(super) fn cycles_allowed(&self, log: &LoopLog, found: &LoopReport, release: Cycle) -> u64 {
        let worst = found.anatomy.as_ref().map(|it| it.worst.release_cycle);
        let earlier = worst.map_or(release, |worst| worst.min(release));
        if log.deadline_cycles.is_some() || self.steady_clock_hz(earlier).is_some() {
            return found.deadline_cycles;
        }
        // A deadline that falls on the start of a cycle must not be rounded to before it.
        let deadline = self.deadline_of(log, found, release) * (1.0 + 8.0 * f64::EPSILON);
        (0..62).rev().fold(0, |cycles, bit| {
            let more = cycles | 1 << bit;
            if self.seconds_at(release + more) <= deadline {
                more
            } else {
                cycles
            }
        })
    }

    /// The clock, if it stayed the same from `cycle` on.
    pub(super) fn steady_clock_hz(&self, cycle: Cycle) -> Option<u64> {
        let steady = self
            .machine
            .as_deref()
            .filter(|it| it.clock_since() <= cycle);
        steady.map(Machine::clock_hz)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum SignalRole {
    Sensor,
    /// An output of the plant that an assertion judges, and that no loop reads.
    Probe,
    Actuator,
    /// What the reference has for the actuator of the same name.
    Reference,
}

impl SignalRole {
    pub fn name(self) -> &'static str {
        match self {
            Self::Sensor => "sensors",
            Self::Probe => "plant",
            Self::Actuator => "actuators",
            Self::Reference => "reference",
        }
    }

    /// Whether its value is that of a step's release, and not of its end.
    pub fn is_sampled(self) -> bool {
        matches!(self, Self::Sensor | Self::Probe)
    }
}

pub struct LoopLog {
    pub(super) name: String,
    /// The signals, in the order of [`SignalRole`].
    pub(super) signals: Vec<(SignalRole, String)>,
    /// The release of the step under way, or of one that never ended.
    pub(super) running: Option<Cycle>,
    /// The deadline, if it is a number of cycles whatever the clock.
    pub(super) deadline_cycles: Option<Cycle>,
    /// The plant's output behind each probe, and its value at the latest release.
    probes: Vec<(usize, f64)>,
    spool: Spool,
    words: Vec<u64>,
}

impl LoopLog {
    fn new(control: &ControlLoop, probes: Vec<(usize, &String)>) -> Result<Self> {
        let sensors = control
            .sensors
            .iter()
            .map(|it| (SignalRole::Sensor, &it.name));
        let actuators = |role| control.actuators.iter().map(move |it| (role, &it.name));
        let signals: Vec<_> = sensors
            .chain(probes.iter().map(|&(_, name)| (SignalRole::Probe, name)))
            .chain(actuators(SignalRole::Actuator))
            .chain(actuators(SignalRole::Reference).filter(|_| control.reference.is_some()))
            .map(|(role, name)| (role, name.clone()))
            .collect();
        let deadline = Some(control.deadline).filter(|deadline| deadline.is_in_cycles());
        Ok(Self {
            name: control.name.clone(),
            running: None,
            deadline_cycles: deadline.map(|deadline| deadline.whole_cycles()),
            probes: probes.iter().map(|&(output, _)| (output, 0.0)).collect(),
            spool: Spool::new(HEAD + signals.len()).map_err(spool_failure)?,
            signals,
            words: Vec::new(),
        })
    }

    /// Notes the release of a step that will be judged, and the plant's outputs then.
    pub fn release(&mut self, cycle: Cycle, outputs: &[f64]) {
        self.running = Some(cycle);
        for (output, value) in &mut self.probes {
            *value = outputs[*output];
        }
    }

    /// Records the end of a step, with the releases skipped so far, and with the reference's values
    /// and the mismatches so far.
    pub fn record(
        &mut self,
        step: &Step,
        skipped: u64,
        compared: Option<(&[f64], u64)>,
    ) -> Result<()> {
        let (expected, mismatches) = compared.unwrap_or_default();
        let release = self.running.take().expect("a step ends after its release");
        let (time, missed) = (step.time.to_bits(), step.missed.into());
        let head: [u64; HEAD] = [release, step.cycles, time, missed, skipped, mismatches];
        self.words.clear();
        self.words.extend_from_slice(&head);
        let probes = self.probes.iter().map(|(_, value)| value);
        for value in step
            .sensors
            .iter()
            .chain(probes)
            .chain(step.actuators)
            .chain(expected)
        {
            self.words.push(value.to_bits());
        }
        self.spool.push(&self.words).map_err(spool_failure)
    }

    pub fn flush(&mut self) -> Result<()> {
        self.spool.flush().map_err(spool_failure)
    }

    pub(super) fn count(&self) -> u64 {
        self.spool.count()
    }

    pub(super) fn entries(&self) -> LoggedSteps<'_> {
        LoggedSteps {
            reader: self.spool.reader(),
            entry: LoggedStep::default(),
            count: 0,
        }
    }
}

/// A completed step.
#[derive(Default)]
pub(super) struct LoggedStep {
    pub number: u64,
    pub release: Cycle,
    pub cycles: u64,
    /// The plant time of its release, in seconds.
    pub time: f64,
    pub missed: bool,
    /// The releases that were skipped while it ran.
    pub skipped: u64,
    /// Whether an output was outside the reference's tolerance.
    pub mismatched: bool,
    /// The counts up to its end.
    pub all_misses: u64,
    pub all_skipped: u64,
    pub all_mismatches: u64,
    /// A value for each of the loop's signals.
    pub values: Vec<f64>,
}

impl LoggedStep {
    pub fn end(&self) -> Cycle {
        self.release + self.cycles
    }
}

pub(super) struct LoggedSteps<'a> {
    reader: SpoolReader<'a>,
    entry: LoggedStep,
    count: u64,
}

impl LoggedSteps<'_> {
    pub fn next(&mut self) -> io::Result<Option<&LoggedStep>> {
        let Some(words) = self.reader.next()? else {
            return Ok(None);
        };
        let (entry, word) = (&mut self.entry, |at: usize| u64::from_ne_bytes(words[at]));
        (entry.number, self.count) = (self.count, self.count + 1);
        (entry.release, entry.cycles) = (word(0), word(1));
        (entry.time, entry.missed) = (f64::from_bits(word(2)), word(3) != 0);
        entry.all_misses += u64::from(entry.missed);
        (entry.skipped, entry.all_skipped) = (word(4) - entry.all_skipped, word(4));
        (entry.mismatched, entry.all_mismatches) = (word(5) > entry.all_mismatches, word(5));
        entry.values.clear();
        for &bytes in &words[HEAD..] {
            entry.values.push(f64::from_ne_bytes(bytes));
        }
        Ok(Some(entry))
    }
}

pub(super) fn spool_failure(error: io::Error) -> Error {
    write_failure(&std::env::temp_dir(), error).with_help(
        "the steps wait there for --html, --trace and --vcd; TMPDIR names another folder",
    )
}
