//! Monitors the firmware of a loop that is bound by name.
//!
//! Such firmware knows nothing of the loop. The machine stops where the loop's interrupt is raised,
//! where its function is entered, and where that returns. The first is the release. At the second,
//! the sensors are stored in the firmware's variables, and at the third the actuators are loaded from
//! them, which ends the step. None of this takes a cycle.

use std::rc::Rc;

use vpil_base::error::{Error, FailureKind, Result};
use vpil_platform::{Cycle, Machine, Tracepoint, TracepointHit, Watcher};
use vpil_scenario::platform::Platform;
use vpil_scenario::signals::Signal;
use vpil_scenario::{Binding, ControlLoop, FIRST_IRQ, Scenario};

use super::Loops;
use super::interrupts::{exception_of, handler_of};
use crate::emulator::Emulator;
use crate::variables;

/// The lowest value that returns from an exception when a handler writes it to PC.
const EXC_RETURN: u32 = 0xF000_0000;

#[derive(Clone)]
pub(crate) struct Monitor {
    /// The loop's position among all.
    index: usize,
    control: Rc<ControlLoop>,
    binding: Rc<Binding>,
    pub exception: Option<u16>,
    /// How often the exception has been raised.
    raises: u64,
    /// The function's first instruction. A handler's is known once its exception is raised.
    entry: Option<u32>,
    /// Whether a step has been released and its function not entered yet.
    awaited: bool,
    call: Option<Call>,
    /// Whether the check `stale-output` is on.
    checks_writes: bool,
    /// The actuators' variables as the latest step returned, if it was judged.
    loaded: Vec<f64>,
}

/// An activation of the function.
#[derive(Clone, Copy)]
struct Call {
    /// The point at which it returns. Only the true return meets it with SP as it was at entry.
    exit: Tracepoint,
    sp: u32,
    entered_at: Cycle,
    /// Whether it serves a release.
    is_step: bool,
}

impl Monitor {
    pub fn new(
        index: usize,
        control: &Rc<ControlLoop>,
        binding: &Binding,
        machine: &mut Machine,
        scenario: &Scenario,
    ) -> Result<Self> {
        let core = control.io_core;
        let exception = (binding.interrupt.as_ref())
            .map(|interrupt| exception_of(interrupt, machine, core, scenario))
            .transpose()
            .map_err(|cause| control.table.error_at(&["interrupt"], cause))?;
        let entry = binding.function.as_ref().map(|it| it.code.start);
        if let Some(Err(cause)) = entry.map(|it| machine.read_variable(core, it, &mut [0])) {
            return Err(control.table.error_at(&["function"], cause));
        }
        variables::check(control, machine)?;
        let points = [
            exception.map(Tracepoint::Raised),
            entry.map(Tracepoint::Execute),
        ];
        for point in points.into_iter().flatten() {
            machine.watch(Watcher::Loops, point);
        }
        Ok(Self {
            index,
            control: control.clone(),
            binding: Rc::new(binding.clone()),
            exception,
            raises: 0,
            entry,
            awaited: false,
            call: None,
            checks_writes: !scenario.experiment.levels.allows("stale-output"),
            loaded: Vec::new(),
        })
    }

    /// Whether the interrupt is that of a device whose result is one of the loop's sensors.
    pub fn is_released_by_sample(&self, platform: &Platform) -> bool {
        let irq = self.exception.and_then(|it| it.checked_sub(FIRST_IRQ));
        let names = self
            .control
            .sensors
            .iter()
            .filter_map(|it| it.register.as_ref());
        let mut results = names
            .map(|name| platform.netlist.registers[name])
            .filter(|it| !it.is_actuator);
        results.any(|result| {
            let devices = platform.description.device.values();
            let mut ranges = devices
                .filter(|it| irq.is_some() && it.irq == irq)
                .flat_map(|it| it.ranges());
            ranges.any(|range| range.contains(result.address))
        })
    }

    /// Starts afresh after a reset of the chip at `cycle`.
    pub fn reset(&mut self, cycle: Cycle, loops: &mut Loops) {
        (self.raises, self.awaited, self.call) = (0, false, None);
        self.loaded.clear();
        loops.rates[self.index].reset(cycle);
    }

    /// Takes a release, and says whether it begins a step.
    fn release(&self, cycle: Cycle, machine: &Machine, loops: &mut Loops) -> Result<bool> {
        let begins = loops.take_release(self.index, cycle)?;
        if begins {
            loops.rates[self.index].read_registers(machine)?;
        }
        Ok(begins)
    }

    /// Acts on the hit of a tracepoint, if it concerns this loop.
    pub fn see(
        &mut self,
        seen: TracepointHit,
        emulator: &mut Emulator,
        loops: &mut Loops,
    ) -> Result<()> {
        let returns = |call: &mut Call| match seen.point {
            Tracepoint::JumpTo(_) => call.exit == seen.point && call.sp == seen.sp,
            point => call.exit == point,
        };
        if seen.core != self.control.io_core {
            Ok(())
        } else if let Some(exception) = self
            .exception
            .filter(|&it| seen.point == Tracepoint::Raised(it))
        {
            self.raised(exception, seen, &mut emulator.machine, loops)
        } else if self.entry.map(Tracepoint::Execute) == Some(seen.point) {
            self.entered(seen, emulator, loops)
        } else if let Some(call) = self.call.take_if(returns) {
            self.returned(call, seen, emulator, loops)
        } else {
            Ok(())
        }
    }

