//! Which ports are joined, and what users call the nets and the registers.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::{Rate, Value};

/// A device's position among the description's devices.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(pub usize);

/// A device's end of a net.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port(pub(crate) u32);

/// A net's position in its [`Netlist`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NetId(pub(crate) u32);

/// A register that a scenario may name as a loop's sensor or actuator.
#[derive(Clone, Copy, Debug)]
pub struct NamedRegister {
    /// Where it lies.
    pub address: u32,
    /// Whether a write to it can be the output of a step.
    pub is_actuator: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Net {
    pub name: String,
    pub ports: Vec<Port>,
    /// The interrupt of all cores that it holds high.
    pub irq: Option<u16>,
    /// What drives it from outside the devices at power-on.
    pub initial: Value,
    /// Whether some port takes a voltage from it.
    pub is_analog: bool,
}

/// The nets of a platform, and the ports on each.
#[derive(Clone, Debug)]
pub struct Netlist {
    pub(crate) nets: Vec<Net>,
    pub(crate) ports: Vec<(DeviceId, NetId)>,
    names: FxHashMap<String, NetId>,
    /// By names such as `TIM1.CCR1`.
    pub registers: BTreeMap<String, NamedRegister>,
}

impl NetId {
    /// The cores pulse it when firmware asks for a system reset.
    pub const SYSRESETREQ: Self = Self(0);
    /// It is high while all cores sleep.
    pub const SLEEPING: Self = Self(1);
    /// It is high while all cores sleep with SCR.SLEEPDEEP set.
    pub const SLEEPDEEP: Self = Self(2);
    /// It sets the event register of all cores as it rises.
    pub const RXEV: Self = Self(3);
    /// The non-maskable interrupt of all cores.
    pub const NMI: Self = Self(4);
}

impl Default for Netlist {
    /// Only the nets that the cores drive or take.
    fn default() -> Self {
        let mut netlist = Self {
            nets: Vec::new(),
            ports: Vec::new(),
            names: FxHashMap::default(),
            registers: BTreeMap::new(),
        };
        for name in ["SYSRESETREQ", "SLEEPING", "SLEEPDEEP", "RXEV", "NMI"] {
            netlist.net(name);
        }
        netlist
    }
}

impl Netlist {
    /// The net of this name, which is added if it is new. `IRQ18` is interrupt 18 of all cores.
    pub fn net(&mut self, name: &str) -> NetId {
        self.find(name).unwrap_or_else(|| {
            let id = NetId(self.nets.len() as u32);
            self.nets.push(Net {
                name: name.into(),
                ports: Vec::new(),
                irq: Self::irq_of(name),
                initial: Value::Floating,
                is_analog: false,
            });
            self.names.insert(name.into(), id);
            id
        })
    }

    /// The interrupt that a net of this name is.
    pub fn irq_of(name: &str) -> Option<u16> {
        name.strip_prefix("IRQ")?.parse().ok()
    }

    /// A net on which a clock of this rate always runs.
    pub fn oscillator(&mut self, hz: u64) -> NetId {
        let net = self.net(&format!("{hz} Hz"));
        self.tie(net, Value::Clock(Rate::Hertz(hz)));
        net
    }

    /// Ties a net to a value, until the host drives another.
    pub fn tie(&mut self, net: NetId, value: Value) {
        self.nets[net.0 as usize].initial = value;
    }

    /// Gives a device a new port on a net.
    pub fn attach(&mut self, device: DeviceId, net: NetId) -> Port {
        let port = Port(self.ports.len() as u32);
        self.ports.push((device, net));
        self.nets[net.0 as usize].ports.push(port);
        port
    }

    /// Gives a net a further name, unless that is taken.
    pub fn alias(&mut self, name: String, net: NetId) {
        self.names.entry(name).or_insert(net);
    }

    /// Notes that a port takes a voltage from this net.
    pub fn mark_analog(&mut self, net: NetId) {
        self.nets[net.0 as usize].is_analog = true;
    }

    /// Whether a port takes a voltage from this net.
    pub fn is_analog(&self, net: NetId) -> bool {
        self.nets[net.0 as usize].is_analog
    }

    /// Whether any device has a port.
    pub fn has_ports(&self) -> bool {
        !self.ports.is_empty()
    }

    /// The net that has this name or alias.
    pub fn find(&self, name: &str) -> Option<NetId> {
        self.names.get(name).copied()
    }

    /// A net's own name.
    pub fn name(&self, net: NetId) -> &str {
        &self.nets[net.0 as usize].name
    }

    /// The nets' own names, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.nets.iter().map(|net| &*net.name)
    }

    /// The net that a port is on.
    pub fn net_of(&self, port: Port) -> NetId {
        self.ports[port.0 as usize].1
    }

    /// The devices that have a port on a net, once for each port.
    pub fn devices_on(&self, net: NetId) -> impl Iterator<Item = DeviceId> {
        let ports = self.nets[net.0 as usize].ports.iter();
        ports.map(|port| self.ports[port.0 as usize].0)
    }
}
