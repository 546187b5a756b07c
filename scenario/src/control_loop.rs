//! The `[loop.NAME]` tables, checked against the platform and against each other.

use std::fmt::Display;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::error::{Error, Result};
use vpil_devices::environment::{CHANNELS, SLOTS};
use vpil_platform::{Cycle, Description};

use super::binding::{self, Binding, Interrupt};
use crate::deadline::Deadline;
use crate::document::Document;
use crate::platform::Platform;
use crate::reference::{Reference, ReferenceTable, Source};
use crate::signals::Signal;
use crate::time::{Duration, Span};

/// By default a step may take this many cycles, or ten periods or deadlines if that is more.
const STEP_LIMIT: Cycle = 100_000_000;
/// The longest run, in cycles.
pub(super) const MAX_RUN_CYCLES: Cycle = 1 << 60;
/// Under `let`, the most periods in a deadline: the outputs of that many steps wait in memory.
const MAX_LET_PERIODS: Cycle = 1000;
/// The most steps in an allowance: the misses among that many wait in memory.
const MAX_WINDOW_STEPS: u64 = 1_000_000;

/// So many misses are allowed in any so many steps in a row.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Allowance {
    /// The most misses that pass.
    pub misses: u64,
    /// The length of the window.
    pub steps: u64,
}

/// When the plant feels a step's outputs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Actuation {
    /// At each write.
    #[default]
    Timed,
    /// At the sampling instant: the plant waits.
    Ideal,
    /// At the deadline, or at the write if that is later.
    Let,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct LoopTable {
    /// The time between releases, such as "100 us" or "16800 cycles".
    period: Option<Span>,
    /// The longest step that is on time, or "update" for the timer's next one. By default the period.
    deadline: Option<Deadline>,
    /// The plant time of its first release.
    phase: Option<Span>,
    /// How many steps the run lasts. With a `run.duration`, the fewest that it must hold.
    steps: Option<u64>,
    /// So many misses are allowed in any so many steps in a row. By default none is.
    allowance: Option<Allowance>,
    /// When the plant feels a step's outputs. By default `timed`.
    #[serde(default)]
    actuation: Actuation,
    /// The signals that the firmware reads, by name or as tables, in the order of their slots.
    #[serde(default)]
    sensors: Vec<Signal>,
    /// The signals that it writes, likewise.
    #[serde(default)]
    actuators: Vec<Signal>,
    /// Which block of the environment interface's registers the loop uses.
    #[serde(default)]
    channel: usize,
    /// The interrupt that a release pulses. By default the channel's number.
    irq: Option<u16>,
    /// The one core that may write the actuators.
    #[serde(default)]
    io_core: usize,
    /// For firmware that paces itself: the exception, by name or IRQ number, that is the release.
    interrupt: Option<Interrupt>,
    /// The interrupt releases the loop once in so many times. By default 1.
    every: Option<u64>,
    /// How often the interrupt comes before the first release. By default 0.
    after: Option<u64>,
    /// For firmware that paces itself: the function whose return ends the step.
    function: Option<String>,
    /// A step that takes longer stops the run.
    step_limit: Option<Span>,
    /// What the outputs are compared with.
    reference: Option<ReferenceTable>,
}

/// One control rate.
#[derive(Clone, Debug)]
pub struct ControlLoop {
    pub name: String,
    /// A bound loop need not state one, and then has its deadline here.
    pub period: Duration,
    pub deadline: Duration,
    /// Whether each step's deadline is the next update of its actuators' timer, and not `deadline`.
    pub ends_at_update: bool,
    /// The plant time of its first release, if that is not zero.
    pub phase: Option<Duration>,
    /// How many steps are judged, which is `u64::MAX` in a run that has a duration.
    pub steps: u64,
    /// The fewest steps with which the run is complete.
    pub min_steps: u64,
    pub allowance: Option<Allowance>,
    pub actuation: Actuation,
    pub sensors: Vec<Signal>,
    pub actuators: Vec<Signal>,
    pub channel: usize,
    pub irq: u16,
    pub io_core: usize,
    /// There if the firmware paces the loop, which then has no channel.
    pub binding: Option<Binding>,
    pub step_limit: Duration,
    pub reference: Option<Reference>,
    /// Its table, for errors.
    pub table: Document,
}

