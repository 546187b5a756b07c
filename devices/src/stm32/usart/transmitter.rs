//! The USART's transmitter: TDR, and the shift register that it feeds.

use vpil_platform::{Context, DeviceError, Interest};

use super::registers::{Cr1, Cr2, Cr3, Samples, Sr};
use super::{GUARD_TIME, MISUSE, SENT, Usart};
use crate::serial;

/// A break in LIN mode has 13 low bits and a high one (RM0090, "LIN transmission").
const LIN_BREAK_HALF_BITS: u64 = 2 * 14;

/// What the shift register is sending.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frame {
    Idle,
    Break,
    Word(u32),
}

#[derive(Clone, Debug, Default)]
pub struct Transmitter {
    tdr: u32,
    pub frame: Option<Frame>,
    /// Whether TE has risen since the last idle frame.
    pub owes_idle_frame: bool,
}

impl Usart {
    pub(super) fn write_data(&mut self, value: u32, context: &mut Context) {
        if !self.sr.contains(Sr::TXE) {
            let what = "DR is written while TXE is clear, so a byte is lost";
            self.report(MISUSE, what, context);
        }
        self.transmitter.tdr = value;
        self.sr -= Sr::TXE | self.seen & (Sr::TC | Sr::PE);
        self.seen -= Sr::TC | Sr::PE;
    }

    /// Whether it pulls the line low at times.
    pub(super) fn is_talking(&self) -> bool {
        matches!(self.transmitter.frame, Some(Frame::Break | Frame::Word(_)))
    }

    /// Starts the next frame, if there is one and the shift register is free.
    pub(super) fn start_sending(&mut self, context: &mut Context) {
        let settings = self.settings;
        if self.transmitter.frame.is_some() || !settings.is_on(Cr1::TE) {
            return;
        }
        let (usual, is_smartcard) = (settings.frame_half_bits(), settings.cr3.contains(Cr3::SCEN));
        let owes_idle_frame = std::mem::take(&mut self.transmitter.owes_idle_frame);
        let (frame, half_bits) = if owes_idle_frame && !is_smartcard {
            // A bit's time passes before it (RM0090, CR1's bit TE).
            (Frame::Idle, 2 + usual)
        } else if settings.cr1.contains(Cr1::SBK) {
            match settings.cr2.contains(Cr2::LINEN) {
                true => (Frame::Break, LIN_BREAK_HALF_BITS),
                false => (Frame::Break, 2 + usual),
            }
        } else if !self.sr.contains(Sr::TXE) {
            if settings.bit() == 0 {
                let cause = "a USART's DR is written while BRR is 0, so there is no baud rate";
                context.fail(DeviceError::Misuse(cause.into()));
            }
            self.sr |= Sr::TXE;
            // A smartcard's frame starts half a bit late (RM0090, "Smartcard").
            let word = settings.word_of(self.transmitter.tdr);
            (Frame::Word(word), usual + u64::from(is_smartcard))
        } else {
            return;
        };
        self.transmitter.frame = Some(frame);
        context.cancel(GUARD_TIME);
        self.after(half_bits, SENT, context);
    }

    /// Ends the frame in the shift register.
    pub(super) fn end_sending(&mut self, context: &mut Context) {
        let settings = self.settings;
        let echo = match self.transmitter.frame.take() {
            Some(Frame::Word(_))
                if (settings.cr1 & (Cr1::UE | Cr1::TE)).bits() == Cr1::UE.bits() =>
            {
                let what = "TE is cleared during a frame, so a byte is lost";
                self.report(MISUSE, what, context);
                None
            }
            Some(Frame::Word(word)) => {
                self.pass_on(word, context);
                // In synchronous mode each frame also clocks in RX, which idles high (RM0090, "USART
                // synchronous mode"). Data from a far end is refused when it comes.
                let idle = settings.is_synchronous().then_some(Samples(u32::MAX));
                Some(idle.unwrap_or(settings.sample(word, 1.0)))
            }
            Some(Frame::Break) => {
                self.settings.cr1 -= Cr1::SBK;
                Some(Samples(u32::MAX << (settings.word_bits() + 1)))
            }
            _ => None,
        };
        let is_heard = settings.is_single_wire() || settings.is_synchronous();
        if let Some(samples) = echo.filter(|_| is_heard && settings.is_on(Cr1::RE)) {
            self.take_in(samples, context);
            self.after(settings.frame_half_bits(), super::LINE_IDLE, context);
        }
        let guard_bits = u64::from(settings.gtpr >> 8);
        match self.sr.contains(Sr::TXE) {
            true if settings.cr3.contains(Cr3::SCEN) && guard_bits > 0 => {
                self.after(2 * guard_bits, GUARD_TIME, context);
            }
            true => self.sr |= Sr::TC,
            false => {}
        }
    }

    /// Gives the console and the far end a word that has been sent.
    fn pass_on(&mut self, word: u32, context: &mut Context) {
        let byte = self.settings.data_of(word) as u8;
        serial::send(&mut self.outside.output, byte, context);
        if self.outside.far_end.is_connected {
            let samples = self.settings.sample(word, 1.0 / self.mismatch(context));
            let byte = self.settings.data_of(samples.0) as u8;
            self.outside.far_end.hear(vec![byte].into(), context);
        }
    }

    /// The bytes in the shift register and TDR that would go out if it were left alone.
    pub(super) fn unsent(&self) -> Vec<u8> {
        let shifting = match self.transmitter.frame {
            Some(Frame::Word(word)) => Some(word),
            _ => None,
        };
        let is_waiting = !self.sr.contains(Sr::TXE) && self.settings.is_on(Cr1::TE);
        let words = shifting
            .into_iter()
            .chain(is_waiting.then_some(self.transmitter.tdr));
        words
            .map(|word| self.settings.data_of(word) as u8)
            .collect()
    }

    pub(super) fn after(&self, half_bits: u64, token: u32, context: &mut Context) {
        let clocks = self.settings.clocks(half_bits);
        context.schedule_after(self.clock, clocks, token, Interest::Immediate);
    }
}
