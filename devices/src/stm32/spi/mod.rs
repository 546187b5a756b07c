//! An SPI (RM0090, "Serial peripheral interface"), bit by bit on the nets of its four pins.
//!
//! This file has the registers and the pins, and `shifter` has the frames.

mod shifter;

use bitflags::bitflags;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Interest, Port, Value, View};

use super::dma::LAST_ITEM_SERVED;
use super::{Outcome, Peripheral, Read, unmodelled_if};
use crate::{NoParameters, Setup};
use shifter::Frame;

const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const SR: u32 = 0x08;
const DR: u32 = 0x0C;
const CRCPR: u32 = 0x10;
const RXCRCR: u32 = 0x14;
const TXCRCR: u32 = 0x18;
const I2SCFGR: u32 = 0x1C;
const I2SPR: u32 = 0x20;

bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Cr1: u16 {
        const CPHA = 1 << 0;
        const CPOL = 1 << 1;
        const MSTR = 1 << 2;
        const BR = 7 << 3;
        const SPE = 1 << 6;
        const LSBFIRST = 1 << 7;
        const SSI = 1 << 8;
        const SSM = 1 << 9;
        const RXONLY = 1 << 10;
        const DFF = 1 << 11;
        const CRCNEXT = 1 << 12;
        const CRCEN = 1 << 13;
        const BIDIOE = 1 << 14;
        const BIDIMODE = 1 << 15;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct Cr2: u16 {
        const RXDMAEN = 1 << 0;
        const TXDMAEN = 1 << 1;
        const SSOE = 1 << 2;
        const FRF = 1 << 4;
        const ERRIE = 1 << 5;
        const RXNEIE = 1 << 6;
        const TXEIE = 1 << 7;
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Sr: u16 {
        const RXNE = 1 << 0;
        const TXE = 1 << 1;
        const CRCERR = 1 << 4;
        const MODF = 1 << 5;
        const OVR = 1 << 6;
        const BSY = 1 << 7;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct I2scfgr: u16 {
        const CHLEN = 1 << 0;
        const DATLEN = 3 << 1;
        const CKPOL = 1 << 3;
        const I2SSTD = 3 << 4;
        const PCMSYNC = 1 << 7;
        const I2SCFG = 3 << 8;
        /// The bit of I2SCFG that makes it a receiver.
        const RECEIVES = 1 << 8;
        const I2SE = 1 << 10;
        const I2SMOD = 1 << 11;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct I2spr: u16 {
        const I2SDIV = 0xFF;
        const ODD = 1 << 8;
        const MCKOE = 1 << 9;
    }
}

/// Its events: the master's next edge, and the next step of it that changes a flag.
const EDGE: u32 = 0;
const FLAG: u32 = 1;

#[derive(Clone, Debug, Default)]
pub struct Spi {
    clock: Port,
    interrupt: Port,
    rx_request: Port,
    tx_request: Port,
    sck: Port,
    mosi: Port,
    miso: Port,
    nss: Port,
    cr1: Cr1,
    cr2: Cr2,
    /// All but BSY, which follows from `frame`.
    sr: Sr,
    /// OVR and MODF, once the first access of their clearing sequence has come.
    clearing: Sr,
    tx_buffer: u16,
    rx_buffer: u16,
    polynomial: u16,
    rx_crc: u16,
    tx_crc: u16,
    /// Whether the CRC follows the data that is left, though CRCNEXT may not say so.
    crc_is_due: bool,
    i2scfgr: I2scfgr,
    i2spr: I2spr,
    frame: Option<Frame>,
    /// The edge of `clock` at which the master takes its next step.
    next_step: Option<u64>,
    /// The level that it sends.
    data_out: bool,
    /// The level of the master's data input, while nothing listens and its edges have no events.
    held_input: Option<bool>,
    /// The level that a slave last saw on SCK. A line that floats keeps it.
    sck_level: Option<bool>,
}

impl Spi {
    fn is_master(&self) -> bool {
        self.cr1.contains(Cr1::MSTR)
    }

    /// A reception goes on to its end after SPE is cleared (RM0090, "Disabling the SPI").
    fn is_on(&self) -> bool {
        self.cr1.contains(Cr1::SPE) && !self.i2scfgr.contains(I2scfgr::I2SMOD)
            || self.frame.is_some()
    }

    fn transmits(&self) -> bool {
        match self.cr1.contains(Cr1::BIDIMODE) {
            true => self.cr1.contains(Cr1::BIDIOE),
            false => !self.cr1.contains(Cr1::RXONLY),
        }
    }

    fn receives(&self) -> bool {
        !self.cr1.contains(Cr1::BIDIMODE | Cr1::BIDIOE)
    }

    /// The pin that it sends on, and the other data pin.
    fn data_pins(&self) -> (Port, Port) {
        match self.is_master() {
            true => (self.mosi, self.miso),
            false => (self.miso, self.mosi),
        }
    }

    fn data_input(&self) -> Port {
        let (output, other) = self.data_pins();
        match self.cr1.contains(Cr1::BIDIMODE) {
            true => output,
            false => other,
        }
    }

    fn drives_nss(&self) -> bool {
        self.is_master() && self.cr2.contains(Cr2::SSOE)
    }

    /// An NSS that no pin feeds is low, as is a pin that floats.
    fn is_selected(&self, view: &View) -> bool {
        match self.cr1.contains(Cr1::SSM) {
            true => !self.cr1.contains(Cr1::SSI),
            false => !view.value(self.nss).is_high(),
        }
    }

    fn status(&self) -> Sr {
        let hides_bsy = self.is_master() && self.cr1.contains(Cr1::BIDIMODE) && !self.transmits();
        let mut sr = self.sr;
        sr.set(Sr::BSY, self.frame.is_some() && !hides_bsy);
        sr
    }

    fn stop(&mut self) {
        (self.frame, self.next_step, self.crc_is_due) = (None, None, false);
    }

    fn check_mode_fault(&mut self, view: &View) {
        let is_exposed = self.cr1.contains(Cr1::SPE | Cr1::MSTR) && !self.drives_nss();
        // The low level that it drove itself until now is no other master's.
        let is_own = !self.cr1.contains(Cr1::SSM) && view.value(self.nss) == Value::Level(false);
        if is_exposed && self.is_selected(view) && !is_own {
            self.sr |= Sr::MODF;
            self.cr1 -= Cr1::SPE | Cr1::MSTR;
            self.stop();
        }
    }

    fn write_cr1(&mut self, mut new: Cr1, context: &mut Context) {
        if self.clearing.contains(Sr::MODF) {
            self.sr -= Sr::MODF;
            self.clearing -= Sr::MODF;
        } else if self.sr.contains(Sr::MODF) {
            new -= Cr1::SPE | Cr1::MSTR;
        }
        let changed = self.cr1 ^ new;
        if (changed & new).contains(Cr1::CRCEN) {
            (self.rx_crc, self.tx_crc, self.crc_is_due) = (0, 0, false);
        }
        let format = Cr1::CPHA | Cr1::CPOL | Cr1::MSTR | Cr1::BR | Cr1::LSBFIRST | Cr1::DFF;
        let breaks_frame = changed.intersects(format) && self.frame.is_some();
        if breaks_frame && self.frame.is_some_and(|frame| !frame.is_sampled()) {
            let message = "an SPI's clock or frame format is changed during a frame, which is lost";
            context.report("peripheral-misuse", message);
        }
        let is_disabled = (changed & self.cr1).contains(Cr1::SPE);
        if breaks_frame || is_disabled && (self.transmits() || self.frame.is_none()) {
            self.stop();
        }
        self.cr1 = new;
    }

    fn drive_pins(&self, context: &mut Context) {
        let (on, master) = (self.is_on(), self.is_master());
        let selected = master || self.is_selected(&context.view());
        let (output, other) = self.data_pins();
        // The clock comes first, so that what samples at the edge which shifts gets the old bit.
        context.drive(self.sck, (on && master).then(|| self.sck_out()).into());
        let sends = on && selected && self.transmits();
        context.drive(output, sends.then(|| self.bit_out()).into());
        context.drive(other, Value::Floating);
        let selects = on && self.drives_nss() && !self.cr1.contains(Cr1::SSM);
        context.drive(self.nss, selects.then_some(false).into());
        let immediate_if = |listens| match listens {
            true => Interest::Immediate,
            false => Interest::None,
        };
        context.listen(self.sck, immediate_if(on && !master));
        let reads_nss = on && !self.cr1.contains(Cr1::SSM) && !self.drives_nss();
        context.listen(self.nss, immediate_if(reads_nss));
    }
}

impl Peripheral for Spi {
    const KIND: &str = "stm32-spi";
    const SUMMARY: &str = "The SPI of the STM32F4, as master or slave";
    type Parameters = NoParameters;

    fn new(_: NoParameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let [sck, mosi, miso, nss] = setup.ports(["SCK", "MOSI", "MISO", "NSS"]);
        Ok(Self {
            clock,
            interrupt: setup.interrupt("GLOBAL"),
            rx_request: setup.port("RX_DMA"),
            tx_request: setup.port("TX_DMA"),
            sck,
            mosi,
            miso,
            nss,
            sr: Sr::TXE,
            polynomial: 7,
            i2spr: I2spr::from_bits_retain(2),
            ..Self::default()
        })
    }

    fn catch_up(&mut self, context: &mut Context) {
        self.run_master(context);
    }

    fn update(&mut self, context: &mut Context) {
        self.check_mode_fault(&context.view());
        self.schedule_master(context);
        self.drive_pins(context);
        let (sr, cr2) = (self.sr, self.cr2);
        let asks = |flags, enable| sr.intersects(flags) && cr2.contains(enable);
        let interrupts = asks(Sr::TXE, Cr2::TXEIE)
            || asks(Sr::RXNE, Cr2::RXNEIE)
            || asks(Sr::CRCERR | Sr::MODF | Sr::OVR, Cr2::ERRIE);
        for (port, high) in [
            (self.interrupt, interrupts),
            (self.rx_request, asks(Sr::RXNE, Cr2::RXDMAEN)),
            (self.tx_request, asks(Sr::TXE, Cr2::TXDMAEN)),
        ] {
            context.drive(port, Value::asserted(high));
        }
        let awaits_last_item = match self.cr1.contains(Cr1::CRCEN) {
            true => Interest::Deferred,
            false => Interest::None,
        };
        context.listen(self.tx_request, awaits_last_item);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if change.port == self.sck && self.is_on() && !self.is_master() {
            self.follow_clock(change.new, context);
        }
    }

    /// With DMA the CRC follows the last item by itself (RM0090, "DMA capability with CRC").
    fn receive(&mut self, port: Port, message: u32, _: &mut Context) {
        self.crc_is_due |= port == self.tx_request && message == LAST_ITEM_SERVED;
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(u32::from(match offset {
            CR1 => self.cr1.bits(),
            CR2 => self.cr2.bits(),
            SR => self.status().bits(),
            DR => self.rx_buffer,
            CRCPR => self.polynomial,
            RXCRCR => self.rx_crc,
            TXCRCR => self.tx_crc,
            I2SCFGR => self.i2scfgr.bits(),
            I2SPR => self.i2spr.bits(),
            _ => return None,
        }))
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        let before = (self.sr, self.clearing);
        match offset {
            SR => {
                self.sr -= self.clearing & Sr::OVR;
                self.clearing = self.sr & Sr::MODF;
            }
            DR => {
                self.sr -= Sr::RXNE;
                self.clearing |= self.sr & Sr::OVR;
            }
            RXCRCR | TXCRCR => return Ok(Read::steady_if(self.frame.is_none())),
            _ => {}
        }
        Ok(Read::steady_if(before == (self.sr, self.clearing)))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let value = value as u16;
        match offset {
            CR1 => {
                let was_slave = self.is_on() && !self.is_master();
                self.write_cr1(Cr1::from_bits_retain(value), context);
                if !was_slave {
                    self.sck_level = None;
                }
            }
            CR2 => self.cr2 = Cr2::from_bits_truncate(value),
            SR => {
                self.sr -= Sr::CRCERR - Sr::from_bits_truncate(value);
                self.clearing |= self.sr & Sr::MODF;
            }
            DR => {
                if !self.sr.contains(Sr::TXE) && self.is_on() && self.is_master() {
                    let message = "an SPI's DR is written while TXE is clear, so a frame is lost";
                    context.report("peripheral-misuse", message);
                }
                self.tx_buffer = value;
                self.sr -= Sr::TXE;
            }
            CRCPR => self.polynomial = value,
            I2SCFGR => self.i2scfgr = I2scfgr::from_bits_truncate(value),
            I2SPR => self.i2spr = I2spr::from_bits_truncate(value),
            _ => {}
        }
        // An I2S transmitter has nothing to send until DR is written.
        let is_i2s_on = self.i2scfgr.contains(I2scfgr::I2SMOD | I2scfgr::I2SE);
        let has_data = self.i2scfgr.contains(I2scfgr::RECEIVES) || !self.sr.contains(Sr::TXE);
        unmodelled_if(is_i2s_on && has_data, "a transfer in an SPI's I2S mode")
    }
}