impl ControlLoop {
    /// Checks `keys`, which were read from `table`.
    pub(super) fn new(
        name: String,
        keys: LoopTable,
        table: Document,
        platform: &Platform,
        run_has_duration: bool,
    ) -> Result<Self> {
        let duration = |key, span: Span| {
            let duration = span.at(platform.description.clock.0);
            duration.map_err(|cause| table.error_at(&[key], cause))
        };
        let stated = |key, span: Option<Span>| span.map(|span| duration(key, span)).transpose();
        let period = stated("period", keys.period)?;
        let ends_at_update = matches!(keys.deadline, Some(Deadline::Update));
        let deadline = match keys.deadline {
            Some(Deadline::After(span)) => Some(duration("deadline", span)?),
            _ => None,
        };
        let is_register = |signal: &Signal| signal.register.is_some();
        if ends_at_update && (period.is_none() || !keys.actuators.iter().any(is_register)) {
            let cause = "\"update\" needs a `period`, and actuators that are a timer's registers";
            return Err(table.error_at(&["deadline"], cause));
        }
        if let Some(key) = ["every", "after"]
            .into_iter()
            .find(|key| table.contains(&[key]))
            && keys.interrupt.is_none()
        {
            return Err(table.error_at(&[key], "counts interrupts, so it needs an `interrupt`"));
        }
        let binding = (keys.interrupt.is_some() || keys.function.is_some()).then(|| Binding {
            interrupt: keys.interrupt,
            every: keys.every.unwrap_or(1),
            after: keys.after.unwrap_or(0),
            function: None,
            function_name: keys.function,
            has_period: period.is_some(),
        });
        let Some(period) = period.or(deadline.filter(|_| binding.is_some())) else {
            let cause = match binding {
                Some(_) => "needs a `deadline`, or a `period` that serves as one",
                None => {
                    "missing key `period`; a loop that the firmware paces has an `interrupt` \
                         or a `function` instead"
                }
            };
            return Err(table.error_at(&[""; 0], cause));
        };
        let deadline = deadline.unwrap_or(period);
        let Some(min_steps) = keys.steps.or(run_has_duration.then_some(1)) else {
            let cause = "the key `steps` is missing; give it, or a `run.duration`";
            return Err(table.error_at(&[""; 0], cause));
        };
        let step_limit = match keys.step_limit {
            Some(span) => duration("step_limit", span)?,
            None => Duration::at_least(STEP_LIMIT, 10, period.max(deadline)),
        };
        let reference = keys.reference.map(|keys| Reference::new(keys, &table));
        let mut checked = Self {
            name,
            period,
            deadline,
            ends_at_update,
            phase: stated("phase", keys.phase.filter(|span| !span.is_zero()))?,
            steps: if run_has_duration {
                u64::MAX
            } else {
                min_steps
            },
            min_steps,
            allowance: keys.allowance,
            actuation: keys.actuation,
            sensors: keys.sensors,
            actuators: keys.actuators,
            channel: keys.channel,
            irq: keys.irq.unwrap_or(keys.channel as u16),
            io_core: keys.io_core,
            binding,
            step_limit,
            reference: reference.transpose()?,
            table,
        };
        checked.check_timing()?;
        checked.check_allowance()?;
        if run_has_duration {
            checked.check_for_duration()?;
        }
        if let Some(binding) = &checked.binding {
            binding.check(&checked, platform.description.interrupts)?;
        }
        checked.check_wiring(&platform.description)?;
        super::wiring::find_registers(&mut checked, platform)?;
        binding::check_signals(&checked)?;
        checked.check_signals("sensors", &checked.sensors)?;
        checked.check_signals("actuators", &checked.actuators)?;
        Ok(checked)
    }

    /// An error at an item of the list `sensors` or `actuators`.
    pub fn signal_error(&self, list: &str, slot: usize, cause: impl Display) -> Error {
        self.table.error_at(&[list, &slot.to_string()], cause)
    }

    /// Its channel of the environment interface, unless it is bound by name.
    pub fn own_channel(&self) -> Option<usize> {
        self.binding.is_none().then_some(self.channel)
    }

    pub(super) fn refuse(&self, key: &str, cause: impl Display) -> Result<()> {
        Err(self.table.error_at(&[key], cause))
    }

