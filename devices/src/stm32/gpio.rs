//! One port of sixteen pins (RM0090, "General-purpose I/Os").
//!
//! Each pin is a net, such as `PA8`, and so is each alternate function, such as `TIM1_CH1`. The port
//! joins the two while that function is selected. A level that the peripheral drives goes to the
//! pin. The pin's level goes back to the function as a pull, which is weak enough for the port
//! never to mistake it for the peripheral's own.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Value, View};

use super::{Outcome, Peripheral, Read, field};
use crate::Setup;

const MODER: u32 = 0x00;
const OTYPER: u32 = 0x04;
const OSPEEDR: u32 = 0x08;
const PUPDR: u32 = 0x0C;
const IDR: u32 = 0x10;
const ODR: u32 = 0x14;
const BSRR: u32 = 0x18;
const LCKR: u32 = 0x1C;
const AFRL: u32 = 0x20;
const AFRH: u32 = 0x24;

const PINS: usize = 16;
const ALL_PINS: u32 = (1 << PINS) - 1;

/// LCKR's key, and the values that it must be written with, in turn, before a read locks the port.
const LCKK: u32 = 1 << 16;
const LOCK_SEQUENCE: [u32; 3] = [LCKK, 0, LCKK];

/// An input is taken to be high from half of a supply of 3.3 V.
const THRESHOLD_VOLTS: f64 = 1.65;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Input,
    Output,
    Alternate(u32),
    Analog,
}

/// The registers that are not zero at reset.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
struct AtReset {
    moder: u32,
    ospeedr: u32,
    pupdr: u32,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Its letter. The pins of port A are the nets `PA0` to `PA15`.
    port: String,
    /// For each pin, the nets of its alternate functions, each with its number.
    functions: BTreeMap<String, BTreeMap<String, u32>>,
    /// The values of `moder`, `ospeedr` and `pupdr` at reset.
    #[serde(default)]
    at_reset: AtReset,
}

#[derive(Debug)]
struct Pin {
    port: Port,
    /// Its alternate functions, each with its number.
    functions: Vec<(u32, Port)>,
}

#[derive(Clone, Debug)]
pub struct Gpio {
    /// In the order of their ports, by which a change finds its pin.
    pins: Arc<[Pin; PINS]>,
    moder: u32,
    otyper: u32,
    ospeedr: u32,
    pupdr: u32,
    odr: u32,
    afr: [u32; 2],
    lckr: u32,
    /// How many writes of the lock sequence it has had.
    lock_step: usize,
    /// The pins whose nets [`Peripheral::update`] must work out anew.
    stale: u16,
    /// Whether a pin may have left a function since then.
    is_reconfigured: bool,
}

/// The level that a digital input sees.
pub fn logic_level(value: Value) -> Option<bool> {
    value
        .level()
        .or(value.volts().map(|it| it >= THRESHOLD_VOLTS))
}

impl Gpio {
    fn mode(&self, pin: usize) -> Mode {
        match field(self.moder, 2 * pin as u32, 2) {
            0 => Mode::Input,
            1 => Mode::Output,
            2 => Mode::Alternate(field(self.afr[pin / 8], pin as u32 % 8 * 4, 4)),
            _ => Mode::Analog,
        }
    }

    fn selected(&self, pin: usize) -> impl Iterator<Item = Port> {
        let (mode, functions) = (self.mode(pin), self.pins[pin].functions.iter());
        functions
            .filter_map(move |&(number, port)| (mode == Mode::Alternate(number)).then_some(port))
    }

    /// What ODR or the peripheral asks the pin's driver for.
    fn output(&self, pin: usize, view: &View) -> Option<bool> {
        match self.mode(pin) {
            Mode::Output => Some(self.odr >> pin & 1 != 0),
            _ => self.selected(pin).find_map(|port| match view.value(port) {
                Value::Level(high) => Some(high),
                _ => None,
            }),
        }
    }

    /// What the driver then puts out.
    fn driven(&self, pin: usize, output: Option<bool>) -> Option<bool> {
        output.filter(|&high| !(high && self.otyper >> pin & 1 != 0))
    }

