//! Reset and clock control (RM0090, chapters 6 and 7).
//!
//! This module ties the registers to the rest of the chip: it drives the clock tree and the reset
//! lines, and follows the low-power modes that the PWR chooses. Oscillators and PLLs are ready as
//! soon as they are switched on, and a reset takes no time.

mod fields;
mod registers;
mod sources;

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{
    Change, Context, Device, DeviceError, Interest, Port, Rate, SystemAction, Value, View,
};

use self::fields::{Bdcr, Csr, Sources};
use self::registers::Registers;
use super::Outcome;
use crate::register::{read_lanes, write_lanes};
use crate::{Model, Setup};

/// The last address of the memories inside the chip, which Standby switches off.
const LAST_SRAM_ADDRESS: u32 = 0x3FFF_FFFF;

/// A voltage on NRST counts as low below this (the datasheets' 0.3 VDD).
const LOW_VOLTS: f64 = 1.0;

/// The nets that reset the system as they rise, each with its flag and its name for users. The
/// cores reset themselves for SYSRESETREQ.
const RESET_REQUESTS: [(&str, Csr, Option<&str>); 4] = [
    ("SYSRESETREQ", Csr::SFTRSTF, None),
    (
        "IWDG_RESET",
        Csr::IWDGRSTF,
        Some("the independent watchdog"),
    ),
    ("WWDG_RESET", Csr::WWDGRSTF, Some("the window watchdog")),
    (
        "LOW_POWER_RESET",
        Csr::LPWRRSTF,
        Some("a low-power mode that the option bytes forbid"),
    ),
];

/// A bus, as the position of its register among the RSTR, ENR and LPENR registers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "UPPERCASE")]
enum Bus {
    Ahb1 = 0,
    Ahb2 = 1,
    Ahb3 = 2,
    Apb1 = 4,
    Apb2 = 5,
}

/// A peripheral's bit in the registers of its bus.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Gate {
    bus: Bus,
    bit: u32,
    /// Whether it gets the timers' clock of that bus.
    #[serde(default)]
    timer: bool,
}

impl Gate {
    fn is_set(self, registers: [u32; 6]) -> bool {
        registers[self.bus as usize] >> self.bit & 1 != 0
    }
}

/// What tells one chip's RCC from another's.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Variant {
    /// The bits that exist in the six words from AHB1RSTR to APB2RSTR.
    resets: [u32; 6],
    /// The same from AHB1ENR.
    enables: [u32; 6],
    /// The same from AHB1LPENR. All are set at reset.
    sleep_enables: [u32; 6],
    /// Whether DCKCFGR has TIMPRE.
    #[serde(default)]
    timer_prescaler: bool,
    /// Whether the PLLI2S has an input divider of its own.
    #[serde(default)]
    i2s_divider: bool,
    /// Whether it has PLLR, PLLSAI, CKGATENR and DCKCFGR2, as the STM32F446 does.
    #[serde(default)]
    three_plls: bool,
}

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// For each peripheral, the bit that controls the nets `NAME_clock` and `NAME_reset`.
    gates: BTreeMap<String, Gate>,
    /// The chip's registers and their bits.
    variant: Variant,
}

#[derive(Debug)]
struct Ports {
    buses: [(Bus, Port); 3],
    /// Each gate with its clock and its reset.
    gates: Vec<(Gate, [Port; 2])>,
    /// LSI, LSE, RTCCLK, PLLCLK and PLL48CLK.
    other_clocks: [Port; 5],
    /// It pulses when a bus has a new rate.
    clock_changed: Port,
    system_reset: Port,
    backup_reset: Port,
    interrupt: Port,
    /// The NMI and the break input of the advanced timers.
    clock_failure: [Port; 2],
    reset_requests: [Port; 4],
    nrst: Port,
    lsi_request: Port,
    hse_failure: Port,
    backup_write: Port,
    sleeping: Port,
    stop: Port,
    standby: Port,
}

/// Why no clock of the core's domain runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Halt {
    Stop,
    Standby,
    Reset,
}

#[derive(Clone, Debug)]
pub struct Rcc {
    registers: Registers,
    ports: Arc<Ports>,
    halt: Option<Halt>,
    /// What the platform has been told: HCLK, both APB dividers, and whether the cores stand still.
    hclk_hz: u64,
    dividers: [u32; 2],
    cores_stopped: bool,
}

