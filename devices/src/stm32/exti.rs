//! The external interrupt and event controller (RM0090, "External interrupt/event controller").
//!
//! Its edge detectors need no clock, which is how it wakes a chip from Stop. It listens only to the
//! lines on which an edge would do something.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Value, View};

use super::{Outcome, Peripheral};
use crate::Setup;

const IMR: u32 = 0x00;
const EMR: u32 = 0x04;
const RTSR: u32 = 0x08;
const FTSR: u32 = 0x0C;
const SWIER: u32 = 0x10;
const PR: u32 = 0x14;

/// The lines that come from pins.
pub const PIN_LINES: usize = 16;

/// The net on which a line gets the level of its pin.
pub fn line_net(line: usize) -> String {
    format!("EXTI{line}_LINE")
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The nets of the lines from 16 on.
    inputs: Vec<String>,
    /// The lines whose level also goes to converters, on nets such as `EXTI11_TRG`.
    triggers: Vec<usize>,
}

#[derive(Debug)]
struct Line {
    input: Port,
    interrupt: Port,
    trigger: Option<Port>,
}

#[derive(Clone, Debug)]
pub struct Exti {
    lines: Arc<[Line]>,
    event: Port,
    imr: u32,
    emr: u32,
    rtsr: u32,
    ftsr: u32,
    swier: u32,
    pr: u32,
}

impl Exti {
    /// The mask comes before the pending register (RM0090, "EXTI block diagram").
    fn request(&mut self, lines: u32, context: &mut Context) {
        self.pr |= lines & self.imr;
        if lines & self.emr != 0 {
            context.pulse(self.event);
        }
    }
}

impl Peripheral for Exti {
    const KIND: &str = "stm32-exti";
    const SUMMARY: &str = "An STM32's external interrupt and event controller";
    type Parameters = Parameters;

    fn new(parameters: Parameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let Parameters { inputs, triggers } = parameters;
        let nets: Vec<_> = (0..PIN_LINES).map(line_net).chain(inputs).collect();
        setup.require(nets.len() <= 32, "inputs", "takes at most 16 nets")?;
        let are_pins = triggers.iter().all(|&line| line < PIN_LINES);
        setup.require(are_pins, "triggers", "takes lines from 0 to 15")?;
        let lines = nets.iter().enumerate().map(|(line, net)| Line {
            input: setup.port_on(net),
            interrupt: setup.port(&format!("EXTI{line}")),
            trigger: (triggers.contains(&line)).then(|| setup.port_on(&format!("EXTI{line}_TRG"))),
        });
        Ok(Self {
            lines: lines.collect(),
            event: setup.port_on("RXEV"),
            imr: 0,
            emr: 0,
            rtsr: 0,
            ftsr: 0,
            swier: 0,
            pr: 0,
        })
    }

    fn update(&mut self, context: &mut Context) {
        let armed = (self.imr | self.emr) & (self.rtsr | self.ftsr);
        for (number, line) in self.lines.iter().enumerate() {
            let interest = match line.trigger {
                _ if armed >> number & 1 != 0 => Interest::Immediate,
                Some(trigger) => context.view().interest(trigger),
                None => Interest::None,
            };
            context.listen(line.input, interest);
            let is_pending = (self.pr & self.imr) >> number & 1 != 0;
            context.drive(line.interrupt, Value::asserted(is_pending));
            if let Some(trigger) = line.trigger {
                let level = context.value(line.input).level();
                context.drive(trigger, level.filter(|_| interest != Interest::None).into());
            }
        }
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        let Some(line) = self.lines.iter().position(|it| it.input == change.port) else {
            return;
        };
        // A pin's line floats until it is listened to, so its first level is no edge.
        if line < PIN_LINES && [change.old, change.new].contains(&Value::Floating) {
            return;
        }
        if change.rises() {
            self.request(self.rtsr & 1 << line, context);
        } else if change.falls() {
            self.request(self.ftsr & 1 << line, context);
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(match offset {
            IMR => self.imr,
            EMR => self.emr,
            RTSR => self.rtsr,
            FTSR => self.ftsr,
            SWIER => self.swier,
            PR => self.pr,
            _ => return None,
        })
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let lines = value & u32::MAX >> (32 - self.lines.len());
        match offset {
            IMR => self.imr = lines,
            EMR => self.emr = lines,
            RTSR => self.rtsr = lines,
            FTSR => self.ftsr = lines,
            SWIER => {
                self.request(lines & !self.swier, context);
                self.swier = lines;
            }
            _ => {
                self.pr &= !lines;
                self.swier &= !lines;
            }
        }
        Ok(())
    }
}
