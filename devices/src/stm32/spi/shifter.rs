//! The SPI's shift register, its CRC calculators, and the master's clock.
//!
//! A master takes two *steps* for each bit: it puts the bit out, and half a period later it samples.
//! Only three steps of a frame change a flag: the first, the last that samples, and the end. Those
//! are immediate events. The others are deferred, or have no event if nothing listens to the pins.

use vpil_platform::{Context, DeviceError, Interest, Value};

use super::{Cr1, Cr2, EDGE, FLAG, Spi, Sr};
use crate::stm32::field;

/// From a write of DR to BSY (RM0090, "Transmit-only procedure"), in periods of the APB's clock.
const START_DELAY: u64 = 2;

#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    outgoing: u16,
    incoming: u16,
    bits: u32,
    sampled: u32,
    /// Whether the master's next step samples.
    is_first_half: bool,
    is_crc: bool,
}

impl Frame {
    pub fn is_sampled(self) -> bool {
        self.sampled == self.bits
    }
}

impl Spi {
    fn frame_bits(&self) -> u32 {
        if self.cr1.contains(Cr1::DFF) { 16 } else { 8 }
    }

    /// Where in a word its bit of this number on the wire lies.
    fn position(&self, bit: u32) -> u32 {
        match self.cr1.contains(Cr1::LSBFIRST) {
            true => bit,
            false => self.frame_bits() - 1 - bit,
        }
    }

    fn crc_is_next(&self) -> bool {
        let is_asked = self.cr1.contains(Cr1::CRCNEXT) && self.transmits();
        self.cr1.contains(Cr1::CRCEN)
            && (self.crc_is_due || is_asked)
            && (self.sr.contains(Sr::TXE) || !self.transmits())
    }

    /// A slave that has been given nothing new sends its buffer again.
    fn next_word(&self) -> u16 {
        match self.crc_is_next() {
            true => self.tx_crc,
            false => self.tx_buffer,
        }
    }

    pub(super) fn sck_out(&self) -> bool {
        let (idle, late) = (self.cr1.contains(Cr1::CPOL), self.cr1.contains(Cr1::CPHA));
        idle != self.frame.is_some_and(|frame| frame.is_first_half == late)
    }

    /// A slave shows its first bit ahead of the clock.
    pub(super) fn bit_out(&self) -> bool {
        match self.frame.is_some() || self.is_master() {
            true => self.data_out,
            false => self.next_word() >> self.position(0) & 1 != 0,
        }
    }

    fn begin_frame(&mut self, context: &mut Context) {
        let checks_by_dma = self.cr1.contains(Cr1::CRCEN) && self.cr2.contains(Cr2::RXDMAEN);
        if self.cr2.contains(Cr2::FRF) {
            context.fail(DeviceError::Unmodelled(
                "a frame in an SPI's TI mode".into(),
            ));
        } else if checks_by_dma && !self.transmits() {
            let what = "the CRC of an SPI that only receives, by DMA";
            context.fail(DeviceError::Unmodelled(what.into()));
        }
        let is_crc = self.crc_is_next();
        self.frame = Some(Frame {
            outgoing: self.next_word(),
            incoming: 0,
            bits: self.frame_bits(),
            sampled: 0,
            is_first_half: true,
            is_crc,
        });
        if is_crc {
            self.cr1 -= Cr1::CRCNEXT;
            self.crc_is_due = false;
        } else if self.transmits() {
            self.sr |= Sr::TXE;
        }
        self.put_bit();
    }

    fn put_bit(&mut self) {
        if let Some(frame) = &mut self.frame {
            frame.is_first_half = true;
            let (word, bit) = (frame.outgoing, frame.sampled);
            self.data_out = word >> self.position(bit) & 1 != 0;
        }
    }

    fn crc_after(&self, crc: u16, bit: bool) -> u16 {
        let top = self.frame_bits() - 1;
        let feedback = (crc >> top & 1 != 0) != bit;
        (crc << 1 ^ if feedback { self.polynomial } else { 0 }) & u16::MAX >> (15 - top)
    }

