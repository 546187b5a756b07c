//! Says what the loops of a run that has stopped were waiting for.

use vpil_base::error::Error;
use vpil_base::words::count;
use vpil_devices::environment::{Environment, Format};
use vpil_scenario::signals::Signal;
use vpil_scenario::{ControlLoop, FIRST_IRQ};

use super::Simulation;
use crate::loops::Rate;

/// The NVIC's first Interrupt Set-Enable Register.
const NVIC_ISER: u32 = 0xE000_E100;

impl Simulation<'_> {
    /// Adds what the loops were waiting for.
    pub(super) fn add_awaited(&self, mut error: Error) -> Error {
        let (machine, loops) = (&self.emulator.machine, &self.state.loops);
        if let Some(note) = self.state.sampler.describe_wait(machine, loops) {
            error = error.with_note(note);
        }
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
                if rate.has_been_released() && rate.running().is_none() {
                    note += &format!("; its last step ended at cycle {}", rate.idle_since);
                }
                let irq = rate.exception.and_then(|it| it.checked_sub(FIRST_IRQ));
                if let Some(irq) = irq.filter(|&irq| !self.is_enabled(control.io_core, irq)) {
                    note += &format!("; interrupt {irq} is not enabled in the NVIC");
                }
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
        let notified = self.device().notified(control.channel);
        let mut cores = 0..self.emulator.machine.cores();
        cores.any(|core| notified >> core & 1 != 0 && self.is_enabled(core, control.irq))
    }

    fn is_enabled(&self, core: usize, irq: u16) -> bool {
        let (mut word, address) = ([0; 4], NVIC_ISER + u32::from(irq) / 32 * 4);
        let read = self.emulator.machine.peek(core, address, &mut word);
        read.is_ok() && u32::from_le_bytes(word) >> (irq % 32) & 1 != 0
    }
}
