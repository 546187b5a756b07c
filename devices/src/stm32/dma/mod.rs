//! A DMA controller: eight streams that share two bus masters (RM0090, "DMA controller").
//!
//! It is a part of the memory system, so it counts cycles, not ticks.

mod fields;
mod registers;
mod stream;

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::{Invalid, Range};
use vpil_platform::{Change, Context, Cycle, Interest, Port, Transfer, Value, View};

use super::{Outcome, Peripheral, Read};
use crate::Setup;
use registers::STRIDE;
use stream::{Side, Stream, TO_PERIPHERAL};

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

/// Before a single transfer or a burst: one cycle each for the arbitration among streams, the address, and the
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
    name: String,
    clock: Port,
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
    /// Bit n: stream n listens.
    enabled: u8,
    /// Bit n: the interrupt of stream n, or its listening, may have to change.
    stale: u8,
    /// Whether something has happened that can give a master a job.
    must_arbitrate: bool,
}

/// The streams in a set, which has bit n for stream n.
fn members(mut set: u8) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lowest = (set != 0).then(|| set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(lowest)
    })
}

impl Dma {
    fn sources(&self, stream: usize, channel: Option<u32>) -> &[Port] {
        channel.map_or(&[], |it| &self.connections.requests[stream][it as usize])
    }

    /// Whether a stream's peripheral asks for a transfer.
    fn is_requested(&self, stream: usize, view: &View) -> bool {
        let sources = self.sources(stream, Some(self.streams[stream].channel()));
        sources.iter().any(|&port| view.value(port).is_high())
    }

    /// Gives a master that has no job to the most urgent stream, and says when that job is due.
    fn arbitrate(&mut self, side: Side, view: &View) -> Option<Cycle> {
        let (mut wanting, mut winner) = (0, None::<usize>);
        for index in members(self.enabled) {
            let stream = &self.streams[index];
            if stream.wants(
                side,
                side == Side::Peripheral && self.is_requested(index, view),
            ) {
                wanting |= 1 << index;
                let ahead = winner.filter(|&it| self.streams[it].priority() >= stream.priority());
                winner = ahead.or(Some(index));
            }
        }
        let index = winner?;
        for loser in members(wanting & !(1 << index)) {
            if side == Side::Memory && self.is_requested(loser, view) {
                self.streams[loser].miss_request();
                self.stale |= 1 << loser;
            }
        }
        let master = &mut self.masters[side as usize];
        let at = (view.now().max(master.free_at)).max(self.streams[index].filled_at) + SETUP_CYCLES;
        master.job = Some((index, at));
        Some(at)
    }

    /// Drives the interrupts of the stale streams, and follows their requests while they are enabled.
    fn refresh(&mut self, context: &mut Context) {
        for index in members(std::mem::take(&mut self.stale)) {
            let stream = &self.streams[index];
            let interrupt = self.connections.interrupts[index];
            context.drive(interrupt, Value::asserted(stream.interrupts()));
            let channel = stream.is_enabled().then(|| stream.channel());
            self.enabled = self.enabled & !(1 << index) | u8::from(channel.is_some()) << index;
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
    }

    fn write_stream(
        &mut self,
        index: usize,
        offset: u32,
        value: u32,
        context: &mut Context,
    ) -> Outcome {
        let Connections {
            name,
            peripheral_bus,
            ..
        } = &*self.connections;
        let mut report = |what: &str| {
            context.report(
                "peripheral-misuse",
                format!("stream {index} of {name} {what}"),
            )
        };
        let stream = &mut self.streams[index];
        let was_enabled = stream.is_enabled();
        stream.write(offset, value, peripheral_bus.is_none(), &mut report)?;
        // A request that is there first finds the FIFO empty.
        let has_started = stream.is_enabled() && !was_enabled;
        if has_started
            && stream.direction() == TO_PERIPHERAL
            && self.is_requested(index, &context.view())
        {
            self.streams[index].miss_request();
        }
        self.stale |= 1 << index;
        self.must_arbitrate = true;
        Ok(())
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
        self.stale |= 1 << index;
        self.must_arbitrate = true;
        None
    }

    /// Ends that job. Gives its stream, and whether the peripheral has had its last item.
    fn complete(&mut self, side: Side, value: Option<u32>, end: Cycle) -> Option<(usize, bool)> {
        let master = &mut self.masters[side as usize];
        let (index, _) = master.job.take()?;
        master.free_at = end;
        self.stale |= 1 << index;
        // The access itself may have written the stream's registers.
        let stream = Some(&mut self.streams[index]).filter(|it| it.wants(side, true))?;
        Some((index, stream.complete(side, value, end)))
    }
}

impl Peripheral for Dma {
    const KIND: &str = "stm32f4-dma";
    const SUMMARY: &str = "A DMA controller of the STM32F4, with eight streams";
    type Parameters = Parameters;

