//! The prefetch unit: a queue of halfwords, and the fetches on their way to it.

use super::ports::BusActivity;

/// What a fetched word is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Purpose {
    Queue,
    /// The target of a conditional branch whose condition is not known yet.
    Guess,
    Vector,
    /// The word is no longer wanted. Most cores cannot withdraw an address that they have shown.
    Discard,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Fetch {
    /// The first halfword wanted.
    address: u32,
    purpose: Purpose,
}

/// A read of the vector table, which also goes through the fetch port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Vector {
    #[default]
    None,
    Wanted(u32),
    Asked(u32),
    /// The entry's address and its content; `None` after a bus error.
    Read(u32, Option<u32>),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Prefetcher {
    /// Halfwords, the oldest lowest. The instruction in Decode is still among them.
    queue: u128,
    /// One bit for each queued halfword whose fetch failed.
    failed: u8,
    count: u8,
    /// The address of the oldest halfword.
    head: u32,
    /// The next address to ask for; `None` while fetching is stopped.
    next: Option<u32>,
    asked: Option<Fetch>,
    flying: Option<Fetch>,
    /// What the fetch in its data phase brings; `None` for a bus error.
    word: Option<u32>,
    vector: Vector,
    /// Whether an abandoned address phase ends at once.
    withdraws: bool,
}

impl Prefetcher {
    pub fn new(holds_addresses: bool) -> Self {
        Self {
            withdraws: !holds_addresses,
            ..Self::default()
        }
    }
    pub fn head(&self) -> u32 {
        self.head
    }

    pub fn count(&self) -> u8 {
        self.count
    }

    pub fn running(&self) -> bool {
        self.next.is_some()
    }

    pub fn asking(&self) -> bool {
        self.asked.is_some()
    }

    /// The queued halfword at `index`, unless it is absent or its fetch failed.
    pub fn halfword(&self, index: u8) -> Option<u16> {
        (index < self.count && self.failed >> index & 1 == 0)
            .then(|| (self.queue >> (16 * index)) as u16)
    }

    pub fn consume(&mut self, halfwords: u8) {
        self.queue >>= 16 * halfwords;
        self.failed >>= halfwords;
        self.count -= halfwords;
        self.head = self.head.wrapping_add(2 * u32::from(halfwords));
    }

    /// The addresses of the fetches that will still reach the queue.
    pub fn expected(&self) -> impl Iterator<Item = u32> {
        [self.flying, self.asked]
            .into_iter()
            .flatten()
            .filter(|fetch| fetch.purpose == Purpose::Queue)
            .map(|fetch| fetch.address)
    }

    /// Forgets everything fetched or asked for, and fetches no more.
    pub fn stop(&mut self) {
        for fetch in [&mut self.asked, &mut self.flying].into_iter().flatten() {
            fetch.purpose = Purpose::Discard;
        }
        self.vector = Vector::None;
        self.empty_queue(0);
        self.next = None;
    }

    pub fn restart(&mut self, address: u32) {
        self.stop();
        self.head = address & !1;
        self.next = Some(self.head);
    }

    fn empty_queue(&mut self, head: u32) {
        (self.queue, self.failed, self.count, self.head) = (0, 0, 0, head);
    }

    /// Asks for the next word in sequence, and says whether the port was free for it.
    pub fn ask_next(&mut self) -> bool {
        let Some(address) = self.next else {
            return false;
        };
        let asked = self.ask(address, Purpose::Queue);
        if asked {
            self.next = Some(word_after(address));
        }
        asked
    }

    fn ask(&mut self, address: u32, purpose: Purpose) -> bool {
        // An abandoned address phase serves again if it names the same word.
        let free = self.asked.is_none_or(|asked| {
            asked.purpose == Purpose::Discard
                && (self.withdraws || asked.address & !3 == address & !3)
        });
        if free {
            self.asked = Some(Fetch { address, purpose });
        }
        free
    }

    /// Abandons a sequential fetch that is still in its address phase; it is made again later.
    pub fn take_back(&mut self) {
        if let Some(asked) = &mut self.asked
            && asked.purpose == Purpose::Queue
        {
            asked.purpose = Purpose::Discard;
            self.next = Some(asked.address);
        }
    }

    /// Fetches a branch's target while keeping the sequential path.
    pub fn guess(&mut self, target: u32) {
        self.take_back();
        self.ask(target, Purpose::Guess);
    }

    pub fn drop_guess(&mut self) {
        for fetch in [&mut self.asked, &mut self.flying].into_iter().flatten() {
            if fetch.purpose == Purpose::Guess {
                fetch.purpose = Purpose::Discard;
            }
        }
    }

    pub fn adopt_guess(&mut self, target: u32) {
        self.empty_queue(target);
        self.next = Some(target);
        for fetch in [&mut self.asked, &mut self.flying].into_iter().flatten() {
            if fetch.purpose == Purpose::Guess {
                fetch.purpose = Purpose::Queue;
                self.next = Some(word_after(target));
            } else {
                fetch.purpose = Purpose::Discard;
            }
        }
    }

    pub fn vector(&self) -> Vector {
        self.vector
    }

    /// Reads a vector, and then prefetches from the handler that it names.
    pub fn want_vector(&mut self, address: u32) {
        self.stop();
        self.vector = Vector::Wanted(address);
    }

    pub fn forget_vector(&mut self) {
        self.vector = Vector::None;
    }

    /// The address on the fetch port in this cycle.
    pub fn address_phase(&mut self) -> Option<u32> {
        if let Vector::Wanted(address) = self.vector
            && self.ask(address, Purpose::Vector)
        {
            self.vector = Vector::Asked(address);
        }
        self.asked
            .take_if(|asked| self.withdraws && asked.purpose == Purpose::Discard);
        self.asked.map(|fetch| fetch.address)
    }

    /// The word whose data phase is under way or about to be.
    pub fn flying_word(&self) -> u32 {
        self.flying.map_or(0, |fetch| fetch.address & !3)
    }

    pub fn answer(&mut self, word: Option<u32>) {
        self.word = word;
    }

    /// Ends the cycle.
    #[inline]
    pub fn clock(&mut self, traffic: &BusActivity) {
        let ended = self.flying.take_if(|_| traffic.fetch_ended);
        if traffic.fetch_taken {
            self.flying = self.asked.take();
        }
        let Some(fetch) = ended else { return };
        let word = self.word.take();
        match fetch.purpose {
            Purpose::Queue => self.push(fetch.address, word),
            Purpose::Vector => {
                if let Some(handler) = word {
                    self.restart(handler);
                }
                self.vector = Vector::Read(fetch.address, word);
            }
            Purpose::Guess | Purpose::Discard => {}
        }
    }

    fn push(&mut self, address: u32, word: Option<u32>) {
        let (bits, halfwords) = match address & 2 {
            0 => (word.unwrap_or(0), 2),
            _ => (word.unwrap_or(0) >> 16, 1),
        };
        self.queue |= u128::from(bits) << (16 * self.count);
        if word.is_none() {
            self.failed |= (2 * halfwords - 1) << self.count;
        }
        self.count += halfwords;
    }
}

fn word_after(address: u32) -> u32 {
    (address & !3).wrapping_add(4)
}
