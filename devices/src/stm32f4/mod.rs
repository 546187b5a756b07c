//! The STM32F405's peripherals for motor control (ST RM0090). `docs/not-modelled.md` has their gaps.
//!
//! Clocks, triggers, DMA requests and pins tie them together, so they are one device. This file
//! joins it to the platform and the host; [`chip`] and all below it know neither.

mod adc;
mod board;
mod chip;
mod dma;
mod gpio;
mod layout;
mod pins;
mod pwr;
mod rcc;
mod timer;
mod usart;

use vpil_isa::Size;
use vpil_platform::description::DeviceDescription;
use vpil_platform::{
    Context, CoreSpeed, Cycle, Description, Device, DeviceError, DeviceId, Signal, Tick,
};

use crate::register::{read_lanes, write_lanes};
use crate::serial::{self, Serial};
use chip::Chip;
use dma::{Dma, SIDES, Side};
use layout::{BASE, Unit, gate};
use rcc::Bus;

pub use board::{Edge, Input};
pub use pins::{Pin, Terminal, TimerLine, register_address};

/// The event of the peripherals. Those below it are the four bus masters'.
const PERIPHERALS: u32 = 4;

const INTERRUPTS: u32 = 82;

type Outcome<T = ()> = Result<T, DeviceError>;

fn field(register: u32, first: u32, bits: u32) -> u32 {
    register >> first & ((1 << bits) - 1)
}

fn unmodelled_if(used: bool, what: &str) -> Outcome {
    match used {
        true => Err(DeviceError::Unmodelled(what.into())),
        false => Ok(()),
    }
}

/// A write to a register that the host watches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Written {
    /// The cycle after the first of its data phase.
    pub at: Cycle,
    /// The register's address.
    pub address: u32,
    /// What the register holds since.
    pub value: u32,
}

/// RCC, PWR, GPIO, USARTs, timers, ADCs and DMA.
#[derive(Clone, Debug)]
pub struct Stm32f4 {
    chip: Box<Chip>,
    speed: CoreSpeed,
    /// What the platform and the host have been told.
    interrupts: u128,
    scheduled: Option<Tick>,
    receptive: bool,
    watched_registers: Vec<u32>,
    writes: Vec<Written>,
    output: Vec<u8>,
}

impl Stm32f4 {
    /// Its `kind` in a platform file.
    pub const KIND: &str = "stm32f4-peripherals";

    /// As at reset, or else the key of `device` that is wrong, and why.
    pub(crate) fn described(
        platform: &Description,
        id: DeviceId,
        device: &DeviceDescription,
    ) -> Result<Self, (&'static str, String)> {
        let refuse = |key, cause: &str| Err((key, format!("these peripherals {cause}")));
        if device.base != BASE || crate::find(platform, Self::KIND).next() != Some(id) {
            return refuse("base", "lie at 0x4000_0000, as DMA knows their addresses");
        }
        if device.irq.is_some() {
            return refuse("irq", "take no `irq`: they have the chip's");
        }
        if platform.interrupts < INTERRUPTS {
            return refuse("kind", "need a platform with at least 82 `interrupts`");
        }
        let crystal_hz = device.crystal.map_or(0, |crystal| crystal.0);
        if !(1_000_000..=50_000_000).contains(&crystal_hz) {
            return refuse("crystal", "need a `crystal` of 1 to 50 MHz");
        }
        let speed = platform.core_speed;
        Ok(Self {
            chip: Box::new(Chip::new(crystal_hz)),
            speed,
            interrupts: 0,
            scheduled: None,
            receptive: false,
            watched_registers: Vec::new(),
            writes: Vec::new(),
            output: Vec::new(),
        })
    }

    /// Logs the terminal's [`Edge`]s from now on.
    pub fn watch(&mut self, terminal: Terminal) {
        self.chip.board.watched.push((terminal, None));
        self.chip.log_edges();
    }

    /// Logs the writes to a register from now on, and wakes the host after each.
    pub fn watch_register(&mut self, address: u32) {
        self.watched_registers.push(address);
    }

    /// Says that the host knows this pin's voltage. It is woken whenever an ADC samples that.
    pub fn wire_analog(&mut self, pin: Pin) {
        self.chip.board.analog.insert(pin);
    }

