//! Says what the loops of a run that has stopped were waiting for.

use vpil_base::error::Error;
use vpil_base::words::count;
use vpil_devices::environment::{Environment, Format};
use vpil_scenario::ControlLoop;
use vpil_scenario::signals::Signal;

use super::Simulation;
use crate::loops::Rate;

/// The NVIC's first Interrupt Set-Enable Register.
const NVIC_ISER: u32 = 0xE000_E100;

impl Simulation<'_> {
    /// Adds what the loops were waiting for.
    pub(super) fn add_awaited(&self, mut error: Error) -> Error {
        let lacks_start = |rate: &Rate| !rate.is_bound() && self.state.loops.awaits_firmware(rate);
        if self.state.loops.rates.iter().any(lacks_start) {
            error = error.with_note("START was never written: `vpil_start()` begins the loops");
        }
        let rates = self.state.loops.rates.iter().enumerate();
        for (index, rate) in rates.filter(|(_, rate)| !rate.is_done() && !lacks_start(rate)) {
            let control = &*rate.control;
            let done = rate.statistics.steps();
            let steps = match control.min_steps {
                steps if done < steps => format!("{done} of {}", count(steps, "step")),
                _ => count(done, "step"),
            };
            let mut note = format!("loop `{}` has done {steps}", control.name);
            if !rate.unwritten().is_empty() {
                note += &format!(
                    "; step {done} has not written {}",
                    rate.unwritten().join(", ")
                );
            } else if let Some(awaited) = self.state.monitors.iter().find_map(|it| it.awaits(index))
            {
                note += &format!("; {awaited}");
            } else if let Some(release) = rate.running() {
                let (cycle, awaited) = (release.cycle, self.awaited(control));
                note +=
                    &format!("; step {done}, released at cycle {cycle}, has not written {awaited}");
                if done == 0 && !self.interrupt_is_enabled(control) {
                    let irq = control.irq;
                    note += &format!("; interrupt {irq} is not enabled on any core in NOTIFY");
                }
            }
            error = error.with_note(note);
        }
        error
    }

    fn device(&self) -> &Environment {
        let device = self.emulator.machine.device(self.state.environment);
        device.expect("the device was found by its kind")
    }

    /// The registers whose writing would end a loop's step.
    fn awaited(&self, control: &ControlLoop) -> String {
        let describe = |(slot, signal): (usize, &Signal)| {
            let name = &signal.name;
            let part = if signal.register_format() == Some(Format::F64) {
                "the high word of "
            } else {
                ""
            };
            let awaited = self.device().awaits(control.channel, slot);
            awaited.then(|| format!("{part}ACTUATOR {slot} (`{name}`)"))
        };
        let names: Vec<_> = control
            .actuators
            .iter()
            .enumerate()
            .filter_map(describe)
            .collect();
        if names.is_empty() {
            "DONE".into()
        } else {
            names.join(", ")
        }
    }

    fn interrupt_is_enabled(&self, control: &ControlLoop) -> bool {
        let (machine, irq) = (&self.emulator.machine, u32::from(control.irq));
        let notified = self.device().notified(control.channel);
        (0..machine.cores()).any(|core| {
            let mut word = [0; 4];
            notified >> core & 1 != 0
                && machine
                    .peek(core, NVIC_ISER + irq / 32 * 4, &mut word)
                    .is_ok()
                && u32::from_le_bytes(word) >> (irq % 32) & 1 != 0
        })
    }
}
