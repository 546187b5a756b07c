//! The chip's edge: what is on each pin, and what the host has attached to it.

use std::collections::{BTreeMap, BTreeSet};

use vpil_platform::Tick;

use super::chip::Chip;
use super::gpio::Mode;
use super::pins::{Pin, Terminal, TimerLine, timer_pins};
use crate::tree_bytes;

/// A new level on a watched terminal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    /// When.
    pub at: Tick,
    /// The terminal's position among those watched.
    pub wire: usize,
    /// `None` while nothing drives or pulls it.
    pub level: Option<bool>,
}

/// Something that comes into the chip. Given at the same cycles, the same inputs repeat a run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Input {
    /// A level on a terminal.
    Level(Terminal, bool),
    /// One of several edges that are given in one cycle, which input filters would swallow.
    Edge(Terminal, bool),
    /// The voltage that [`Stm32f4::wanted_sample`](super::Stm32f4::wanted_sample) asks for.
    Sample(f64),
}

#[derive(Clone, Debug, Default)]
pub struct Board {
    /// The pins whose alternate function is a timer's line.
    routes: Vec<(Pin, TimerLine)>,
    levels: BTreeMap<Terminal, bool>,
    pub watched: Vec<(Terminal, Option<bool>)>,
    pub edges: Vec<Edge>,
    /// The pins whose voltage the host knows.
    pub analog: BTreeSet<Pin>,
    /// The index and channel of each ADC input that was converted with nothing on it.
    pub unwired: BTreeSet<(usize, u32)>,
}

impl Board {
    pub fn heap_bytes(&self) -> usize {
        size_of_val(&*self.routes)
            + size_of_val(&*self.watched)
            + size_of_val(&*self.edges)
            + tree_bytes::<(Terminal, bool)>(self.levels.len())
            + tree_bytes::<Pin>(self.analog.len())
            + tree_bytes::<(usize, u32)>(self.unwired.len())
    }
}

impl Chip {
    /// The level on a pin that the chip does not drive.
    fn level_outside(&self, pin: Pin) -> Option<bool> {
        let given = self.board.levels.get(&Terminal::Pin(pin)).copied();
        given.or(self.ports[pin.port].pull(pin.number))
    }

    fn level(&self, terminal: Terminal) -> Option<bool> {
        let output = |it: TimerLine| self.timers[it.timer].output(it.line);
        match terminal {
            Terminal::Timer(line) => output(line),
            Terminal::Pin(pin) => {
                let route = self.board.routes.iter().find(|route| route.0 == pin);
                let alternate = route.and_then(|route| output(route.1));
                let driven = self.ports[pin.port].driven(pin.number, alternate);
                driven.or_else(|| self.level_outside(pin))
            }
        }
    }

    /// A port's IDR. A pin that floats reads as 0, like an analog one.
    pub fn input_data(&self, port: usize) -> u32 {
        let is_high = |&number: &u32| {
            self.ports[port].mode(number) != Mode::Analog
                && self.level(Terminal::Pin(Pin { port, number })) == Some(true)
        };
        (0..16).filter(is_high).map(|number| 1 << number).sum()
    }

    pub fn log_edges(&mut self) {
        for wire in 0..self.board.watched.len() {
            let (at, level) = (self.now, self.level(self.board.watched[wire].0));
            if std::mem::replace(&mut self.board.watched[wire].1, level) != level {
                self.board.edges.push(Edge { at, wire, level });
            }
        }
    }

    /// Follows a change in the configuration of the ports.
    pub fn route_pins(&mut self) {
        let selected = timer_pins().filter(|&(pin, function, _)| {
            self.ports[pin.port].mode(pin.number) == Mode::Alternate(function)
        });
        let routes = selected.map(|(pin, _, line)| (pin, line)).collect();
        let before = std::mem::replace(&mut self.board.routes, routes);
        let direct = self
            .board
            .levels
            .keys()
            .filter_map(|terminal| match terminal {
                Terminal::Timer(line) => Some(*line),
                Terminal::Pin(_) => None,
            });
        let routed = before.iter().chain(&self.board.routes).map(|route| route.1);
        for line in routed.chain(direct).collect::<BTreeSet<_>>() {
            self.feed_timer(line, true);
        }
        self.log_edges();
    }

    fn feed_timer(&mut self, line: TimerLine, filtered: bool) {
        let direct = self.board.levels.get(&Terminal::Timer(line)).copied();
        let mut pins = self.board.routes.iter().filter(|route| route.1 == line);
        let level = direct.unwrap_or_else(|| pins.any(|it| self.level_outside(it.0) == Some(true)));
        self.timers[line.timer].set_input(line.line, level, filtered, self.now);
    }

    pub fn feed(&mut self, input: Input) {
        match input {
            Input::Level(terminal, level) | Input::Edge(terminal, level) => {
                self.board.levels.insert(terminal, level);
                let mut routes = self.board.routes.iter();
                let line = match terminal {
                    Terminal::Timer(line) => Some(line),
                    Terminal::Pin(pin) => routes.find(|route| route.0 == pin).map(|route| route.1),
                };
                if let Some(line) = line {
                    self.feed_timer(line, matches!(input, Input::Level(..)));
                }
                self.deliver_notices();
            }
            Input::Sample(volts) => {
                if let Some((_, index, _)) = self.adcs.asks().min() {
                    self.adcs.hold(index, volts, self.now);
                }
            }
        }
    }

    /// Answers the converters that need nothing from the host.
    pub fn sample_unwired(&mut self) {
        let is_wired = |board: &Board, index, channel| {
            Pin::of_channel(index, channel).is_some_and(|pin| board.analog.contains(&pin))
        };
        loop {
            let unwired = self
                .adcs
                .asks()
                .find(|it| !is_wired(&self.board, it.1, it.2));
            let Some((_, index, channel)) = unwired else {
                return;
            };
            let volts = self.adcs.internal_volts(index, channel);
            if volts.is_none() {
                self.board.unwired.insert((index, channel));
            }
            self.adcs.hold(index, volts.unwrap_or(0.0), self.now);
        }
    }
}
