//! Memory as a core's next instruction finds it: after the stores in its write buffer.

use vpil_isa::Size;

use crate::memory::{Action, Destination};
use crate::replay::HostInput;
use crate::{Machine, Unmapped};

impl Machine {
    /// Reads memory in no time, as if `core`'s buffered stores had arrived.
    pub fn read_variable(
        &self,
        core: usize,
        address: u32,
        bytes: &mut [u8],
    ) -> Result<(), Unmapped> {
        let storage = &self.fabric.storage;
        for (index, byte) in bytes.iter_mut().enumerate() {
            let offset = self.offset_of(address.wrapping_add(index as u32))?;
            *byte = storage.read(offset, Size::Byte) as u8;
            for request in self.processors[core].requests.iter().flatten() {
                let beat = request.beat;
                if let Destination::Memory(bank) = request.target
                    && request.posted
                    && offset.wrapping_sub(bank.offset) < beat.size.bytes()
                    && let (_, Some(new)) = beat.action.apply(storage.read(bank.offset, beat.size))
                {
                    *byte = (new >> (8 * (offset - bank.offset))) as u8;
                }
            }
        }
        Ok(())
    }

    /// Writes memory in no time, so that `core`'s buffered stores do not undo it.
    pub fn write_variable(
        &mut self,
        core: usize,
        address: u32,
        bytes: &[u8],
    ) -> Result<(), Unmapped> {
        self.log(|| HostInput::Variable(core, address, bytes.to_vec()));
        for (index, &byte) in bytes.iter().enumerate() {
            let offset = self.offset_of(address.wrapping_add(index as u32))?;
            self.fabric.storage.write(offset, Size::Byte, byte.into());
            for request in self.processors[core].requests.iter_mut().flatten() {
                if let (Destination::Memory(bank), Action::Write(value)) =
                    (request.target, &mut request.beat.action)
                    && request.posted
                    && offset.wrapping_sub(bank.offset) < request.beat.size.bytes()
                {
                    let shift = 8 * (offset - bank.offset);
                    *value = *value & !(0xFF << shift) | u32::from(byte) << shift;
                }
            }
        }
        Ok(())
    }

    /// Begins to wait for a write to the word that holds `address`, even one that changes nothing.
    pub fn await_write(&mut self, address: u32) -> Result<(), Unmapped> {
        let (word, awaited) = (
            self.offset_of(address)? & !3,
            &mut self.fabric.storage.awaited,
        );
        if !awaited.contains(&word) {
            awaited.push(word);
        }
        Ok(())
    }

    /// Whether the write that [`Self::await_write`] waits for has not come, not even as far as
    /// `core`'s write buffer.
    pub fn awaits_write(&self, core: usize, address: u32) -> bool {
        let word = self.offset_of(address).map(|offset| offset & !3);
        let mut requests = self.processors[core].requests.iter().flatten();
        let is_buffered = requests.any(|request| {
            matches!(request.target, Destination::Memory(bank) if request.posted && Ok(bank.offset & !3) == word)
        });
        !is_buffered && word.is_ok_and(|word| self.fabric.storage.awaited.contains(&word))
    }

    fn offset_of(&self, address: u32) -> Result<u32, Unmapped> {
        let bank = self.fabric.map.memory(address);
        Ok(bank.ok_or(Unmapped { address })?.offset)
    }
}
