//! `vpil exec`: firmware alone, with its console.

use std::path::{Path, PathBuf};
use std::time::Instant;

use vpil_analysis::profile;
use vpil_base::cancel;
use vpil_base::error::{Error, Result};
use vpil_base::number::parse_word;
use vpil_devices::PRESETS;
use vpil_firmware::image::{Image, Owner};
use vpil_platform::Cycle;
use vpil_report::summary::{findings, write_figures};
use vpil_results::{Levels, MemoryDump, Report, Verdict};
use vpil_scenario::levels_from_settings;
use vpil_scenario::platform::Platform;
use vpil_simulation::checks::{self, MachineChecks};
use vpil_simulation::emulator::console::{Console, Stream};
use vpil_simulation::emulator::{Emulator, Pacer, Pause};

use super::host::HostOptions;
use super::measure::MeasureOptions;
use super::memory::{DUMP_LIMIT, parse_address, plan_dump, write};
use super::outputs::{Output, Outputs};
use super::{RunOptions, rerun};

/// Cycles between two looks at the UARTs, so that a prompt with no newline appears.
const SLICE: Cycle = 1 << 24;

/// The highest status of the firmware that passes through. Ours start above it.
const HIGHEST_STATUS: u8 = 122;

const AFTER_HELP: &str = "\
Numbers are decimal unless they start with 0x. An ADDR is a number, a symbol or SYMBOL+OFFSET.

Exit status:
  0      the firmware exited with 0, or reached --until
  1-122  the firmware's own status; any other non-zero one, or a failed check, becomes 1
  123    the firmware used hardware that is not modelled
  124    --max-cycles was reached
  125    bad input
  126    unhandled fault, lock-up or deadlock

Examples, in the folder of `vpil new ignition .`:
  vpil exec ignition.elf --until main --json - -- --an-argument
  vpil exec ignition.elf --platform shared-bus --set platform.dcache=false --until main
  vpil exec ignition.elf --write 0x20100000=42 --until main --dump 0x20100000:16";

#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub(super) struct Arguments {
    /// An ELF executable, Intel HEX or S-records, or a raw .bin to load at the boot address
    image: PathBuf,
    /// Give a core an image of its own, with its vector table at its start or at ADDRESS. Repeatable
    #[arg(long, value_name = "CORE=FILE[@ADDRESS]", value_parser = parse_core_image)]
    core_image: Vec<(Owner, PathBuf)>,
    #[arg(help = platform_help(),
        long,
        value_name = "NAME|FILE",
        default_value = "m4f",
        overrides_with = "platform"
    )]
    platform: String,
    /// Start here; SP still comes from the vector table
    #[arg(long, value_name = "ADDR")]
    entry: Option<String>,
    /// Stop with status 0 before any core executes here
    #[arg(long, value_name = "ADDR")]
    until: Option<String>,
    /// Write 32 bits before the start, as a debugger would. Repeatable
    #[arg(long, value_name = "ADDR=VALUE")]
    write: Vec<String>,
    /// Put LEN bytes of memory, as they are at the end, into the result. Repeatable
    #[arg(long, value_name = "ADDR:LEN")]
    dump: Vec<String>,
    /// With --gdb, first run to this cycle, as in 500cycles
    #[arg(
        long,
        value_name = "WHERE",
        requires = "gdb",
        overrides_with = "stop_at"
    )]
    stop_at: Option<String>,
    #[command(flatten)]
    options: RunOptions,
    #[command(flatten)]
    measures: MeasureOptions,
    #[command(flatten)]
    host: HostOptions,
    /// The firmware's command line. Put -- before it if it has options
    #[arg(value_name = "ARGS")]
    firmware_arguments: Vec<String>,
}

fn platform_help() -> String {
    let names: Vec<_> = PRESETS.iter().map(|preset| preset.name).collect();
    format!("A platform file, or a preset: {}", names.join(", "))
}

