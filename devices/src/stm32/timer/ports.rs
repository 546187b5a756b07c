//! A timer as a device: its parameters, and what it drives on its ports.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, DeviceError, Interest, Port, Value, View};

use super::fields::*;
use super::inputs::{BKIN, ETR, INPUTS, ITR0};
use super::registers::{OR, is_setup, signal_registers};
use super::wiring::{Ports, Remap};
use super::{Edges, Layout, Notice, OUTPUTS, Timer};
use crate::Setup;
use crate::stm32::{Outcome, Peripheral, Read, bits};

const OUTPUT_NAMES: [&str; OUTPUTS] = ["CH1", "CH2", "CH3", "CH4", "CH1N", "CH2N", "CH3N"];
const INPUT_NAMES: [&str; INPUTS] = [
    "TI1", "TI2", "TI3", "TI4", "ETR", "BKIN", "ITR0", "ITR1", "ITR2", "ITR3",
];

/// The flags behind each interrupt output, and behind each DMA request.
const INTERRUPTS: [(&str, u32); 5] = [
    ("UP", UPDATE),
    ("CC", ANY_CC),
    ("COM", COM),
    ("TRG", TRIGGER),
    ("BRK", BREAK),
];
const REQUESTS: [&str; 7] = ["UP", "CH1", "CH2", "CH3", "CH4", "COM", "TRIG"];

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Its capture and compare channels: 0, 1, 2 or 4.
    channels: usize,
    /// Whether it has complementary outputs, a break and a repetition counter.
    #[serde(default)]
    advanced: bool,
    /// The counter's width: 16, the default, or 32.
    bits: Option<u32>,
    /// The timers whose TRGO is on ITR0 to ITR3.
    masters: Option<[String; 4]>,
    /// The field of its option register, if it has one.
    remap: Option<RemapParameters>,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct RemapParameters {
    /// The input that it switches, such as `TI4` or `ITR1`.
    input: String,
    /// The lower of its two bits.
    bit: u32,
    /// The net for each value that takes the input off its usual one. An empty name is a source
    /// that is not modelled.
    sources: BTreeMap<String, String>,
}

impl RemapParameters {
    fn connect(mut self, inputs: &[Option<Port>], setup: &mut Setup) -> Result<Remap, Invalid> {
        let input = INPUT_NAMES.iter().position(|&name| name == self.input);
        let input = input.filter(|&input| inputs[input].is_some());
        let cause = "`input` must be one that this timer has, such as `TI1` or `ITR1`";
        let input = input.ok_or_else(|| setup.invalid(&["parameters", "remap"], cause))?;
        let sources = std::array::from_fn(|code| match self.sources.remove(&code.to_string()) {
            Some(net) => (!net.is_empty()).then(|| setup.port_on(&net)),
            None => inputs[input],
        });
        let cause = "`bit` must be below 31, and the keys of `sources` from 0 to 3";
        setup.require(self.bit < 31 && self.sources.is_empty(), "remap", cause)?;
        let field = bits(self.bit + 1, self.bit);
        Ok(Remap {
            input,
            field,
            sources,
        })
    }
}

impl Timer {
    fn advance_to(&mut self, now: Edges) {
        while let Some(due) = self.due.filter(|&due| due < now) {
            self.run_to(due);
        }
        if now != self.now {
            self.run_to(now);
        }
    }

    fn drive_interrupts_and_requests(&mut self, context: &mut Context) {
        let (flags, requests) = (self.sr & self.dier, self.requests);
        let (old_flags, old_requests) = std::mem::replace(&mut self.asserted, (flags, requests));
        if flags != old_flags {
            for (port, (_, own)) in self.ports.interrupts.into_iter().zip(INTERRUPTS) {
                context.drive(port, Value::asserted(flags & own != 0));
            }
        }
        if requests != old_requests {
            for (bit, port) in self.ports.requests.into_iter().enumerate() {
                let asks = requests >> bit & 1 != 0;
                context.drive(port, Value::asserted(asks));
                context.listen(
                    port,
                    if asks {
                        Interest::Deferred
                    } else {
                        Interest::None
                    },
                );
            }
        }
    }

    /// Follows a change of the set-up with the source that OR selects.
    fn follow_remap(&mut self, offset: u32, view: &View) -> Outcome {
        let Some(Remap { input, .. }) = self.ports.remap else {
            return Ok(());
        };
        match self.input_port(input) {
            Some(port) if offset == OR => self.set_input(input, view.value(port).is_high(), true),
            None if self.uses_input(input) => {
                let what = format!(
                    "the source that a timer's OR puts on {}",
                    INPUT_NAMES[input]
                );
                return Err(DeviceError::Unmodelled(what));
            }
            _ => {}
        }
        Ok(())
    }
}

impl Peripheral for Timer {
    const KIND: &str = "stm32-timer";
    const SUMMARY: &str = "An advanced, general-purpose or basic timer of an STM32";
    type Parameters = Parameters;