    /// Moves the edges up to now to the end of `edges`.
    pub fn drain_edges(&mut self, edges: &mut Vec<Edge>, context: &mut Context) {
        self.act(context, |_| {});
        edges.append(&mut self.chip.board.edges);
    }

    /// Moves the logged writes to the end of `writes`.
    pub fn drain_writes(&mut self, writes: &mut Vec<Written>) {
        writes.append(&mut self.writes);
    }

    /// The instant and the pin of the earliest voltage that an ADC waits for.
    pub fn wanted_sample(&self) -> Option<(Tick, Pin)> {
        let (at, index, channel) = self.chip.adcs.asks().min()?;
        Some((at, Pin::of_channel(index, channel)?))
    }

    /// Takes something in from outside.
    pub fn feed(&mut self, input: Input, context: &mut Context) {
        // A sample answers what was asked for before this call.
        if let Input::Sample(_) = input {
            self.chip.feed(input);
            return self.act(context, |_| {});
        }
        self.act(context, |chip| chip.feed(input));
    }

    /// Takes in several edges in one cycle, as [`Self::feed`] would one after the other.
    pub fn feed_edges(
        &mut self,
        edges: impl Iterator<Item = (Terminal, bool)>,
        context: &mut Context,
    ) {
        let inputs = edges.map(|(terminal, level)| Input::Edge(terminal, level));
        if self.chip.used_dmas().next().is_some() {
            // Each edge may ask for a transfer, and their order decides who gets the bus.
            return inputs.for_each(|input| self.feed(input, context));
        }
        self.act(context, |chip| {
            for input in inputs {
                chip.feed(input);
                chip.run_to(chip.now);
            }
        });
    }

    /// What a reader of the result must know.
    pub fn notes(&self) -> Vec<String> {
        let note = |(index, channel): &(usize, u32)| {
            let number = index + 1;
            format!("ADC{number}_IN{channel} was converted with nothing wired to it, as 0 V")
        };
        self.chip.board.unwired.iter().map(note).collect()
    }

    /// Brings the chip up to date, acts on it, and tells the platform what follows.
    fn act<R>(&mut self, context: &mut Context, act: impl FnOnce(&mut Chip) -> R) -> R {
        self.chip.run_to(self.speed.tick_at(context.now()));
        let result = act(&mut self.chip);
        // What that made due at once.
        self.chip.run_to(self.chip.now);
        self.signal_interrupts(context);
        self.schedule(context);
        result
    }

    fn signal_interrupts(&mut self, context: &mut Context) {
        let interrupts = self.chip.interrupts();
        let mut changed = std::mem::replace(&mut self.interrupts, interrupts) ^ interrupts;
        while changed != 0 {
            let irq = changed.trailing_zeros() as u16;
            changed &= changed - 1;
            context.signal(Signal::Level {
                cores: u16::MAX,
                irq,
                high: interrupts >> irq & 1 != 0,
            });
        }
    }

    fn schedule(&mut self, context: &mut Context) {
        let urgent = self.chip.urgent();
        if std::mem::replace(&mut self.scheduled, urgent) != urgent {
            match urgent {
                Some(tick) => context.schedule(self.speed.cycle_at(tick), PERIPHERALS),
                None => context.cancel(PERIPHERALS),
            }
        }
        for index in self.chip.used_dmas() {
            if !self.chip.dmas[index].is_enabled() {
                continue;
            }
            let requested = self.chip.dmas[index].requested(|it| self.chip.asks_for_dma(it));
            for side in SIDES {
                if let Some(at) = self.chip.dmas[index].arbitrate(side, requested, context.now()) {
                    context.schedule(at, 2 * index as u32 + side as u32);
                }
            }
        }
    }

    /// Wakes the host if a converter or a receiver has begun to wait for it.
    fn call_host(&mut self, context: &mut Context) {
        let receptive = self.chip.can_receive();
        let was_receptive = std::mem::replace(&mut self.receptive, receptive);
        if receptive && !was_receptive || self.chip.adcs.asks().next().is_some() {
            context.wake_host();
        }
    }

    fn register(&self, offset: u32) -> Outcome<u32> {
        let value = self.chip.peek(offset & !3, self.chip.now);
        let what = "a reserved address among the STM32F405's peripherals";
        value.ok_or_else(|| DeviceError::Unmodelled(what.into()))
    }

