//! The power controller (RM0090, chapter 5): the regulator's scales and the clocks that they allow,
//! the voltage detector, the backup domain's protection, and Stop and Standby.
//!
//! It chooses the low-power mode and times the wake-up. The RCC stops the clocks and makes the reset.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::units::Frequency;
use vpil_platform::{Change, Context, Cycle, Interest, Port, Value, View};

use super::{Outcome, Peripheral, field};
use crate::Setup;

const CR: u32 = 0x00;
const CSR: u32 = 0x04;

const WAKE_UP: u32 = 0;
const JUDGE_BUSES: u32 = 1;

/// Older versions of ST's HAL divide the APBs only just after they switch to the PLL, and chips
/// bear that. So a bus is judged only once it has been too fast for this long.
const BUS_GRACE_SECONDS: f64 = 100e-6;

/// The datasheets' typical thresholds for a falling supply, by PLS.
const PVD_VOLTS: [f64; 8] = [2.04, 2.19, 2.35, 2.51, 2.66, 2.82, 2.93, 3.03];

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    struct Cr: u32 {
        const LPDS = 1 << 0;
        const PDDS = 1 << 1;
        const CWUF = 1 << 2;
        const CSBF = 1 << 3;
        const PVDE = 1 << 4;
        const PLS = 7 << 5;
        const DBP = 1 << 8;
        const FPDS = 1 << 9;
        const LPUDS = 1 << 10;
        const MRUDS = 1 << 11;
        const VOS = 3 << 14;
        const ODEN = 1 << 16;
        const ODSWEN = 1 << 17;
        const UDEN = 3 << 18;
    }

    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    struct Csr: u32 {
        const WUF = 1 << 0;
        const SBF = 1 << 1;
        const PVDO = 1 << 2;
        const BRR = 1 << 3;
        const EWUP2 = 1 << 7;
        const EWUP = 1 << 8;
        const BRE = 1 << 9;
        const VOSRDY = 1 << 14;
        const ODRDY = 1 << 16;
        const ODSWRDY = 1 << 17;
        const UDRDY = 3 << 18;
    }
}

/// The fastest clocks in one state of the regulator.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Limits {
    /// HCLK, for each value of VOS.
    hclk: Vec<Frequency>,
    /// PCLK1 and PCLK2.
    pclk: [Frequency; 2],
}

/// The microseconds from a wake-up event to the first instruction.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct WakeUp {
    /// From Stop: plain, with LPDS, with FPDS, and with both.
    stop: [f64; 4],
    /// From Standby.
    standby: f64,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// VDD in volts, which the voltage detector watches.
    supply: f64,
    /// The bits of PWR_CR that keep what is written.
    writable: u32,
    /// PWR_CR at reset.
    at_reset: u32,
    /// The clocks that the datasheet allows.
    limits: Limits,
    /// The same in over-drive mode, if the chip has it.
    over_drive: Option<Limits>,
    /// The datasheet's typical times, in microseconds.
    wake_up: WakeUp,
    /// The pins that EWUP and EWUP2 enable.
    wake_up_pins: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Run,
    Stop,
    Standby,
    /// The reset that ends Standby is under way.
    LeavingStandby,
}

#[derive(Debug)]
struct Ports {
    /// HCLK, PCLK1 and PCLK2.
    buses: [Port; 3],
    pll: Port,
    clock_changed: Port,
    sleep_deep: Port,
    system_reset: Port,
    backup_reset: Port,
    /// The option bytes that make Stop and Standby a reset.
    forbids: [Port; 2],
    rtc_events: [Port; 3],
    wake_up_pins: Vec<(Csr, Port)>,
    stop: Port,
    standby: Port,
    low_power_reset: Port,
    backup_write: Port,
    backup_sram_lost: Port,
    pvd: Port,
}

#[derive(Clone, Debug)]
pub struct Pwr {
    chip: Arc<(Parameters, Ports)>,
    cr: Cr,
    /// The bits that are stored.
    csr: Csr,
    mode: Mode,
    /// The cycle in which the wake-up that has begun ends.
    awake_at: Option<Cycle>,
}

impl Pwr {
    /// Whether VOS has two bits. It then counts only while the PLL runs, and is fixed meanwhile.
    fn scale_follows_pll(&self) -> bool {
        Cr::from_bits_retain(self.chip.0.writable).contains(Cr::VOS)
    }

    fn is_supply_low(&self) -> bool {
        let level = field(self.cr.bits(), Cr::PLS.bits().trailing_zeros(), 3);
        self.cr.contains(Cr::PVDE) && self.chip.0.supply < PVD_VOLTS[level as usize]
    }

    fn limits(&self) -> &Limits {
        let over_drive = self.chip.0.over_drive.as_ref();
        (over_drive.filter(|_| self.cr.contains(Cr::ODSWEN))).unwrap_or(&self.chip.0.limits)
    }

