//! A part that is nothing but registers behind SPI or I2C, as most sensors and small memories are.
//!
//! A transfer begins with a *command*, which holds an address. Words follow, with their highest
//! bit first. The registers that follow nets are latched as the part is selected or addressed, so
//! one transfer reads the values of one instant.

mod layout;

use std::sync::Arc;

use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Value, View};

use super::Part;
use super::i2c_slave::{I2cEvent, I2cSlave};
use super::spi_slave::{SpiEvent, SpiSlave};
use crate::Setup;
use layout::{Framing, Layout, Parameters};

#[derive(Clone, Debug)]
enum Bus {
    Spi(SpiSlave, layout::Spi),
    I2c(I2cSlave, layout::I2c),
}

#[derive(Clone, Debug)]
struct Registers {
    layout: Arc<Layout>,
    values: Vec<u32>,
    command: u32,
    address: u32,
    /// The first address that was used and has no register.
    stray: Option<u32>,
}

#[derive(Clone, Debug)]
pub struct RegisterFile {
    bus: Bus,
    registers: Registers,
    /// On I2C, the bits since it was addressed, and the latest that it has received.
    count: u32,
    received: u32,
}

impl Registers {
    fn latch(&mut self, view: &View) {
        for follower in &self.layout.followers {
            if let Some(number) = view.value(follower.port).volts() {
                self.values[follower.register] = follower.count(number);
            }
        }
    }

    fn begin(&mut self, context: &mut Context) {
        self.latch(&context.view());
        let mut ports = self.layout.followers.iter().map(|it| it.port);
        if let Some(port) = ports.find(|&port| matches!(context.value(port), Value::Varying(_))) {
            context.request_sample(port, 0);
        }
    }

    fn take_command(&mut self, command: u32) {
        (self.command, self.address) = (command, self.layout.address(command));
    }

    fn word(&self) -> u32 {
        let word = self.layout.words.get(&self.address);
        word.map_or(0, |it| self.values[it.register] >> it.shift) & self.layout.word_mask()
    }

    /// Ends a word, which was written if it has a value.
    fn end_word(&mut self, written: Option<u32>) {
        match (self.layout.words.get(&self.address), written) {
            (None, _) => _ = self.stray.get_or_insert(self.address),
            (Some(word), Some(value)) => {
                let register = &mut self.values[word.register];
                *register = *register & !word.writable | value << word.shift & word.writable;
            }
            _ => {}
        }
        self.address = self.layout.next_address(self.address, self.command);
    }

    fn follow_spi_bit(&mut self, slave: &mut SpiSlave, framing: &layout::Spi) {
        if slave.count == framing.command_bits {
            self.take_command(slave.received);
        }
        let direction = self.command & (framing.read | framing.write);
        let (reads, width) = (direction == framing.read, self.layout.width);
        let start = framing.command_bits + u32::from(reads) * u32::from(framing.dummy_bits);
        let Some(bits) = slave
            .count
            .checked_sub(start)
            .filter(|it| it.is_multiple_of(width))
        else {
            return;
        };
        if bits > 0 {
            self.end_word((direction == framing.write).then_some(slave.received));
        }
        if reads {
            slave.load(self.word(), width);
        }
    }
}

impl Part for RegisterFile {
    const KIND: &str = "register-file";
    const SUMMARY: &str = "A part on SPI or I2C whose registers its parameters describe";
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        let layout = Layout::new(parameters, setup)?;
        let bus = match layout.framing {
            Framing::Spi(it) => Bus::Spi(
                SpiSlave::new(["CS", "SCK", "MOSI", "MISO"], it.mode, setup),
                it,
            ),
            Framing::I2c(it) => Bus::I2c(I2cSlave::new(it.address, it.ten_bit, setup), it),
        };
        let registers = Registers {
            values: layout.at_reset.clone(),
            layout: Arc::new(layout),
            command: 0,
            address: 0,
            stray: None,
        };
        Ok(Self {
            bus,
            registers,
            count: 0,
            received: 0,
        })
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        let (registers, view) = (&mut self.registers, context.view());
        let width = registers.layout.width;
        match &mut self.bus {
            Bus::Spi(slave, framing) => match slave.input(change, &view) {
                Some(SpiEvent::Selected) => registers.begin(context),
                Some(SpiEvent::Bit) => registers.follow_spi_bit(slave, framing),
                _ => {}
            },
            Bus::I2c(slave, framing) => match slave.input(change, &view) {
                Some(I2cEvent::Addressed) => {
                    self.count = 0;
                    registers.begin(context);
                }
                Some(I2cEvent::Received(byte)) => {
                    self.received = self.received << 8 | u32::from(byte);
                    self.count += 8;
                    if self.count == framing.command_bits {
                        registers.take_command(self.received);
                    } else if self.count == framing.command_bits + width {
                        self.count = framing.command_bits;
                        registers.end_word(Some(self.received));
                    }
                }
                Some(I2cEvent::Wanted) => {
                    self.count += 8;
                    slave.load((registers.word() >> (width - self.count)) as u8);
                    if self.count == width {
                        self.count = 0;
                        registers.end_word(None);
                    }
                }
                None => {}
            },
        }
    }

    /// The host has sampled the plant.
    fn event(&mut self, _: u32, context: &mut Context) {
        self.registers.latch(&context.view());
    }

    fn update(&mut self, context: &mut Context) {
        match &self.bus {
            Bus::Spi(slave, _) => slave.update(context),
            Bus::I2c(slave, _) => slave.update(context),
        }
    }

    fn notes(&self) -> Vec<String> {
        let name = &self.registers.layout.name;
        let note = |address| {
            format!("{name} has no register at {address:#04x}, which read as 0 and ignored writes")
        };
        self.registers.stray.map(note).into_iter().collect()
    }

    fn heap_bytes(&self) -> usize {
        size_of_val(&*self.registers.values)
    }
}
