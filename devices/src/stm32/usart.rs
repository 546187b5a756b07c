//! An asynchronous serial port (RM0090, "USART"). It moves whole frames, and leaves its pins alone.

use vpil_platform::description::Invalid;
use vpil_platform::{Context, DeviceError, Interest, Port, Value, View};

use super::{OnBus, Outcome, Peripheral, Read, field, unmodelled_if};
use crate::serial::{self, Serial};
use crate::{NoParameters, Setup};

const SR: u32 = 0x00;
const DR: u32 = 0x04;
const BRR: u32 = 0x08;
const CR1: u32 = 0x0C;
const CR2: u32 = 0x10;
const CR3: u32 = 0x14;
const GTPR: u32 = 0x18;

/// Flags in SR. The same bits of CR1 enable their interrupts.
const IDLE: u32 = 1 << 4;
const RXNE: u32 = 1 << 5;
const TC: u32 = 1 << 6;
const TXE: u32 = 1 << 7;

const RE: u32 = 1 << 2;
const TE: u32 = 1 << 3;
const PCE: u32 = 1 << 10;
const M: u32 = 1 << 12;
const UE: u32 = 1 << 13;
const OVER8: u32 = 1 << 15;
const DMAR: u32 = 1 << 6;
const DMAT: u32 = 1 << 7;

/// Its events: the transmitter's frame ends, the receiver is ready for another, the line is idle.
const SENT: u32 = 0;
const RECEIVED: u32 = 1;
const LINE_IDLE: u32 = 2;

#[derive(Clone, Debug, Default)]
pub struct Usart {
    clock: Port,
    interrupt: Port,
    rx_request: Port,
    tx_request: Port,
    sr: u32,
    received: u8,
    brr: u32,
    cr1: u32,
    cr2: u32,
    cr3: u32,
    gtpr: u32,
    /// Whether a frame is under way in each shift register.
    sending: bool,
    receiving: bool,
    /// Whether the host knows that it can take a byte.
    was_receptive: bool,
    output: Vec<u8>,
}

impl Usart {
    fn is_on(&self, half: u32) -> bool {
        self.cr1 & (UE | half) == UE | half
    }

    /// The periods of its clock in a frame.
    fn frame(&self) -> u64 {
        let clocks_per_bit = match self.cr1 & OVER8 {
            0 => self.brr,
            _ => (self.brr >> 4) * 8 + (self.brr & 7),
        };
        let stop = [2, 1, 4, 3][field(self.cr2, 12, 2) as usize];
        let half_bits = stop + if self.cr1 & M == 0 { 18 } else { 20 };
        (u64::from(clocks_per_bit) * half_bits).div_ceil(2)
    }

    fn after_frames(&self, frames: u64, token: u32, context: &mut Context) {
        context.schedule_after(
            self.clock,
            frames * self.frame(),
            token,
            Interest::Immediate,
        );
    }

    fn shift(&mut self, context: &mut Context) {
        self.sr |= TXE;
        self.sending = true;
        self.after_frames(1, SENT, context);
    }

    fn can_receive(&self) -> bool {
        self.is_on(RE) && self.sr & RXNE == 0 && !self.receiving
    }

    fn send(&mut self, byte: u8, context: &mut Context) -> Outcome {
        let misuse = |cause: &str| Err(DeviceError::Misuse(format!("a USART's DR {cause}")));
        if self.sr & TXE == 0 {
            return misuse("is written while TXE is clear, so a byte would be lost");
        }
        if self.frame() == 0 {
            return misuse("is written while BRR is 0, so there is no baud rate");
        }
        // In a frame of eight bits, parity takes the place of the top one.
        let seven_bits = self.cr1 & (PCE | M) == PCE;
        serial::send(
            &mut self.output,
            if seven_bits { byte & 0x7F } else { byte },
            context,
        );
        self.sr &= !(TXE | TC);
        if !self.sending {
            self.shift(context);
        }
        Ok(())
    }
}

impl Serial for OnBus<Usart> {
    fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.peripheral.output)
    }

    fn can_receive(&self) -> bool {
        self.peripheral.can_receive()
    }

    fn receive(&mut self, byte: u8, context: &mut Context) {
        self.act(context, |usart, context| {
            (usart.received, usart.receiving) = (byte, true);
            usart.sr |= RXNE;
            usart.after_frames(1, RECEIVED, context);
            usart.after_frames(2, LINE_IDLE, context);
        });
    }
}

impl Peripheral for Usart {
    const KIND: &str = "stm32f4-usart";
    const SUMMARY: &str = "The USART of the STM32F4";
    type Parameters = NoParameters;

    fn new(_: NoParameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self {
            clock,
            interrupt: setup.interrupt("GLOBAL"),
            rx_request: setup.port("RX_DMA"),
            tx_request: setup.port("TX_DMA"),
            sr: TXE | TC,
            ..Self::default()
        })
    }

    fn reset(&mut self, fresh: Self, _: &mut Context) {
        self.output = std::mem::replace(self, fresh).output;
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        match token {
            SENT if self.sr & TXE == 0 => self.shift(context),
            SENT => (self.sending, self.sr) = (false, self.sr | TC),
            RECEIVED => self.receiving = false,
            _ => self.sr |= IDLE,
        }
    }

    fn update(&mut self, context: &mut Context) {
        let transmit = self.cr3 & DMAT != 0 && self.sr & TXE != 0 && self.is_on(TE);
        for (port, high) in [
            (
                self.interrupt,
                self.sr & self.cr1 & (IDLE | RXNE | TC | TXE) != 0,
            ),
            (self.tx_request, transmit),
            (self.rx_request, self.cr3 & DMAR != 0 && self.sr & RXNE != 0),
        ] {
            context.drive(port, Value::asserted(high));
        }
        let receptive = self.can_receive();
        if !std::mem::replace(&mut self.was_receptive, receptive) && receptive {
            context.wake_host();
        }
    }

    fn heap_bytes(&self) -> usize {
        self.output.len()
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(match offset {
            SR => self.sr,
            DR => self.received.into(),
            BRR => self.brr,
            CR1 => self.cr1,
            CR2 => self.cr2,
            CR3 => self.cr3,
            GTPR => self.gtpr,
            _ => return None,
        })
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        let cleared = if offset == DR { RXNE | IDLE } else { 0 } & self.sr;
        self.sr &= !cleared;
        Ok(Read::steady_if(cleared == 0))
    }

    /// A byte to send goes to `output` at once; only the flags wait for its frame.
    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        match offset {
            SR => self.sr &= value | !(TC | RXNE),
            DR if self.is_on(TE) => self.send(value as u8, context)?,
            BRR => self.brr = value & 0xFFFF,
            CR1 => {
                unmodelled_if(value & 3 != 0, "a USART's break characters and mute mode")?;
                let was_on = self.is_on(TE);
                self.cr1 = value & 0xBFFF;
                if self.is_on(TE) && !was_on && !self.sending {
                    // The transmitter begins with an idle frame.
                    self.sending = true;
                    self.after_frames(1, SENT, context);
                }
            }
            CR2 => {
                unmodelled_if(value & 0x4800 != 0, "a USART's LIN and synchronous modes")?;
                self.cr2 = value & 0x7F6F;
            }
            CR3 => {
                let what = "a USART's IrDA, half-duplex, smartcard and flow control modes";
                unmodelled_if(value & 0x32A != 0, what)?;
                self.cr3 = value & 0xFFF;
            }
            GTPR => self.gtpr = value & 0xFFFF,
            _ => {}
        }
        Ok(())
    }
}