    fn raised(
        &mut self,
        exception: u16,
        seen: TracepointHit,
        machine: &mut Machine,
        loops: &mut Loops,
    ) -> Result<()> {
        let counted = self.raises.checked_sub(self.binding.after);
        self.raises += 1;
        if counted.is_some_and(|count| count.is_multiple_of(self.binding.every)) {
            self.awaited |= self.release(seen.at, machine, loops)?;
        }
        if self.binding.function.is_none() {
            self.entry = handler_of(exception, machine, seen.core);
            if let Some(entry) = self.entry {
                machine.watch(Watcher::Loops, Tracepoint::Execute(entry));
            }
        }
        Ok(())
    }

    fn entered(
        &mut self,
        seen: TracepointHit,
        emulator: &mut Emulator,
        loops: &mut Loops,
    ) -> Result<()> {
        let exit = match seen.lr {
            EXC_RETURN.. if seen.exception != 0 => Tracepoint::ReturnFrom(seen.exception),
            link => Tracepoint::JumpTo(link & !1),
        };
        let function = self.binding.function.as_ref();
        // A loop may lead back to the first instruction, and an interrupt may restart it.
        let is_same = self
            .call
            .is_some_and(|it| it.exit == exit && it.sp == seen.sp);
        let recurses = function.is_some_and(|it| it.code.contains(&(seen.lr & !1)));
        let serves_another = function.is_none() && self.exception != Some(seen.exception);
        if is_same || recurses && self.call.is_some() || serves_another {
            return Ok(());
        }
        if self.exception.is_none() {
            self.awaited = self.release(seen.at, &emulator.machine, loops)?;
        }
        let is_step = std::mem::take(&mut self.awaited);
        let rate = &mut loops.rates[self.index];
        for (slot, loaded) in self.loaded.drain(..).enumerate() {
            let signal = &self.control.actuators[slot];
            if variables::load_actuator(signal, &emulator.machine, seen.core)
                .is_ok_and(|number| number != loaded)
            {
                rate.writes.report_changed(slot, seen.at);
            }
        }
        if is_step {
            let sensors = self.control.sensors.iter().zip(rate.latched());
            for (signal, &bits) in sensors.filter(|(signal, _)| signal.register.is_none()) {
                variables::store_sensor(signal, bits, &mut emulator.machine, seen.core)
                    .map_err(|cause| self.misuse(signal, cause, emulator))?;
            }
        }
        let writes_registers = self.writes_registers();
        if writes_registers && is_step {
            rate.await_writes(seen.exception);
        } else if is_step && self.checks_writes {
            for signal in &self.control.actuators {
                if let Some(address) = variables::address_of(signal, &emulator.machine, seen.core) {
                    // A variable outside memory is reported when it is loaded.
                    _ = emulator.machine.await_write(address);
                }
            }
        } else if writes_registers && rate.has_been_released() {
            // A call that the loop passes over has no deadline.
            if rate.unwritten().is_empty() {
                rate.writes.end();
            }
            rate.admit_stray_call();
        }
        // A step that ends at a write needs no return, unless calls are passed over.
        let needs_return = !writes_registers || self.binding.every > 1;
        if needs_return && (is_step || self.call.is_none() && rate.has_been_released()) {
            let (sp, entered_at) = (seen.sp, seen.at);
            self.call = Some(Call {
                exit,
                sp,
                entered_at,
                is_step,
            });
            emulator.machine.watch(Watcher::Loops, exit);
        }
        Ok(())
    }

    fn writes_registers(&self) -> bool {
        (self.control.actuators.iter()).any(|it| it.register.is_some())
    }

    fn returned(
        &mut self,
        call: Call,
        seen: TracepointHit,
        emulator: &Emulator,
        loops: &mut Loops,
    ) -> Result<()> {
        let rate = &mut loops.rates[self.index];
        if rate.is_judged() {
            (rate.statistics.calls).record(
                call.entered_at,
                seen.at - call.entered_at,
                call.is_step,
            );
        }
        if self.writes_registers() || !call.is_step && !rate.admit_stray_call() {
            return Ok(());
        }
        let is_checked = call.is_step && rate.running().is_some_and(|it| it.is_in_window);
        for (slot, signal) in self.control.actuators.iter().enumerate() {
            let address = variables::address_of(signal, &emulator.machine, seen.core);
            if is_checked && address.is_some_and(|it| emulator.machine.awaits_write(seen.core, it))
            {
                (loops.rates[self.index].writes).report_unwritten(slot, seen.at, self.entry);
            }
            let number = variables::load_actuator(signal, &emulator.machine, seen.core)
                .map_err(|cause| self.misuse(signal, cause, emulator))?;
            if is_checked {
                self.loaded.push(number);
            }
            loops.actuate(self.index, slot, number, seen.at)?;
        }
        match call.is_step {
            true => loops.end_step(self.index, seen.at),
            false => Ok(()),
        }
    }

    fn misuse(&self, signal: &Signal, cause: String, emulator: &Emulator) -> Error {
        let (symbol, name) = (signal.symbol.as_deref().unwrap_or(""), &self.control.name);
        let message = format!("firmware error: `{symbol}` of loop `{name}` {cause}");
        emulator.stopped(FailureKind::Misuse, message)
    }

    /// What the loop at `index` is waiting for, if it is this one.
    pub fn awaits(&self, index: usize) -> Option<String> {
        let (binding, core) = (&self.binding, self.control.io_core);
        let function =
            (binding.function.as_ref()).map_or("its handler".into(), |it| format!("`{}`", it.name));
        let inlining = binding
            .function
            .as_ref()
            .and_then(|it| it.inlining.as_ref());
        let inlining = inlining.map_or(String::new(), |it| format!("; {it}"));
        (index == self.index).then(|| match (self.call, &binding.interrupt) {
            (Some(_), _) => format!("{function} has not returned"),
            (None, Some(interrupt)) if !self.awaited => {
                format!("it waits for {interrupt} to become pending on core {core}")
            }
            _ => format!("it waits for core {core} to enter {function}{inlining}"),
        })
    }
}
