//! What a device declares, and may ask, while it is made.

use std::fmt::Display;

use serde::de::DeserializeOwned;
use serde_path_to_error::Segment;
use vpil_platform::description::{DeviceDescription, Invalid};
use vpil_platform::{Description, DeviceId, NamedRegister, NetId, Netlist, Port};

/// An entry of a device's `wires`.
#[derive(Clone, Debug)]
pub struct Wire {
    /// The device's name.
    pub device: String,
    /// The port's.
    pub port: String,
    /// The net that it leads to.
    pub net: NetId,
    /// Whether the port is [meant for the plant](Setup::plant_port).
    pub is_for_plant: bool,
}

/// One device's entry in the platform file, and the nets that its ports join.
///
/// A key of that entry which the device never asks for is reported as a mistake.
#[derive(Debug)]
pub struct Setup<'a> {
    platform: &'a Description,
    id: DeviceId,
    name: &'a str,
    device: &'a DeviceDescription,
    netlist: &'a mut Netlist,
    port_names: Vec<String>,
    plant_ports: Vec<String>,
    /// The bytes that its registers take, if it has any.
    span: Option<u32>,
    took_irq: bool,
    took_crystal: bool,
    took_extra_ranges: bool,
}

impl<'a> Setup<'a> {
    pub(crate) fn new(
        platform: &'a Description,
        id: DeviceId,
        name: &'a str,
        device: &'a DeviceDescription,
        netlist: &'a mut Netlist,
    ) -> Self {
        Self {
            platform,
            id,
            name,
            device,
            netlist,
            port_names: Vec::new(),
            plant_ports: Vec::new(),
            span: None,
            took_irq: false,
            took_crystal: false,
            took_extra_ranges: false,
        }
    }