impl Model for Rcc {
    const KIND: &str = "stm32f4-rcc";
    const SUMMARY: &str = "The STM32F4's reset and clock control";
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(registers::SPAN);
        let crystal_hz = setup.crystal_hz().unwrap_or(0);
        if !(1_000_000..=50_000_000).contains(&crystal_hz) {
            return Err(Invalid {
                key: vec!["crystal".into()],
                cause: "this chip needs a `crystal` of 1 to 50 MHz".into(),
            });
        }
        let fit = parameters.gates.values().all(|gate| gate.bit < 32);
        setup.require(fit, "gates", "a `bit` must be from 0 to 31")?;
        let interrupt = setup.interrupt("GLOBAL");
        let mut on = |net: &str| setup.port_on(net);
        let buses = [
            (Bus::Ahb1, "HCLK"),
            (Bus::Apb1, "PCLK1"),
            (Bus::Apb2, "PCLK2"),
        ];
        let ports = Ports {
            buses: buses.map(|(bus, net)| (bus, on(net))),
            gates: (parameters.gates.iter())
                .map(|(name, gate)| {
                    (
                        *gate,
                        ["clock", "reset"].map(|it| on(&format!("{name}_{it}"))),
                    )
                })
                .collect(),
            other_clocks: ["LSI", "LSE", "RTCCLK", "PLLCLK", "PLL48CLK"].map(&mut on),
            clock_changed: on("CLOCK_CHANGED"),
            system_reset: on("SYSTEM_RESET"),
            backup_reset: on("BACKUP_RESET"),
            interrupt,
            clock_failure: ["NMI", "CLOCK_FAILURE"].map(&mut on),
            reset_requests: RESET_REQUESTS.map(|(net, ..)| on(net)),
            nrst: on("NRST"),
            lsi_request: on("LSI_REQUEST"),
            hse_failure: on("HSE_FAILURE"),
            backup_write: on("BACKUP_WRITE"),
            sleeping: on("SLEEPING"),
            stop: on("STOP_MODE"),
            standby: on("STANDBY_MODE"),
        };
        let registers = Registers::new(parameters.variant, crystal_hz);
        Ok(Self {
            hclk_hz: registers.hclk_hz(),
            dividers: [1; 2],
            cores_stopped: false,
            halt: None,
            registers,
            ports: Arc::new(ports),
        })
    }
}

fn is_low(value: Value) -> bool {
    value.level() == Some(false) || value.volts().is_some_and(|volts| volts < LOW_VOLTS)
}

impl Rcc {
    fn register(&self, offset: u32) -> Outcome<u32> {
        let reserved = || DeviceError::Unmodelled("a reserved address of RCC".into());
        self.registers.peek(offset & !3).ok_or_else(reserved)
    }

    /// Lets the sources follow the registers, and drives all that depends on them.
    fn update(&mut self, context: &mut Context) -> Outcome {
        let ports = &*self.ports;
        let mut failed = Sources::empty();
        failed.set(Sources::HSE, context.value(ports.hse_failure).is_high());
        let forces_lsi = context.value(ports.lsi_request).is_high();
        let started = self.registers.follow_switches(failed, forces_lsi, context);

        let registers = &self.registers;
        let is_stopped = self.halt.is_some() || !registers.system_clock_runs();
        if std::mem::replace(&mut self.cores_stopped, is_stopped) != is_stopped {
            context.act_on_system(SystemAction::StopCores(is_stopped));
        }
        let rates = (
            registers.hclk_hz(),
            [Bus::Apb1, Bus::Apb2].map(|it| registers.divider(it)),
        );
        if rates.0 != self.hclk_hz {
            context.set_clock(rates.0);
        }
        self.drive_clocks(context);
        if rates != (self.hclk_hz, self.dividers) {
            (self.hclk_hz, self.dividers) = rates;
            context.pulse(ports.clock_changed);
        }
        context.drive(
            ports.backup_reset,
            Value::asserted(registers.bdcr.contains(Bdcr::BDRST)),
        );
        context.drive(ports.interrupt, Value::asserted(registers.interrupts()));
        for port in ports.clock_failure {
            context.drive(port, Value::asserted(registers.has_detected_failure));
        }
        started
    }