pub(super) fn main(arguments: Arguments) -> Result<u8> {
    let started = Instant::now();
    let settings = arguments.options.set.iter().cloned();
    let (of_checks, of_platform): (Vec<_>, Vec<_>) =
        settings.partition(|it| it.starts_with("checks"));
    let platform = Platform::from_options(&arguments.platform, &of_platform);
    let wanted = [
        Output::json(&arguments.options.json),
        arguments.measures.output(),
    ];
    let mut taken = arguments.inputs();
    taken.extend(platform.iter().flat_map(Platform::files));
    let mut outputs = Outputs::prepare(wanted, &taken)?;
    taken.extend(outputs.paths());
    let debugger = arguments.options.debugger().and_then(|debugger| {
        if let Some((debugger, text)) = debugger.as_ref().zip(arguments.stop_at.as_ref()) {
            debugger.stop_at(text, || unreachable!("only a loop has a worst step"))?;
        }
        Ok(debugger)
    });
    loop {
        let console = arguments.host.console(outputs.take_stdout(), &taken);
        let job = (platform.as_ref().map_err(Error::clone)).and_then(|platform| {
            outputs.begin()?;
            let mut job = Job::new(
                &arguments,
                platform,
                levels_from_settings(&of_checks)?,
                console,
            )?;
            job.emulator.debugger = debugger.clone()?.map(|it| Box::new(it) as _);
            Ok(job)
        });
        let (report, outcome) = match job {
            Ok(job) => job.run(&arguments, started),
            Err(error) => (Emulator::failed_report(&error), Err(error)),
        };
        if !super::is_repeated(debugger.iter().flatten().next(), &outcome, true) {
            return super::written(outputs.commit(&report), outcome);
        }
    }
}

impl Arguments {
    /// The files that may be read, whether or not they turn out to be valid.
    fn inputs(&self) -> Vec<&Path> {
        let set_files =
            (self.options.set.iter()).filter_map(|set| set.strip_prefix("platform.file="));
        let platforms = set_files.chain([self.platform.as_str()]).map(Path::new);
        platforms
            .filter(|path| path.exists())
            .chain([self.image.as_path()])
            .chain(self.core_image.iter().map(|(_, path)| path.as_path()))
            .chain(self.host.inputs())
            .collect()
    }
}

/// A machine that is ready to start.
struct Job {
    emulator: Emulator,
    dumps: Vec<MemoryDump>,
    checks: MachineChecks,
    levels: Levels,
}

impl Job {
    fn new(
        arguments: &Arguments,
        platform: &Platform,
        levels: Levels,
        console: Console,
    ) -> Result<Self> {
        let image = Image::read(&arguments.image)?;
        let address = |option, text: &Option<String>| {
            let parse = |text: &String| parse_address(text, &image).map_err(misused(option, text));
            text.as_ref().map(parse).transpose()
        };
        let (entry, until) = (
            address("entry", &arguments.entry)?,
            address("until", &arguments.until)?,
        );
        let engine = arguments.options.engine.into();
        let mut images = vec![image.clone()];
        for (owner, path) in &arguments.core_image {
            images.push(Image::read_for(Some(*owner), path)?);
        }
        let mut emulator = Emulator::starting_at(entry, platform, images.clone(), engine, console)?;
        emulator.set_arguments(&arguments.firmware_arguments);
        if arguments.measures.wanted().profile {
            emulator.follow_threads(true);
        }
        emulator.pacer = arguments.options.realtime.then(Pacer::default);
        let machine = &mut emulator.machine;
        profile::begin(
            arguments.measures.wanted(),
            machine,
            &platform.description,
            &images,
        )?;
        if let Some(until) = until {
            machine.stop_at(until & !1);
        }
        for text in &arguments.write {
            write(machine, text, &image).map_err(misused("write", text))?;
        }
        let mut room = DUMP_LIMIT;
        let plan = |text: &String| {
            plan_dump(machine, text, &image, &mut room).map_err(misused("dump", text))
        };
        let dumps = arguments.dump.iter().map(plan).collect::<Result<_>>()?;
        Ok(Self {
            emulator,
            dumps,
            checks: MachineChecks::new(platform),
            levels,
        })
    }

