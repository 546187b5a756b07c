//! A timer as a device: its parameters, its ports, and which of its events the cores must wait for.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Value, View};

use super::registers::signal_registers;
use super::{BREAK, BREAK_LINE, CC1, COM, Edges, Layout, Notice, TRIGGER, Timer, UPDATE};
use crate::Setup;
use crate::stm32::{Outcome, Peripheral, Read};

const LINES: [&str; 8] = ["CH1", "CH2", "CH3", "CH4", "CH1N", "CH2N", "CH3N", "BKIN"];

/// The flags behind each interrupt output, and behind each DMA request.
const INTERRUPTS: [(&str, u32); 5] = [
    ("UP", UPDATE),
    ("CC", 15 * CC1),
    ("COM", COM),
    ("TRG", TRIGGER),
    ("BRK", BREAK),
];
const REQUESTS: [&str; 7] = ["UP", "CH1", "CH2", "CH3", "CH4", "COM", "TRIG"];

/// Its events: the next count at which anything happens, and the next that cannot be deferred.
const NEXT: u32 = 0;
const NEXT_IMMEDIATE: u32 = 1;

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
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Ports {
    clock: Port,
    /// By the positions in `LINES`, as far as the timer has them.
    lines: [Option<Port>; LINES.len()],
    trgo: Port,
    internal_triggers: Option<[Port; 4]>,
    interrupts: [Port; INTERRUPTS.len()],
    /// By the bits of SR.
    requests: [Port; REQUESTS.len()],
}

impl Timer {
    fn advance_to(&mut self, now: Edges) {
        while let Some(due) = self.due.filter(|&due| due < now) {
            self.run_to(due);
        }
        self.run_to(now);
    }

    /// The next edge at which it does something that the cores must wait for.
    fn immediate_due(&self, view: &View) -> Option<Edges> {
        let is_awaited = |port| view.interest(port) == Interest::Immediate;
        let outputs = self.ports.lines.iter().zip(self.outputs);
        let mut driven = outputs.filter_map(|(port, level)| level.and(*port));
        if self.is_heard() || driven.any(is_awaited) {
            self.due
        } else if is_awaited(self.ports.trgo) {
            self.trigger_due()
        } else {
            None
        }
    }

    /// How soon it must hear of its inputs: as soon as others must hear of it.
    fn input_interest(&self, view: &View) -> Interest {
        let outputs = self.ports.lines.iter().zip(self.outputs);
        let driven = outputs.filter_map(|(port, level)| level.and(*port));
        let others = driven
            .chain([self.ports.trgo])
            .map(|port| view.interest(port));
        let own = if self.is_heard() {
            Interest::Immediate
        } else {
            Interest::Deferred
        };
        others.fold(own, Interest::max)
    }

    fn listen(&self, context: &mut Context) {
        let interest = self.input_interest(&context.view());
        let wanted = |is_wanted| if is_wanted { interest } else { Interest::None };
        for line in [0, 1, 2, 3, BREAK_LINE] {
            if let Some(port) = self.ports.lines[line] {
                context.listen(port, wanted(self.output(line).is_none()));
            }
        }
        for (source, &port) in self.ports.internal_triggers.iter().flatten().enumerate() {
            context.listen(
                port,
                wanted(self.listens() && source == self.trigger_source()),
            );
        }
    }

    /// Takes the levels of the inputs that it may not have been listening to.
    fn read_inputs(&mut self, view: &View) {
        if let Some(ports) = self.ports.internal_triggers {
            self.internal = ports.map(|port| view.value(port).is_high());
        }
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
        let ports = Ports {
            clock,
            lines: std::array::from_fn(|line| has_line(line).then(|| setup.port(LINES[line]))),
            trgo: setup.port("TRGO"),
            internal_triggers: (parameters.masters)
                .map(|masters| masters.map(|name| setup.port_on(&format!("{name}_TRGO")))),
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

    fn reset(&mut self, fresh: Self, _: &mut Context) {
        let old = std::mem::replace(self, fresh);
        (self.now, self.clocked, self.notices) = (old.now, old.clocked, old.notices);
        (self.trgo, self.outputs, self.break_input) = (old.trgo, old.outputs, old.break_input);
        for (channel, old) in self.channels.iter_mut().zip(old.channels) {
            channel.input = old.input;
        }
        self.finish();
    }

    fn catch_up(&mut self, context: &mut Context) {
        self.advance_to(context.edges(self.ports.clock));
    }

    fn update(&mut self, context: &mut Context) {
        self.listen(context);
        for notice in self.notices.drain(..) {
            match notice {
                Notice::Trigger(level) => context.drive(self.ports.trgo, Value::Level(level)),
                Notice::Output { line, level } => {
                    (self.ports.lines[line].iter()).for_each(|&it| context.drive(it, level.into()));
                }
            }
        }
        for (port, (_, flags)) in self.ports.interrupts.into_iter().zip(INTERRUPTS) {
            context.drive(port, Value::asserted(self.sr & self.dier & flags != 0));
        }
        for (bit, port) in self.ports.requests.into_iter().enumerate() {
            let asks = self.requests >> bit & 1 != 0;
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
        let immediate = self.immediate_due(&context.view());
        let deferred = self.due.filter(|&due| Some(due) != immediate);
        for (due, token, interest) in [
            (deferred, NEXT, Interest::Deferred),
            (immediate, NEXT_IMMEDIATE, Interest::Immediate),
        ] {
            match due {
                Some(due) => context.schedule_edge(self.ports.clock, due, token, interest),
                None => context.cancel(token),
            }
        }
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        let mut triggers = self.ports.internal_triggers.iter().flatten();
        if change.port == self.ports.clock {
            self.clocked = context.view().is_running(change.port);
            self.finish();
        } else if let Some(source) = triggers.position(|&it| it == change.port) {
            self.set_trigger(source, change.new.is_high());
        } else if let Some(line) = self
            .ports
            .lines
            .iter()
            .position(|&it| it == Some(change.port))
        {
            self.set_input(line, change.new.is_high(), !context.is_burst());
        }
    }

    /// A DMA stream has served the request.
    fn receive(&mut self, port: Port, _: u32, _: &mut Context) {
        if let Some(bit) = self.ports.requests.iter().position(|&it| it == port) {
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

    fn after_read(&mut self, offset: u32, context: &mut Context) -> Outcome<Read> {
        let changed = self.clear_on_read(offset);
        Ok(Read::steady_if(
            !changed && self.due.is_none() && context.is_at_rest(),
        ))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        self.read_inputs(&context.view());
        self.write_register(offset, value)
    }
}
