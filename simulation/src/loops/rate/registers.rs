//! A loop's accesses to registers: a chip's, or those of the environment interface.

use vpil_base::error::{Error, FailureKind, Result};
use vpil_platform::{Cycle, Machine, RegisterWrite};

use super::Rate;

impl Rate {
    /// Reads the chip's registers for a step that has just been released: the sensors among them,
    /// and when the actuators among them are next updated.
    pub fn read_registers(&mut self, machine: &Machine) -> Result<()> {
        for (signal, sensed) in self.control.sensors.iter().zip(&mut self.sensors) {
            if let Some(address) = signal.address {
                let mut word = [0; 4];
                let read = machine.peek(self.control.io_core, address, &mut word);
                let bits = read.map_or(0, |()| u32::from_le_bytes(word));
                *sensed = signal.decode(signal.encoding().value(bits.into()));
            }
        }
        let Some(release) = self.latest.as_mut().filter(|it| it.is_in_window) else {
            return Ok(());
        };
        let update = self.writes.find_updates(machine);
        if self.control.ends_at_update {
            release.update = Some(update.map_err(|register| {
                let message = format!(
                    "the deadline of loop `{}` is the next update of `{register}`, and none can be foreseen: \
                     the register is not preloaded, or its timer stands still or is reset by a trigger",
                    self.control.name
                );
                Error::new(FailureKind::Misuse, message)
            })?);
        }
        Ok(())
    }

    /// Notes that the code which serves the running step runs in `exception`.
    fn begin_serving(&mut self, exception: u16) {
        match self.running().filter(|it| it.is_in_window) {
            Some(release) => {
                (self.writes).begin(exception, release.cycle, self.last_cycle_on_time(release))
            }
            None => self.writes.end(),
        }
    }

    /// Lets writes to registers end the running step, whose function has been entered in `exception`.
    /// Before that they are the work of an earlier call, and would make the step look short.
    pub fn await_writes(&mut self, exception: u16) {
        self.unwritten.fill(true);
        self.begin_serving(exception);
    }

    /// Takes a write to a chip's register, and says whether it ends the running step.
    pub fn take_write(&mut self, write: RegisterWrite, machine: &Machine) -> bool {
        let (mut awaited, has_ended) = (false, !self.unwritten.contains(&true));
        for (slot, signal) in self.control.actuators.iter().enumerate() {
            if signal.address == Some(write.address) {
                self.actuators[slot] = signal.decode(signal.encoding().value(write.value.into()));
                awaited |= std::mem::take(&mut self.unwritten[slot]);
                if let Some((_, pc)) = write
                    .writer
                    .filter(|(core, _)| *core == self.control.io_core)
                {
                    (self.writes).take(slot, write.at, has_ended, Some(pc), machine);
                }
            }
        }
        awaited && !self.unwritten.contains(&true)
    }

    /// The names of the registers that the running step has yet to write.
    pub fn unwritten(&self) -> Vec<&str> {
        let signals = self.control.actuators.iter().zip(&self.unwritten);
        let unwritten = signals.filter(|(_, unwritten)| **unwritten);
        unwritten
            .filter_map(|(signal, _)| signal.register.as_deref())
            .collect()
    }

    /// Checks a write to an actuator of the environment interface.
    pub fn check_write(&mut self, slot: usize, at: Cycle, machine: &Machine) {
        if !self.running {
            let pc = machine.cpu(self.control.io_core).regs.pc();
            self.writes.take(slot, at, true, Some(pc), machine);
        }
    }

    /// Checks the write to the environment interface that ends the running step. `is_shared` says
    /// whether another loop has the same interrupt.
    pub fn check_end(&mut self, at: Cycle, is_shared: bool, machine: &Machine) {
        let cpu = machine.cpu(self.control.io_core);
        let active = cpu.exception_number();
        // The release's interrupt is still pending only if its handler was entered before it.
        let is_earlier =
            Some(active) == self.exception && cpu.pending_exceptions().contains(active);
        let is_sole = self.running().is_some_and(|it| it.is_in_window) && !is_shared;
        if is_earlier && is_sole && !self.control.actuators.is_empty() {
            self.writes.report_overrun(at, cpu.regs.pc());
        }
        self.begin_serving(active);
    }
}