    fn pull(&self, pin: usize) -> Value {
        match field(self.pupdr, 2 * pin as u32, 2) {
            // The resistors are off in analog mode (RM0090, "Analog configuration").
            _ if self.mode(pin) == Mode::Analog => Value::Floating,
            1 => Value::Pulled(true),
            2 => Value::Pulled(false),
            _ => Value::Floating,
        }
    }

    /// A pin that floats reads as 0, like an analog one.
    fn input_data(&self, view: &View) -> u32 {
        let is_high = |&pin: &usize| {
            let driven = self.driven(pin, self.output(pin, view));
            let level = driven.or(logic_level(view.value(self.pins[pin].port)));
            self.mode(pin) != Mode::Analog && level == Some(true)
        };
        (0..PINS).filter(is_high).map(|pin| 1 << pin).sum()
    }

    /// Passes values, and interests, between a pin and its selected functions.
    ///
    /// No immediate interest depends on a level, since levels change in deferred events.
    fn connect(&self, pin: usize, context: &mut Context) {
        let (view, port) = (context.view(), self.pins[pin].port);
        let driven = self.driven(pin, self.output(pin, &view));
        let level = driven.or_else(|| logic_level(view.value(port)));
        let mut inward = Interest::None;
        for function in self.selected(pin) {
            // IDR may be read at any time, and another function of this number may read the pin.
            let readers = self
                .selected(pin)
                .filter(|&it| it != function)
                .chain([port]);
            let outward = readers.fold(Interest::Deferred, |most, it| most.max(view.interest(it)));
            context.listen(function, outward);
            let interest = view.interest(function);
            let echo = level.filter(|_| driven.is_none() || interest != Interest::None);
            context.drive(function, echo.map_or(Value::Floating, Value::Pulled));
            inward = inward.max(interest).max(Interest::Deferred);
        }
        let is_needed = driven.is_none() || inward == Interest::Immediate;
        context.listen(port, if is_needed { inward } else { Interest::None });
        context.drive(port, driven.map_or_else(|| self.pull(pin), Value::Level));
    }

    /// A short way to [connect](Self::connect) a pin after an edge of PWM or of an encoder, where
    /// one function drives it push-pull or reads it. Says whether that was the case.
    fn pass_edge(&self, pin: usize, change: Change, context: &mut Context) -> bool {
        let (port, mut selected) = (self.pins[pin].port, self.selected(pin));
        if change.port != port
            && matches!(
                (change.old, change.new),
                (Value::Pulled(_), Value::Pulled(_))
            )
        {
            // This is the port's own echo.
            return true;
        }
        let (Value::Level(_), Value::Level(high), Some(function), None) =
            (change.old, change.new, selected.next(), selected.next())
        else {
            return false;
        };
        let is_unread = context.view().interest(function) == Interest::None;
        if change.port == function && is_unread && self.otyper >> pin & 1 == 0 {
            context.drive(port, change.new);
        } else if change.port == port && matches!(context.value(function), Value::Pulled(_)) {
            context.drive(function, Value::Pulled(high));
        } else {
            return false;
        }
        true
    }

    /// Lets go of the functions that a pin no longer selects.
    fn disconnect(&self, pin: usize, context: &mut Context) {
        for &(number, function) in &self.pins[pin].functions {
            if self.mode(pin) != Mode::Alternate(number) {
                context.listen(function, Interest::None);
                context.drive(function, Value::Floating);
            }
        }
    }

    fn write_lckr(&mut self, value: u32) {
        let (key, pins) = (value & LCKK, value & ALL_PINS);
        let goes_on = pins == self.lckr && LOCK_SEQUENCE.get(self.lock_step) == Some(&key);
        self.lock_step = match goes_on {
            true => self.lock_step + 1,
            false => usize::from(key == LOCK_SEQUENCE[0]),
        };
        self.lckr = pins;
    }

    /// A register of `bits` for each pin, from `first_pin` on, after a write that spares locked pins.
    fn unless_locked(&self, old: u32, new: u32, bits: u32, first_pin: u32) -> u32 {
        let is_locked =
            |pin: &u32| self.lckr & LCKK != 0 && self.lckr >> (first_pin + pin) & 1 != 0;
        let locked = (0..(32 / bits).min(PINS as u32)).filter(is_locked);
        let kept: u32 = locked.map(|pin| ((1 << bits) - 1) << (bits * pin)).sum();
        old & kept | new & !kept
    }

