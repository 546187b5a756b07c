//! The CMSDK APB UART.
//!
//! Its flags keep the baud rate's time. Images for QEMU, whose UART is instant, often ignore them,
//! so a byte that overruns the transmitter reaches the host all the same.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use crate::interrupt::Line;
use crate::serial::{Serial, send};
use crate::{Model, NoParameters, Setup};

const PART: u32 = 0x821;

const DATA: u32 = 0x00;
const STATE: u32 = 0x04;
const CTRL: u32 = 0x08;
const INTSTATUS: u32 = 0x0C;
const BAUDDIV: u32 = 0x10;

/// In STATE, a full buffer; in CTRL, an enable; in INTSTATUS, an interrupt.
const TX: u32 = 1 << 0;
const RX: u32 = 1 << 1;
/// In STATE and INTSTATUS.
const TX_OVERRUN: u32 = 1 << 2;
const TX_IRQ_ENABLE: u32 = 1 << 2;
const RX_IRQ_ENABLE: u32 = 1 << 3;
const TX_OVERRUN_IRQ_ENABLE: u32 = 1 << 4;

/// A start bit, eight data bits and a stop bit.
const FRAME_BITS: Cycle = 10;
/// Below this the hardware does not work, and the model takes no time.
const LEAST_DIVIDER: u32 = 16;

const TRANSMITTER_FREE: u32 = 0;
const FRAME_RECEIVED: u32 = 1;

#[derive(Clone, Debug)]
pub(crate) struct Uart {
    state: u32,
    control: u32,
    interrupts: u32,
    divider: u32,
    /// When the shift register has sent its byte.
    idle_at: Cycle,
    /// A byte that was written before the transmitter was enabled.
    unsent: Option<u8>,
    output: Vec<u8>,
    received: u8,
    /// A frame's time has passed since the receiver became free.
    is_due: bool,
    rx_line: Line,
    tx_line: Line,
}

impl Uart {
    /// `irq` is the receiver's line. The transmitter has the next.
    fn at_reset(cores: usize, irq: Option<u16>) -> Self {
        Self {
            state: 0,
            control: 0,
            interrupts: 0,
            divider: 0,
            idle_at: 0,
            unsent: None,
            output: Vec::new(),
            received: 0,
            is_due: false,
            rx_line: Line::new(cores, irq),
            tx_line: Line::new(cores, irq.map(|irq| irq.saturating_add(1))),
        }
    }

    fn frame(&self) -> Cycle {
        match self.divider {
            ..LEAST_DIVIDER => 0,
            divider => FRAME_BITS * Cycle::from(divider),
        }
    }

    fn transmit(&mut self, byte: u8, context: &mut Context) -> Result<(), DeviceError> {
        if self.state & TX != 0 {
            if self.control & TX_OVERRUN_IRQ_ENABLE != 0 {
                let what = "the CMSDK UART's overrun interrupt";
                return Err(DeviceError::Unmodelled(what.into()));
            }
            self.state |= TX_OVERRUN;
        }
        self.state |= TX;
        if self.control & TX == 0 {
            self.unsent = Some(byte);
            return Ok(());
        }
        send(&mut self.output, byte, context);
        self.shift_out(context);
        Ok(())
    }

    /// Empties the transmit buffer into the shift register, as soon as that is idle.
    fn shift_out(&mut self, context: &mut Context) {
        if context.now() < self.idle_at {
            return context.schedule(self.idle_at, TRANSMITTER_FREE);
        }
        self.idle_at = context.now() + self.frame();
        self.state &= !TX;
        if self.control & TX_IRQ_ENABLE != 0 {
            self.interrupts |= TX;
        }
    }

    fn await_frame(&mut self, context: &mut Context) {
        self.is_due = false;
        context.schedule(context.now() + self.frame(), FRAME_RECEIVED);
    }

    fn update(&mut self, context: &mut Context) {
        self.tx_line
            .hold((self.interrupts & TX != 0).into(), context);
        self.rx_line
            .hold((self.interrupts & RX != 0).into(), context);
    }
}

impl Serial for Uart {
    fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    fn can_receive(&self) -> bool {
        self.is_due && self.control & RX != 0 && self.state & RX == 0
    }

    fn receive(&mut self, byte: u8, context: &mut Context) {
        self.received = byte;
        self.state |= RX;
        if self.control & RX_IRQ_ENABLE != 0 {
            self.interrupts |= RX;
        }
        self.update(context);
    }
}

impl Model for Uart {
    const KIND: &str = "cmsdk-uart";
    const SUMMARY: &str = "The UART of Arm's CMSDK";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(super::SPAN);
        Ok(Self::at_reset(setup.cores(), setup.irq()))
    }
}

impl Device for Uart {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Result<u32, DeviceError> {
        let takes_byte = offset == DATA && self.state & RX != 0;
        if takes_byte {
            self.state &= !RX;
            self.await_frame(context);
        }
        super::read(self, offset, takes_byte, context)
    }

    fn write(
        &mut self,
        offset: u32,
        _: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        match offset {
            DATA => self.transmit(value as u8, context)?,
            STATE => self.state &= !(value & TX_OVERRUN),
            CTRL => {
                if value & !self.control & RX != 0 {
                    self.await_frame(context);
                }
                self.control = value & 0x7F;
                if let Some(byte) = self.unsent.take_if(|_| value & TX != 0) {
                    send(&mut self.output, byte, context);
                    self.shift_out(context);
                }
            }
            INTSTATUS => {
                self.interrupts &= !value;
                self.state &= !(value & TX_OVERRUN);
            }
            BAUDDIV => self.divider = value & 0xF_FFFF,
            _ => {}
        }
        self.update(context);
        Ok(())
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(match offset {
            DATA => self.received.into(),
            STATE => self.state,
            CTRL => self.control,
            INTSTATUS => self.interrupts | self.state & (self.control >> 2) & TX_OVERRUN,
            BAUDDIV => self.divider,
            _ => super::identification(offset, PART),
        })
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        if token == TRANSMITTER_FREE {
            self.shift_out(context);
            self.update(context);
        } else {
            self.is_due = true;
            context.wake_host();
        }
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
