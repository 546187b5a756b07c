//! Resets, sleep, and what else a chip's system controllers do to its cores and memories.

use crate::core::Processor;
use crate::{Cycle, Machine, NetId, SystemAction, Value};

/// The resets that one cause has made since power-on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ResetRecord {
    /// The cause, as in "the independent watchdog".
    pub cause: &'static str,
    /// The cycle of the first.
    pub first: Cycle,
    /// The cycle of the latest.
    pub last: Cycle,
    /// The instruction at which core 0 stood at the latest.
    pub pc: u32,
    /// How many there were.
    pub count: u64,
}

/// The state of this module.
#[derive(Clone, Debug, Default)]
pub(crate) struct System {
    resets: Vec<ResetRecord>,
    /// A device has asked for a reset, which waits until no access is being served.
    wanted_reset: Option<&'static str>,
    /// The levels of the [`SLEEP_NETS`].
    sleep_levels: [bool; 2],
}

const SLEEP_NETS: [NetId; 2] = [NetId::SLEEPING, NetId::SLEEPDEEP];

impl Machine {
    /// The resets since power-on, with one record for each cause.
    pub fn resets(&self) -> &[ResetRecord] {
        &self.system.resets
    }

    /// Resets the cores, and tells the devices that firmware has asked for that.
    pub(crate) fn request_system_reset(&mut self) {
        self.align_all();
        self.settle();
        self.drive_outside(NetId::SYSRESETREQ, Value::Level(true));
        self.drive_outside(NetId::SYSRESETREQ, Value::Floating);
        self.reset_for("SYSRESETREQ");
    }

    #[inline]
    pub(super) fn take_wanted_reset(&mut self) {
        if let Some(cause) = self.system.wanted_reset {
            self.reset_for(cause);
            self.drive_sleep_nets();
        }
    }

    #[cold]
    fn reset_for(&mut self, cause: &'static str) {
        self.system.wanted_reset = None;
        self.align_all();
        let (now, pc, resets) = (self.now, self.cpu(0).regs.pc(), &mut self.system.resets);
        match resets.iter_mut().find(|it| it.cause == cause) {
            Some(record) => (record.last, record.pc, record.count) = (now, pc, record.count + 1),
            None => resets.push(ResetRecord {
                cause,
                first: now,
                last: now,
                pc,
                count: 1,
            }),
        }
        // The description's check has made sure that the vector table lies in memory.
        let _ = self.reset();
    }

    /// The levels that the sleep nets should have. One that nothing hears stays low, at no cost.
    #[inline]
    fn sleep_levels(&self) -> [bool; 2] {
        let is_asleep = |it: &Processor| it.is_asleep() && it.core.time <= self.now;
        if !self.processors.iter().all(is_asleep) {
            return [false; 2];
        }
        let is_deep = self.processors.iter().all(|it| it.core.cpu.sleeps_deeply());
        let [sleeping, deep] = SLEEP_NETS;
        [
            self.nets.is_heard(sleeping),
            is_deep && self.nets.is_heard(deep),
        ]
    }

    /// Brings the sleep nets up to date. Every engine begins a cycle after the one in which the
    /// last core fell asleep or the first woke, so all change them at the same time.
    #[inline]
    pub(super) fn drive_sleep_nets(&mut self) {
        let levels = self.sleep_levels();
        if levels != self.system.sleep_levels {
            self.system.sleep_levels = levels;
            self.align_all();
            self.settle();
            for (net, high) in SLEEP_NETS.into_iter().zip(levels) {
                self.drive_outside(net, Value::asserted(high));
            }
            self.report_failure();
        }
    }

    /// Whether a sleep net is high, so that a core which wakes may take only one cycle at first.
    #[inline]
    pub(crate) fn signals_sleep(&self) -> bool {
        self.system.sleep_levels != [false; 2]
    }

    /// Whether the start of the next cycle has a reset to make or a sleep net to change.
    pub(crate) fn has_system_work(&self) -> bool {
        self.system.wanted_reset.is_some() || self.sleep_levels() != self.system.sleep_levels
    }

    /// Sets the event register of every core.
    pub(crate) fn send_event(&mut self) {
        self.align_all();
        for processor in &mut self.processors {
            processor.core.cpu.event = true;
        }
    }

    pub(super) fn drive_nmi(&mut self, high: bool) {
        self.align_all();
        for Processor { core, .. } in &mut self.processors {
            core.cpu.set_nmi_level(high);
            core.note_pending();
        }
    }

    /// Carries out the actions that the latest call of a device has asked for.
    #[cold]
    pub(super) fn act_on_system(&mut self) {
        self.align_all();
        self.fabric.changes += 1;
        for action in std::mem::take(&mut self.effects.system) {
            match action {
                SystemAction::ResetCores(cause) => {
                    _ = self.system.wanted_reset.get_or_insert(cause)
                }
                SystemAction::StopCores(stops) => {
                    (self.processors.iter_mut()).for_each(|it| it.core.stop_clock(stops));
                }
                SystemAction::StallCore(core, until) => self.processors[core].core.stall(until),
                SystemAction::LoseRam(last) => self.fabric.power_up_ram(last),
                SystemAction::OccupyFlash(until) => self.fabric.flash_busy_until = until,
                SystemAction::ProgramFlash(address, size, value) => {
                    if let Some(bank) = self.fabric.map.memory(address) {
                        let old = self.fabric.storage.read(bank.offset, size);
                        self.fabric.storage.write(bank.offset, size, old & value);
                    }
                }
                SystemAction::EraseFlash(address, bytes) => self.fabric.erase(address, bytes),
            }
        }
    }
}
