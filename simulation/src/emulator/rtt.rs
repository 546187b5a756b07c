//! SEGGER's Real Time Transfer: a ring buffer in RAM, which a debug probe empties.

use vpil_base::error::Result;
use vpil_platform::{Cycle, Machine};

use super::Emulator;
use crate::emulator::console::Stream;

/// The control block's name in SEGGER's library, and in Rust's `rtt-target` and `defmt-rtt`.
pub(super) const SYMBOL: &str = "_SEGGER_RTT";

/// The buffer is emptied at each multiple of this, so that the firmware sees the same in every run.
pub(super) const PERIOD: Cycle = 1 << 12;

/// Firmware writes this last, when the rest of the block is ready.
const ID: &[u8] = b"SEGGER RTT\0";
/// Where the block holds the read position of its first buffer.
const READ_OFFSET: u32 = 40;
const MAX_BUFFER_BYTES: u32 = 16 << 20;

impl Emulator {
    /// Shows what the firmware has written to channel 0, and says whether there was anything.
    pub(super) fn drain_rtt(&mut self) -> Result<bool> {
        let mut any = false;
        for &block in &self.rtt_blocks {
            let Some((text, end)) = unread(&self.machine, block) else {
                continue;
            };
            let address = block.wrapping_add(READ_OFFSET);
            any |= self.machine.poke(0, address, &end.to_le_bytes()).is_ok();
            self.console.write(Stream::Output, &text)?;
        }
        Ok(any)
    }
}

/// The bytes that wait in a sound control block's first buffer, and the position after them.
fn unread(machine: &Machine, block: u32) -> Option<(Vec<u8>, u32)> {
    let mut header = [0; READ_OFFSET as usize + 4];
    machine.peek(0, block, &mut header).ok()?;
    let (words, _) = header[16..].as_chunks();
    let [channels, _, _name, buffer, size, written, read] =
        std::array::from_fn(|index| u32::from_le_bytes(words[index]));
    let is_sound = header.starts_with(ID)
        && channels > 0
        && written.max(read) < size
        && size <= MAX_BUFFER_BYTES;
    if !is_sound || written == read {
        return None;
    }
    let mut text = vec![0; ((written + size - read) % size) as usize];
    let before_wrap = text.len().min((size - read) as usize);
    let (first, second) = text.split_at_mut(before_wrap);
    machine.peek(0, buffer.wrapping_add(read), first).ok()?;
    machine.peek(0, buffer, second).ok()?;
    Some((text, written))
}
