//! The ADCs as a device: their parameters, clock, triggers, inputs and requests.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Value, View};

use super::converter::{Converter, GROUPS, JDR1};
use super::{Adcs, STRIDE, SUPPLY_VOLTS};
use crate::stm32::dma::LAST_ITEM_SERVED;
use crate::stm32::{Outcome, Peripheral, Read, field};
use crate::{Setup, tree_bytes};

/// Its events: the next step of a conversion, and the host's answer with the voltages.
const NEXT: u32 = 0;
const SAMPLED: u32 = 1;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// For each converter, the nets on IN0 to IN15. An empty name is a channel with no pin.
    pins: Vec<[String; 16]>,
    /// The net for each value of EXTSEL.
    regular_triggers: BTreeMap<String, String>,
    /// The net for each value of JEXTSEL.
    injected_triggers: BTreeMap<String, String>,
}

/// One converter's.
#[derive(Debug)]
struct ConverterPorts {
    gate: Port,
    request: Port,
    inputs: [Option<Port>; 16],
}

#[derive(Debug)]
pub struct Ports {
    bus_clock: Port,
    /// ADCCLK, which its own prescaler drives.
    clock: Port,
    interrupt: Port,
    /// By the group and the value of its selection.
    triggers: [[Option<Port>; 16]; 2],
    converters: Vec<ConverterPorts>,
}

impl Ports {
    /// How many converters the chip has.
    pub fn count(&self) -> usize {
        self.converters.len()
    }
}

impl Adcs {
    /// Answers the converters whose sampling time is over. A voltage that moves with the plant is
    /// left, unless the host has just `sampled` that.
    fn hold_voltages(&mut self, sampled: bool, context: &mut Context) {
        let now = context.edges(self.ports.clock);
        for index in 0..self.ports.converters.len() {
            let Some((_, channel)) = self.converters[index].asks() else {
                continue;
            };
            let port = self.ports.converters[index]
                .inputs
                .get(channel as usize)
                .copied()
                .flatten();
            let volts = match port.map_or(Value::Floating, |port| context.value(port)) {
                Value::Varying(_) if !sampled => {
                    port.into_iter()
                        .for_each(|port| context.request_sample(port, SAMPLED));
                    continue;
                }
                Value::Level(high) | Value::Pulled(high) => Some(SUPPLY_VOLTS * f64::from(high)),
                input => input.volts().or(self.internal_volts(index, channel)),
            };
            if volts.is_none() {
                self.unwired.insert((index, channel));
            }
            self.converters[index].hold(volts.unwrap_or(0.0) / SUPPLY_VOLTS, now);
        }
    }

    fn drive_clock(&self, context: &mut Context) {
        let bus_clock = context.value(self.ports.bus_clock);
        let prescaler = 2 * field(self.ccr, 16, 2) + 2;
        context.drive(self.ports.clock, bus_clock.divided_by(prescaler));
    }

    fn listen_to_triggers(&self, context: &mut Context) {
        for group in GROUPS {
            for (selection, port) in (0..).zip(self.ports.triggers[group as usize]) {
                let mut triggers = self.converters.iter().map(|it| it.trigger(group));
                let is_used = triggers.any(|(selected, edges)| selected == selection && edges != 0);
                let interest = if is_used {
                    Interest::Immediate
                } else {
                    Interest::None
                };
                port.into_iter()
                    .for_each(|port| context.listen(port, interest));
            }
        }
    }

    fn take_trigger(&mut self, change: Change, context: &Context) {
        // A timer's channel triggers as an output, and not by the level that its pin pulls it to.
        let [was_high, is_high] = [change.old, change.new].map(|it| it == Value::Level(true));
        let now = context.edges(self.ports.clock);
        for index in 0..self.ports.converters.len() {
            for group in GROUPS {
                let (selected, edges) = self.converters[index].trigger(group);
                if was_high != is_high
                    && edges & if is_high { 1 } else { 2 } != 0
                    && self.ports.triggers[group as usize][selected as usize] == Some(change.port)
                {
                    self.start(index, group, now);
                }
            }
        }
    }
}

