//! A UART whose transmitter is the console.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use crate::interrupt::Line;
use crate::register::{read_steady, require_word};
use crate::serial::{Serial, send};
use crate::{Model, NoParameters, Setup};

const DATA: u32 = 0x00;
const STATUS: u32 = 0x04;
const CONTROL: u32 = 0x08;
const CYCLES_PER_BYTE: u32 = 0x0C;
const NOTIFY: u32 = 0x10;
const SPAN: u32 = NOTIFY + 4;

const TX_READY: u32 = 1 << 0;
const RX_READY: u32 = 1 << 1;
const RX_OVERRUN: u32 = 1 << 2;
const TX_IDLE: u32 = 1 << 3;
const TX_IRQ: u32 = 1 << 0;
const RX_IRQ: u32 = 1 << 1;

const STATUS_CHANGE: u32 = 0;

/// The UART. Its transmitter holds one byte besides the one being sent; its receiver holds one.
#[derive(Clone, Debug)]
pub struct Uart {
    control: u32,
    cycles_per_byte: u32,
    notify: u16,
    /// When the transmitter can take another byte.
    ready_at: Cycle,
    /// When it has sent all that it holds.
    idle_at: Cycle,
    output: Vec<u8>,
    received: Option<u8>,
    overrun: bool,
    line: Line,
}

impl Uart {
    fn at_reset(cores: usize, irq: Option<u16>) -> Self {
        Self {
            control: 0,
            cycles_per_byte: 0,
            notify: 1,
            ready_at: 0,
            idle_at: 0,
            output: Vec::new(),
            received: None,
            overrun: false,
            line: Line::new(cores, irq),
        }
    }

    fn transmit(&mut self, byte: u8, context: &mut Context) -> Result<(), DeviceError> {
        if context.now() < self.ready_at {
            return Err(DeviceError::Misuse(
                "the UART's DATA is written while TX_READY is clear, so a byte would be lost"
                    .into(),
            ));
        }
        self.ready_at = self.idle_at.max(context.now());
        self.idle_at = self.ready_at + Cycle::from(self.cycles_per_byte);
        send(&mut self.output, byte, context);
        Ok(())
    }

    fn status(&self, now: Cycle) -> u32 {
        let flag = |set, bit| if set { bit } else { 0 };
        flag(now >= self.ready_at, TX_READY)
            | flag(self.received.is_some(), RX_READY)
            | flag(self.overrun, RX_OVERRUN)
            | flag(now >= self.idle_at, TX_IDLE)
    }

    fn update(&mut self, context: &mut Context) {
        let now = context.now();
        if let Some(at) = [self.ready_at, self.idle_at]
            .into_iter()
            .find(|at| *at > now)
        {
            context.schedule(at, STATUS_CHANGE);
        }
        let high = self.control & TX_IRQ != 0 && now >= self.ready_at
            || self.control & RX_IRQ != 0 && self.received.is_some();
        self.line.hold(if high { self.notify } else { 0 }, context);
    }
}

impl Serial for Uart {
    fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    fn can_receive(&self) -> bool {
        self.received.is_none()
    }

    /// The byte is lost, and RX_OVERRUN set, if the last one is still unread.
    fn receive(&mut self, byte: u8, context: &mut Context) {
        self.overrun |= self.received.is_some();
        self.received.get_or_insert(byte);
        self.update(context);
    }
}

impl Model for Uart {
    const KIND: &str = "uart";
    const SUMMARY: &str = "A simple serial port";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        Ok(Self::at_reset(setup.cores(), setup.irq()))
    }
}

impl Device for Uart {
    fn read(&mut self, offset: u32, size: Size, context: &mut Context) -> Result<u32, DeviceError> {
        if offset != DATA {
            require_word("UART", size)?;
        } else if let Some(byte) = self.received.take() {
            self.update(context);
            context.wake_host();
            return Ok(byte.into());
        }
        read_steady(self, offset, context)
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        if offset != DATA {
            require_word("UART", size)?;
        }
        match offset {
            DATA => self.transmit(value as u8, context)?,
            STATUS => self.overrun &= value & RX_OVERRUN == 0,
            CONTROL => self.control = value & (TX_IRQ | RX_IRQ),
            CYCLES_PER_BYTE => self.cycles_per_byte = value,
            NOTIFY => self.notify = value as u16,
            _ => return Err(DeviceError::Bus),
        }
        self.update(context);
        Ok(())
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let now = view.now();
        Some(match offset {
            DATA => self.received.unwrap_or(0).into(),
            STATUS => self.status(now),
            CONTROL => self.control,
            CYCLES_PER_BYTE => self.cycles_per_byte,
            NOTIFY => self.notify.into(),
            _ => return None,
        })
    }

    fn event(&mut self, _token: u32, context: &mut Context) {
        self.update(context);
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
