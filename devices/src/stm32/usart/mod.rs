//! A serial port (RM0090, "USART"). It moves whole frames, and leaves its pins alone.
//!
//! The far end uses the port's own format of frame, and is always clear to send. Each frame takes
//! effect at its end, in one event.

mod receiver;
mod registers;
mod transmitter;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, Value, View};

use self::receiver::Line;
use self::registers::{BRR, CR1, CR2, CR3, Cr1, Cr2, Cr3, DR, GTPR, SR, Settings, Sr};
use self::transmitter::Transmitter;
use super::{OnBus, Outcome, Peripheral, Read};
use crate::Setup;
use crate::serial::{FarEnd, MessagePort, Serial, Sort};

const MISUSE: &str = "peripheral-misuse";

/// Its events.
const SENT: u32 = 0;
const GUARD_TIME: u32 = 1;
const RECEIVED: u32 = 2;
const LINE_FREE: u32 = 3;
const LINE_IDLE: u32 = 4;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Whether it is a UART, which has no clock output, smartcard mode or flow control.
    #[serde(default)]
    asynchronous_only: bool,
}

/// What lies beyond the chip, and so outlasts a reset.
#[derive(Clone, Debug, Default)]
struct Outside {
    /// The console's next byte, and those that wait for it.
    input: Option<u8>,
    output: Vec<u8>,
    far_end: FarEnd,
    /// How many bytes of the far end's first message have gone on the line.
    position: usize,
    /// Whether the host knows that the port is in use, and that it can take a byte.
    is_announced: bool,
    was_receptive: bool,
}

impl Outside {
    fn next_byte(&mut self) -> Option<u8> {
        loop {
            if let Some(&byte) = self.far_end.queue.front()?.bytes.get(self.position) {
                self.position += 1;
                return Some(byte);
            }
            self.far_end.queue.pop_front();
            self.position = 0;
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Usart {
    name: Arc<str>,
    is_asynchronous_only: bool,
    clock: Port,
    interrupt: Port,
    rx_request: Port,
    tx_request: Port,
    settings: Settings,
    sr: Sr,
    /// The flags for which a read of SR has begun the sequence that clears them.
    seen: Sr,
    transmitter: Transmitter,
    line: Line,
    rdr: u32,
    /// Whether RXNE has been set since IDLE last was.
    awaits_idle: bool,
    outside: Outside,
}

impl Usart {
    fn report(&self, check: &'static str, what: &str, context: &mut Context) {
        context.report(check, format!("{}: {what}", self.name));
    }

    fn can_receive(&self) -> bool {
        self.settings.is_on(Cr1::RE) && self.outside.input.is_none()
    }

    /// RM0090, "USART interrupts".
    fn wants_interrupt(&self) -> bool {
        let Settings { cr1, cr2, cr3, .. } = self.settings;
        let sources = [
            (Sr::TXE, cr1.contains(Cr1::TXEIE)),
            (Sr::TC, cr1.contains(Cr1::TCIE)),
            (Sr::RXNE | Sr::ORE, cr1.contains(Cr1::RXNEIE)),
            (Sr::IDLE, cr1.contains(Cr1::IDLEIE)),
            (Sr::PE, cr1.contains(Cr1::PEIE)),
            (Sr::LBD, cr2.contains(Cr2::LBDIE)),
            (Sr::FE | Sr::ORE, cr3.contains(Cr3::EIE | Cr3::DMAR)),
        ];
        (sources.iter()).any(|&(flags, is_enabled)| is_enabled && self.sr.intersects(flags))
    }

    fn write_cr1(&mut self, mut cr1: Cr1) {
        let old = self.settings;
        if cr1.contains(Cr1::WAKE) && self.sr.contains(Sr::RXNE) {
            cr1.set(Cr1::RWU, old.cr1.contains(Cr1::RWU));
        }
        self.settings.cr1 = cr1;
        self.transmitter.owes_idle_frame |= self.settings.is_on(Cr1::TE) && !old.is_on(Cr1::TE);
    }
}

impl Serial for OnBus<Usart> {
    fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.peripheral.outside.output)
    }

    fn unsent(&self) -> Vec<u8> {
        self.peripheral.unsent()
    }

    fn can_receive(&self) -> bool {
        self.peripheral.can_receive()
    }

    /// The byte's frame starts as soon as the line is free.
    fn receive(&mut self, byte: u8, context: &mut Context) {
        self.act(context, |usart, _| usart.outside.input = Some(byte));
    }
}

impl MessagePort for OnBus<Usart> {
    const SORT: Sort = Sort::Serial;

