//! The digital-to-analog converter (RM0090, "Digital-to-analog converter").
//!
//! An enabled channel drives a voltage on its pin, which settles in no time.

use std::collections::BTreeMap;

use bitflags::bitflags;
use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Cycle, Interest, Port, Value, View};

use super::{Outcome, Peripheral, Read, field};
use crate::Setup;

const CR: u32 = 0x00;
const SWTRIGR: u32 = 0x04;
const DHR12R1: u32 = 0x08;
const DHR8RD: u32 = 0x28;
const DOR1: u32 = 0x2C;
const DOR2: u32 = 0x30;
const SR: u32 = 0x34;

/// Channel 2 has the upper half of CR and of SR.
const CHANNEL_SHIFT: usize = 16;
const DMAUDR: u32 = 1 << 13;

const FULL_SCALE: u32 = 0xFFF;
const SOFTWARE_TRIGGER: u32 = 7;
const LFSR_AT_RESET: u32 = 0xAAA;
const LFSR_TAPS: u32 = 1 << 6 | 1 << 4 | 1 << 1 | 1;

/// The output buffer stays this far from either rail (the datasheets' "DAC characteristics").
const BUFFER_MARGIN_VOLTS: f64 = 0.2;

bitflags! {
    #[derive(Clone, Copy, Debug)]
    struct Control: u32 {
        const EN = 1 << 0;
        const BOFF = 1 << 1;
        const TEN = 1 << 2;
        const TSEL = 0b111 << 3;
        const NOISE = 1 << 6;
        const TRIANGLE = 1 << 7;
        const MAMP = 0xF << 8;
        const DMAEN = 1 << 12;
        const DMAUDRIE = 1 << 13;
    }
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The pin of each channel.
    pins: [String; 2],
    /// The net that each value of TSEL selects.
    triggers: BTreeMap<String, String>,
    /// The voltage on VREF+.
    reference: f64,
}

#[derive(Clone, Debug)]
struct Channel {
    pin: Port,
    request: Port,
    triggers: [Option<Port>; SOFTWARE_TRIGGER as usize],
    control: Control,
    dhr: u32,
    dor: u32,
    /// The value on its way to DOR, and the edge of the clock at which it arrives.
    transfer: Option<(u32, u64)>,
    lfsr: u32,
    /// The triangle's steps since it was last at zero.
    phase: u32,
    is_requesting: bool,
    has_underrun: bool,
    /// The cycle in which its trigger was selected. A net may only then get its first level.
    selected_at: Cycle,
}

impl Channel {
    fn selection(&self) -> Option<u32> {
        let tsel = field(
            self.control.bits(),
            Control::TSEL.bits().trailing_zeros(),
            3,
        );
        self.control.contains(Control::TEN).then_some(tsel)
    }

    fn trigger(&self) -> Option<Port> {
        *self.triggers.get(self.selection()? as usize)?
    }

    /// The wave's present value. It then moves on (RM0090, "Dual DAC channel conversion").
    fn step_wave(&mut self) -> u32 {
        let mamp = field(
            self.control.bits(),
            Control::MAMP.bits().trailing_zeros(),
            4,
        );
        let amplitude = ((2 << mamp) - 1) & FULL_SCALE;
        if self.control.contains(Control::TRIANGLE) {
            let phase = self.phase % (2 * amplitude);
            self.phase = phase + 1;
            phase.min(2 * amplitude - phase)
        } else if self.control.contains(Control::NOISE) {
            let lfsr = self.lfsr;
            let feedback = (lfsr & LFSR_TAPS).count_ones() & 1 | u32::from(lfsr == 0);
            self.lfsr = lfsr >> 1 | feedback << 11;
            lfsr & amplitude
        } else {
            0
        }
    }

    fn convert(&mut self, edge: u64) {
        let wave = if self.selection().is_some() {
            self.step_wave()
        } else {
            0
        };
        let value = (self.dhr + wave).min(FULL_SCALE);
        if let Some((earlier, _)) = self.transfer.replace((value, edge)) {
            self.dor = earlier;
        }
    }

    fn set_control(&mut self, written: Control, context: &mut Context) {
        let (mut control, trigger) = (written, self.trigger());
        if (self.control & written).contains(Control::EN) {
            let fixed = Control::TSEL | Control::MAMP;
            control = (written - fixed) | (self.control & fixed);
        }
        if control.bits() != written.bits() {
            let message = "the DAC's TSEL and MAMP cannot be changed while the channel is enabled";
            context.report("peripheral-misuse", message);
        }
        self.control = control;
        if self.trigger() != trigger {
            self.selected_at = context.now();
        }
        if !control.intersects(Control::NOISE | Control::TRIANGLE) {
            (self.lfsr, self.phase) = (LFSR_AT_RESET, 0);
        }
        self.is_requesting &= control.contains(Control::DMAEN);
    }

    fn output(&self, reference: f64) -> Value {
        let volts = reference * f64::from(self.dor) / f64::from(FULL_SCALE + 1);
        let margin = if self.control.contains(Control::BOFF) {
            0.0
        } else {
            BUFFER_MARGIN_VOLTS
        };
        match self.control.contains(Control::EN) {
            true => Value::Volts(volts.clamp(margin, reference - margin)),
            false => Value::Floating,
        }
    }
}

/// Where a channel's data lie in a holding register: the lowest bit, and how many there are.
fn lane(offset: u32, channel: usize) -> Option<(u32, u32)> {
    let index = (offset - DHR12R1) as usize / 4;
    let (first, bits, dual_shift) = [(0, 12, 16), (4, 12, 16), (0, 8, 8)][index % 3];
    match index / 3 {
        2 => Some((first + dual_shift * channel as u32, bits)),
        single => (single == channel).then_some((first, bits)),
    }
}