fn connect_converter(index: usize, pins: &[String; 16], setup: &mut Setup) -> ConverterPorts {
    let name = format!("ADC{}", index + 1);
    for (register, offset) in ["JDR1", "JDR2", "JDR3", "JDR4", "DR"]
        .iter()
        .zip((JDR1..).step_by(4))
    {
        setup.name_register(
            format!("{name}.{register}"),
            STRIDE * index as u32 + offset,
            false,
        );
    }
    let input = |channel: usize| {
        let port = setup.port_on(Some(&pins[channel]).filter(|pin| !pin.is_empty())?);
        setup.mark_analog(port);
        setup.alias(port, format!("{name}_IN{channel}"));
        Some(port)
    };
    ConverterPorts {
        inputs: std::array::from_fn(input),
        gate: setup.port_on(&format!("{name}_clock")),
        request: setup.port_on(&format!("{name}_DMA")),
    }
}

impl Peripheral for Adcs {
    const KIND: &str = "stm32f4-adc";
    const SUMMARY: &str = "The one to three ADCs of an STM32F4, with their common registers";
    type Parameters = Parameters;

    fn new(parameters: Parameters, bus_clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let count = parameters.pins.len();
        setup.require(
            (1..=3).contains(&count),
            "pins",
            "must list one to three converters",
        )?;
        let triggers = [parameters.regular_triggers, parameters.injected_triggers].map(|nets| {
            std::array::from_fn(|code| nets.get(&code.to_string()).map(|net| setup.port_on(net)))
        });
        let converters = parameters.pins.iter().enumerate();
        let ports = Ports {
            converters: converters
                .map(|(index, pins)| connect_converter(index, pins, setup))
                .collect(),
            bus_clock,
            clock: setup.port("ADCCLK"),
            interrupt: setup.interrupt("GLOBAL"),
            triggers,
        };
        Ok(Self {
            ports: Arc::new(ports),
            unwired: Default::default(),
            converters: std::array::from_fn(|_| Converter::new()),
            ccr: 0,
            cdr: 0,
            results: VecDeque::new(),
            dma_ended: false,
        })
    }

    fn reset(&mut self, fresh: Self, context: &mut Context) {
        self.unwired = std::mem::replace(self, fresh).unwired;
        self.drive_clock(context);
        self.listen_to_triggers(context);
    }

    /// The common registers have a clock as soon as any converter has.
    fn is_clocked(&self, offset: u32, _: Port, view: &View) -> bool {
        let (index, converters) = ((offset / STRIDE) as usize, &self.ports.converters);
        let has_clock = |converter: &ConverterPorts| view.is_running(converter.gate);
        match index {
            0..3 => converters.get(index).is_some_and(has_clock),
            _ => converters.iter().any(has_clock),
        }
    }

    fn catch_up(&mut self, context: &mut Context) {
        let now = context.edges(self.ports.clock);
        while let Some(due) = self.due().filter(|&due| due <= now) {
            self.run_to(due);
            self.hold_voltages(false, context);
        }
    }

    fn update(&mut self, context: &mut Context) {
        context.drive(self.ports.interrupt, Value::asserted(self.interrupts()));
        for (index, converter) in self.ports.converters.iter().enumerate() {
            context.listen(converter.request, Interest::Deferred);
            context.drive(converter.request, Value::asserted(self.requests(index)));
        }
        match self.due() {
            Some(due) => context.schedule_edge(self.ports.clock, due, NEXT, Interest::Immediate),
            None => context.cancel(NEXT),
        }
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        if token == SAMPLED {
            self.hold_voltages(true, context);
        }
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        match change.port == self.ports.bus_clock {
            true => self.drive_clock(context),
            false => self.take_trigger(change, context),
        }
    }

    fn receive(&mut self, port: Port, message: u32, _: &mut Context) {
        let index = self
            .ports
            .converters
            .iter()
            .position(|it| it.request == port);
        if let Some(index) = index.filter(|_| message == LAST_ITEM_SERVED) {
            self.end_dma(index);
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.register(offset)
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        Ok(Read::steady_if(!self.clear_on_read(offset)))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let written = self.write_register(offset, value, context.edges(self.ports.clock));
        self.drive_clock(context);
        self.listen_to_triggers(context);
        written
    }

    fn notes(&self) -> Vec<String> {
        let note = |(index, channel): &(usize, u32)| {
            let number = index + 1;
            format!("ADC{number}_IN{channel} was converted with nothing wired to it, as 0 V")
        };
        self.unwired.iter().map(note).collect()
    }

    fn heap_bytes(&self) -> usize {
        tree_bytes::<(usize, u32)>(self.unwired.len())
    }
}