    fn far_end(&self) -> &FarEnd {
        &self.peripheral.outside.far_end
    }

    fn change_far_end(&mut self, context: &mut Context, change: &mut dyn FnMut(&mut FarEnd)) {
        self.act(context, |usart, _| change(&mut usart.outside.far_end));
    }
}

impl Peripheral for Usart {
    const KIND: &str = "stm32f4-usart";
    const SUMMARY: &str = "The USART of the STM32F4";
    type Parameters = Parameters;

    fn new(parameters: Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self {
            name: setup.name().into(),
            is_asynchronous_only: parameters.asynchronous_only,
            clock,
            interrupt: setup.interrupt("GLOBAL"),
            rx_request: setup.port("RX_DMA"),
            tx_request: setup.port("TX_DMA"),
            sr: Sr::TXE | Sr::TC,
            ..Self::default()
        })
    }

    fn reset(&mut self, fresh: Self, context: &mut Context) {
        if !self.unsent().is_empty() {
            let what = "a reset comes before TC, so the last bytes are lost";
            self.report(MISUSE, what, context);
        }
        self.outside = std::mem::replace(self, fresh).outside;
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        match token {
            SENT => self.end_sending(context),
            GUARD_TIME => self.sr |= Sr::TC,
            RECEIVED => self.end_frame(context),
            LINE_FREE => self.line = Line::Free,
            _ => self.see_idle_line(),
        }
    }

    fn update(&mut self, context: &mut Context) {
        self.start_sending(context);
        self.tend_line(context);
        let (cr3, sr) = (self.settings.cr3, self.sr);
        let wants_data = sr.contains(Sr::TXE) && self.settings.is_on(Cr1::TE);
        for (port, high) in [
            (self.interrupt, self.wants_interrupt()),
            (self.tx_request, cr3.contains(Cr3::DMAT) && wants_data),
            (
                self.rx_request,
                cr3.contains(Cr3::DMAR) && sr.contains(Sr::RXNE),
            ),
        ] {
            context.drive(port, Value::asserted(high));
        }
        let (is_on, is_receptive) = (self.settings.cr1.contains(Cr1::UE), self.can_receive());
        let outside = &mut self.outside;
        if is_on && !outside.is_announced || is_receptive && !outside.was_receptive {
            context.wake_host();
        }
        outside.is_announced |= is_on;
        outside.was_receptive = is_receptive;
    }

    fn heap_bytes(&self) -> usize {
        self.outside.output.len() + self.outside.far_end.heap_bytes()
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(match offset {
            SR => self.sr.bits(),
            DR => self.rdr,
            BRR => self.settings.brr.into(),
            CR1 => self.settings.cr1.bits(),
            CR2 => self.settings.cr2.bits(),
            CR3 => self.settings.cr3.bits(),
            GTPR => self.settings.gtpr.into(),
            _ => return None,
        })
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        let before = (self.sr, self.seen);
        match offset {
            SR => self.seen = self.sr & Sr::CLEARED_BY_READS | Sr::TC,
            DR => {
                self.sr -= Sr::RXNE | self.seen & Sr::CLEARED_BY_READS;
                self.seen -= Sr::CLEARED_BY_READS;
            }
            _ => {}
        }
        Ok(Read::steady_if(before == (self.sr, self.seen)))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        match offset {
            SR => self.sr -= Sr::CLEARED_BY_ZERO - Sr::from_bits_truncate(value),
            DR => self.write_data(value, context),
            BRR => self.settings.brr = value as u16,
            CR1 => self.write_cr1(Cr1::from_bits_truncate(value)),
            CR2 => self.settings.cr2 = Cr2::from_bits_truncate(value),
            CR3 => self.settings.cr3 = Cr3::from_bits_truncate(value),
            _ => self.settings.gtpr = value as u16,
        }
        if self.is_asynchronous_only {
            self.settings.cr2 -= Cr2::NOT_ON_A_UART;
            self.settings.cr3 -= Cr3::NOT_ON_A_UART;
        }
        if self.settings.forbids_over8() {
            self.settings.cr1 -= Cr1::OVER8;
        }
        Ok(())
    }
}