    fn run(mut self, arguments: &Arguments, started: Instant) -> (Report, Result<u8>) {
        let options = &arguments.options;
        let mut ending = self.simulate(options.max_cycles.unwrap_or(Cycle::MAX));
        for dump in &mut self.dumps {
            let read = self.emulator.machine.peek(0, dump.address, &mut dump.bytes);
            read.expect("the same addresses were read before the run");
        }
        let mut shown = self.emulator.finish();
        if let (Ok(Some(_)), Some(until)) = (&ending, &arguments.until) {
            let note = format!("the firmware exited without reaching --until {until}");
            shown = shown.and_then(|()| self.emulator.warn(note));
        }
        if options.json.is_none() {
            shown = shown.and_then(|()| self.show_stubs_and_dumps());
        }
        ending = ending.and_then(|status| shown.and(cancel::check()).map(|()| status));
        let mut report = self.emulator.report(started.elapsed().as_secs_f64());
        profile::finish(&mut self.emulator.machine, &mut report);
        if options.json.is_none() {
            let shown = self.show_measurements(&report);
            ending = ending.and_then(|status| shown.map(|()| status));
        }
        if let Err(error) = &ending {
            report.set_error(error.into());
        }
        let shown = self.judge(arguments, &mut report);
        ending = ending.and_then(|status| shown.map(|()| status));
        let has_failed = report.verdict == Verdict::Fail;
        report.memory = self.dumps;
        match &ending {
            Ok(status) => {
                report.exit_status = *status;
                if status.is_some_and(|status| status != 0) {
                    report.verdict = Verdict::Fail;
                }
            }
            Err(error) => {
                report.set_error(error.into());
                // The run's own error matters more than one in ending the line before it.
                if !error.is_closed_pipe() {
                    let _ = self.emulator.console.start_message();
                }
            }
        }
        let passed_on = |status: i32| {
            u8::try_from(status)
                .ok()
                .filter(|&status| status <= HIGHEST_STATUS)
        };
        (
            report,
            ending.map(|status| {
                passed_on(status.unwrap_or(0))
                    .unwrap_or(1)
                    .max(has_failed.into())
            }),
        )
    }

    /// Adds the checks' findings to `report`, and shows them. None fails unless its level is set so.
    fn judge(&mut self, arguments: &Arguments, report: &mut Report) -> Result<()> {
        let found = std::mem::take(&mut self.checks).finish(&self.emulator, true, report);
        let found = found.into_iter().map(|it| it.mild_if(true)).collect();
        checks::conclude(found, &self.emulator, &self.levels, report);
        let command = rerun::command("exec", &arguments.image);
        rerun::add_commands(report, &command, &arguments.firmware_arguments);
        let text = std::fmt::from_fn(|out| findings::write_all(out, report)).to_string();
        if text.is_empty() {
            return Ok(());
        }
        self.emulator.console.start_message()?;
        self.emulator.console.write(Stream::Error, text.as_bytes())
    }

    /// Returns the firmware's exit status, or `None` at `--until`.
    fn simulate(&mut self, limit: Cycle) -> Result<Option<i32>> {
        let emulator = &mut self.emulator;
        loop {
            let end = emulator.machine.now().saturating_add(SLICE).min(limit);
            let pause = emulator.run_until(end)?;
            self.checks.follow_resets(&emulator.machine, true);
            match pause {
                Pause::Reached if end == limit => return Err(emulator.cycle_limit(limit)),
                Pause::Reached | Pause::Device(_) | Pause::Seen(_) => {}
                Pause::Address => return Ok(None),
                Pause::Exit(status) => return Ok(Some(status)),
                Pause::Deadlock => emulator.end_deadlock(emulator.deadlock())?,
            }
        }
    }

    fn show_measurements(&mut self, report: &Report) -> Result<()> {
        if report.profile.is_none() && report.coverage.is_none() {
            return Ok(());
        }
        let text = std::fmt::from_fn(|out| write_figures(out, report)).to_string();
        self.emulator.console.start_message()?;
        self.emulator.console.write(Stream::Error, text.as_bytes())
    }

    /// With no result to hold them, the stubs that were used and the dumps go to standard error.
    fn show_stubs_and_dumps(&mut self) -> Result<()> {
        for note in self.emulator.stub_notes() {
            self.emulator.console.note(&note)?;
        }
        let console = &mut self.emulator.console;
        for dump in &self.dumps {
            console.start_message()?;
            for (address, row) in (u64::from(dump.address)..)
                .step_by(16)
                .zip(dump.bytes.chunks(16))
            {
                let bytes: String = row.iter().map(|byte| format!(" {byte:02x}")).collect();
                console.write(
                    Stream::Error,
                    format!("{address:#010x}:{bytes}\n").as_bytes(),
                )?;
            }
        }
        Ok(())
    }
}

fn misused<'a>(option: &'a str, text: &'a str) -> impl Fn(String) -> Error + 'a {
    move |cause| Error::bad_input(format!("--{option} {text}: {cause}"))
}

fn parse_core_image(text: &str) -> Result<(Owner, PathBuf), String> {
    let (core, file) = text.split_once('=').ok_or("expected CORE=FILE")?;
    let (file, boot) = match file.rsplit_once('@') {
        Some((name, address)) if !Path::new(file).exists() => (name, Some(parse_word(address)?)),
        _ => (file, None),
    };
    let core = parse_word(core)? as usize;
    Ok((Owner { core, boot }, file.into()))
}
