//! A DMA controller: eight streams that share two bus masters (RM0090, "DMA controller").
//!
//! It is a part of the memory system, so it counts cycles, not ticks.

mod stream;

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::{Invalid, Range};
use vpil_platform::{Context, Cycle, Interest, Port, Transfer, Value, View};

use super::{Outcome, Peripheral, Read};
use crate::Setup;
use stream::{STRIDE, Side, Stream};

/// The messages with which it acknowledges a request, on the request's own net: for any item but
/// the last of a round, and for that one. A peripheral that needs them declares an interest there.
pub const ITEM_SERVED: u32 = 0;
pub const LAST_ITEM_SERVED: u32 = 1;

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

const SIDES: [Side; 2] = [Side::Peripheral, Side::Memory];

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// For each net that carries a request, the streams that serve it, as `[stream, channel]`.
    requests: BTreeMap<String, Vec<[u32; 2]>>,
    /// Addresses that neither of its masters reaches.
    #[serde(default)]
    unreachable: Vec<Range>,
    /// All that its peripheral side reaches, if that is not on the bus matrix. Such a controller
    /// cannot copy memory.
    peripheral_bus: Option<Range>,
}

/// How it is wired, which never changes.
#[derive(Debug)]
struct Connections {
    interrupts: [Port; 8],
    /// For each stream and channel, the requests that lead there.
    requests: [[Vec<Port>; 8]; 8],
    unreachable: Vec<Range>,
    peripheral_bus: Option<Range>,
}

#[derive(Clone, Copy, Debug, Default)]
struct Master {
    free_at: Cycle,
    /// The stream that has won it, and when its data phase can start.
    job: Option<(usize, Cycle)>,
}

#[derive(Clone, Debug)]
pub struct Dma {
    connections: Arc<Connections>,
    streams: [Stream; 8],
    masters: [Master; 2],
    /// The channel whose requests each stream listens to.
    listening: [Option<u32>; 8],
}

impl Dma {
    fn sources(&self, stream: usize, channel: Option<u32>) -> &[Port] {
        channel.map_or(&[], |it| &self.connections.requests[stream][it as usize])
    }

    /// Bit n: stream n is enabled, and its peripheral asks.
    fn requested(&self, view: &View) -> u8 {
        let asks = |&stream: &usize| {
            let mut sources = self.sources(stream, self.listening[stream]).iter();
            sources.any(|&port| view.value(port).is_high())
        };
        (0..8)
            .filter(asks)
            .fold(0, |mask, stream| mask | 1 << stream)
    }

    /// Gives a master that has no job to the most urgent stream, and says when that job is due.
    fn arbitrate(&mut self, side: Side, requested: u8, now: Cycle) -> Option<Cycle> {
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
    fn begin(&mut self, side: Side, token: u32) -> Option<Transfer> {
        let (index, at) = self.masters[side as usize].job?;
        let stream = &mut self.streams[index];
        if stream.wants(side, true) {
            let (address, size, write) = stream.access(side);
            let reachable = match (self.connections.peripheral_bus, side) {
                (Some(bus), Side::Peripheral) => bus.contains(address),
                _ => !(self.connections.unreachable.iter()).any(|it| it.contains(address)),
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
    fn complete(&mut self, side: Side, value: Option<u32>, end: Cycle) -> Option<(usize, bool)> {
        let master = &mut self.masters[side as usize];
        let (index, _) = master.job.take()?;
        master.free_at = end;
        // The access itself may have written the stream's registers.
        let stream = Some(&mut self.streams[index]).filter(|it| it.wants(side, true))?;
        Some((index, stream.complete(side, value, end)))
    }
}

impl Peripheral for Dma {
    const KIND: &str = "stm32f4-dma";
    const SUMMARY: &str = "A DMA controller of the STM32F4, with eight streams";
    type Parameters = Parameters;

    fn new(parameters: Parameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let mut requests: [[Vec<Port>; 8]; 8] = Default::default();
        for (net, routes) in &parameters.requests {
            for &[stream, channel] in routes {
                let cause = "streams and channels are numbered from 0 to 7";
                setup.require(stream < 8 && channel < 8, "requests", cause)?;
                requests[stream as usize][channel as usize].push(setup.port_on(net));
            }
        }
        let connections = Connections {
            interrupts: std::array::from_fn(|stream| setup.interrupt(&format!("CH{stream}"))),
            requests,
            unreachable: parameters.unreachable,
            peripheral_bus: parameters.peripheral_bus,
        };
        Ok(Self {
            connections: Arc::new(connections),
            streams: std::array::from_fn(|_| Stream::new()),
            masters: Default::default(),
            listening: [None; 8],
        })
    }

    fn reset(&mut self, fresh: Self, _: &mut Context) {
        self.listening = std::mem::replace(self, fresh).listening;
    }

    fn update(&mut self, context: &mut Context) {
        for (index, stream) in self.streams.iter().enumerate() {
            context.drive(
                self.connections.interrupts[index],
                Value::asserted(stream.interrupts()),
            );
            let channel = stream.is_enabled().then(|| stream.channel());
            let before = std::mem::replace(&mut self.listening[index], channel);
            if before != channel {
                for (channel, interest) in
                    [(before, Interest::None), (channel, Interest::Immediate)]
                {
                    (self.sources(index, channel).iter())
                        .for_each(|&it| context.listen(it, interest));
                }
            }
        }
        // Requests of one instant arrive one by one, and their priority must decide among them all.
        if self.listening != [None; 8] {
            context.call_when_settled();
        }
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        if let Some(transfer) = self.begin(SIDES[token as usize], token) {
            context.transfer(transfer);
        }
    }

    fn settled(&mut self, context: &mut Context) {
        let requested = self.requested(&context.view());
        for side in SIDES {
            if let Some(at) = self.arbitrate(side, requested, context.now()) {
                context.schedule(at, side as u32);
            }
        }
    }

    fn transferred(&mut self, token: u32, value: Option<u32>, end: Cycle, context: &mut Context) {
        let side = SIDES[token as usize];
        if let Some((stream, last)) = self.complete(side, value, end)
            && side == Side::Peripheral
        {
            for &port in self.sources(stream, Some(self.streams[stream].channel())) {
                context.send(port, if last { LAST_ITEM_SERVED } else { ITEM_SERVED });
            }
        }
    }

    fn after_read(&mut self, _: u32, _: &mut Context) -> Outcome<Read> {
        Ok(Read::steady_if(
            self.masters.iter().all(|it| it.job.is_none()),
        ))
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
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

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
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
                stream.write(
                    (offset - STREAMS) % STRIDE,
                    value,
                    self.connections.peripheral_bus.is_none(),
                )?;
            }
        }
        Ok(())
    }
}
