//! Measures what needs every cycle to be observed: the profile, stack depths and line coverage.

mod code;
mod coverage;
mod functions;
mod observer;
mod stacks;
mod traffic;

use vpil_base::error::{Error, Result};
use vpil_firmware::image::Image;
use vpil_platform::observe::{CycleEvent, CycleRecord, Observer};
use vpil_platform::{Cycle, Description, Machine};
use vpil_results::{Profile, Report};

use self::code::CoreCode;
use self::stacks::Stacks;
use self::traffic::Traffic;

/// What a run is asked to measure. With either, it takes the observed engine.
#[derive(Clone, Copy, Debug, Default)]
pub struct Measurements {
    pub profile: bool,
    pub coverage: bool,
}

struct Profiler {
    wanted: Measurements,
    description: Description,
    images: Vec<Image>,
    /// The first cycle of the profile. Stacks and coverage include start-up.
    since: Cycle,
    cores: Vec<CoreCode>,
    stacks: Stacks,
    traffic: Traffic,
}

/// Measures from here on. `machine` must not have run yet.
pub fn begin(
    wanted: Measurements,
    machine: &mut Machine,
    description: &Description,
    images: &[Image],
) -> Result<()> {
    if wanted.coverage && images.iter().all(|image| image.line_code().is_empty()) {
        let cause = "has no source lines, which --coverage needs";
        return Err(Error::in_file(images[0].path(), cause)
            .with_help("give an ELF file that was compiled with -g and is not stripped"));
    }
    if wanted.profile || wanted.coverage {
        machine.observe(Profiler {
            wanted,
            description: description.clone(),
            images: images.to_vec(),
            since: machine.usage_since(),
            cores: (0..machine.cores()).map(CoreCode::new).collect(),
            stacks: Stacks::new(machine),
            traffic: Traffic::new(machine.cores()),
        });
    }
    Ok(())
}

/// Adds what has been measured, if anything, to `report`.
pub fn finish(machine: &mut Machine, report: &mut Report) {
    let Some(mut profiler) = machine.take_observer::<Profiler>() else {
        return;
    };
    profiler.leave_out_startup(machine);
    let (cores, images) = (&profiler.cores, &profiler.images);
    if profiler.wanted.profile {
        profiler.traffic.add_hits(&mut report.cores);
        report.notes.extend(profiler.stacks.note());
        report.profile = Some(Profile {
            functions: functions::gather(cores, images),
            exception_cycles: cores.iter().map(|core| core.exception_cycles).collect(),
            stacks: profiler.stacks.report(images),
            buses: profiler.traffic.buses(machine, &profiler.description),
        });
    }
    if profiler.wanted.coverage {
        let (coverage, note) = coverage::measure(cores, images);
        report.notes.extend(note);
        report.coverage = Some(coverage);
    }
}

/// Keeps the state of a level that a handler interrupts.
fn nest<T>(levels: &mut Vec<T>, state: T) {
    // There are no more exceptions than this, but a reset leaves handlers that never return.
    if levels.len() == 256 {
        levels.remove(0);
    }
    levels.push(state);
}

impl Profiler {
    fn leave_out_startup(&mut self, machine: &Machine) {
        if self.since != machine.usage_since() {
            self.since = machine.usage_since();
            self.cores.iter_mut().for_each(CoreCode::restart);
            self.traffic.restart(self.since);
        }
    }
}

impl Observer for Profiler {
    fn on_cycle(&mut self, record: &CycleRecord, machine: &Machine) {
        self.leave_out_startup(machine);
        for event in &record.events {
            match *event {
                CycleEvent::Issued { core, pc } => {
                    let code = &mut self.cores[core];
                    if let Some(usage) = code.issue(pc, record.cycle, machine, &self.images) {
                        self.stacks.issue(core, &usage);
                    }
                }
                CycleEvent::Entered { core, .. } => {
                    self.cores[core].enter();
                    self.stacks.enter(core);
                }
                CycleEvent::Returned { core, .. } => {
                    self.cores[core].leave();
                    self.stacks.leave(core);
                }
                CycleEvent::Access(ref access) => {
                    self.traffic.access(access);
                    let usage = || self.cores[access.core].usage_at(access.pc);
                    self.stacks.access(access, usage, machine);
                }
                CycleEvent::Grant {
                    master,
                    port,
                    from,
                    to,
                    ..
                } => self.traffic.grant(master, port, from..to),
                _ => {}
            }
        }
        for (core, spent) in record.cores.iter().enumerate() {
            self.cores[core].spend(spent, record.cycles, machine, &self.images);
            self.stacks.follow(core, spent.pc, machine.cpu(core));
        }
    }
}