    fn check_timing(&self) -> Result<()> {
        let (period, deadline) = (self.period.whole_cycles(), self.deadline.whole_cycles());
        let most_steps = MAX_RUN_CYCLES / period;
        if !(1..=most_steps).contains(&self.min_steps) {
            let cause = format!("must be at least 1, and at this period at most {most_steps}");
            return self.refuse("steps", cause);
        }
        if self.step_limit.whole_cycles() < deadline {
            let cause = format!("must not be shorter than the deadline, {deadline} cycles");
            return self.refuse("step_limit", cause);
        }
        if self.actuation == Actuation::Let && deadline > MAX_LET_PERIODS * period {
            let cause = format!("under `let` it must be at most {MAX_LET_PERIODS} periods");
            return self.refuse("deadline", cause);
        }
        Ok(())
    }

    fn check_for_duration(&self) -> Result<()> {
        if self.actuation == Actuation::Ideal {
            let cause =
                "cannot be `ideal` with a `run.duration`, under which the plant never waits";
            return self.refuse("actuation", cause);
        }
        if let Some(Source::Csv(_)) = self.reference.as_ref().map(|it| &it.source) {
            let cause = "has a row for each step, so it goes with `steps` and no `run.duration`";
            return Err(self.table.error_at(&["reference", "csv"], cause));
        }
        Ok(())
    }

    fn check_allowance(&self) -> Result<()> {
        let refuse = |key, cause: String| Err(self.table.error_at(&["allowance", key], cause));
        match self.allowance {
            Some(Allowance { steps, .. }) if !(1..=MAX_WINDOW_STEPS).contains(&steps) => {
                refuse("steps", format!("must be 1 to {MAX_WINDOW_STEPS}"))
            }
            Some(Allowance { misses, steps }) if misses >= steps => refuse(
                "misses",
                format!("must be less than `steps`, {steps}, or every step could miss"),
            ),
            _ => Ok(()),
        }
    }

    fn check_wiring(&self, platform: &Description) -> Result<()> {
        let (interrupts, cores) = (platform.interrupts, platform.cores);
        if self.channel >= CHANNELS {
            return self.refuse("channel", format!("must be 0 to {}", CHANNELS - 1));
        }
        if u32::from(self.irq) >= interrupts {
            let cause = format!(
                "there is no interrupt {}: the platform has {interrupts}, numbered from 0",
                self.irq
            );
            return self.refuse("irq", cause);
        }
        if self.io_core >= cores as usize {
            let cause = format!(
                "there is no core {}: the platform has {cores}, numbered from 0",
                self.io_core
            );
            return self.refuse("io_core", cause);
        }
        if self.reference.is_some() && self.actuators.is_empty() {
            return self.refuse("reference", "the loop has no actuators to compare");
        }
        Ok(())
    }

    fn check_signals(&self, list: &str, signals: &[Signal]) -> Result<()> {
        if signals.len() > SLOTS {
            return self.refuse(list, format!("a loop has at most {SLOTS} {list}"));
        }
        for (slot, signal) in signals.iter().enumerate() {
            if let Some((key, cause)) = signal.wrong_scaling() {
                return Err(self.table.error_at(&[list, &slot.to_string(), key], cause));
            }
        }
        Ok(())
    }
}

/// Checks that the loops can run together.
pub(super) fn check_together(loops: &[ControlLoop]) -> Result<()> {
    let is_ideal = |control: &ControlLoop| control.actuation == Actuation::Ideal;
    let ideal = loops.iter().find(|control| is_ideal(control));
    for (index, control) in loops.iter().enumerate() {
        let earlier = &loops[..index];
        if let Some(other) = earlier.iter().find(|other| {
            other
                .own_channel()
                .is_some_and(|it| control.own_channel() == Some(it))
        }) {
            let cause = format!(
                "loop `{}` has channel {} too; give each loop its own `channel` (the default is 0)",
                other.name, other.channel
            );
            return control.refuse("channel", cause);
        }
        if let Some(ideal) = ideal.filter(|_| !is_ideal(control)) {
            let cause = format!(
                "must be `ideal`, because loop `{}` is: the plant waits for all loops or for none",
                ideal.name
            );
            return control.refuse("actuation", cause);
        }
        for (slot, signal) in control.actuators.iter().enumerate() {
            let lists = |signals: &[Signal]| signals.iter().any(|other| other.name == signal.name);
            let driver = earlier.iter().find(|other| lists(&other.actuators));
            let cause = match driver {
                Some(other) => format!("is driven by loop `{}` already", other.name),
                None if lists(&control.actuators[..slot]) => "is listed twice".into(),
                None if lists(&control.sensors) => "is a sensor of this loop as well".into(),
                None => continue,
            };
            let cause = format!("`{}` {cause}", signal.name);
            return Err(control.signal_error("actuators", slot, cause));
        }
    }
    Ok(())
}