    fn new(parameters: Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let Parameters {
            channels, advanced, ..
        } = parameters;
        let bits = parameters.bits.unwrap_or(16);
        setup.require(
            [0, 1, 2, 4].contains(&channels),
            "channels",
            "must be 0, 1, 2 or 4",
        )?;
        setup.require([16, 32].contains(&bits), "bits", "must be 16 or 32")?;
        setup.require(
            !advanced || channels == 4,
            "advanced",
            "needs four channels",
        )?;
        for (register, offset) in signal_registers(channels) {
            setup.name_register(format!("{}.{register}", setup.name()), offset, true);
        }
        let has_line = |line| line < channels || advanced;
        let outputs = std::array::from_fn(|it| has_line(it).then(|| setup.port(OUTPUT_NAMES[it])));
        let inputs = std::array::from_fn(|input| match input {
            ETR => (channels == 4).then(|| setup.port("ETR")),
            BKIN => advanced.then(|| setup.port("BKIN")),
            ITR0.. => (parameters.masters.as_ref())
                .map(|masters| setup.port_on(&format!("{}_TRGO", masters[input - ITR0]))),
            _ => outputs[input],
        });
        let remap = parameters.remap.map(|it| it.connect(&inputs, setup));
        let ports = Ports {
            clock,
            outputs,
            inputs,
            remap: remap.transpose()?,
            trgo: setup.port("TRGO"),
            interrupts: INTERRUPTS.map(|(name, _)| setup.interrupt(name)),
            requests: REQUESTS.map(|name| setup.port(&format!("{name}_DMA"))),
        };
        let largest = u32::MAX >> (32 - bits);
        Ok(Self {
            layout: Layout {
                channels,
                advanced,
                largest,
            },
            ports,
            arr: largest,
            top: largest,
            ..Self::default()
        })
    }

    fn reset(&mut self, fresh: Self, context: &mut Context) {
        let old = std::mem::replace(self, fresh);
        (self.now, self.clocked, self.notices) = (old.now, old.clocked, old.notices);
        (self.trgo, self.outputs, self.asserted) = (old.trgo, old.outputs, old.asserted);
        self.finish();
        self.rewire(context);
    }

    fn catch_up(&mut self, context: &mut Context) {
        self.advance_to(context.edges(self.ports.clock));
    }

    fn update(&mut self, context: &mut Context) {
        for notice in self.notices.drain(..) {
            match notice {
                Notice::Trigger(level) => context.drive(self.ports.trgo, Value::Level(level)),
                Notice::Output { line, level } => {
                    if let Some(port) = self.ports.outputs[line] {
                        context.drive(port, level.into());
                    }
                }
            }
        }
        self.drive_interrupts_and_requests(context);
        self.schedule(context);
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        self.follow_input_clock(token, context);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if change.port == self.ports.clock {
            self.clocked = context.view().is_running(change.port);
            self.finish();
        } else if let Some(input) = (0..INPUTS).find(|&it| self.input_port(it) == Some(change.port))
        {
            self.set_input(input, change.new.is_high(), !context.is_burst());
        }
    }

    fn interest_changed(&mut self, _: Port, context: &mut Context) {
        self.rewire(context);
    }

    /// A DMA stream has served the request, which stays for the rest of a burst through DMAR.
    fn receive(&mut self, port: Port, _: u32, _: &mut Context) {
        if let Some(bit) = self.ports.requests.iter().position(|&it| it == port)
            && !std::mem::take(&mut self.burst_goes_on)
        {
            self.requests &= !(1 << bit);
        }
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let now = view.edges(self.ports.clock);
        if self.due.is_none_or(|due| due > now) {
            return self.register(offset, now);
        }
        let mut timer = self.clone();
        timer.advance_to(now);
        timer.register(offset, now)
    }

    fn next_update(&self, offset: u32, view: &View) -> Option<vpil_platform::Tick> {
        let now = view.edges(self.ports.clock);
        let edge = if !self.is_preloaded(offset) {
            None
        } else if self.due.is_none_or(|due| due > now) {
            self.update_due()
        } else {
            let mut timer = self.clone();
            timer.advance_to(now);
            timer.update_due()
        };
        view.tick_of(self.ports.clock, edge?)
    }

    fn after_read(&mut self, offset: u32, context: &mut Context) -> Outcome<Read> {
        let changed = self.clear_on_read(offset);
        Ok(Read::steady_if(
            !changed && self.due.is_none() && context.is_at_rest(),
        ))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let offset = self.follow_burst(offset);
        if let Some(message) = self.misuse(offset, value) {
            context.report("peripheral-misuse", message);
        }
        if !is_setup(offset) {
            self.write_register(offset, value);
            return Ok(());
        }
        self.read_unused_inputs(&context.view());
        self.write_register(offset, value);
        let remapped = self.follow_remap(offset, &context.view());
        self.rewire(context);
        remapped
    }
}
