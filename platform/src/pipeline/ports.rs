//! The core's buses: two masters, fetch and data, on AHB-Lite lanes with pipelined address and
//! data phases, and a one-entry write buffer (Cortex-M3 TRM, "Bus interfaces").

use super::{Disabled, Rules};

/// One of the buses that leave the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Lane {
    /// Fetches below 0x2000_0000, and data there too where the two code buses are merged.
    Code,
    /// Data below 0x2000_0000, where the code buses are separate.
    CodeData,
    /// Everything else outside the core.
    System,
    /// The core's own registers.
    Private,
}

impl Lane {
    pub const ALL: [Self; 4] = [Self::Code, Self::CodeData, Self::System, Self::Private];
}

/// The direction of a data transfer, and whether the core waits for a write to end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    Read,
    Write,
    PostedWrite,
}

/// The address phase of a data transfer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DataRequest {
    pub lane: Lane,
    pub direction: Direction,
    /// Whether it is a later piece of an unaligned access.
    pub locked: bool,
}

impl DataRequest {
    #[inline]
    pub fn new(
        lane: Lane,
        write: bool,
        exclusive: bool,
        rules: &Rules,
        disabled: Disabled,
    ) -> Self {
        let buffered =
            !rules.two_stage() && !disabled.write_buffer && lane != Lane::Private && !exclusive;
        Self {
            lane,
            direction: match write {
                false => Direction::Read,
                true if buffered => Direction::PostedWrite,
                true => Direction::Write,
            },
            locked: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Master {
    Fetch,
    Data,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct Channel {
    busy: bool,
    writing: bool,
    /// The write has had its wait state for a read behind it.
    turning: bool,
    /// Cycles left in the data phase, this one included; zero until the transfer is granted.
    left: u32,
    /// AHB lets no address that has been shown during a wait state be replaced.
    held_by: Option<Master>,
}

impl Channel {
    fn ready(&self) -> bool {
        !self.busy || self.left == 1
    }
}

/// Where a fetch is between its address phase and its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
enum FetchPhase {
    #[default]
    None,
    /// Fetches on the System bus pass through a register, which costs a cycle and keeps them
    /// from running back to back (Cortex-M3 TRM, "Pipelined instruction fetches").
    Registered,
    On(Lane),
}

/// The address phases of one cycle.
#[derive(Clone, Copy, Debug)]
pub struct Bids {
    fetch: Option<Lane>,
    /// The fetch unit's address goes to the System bus's register.
    to_register: bool,
    data: Option<DataRequest>,
}

/// What the buses did in one cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    /// The fetch in its data phase has ended.
    pub fetch_ended: bool,
    /// The fetch unit's address was taken.
    pub fetch_taken: bool,
    /// A fetch has gone out on this lane.
    pub fetch_out: Option<Lane>,
    /// A data transfer has gone out on this lane.
    pub data_out: Option<Lane>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ports {
    channels: [Channel; 4],
    fetch: FetchPhase,
    data_asked: Option<DataRequest>,
    data_flying: Option<DataRequest>,
}

impl Ports {
    pub fn present(&mut self, request: DataRequest) {
        self.data_asked = Some(request);
    }

    /// Sets the length of the data phase that starts next on `lane`.
    pub fn grant(&mut self, lane: Lane, cycles: u32) {
        self.channels[lane as usize].left = cycles;
    }

    pub fn data_asked(&self) -> bool {
        self.data_asked.is_some()
    }

    pub fn data_posted(&self) -> bool {
        self.data_flying
            .is_some_and(|request| request.direction == Direction::PostedWrite)
    }

    /// Whether the core has no data phase left to wait for after this cycle.
    pub fn data_ready(&self) -> bool {
        self.data_flying.is_none_or(|request| {
            request.direction == Direction::PostedWrite || self.channel(request.lane).ready()
        })
    }

    /// Whether every write has left the core.
    pub fn drained(&self) -> bool {
        self.channels.iter().all(|channel| !channel.writing)
    }

    pub fn idle(&self) -> bool {
        self.fetch == FetchPhase::None && self.channels.iter().all(|channel| !channel.busy)
    }

    /// Whether the data phase on `lane` goes on beyond this cycle.
    pub fn waits(&self, lane: Lane) -> bool {
        !self.channel(lane).ready()
    }

    pub fn asked_lane(&self) -> Option<Lane> {
        self.data_asked.map(|request| request.lane)
    }

    /// The lane of a data phase that the write buffer has not taken.
    pub fn awaited_lane(&self) -> Option<Lane> {
        (self.data_flying.filter(|_| !self.data_posted())).map(|request| request.lane)
    }

    /// The lane of a write that goes on beyond this cycle.
    pub fn writing_lane(&self) -> Option<Lane> {
        let lanes = [Lane::Code, Lane::CodeData, Lane::System];
        lanes
            .into_iter()
            .find(|&lane| self.channel(lane).writing && self.waits(lane))
    }

    pub fn fetch_lane(&self) -> Option<Lane> {
        match self.fetch {
            FetchPhase::None => None,
            FetchPhase::Registered => Some(Lane::System),
            FetchPhase::On(lane) => Some(lane),
        }
    }

    fn channel(&self, lane: Lane) -> &Channel {
        &self.channels[lane as usize]
    }

    /// Decides who may show an address on which lane in this cycle. `fetch` is the lane that the
    /// fetch unit asks for, if it does.
    #[inline]
    pub fn bid(&mut self, fetch: Option<Lane>, rules: &Rules) -> Bids {
        // A master cannot turn to another lane before its data phase has ended (measured).
        let fetch = fetch.filter(|&lane| match self.fetch {
            FetchPhase::On(current) => current == lane,
            phase => phase == FetchPhase::None,
        });
        let registered = self.fetch == FetchPhase::Registered;
        let to_register = !rules.two_stage() && fetch == Some(Lane::System);
        let mut bids = Bids {
            to_register,
            fetch: if registered {
                Some(Lane::System)
            } else {
                fetch.filter(|_| !to_register)
            },
            data: (self.data_asked)
                .filter(|asked| self.data_flying.is_none_or(|it| it.lane == asked.lane)),
        };
        if let Some(data) = bids.data.filter(|data| bids.fetch == Some(data.lane)) {
            // Data goes first on the code bus, and a registered fetch on the System bus, but
            // nothing comes between the pieces of an unaligned access (measured).
            let fetch_wins = match self.channel(data.lane).held_by {
                Some(master) if rules.holds_addresses() => master == Master::Fetch,
                _ => registered && !data.locked,
            };
            if fetch_wins {
                bids.data = None;
            } else {
                bids.fetch = None;
            }
        }
        // A read right behind a write gives that write a wait state (measured).
        let read = bids.data.filter(|data| data.direction == Direction::Read);
        for lane in [bids.fetch, read.map(|data| data.lane)]
            .into_iter()
            .flatten()
        {
            let channel = &mut self.channels[lane as usize];
            if channel.writing
                && channel.left == 1
                && !channel.turning
                && lane != Lane::Private
                && !rules.two_stage()
            {
                (channel.left, channel.turning) = (2, true);
            }
        }
        bids
    }

    /// Ends the cycle.
    #[inline]
    pub fn clock(&mut self, bids: Bids) -> Traffic {
        let fetch_ended = matches!(self.fetch, FetchPhase::On(lane) if self.channel(lane).ready());
        let data_free = self.data_ready();
        let fetch_out = bids.fetch.filter(|&lane| self.channel(lane).ready());
        let data_out = bids.data.filter(|data| self.channel(data.lane).ready());

        for channel in &mut self.channels {
            match channel.left {
                0 => {}
                1 => *channel = Channel::default(),
                _ => channel.left -= 1,
            }
        }
        let fetch_taken = if bids.to_register {
            fetch_ended || self.fetch == FetchPhase::None
        } else {
            fetch_out.is_some() && self.fetch != FetchPhase::Registered
        };
        if fetch_ended {
            self.fetch = FetchPhase::None;
        }
        if data_free {
            self.data_flying = None;
        }
        if let Some(lane) = fetch_out {
            self.fetch = FetchPhase::On(lane);
            self.occupy(lane, false);
        } else if let Some(lane) = bids.fetch {
            self.channels[lane as usize].held_by = Some(Master::Fetch);
        }
        if bids.to_register && fetch_taken {
            self.fetch = FetchPhase::Registered;
        }
        if let Some(data) = data_out {
            self.data_flying = self.data_asked.take();
            self.occupy(data.lane, data.direction != Direction::Read);
        } else if let Some(data) = bids.data {
            self.channels[data.lane as usize].held_by = Some(Master::Data);
        }
        Traffic {
            fetch_ended,
            fetch_taken,
            fetch_out,
            data_out: data_out.map(|data| data.lane),
        }
    }

    fn occupy(&mut self, lane: Lane, writing: bool) {
        self.channels[lane as usize] = Channel {
            busy: true,
            writing,
            ..Channel::default()
        };
    }
}