    /// What is wrong with the clock of a bus, if it is beyond its limit.
    fn excess(&self, bus: usize, view: &View) -> Option<String> {
        let scale = field(self.cr.bits(), Cr::VOS.bits().trailing_zeros(), 2);
        let (Limits { hclk, pclk }, hz) = (self.limits(), view.hertz(self.chip.1.buses[bus]));
        let limit = [*hclk.get(scale as usize)?, pclk[0], pclk[1]][bus].0 as f64;
        (hz > limit).then(|| {
            let mut state = match bus {
                0 => format!(" with PWR_CR.VOS at {scale}"),
                _ => String::new(),
            };
            if self.chip.0.over_drive.is_some() && !self.cr.contains(Cr::ODSWEN) {
                state += " outside over-drive mode";
            }
            let (name, mhz, limit) = (["HCLK", "PCLK1", "PCLK2"][bus], hz / 1e6, limit / 1e6);
            format!("{name} is {mhz} MHz, but the datasheet allows {limit} MHz{state}")
        })
    }

    fn judge_clocks(&self, context: &mut Context) {
        if let Some(message) = self.excess(0, &context.view()) {
            context.report("clock-limit", message);
        }
        match (1..3).any(|bus| self.excess(bus, &context.view()).is_some()) {
            true => context.schedule(
                context.now() + context.cycles_in(BUS_GRACE_SECONDS),
                JUDGE_BUSES,
            ),
            false => context.cancel(JUDGE_BUSES),
        }
    }

    fn enter_low_power(&mut self, context: &mut Context) {
        let ports = &self.chip.1;
        let is_standby = self.cr.contains(Cr::PDDS);
        if context
            .value(ports.forbids[usize::from(is_standby)])
            .is_high()
        {
            return context.pulse(ports.low_power_reset);
        }
        self.cr -= Cr::ODEN | Cr::ODSWEN;
        if is_standby {
            (self.mode, self.csr) = (Mode::Standby, self.csr | Csr::SBF);
            if !self.csr.contains(Csr::BRE) {
                context.pulse(ports.backup_sram_lost);
            }
        } else {
            self.mode = Mode::Stop;
            if self.is_under_driven() {
                self.csr |= Csr::UDRDY;
            }
        }
    }

    fn is_under_driven(&self) -> bool {
        let regulator = if self.cr.contains(Cr::LPDS) {
            Cr::LPUDS
        } else {
            Cr::MRUDS
        };
        self.cr.contains(Cr::UDEN | regulator)
    }

    fn begin_wake_up(&mut self, context: &mut Context) {
        let times = &self.chip.0.wake_up;
        // Under-drive mode switches the flash off too.
        let is_flash_off = self.cr.contains(Cr::FPDS) || self.is_under_driven();
        let microseconds = match self.mode {
            Mode::Stop => {
                times.stop[usize::from(self.cr.contains(Cr::LPDS)) + 2 * usize::from(is_flash_off)]
            }
            _ => times.standby,
        };
        let end = context
            .now()
            .saturating_add(context.cycles_in(microseconds * 1e-6));
        self.awake_at.get_or_insert(end);
    }
}

impl Peripheral for Pwr {
    const KIND: &str = "stm32f4-pwr";
    const SUMMARY: &str = "The STM32F4's power controller";
    type Parameters = Parameters;