    /// The word that a write puts on the peripheral's bus.
    fn widen(&self, offset: u32, size: Size, value: u32) -> Outcome<u32> {
        let old = self.register(offset)?;
        Ok(match gate(offset).0 {
            Bus::Ahb1 => write_lanes(old, offset, size, value),
            // The APBs have no byte lanes: their bridge repeats the data (RM0090, "AHB/APB bridges").
            _ => (value & size.mask()) * (u32::MAX / size.mask()),
        })
    }
}

/// The controller and the side that an event's token stands for.
fn master(token: u32) -> (usize, Side) {
    (token as usize / 2, SIDES[token as usize % 2])
}

impl Device for Stm32f4 {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Outcome<u32> {
        self.chip.run_to(self.speed.tick_at(context.now()));
        let value = self.register(offset);
        let changed = self.act(context, |chip| chip.after_read(offset & !3));
        let at_rest = self.chip.due().is_none() && self.chip.dmas.iter().all(Dma::is_idle);
        if !changed && (at_rest || matches!(Unit::at(offset), Some(Unit::Rcc | Unit::Pwr))) {
            context.declare_steady();
        }
        self.call_host(context);
        Ok(read_lanes(value?, offset))
    }

    fn write(&mut self, offset: u32, size: Size, value: u32, context: &mut Context) -> Outcome {
        self.chip.run_to(self.speed.tick_at(context.now()));
        let word = self.widen(offset, size, value)?;
        let hclk_hz = self.chip.rcc.hclk_hz();
        self.act(context, |chip| chip.write(offset & !3, word))?;
        if self.chip.rcc.hclk_hz() != hclk_hz {
            context.set_clock(self.chip.rcc.hclk_hz());
            context.wake_host();
        }
        if let Some(byte) = self.chip.sent.take() {
            serial::send(&mut self.output, byte, context);
        }
        let address = BASE + (offset & !3);
        if self.watched_registers.contains(&address) {
            let (at, value) = (context.now() + 1, self.register(offset)?);
            self.writes.push(Written { at, address, value });
            context.wake_host();
        }
        self.call_host(context);
        Ok(())
    }

    fn peek(&self, offset: u32, _core: usize, now: Cycle) -> Option<u32> {
        let now = self.speed.tick_at(now);
        if self.chip.due().is_none_or(|due| due > now) {
            return self.chip.peek(offset, now);
        }
        let mut chip = self.chip.clone();
        chip.run_to(now);
        chip.peek(offset, now)
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        if token == PERIPHERALS {
            self.act(context, |_| {});
        } else {
            let (index, side) = master(token);
            if let Some(transfer) = self.act(context, |chip| chip.dmas[index].begin(side, token)) {
                context.transfer(transfer);
            }
        }
        self.call_host(context);
    }

    /// An APB's data phase is taken to be two of its own cycles, and one to synchronise.
    fn wait_states(&self, offset: u32) -> u32 {
        match gate(offset).0 {
            Bus::Ahb1 => 0,
            bus => 2 * self.chip.rcc.divider(bus) as u32,
        }
    }

    fn transferred(&mut self, token: u32, value: Option<u32>, end: Cycle, context: &mut Context) {
        let (index, side) = master(token);
        self.act(context, |chip| {
            if let Some((stream, last)) = chip.dmas[index].complete(side, value, end)
                && let Some(request) = chip.dmas[index].source(stream)
                && side == Side::Peripheral
            {
                chip.acknowledge(request, last);
            }
        });
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }

    fn heap_bytes(&self) -> usize {
        size_of::<Chip>()
            + self.chip.board.heap_bytes()
            + size_of_val(&*self.watched_registers)
            + size_of_val(&*self.writes)
            + self.output.len()
    }
}

impl Serial for Stm32f4 {
    fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    fn can_receive(&self) -> bool {
        self.chip.can_receive()
    }

    fn receive(&mut self, byte: u8, context: &mut Context) {
        self.act(context, |chip| {
            if let Some(usart) = chip.usarts.iter_mut().find(|usart| usart.can_receive()) {
                usart.receive(byte, chip.now);
            }
        });
        self.call_host(context);
    }
}
