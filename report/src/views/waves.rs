//! The value change dump: every loop over the run, and the cores and buses in the explained steps.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io::{self, Write};

use vcd::{IdCode, SimulationCommand, TimescaleUnit, Value, VarType};
use vpil_base::error::printable;
use vpil_base::words::Number;
use vpil_platform::Cycle;
use vpil_results::LoopReport;

use super::ViewInput;
use super::record_log::RecordLog;
use super::step_log::{LoggedSteps, LoopLog, StepLog};
use super::tracks::StepDetail;
use crate::summary::headline;

/// The version of the variables' names and meanings.
const VERSION: u32 = 1;

/// Viewers count time in 63 bits, which hold this many seconds in picoseconds, with room to spare.
const MAX_SECONDS_IN_PICOSECONDS: f64 = 4e6;

/// What a track shows outside the explained steps, and between its spans within them.
const UNKNOWN: &str = "(unknown)";
const NOTHING: &str = "-";

#[derive(Clone, PartialEq)]
enum Level<'a> {
    Bit(bool),
    Count(u64),
    /// The bits of an `f64`, by which NaN equals itself.
    Real(u64),
    Text(&'a str),
}

/// A time, a variable's index, and its level from then on.
type Change<'a> = (u64, usize, Level<'a>);

/// Adds a source's next changes, if it has any left.
type Refill<'a> = Box<dyn FnMut(&mut VecDeque<Change>) -> io::Result<()> + 'a>;

pub fn write(input: &ViewInput, out: &mut dyn Write) -> io::Result<()> {
    let (report, details) = (input.report, input.details());
    let (unit, per_second) = match report.seconds < MAX_SECONDS_IN_PICOSECONDS {
        true => (TimescaleUnit::PS, 1e12),
        false => (TimescaleUnit::NS, 1e9),
    };
    let clock = Clock {
        run: input.steps,
        per_second,
    };
    let mut dump = Dump {
        out: vcd::Writer::new(out),
        variables: Vec::new(),
        names: vec![BTreeSet::new()],
        now: 0,
    };
    dump.out
        .version(&format!("vpil waveforms, version {VERSION}"))?;
    let summary = printable(&headline(report)).replace('$', "_");
    dump.out
        .comment(&format!("{}: {summary}", report.verdict.word()))?;
    dump.out.timescale(1, unit)?;
    dump.enter("vpil")?;
    let ended = dump.declare("ended", Level::Bit(false))?;
    let end = clock.at(report.seconds);
    let mut sources: Vec<(VecDeque<Change>, Refill)> = Vec::new();
    dump.enter("loops")?;
    for (log, found) in input.loops() {
        let mut steps = LoopVariables::declare(&mut dump, log, found)?;
        sources.push((
            VecDeque::new(),
            Box::new(move |changes| steps.next(clock, end, changes)),
        ));
    }
    dump.leave()?;
    if let Some(log) = input.recording() {
        sources.push((VecDeque::new(), declare_recording(&mut dump, log, clock)?));
    }
    let mut rest = declare_tracks(&mut dump, &details, clock)?;
    rest.push((end, ended, Level::Bit(true)));
    rest.sort_by_key(|change| change.0);
    sources.push((rest.into(), Box::new(|_| Ok(()))));
    dump.leave()?;
    dump.begin()?;

    loop {
        for (changes, refill) in &mut sources {
            if changes.is_empty() {
                refill(changes)?;
            }
        }
        let pending = sources
            .iter_mut()
            .map(|(changes, _)| changes)
            .filter(|it| !it.is_empty());
        match pending
            .min_by_key(|changes| changes[0].0)
            .and_then(VecDeque::pop_front)
        {
            Some(change) => dump.change(change)?,
            None => return Ok(()),
        }
    }
}

fn declare_recording<'a>(
    dump: &mut Dump<impl Write>,
    log: &'a RecordLog,
    clock: Clock<'a>,
) -> io::Result<Refill<'a>> {
    let (first, mut rows) = (dump.variables.len(), log.rows());
    dump.enter("recording")?;
    for name in &log.names {
        dump.declare(name, Level::Real(0))?;
    }
    dump.leave()?;
    Ok(Box::new(move |changes| {
        if let Some((_, cycle, values)) = rows.next()? {
            let (time, levels) = (
                clock.at_cycle(cycle),
                values.map(|it| Level::Real(it.to_bits())),
            );
            changes.extend(
                levels
                    .zip(first..)
                    .map(|(level, variable)| (time, variable, level)),
            );
        }
        Ok(())
    }))
}

