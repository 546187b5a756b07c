//! The core's bus interfaces (Cortex-M3 TRM, "Bus interfaces"). Two masters, fetch and data, share
//! AHB-Lite buses with pipelined address and data phases. Stores go through a write buffer of one
//! entry.

use super::{Disabled, Rules};

/// One of the buses that leave the core.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BusInterface {
    /// Fetches below 0x2000_0000, and data there too where the two code buses are merged.
    Code,
    /// Data below 0x2000_0000, where the code buses are separate.
    CodeData,
    /// Everything else outside the core.
    System,
    /// The core's own registers.
    Private,
}

impl BusInterface {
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
    pub bus: BusInterface,
    pub direction: Direction,
    /// Whether it is a later piece of an unaligned access.
    pub locked: bool,
}

impl DataRequest {
    #[inline]
    pub fn new(
        bus: BusInterface,
        write: bool,
        exclusive: bool,
        rules: &Rules,
        disabled: Disabled,
    ) -> Self {
        let buffered = !rules.two_stage()
            && !disabled.write_buffer
            && bus != BusInterface::Private
            && !exclusive;
        Self {
            bus,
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
enum Requester {
    Fetch,
    Data,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
struct BusState {
    busy: bool,
    writing: bool,
    /// The write has had its wait state for a read behind it.
    turning: bool,
    /// Cycles left in the data phase, this one included; zero until the transfer is granted.
    left: u32,
    /// AHB lets no address that has been shown during a wait state be replaced.
    held_by: Option<Requester>,
}

impl BusState {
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
    On(BusInterface),
}

/// The address phases of one cycle.
#[derive(Clone, Copy, Debug)]
pub struct Bids {
    fetch: Option<BusInterface>,
    /// The fetch unit's address goes to the System bus's register.
    to_register: bool,
    data: Option<DataRequest>,
}

/// What the buses did in one cycle.
#[derive(Clone, Copy, Debug, Default)]
pub struct BusActivity {
    /// The fetch in its data phase has ended.
    pub fetch_ended: bool,
    /// The fetch unit's address was taken.
    pub fetch_taken: bool,
    /// A fetch has gone out on this bus.
    pub fetch_out: Option<BusInterface>,
    /// A data transfer has gone out on this bus.
    pub data_out: Option<BusInterface>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct BusMasters {
    buses: [BusState; 4],
    fetch: FetchPhase,
    data_asked: Option<DataRequest>,
    data_flying: Option<DataRequest>,
}

impl BusMasters {
    pub fn present(&mut self, request: DataRequest) {
        self.data_asked = Some(request);
    }

    /// Sets the length of the data phase that starts next on `bus`.
    pub fn grant(&mut self, bus: BusInterface, cycles: u32) {
        self.buses[bus as usize].left = cycles;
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
            request.direction == Direction::PostedWrite || self.state(request.bus).ready()
        })
    }

    /// Whether every write has left the core.
    pub fn drained(&self) -> bool {
        self.buses.iter().all(|state| !state.writing)
    }

    pub fn idle(&self) -> bool {
        self.fetch == FetchPhase::None && self.buses.iter().all(|state| !state.busy)
    }

    /// Whether the data phase on `bus` goes on beyond this cycle.
    pub fn waits(&self, bus: BusInterface) -> bool {
        !self.state(bus).ready()
    }

    pub fn asked_bus(&self) -> Option<BusInterface> {
        self.data_asked.map(|request| request.bus)
    }

    /// The bus of a data phase that the write buffer has not taken.
    pub fn awaited_bus(&self) -> Option<BusInterface> {
        (self.data_flying.filter(|_| !self.data_posted())).map(|request| request.bus)
    }

    /// The bus of a write that goes on beyond this cycle.
    pub fn writing_bus(&self) -> Option<BusInterface> {
        let buses = [
            BusInterface::Code,
            BusInterface::CodeData,
            BusInterface::System,
        ];
        buses
            .into_iter()
            .find(|&bus| self.state(bus).writing && self.waits(bus))
    }

    pub fn fetch_bus(&self) -> Option<BusInterface> {
        match self.fetch {
            FetchPhase::None => None,
            FetchPhase::Registered => Some(BusInterface::System),
            FetchPhase::On(bus) => Some(bus),
        }
    }

    fn state(&self, bus: BusInterface) -> &BusState {
        &self.buses[bus as usize]
    }

    /// Decides which master may show an address on which bus in this cycle. `fetch` is the bus that
    /// the fetch unit asks for, if it does.
    #[inline]
    pub fn bid(&mut self, fetch: Option<BusInterface>, rules: &Rules) -> Bids {
        // A master cannot turn to another bus before its data phase has ended (measured).
        let fetch = fetch.filter(|&bus| match self.fetch {
            FetchPhase::On(current) => current == bus,
            phase => phase == FetchPhase::None,
        });
        let registered = self.fetch == FetchPhase::Registered;
        let to_register = !rules.two_stage() && fetch == Some(BusInterface::System);
        let mut bids = Bids {
            to_register,
            fetch: if registered {
                Some(BusInterface::System)
            } else {
                fetch.filter(|_| !to_register)
            },
            data: (self.data_asked)
                .filter(|asked| self.data_flying.is_none_or(|it| it.bus == asked.bus)),
        };
        if let Some(data) = bids.data.filter(|data| bids.fetch == Some(data.bus)) {
            // Data goes first on the code bus, and a registered fetch on the System bus, but
            // nothing comes between the pieces of an unaligned access (measured).
            let fetch_wins = match self.state(data.bus).held_by {
                Some(master) if rules.holds_addresses() => master == Requester::Fetch,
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
        for bus in [bids.fetch, read.map(|data| data.bus)]
            .into_iter()
            .flatten()
        {
            let state = &mut self.buses[bus as usize];
            if state.writing
                && state.left == 1
                && !state.turning
                && bus != BusInterface::Private
                && !rules.two_stage()
            {
                (state.left, state.turning) = (2, true);
            }
        }
        bids
    }

    /// Ends the cycle.
    #[inline]
    pub fn clock(&mut self, bids: Bids) -> BusActivity {
        let fetch_ended = matches!(self.fetch, FetchPhase::On(bus) if self.state(bus).ready());
        let data_free = self.data_ready();
        let fetch_out = bids.fetch.filter(|&bus| self.state(bus).ready());
        let data_out = bids.data.filter(|data| self.state(data.bus).ready());

        for state in &mut self.buses {
            match state.left {
                0 => {}
                1 => *state = BusState::default(),
                _ => state.left -= 1,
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
        if let Some(bus) = fetch_out {
            self.fetch = FetchPhase::On(bus);
            self.occupy(bus, false);
        } else if let Some(bus) = bids.fetch {
            self.buses[bus as usize].held_by = Some(Requester::Fetch);
        }
        if bids.to_register && fetch_taken {
            self.fetch = FetchPhase::Registered;
        }
        if let Some(data) = data_out {
            self.data_flying = self.data_asked.take();
            self.occupy(data.bus, data.direction != Direction::Read);
        } else if let Some(data) = bids.data {
            self.buses[data.bus as usize].held_by = Some(Requester::Data);
        }
        BusActivity {
            fetch_ended,
            fetch_taken,
            fetch_out,
            data_out: data_out.map(|data| data.bus),
        }
    }

    fn occupy(&mut self, bus: BusInterface, writing: bool) {
        self.buses[bus as usize] = BusState {
            busy: true,
            writing,
            ..BusState::default()
        };
    }
}
