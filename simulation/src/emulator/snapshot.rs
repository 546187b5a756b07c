//! Saves the emulator. Bytes that the firmware has read from the host or written to its files cannot
//! be taken back, so an emulator that has such connections refuses.

use vpil_platform::{Cycle, Machine};

use super::Emulator;
use super::semihosting::HostSnapshot;
use crate::tasks::TaskMonitor;

pub(crate) struct EmulatorSnapshot {
    machine: Machine,
    host: HostSnapshot,
    tasks: Option<TaskMonitor>,
    notes: Vec<String>,
    suspended: Option<Cycle>,
}

impl Emulator {
    /// An error is the cause of the refusal.
    pub(crate) fn snapshot(&self) -> Result<EmulatorSnapshot, &'static str> {
        if self.debugger.is_some() {
            return Err("a debugger controls the run");
        }
        if !self.console.input.has_ended() || !self.console.connections.uarts.is_empty() {
            return Err("the firmware's console or a serial port is connected to the host");
        }
        Ok(EmulatorSnapshot {
            host: (self.host.snapshot()).ok_or("the firmware has access to the host's files")?,
            machine: self.machine.clone(),
            tasks: self.tasks.clone(),
            notes: self.notes.clone(),
            suspended: self.suspended,
        })
    }

    pub(crate) fn restore(&mut self, saved: &EmulatorSnapshot) {
        self.machine = saved.machine.clone();
        self.host.restore(&saved.host);
        self.tasks.clone_from(&saved.tasks);
        self.notes.clone_from(&saved.notes);
        self.suspended = saved.suspended;
    }
}
