//! Loops that the firmware paces itself, and that are bound to it by name.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, Visitor};
use vpil_base::described;
use vpil_base::error::Result;
use vpil_firmware::image::{Function, Image, Names, Refusal, Variable};

use super::control_loop::{Actuation, ControlLoop};

/// The exception number of IRQ 0.
pub const FIRST_IRQ: u16 = 16;

/// The system exceptions that can release a loop, by their names in CMSIS.
pub const SYSTEM_EXCEPTIONS: [(&str, u16); 4] =
    [("SysTick", 15), ("PendSV", 14), ("SVCall", 11), ("NMI", 2)];

/// An exception, as a scenario gives it.
#[derive(Clone, Debug)]
pub enum Interrupt {
    Irq(u16),
    /// A system exception, or the interrupt whose handler has this name.
    Named(String),
}

/// What releases a bound loop and what ends its steps. It has an interrupt, a function or both.
#[derive(Clone, Debug)]
pub struct Binding {
    pub interrupt: Option<Interrupt>,
    /// The interrupt releases the loop each `every`th time, once it has come `after` times.
    pub every: u64,
    pub after: u64,
    /// The function, once the loop has been [bound](bind). Without one, the interrupt's handler serves.
    pub function: Option<Function>,
    pub(super) function_name: Option<String>,
    /// Whether the scenario states the period that the firmware is meant to keep.
    pub has_period: bool,
}

impl Binding {
    pub(super) fn check(&self, control: &ControlLoop, interrupts: u32) -> Result<()> {
        let given = |key: &&str| control.table.contains(&[key]);
        if let Some(key) = ["channel", "irq", "phase"].into_iter().find(given) {
            let cause = "belongs to the environment interface, which a loop with an `interrupt` \
                         or a `function` does not use";
            return control.refuse(key, cause);
        }
        match self.interrupt {
            Some(Interrupt::Irq(irq)) if u32::from(irq) >= interrupts => {
                let cause = format!(
                    "there is no interrupt {irq}: the platform has {interrupts}, numbered from 0"
                );
                control.refuse("interrupt", cause)
            }
            _ if self.every == 0 => control.refuse("every", "must be at least 1"),
            _ => Ok(()),
        }
    }
}

/// Checks that each signal has a `symbol` if its loop is bound, and a register's type if not.
pub(super) fn check_signals(control: &ControlLoop) -> Result<()> {
    for (list, signals) in [
        ("sensors", &control.sensors),
        ("actuators", &control.actuators),
    ] {
        for (slot, signal) in signals.iter().enumerate() {
            let refuse = |key, cause| {
                control
                    .table
                    .error_at(&[list, &slot.to_string(), key], cause)
            };
            match (&control.binding, &signal.symbol) {
                (Some(_), None) if signal.register.is_none() => {
                    let cause = "in a loop with an `interrupt` or a `function`, each signal names \
                                 its variable: `{ signal = \"...\", symbol = \"...\" }`";
                    return Err(control.signal_error(list, slot, cause));
                }
                (None, Some(_)) => {
                    return Err(refuse(
                        "symbol",
                        "needs a `function` or an `interrupt` in its loop",
                    ));
                }
                (None, None) if signal.register_format().is_none() => {
                    let cause = "a register of the environment interface is `f32`, `f64`, `i32` \
                                 or `u32`";
                    return Err(refuse("type", cause));
                }
                _ => {}
            }
        }
    }
    Ok(())
}

/// Finds the functions and variables that the loops name.
pub(super) fn bind(loops: &mut [ControlLoop], images: &[Image]) -> Result<()> {
    if loops.iter().all(|control| control.binding.is_none()) {
        return Ok(());
    }
    let all: Vec<_> = images.iter().map(Names::new).collect();
    let is_alone = loops.len() == 1;
    for control in loops {
        let Some(binding) = &mut control.binding else {
            continue;
        };
        let core = control.io_core;
        let mut home = images.iter().position(|image| image.core() == Some(core));
        if let Some(name) = &binding.function_name {
            let found = find(&all, home, name, |names| names.function(name));
            let (image, function) =
                found.map_err(|it| control.table.error_at(&["function"], it))?;
            if let Some(other) = images[image].core().filter(|&other| other != core) {
                let cause = format!(
                    "`{name}` is in the image of core {other}, and the loop's `io_core` is {core}"
                );
                return control.refuse("function", cause);
            }
            (home, binding.function) = (Some(image), Some(function));
        }
        if control.actuation == Actuation::Ideal && !is_alone {
            let cause = "firmware that paces itself does not wait for the plant, so a bound loop \
                         can be `ideal` only if it is the only loop; use `timed` or `let`";
            return control.refuse("actuation", cause);
        }
        bind_signals(control, &all, home)?;
    }
    Ok(())
}