    fn new(parameters: Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let mut requests: [[Vec<Port>; 8]; 8] = Default::default();
        for (net, routes) in &parameters.requests {
            for &[stream, channel] in routes {
                let cause = "streams and channels are numbered from 0 to 7";
                setup.require(stream < 8 && channel < 8, "requests", cause)?;
                requests[stream as usize][channel as usize].push(setup.port_on(net));
            }
        }
        let connections = Connections {
            name: setup.name().into(),
            clock,
            interrupts: std::array::from_fn(|stream| setup.interrupt(&format!("CH{stream}"))),
            requests,
            unreachable: parameters.unreachable,
            peripheral_bus: parameters.peripheral_bus,
        };
        Ok(Self {
            connections: Arc::new(connections),
            streams: std::array::from_fn(|_| Stream::at_reset()),
            masters: Default::default(),
            listening: [None; 8],
            enabled: 0,
            stale: u8::MAX,
            must_arbitrate: false,
        })
    }

    fn reset(&mut self, fresh: Self, _: &mut Context) {
        self.listening = std::mem::replace(self, fresh).listening;
    }

    fn update(&mut self, context: &mut Context) {
        self.refresh(context);
        // Requests of one instant arrive one by one, and their priority must decide among them all.
        if std::mem::take(&mut self.must_arbitrate) && self.enabled != 0 {
            context.call_when_settled();
        }
    }

    fn input(&mut self, change: Change, _: &mut Context) {
        self.must_arbitrate |= !change.falls();
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        if let Some(transfer) = self.begin(SIDES[token as usize], token) {
            context.transfer(transfer);
        }
    }

    fn settled(&mut self, context: &mut Context) {
        let view = context.view();
        for side in SIDES {
            if self.masters[side as usize].job.is_none()
                && view.is_running(self.connections.clock)
                && let Some(at) = self.arbitrate(side, &view)
            {
                context.schedule(at, side as u32);
            }
        }
        self.refresh(context);
    }

    fn transferred(&mut self, token: u32, value: Option<u32>, end: Cycle, context: &mut Context) {
        let side = SIDES[token as usize];
        self.must_arbitrate = true;
        let Some((stream, last)) = self.complete(side, value, end) else {
            return;
        };
        if self.streams[stream].is_in_burst(side) {
            // A burst keeps its master, and its beats follow each other with no gap.
            self.masters[side as usize].job = Some((stream, end));
            context.schedule(end, token);
        } else if side == Side::Peripheral {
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

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        match offset {
            LISR | HISR => {}
            LIFCR | HIFCR => {
                let streams = self.streams[(offset - LIFCR) as usize..].iter_mut();
                for (stream, shift) in streams.zip(FLAG_SHIFTS) {
                    stream.flags &= !(value >> shift);
                }
                self.stale = u8::MAX;
            }
            _ => {
                let index = ((offset - STREAMS) / STRIDE) as usize;
                self.write_stream(index, (offset - STREAMS) % STRIDE, value, context)?;
            }
        }
        Ok(())
    }
}
