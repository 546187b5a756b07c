//! A DMA controller: eight streams that share two bus masters (RM0090, "DMA controller").
//!
//! It is a part of the memory system, so it counts cycles, not ticks.

mod requests;
mod stream;

use std::ops::Range;

use vpil_platform::{Cycle, Transfer};

use super::Outcome;
use stream::{STRIDE, Stream};

pub use requests::Request;
pub use stream::Side;

const LISR: u32 = 0x00;
const HISR: u32 = 0x04;
const LIFCR: u32 = 0x08;
const HIFCR: u32 = 0x0C;
const STREAMS: u32 = 0x10;

/// Where the flags of each of four streams lie in their register.
const FLAG_SHIFTS: [u32; 4] = [0, 6, 16, 22];

/// Before each data phase: one cycle each for the arbitration among streams, the address, and the
/// bus matrix's arbitration. It has not been measured.
const SETUP_CYCLES: Cycle = 3;

const IRQS: [[u16; 8]; 2] = [
    [11, 12, 13, 14, 15, 16, 17, 47],
    [56, 57, 58, 59, 60, 68, 69, 70],
];

/// The core-coupled memory is not on the bus matrix, and DMA1's peripheral side only on APB1.
const CCM: Range<u32> = 0x1000_0000..0x1001_0000;
const APB1: Range<u32> = 0x4000_0000..0x4000_8000;

pub const SIDES: [Side; 2] = [Side::Peripheral, Side::Memory];

#[derive(Clone, Copy, Debug, Default)]
struct Master {
    free_at: Cycle,
    /// The stream that has won it, and when its data phase can start.
    job: Option<(usize, Cycle)>,
}

#[derive(Clone, Debug)]
pub struct Dma {
    /// 0 for DMA1.
    index: usize,
    streams: [Stream; 8],
    masters: [Master; 2],
}

impl Dma {
    pub fn new(index: usize) -> Self {
        Self {
            index,
            streams: std::array::from_fn(|_| Stream::new()),
            masters: Default::default(),
        }
    }

    pub fn is_enabled(&self) -> bool {
        self.streams.iter().any(Stream::is_enabled)
    }

    pub fn is_idle(&self) -> bool {
        self.masters.iter().all(|master| master.job.is_none())
    }

    /// The request that a stream's channel selects.
    pub fn source(&self, stream: usize) -> Option<Request> {
        requests::source(self.index, stream, self.streams[stream].channel())
    }

    /// Bit n: stream n is enabled, and `asks` holds for its source.
    pub fn requested(&self, asks: impl Fn(Request) -> bool) -> u8 {
        let enabled = (0..8).filter(|&stream| self.streams[stream].is_enabled());
        let asked = enabled.filter(|&stream| self.source(stream).is_some_and(&asks));
        asked.fold(0, |mask, stream| mask | 1 << stream)
    }

    /// Gives a master that has no job to the most urgent stream, and says when that job is due.
    pub fn arbitrate(&mut self, side: Side, requested: u8, now: Cycle) -> Option<Cycle> {
        let master = &mut self.masters[side as usize];
        if master.job.is_some() {
            return None;
        }
        let streams = self.streams.iter().enumerate();
        let wanting = streams.filter(|(index, it)| it.wants(side, requested >> index & 1 != 0));
        let (index, stream) = wanting.rev().max_by_key(|(_, stream)| stream.priority())?;
        let at = now.max(master.free_at).max(stream.filled_at) + SETUP_CYCLES;
        master.job = Some((index, at));
        Some(at)
    }

    /// The access of the job that is due, unless its stream has stopped since or cannot reach it.
    pub fn begin(&mut self, side: Side, token: u32) -> Option<Transfer> {
        let (index, at) = self.masters[side as usize].job?;
        let stream = &mut self.streams[index];
        if stream.wants(side, true) {
            let (address, size, write) = stream.access(side);
            let reachable = match (self.index, side) {
                (0, Side::Peripheral) => APB1.contains(&address),
                _ => !CCM.contains(&address),
            };
            if reachable {
                return Some(Transfer {
                    address,
                    size,
                    write,
                    token,
                });
            }
            stream.complete(side, None, at);
        }
        self.masters[side as usize].job = None;
        None
    }

    /// Ends that job. Gives its stream, and whether the peripheral has had its last item.
    pub fn complete(
        &mut self,
        side: Side,
        value: Option<u32>,
        end: Cycle,
    ) -> Option<(usize, bool)> {
        let master = &mut self.masters[side as usize];
        let (index, _) = master.job.take()?;
        master.free_at = end;
        // The access itself may have written the stream's registers.
        let stream = Some(&mut self.streams[index]).filter(|it| it.wants(side, true))?;
        Some((index, stream.complete(side, value, end)))
    }

    /// The interrupts that it holds high, as a mask of their numbers.
    pub fn interrupts(&self) -> u128 {
        let lines = self.streams.iter().zip(IRQS[self.index]);
        lines.fold(0, |mask, (it, irq)| {
            mask | u128::from(it.interrupts()) << irq
        })
    }

    pub fn peek(&self, offset: u32) -> Option<u32> {
        match offset {
            LISR | HISR => {
                let streams = self.streams[offset as usize..].iter().zip(FLAG_SHIFTS);
                Some(streams.fold(0, |word, (stream, shift)| word | stream.flags << shift))
            }
            LIFCR | HIFCR => Some(0),
            _ => {
                let stream = self.streams.get(((offset - STREAMS) / STRIDE) as usize)?;
                Some(stream.peek((offset - STREAMS) % STRIDE))
            }
        }
    }

    /// `offset` is one that [`Self::peek`] knows.
    pub fn write(&mut self, offset: u32, value: u32) -> Outcome {
        match offset {
            LISR | HISR => {}
            LIFCR | HIFCR => {
                let streams = self.streams[(offset - LIFCR) as usize..].iter_mut();
                for (stream, shift) in streams.zip(FLAG_SHIFTS) {
                    stream.flags &= !(value >> shift);
                }
            }
            _ => {
                let stream = &mut self.streams[((offset - STREAMS) / STRIDE) as usize];
                stream.write((offset - STREAMS) % STRIDE, value, self.index == 1)?;
            }
        }
        Ok(())
    }
}
