//! An I2C interface (RM0090, "Inter-integrated circuit interface"), bit by bit on SCL and SDA.
//!
//! This file has the registers, `lines` follows the two lines and makes the master's clock, and
//! `bytes` has what happens between two bytes.

mod bytes;
mod lines;

use bitflags::bitflags;
use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use super::dma::LAST_ITEM_SERVED;
use super::{Outcome, Peripheral, Read, unmodelled_if};
use crate::Setup;
use bytes::Stage;
use lines::{Lines, Step};

const CR1: u32 = 0x00;
const CR2: u32 = 0x04;
const OAR1: u32 = 0x08;
const OAR2: u32 = 0x0C;
const DR: u32 = 0x10;
const SR1: u32 = 0x14;
const SR2: u32 = 0x18;
const CCR: u32 = 0x1C;
const TRISE: u32 = 0x20;
const FLTR: u32 = 0x24;

const TRISE_BITS: u16 = 0x3F;
const FLTR_BITS: u16 = 0x1F;

bitflags! {
    #[derive(Clone, Copy, Debug, Default)]
    struct Cr1: u16 {
        const PE = 1 << 0;
        const SMBUS = 1 << 1;
        const SMBTYPE = 1 << 3;
        const ENARP = 1 << 4;
        const ENPEC = 1 << 5;
        const ENGC = 1 << 6;
        const NOSTRETCH = 1 << 7;
        const START = 1 << 8;
        const STOP = 1 << 9;
        const ACK = 1 << 10;
        const POS = 1 << 11;
        const PEC = 1 << 12;
        const ALERT = 1 << 13;
        const SWRST = 1 << 15;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct Cr2: u16 {
        const FREQ = 0x3F;
        const ITERREN = 1 << 8;
        const ITEVTEN = 1 << 9;
        const ITBUFEN = 1 << 10;
        const DMAEN = 1 << 11;
        const LAST = 1 << 12;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct Oar1: u16 {
        const ADD = 0x3FF;
        /// Software must keep it set.
        const ONE = 1 << 14;
        const ADDMODE = 1 << 15;
    }

    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Sr1: u16 {
        const SB = 1 << 0;
        const ADDR = 1 << 1;
        const BTF = 1 << 2;
        const ADD10 = 1 << 3;
        const STOPF = 1 << 4;
        const RXNE = 1 << 6;
        const TXE = 1 << 7;
        const BERR = 1 << 8;
        const ARLO = 1 << 9;
        const AF = 1 << 10;
        const OVR = 1 << 11;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct Sr2: u16 {
        const MSL = 1 << 0;
        const BUSY = 1 << 1;
        const TRA = 1 << 2;
        const GENCALL = 1 << 4;
        const DUALF = 1 << 7;
    }

    #[derive(Clone, Copy, Debug, Default)]
    struct Ccr: u16 {
        const CCR = 0xFFF;
        const DUTY = 1 << 14;
        const FS = 1 << 15;
    }
}

const EVENTS: Sr1 = (Sr1::SB.union(Sr1::ADDR).union(Sr1::ADD10)).union(Sr1::BTF.union(Sr1::STOPF));
const ERRORS: Sr1 = Sr1::BERR.union(Sr1::ARLO).union(Sr1::AF).union(Sr1::OVR);

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Whether it has the register FLTR.
    #[serde(default)]
    filter: bool,
}

/// What a software reset leaves alone.
#[derive(Clone, Copy, Debug, Default)]
struct Ports {
    clock: Port,
    scl: Port,
    sda: Port,
    event: Port,
    error: Port,
    rx_request: Port,
    tx_request: Port,
}

#[derive(Clone, Debug, Default)]
pub struct I2c {
    ports: Ports,
    cr1: Cr1,
    cr2: Cr2,
    oar1: Oar1,
    oar2: u8,
    dr: u8,
    sr1: Sr1,
    sr2: Sr2,
    ccr: Ccr,
    trise: u16,
    fltr: Option<u16>,
    /// The flags that a read of SR1 has shown, which begins their clearing sequences.
    shown: Sr1,
    /// Whether DR holds a byte that has yet to be sent.
    is_loaded: bool,
    /// A received byte that waits in the shift register for DR to be read.
    held: Option<u8>,

    /// The lines as it last saw them, and as it leaves them.
    seen: Lines,
    out: Lines,
    /// What the master does next, and at which edge of `clock`. It has none while SCL is stretched.
    step: Option<(Step, Option<u64>)>,
    /// The edge of `clock` at which the last Stop condition came.
    stopped_at: u64,

    stage: Stage,
    /// Whether it stands between two bytes.
    is_waiting: bool,
    shift: u8,
    /// The pulses of SCL in this byte, up to 9.
    pulses: u32,
    is_acknowledged: bool,
    /// ACK as it was at the byte before, for POS.
    earlier_ack: bool,
    /// Whether this byte has gone to DR ahead of its acknowledge, and whether it was DMA's last.
    is_delivered: bool,
    is_last: bool,
    /// Whether its whole 10-bit address has come since the last Stop condition.
    is_named: bool,
}

impl I2c {
    fn at_reset(ports: Ports, has_filter: bool) -> Self {
        Self {
            ports,
            trise: 2,
            fltr: has_filter.then_some(0),
            ..Self::default()
        }
    }

    fn is_master(&self) -> bool {
        self.sr2.contains(Sr2::MSL)
    }

    /// Ends the clearing sequence of these flags.
    fn clear_shown(&mut self, flags: Sr1) {
        self.sr1 -= self.shown & flags;
        self.shown -= flags;
    }

    fn write_dr(&mut self, byte: u8) {
        self.dr = byte;
        self.clear_shown(Sr1::SB | Sr1::ADD10);
        self.sr1 -= Sr1::TXE | Sr1::RXNE | Sr1::BTF;
        (self.is_loaded, self.held) = (true, None);
    }

    fn read_dr(&mut self) {
        self.sr1 -= Sr1::BTF;
        match self.held.take() {
            Some(byte) => self.dr = byte,
            None => self.sr1 -= Sr1::RXNE,
        }
    }

    /// A cleared PE takes effect once the communication is over.
    fn follow_enable(&mut self) {
        if !self.cr1.contains(Cr1::PE) && self.stage == Stage::Idle && !self.is_master() {
            self.cr1 -= Cr1::START | Cr1::ACK | Cr1::POS | Cr1::PEC | Cr1::ALERT;
            self.sr2 &= Sr2::BUSY;
            (self.sr1, self.shown, self.held) = Default::default();
        }
    }
}

impl Peripheral for I2c {
    const KIND: &str = "stm32f4-i2c";
    const SUMMARY: &str = "The I2C of the STM32F4, as master or slave";
    type Parameters = Parameters;

    fn new(parameters: Parameters, clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let ports = Ports {
            clock,
            scl: setup.port("SCL"),
            sda: setup.port("SDA"),
            event: setup.interrupt("EV"),
            error: setup.interrupt("ER"),
            rx_request: setup.port("RX_DMA"),
            tx_request: setup.port("TX_DMA"),
        };
        Ok(Self::at_reset(ports, parameters.filter))
    }

    fn update(&mut self, context: &mut Context) {
        self.follow_enable();
        self.go_on(context);
        self.drive_lines(context);
        let (sr1, cr2) = (self.sr1, self.cr2);
        let asks = |flags, enables| sr1.intersects(flags) && cr2.contains(enables);
        let has_event =
            asks(EVENTS, Cr2::ITEVTEN) || asks(Sr1::TXE | Sr1::RXNE, Cr2::ITEVTEN | Cr2::ITBUFEN);
        for (port, high) in [
            (self.ports.event, has_event),
            (self.ports.error, asks(ERRORS, Cr2::ITERREN)),
            (self.ports.rx_request, asks(Sr1::RXNE, Cr2::DMAEN)),
            (self.ports.tx_request, asks(Sr1::TXE, Cr2::DMAEN)),
        ] {
            context.drive(port, Value::asserted(high));
        }
        let awaits_last_item = match cr2.contains(Cr2::LAST) {
            true => Interest::Deferred,
            false => Interest::None,
        };
        context.listen(self.ports.rx_request, awaits_last_item);
    }

    fn event(&mut self, _: u32, context: &mut Context) {
        self.take_step(context);
    }

    fn settled(&mut self, context: &mut Context) {
        self.follow_lines(context);
        self.update(context);
    }

    fn receive(&mut self, port: Port, message: u32, _: &mut Context) {
        if port == self.ports.rx_request && message == LAST_ITEM_SERVED && self.is_delivered {
            (self.is_last, self.out.sda) = (true, true);
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(u32::from(match offset {
            CR1 => self.cr1.bits(),
            CR2 => self.cr2.bits(),
            OAR1 => self.oar1.bits(),
            OAR2 => self.oar2.into(),
            DR => self.dr.into(),
            SR1 => self.sr1.bits(),
            SR2 => self.sr2.bits(),
            CCR => self.ccr.bits(),
            TRISE => self.trise,
            // Code that serves the whole family also visits it on chips that lack it.
            FLTR => self.fltr.unwrap_or(0),
            _ => return None,
        }))
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        let before = (self.sr1, self.shown);
        match offset {
            SR1 => self.shown = self.sr1,
            SR2 => self.clear_shown(Sr1::ADDR),
            DR => self.read_dr(),
            _ => {}
        }
        Ok(Read::steady_if(before == (self.sr1, self.shown)))
    }

    fn write(&mut self, offset: u32, value: u32, _: &mut Context) -> Outcome {
        let value = value as u16;
        match offset {
            CR1 => {
                self.clear_shown(Sr1::STOPF);
                self.cr1 = Cr1::from_bits_truncate(value);
            }
            CR2 => self.cr2 = Cr2::from_bits_truncate(value),
            OAR1 => self.oar1 = Oar1::from_bits_truncate(value),
            OAR2 => self.oar2 = value as u8,
            DR => self.write_dr(value as u8),
            SR1 => self.sr1 -= ERRORS - Sr1::from_bits_truncate(value),
            CCR => self.ccr = Ccr::from_bits_truncate(value),
            TRISE => self.trise = value & TRISE_BITS,
            FLTR if self.fltr.is_some() => self.fltr = Some(value & FLTR_BITS),
            FLTR => unmodelled_if(value != 0, "a filter in an I2C that has no FLTR")?,
            _ => {}
        }
        if self.cr1.contains(Cr1::SWRST) {
            *self = Self::at_reset(self.ports, self.fltr.is_some());
            self.cr1 = Cr1::SWRST;
        }
        let alerts = self.cr1.contains(Cr1::PE | Cr1::SMBUS | Cr1::ALERT);
        unmodelled_if(alerts, "an I2C's SMBus alert")
    }
}
