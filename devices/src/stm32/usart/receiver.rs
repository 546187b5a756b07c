//! The USART's receiver, and the line that leads to it.
//!
//! A message's bytes follow each other whatever the firmware does. A console's byte is never lost:
//! it starts anew if the receiver misses a part of it, and its end waits until RDR is free.

use vpil_platform::{Context, DeviceError, Interest};

use super::registers::{Cr1, Cr2, Cr3, Samples, Sr};
use super::{LINE_FREE, LINE_IDLE, MISUSE, RECEIVED, Usart};

/// The frame that is on its way to the receiver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Line {
    #[default]
    Free,
    /// The console's byte.
    Console,
    /// The same, once it is complete and RDR is not free.
    Held,
    /// A message's byte, and whether the receiver has listened since its start bit.
    Message { byte: u8, is_heard: bool },
    /// A second stop bit.
    Stopping,
}

impl Usart {
    fn is_listening(&self) -> bool {
        let shares_line = self.settings.is_single_wire() || self.settings.cr3.contains(Cr3::IREN);
        self.settings.is_on(Cr1::RE)
            && self.settings.bit() > 0
            && !(shares_line && self.is_talking())
    }

    /// How much longer its bits are than the far end's; exactly 1 within the receiver's tolerance.
    pub(super) fn mismatch(&self, context: &mut Context) -> f64 {
        let Some(baud) = self.outside.far_end.baud else {
            return 1.0;
        };
        let own = context.view().hertz(self.clock) / self.settings.bit() as f64;
        let ratio = f64::from(baud) / own;
        if (ratio - 1.0).abs() < self.settings.tolerance() {
            return 1.0;
        }
        let what = format!("its {own:.0} baud against the far end's {baud} garble the bytes");
        self.report(MISUSE, &what, context);
        ratio
    }

    /// Fits the line to the receiver's state, and starts the next frame if it is free.
    pub(super) fn tend_line(&mut self, context: &mut Context) {
        let is_listening = self.is_listening();
        let has_pace = context.view().is_running(self.clock) && self.settings.bit() > 0;
        match &mut self.line {
            Line::Console | Line::Held if !is_listening => self.clear_line(context),
            Line::Held if !self.sr.contains(Sr::RXNE) => {
                self.line = Line::Console;
                context.schedule_after(self.clock, 1, RECEIVED, Interest::Immediate);
            }
            Line::Message { .. } if !has_pace => {
                self.clear_line(context);
                self.miss(context);
            }
            Line::Message { is_heard, .. } => *is_heard &= is_listening,
            _ => {}
        }
        if !has_pace && !self.outside.far_end.queue.is_empty() {
            self.outside.far_end.queue.clear();
            self.outside.position = 0;
            self.miss(context);
        }
        let is_ready = !(self.settings.cr3.contains(Cr3::RTSE) && self.sr.contains(Sr::RXNE));
        if self.line == Line::Free && is_ready {
            if let Some(byte) = self.outside.next_byte() {
                let is_heard = is_listening;
                self.start_frame(Line::Message { byte, is_heard }, context);
            } else if is_listening && self.outside.input.is_some() {
                self.start_frame(Line::Console, context);
            }
        }
        let is_contested = self.settings.is_single_wire() && self.is_talking();
        if is_contested && matches!(self.line, Line::Message { .. }) {
            let what = "a message that meets the USART's own frame on a single wire";
            context.fail(DeviceError::Unmodelled(what.into()));
        }
    }

    fn clear_line(&mut self, context: &mut Context) {
        self.line = Line::Free;
        context.cancel(RECEIVED);
    }

    fn miss(&self, context: &mut Context) {
        let what = "a message came while the receiver was off, and is lost";
        self.report("unused-input", what, context);
    }

    /// The half bits of a frame that follow RXNE: of two stop bits, that waits only for the first.
    fn trailing_half_bits(&self) -> u64 {
        if self.settings.stop_half_bits() == 4 {
            2
        } else {
            0
        }
    }

