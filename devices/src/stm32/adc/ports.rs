//! The ADCs as a device: their parameters, clock, triggers, inputs and requests.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Value, View};

use super::converter::{Converter, GROUPS, Phase};
use super::fields::ADCPRE;
use super::inputs::{Analog, SUPPLY_VOLTS};
use super::registers::{CR2, JDR1};
use super::{Adcs, CCR, Edges, STRIDE, modes};
use crate::stm32::dma::LAST_ITEM_SERVED;
use crate::stm32::{Outcome, Peripheral, Read, field_of};
use crate::{Setup, tree_bytes};

/// Its events: the next step that the cores need not wait for, the next that they must, and the
/// host's answer with the voltages.
const NEXT: u32 = 0;
const NEXT_AWAITED: u32 = 1;
pub const SAMPLED: u32 = 2;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// For each converter, the nets on IN0 to IN15. An empty name is a channel with no pin.
    pins: Vec<[String; 16]>,
    /// The net for each value of EXTSEL.
    regular_triggers: BTreeMap<String, String>,
    /// The net for each value of JEXTSEL.
    injected_triggers: BTreeMap<String, String>,
    /// The voltage on VREF+, in volts: from 1.7 to 3.6, and 3.3 by default.
    reference: Option<f64>,
    /// ADC1's channel for the temperature sensor: 16 or 18.
    temperature_channel: u32,
    /// What VBAT is divided by on its way to channel 18.
    vbat_divider: u32,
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
    pub clock: Port,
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

    /// The pin of a converter's channel.
    pub fn input(&self, index: usize, channel: u32) -> Option<Port> {
        *self.converters[index].inputs.get(channel as usize)?
    }
}

impl Adcs {
    fn drive_clock(&self, context: &mut Context) {
        let bus_clock = context.value(self.ports.bus_clock);
        let prescaler = 2 * field_of(self.ccr, ADCPRE) + 2;
        context.drive(self.ports.clock, bus_clock.divided_by(prescaler));
    }

    fn listen_to_triggers(&mut self, context: &mut Context) {
        for group in GROUPS {
            let triggers = (self.converters.iter()).filter_map(|it| it.registers.trigger(group));
            let used = triggers.fold(0, |used, (source, _)| used | 1 << source);
            let changed = used ^ std::mem::replace(&mut self.listening[group as usize], used);
            if changed != 0 {
                self.selected_at = Some(context.now());
            }
            for (source, port) in self.ports.triggers[group as usize].iter().enumerate() {
                if let Some(port) = port.filter(|_| changed >> source & 1 != 0) {
                    let is_used = used >> source & 1 != 0;
                    context.listen(
                        port,
                        if is_used {
                            Interest::Immediate
                        } else {
                            Interest::None
                        },
                    );
                }
            }
        }
    }

    fn schedule(&mut self, context: &mut Context) {
        let mut due = [Edges::MAX; 2];
        let mut note = |token: u32, at: Edges| due[token as usize] = due[token as usize].min(at);
        for conversion in self
            .converters
            .iter()
            .filter_map(|it| it.conversion.as_ref())
        {
            match conversion.phase {
                Phase::New | Phase::Asking(_) => {}
                Phase::Sampling(true) => note(NEXT_AWAITED, conversion.holds_at),
                Phase::Sampling(false) => {
                    note(NEXT, conversion.holds_at);
                    note(NEXT_AWAITED, conversion.ends_at);
                }
                Phase::Converting(_) => note(NEXT_AWAITED, conversion.ends_at),
            }
        }
        for (token, interest) in [
            (NEXT, Interest::Deferred),
            (NEXT_AWAITED, Interest::Immediate),
        ] {
            let due = Some(due[token as usize]).filter(|&at| at != Edges::MAX);
            if std::mem::replace(&mut self.scheduled[token as usize], due) != due {
                match due {
                    Some(due) => context.schedule_edge(self.ports.clock, due, token, interest),
                    None => context.cancel(token),
                }
            }
        }
    }

    fn take_trigger(&mut self, change: Change, context: &Context) {
        // The EXTI drives a trigger only once it is selected, and that first level is no edge.
        if change.old == Value::Floating && self.selected_at == Some(context.now()) {
            return;
        }
        // A timer's channel triggers as an output, and not by the level that its pin pulls it to.
        let [was_high, is_high] = [change.old, change.new].map(|it| it == Value::Level(true));
        let now = context.edges(self.ports.clock);
        for index in 0..self.ports.converters.len() {
            for group in GROUPS {
                if let Some((selected, edges)) = self.converters[index].registers.trigger(group)
                    && was_high != is_high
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
        let analog = Analog {
            reference: parameters.reference.unwrap_or(SUPPLY_VOLTS),
            temperature_channel: parameters.temperature_channel,
            vbat_divider: parameters.vbat_divider,
        };
        let is_allowed = (1.7..=3.6).contains(&analog.reference);
        setup.require(is_allowed, "reference", "must be from 1.7 to 3.6 volts")?;
        let is_internal = [16, 18].contains(&analog.temperature_channel);
        setup.require(is_internal, "temperature_channel", "must be 16 or 18")?;
        setup.require(analog.vbat_divider > 0, "vbat_divider", "must be 1 or more")?;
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
            analog,
            unwired: Default::default(),
            carried_voltage: [0; 3],
            is_clock_reported: false,
            listening: [0; 2],
            selected_at: None,
            scheduled: [None; 2],
            converters: Default::default(),
            ccr: 0,
            cdr: 0,
            results: VecDeque::new(),
            dma_ended: false,
            next_start: 0,
            turn: 0,
        })
    }

    fn reset(&mut self, fresh: Self, context: &mut Context) {
        let old = std::mem::replace(self, fresh);
        (self.unwired, self.carried_voltage, self.listening) =
            (old.unwired, old.carried_voltage, old.listening);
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
        let next = |adcs: &Self| adcs.converters.iter().filter_map(Converter::due).min();
        while let Some(due) = next(self).filter(|&due| due <= now) {
            self.run_to(due);
            self.launch(context);
            self.hold_voltages(false, context);
        }
    }

    fn update(&mut self, context: &mut Context) {
        self.launch(context);
        let interrupts = self.converters.iter().any(|it| it.registers.interrupts());
        context.drive(self.ports.interrupt, Value::asserted(interrupts));
        for (index, converter) in self.ports.converters.iter().enumerate() {
            context.listen(converter.request, Interest::Deferred);
            context.drive(converter.request, Value::asserted(self.requests(index)));
        }
        self.schedule(context);
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        if token == SAMPLED {
            self.hold_voltages(true, context);
            self.catch_up(context);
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
        self.write_register(offset, value, context.edges(self.ports.clock));
        if offset == CCR {
            self.drive_clock(context);
            if modes(value).is_none() {
                let message =
                    "the ADCs' MULTI was given a reserved value, so they work independently";
                context.report("peripheral-misuse", message);
            }
        } else if offset % STRIDE == CR2 {
            self.listen_to_triggers(context);
        }
        Ok(())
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