fn bind_signals(control: &mut ControlLoop, all: &[Names], home: Option<usize>) -> Result<()> {
    for (list, signals) in [
        ("sensors", &mut control.sensors),
        ("actuators", &mut control.actuators),
    ] {
        for slot in 0..signals.len() {
            let refuse = |cause| {
                control
                    .table
                    .error_at(&[list, &slot.to_string(), "symbol"], cause)
            };
            let (Some(name), stated) = (&signals[slot].symbol, signals[slot].stated) else {
                continue;
            };
            let found = find(all, home, name, |names| names.variable(name, stated));
            let (_, variable) = found.map_err(refuse)?;
            if list == "sensors" && variable.is_constant {
                return Err(refuse(format!(
                    "`{name}` is a constant, so the code need not read it; declare it `volatile`"
                )));
            }
            let mut earlier = signals[..slot].iter().filter(|_| list == "sensors");
            if let Some(other) = earlier.find(|it| {
                it.variable
                    .as_ref()
                    .is_some_and(|it| it.overlaps(&variable))
            }) {
                return Err(refuse(format!(
                    "sensor `{}` is stored there too",
                    other.name
                )));
            }
            signals[slot].variable = Some(variable);
        }
    }
    Ok(())
}

pub(super) fn find_variable(images: &[Image], name: &str) -> Result<(Variable, usize), String> {
    let all: Vec<_> = images.iter().map(Names::new).collect();
    let (image, variable) = find(&all, None, name, |names| names.variable(name, None))?;
    Ok((variable, images[image].core().unwrap_or(0)))
}

/// What `name` is in the image `home`, or else in the one image that knows it, with that image.
pub(crate) fn find<T>(
    all: &[Names],
    home: Option<usize>,
    name: &str,
    look_up: impl Fn(&Names) -> Result<T, Refusal>,
) -> Result<(usize, T), String> {
    let mut answers: Vec<_> = all.iter().map(look_up).enumerate().collect();
    let knows = |answer: &Result<T, Refusal>| !matches!(answer, Err(Refusal::Unknown(_)));
    let knowing: Vec<_> = (0..all.len()).filter(|&at| knows(&answers[at].1)).collect();
    let is_address = name.starts_with(|first: char| first.is_ascii_digit());
    let chosen = match (&knowing[..], home) {
        (_, Some(home)) if knowing.contains(&home) => home,
        (&[first, second, ..], _) if !is_address => {
            let [first, second] = [first, second].map(|at| all[at].image.path().display());
            return Err(format!(
                "both {first} and {second} have `{name}`; give its address"
            ));
        }
        (&[first, ..], _) => first,
        ([], _) => home.unwrap_or(0),
    };
    match answers.swap_remove(chosen).1 {
        Ok(found) => Ok((chosen, found)),
        Err(Refusal::Unknown(cause) | Refusal::Unusable(cause)) => Err(cause),
    }
}

impl Interrupt {
    /// Takes a number, with or without `IRQ` before it, or else a name.
    pub fn parse(text: &str) -> Self {
        let number = text.strip_prefix("IRQ").unwrap_or(text).trim().parse();
        number.map_or_else(|_| Self::Named(text.to_owned()), Self::Irq)
    }
}

impl fmt::Display for Interrupt {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Irq(irq) => write!(formatter, "interrupt {irq}"),
            Self::Named(name) => write!(formatter, "`{name}`"),
        }
    }
}

described!(Interrupt, |_| {
    schemars::json_schema!({ "type": ["string", "integer"], "minimum": 0 })
});

impl<'de> Deserialize<'de> for Interrupt {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct NameOrNumber;

        impl Visitor<'_> for NameOrNumber {
            type Value = Interrupt;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a name such as \"SysTick\", or an IRQ number from 0")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Interrupt, E> {
                Ok(Interrupt::parse(text))
            }

            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Interrupt, E> {
                let refusal = |_| E::invalid_value(de::Unexpected::Signed(number), &self);
                number.try_into().map(Interrupt::Irq).map_err(refusal)
            }
        }

        deserializer.deserialize_any(NameOrNumber)
    }
}
