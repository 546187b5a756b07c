//! A register file as its user describes it.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::Port;
use vpil_platform::description::Invalid;

use crate::Setup;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// Its framing as an SPI slave, on the ports `CS`, `SCK`, `MOSI` and `MISO`.
    spi: Option<Spi>,
    /// Its framing as an I2C slave, on the ports `SCL` and `SDA`.
    i2c: Option<I2c>,
    /// The bits at each address.
    #[serde(default = "eight")]
    width: u32,
    /// Whether a transfer goes on to the next address after each word.
    #[serde(default = "yes")]
    auto_increment: bool,
    /// Whether a register of several words has its lowest at its first address.
    #[serde(default)]
    little_endian: bool,
    /// The registers, by name.
    registers: BTreeMap<String, Register>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Spi {
    /// 2 × CPOL + CPHA.
    pub mode: u8,
    /// The length of the command that begins each transfer.
    #[serde(default = "eight")]
    pub command_bits: u32,
    /// The command's bits that are set for a read.
    #[serde(default)]
    pub read: u32,
    /// The command's bits that are set for a write.
    #[serde(default)]
    pub write: u32,
    /// The command's bits that must be set for the address to advance.
    #[serde(default)]
    pub increment: u32,
    /// The command's bits that hold the address. By default, all others.
    pub address_mask: Option<u32>,
    /// The bits between a read's command and its data.
    #[serde(default)]
    pub dummy_bits: u8,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct I2c {
    /// Its address on the bus, without the bit for reading.
    pub address: u16,
    /// Whether that has ten bits, and not seven.
    #[serde(default)]
    pub ten_bit: bool,
    /// The length of the register's address that begins each write: 8 or 16.
    #[serde(default = "eight")]
    pub command_bits: u32,
    /// The bits of that which must be set for the address to advance.
    #[serde(default)]
    pub increment: u32,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Register {
    /// Its first address.
    address: u32,
    /// How many addresses it takes.
    #[serde(default = "one")]
    words: u32,
    /// Its value at power-on.
    #[serde(default)]
    reset: u32,
    /// The bits that a write leaves alone.
    #[serde(default)]
    read_only: u32,
    /// Makes it follow the number on the port of its name, and says what one count is worth.
    scale: Option<f64>,
    /// The number at which it reads 0.
    offset: Option<f64>,
    /// Whether it holds that number in two's complement.
    signed: Option<bool>,
}

fn one() -> u32 {
    1
}

fn eight() -> u32 {
    8
}

fn yes() -> bool {
    true
}

fn ones(bits: u32) -> u32 {
    u32::MAX >> (32 - bits)
}

#[derive(Clone, Copy, Debug)]
pub enum Framing {
    Spi(Spi),
    I2c(I2c),
}

/// A register that follows a net.
#[derive(Debug)]
pub struct Follower {
    pub register: usize,
    pub port: Port,
    scale: f64,
    offset: f64,
    /// Its lowest and highest count.
    range: [f64; 2],
}

impl Follower {
    pub fn count(&self, number: f64) -> u32 {
        let [low, high] = self.range;
        ((number - self.offset) / self.scale)
            .round()
            .clamp(low, high) as i64 as u32
    }
}

/// The part of a register that lies at one address.
#[derive(Clone, Copy, Debug)]
pub struct Word {
    pub register: usize,
    pub shift: u32,
    /// The register's bits that a write here changes.
    pub writable: u32,
}

#[derive(Debug)]
pub struct Layout {
    pub name: String,
    pub framing: Framing,
    pub width: u32,
    pub words: BTreeMap<u32, Word>,
    pub followers: Vec<Follower>,
    pub at_reset: Vec<u32>,
    auto_increment: bool,
    /// The fields of a command.
    address_mask: u32,
    increment: u32,
}

/// Fails at a key below `parameters` with the first of these that does not hold.
fn check(setup: &Setup, table: &[&str], rules: &[(bool, &str, &str)]) -> Result<(), Invalid> {
    match rules.iter().find(|rule| !rule.0) {
        Some(&(_, key, cause)) => {
            Err(setup.invalid(&[&["parameters"], table, &[key]].concat(), cause))
        }
        None => Ok(()),
    }
}

impl Spi {
    fn address_mask(&self, setup: &Setup) -> Result<u32, Invalid> {
        let length = (2..=32).contains(&self.command_bits);
        check(
            setup,
            &["spi"],
            &[(length, "command_bits", "must be from 2 to 32")],
        )?;
        let (all, flags) = (
            ones(self.command_bits),
            self.read | self.write | self.increment,
        );
        let mask = self.address_mask.unwrap_or(all & !flags);
        let outside = "has bits outside the command";
        let rules = [
            (self.mode < 4, "mode", "must be from 0 to 3"),
            (
                self.read != self.write,
                "read",
                "`read` and `write` must differ, as with `read = 0x80`",
            ),
            (self.read <= all, "read", outside),
            (self.write <= all, "write", outside),
            (self.increment <= all, "increment", outside),
            (mask <= all, "address_mask", outside),
            (
                mask & flags == 0,
                "address_mask",
                "overlaps `read`, `write` or `increment`",
            ),
        ];
        check(setup, &["spi"], &rules).map(|()| mask)
    }
}

impl I2c {
    fn address_mask(&self, setup: &Setup) -> Result<u32, Invalid> {
        let length = [8, 16].contains(&self.command_bits);
        check(
            setup,
            &["i2c"],
            &[(length, "command_bits", "must be 8 or 16")],
        )?;
        let addresses = if self.ten_bit { 0..=0x3FF } else { 0x08..=0x77 };
        let cause =
            "must be from 0x08 to 0x77, without the bit for reading, or up to 0x3FF with `ten_bit`";
        let all = ones(self.command_bits);
        let rules = [
            (addresses.contains(&self.address), "address", cause),
            (
                self.increment <= all,
                "increment",
                "has bits outside the command",
            ),
        ];
        check(setup, &["i2c"], &rules).map(|()| all & !self.increment)
    }
}

impl Layout {
    pub fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        let width = parameters.width;
        setup.require((1..=32).contains(&width), "width", "must be from 1 to 32")?;
        let (framing, address_mask, increment) = match (parameters.spi, parameters.i2c) {
            (Some(spi), None) => (Framing::Spi(spi), spi.address_mask(setup)?, spi.increment),
            (None, Some(i2c)) => {
                setup.require(
                    width.is_multiple_of(8),
                    "width",
                    "must be whole bytes on I2C",
                )?;
                (Framing::I2c(i2c), i2c.address_mask(setup)?, i2c.increment)
            }
            _ => return Err(setup.invalid(&["parameters"], "needs one of `spi` and `i2c`")),
        };
        let lowest = address_mask & address_mask.wrapping_neg();
        if lowest == 0 || address_mask.wrapping_add(lowest) & address_mask != 0 {
            let cause = "the command's bits for the address must be one unbroken run";
            return Err(setup.invalid(&["parameters"], cause));
        }
        let mut layout = Self {
            name: setup.name().into(),
            framing,
            width,
            words: BTreeMap::new(),
            followers: Vec::new(),
            at_reset: Vec::new(),
            auto_increment: parameters.auto_increment,
            address_mask,
            increment,
        };
        for (name, register) in &parameters.registers {
            layout.add(name, register, parameters.little_endian, setup)?;
        }
        Ok(layout)
    }

    fn add(
        &mut self,
        name: &str,
        it: &Register,
        is_little: bool,
        setup: &mut Setup,
    ) -> Result<(), Invalid> {
        let (place, register) = (["registers", name], self.at_reset.len());
        let fits = (1..=32 / self.width).contains(&it.words);
        check(
            setup,
            &place,
            &[(
                fits,
                "words",
                "must be at least 1, and make at most 32 bits",
            )],
        )?;
        let (all, last) = (
            ones(it.words * self.width),
            it.address.checked_add(it.words - 1),
        );
        let is_reachable = last.is_some_and(|last| last <= self.address(u32::MAX));
        let is_free = last.is_some_and(|last| self.words.range(it.address..=last).count() == 0);
        let follows = it.scale.is_some();
        let is_port_name = ["CS", "SCK", "MOSI", "MISO", "SCL", "SDA"].contains(&name);
        let rules = [
            (is_reachable, "address", "is beyond what a command can name"),
            (is_free, "address", "overlaps another register"),
            (it.reset <= all, "reset", "has more bits than the register"),
            (
                it.read_only <= all,
                "read_only",
                "has more bits than the register",
            ),
            (
                it.scale.is_none_or(f64::is_normal),
                "scale",
                "must be a finite number other than 0",
            ),
            (
                it.offset.is_none_or(f64::is_finite),
                "offset",
                "must be a finite number",
            ),
            (follows || it.offset.is_none(), "offset", "needs a `scale`"),
            (follows || it.signed.is_none(), "signed", "needs a `scale`"),
            (
                !(follows && is_port_name),
                "scale",
                "would give it a port with the name of a bus's pin",
            ),
        ];
        check(setup, &place, &rules)?;
        for index in 0..it.words {
            let shift = self.width
                * if is_little {
                    index
                } else {
                    it.words - 1 - index
                };
            let writable = if follows {
                0
            } else {
                ones(self.width) << shift & !it.read_only
            };
            self.words.insert(
                it.address + index,
                Word {
                    register,
                    shift,
                    writable,
                },
            );
        }
        if let Some(scale) = it.scale {
            let lowest = if it.signed == Some(true) {
                -f64::from(all / 2 + 1)
            } else {
                0.0
            };
            self.followers.push(Follower {
                register,
                port: setup.number_input(name),
                scale,
                offset: it.offset.unwrap_or(0.0),
                range: [lowest, lowest + f64::from(all)],
            });
        }
        self.at_reset.push(it.reset);
        Ok(())
    }

    pub fn word_mask(&self) -> u32 {
        ones(self.width)
    }

    pub fn address(&self, command: u32) -> u32 {
        (command & self.address_mask) >> self.address_mask.trailing_zeros()
    }

    /// The address of the word after one, in a transfer that this command began.
    pub fn next_address(&self, address: u32, command: u32) -> u32 {
        let advances = self.auto_increment && command & self.increment == self.increment;
        address.wrapping_add(advances.into()) & self.address(u32::MAX)
    }
}
