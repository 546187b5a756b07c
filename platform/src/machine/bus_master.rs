//! Carries out the transfers that devices make as bus masters.
//!
//! A transfer takes its port as soon as the data phase under way there has ended, and a core that
//! asks meanwhile waits. Its data moves at once. No core can tell, because none is granted the port
//! in between.

use crate::memory::{Action, Beat, Place};
use crate::{DeviceError, DeviceId, Machine, Transfer};

impl Machine {
    /// Carries out a transfer of the device `master`, and tells it the outcome.
    pub(super) fn serve_master(&mut self, master: DeviceId, transfer: Transfer) {
        self.align_all();
        let action = transfer.write.map_or(Action::Read, Action::Write);
        let beat = Beat::new(transfer.address, transfer.size, action, false);
        let start = self.fabric.flash_stall(beat.address, self.now);
        let (port, cycles, answer) = match self.fabric.map.target(beat.address, action.writes()) {
            Some(Place::Memory(bank)) => {
                let value = self.fabric.move_data(bank, beat, 0).value;
                let cycles = bank.cycles(beat.size.bytes());
                (bank.port, cycles, value.ok_or(DeviceError::Bus))
            }
            Some(Place::Device(slot)) => {
                let cycles = slot.cycles + self.device_wait_states(slot);
                (Some(slot.port), cycles, self.access_device(0, slot, beat).0)
            }
            Some(Place::Gap(index)) => {
                let name = self.fabric.map.gap_name(index).into();
                (None, 1, Err(DeviceError::Unmodelled(name)))
            }
            _ => (None, 2, Err(DeviceError::Bus)),
        };
        let mut end = self.now + u64::from(cycles);
        if let Some(port) = port {
            let free_at = &mut self.fabric.ports[usize::from(port)].free_at;
            end = self.now.max(*free_at) + u64::from(cycles);
            *free_at = end;
            self.note_master(master, beat.address, port, cycles, end);
        }
        end = end.max(start.unwrap_or(0) + u64::from(cycles));
        let value = answer.as_ref().ok().copied();
        if let Err(mut error) = answer {
            match &mut error {
                DeviceError::Bus => {}
                DeviceError::Misuse(cause) => *cause += ", in a DMA transfer",
                DeviceError::Unmodelled(what) => *what += ", reached by DMA",
            }
            self.stop_for(error, 0, self.cpu(0).regs.pc(), beat.address);
        }
        self.call_device(master, 0, |device, context| {
            device.transferred(transfer.token, value, end, context);
        });
    }
}
