//! The progress bar of `vpil run`.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use vpil_platform::{Cycle, Machine};
use vpil_scenario::Scenario;
use vpil_simulation::emulator::console::Console;
use vpil_simulation::{Observer, Status};

/// A run that is shorter than this shows no bar.
const DELAY: Duration = Duration::from_secs(1);

/// The bar is updated after this many cycles or this many pauses, whichever come first.
const UPDATE_CYCLES: Cycle = 1 << 22;
const UPDATE_PAUSES: u32 = 512;

/// Shows on standard error how many steps all loops together have done, or how much of the duration.
pub(super) struct Progress {
    bar: ProgressBar,
    next_update: Cycle,
    pauses: u32,
    shows_time: bool,
}

impl Progress {
    /// The bar makes way whenever the firmware writes to `console`.
    pub fn new(scenario: &Scenario, console: &mut Console) -> Self {
        let steps = scenario.loops.iter().map(|control| control.min_steps);
        let (length, unit) = match scenario.duration {
            Some(duration) => ((duration.seconds() * 1e3) as u64, "ms"),
            None => (steps.sum(), "steps"),
        };
        let template = format!("{{wide_bar}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left");
        let style = ProgressStyle::with_template(&template);
        let bar = ProgressBar::with_draw_target(Some(length), ProgressDrawTarget::hidden())
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear);
        let suspended = bar.clone();
        console.around_output(move |write| suspended.suspend(write));
        Self {
            bar,
            next_update: UPDATE_CYCLES,
            pauses: 0,
            shows_time: scenario.duration.is_some(),
        }
    }
}

impl Observer for Progress {
    fn before_run(&mut self, machine: &mut Machine, status: &dyn Status) {
        self.pauses += 1;
        if self.pauses < UPDATE_PAUSES && machine.now() < self.next_update {
            return;
        }
        (self.next_update, self.pauses) = (machine.now() + UPDATE_CYCLES, 0);
        if self.bar.is_hidden() && self.bar.elapsed() >= DELAY {
            self.bar.set_draw_target(ProgressDrawTarget::stderr());
        }
        let loops = status.loops();
        self.bar.set_position(match self.shows_time {
            true => (machine.seconds_at(machine.now()) * 1e3) as u64,
            false => loops.iter().map(|it| it.durations.count()).sum(),
        });
    }
}