#[derive(Clone, Copy)]
struct Clock<'a> {
    run: &'a StepLog,
    per_second: f64,
}

impl Clock<'_> {
    fn at(self, seconds: f64) -> u64 {
        (seconds * self.per_second).round() as u64
    }

    fn at_cycle(self, cycle: Cycle) -> u64 {
        self.at(self.run.seconds_at(cycle))
    }
}

struct Dump<'a, W: Write> {
    out: vcd::Writer<W>,
    variables: Vec<(IdCode, Level<'a>)>,
    /// The names that are taken in each open scope.
    names: Vec<BTreeSet<String>>,
    now: u64,
}

impl<'a, W: Write> Dump<'a, W> {
    /// A name that is new in its scope, and in which no viewer finds a keyword, path or index.
    fn identifier(&mut self, name: &str) -> String {
        let plain = name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
        let plain = if plain.is_empty() { "_".into() } else { plain };
        let taken = self.names.last_mut().expect("the outermost scope stays");
        let numbered = (2..).map(|number| format!("{plain}_{number}"));
        let mut candidates = [plain.clone()].into_iter().chain(numbered);
        candidates
            .find(|it| taken.insert(it.clone()))
            .expect("there is no end to them")
    }

    fn enter(&mut self, scope: &str) -> io::Result<()> {
        let name = self.identifier(scope);
        self.names.push(BTreeSet::new());
        self.out.add_module(&name)
    }

    fn leave(&mut self) -> io::Result<()> {
        self.names.pop();
        self.out.upscope()
    }

    fn declare(&mut self, name: &str, initial: Level<'a>) -> io::Result<usize> {
        let (kind, width) = match initial {
            Level::Bit(_) => (VarType::Wire, 1),
            Level::Count(_) => (VarType::Integer, 64),
            Level::Real(_) => (VarType::Real, 64),
            Level::Text(_) => (VarType::String, 1),
        };
        let name = self.identifier(name);
        self.variables
            .push((self.out.add_var(kind, width, &name, None)?, initial));
        Ok(self.variables.len() - 1)
    }

    fn begin(&mut self) -> io::Result<()> {
        self.out.enddefinitions()?;
        self.out.timestamp(0)?;
        self.out.begin(SimulationCommand::Dumpvars)?;
        (0..self.variables.len()).try_for_each(|variable| self.put(variable))?;
        self.out.end()
    }

    fn change(&mut self, (time, variable, level): Change<'a>) -> io::Result<()> {
        if self.variables[variable].1 == level {
            return Ok(());
        }
        if time > self.now {
            self.now = time;
            self.out.timestamp(time)?;
        }
        self.variables[variable].1 = level;
        self.put(variable)
    }

    fn put(&mut self, variable: usize) -> io::Result<()> {
        let (id, ref level) = self.variables[variable];
        match *level {
            Level::Bit(bit) => self.out.change_scalar(id, Value::from(bit)),
            Level::Count(count) => writeln!(self.out.writer(), "b{count:b} {id}"),
            Level::Real(bits) => {
                writeln!(self.out.writer(), "r{} {id}", Number(f64::from_bits(bits)))
            }
            Level::Text(text) => {
                let is_special = |c: char| !c.is_ascii_graphic() || "\\$".contains(c);
                self.out.change_string(id, &text.replace(is_special, "_"))
            }
        }
    }
}

/// The variables of a loop, and its steps that are still to be written.
struct LoopVariables<'a> {
    log: &'a LoopLog,
    found: &'a LoopReport,
    entries: Option<LoggedSteps<'a>>,
    /// The index of the first variable.
    first: usize,
}