    /// The device's name.
    pub fn name(&self) -> &'a str {
        self.name
    }

    /// The platform that it is a part of.
    pub fn platform(&self) -> &'a Description {
        self.platform
    }

    /// The number of cores.
    pub fn cores(&self) -> usize {
        self.platform.cores as usize
    }

    /// A mistake at a key of the device's entry, such as `["parameters", "gain"]`.
    pub fn invalid(&self, key: &[&str], cause: impl Display) -> Invalid {
        let key = ["device", self.name].into_iter().chain(key.iter().copied());
        Invalid {
            key: key.map(str::to_owned).collect(),
            cause: cause.to_string(),
        }
    }

    /// Fails with a mistake in a parameter, unless the condition holds.
    pub fn require(&self, holds: bool, parameter: &str, cause: &str) -> Result<(), Invalid> {
        match holds {
            true => Ok(()),
            false => Err(self.invalid(&["parameters", parameter], cause)),
        }
    }

    /// The table `parameters`, as the device's own type.
    pub fn parameters<P: DeserializeOwned>(&self) -> Result<P, Invalid> {
        serde_path_to_error::deserialize(self.device.parameters.clone()).map_err(|error| {
            let mut invalid = self.invalid(&["parameters"], error.inner().message());
            (invalid.key).extend(error.path().iter().filter_map(|segment| match segment {
                Segment::Seq { index } => Some(index.to_string()),
                Segment::Map { key } => Some(key.clone()),
                Segment::Enum { .. } | Segment::Unknown => None,
            }));
            invalid
        })
    }

    /// The same as it was written, for a device that takes its keys one by one.
    pub fn parameter_table(&self) -> &'a toml::Table {
        &self.device.parameters
    }

    /// The mistake of a key in that table which is none of the `known`.
    pub fn unknown_parameter(&self, key: &str, known: &[String]) -> Invalid {
        let (wrong, known) = (key.escape_debug(), known.join("`, `"));
        let cause = match known.is_empty() {
            true => format!("unknown field `{wrong}`, there are no fields"),
            false => format!("unknown field `{wrong}`, expected one of `{known}`"),
        };
        self.invalid(&["parameters", key], cause)
    }

    /// Declares that the device has registers in so many bytes from its `base`.
    pub fn registers(&mut self, span: u32) {
        self.span = Some(span);
    }

    /// The address of its first register.
    pub fn base(&self) -> u32 {
        self.device.base.unwrap_or(0)
    }

    /// Declares that it also answers at its `extra_ranges`.
    pub fn allow_extra_ranges(&mut self) {
        self.took_extra_ranges = true;
    }

    /// Lets scenarios name a register, such as `TIM1.CCR1`, as a loop's sensor or actuator.
    pub fn name_register(&mut self, name: String, offset: u32, is_actuator: bool) {
        let register = NamedRegister {
            address: self.base().wrapping_add(offset),
            is_actuator,
        };
        self.netlist.registers.insert(name, register);
    }

    /// Its key `irq`, for a device that signals each core separately.
    pub fn irq(&mut self) -> Option<u16> {
        self.took_irq = true;
        self.device.irq
    }

    /// The rate of the platform's crystal, for the device that makes the clocks.
    pub fn crystal_hz(&mut self) -> Option<u64> {
        self.took_crystal = true;
        self.platform.crystal.map(|crystal| crystal.0)
    }

    pub(crate) fn took_crystal(&self) -> bool {
        self.took_crystal
    }

    /// Whether `wires` names a net for this port.
    pub fn is_wired(&self, port: &str) -> bool {
        self.device.wires.contains_key(port)
    }

    /// Declares a port. It is on the net that `wires` gives it, or else on `DEVICE_PORT`.
    pub fn port(&mut self, name: &str) -> Port {
        self.port_or(name, &format!("{}_{name}", self.name))
    }

    /// Declares several ports.
    pub fn ports<const N: usize>(&mut self, names: [&str; N]) -> [Port; N] {
        names.map(|name| self.port(name))
    }

    /// Declares a port that is meant for the plant, so that its wire may end loose without one.
    pub fn plant_port(&mut self, name: &str) -> Port {
        self.plant_ports.push(name.into());
        self.port(name)
    }

    /// Declares such a port that takes a number: a voltage, a current, an angle or the like.
    pub fn number_input(&mut self, name: &str) -> Port {
        let port = self.plant_port(name);
        self.mark_analog(port);
        port
    }

    /// Declares a port that is on the net `usual`, unless `wires` gives it another.
    pub fn port_or(&mut self, name: &str, usual: &str) -> Port {
        self.port_names.push(name.into());
        let device = self.device;
        self.port_on(device.wires.get(name).map_or(usual, String::as_str))
    }

    /// Declares an interrupt output. Without a wire it is on the interrupt that `irq` names.
    pub fn interrupt(&mut self, name: &str) -> Port {
        match self.irq() {
            Some(irq) => self.port_or(name, &format!("IRQ{irq}")),
            None => self.port(name),
        }
    }

    /// Declares a port with no name, on a net that the chip or a parameter fixes.
    pub fn port_on(&mut self, net: &str) -> Port {
        let net = self.netlist.net(net);
        self.netlist.attach(self.id, net)
    }

    /// Declares a port on a clock that always runs, by which the device can count true time.
    pub fn oscillator(&mut self, hz: u64) -> Port {
        let net = self.netlist.oscillator(hz);
        self.netlist.attach(self.id, net)
    }

    /// The net that a port is on.
    pub fn net_of(&self, port: Port) -> NetId {
        self.netlist.net_of(port)
    }

    /// The name of the net that a port is on, for messages.
    pub fn net_name(&self, port: Port) -> &str {
        self.netlist.name(self.net_of(port))
    }

    /// Declares that a port takes a voltage, so that a scenario may wire an `analog` signal to it.
    pub fn mark_analog(&mut self, port: Port) {
        self.netlist.mark_analog(self.net_of(port));
    }

    /// Gives the net of a port a further name.
    pub fn alias(&mut self, port: Port, name: String) {
        self.netlist.alias(name, self.net_of(port));
    }

    /// Its wires, but for interrupts. A chip's own devices, which lie on a `bus`, are left out.
    pub(crate) fn board_wires(&self) -> impl Iterator<Item = Wire> {
        let wires = self.device.wires.iter();
        let wires =
            wires.filter(|(_, net)| self.device.bus.is_none() && Netlist::irq_of(net).is_none());
        wires.filter_map(|(port, net)| {
            Some(Wire {
                device: self.name.into(),
                port: port.clone(),
                net: self.netlist.find(net)?,
                is_for_plant: self.plant_ports.contains(port),
            })
        })
    }

    /// Checks that the entry has what the device needs, and nothing that it did not ask for.
    pub(crate) fn finish(self) -> Result<(), Invalid> {
        let DeviceDescription { kind, .. } = self.device;
        match (self.span, self.device.base) {
            (Some(_), None) => {
                let cause =
                    format!("a device of kind `{kind}` has registers, so it needs a `base`");
                return Err(self.invalid(&[], cause));
            }
            (Some(span), _) if self.device.size.0 < span.into() => {
                let cause = format!("the {kind} registers take {span} bytes");
                return Err(self.invalid(&["size"], cause));
            }
            _ => {}
        }
        let has_extra_ranges = !self.device.extra_ranges.is_empty();
        for (key, is_stray) in [
            ("base", self.device.base.is_some() && self.span.is_none()),
            ("irq", self.device.irq.is_some() && !self.took_irq),
            ("crystal", self.device.crystal.is_some()),
            ("extra_ranges", has_extra_ranges && !self.took_extra_ranges),
        ] {
            if is_stray {
                let cause = format!("a device of kind `{kind}` takes no `{key}`");
                return Err(self.invalid(&[key], cause));
            }
        }
        for (port, net) in &self.device.wires {
            let lines = self.platform.interrupts;
            let cause = if !self.port_names.contains(port) {
                let (port, names) = (port.escape_debug(), self.port_names.join("`, `"));
                match names.is_empty() {
                    true => format!("a device of kind `{kind}` has no ports"),
                    false => format!("there is no port `{port}`; this {kind} has `{names}`"),
                }
            } else if Netlist::irq_of(net).is_some_and(|irq| u32::from(irq) >= lines) {
                format!("the platform has only {lines} `interrupts`, counted from 0")
            } else {
                continue;
            };
            return Err(self.invalid(&["wires", port], cause));
        }
        Ok(())
    }
}
