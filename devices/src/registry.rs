//! Every kind of device, and the making of a platform's devices from its description.

use std::fmt;
use std::sync::Arc;

use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use vpil_platform::description::Invalid;
use vpil_platform::{CoreSpeed, Description, Device, DeviceId, Devices, Netlist};

use crate::aggressor::Aggressor;
use crate::parts::gate_driver::{GateDriver, drv8301, drv8323};
use crate::parts::{self, OnBoard};
use crate::stm32::OnBus;
use crate::{Environment, Setup, Wire, arm, generic, stm32, ti};

/// The built-in kinds. A new device takes one line here.
fn built_in() -> Vec<Kind> {
    vec![
        Kind::of::<Environment>(),
        Kind::of::<generic::Locks>(),
        Kind::of::<generic::Mailbox>(),
        Kind::of::<generic::Timer>(),
        Kind::of::<generic::Uart>(),
        Kind::of::<generic::stub::Stub>(),
        Kind::of::<arm::Uart>(),
        Kind::of::<arm::Timer>(),
        Kind::of::<arm::DualTimer>(),
        Kind::of::<arm::FpgaIo>(),
        Kind::of::<ti::Vims>(),
        // STM32: clocks, resets, power and flash.
        Kind::of::<stm32::rcc::Rcc>(),
        Kind::of::<OnBus<stm32::pwr::Pwr>>(),
        Kind::of::<stm32::flash::Flash>(),
        Kind::of::<OnBus<stm32::dbgmcu::Dbgmcu>>(),
        // STM32: pins, timers, converters and DMA.
        Kind::of::<OnBus<stm32::gpio::Gpio>>(),
        Kind::of::<OnBus<stm32::timer::Timer>>(),
        Kind::of::<OnBus<stm32::adc::Adcs>>(),
        Kind::of::<OnBus<stm32::dma::Dma>>(),
        // STM32: serial ports and CAN.
        Kind::of::<OnBus<stm32::usart::Usart>>(),
        Kind::of::<OnBus<stm32::can::Can>>(),
        // STM32: SPI and I2C.
        Kind::of::<OnBus<stm32::spi::Spi>>(),
        Kind::of::<OnBus<stm32::i2c::I2c>>(),
        // STM32: the others.
        Kind::of::<OnBus<stm32::syscfg::Syscfg>>(),
        Kind::of::<OnBus<stm32::exti::Exti>>(),
        Kind::of::<OnBus<stm32::crc::Crc>>(),
        Kind::of::<OnBus<stm32::iwdg::Iwdg>>(),
        Kind::of::<OnBus<stm32::wwdg::Wwdg>>(),
        Kind::of::<OnBus<stm32::rng::Rng>>(),
        Kind::of::<OnBus<stm32::rtc::Rtc>>(),
        Kind::of::<OnBus<stm32::backup_sram::BackupSram>>(),
        Kind::of::<OnBus<stm32::dac::Dac>>(),
        Kind::of::<OnBus<stm32::unplugged::otg::Otg>>(),
        Kind::of::<OnBus<stm32::unplugged::sdio::Sdio>>(),
        Kind::of::<OnBus<stm32::unplugged::ethernet::Ethernet>>(),
        Kind::of::<OnBus<stm32::unplugged::fsmc::Fsmc>>(),
        Kind::of::<OnBus<stm32::unplugged::idle::Idle>>(),
        // Parts on a board.
        Kind::of::<OnBoard<parts::analog::Constant>>(),
        Kind::of::<OnBoard<parts::analog::Pull>>(),
        Kind::of::<OnBoard<parts::analog::Divider>>(),
        Kind::of::<OnBoard<parts::analog::Thermistor>>(),
        Kind::of::<OnBoard<parts::shunt::Shunt>>(),
        Kind::of::<OnBoard<GateDriver<drv8301::Drv8301>>>(),
        Kind::of::<OnBoard<GateDriver<drv8323::Drv8323>>>(),
        Kind::of::<OnBoard<parts::as5047p::As5047p>>(),
        Kind::of::<OnBoard<parts::register_file::RegisterFile>>(),
        Kind::of::<OnBoard<parts::spi_master::SpiMaster>>(),
    ]
}

/// A device that a platform file can name.
pub trait Model: Device + Sized {
    /// Its `kind` in a platform file.
    const KIND: &'static str;
    /// What it is, in one line for the manual.
    const SUMMARY: &'static str;
    /// Its table `parameters`. The fields' doc comments are what users read.
    type Parameters: DeserializeOwned + JsonSchema;