impl<'a> LoopVariables<'a> {
    const BITS: [&'static str; 2] = ["active", "late"];
    const COUNTS: [&'static str; 5] = ["step", "cycles", "misses", "skipped", "mismatches"];

    fn declare(
        dump: &mut Dump<impl Write>,
        log: &'a LoopLog,
        found: &'a LoopReport,
    ) -> io::Result<Self> {
        let (first, entries) = (dump.variables.len(), Some(log.entries()));
        dump.enter(&log.name)?;
        for name in Self::BITS {
            dump.declare(name, Level::Bit(false))?;
        }
        for name in Self::COUNTS {
            dump.declare(name, Level::Count(0))?;
        }
        for signals in log.signals.chunk_by(|one, next| one.0 == next.0) {
            dump.enter(signals[0].0.name())?;
            for (_, name) in signals {
                dump.declare(name, Level::Real(0))?;
            }
            dump.leave()?;
        }
        dump.leave()?;
        Ok(Self {
            log,
            found,
            entries,
            first,
        })
    }

    /// Adds the changes of the next step, in order of time.
    fn next(
        &mut self,
        clock: Clock,
        run_end: u64,
        changes: &mut VecDeque<Change>,
    ) -> io::Result<()> {
        let Some(entries) = &mut self.entries else {
            return Ok(());
        };
        let [
            active,
            late,
            step,
            cycles,
            misses,
            skipped,
            mismatches,
            signals,
        ] = std::array::from_fn(|at| self.first + at);
        let deadline = |release| clock.at(clock.run.deadline_of(self.log, self.found, release));
        let Some(entry) = entries.next()? else {
            if let Some(release) = self.log.running {
                let start = clock.at_cycle(release);
                changes.push_back((start, step, Level::Count(self.log.count())));
                changes.push_back((start, active, Level::Bit(true)));
                changes.extend(
                    Some((deadline(release), late, Level::Bit(true))).filter(|it| it.0 < run_end),
                );
            }
            changes.push_back((run_end, skipped, Level::Count(self.found.skipped)));
            self.entries = None;
            return Ok(());
        };
        let values = |time, sampled| {
            let values = entry.values.iter().zip(&self.log.signals).zip(signals..);
            let due = values.filter(move |((_, (role, _)), _)| role.is_sampled() == sampled);
            due.map(move |((value, _), variable)| (time, variable, Level::Real(value.to_bits())))
        };
        let (start, end) = (clock.at_cycle(entry.release), clock.at_cycle(entry.end()));
        changes.extend([
            (start, step, Level::Count(entry.number)),
            (start, active, Level::Bit(true)),
        ]);
        changes.extend(values(start, true));
        if entry.missed {
            // A miss by less than the unit of time still shows.
            changes.push_back((
                deadline(entry.release).min(end.saturating_sub(1)),
                late,
                Level::Bit(true),
            ));
        }
        changes.extend(values(end, false));
        changes.extend([
            (end, active, Level::Bit(false)),
            (end, late, Level::Bit(false)),
            (end, cycles, Level::Count(entry.cycles)),
            (end, misses, Level::Count(entry.all_misses)),
            (end, skipped, Level::Count(entry.all_skipped)),
            (end, mismatches, Level::Count(entry.all_mismatches)),
        ]);
        Ok(())
    }
}

/// Declares the tracks, and gives their changes. Where the steps of two loops overlap, they share
/// the tracks of cores and buses, and the earlier step fills them.
fn declare_tracks<'a>(
    dump: &mut Dump<'a, impl Write>,
    details: &'a [StepDetail],
    clock: Clock,
) -> io::Result<Vec<Change<'a>>> {
    let mut scopes = BTreeMap::<_, BTreeMap<_, Vec<_>>>::new();
    for detail in details {
        for track in &detail.tracks {
            scopes
                .entry(&track.owner)
                .or_default()
                .entry(track.name)
                .or_default()
                .push((detail, track));
        }
    }
    let mut changes = Vec::new();
    for (owner, variables) in scopes {
        dump.enter(owner)?;
        for (name, mut tracks) in variables {
            let variable = dump.declare(name, Level::Text(UNKNOWN))?;
            let mut levels = BTreeMap::new();
            tracks.sort_by_key(|(detail, _)| detail.release);
            let mut filled = 0;
            for (detail, track) in tracks {
                let (release, end) = (detail.release, detail.release + detail.shown);
                let mut set = |cycle: Cycle, text| levels.insert(cycle.max(filled), text);
                if end > filled {
                    set(release, NOTHING);
                    for span in &track.spans {
                        set(release + span.from, &span.label);
                        set(release + span.to, NOTHING);
                    }
                    set(end, UNKNOWN);
                    filled = end;
                }
            }
            let change = |(cycle, text)| (clock.at_cycle(cycle), variable, Level::Text(text));
            changes.extend(levels.into_iter().map(change));
        }
        dump.leave()?;
    }
    Ok(changes)
}
