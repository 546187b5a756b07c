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

/// Shows on standard error how many steps all loops together have done.
pub(super) struct Progress {
    bar: ProgressBar,
    next_update: Cycle,
    pauses: u32,
}

impl Progress {
    /// The bar makes way whenever the firmware writes to `console`.
    pub fn new(scenario: &Scenario, console: &mut Console) -> Self {
        let steps = scenario.loops.iter().map(|control| control.steps).sum();
        let style =
            ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} steps, {eta} left");
        let bar = ProgressBar::with_draw_target(Some(steps), ProgressDrawTarget::hidden())
            .with_style(style.expect("the template is valid"))
            .with_finish(ProgressFinish::AndClear);
        let suspended = bar.clone();
        console.around_output(move |write| suspended.suspend(write));
        Self {
            bar,
            next_update: UPDATE_CYCLES,
            pauses: 0,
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
        self.bar
            .set_position(loops.iter().map(|it| it.durations.count()).sum());
    }
}