    /// The device at power-on. It declares its registers and ports to `setup`.
    fn new(parameters: Self::Parameters, setup: &mut Setup) -> Result<Self, Invalid>;
}

/// The parameters of a device that has none.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NoParameters {}

type Make = dyn Fn(&mut Setup) -> Result<Box<dyn Device>, Invalid> + Send + Sync;

/// A value of a device's `kind` key.
#[derive(Clone)]
pub struct Kind {
    /// That value.
    pub name: String,
    /// What it is, in one line.
    pub summary: &'static str,
    /// The schema of its parameters.
    pub parameters: fn(&mut SchemaGenerator) -> Schema,
    /// Makes one.
    pub make: Arc<Make>,
}

impl Kind {
    /// The kind of a model.
    pub fn of<M: Model>() -> Self {
        Self {
            name: M::KIND.into(),
            summary: M::SUMMARY,
            parameters: M::Parameters::json_schema,
            make: Arc::new(|setup| Ok(Box::new(M::new(setup.parameters()?, setup)?))),
        }
    }
}

impl fmt::Debug for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.name)
    }
}

/// The kinds that a platform may use. The default has the built-in ones.
#[derive(Clone, Debug)]
pub struct Registry {
    kinds: Vec<Kind>,
}

impl Default for Registry {
    fn default() -> Self {
        Self { kinds: built_in() }
    }
}

impl Registry {
    /// Adds a kind, in place of any that has its name.
    pub fn add(&mut self, kind: Kind) {
        self.kinds.retain(|other| other.name != kind.name);
        self.kinds.push(kind);
    }

    /// The kinds, in the order of the manual.
    pub fn kinds(&self) -> &[Kind] {
        &self.kinds
    }

    /// Makes a platform's devices, in the order of its description, and joins their ports.
    pub fn build(&self, description: &Description) -> Result<Devices, Invalid> {
        self.assemble(description).map(|(devices, _)| devices)
    }

    /// The same, with the wires that lead to no other port.
    pub fn assemble(&self, description: &Description) -> Result<(Devices, Vec<Wire>), Invalid> {
        let mut wires = Vec::new();
        check_platform(description)?;
        let (mut list, mut netlist) = (Vec::new(), Netlist::default());
        let mut has_clock_tree = false;
        for (index, (name, device)) in description.device.iter().enumerate() {
            let mut setup = Setup::new(description, DeviceId(index), name, device, &mut netlist);
            let Some(kind) = self.kinds.iter().find(|kind| kind.name == device.kind) else {
                let names: Vec<_> = self.kinds.iter().map(|kind| &*kind.name).collect();
                let (unknown, names) = (device.kind.escape_debug(), names.join(", "));
                let cause =
                    format!("there is no device of kind `{unknown}`; the kinds are {names}");
                return Err(setup.invalid(&["kind"], cause));
            };
            list.push((kind.make)(&mut setup)?);
            has_clock_tree |= setup.took_crystal();
            wires.extend(setup.board_wires());
            setup.finish()?;
        }
        for (key, is_given) in [
            ("core_speed", description.core_speed != CoreSpeed::FULL),
            ("crystal", description.crystal.is_some()),
        ] {
            if is_given && !has_clock_tree {
                return Err(Invalid {
                    key: vec![key.into()],
                    cause: "is for platforms whose firmware programs a PLL; here, set `clock`"
                        .into(),
                });
            }
        }
        wires.retain(|wire| netlist.devices_on(wire.net).count() == 1);
        let netlist = Arc::new(netlist);
        Ok((Devices { list, netlist }, wires))
    }

    /// This registry and the aggressor, which is not for users to name.
    pub fn with_aggressor(mut self) -> Self {
        self.add(Kind::of::<Aggressor>());
        self
    }
}

fn check_platform(description: &Description) -> Result<(), Invalid> {
    let devices = description.device.iter();
    let mut environments = devices.filter(|(_, device)| device.kind == Environment::KIND);
    environments.nth(1).map_or(Ok(()), |(name, _)| {
        Err(Invalid {
            key: vec!["device".into(), name.clone(), "kind".into()],
            cause: "a platform has at most one environment interface".into(),
        })
    })
}

/// Makes the devices of a platform that has only built-in kinds.
pub fn build(description: &Description) -> Result<Devices, Invalid> {
    Registry::default().with_aggressor().build(description)
}

/// The platform's devices of one kind.
pub fn find(description: &Description, kind: &str) -> impl Iterator<Item = DeviceId> {
    let devices = description.device.values().enumerate();
    devices.filter_map(move |(index, device)| (device.kind == kind).then_some(DeviceId(index)))
}