    fn new(parameters: Parameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let is_usable = (1.7..=3.6).contains(&parameters.supply);
        setup.require(is_usable, "supply", "must be from 1.7 to 3.6 volts")?;
        let WakeUp { stop, standby } = parameters.wake_up;
        let are_times = stop
            .iter()
            .chain([&standby])
            .all(|it| (0.0..=1e6).contains(it));
        setup.require(
            are_times,
            "wake_up",
            "a time must be from 0 to 1,000,000 microseconds",
        )?;
        let mut on = |net: &str| setup.port_on(net);
        let pins = [Csr::EWUP, Csr::EWUP2]
            .into_iter()
            .zip(&parameters.wake_up_pins);
        let ports = Ports {
            buses: ["HCLK", "PCLK1", "PCLK2"].map(&mut on),
            pll: on("PLLCLK"),
            clock_changed: on("CLOCK_CHANGED"),
            sleep_deep: on("SLEEPDEEP"),
            system_reset: on("SYSTEM_RESET"),
            backup_reset: on("BACKUP_RESET"),
            forbids: ["RESET_ON_STOP", "RESET_ON_STANDBY"].map(&mut on),
            rtc_events: [
                "RTC_ALARM_EVENT",
                "RTC_WAKEUP_EVENT",
                "RTC_TAMPER_STAMP_EVENT",
            ]
            .map(&mut on),
            wake_up_pins: pins.map(|(bit, pin)| (bit, on(pin))).collect(),
            stop: on("STOP_MODE"),
            standby: on("STANDBY_MODE"),
            low_power_reset: on("LOW_POWER_RESET"),
            backup_write: on("BACKUP_WRITE"),
            backup_sram_lost: on("BACKUP_SRAM_LOST"),
            pvd: on("PVD"),
        };
        Ok(Self {
            cr: Cr::from_bits_retain(parameters.at_reset),
            chip: (parameters, ports).into(),
            csr: Csr::empty(),
            mode: Mode::Run,
            awake_at: None,
        })
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        let mut csr = self.csr;
        csr.set(Csr::PVDO, self.is_supply_low());
        csr.set(Csr::BRR, csr.contains(Csr::BRE));
        csr.set(
            Csr::VOSRDY,
            !self.scale_follows_pll() || view.is_running(self.chip.1.pll),
        );
        csr.set(Csr::ODRDY, self.cr.contains(Cr::ODEN));
        csr.set(Csr::ODSWRDY, self.cr.contains(Cr::ODSWEN));
        match offset {
            CR => Some(self.cr.bits()),
            CSR => Some(csr.bits()),
            _ => None,
        }
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        let (parameters, ports) = &*self.chip;
        if offset == CSR {
            let new = Csr::from_bits_truncate(value);
            for &(bit, pin) in &ports.wake_up_pins {
                if (new - self.csr).contains(bit) && context.value(pin).is_high() {
                    self.csr |= Csr::WUF;
                }
                self.csr.set(bit, new.contains(bit));
            }
            if self.cr.contains(Cr::DBP) {
                self.csr.set(Csr::BRE, new.contains(Csr::BRE));
            }
            self.csr -= new & Csr::UDRDY;
            return Ok(());
        }
        let (new, old) = (Cr::from_bits_retain(value), self.cr);
        for (clear, flag) in [(Cr::CWUF, Csr::WUF), (Cr::CSBF, Csr::SBF)] {
            if new.contains(clear) {
                self.csr -= flag;
            }
        }
        let mut writable = Cr::from_bits_retain(parameters.writable);
        if self.scale_follows_pll() && context.view().is_running(ports.pll) {
            writable -= Cr::VOS;
        }
        self.cr = (old - writable) | (new & writable);
        if !self.cr.contains(Cr::ODEN) {
            self.cr -= Cr::ODSWEN;
        }
        if (self.cr ^ old).intersects(Cr::VOS | Cr::ODSWEN) {
            self.judge_clocks(context);
        }
        Ok(())
    }

    /// CSR lies outside the core's domain, so only `SYSTEM_RESET` reaches it.
    fn reset(&mut self, fresh: Self, context: &mut Context) {
        self.cr = fresh.cr;
        self.csr -= Csr::UDRDY;
        self.judge_clocks(context);
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        let (ports, port) = (&self.chip.1, change.port);
        if !change.rises() {
            if port == ports.sleep_deep && self.mode == Mode::Stop {
                self.begin_wake_up(context);
            }
        } else if port == ports.clock_changed {
            self.judge_clocks(context);
        } else if port == ports.sleep_deep && self.mode == Mode::Run {
            self.enter_low_power(context);
        } else if port == ports.backup_reset {
            self.csr -= Csr::BRE;
        } else if port == ports.system_reset {
            if self.mode != Mode::LeavingStandby {
                self.csr -= Csr::WUF | Csr::EWUP | Csr::EWUP2;
            }
            (self.mode, self.awake_at) = (Mode::Run, None);
            context.cancel(WAKE_UP);
        } else if ports.rtc_events.contains(&port)
            || ports.wake_up_pins.iter().any(|it| it.1 == port)
        {
            self.csr |= Csr::WUF;
        }
        if self.mode == Mode::Standby && self.csr.contains(Csr::WUF) {
            self.begin_wake_up(context);
        }
    }

    fn event(&mut self, token: u32, context: &mut Context) {
        if token == JUDGE_BUSES {
            for bus in 1..3 {
                if let Some(message) = self.excess(bus, &context.view()) {
                    context.report("clock-limit", message);
                }
            }
            return;
        }
        self.awake_at = None;
        self.mode = match self.mode {
            Mode::Standby => Mode::LeavingStandby,
            _ => Mode::Run,
        };
    }

    fn update(&mut self, context: &mut Context) {
        let ports = &self.chip.1;
        let inputs = [
            ports.clock_changed,
            ports.sleep_deep,
            ports.system_reset,
            ports.backup_reset,
        ];
        for port in inputs.into_iter().chain(ports.rtc_events) {
            context.listen(port, Interest::Immediate);
        }
        for &(bit, pin) in &ports.wake_up_pins {
            let (interest, pull) = match self.csr.contains(bit) {
                true => (Interest::Immediate, Value::Pulled(false)),
                false => (Interest::None, Value::Floating),
            };
            context.listen(pin, interest);
            context.drive(pin, pull);
        }
        for (port, high) in [
            (ports.backup_write, self.cr.contains(Cr::DBP)),
            (ports.pvd, self.is_supply_low()),
            (ports.stop, self.mode == Mode::Stop),
            (ports.standby, self.mode == Mode::Standby),
        ] {
            context.drive(port, Value::asserted(high));
        }
        if let Some(cycle) = self.awake_at {
            context.schedule(cycle, WAKE_UP);
        }
    }
}