    fn drive_clocks(&self, context: &mut Context) {
        let (registers, ports) = (&self.registers, &*self.ports);
        let clock = |runs: bool, divider| match runs && !self.cores_stopped {
            true => Value::Clock(Rate::Divided(divider)),
            false => Value::Floating,
        };
        for (bus, port) in ports.buses {
            context.drive(port, clock(true, registers.divider(bus)));
        }
        let (is_asleep, mut minds_sleep) = (context.value(ports.sleeping).is_high(), false);
        for &(gate, [gated, reset]) in &ports.gates {
            let is_enabled = gate.is_set(registers.enables);
            let stops_in_sleep = is_enabled && !gate.is_set(registers.sleep_enables);
            minds_sleep |= stops_in_sleep;
            let divider = match gate.timer {
                true => registers.timer_divider(gate.bus),
                false => registers.divider(gate.bus),
            };
            context.drive(
                gated,
                clock(is_enabled && !(stops_in_sleep && is_asleep), divider),
            );
            context.drive(reset, Value::asserted(gate.is_set(registers.resets)));
        }
        let interest = if minds_sleep {
            Interest::Immediate
        } else {
            Interest::None
        };
        context.listen(ports.sleeping, interest);
        for (port, hz) in ports.other_clocks.into_iter().zip(registers.other_clocks()) {
            context.drive(
                port,
                hz.map_or(Value::Floating, |hz| Value::Clock(Rate::Hertz(hz))),
            );
        }
    }

    /// Resets its own registers and every peripheral that has a gate.
    fn reset_core_domain(&mut self, context: &mut Context) {
        self.registers.reset();
        for (_, [_, reset]) in &self.ports.gates {
            context.pulse(*reset);
        }
    }

    fn reset_system(&mut self, flags: Csr, cause: Option<&'static str>, context: &mut Context) {
        self.reset_core_domain(context);
        self.registers.csr = (self.registers.csr - Csr::LSION) | flags;
        self.halt = is_low(context.value(self.ports.nrst)).then_some(Halt::Reset);
        context.pulse(self.ports.system_reset);
        if let Some(cause) = cause {
            context.act_on_system(SystemAction::ResetCores(cause));
        }
    }
}

impl Device for Rcc {
    fn power_on(&mut self, context: &mut Context) {
        let ports = &self.ports;
        let inputs = [
            ports.nrst,
            ports.hse_failure,
            ports.lsi_request,
            ports.stop,
            ports.standby,
        ];
        for port in ports.reset_requests.into_iter().chain(inputs) {
            context.listen(port, Interest::Immediate);
        }
        context.drive(ports.nrst, Value::Pulled(true));
        self.drive_clocks(context);
        context.call_when_settled();
    }

    /// The platform's `clock` is judged like any other, once every device is listening.
    fn settled(&mut self, context: &mut Context) {
        context.pulse(self.ports.clock_changed);
    }

    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Outcome<u32> {
        context.declare_steady();
        Ok(read_lanes(self.register(offset)?, offset))
    }

    fn write(&mut self, offset: u32, size: Size, value: u32, context: &mut Context) -> Outcome {
        let word = write_lanes(self.register(offset)?, offset, size, value);
        let is_backup_open = context.value(self.ports.backup_write).is_high();
        self.registers
            .write(offset & !3, word, is_backup_open, context);
        self.update(context)
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.registers.peek(offset)
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        let (ports, port) = (self.ports.clone(), change.port);
        if let Some(index) = ports.reset_requests.iter().position(|&it| it == port) {
            let (_, flag, cause) = RESET_REQUESTS[index];
            if change.rises() {
                // Every source of reset also pulls NRST low (RM0090, 7.1.2).
                self.reset_system(flag | Csr::PINRSTF, cause, context);
            }
        } else if port == ports.nrst && is_low(change.new) != is_low(change.old) {
            // The second reset, at the release, undoes what a hardware watchdog has counted.
            let cause = is_low(change.new).then_some("the NRST pin");
            self.reset_system(Csr::PINRSTF, cause, context);
        } else if port == ports.stop && change.rises() {
            self.halt = Some(Halt::Stop);
            self.registers.fall_back_to_hsi();
        } else if port == ports.stop {
            self.halt.take_if(|halt| *halt == Halt::Stop);
        } else if port == ports.standby && change.rises() {
            self.halt = Some(Halt::Standby);
            self.reset_core_domain(context);
            context.act_on_system(SystemAction::LoseRam(LAST_SRAM_ADDRESS));
        } else if port == ports.standby && self.halt == Some(Halt::Standby) {
            self.reset_system(Csr::empty(), Some("a wake-up from Standby"), context);
        }
        if let Err(error) = self.update(context) {
            context.fail(error);
        }
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