    fn sample(&mut self, mut frame: Frame, level: bool) {
        if self.cr1.contains(Cr1::CRCEN) && !frame.is_crc {
            self.rx_crc = self.crc_after(self.rx_crc, level);
            self.tx_crc = self.crc_after(self.tx_crc, self.data_out);
        }
        frame.incoming |= u16::from(level) << self.position(frame.sampled);
        frame.sampled += 1;
        frame.is_first_half = false;
        self.frame = Some(frame);
        if !(frame.is_sampled() && self.receives()) {
            return;
        }
        // A receiver asks for the CRC during the last frame of data, so not after this instant.
        self.crc_is_due |= self.cr1.contains(Cr1::CRCNEXT) && !self.transmits();
        if frame.is_crc && frame.incoming != self.rx_crc {
            self.sr |= Sr::CRCERR;
        }
        if self.sr.intersects(Sr::RXNE | Sr::OVR) {
            self.sr |= Sr::OVR;
        } else {
            self.sr |= Sr::RXNE;
            self.rx_buffer = frame.incoming;
        }
    }

    fn half_period(&self) -> u64 {
        1 << field(self.cr1.bits().into(), 3, 3)
    }

    fn master_has_work(&self) -> bool {
        self.cr1.contains(Cr1::MSTR | Cr1::SPE)
            && self.is_on()
            && (!self.transmits() || !self.sr.contains(Sr::TXE) || self.crc_is_next())
    }

    /// Takes the master's steps up to the present.
    pub(super) fn run_master(&mut self, context: &mut Context) {
        while let Some(due) = self.next_step
            && due <= context.edges(self.clock)
        {
            match self.frame {
                Some(frame) if frame.is_first_half => {
                    let level = context.value(self.data_input()).is_high();
                    self.sample(frame, self.held_input.unwrap_or(level));
                }
                Some(frame) if !frame.is_sampled() => self.put_bit(),
                _ => {
                    self.frame = None;
                    if self.master_has_work() {
                        self.begin_frame(context);
                    }
                }
            }
            self.next_step = self.frame.map(|_| due + self.half_period());
        }
    }

    pub(super) fn schedule_master(&mut self, context: &mut Context) {
        if self.next_step.is_none() && self.master_has_work() {
            self.next_step = Some(context.edges(self.clock) + START_DELAY);
        }
        let view = context.view();
        let watched = view.interest(self.sck).max(view.interest(self.mosi));
        let steps_to_flag = match self.frame {
            Some(frame) if !frame.is_sampled() => {
                2 * (frame.bits - frame.sampled) - 1 - u32::from(frame.is_first_half)
            }
            _ => 0,
        };
        let flag = (self.next_step).map(|due| due + u64::from(steps_to_flag) * self.half_period());
        let edge = (self.next_step).filter(|_| watched != Interest::None && steps_to_flag > 0);
        for (token, due, interest) in [(FLAG, flag, Interest::Immediate), (EDGE, edge, watched)] {
            match due {
                Some(due) => context.schedule_edge(self.clock, due, token, interest),
                None => context.cancel(token),
            }
        }
        // Without an event for each edge, it must catch up whenever its input changes.
        let input = self.data_input();
        let skips = steps_to_flag > 0 && self.is_master() && watched == Interest::None;
        self.held_input = skips.then(|| view.value(input).is_high());
        for port in [self.mosi, self.miso] {
            let interest = match skips && port == input {
                true => Interest::Deferred,
                false => Interest::None,
            };
            context.listen(port, interest);
        }
        if self.sck_level.is_none() && self.is_on() && !self.is_master() {
            self.sck_level = view.value(self.sck).level();
        }
    }

    /// A slave's part at a change of SCK. A high NSS hides edges, but does not restart the frame.
    pub(super) fn follow_clock(&mut self, sck: Value, context: &mut Context) {
        let Some(level) = sck.level() else { return };
        if self.sck_level.replace(level) != Some(!level) || !self.is_selected(&context.view()) {
            return;
        }
        let is_leading = level != self.cr1.contains(Cr1::CPOL);
        if is_leading && self.frame.is_none() {
            self.begin_frame(context);
        }
        match self.frame {
            Some(frame) if is_leading != self.cr1.contains(Cr1::CPHA) => {
                self.sample(frame, context.value(self.data_input()).is_high());
                self.frame.take_if(|frame| frame.is_sampled());
            }
            _ => self.put_bit(),
        }
    }
}