    fn pin_of(&self, port: Port) -> Option<usize> {
        self.pins
            .partition_point(|pin| pin.port <= port)
            .checked_sub(1)
    }
}

impl Peripheral for Gpio {
    const KIND: &str = "stm32-gpio";
    const SUMMARY: &str = "A GPIO port of an STM32, with its alternate functions";
    type Parameters = Parameters;

    fn new(mut parameters: Parameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.name_register(format!("{}.IDR", setup.name()), IDR, false);
        let pins = std::array::from_fn(|number| {
            let name = format!("P{}{number}", parameters.port);
            let functions = parameters.functions.remove(&name).unwrap_or_default();
            Pin {
                port: setup.port_on(&name),
                functions: (functions.iter())
                    .map(|(net, &it)| (it, setup.port_on(net)))
                    .collect(),
            }
        });
        let cause = "names a pin that this port does not have";
        setup.require(parameters.functions.is_empty(), "functions", cause)?;
        let AtReset {
            moder,
            ospeedr,
            pupdr,
        } = parameters.at_reset;
        Ok(Self {
            pins: Arc::new(pins),
            moder,
            otyper: 0,
            ospeedr,
            pupdr,
            odr: 0,
            afr: [0; 2],
            lckr: 0,
            lock_step: 0,
            stale: u16::MAX,
            is_reconfigured: true,
        })
    }

    fn update(&mut self, context: &mut Context) {
        if std::mem::take(&mut self.is_reconfigured) {
            (0..PINS).for_each(|pin| self.disconnect(pin, context));
        }
        while self.stale != 0 {
            self.connect(self.stale.trailing_zeros() as usize, context);
            self.stale &= self.stale - 1;
        }
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if let Some(pin) = self.pin_of(change.port)
            && !self.pass_edge(pin, change, context)
        {
            self.stale |= 1 << pin;
        }
    }

    fn interest_changed(&mut self, port: Port, _: &mut Context) {
        self.stale |= self.pin_of(port).map_or(0, |pin| 1 << pin);
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        Some(match offset {
            MODER => self.moder,
            OTYPER => self.otyper,
            OSPEEDR => self.ospeedr,
            PUPDR => self.pupdr,
            IDR => self.input_data(view),
            ODR => self.odr,
            BSRR => 0,
            LCKR => self.lckr,
            AFRL => self.afr[0],
            AFRH => self.afr[1],
            _ => return None,
        })
    }

    fn after_read(&mut self, offset: u32, context: &mut Context) -> Outcome<Read> {
        if offset == LCKR && self.lock_step > 0 {
            if std::mem::take(&mut self.lock_step) == LOCK_SEQUENCE.len() {
                self.lckr |= LCKK;
            }
            return Ok(Read::Volatile);
        }
        Ok(Read::steady_if(offset != IDR || context.is_at_rest()))
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        let odr = self.odr;
        match offset {
            MODER => self.moder = self.unless_locked(self.moder, value, 2, 0),
            OTYPER => self.otyper = self.unless_locked(self.otyper, value & ALL_PINS, 1, 0),
            OSPEEDR => self.ospeedr = self.unless_locked(self.ospeedr, value, 2, 0),
            PUPDR => self.pupdr = self.unless_locked(self.pupdr, value, 2, 0),
            ODR => self.odr = value & ALL_PINS,
            // Setting wins over resetting.
            BSRR => self.odr = self.odr & !(value >> PINS) | value & ALL_PINS,
            LCKR if self.lckr & LCKK == 0 => self.write_lckr(value),
            AFRL => self.afr[0] = self.unless_locked(self.afr[0], value, 4, 0),
            AFRH => self.afr[1] = self.unless_locked(self.afr[1], value, 4, 8),
            _ => {}
        }
        self.is_reconfigured = matches!(offset, MODER | AFRL | AFRH);
        self.stale |= match offset {
            ODR | BSRR => (odr ^ self.odr) as u16,
            _ => u16::MAX,
        };
        Ok(())
    }
}
