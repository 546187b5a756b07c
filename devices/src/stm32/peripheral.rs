//! What all peripherals of an STM32 share: a clock gate, a reset line, and perhaps an APB bridge.
//!
//! A model implements [`Peripheral`], in whole words, and [`OnBus`] makes a device of it. Each has
//! the ports `clock` and `reset`, which the RCC drives, and `apb_clock` if it lies on an APB.

use std::fmt::Debug;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use vpil_isa::Size;
use vpil_platform::Cycle;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Device, DeviceError, Interest, Port, Rate, Value, View};

use super::Outcome;
use crate::register::{read_lanes, write_lanes};
use crate::{Model, Setup};

/// What a read has done, and so whether a loop that polls the register can be skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Read {
    /// It changed nothing, and only a write or an immediate event can change the value.
    Steady,
    /// It changed something, or the value moves by itself.
    Volatile,
}

impl Read {
    pub fn steady_if(steady: bool) -> Self {
        if steady { Self::Steady } else { Self::Volatile }
    }
}

/// The registers and the behaviour of one peripheral.
///
/// [`Self::catch_up`] comes before every call that can change it, and [`Self::update`] after.
pub trait Peripheral: Clone + Debug + Send + Sync + 'static {
    const KIND: &'static str;
    const SUMMARY: &'static str;
    /// The bytes that its registers take.
    const SPAN: u32 = 0x400;
    type Parameters: DeserializeOwned + JsonSchema;

    /// Its state at reset. `clock` is its gated clock, in whose edges it counts time.
    fn new(parameters: Self::Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid>;

    /// A register's value, with no side effect, or `None` at a reserved address.
    fn peek(&self, offset: u32, view: &View) -> Option<u32>;

    /// As [`Device::next_update`].
    fn next_update(&self, _offset: u32, _: &View) -> Option<vpil_platform::Tick> {
        None
    }

    /// The side effects of reading a register.
    fn after_read(&mut self, _offset: u32, _: &mut Context) -> Outcome<Read> {
        Ok(Read::Steady)
    }

    /// Takes a word for a register that [`Self::peek`] knows.
    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome;

    /// Brings a state that is worked out only when needed up to the present.
    fn catch_up(&mut self, _: &mut Context) {}

    /// Drives its outputs, declares its interests and schedules its events, to fit its state.
    fn update(&mut self, _: &mut Context) {}

    /// Takes its state at reset. Its events have been cancelled.
    fn reset(&mut self, fresh: Self, _: &mut Context) {
        *self = fresh;
    }

    /// Whether a register has its clock. Without, it reads as zero and ignores writes.
    fn is_clocked(&self, _offset: u32, clock: Port, view: &View) -> bool {
        view.is_running(clock)
    }

    /// The cycles for which it stalls an access, beyond those of its bus.
    fn wait_states(&self, _offset: u32) -> u32 {
        0
    }

    /// As [`Device::event`].
    fn event(&mut self, _token: u32, _: &mut Context) {}

    /// As [`Device::input`]. Changes of its `clock` come here too.
    fn input(&mut self, _: Change, _: &mut Context) {}

    /// As [`Device::interest_changed`].
    fn interest_changed(&mut self, _port: Port, _: &mut Context) {}

    /// As [`Device::settled`]. No update follows it.
    fn settled(&mut self, _: &mut Context) {}

    /// As [`Device::receive`].
    fn receive(&mut self, _port: Port, _message: u32, _: &mut Context) {}

    /// As [`Device::transferred`].
    fn transferred(&mut self, _token: u32, _value: Option<u32>, _end: Cycle, _: &mut Context) {}

    /// As [`Device::notes`].
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// As [`Device::heap_bytes`].
    fn heap_bytes(&self) -> usize {
        0
    }
}

/// A peripheral behind its clock gate, reset line and bus.
#[derive(Clone, Debug)]
pub struct OnBus<P> {
    pub peripheral: P,
    at_reset: Arc<P>,
    name: Arc<str>,
    clock: Port,
    reset: Port,
    apb_clock: Option<Port>,
    /// HCLK over the APB's clock, or 0 on an AHB.
    apb_divider: u32,
}

impl<P: Peripheral> OnBus<P> {
    /// Acts on the peripheral, between its catching up and its update.
    #[inline]
    pub fn act<R>(
        &mut self,
        context: &mut Context,
        act: impl FnOnce(&mut P, &mut Context) -> R,
    ) -> R {
        self.peripheral.catch_up(context);
        let result = act(&mut self.peripheral, context);
        self.peripheral.update(context);
        result
    }

