//! The log of what the host does to a machine.
//!
//! Every method of [`Machine`] by which the host changes its state must call [`Machine::log`].

use super::weigh;
use crate::{
    CoreState, Cycle, Device, DeviceId, Effects, EventQueue, Eviction, Machine, NetId, Value,
};

/// A point at which a run can end, and the host can act.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Instant {
    /// The cycle that the cores take next.
    pub cycle: Cycle,
    /// Whether the devices have already acted in this cycle, as they have at a tracepoint hit.
    pub begun: bool,
}

impl Instant {
    /// The instant at the very start of a cycle.
    pub fn before(cycle: Cycle) -> Self {
        let begun = false;
        Self { cycle, begun }
    }

    /// The instant between the devices' part of a cycle and the cores' part.
    pub fn within(cycle: Cycle) -> Self {
        let begun = true;
        Self { cycle, begun }
    }
}

/// One call by the host, as plain data.
#[derive(Clone, Debug)]
pub(crate) enum HostInput {
    Load(u32, Vec<u8>),
    Poke(usize, u32, Vec<u8>),
    Variable(usize, u32, Vec<u8>),
    FinishSemihosting(usize, u32),
    /// The host's action on a device is code, so its outcome is kept instead.
    Device(DeviceId, Box<(Box<dyn Device>, EventQueue, Effects)>),
    Drive(Box<[(NetId, Value)]>, bool),
    Sample(Box<[(NetId, Value)]>),
    Probe(NetId),
    WatchRegister(u32),
    DrainProbes,
    Registers(usize, Box<CoreState>),
    Hold(u16),
    HaltAtBkpt(bool),
    RestartUsage,
    Evict(Eviction),
}

impl HostInput {
    /// Estimates how many bytes the log needs for this input.
    pub(super) fn weight(&self) -> usize {
        size_of::<(Instant, usize, Self)>()
            + match self {
                Self::Load(_, bytes) | Self::Poke(.., bytes) | Self::Variable(.., bytes) => {
                    bytes.len()
                }
                Self::Device(_, outcome) => size_of_val(&**outcome) + weigh(&*outcome.0),
                Self::Registers(..) => size_of::<CoreState>(),
                Self::Drive(values, _) | Self::Sample(values) => size_of_val(&**values),
                Self::FinishSemihosting(..)
                | Self::Probe(_)
                | Self::WatchRegister(_)
                | Self::DrainProbes
                | Self::Hold(_)
                | Self::HaltAtBkpt(_)
                | Self::RestartUsage
                | Self::Evict(_) => 0,
            }
    }

    /// Makes the call again. A call that failed part of the way fails in the same way.
    pub(super) fn repeat(&self, machine: &mut Machine) {
        match self {
            Self::Load(address, bytes) => _ = machine.load(*address, bytes),
            Self::Poke(core, address, bytes) => _ = machine.poke(*core, *address, bytes),
            Self::Variable(core, address, bytes) => {
                _ = machine.write_variable(*core, *address, bytes)
            }
            Self::FinishSemihosting(core, r0) => machine.finish_semihosting(*core, *r0),
            Self::Device(id, outcome) => {
                (machine.devices[id.0], machine.events, machine.effects) = (**outcome).clone();
                machine.repeat_effects(*id);
            }
            Self::Drive(values, burst) => machine.drive(values, *burst),
            Self::Sample(voltages) => machine.give_sample(voltages),
            Self::Probe(net) => machine.probe_net(*net),
            Self::WatchRegister(address) => machine.watch_register(*address),
            Self::DrainProbes => machine.drain_probes(&mut Vec::new(), &mut Vec::new()),
            Self::Registers(core, state) => machine.set_registers(*core, state),
            Self::Hold(cores) => machine.hold(*cores),
            Self::HaltAtBkpt(halts) => machine.halt_at_bkpt(*halts),
            Self::RestartUsage => machine.restart_usage(),
            Self::Evict(eviction) => machine.evict(*eviction),
        }
    }
}

impl Machine {
    /// The instant that the machine has reached.
    pub fn instant(&self) -> Instant {
        Instant {
            cycle: self.now,
            begun: self.interrupted == Some(self.now),
        }
    }

    /// Notes a call by the host, if a [`History`](crate::History) or a
    /// [`CheckpointLog`](crate::CheckpointLog) is being kept.
    #[inline]
    pub(crate) fn log(&mut self, input: impl FnOnce() -> HostInput) {
        let instant = self.instant();
        match (&mut self.inputs, &mut self.interval_log) {
            (None, None) => {}
            (None, Some(interval_log)) => interval_log.push_input(instant, input()),
            (Some(inputs), interval_log) => {
                let input = input();
                if let Some(interval_log) = interval_log {
                    interval_log.push_input(instant, input.clone());
                }
                inputs.push((instant, input));
            }
        }
    }
}