    fn start_frame(&mut self, line: Line, context: &mut Context) {
        self.line = line;
        context.cancel(LINE_IDLE);
        let half_bits = self.settings.frame_half_bits() - self.trailing_half_bits();
        let clocks = match self.outside.far_end.baud {
            Some(baud) if line != Line::Console => {
                let bit = context.view().hertz(self.clock) / f64::from(baud);
                (bit * half_bits as f64 / 2.0).ceil() as u64
            }
            _ => self.settings.clocks(half_bits),
        };
        context.schedule_after(self.clock, clocks, RECEIVED, Interest::Immediate);
    }

    /// Ends the frame on the line.
    pub(super) fn end_frame(&mut self, context: &mut Context) {
        let heard = match self.line {
            Line::Console if self.sr.contains(Sr::RXNE) => return self.line = Line::Held,
            Line::Console => self.outside.input.take().map(|byte| (byte, 1.0)),
            Line::Message {
                byte,
                is_heard: true,
            } => Some((byte, self.mismatch(context))),
            _ => None,
        };
        let (settings, trailing) = (self.settings, self.trailing_half_bits());
        match heard {
            Some(_) if settings.is_synchronous() => {
                let what = "data from the far end of a USART in synchronous mode";
                context.fail(vpil_platform::DeviceError::Unmodelled(what.into()));
            }
            Some((byte, ratio)) => {
                self.take_in(
                    settings.sample(settings.word_of(byte.into()), ratio),
                    context,
                );
                self.after(trailing + settings.frame_half_bits(), LINE_IDLE, context);
            }
            None => self.miss(context),
        }
        self.line = Line::Free;
        if trailing > 0 {
            self.line = Line::Stopping;
            self.after(trailing, LINE_FREE, context);
        }
    }

    /// Moves a frame from the shift register to RDR.
    pub(super) fn take_in(&mut self, Samples(samples): Samples, context: &mut Context) {
        let settings = self.settings;
        let word = samples % (1 << settings.word_bits());
        // The start bit is the first of a break's 10 or 11 low bits.
        let break_bits = 9 + u32::from(settings.cr2.contains(Cr2::LBDL));
        if settings.cr2.contains(Cr2::LINEN) && samples.trailing_zeros() >= break_bits {
            self.sr |= Sr::LBD;
        }
        let is_address =
            settings.cr1.contains(Cr1::WAKE) && word >> (settings.data_bits() - 1) & 1 != 0;
        if is_address {
            let is_another = (word ^ settings.cr2.bits()) & Cr2::ADD.bits() != 0;
            self.settings.cr1.set(Cr1::RWU, is_another);
        }
        if self.settings.cr1.contains(Cr1::RWU) {
            return;
        }
        if self.sr.contains(Sr::RXNE) {
            self.sr |= Sr::ORE;
            let what = "a byte came before the last was read (an overrun), and is lost";
            return self.report(MISUSE, what, context);
        }
        (self.rdr, self.awaits_idle) = (word, true);
        self.sr |= Sr::RXNE;
        if samples >> settings.word_bits() & 1 == 0 && settings.stop_half_bits() > 1 {
            self.sr |= Sr::FE;
        }
        if word != settings.word_of(word) && !is_address {
            self.sr |= Sr::PE;
        }
    }

    /// The line has been high for a whole frame.
    pub(super) fn see_idle_line(&mut self) {
        let cr1 = &mut self.settings.cr1;
        if !cr1.contains(Cr1::UE | Cr1::RE) {
            return;
        }
        if !cr1.contains(Cr1::RWU) {
            if std::mem::take(&mut self.awaits_idle) {
                self.sr |= Sr::IDLE;
            }
        } else if !cr1.contains(Cr1::WAKE) {
            *cr1 -= Cr1::RWU;
        }
    }
}