    fn register(&self, offset: u32, view: &View) -> Outcome<u32> {
        self.peek(offset & !3, view)
            .ok_or_else(|| DeviceError::Unmodelled(format!("a reserved address of {}", self.name)))
    }

    fn is_clocked(&self, offset: u32, view: &View) -> bool {
        self.peripheral.is_clocked(offset, self.clock, view)
    }
}

impl<P: Peripheral> Model for OnBus<P> {
    const KIND: &str = P::KIND;
    const SUMMARY: &str = P::SUMMARY;
    type Parameters = P::Parameters;

    fn new(parameters: P::Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(P::SPAN);
        let [clock, reset] = setup.ports(["clock", "reset"]);
        let apb_clock = setup.is_wired("apb_clock").then(|| setup.port("apb_clock"));
        let peripheral = P::new(parameters, clock, setup)?;
        Ok(Self {
            at_reset: Arc::new(peripheral.clone()),
            peripheral,
            name: setup.name().into(),
            clock,
            reset,
            apb_clock,
            apb_divider: apb_clock.is_some().into(),
        })
    }
}

impl<P: Peripheral> Device for OnBus<P> {
    fn power_on(&mut self, context: &mut Context) {
        for port in [self.clock, self.reset].into_iter().chain(self.apb_clock) {
            // They change only in a call of the RCC, which is never deferred.
            context.listen(port, Interest::Deferred);
        }
        self.peripheral.update(context);
    }

    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Outcome<u32> {
        self.peripheral.catch_up(context);
        let value = self.register(offset, &context.view());
        let read = match value.is_ok() && self.is_clocked(offset, &context.view()) {
            true => self.peripheral.after_read(offset & !3, context),
            false => Ok(Read::Steady),
        };
        self.peripheral.update(context);
        if read? == Read::Steady {
            context.declare_steady();
        }
        Ok(read_lanes(value?, offset))
    }

    fn write(&mut self, offset: u32, size: Size, value: u32, context: &mut Context) -> Outcome {
        self.peripheral.catch_up(context);
        let view = context.view();
        let is_open = self.is_clocked(offset, &view) && !view.value(self.reset).is_high();
        let word = self
            .register(offset, &view)
            .map(|old| match self.apb_clock {
                None => write_lanes(old, offset, size, value),
                // The APBs have no byte lanes: their bridge repeats the data (RM0090, "AHB/APB bridges").
                Some(_) => (value & size.mask()) * (u32::MAX / size.mask()),
            });
        let written = match word {
            Ok(word) if is_open => self.peripheral.write(offset & !3, word, context),
            word => word.map(drop),
        };
        self.peripheral.update(context);
        written
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let value = self.peripheral.peek(offset, view)?;
        Some(if self.is_clocked(offset, view) {
            value
        } else {
            0
        })
    }

    fn next_update(&self, offset: u32, view: &View) -> Option<vpil_platform::Tick> {
        self.peripheral.next_update(offset, view)
    }

    /// An APB's data phase is taken to be two of its own cycles, and one to synchronise.
    fn wait_states(&self, offset: u32) -> u32 {
        2 * self.apb_divider + self.peripheral.wait_states(offset)
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        self.act(context, |peripheral, context| {
            peripheral.event(token, context)
        });
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if Some(change.port) == self.apb_clock {
            if let Value::Clock(Rate::Divided(divider)) = change.new {
                self.apb_divider = divider;
            }
        } else if change.port != self.reset {
            self.act(context, |peripheral, context| {
                peripheral.input(change, context)
            });
        } else if change.rises() {
            context.cancel_all();
            let fresh = P::clone(&self.at_reset);
            self.act(context, |peripheral, context| {
                peripheral.reset(fresh, context)
            });
        }
    }

    fn settled(&mut self, context: &mut Context) {
        self.peripheral.settled(context);
    }

    fn interest_changed(&mut self, port: Port, context: &mut Context) {
        self.act(context, |peripheral, context| {
            peripheral.interest_changed(port, context)
        });
    }

    fn receive(&mut self, port: Port, message: u32, context: &mut Context) {
        self.act(context, |peripheral, context| {
            peripheral.receive(port, message, context)
        });
    }

    fn transferred(&mut self, token: u32, value: Option<u32>, end: Cycle, context: &mut Context) {
        self.act(context, |it, context| {
            it.transferred(token, value, end, context)
        });
    }

    fn notes(&self) -> Vec<String> {
        self.peripheral.notes()
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }

    fn heap_bytes(&self) -> usize {
        self.peripheral.heap_bytes()
    }
}
