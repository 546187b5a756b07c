//! What each port drives and each net carries.

use std::sync::Arc;

use super::counter::EdgeCounter;
use super::{Interest, NetId, Netlist, Port, Value};
use crate::Tick;

#[derive(Clone, Copy, Debug)]
struct PortState {
    drive: Value,
    net: NetId,
    interest: Interest,
    /// The greatest interest of the net's other ports, and of the host.
    others: Interest,
}

#[derive(Clone, Copy, Debug, Default)]
struct NetState {
    value: Value,
    /// What the host or the cores drive.
    outside: Value,
    /// Its place among the counters. The first is for nets that have never been a clock.
    counter: u32,
    /// Whether the host logs its changes.
    probed: bool,
}

/// The state of a platform's nets.
#[derive(Clone, Debug)]
pub struct Nets {
    pub(crate) netlist: Arc<Netlist>,
    ports: Vec<PortState>,
    nets: Vec<NetState>,
    counters: Vec<EdgeCounter>,
    system_hz: u64,
}

impl Nets {
    /// As at power-on, with a system clock of this rate.
    pub fn new(netlist: Arc<Netlist>, system_hz: u64) -> Self {
        let port = |&(_, net): &(_, NetId)| PortState {
            drive: Value::Floating,
            net,
            interest: Interest::None,
            others: Interest::None,
        };
        let mut nets = Self {
            ports: netlist.ports.iter().map(port).collect(),
            nets: vec![NetState::default(); netlist.nets.len()],
            counters: vec![EdgeCounter::STOPPED],
            system_hz,
            netlist: netlist.clone(),
        };
        for (net, index) in netlist.nets.iter().zip(0..) {
            nets.drive_outside(NetId(index), net.initial, 0);
        }
        nets
    }

    #[inline]
    pub(crate) fn net_of(&self, port: Port) -> NetId {
        self.ports[port.0 as usize].net
    }

    #[inline]
    pub(crate) fn value(&self, net: NetId) -> Value {
        self.nets[net.0 as usize].value
    }

    #[inline]
    pub(crate) fn drive_of(&self, port: Port) -> Value {
        self.ports[port.0 as usize].drive
    }

    #[inline]
    pub(crate) fn interest_of(&self, port: Port) -> Interest {
        self.ports[port.0 as usize].interest
    }

    #[inline]
    pub(crate) fn interest_of_others(&self, port: Port) -> Interest {
        self.ports[port.0 as usize].others
    }

    #[inline]
    pub(crate) fn ports_on(&self, net: NetId) -> &[Port] {
        &self.netlist.nets[net.0 as usize].ports
    }

    #[inline]
    pub(crate) fn is_probed(&self, net: NetId) -> bool {
        self.nets[net.0 as usize].probed
    }

    /// Whether the host or any port listens to a net.
    pub(crate) fn is_heard(&self, net: NetId) -> bool {
        let mut ports = self.ports_on(net).iter();
        self.is_probed(net) || ports.any(|&port| self.interest_of(port) != Interest::None)
    }

    /// Whether the net is a clock, or has been one.
    #[inline]
    pub(crate) fn has_counter(&self, net: NetId) -> bool {
        self.nets[net.0 as usize].counter != 0
    }

    #[inline]
    fn counter(&self, clock: Port) -> &EdgeCounter {
        &self.counters[self.nets[self.net_of(clock).0 as usize].counter as usize]
    }

    #[inline]
    pub(crate) fn edges(&self, clock: Port, tick: Tick) -> u64 {
        self.counter(clock).edges(tick)
    }

    pub(crate) fn lag(&self, clock: Port, tick: Tick) -> Tick {
        self.counter(clock).lag(tick)
    }

    #[inline]
    pub(crate) fn tick_of(&self, clock: Port, edge: u64, lag: Tick) -> Tick {
        self.counter(clock).tick_of(edge, lag)
    }

    pub(crate) fn system_hz(&self) -> u64 {
        self.system_hz
    }

    /// Gives the net's former value, if this has changed it.
    #[inline]
    pub(crate) fn drive(&mut self, port: Port, value: Value, tick: Tick) -> Option<Value> {
        self.ports[port.0 as usize].drive = value;
        self.resolve(self.net_of(port), tick)
    }

    /// The same for the host and the cores.
    pub(crate) fn drive_outside(&mut self, net: NetId, value: Value, tick: Tick) -> Option<Value> {
        self.nets[net.0 as usize].outside = value;
        self.resolve(net, tick)
    }

    #[inline]
    fn resolve(&mut self, net: NetId, tick: Tick) -> Option<Value> {
        let mut strongest = self.nets[net.0 as usize].outside;
        for &port in self.ports_on(net) {
            if self.drive_of(port).strength() > strongest.strength() {
                strongest = self.drive_of(port);
            }
        }
        let old = std::mem::replace(&mut self.nets[net.0 as usize].value, strongest);
        if old == strongest {
            return None;
        }
        if matches!(strongest, Value::Clock(_)) || self.has_counter(net) {
            self.follow_rate(net.0 as usize, tick);
        }
        Some(old)
    }

    fn follow_rate(&mut self, index: usize, tick: Tick) {
        let net = &mut self.nets[index];
        if net.counter == 0 {
            net.counter = self.counters.len() as u32;
            self.counters.push(EdgeCounter::STOPPED);
        }
        let rate = match net.value {
            Value::Clock(rate) => Some(rate),
            _ => None,
        };
        self.counters[net.counter as usize].change(tick, rate, self.system_hz);
    }

    pub(crate) fn set_system_hz(&mut self, hz: u64, tick: Tick) {
        self.system_hz = hz;
        for index in 0..self.nets.len() {
            if self.nets[index].counter != 0 {
                self.follow_rate(index, tick);
            }
        }
    }

    pub(crate) fn set_interest(&mut self, port: Port, interest: Interest) {
        self.ports[port.0 as usize].interest = interest;
    }

    pub(crate) fn set_probed(&mut self, net: NetId) {
        self.nets[net.0 as usize].probed = true;
    }

    /// Works out anew who listens to a port, and says whether that has changed.
    pub(crate) fn refresh_others(&mut self, port: Port) -> bool {
        let net = self.net_of(port);
        let outside = match self.netlist.nets[net.0 as usize].irq {
            Some(_) => Interest::Immediate,
            None if net == NetId::RXEV || net == NetId::NMI => Interest::Immediate,
            None if self.is_probed(net) => Interest::Deferred,
            None => Interest::None,
        };
        let others = self.ports_on(net).iter().filter(|&&other| other != port);
        let others = others.fold(outside, |most, &other| most.max(self.interest_of(other)));
        std::mem::replace(&mut self.ports[port.0 as usize].others, others) != others
    }

    /// What a copy takes on the heap.
    pub(crate) fn heap_bytes(&self) -> usize {
        size_of_val(&*self.ports) + size_of_val(&*self.nets) + size_of_val(&*self.counters)
    }
}
