//! The core's buses: two masters, fetch and data, on AHB-Lite lanes with pipelined address and
//! data phases, and a one-entry write buffer (Cortex-M3 TRM, "Bus interfaces").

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
    /// Whether it continues a burst, which no fetch may break into.
    pub continues: bool,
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

    /// Whether the address phase on show is not the first of its transfer.
    pub fn continuing(&self) -> bool {
        self.data_asked.is_some_and(|request| request.continues)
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

    fn channel(&self, lane: Lane) -> &Channel {
        &self.channels[lane as usize]
    }

    /// Ends the cycle. `fetch` is the lane that the fetch unit asks for, if it does.
    #[inline]
    pub fn clock(&mut self, fetch: Option<Lane>, registers_system_fetch: bool) -> Traffic {
        let fetch_ended = matches!(self.fetch, FetchPhase::On(lane) if self.channel(lane).ready());
        let fetch_free = fetch_ended || self.fetch == FetchPhase::None;
        let data_free = self.data_ready();
        let via_register = registers_system_fetch && fetch == Some(Lane::System);

        // A master shows its next address to the lane that it is waiting on, but to no other.
        let mut fetch_bid = match self.fetch {
            FetchPhase::Registered => Some(Lane::System),
            _ if via_register => None,
            phase => fetch.filter(|&lane| fetch_free || phase == FetchPhase::On(lane)),
        };
        let mut data_bid = self.data_asked.filter(|asked| {
            data_free
                || self
                    .data_flying
                    .is_some_and(|flying| flying.lane == asked.lane)
        });
        if let Some(data) = data_bid.filter(|data| fetch_bid == Some(data.lane)) {
            let registered_first = self.fetch == FetchPhase::Registered && !data.continues;
            match self.channel(data.lane).held_by {
                Some(Master::Fetch) => data_bid = None,
                None if registered_first => data_bid = None,
                _ => fetch_bid = None,
            }
        }
        let fetch_out = fetch_bid.filter(|&lane| self.channel(lane).ready());
        let data_out = data_bid.filter(|data| {
            let channel = self.channel(data.lane);
            // The write buffer cannot turn round from a write to a read without an idle cycle.
            let turning = registers_system_fetch
                && channel.writing
                && data.direction == Direction::Read
                && data.lane != Lane::Private;
            channel.ready() && !turning
        });

        for channel in &mut self.channels {
            match channel.left {
                0 => {}
                1 => *channel = Channel::default(),
                _ => channel.left -= 1,
            }
        }
        let fetch_taken = if via_register {
            fetch_free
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
        } else if let Some(lane) = fetch_bid {
            self.channels[lane as usize].held_by = Some(Master::Fetch);
        }
        if via_register && fetch_taken {
            self.fetch = FetchPhase::Registered;
        }
        if let Some(data) = data_out {
            self.data_flying = self.data_asked.take();
            self.occupy(data.lane, data.direction != Direction::Read);
        } else if let Some(data) = data_bid {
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
            left: 0,
            held_by: None,
        };
    }
}