#[derive(Clone, Debug)]
pub struct Dac {
    clock: Port,
    interrupt: Port,
    reference: f64,
    channels: [Channel; 2],
}

impl Peripheral for Dac {
    const KIND: &str = "stm32f4-dac";
    const SUMMARY: &str = "The STM32F4's two digital-to-analog converters";
    type Parameters = Parameters;

    fn new(parameters: Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let Parameters {
            pins,
            triggers,
            reference,
        } = parameters;
        let cause = "must lie between 1.8 and 3.6 volts";
        setup.require((1.8..=3.6).contains(&reference), "reference", cause)?;
        let are_codes =
            (triggers.keys()).all(|it| it.parse().is_ok_and(|it: u32| it < SOFTWARE_TRIGGER));
        setup.require(are_codes, "triggers", "takes the keys 0 to 6")?;
        let channels = [0, 1].map(|index| Channel {
            pin: setup.port_on(&pins[index]),
            request: setup.port(&format!("CH{}_DMA", index + 1)),
            triggers: std::array::from_fn(|it| Some(setup.port_on(triggers.get(&it.to_string())?))),
            control: Control::empty(),
            dhr: 0,
            dor: 0,
            transfer: None,
            lfsr: LFSR_AT_RESET,
            phase: 0,
            is_requesting: false,
            has_underrun: false,
            selected_at: 0,
        });
        let names = ["R1", "L1", "", "R2", "L2", "", "RD", "LD"]
            .into_iter()
            .zip((DHR12R1..).step_by(4));
        for (name, offset) in names.filter(|it| !it.0.is_empty()) {
            setup.name_register(format!("{}.DHR12{name}", setup.name()), offset, true);
        }
        Ok(Self {
            clock,
            interrupt: setup.interrupt("interrupt"),
            reference,
            channels,
        })
    }

    fn update(&mut self, context: &mut Context) {
        for (token, channel) in (0..).zip(&self.channels) {
            let uses_dma = channel.control.contains(Control::DMAEN);
            let for_dma = if uses_dma {
                Interest::Immediate
            } else {
                Interest::None
            };
            let for_pin = context.view().interest(channel.pin).max(Interest::Deferred);
            for trigger in channel.triggers.into_iter().flatten() {
                let is_selected = Some(trigger) == channel.trigger();
                context.listen(
                    trigger,
                    if is_selected {
                        for_dma.max(for_pin)
                    } else {
                        Interest::None
                    },
                );
            }
            context.listen(channel.request, for_dma);
            context.drive(channel.request, Value::asserted(channel.is_requesting));
            context.drive(channel.pin, channel.output(self.reference));
            if let Some((_, edge)) = channel.transfer {
                context.schedule_edge(self.clock, edge, token, for_pin);
            }
        }
        let interrupts = |it: &Channel| it.has_underrun && it.control.contains(Control::DMAUDRIE);
        context.drive(
            self.interrupt,
            Value::asserted(self.channels.iter().any(interrupts)),
        );
    }

    fn event(&mut self, token: u32, _: &mut Context) {
        let channel = &mut self.channels[token as usize];
        channel.dor = channel.transfer.take().map_or(channel.dor, |it| it.0);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if !change.rises() || !context.view().is_running(self.clock) {
            return;
        }
        for channel in &mut self.channels {
            if channel.trigger() == Some(change.port) && channel.selected_at != context.now() {
                // RM0090, "DAC trigger selection" and "DMA underrun".
                channel.convert(context.edges(self.clock) + 3);
                channel.has_underrun |= channel.is_requesting;
                channel.is_requesting =
                    channel.control.contains(Control::DMAEN) && !channel.has_underrun;
            }
        }
    }

    fn receive(&mut self, port: Port, _: u32, _: &mut Context) {
        for channel in &mut self.channels {
            channel.is_requesting &= channel.request != port;
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        let share = |(index, channel): (usize, &Channel)| {
            Some(match offset {
                CR => channel.control.bits() << (CHANNEL_SHIFT * index),
                SWTRIGR => 0,
                DHR12R1..=DHR8RD => lane(offset, index)
                    .map_or(0, |(first, bits)| channel.dhr >> (12 - bits) << first),
                DOR1 | DOR2 => channel.dor * u32::from(offset == [DOR1, DOR2][index]),
                SR => (DMAUDR * u32::from(channel.has_underrun)) << (CHANNEL_SHIFT * index),
                _ => return None,
            })
        };
        self.channels.iter().enumerate().map(share).sum()
    }

    fn after_read(&mut self, offset: u32, context: &mut Context) -> Outcome<Read> {
        Ok(Read::steady_if(
            !matches!(offset, DOR1 | DOR2) || context.is_at_rest(),
        ))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let next_edge = context.edges(self.clock) + 1;
        for (index, channel) in self.channels.iter_mut().enumerate() {
            let half = value >> (CHANNEL_SHIFT * index);
            match offset {
                CR => channel.set_control(Control::from_bits_truncate(half), context),
                SWTRIGR
                    if value >> index & 1 != 0 && channel.selection() == Some(SOFTWARE_TRIGGER) =>
                {
                    channel.convert(next_edge);
                }
                DHR12R1..=DHR8RD => {
                    if let Some((first, bits)) = lane(offset, index) {
                        channel.dhr = field(value, first, bits) << (12 - bits);
                    }
                }
                SR => channel.has_underrun &= half & DMAUDR == 0,
                _ => {}
            }
            // With no trigger DOR follows DHR, one cycle later (RM0090, "DAC conversion").
            let coming = channel.transfer.map_or(channel.dor, |it| it.0);
            if channel.selection().is_none() && coming != channel.dhr {
                channel.convert(next_edge);
            }
        }
        Ok(())
    }
}
