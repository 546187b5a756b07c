//! An asynchronous serial port (RM0090, "USART"). It moves whole frames, and leaves its pins alone.

use vpil_platform::{DeviceError, Tick};

use super::{Outcome, field, unmodelled_if};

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

#[derive(Clone, Debug)]
pub struct Usart {
    /// HCLK over the bus's clock.
    pub divider: u64,
    sr: u32,
    received: u8,
    brr: u32,
    cr1: u32,
    cr2: u32,
    cr3: u32,
    gtpr: u32,
    /// When the frame in the transmitter's shift register ends.
    sent_at: Option<Tick>,
    /// When the receiver is ready for another frame, and when it finds the line idle.
    receptive_at: Option<Tick>,
    idle_at: Option<Tick>,
}

impl Default for Usart {
    fn default() -> Self {
        Self {
            divider: 1,
            sr: TXE | TC,
            received: 0,
            brr: 0,
            cr1: 0,
            cr2: 0,
            cr3: 0,
            gtpr: 0,
            sent_at: None,
            receptive_at: None,
            idle_at: None,
        }
    }
}

impl Usart {
    fn is_on(&self, half: u32) -> bool {
        self.cr1 & (UE | half) == UE | half
    }

    fn frame(&self) -> Tick {
        let clocks_per_bit = match self.cr1 & OVER8 {
            0 => self.brr,
            _ => (self.brr >> 4) * 8 + (self.brr & 7),
        };
        let stop = [2, 1, 4, 3][field(self.cr2, 12, 2) as usize];
        let half_bits = stop + if self.cr1 & M == 0 { 18 } else { 20 };
        (u64::from(clocks_per_bit) * half_bits).div_ceil(2) * self.divider
    }

    pub fn due(&self) -> Option<Tick> {
        let times = [self.sent_at, self.receptive_at, self.idle_at];
        times.into_iter().flatten().min()
    }

    pub fn run_to(&mut self, now: Tick) {
        if self.sent_at.take_if(|at| *at <= now).is_some() {
            match self.sr & TXE {
                0 => self.shift(now),
                _ => self.sr |= TC,
            }
        }
        self.receptive_at.take_if(|at| *at <= now);
        if self.idle_at.take_if(|at| *at <= now).is_some() {
            self.sr |= IDLE;
        }
    }

    fn shift(&mut self, now: Tick) {
        self.sr |= TXE;
        self.sent_at = Some(now + self.frame());
    }

    pub fn interrupts(&self) -> bool {
        self.sr & self.cr1 & (IDLE | RXNE | TC | TXE) != 0
    }

    pub fn requests_transmit(&self) -> bool {
        self.cr3 & DMAT != 0 && self.sr & TXE != 0 && self.is_on(TE)
    }

    pub fn requests_receive(&self) -> bool {
        self.cr3 & DMAR != 0 && self.sr & RXNE != 0
    }

    pub fn can_receive(&self) -> bool {
        self.is_on(RE) && self.sr & RXNE == 0 && self.receptive_at.is_none()
    }

    pub fn receive(&mut self, byte: u8, now: Tick) {
        self.received = byte;
        self.sr |= RXNE;
        self.receptive_at = Some(now + self.frame());
        self.idle_at = Some(now + 2 * self.frame());
    }

    pub fn peek(&self, offset: u32) -> Option<u32> {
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

    /// Says whether the read changed anything.
    pub fn after_read(&mut self, offset: u32) -> bool {
        let cleared = if offset == DR { RXNE | IDLE } else { 0 } & self.sr;
        self.sr &= !cleared;
        cleared != 0
    }

    fn send(&mut self, byte: u8, now: Tick, output: &mut Option<u8>) -> Outcome {
        let misuse = |cause: &str| Err(DeviceError::Misuse(format!("a USART's DR {cause}")));
        if self.sr & TXE == 0 {
            return misuse("is written while TXE is clear, so a byte would be lost");
        }
        if self.frame() == 0 {
            return misuse("is written while BRR is 0, so there is no baud rate");
        }
        // In a frame of eight bits, parity takes the place of the top one.
        let seven_bits = self.cr1 & (PCE | M) == PCE;
        *output = Some(if seven_bits { byte & 0x7F } else { byte });
        self.sr &= !(TXE | TC);
        if self.sent_at.is_none() {
            self.shift(now);
        }
        Ok(())
    }

    /// A byte to send goes to `output` at once; only the flags wait for its frame.
    pub fn write(
        &mut self,
        offset: u32,
        value: u32,
        now: Tick,
        output: &mut Option<u8>,
    ) -> Outcome {
        match offset {
            SR => self.sr &= value | !(TC | RXNE),
            DR if self.is_on(TE) => self.send(value as u8, now, output)?,
            BRR => self.brr = value & 0xFFFF,
            CR1 => {
                unmodelled_if(value & 3 != 0, "a USART's break characters and mute mode")?;
                let was_on = self.is_on(TE);
                self.cr1 = value & 0xBFFF;
                if self.is_on(TE) && !was_on && self.sent_at.is_none() {
                    // The transmitter begins with an idle frame.
                    self.sent_at = Some(now + self.frame());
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
