//! Reset and clock control (RM0090, "Reset and clock control for STM32F405xx/07xx").
//!
//! Oscillators and the PLL are ready as soon as they are switched on.

use std::collections::BTreeMap;
use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Change, Context, Device, DeviceError, Interest, Port, Rate, Value, View};

use super::{Outcome, field, unmodelled_if};
use crate::register::{read_lanes, write_lanes};
use crate::{Model, Setup};

const CR: u32 = 0x00;
const PLLCFGR: u32 = 0x04;
const CFGR: u32 = 0x08;
const CIR: u32 = 0x0C;
const RSTR: u32 = 0x10;
const ENR: u32 = 0x30;
const LPENR: u32 = 0x50;
const BDCR: u32 = 0x70;
const CSR: u32 = 0x74;
const SSCGR: u32 = 0x80;
const PLLI2SCFGR: u32 = 0x84;

/// Each of these has its ready flag in the next bit.
const HSION: u32 = 1;
const HSEON: u32 = 1 << 16;
const PLLON: u32 = 1 << 24;
const PLLI2SON: u32 = 1 << 26;
const PLLSRC_HSE: u32 = 1 << 22;
const RMVF: u32 = 1 << 24;

const HSI_HZ: u64 = 16_000_000;
/// The LPENR registers at reset, in the order of their addresses: every clock runs on in sleep.
const RUNS_IN_SLEEP: [u32; 6] = [0x7E67_91FF, 0xF1, 1, 0, 0x36FE_C9FF, 0x0007_5F33];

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

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// For each peripheral, the bit that controls the nets `NAME_clock` and `NAME_reset`.
    gates: BTreeMap<String, Gate>,
}

/// The nets that it drives.
#[derive(Debug)]
struct Outputs {
    buses: [(Bus, Port); 3],
    /// Each gate with its clock and its reset.
    gates: Vec<(Gate, [Port; 2])>,
    system_reset: Port,
}

#[derive(Clone, Debug)]
pub struct Rcc {
    registers: Registers,
    outputs: Arc<Outputs>,
    reset_request: Port,
}

impl Model for Rcc {
    const KIND: &str = "stm32f4-rcc";
    const SUMMARY: &str = "The STM32F4's reset and clock control";
    type Parameters = Parameters;

    fn new(parameters: Parameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(PLLI2SCFGR + 4);
        setup.interrupt("GLOBAL");
        let crystal_hz = setup.crystal_hz().unwrap_or(0);
        if !(1_000_000..=50_000_000).contains(&crystal_hz) {
            return Err(Invalid {
                key: vec!["crystal".into()],
                cause: "this chip needs a `crystal` of 1 to 50 MHz".into(),
            });
        }
        let fit = parameters.gates.values().all(|gate| gate.bit < 32);
        setup.require(fit, "gates", "a `bit` must be from 0 to 31")?;
        let buses = [
            (Bus::Ahb1, "HCLK"),
            (Bus::Apb1, "PCLK1"),
            (Bus::Apb2, "PCLK2"),
        ];
        let buses = buses.map(|(bus, net)| (bus, setup.port_on(net)));
        let mut ports =
            |name: &str| ["clock", "reset"].map(|it| setup.port_on(&format!("{name}_{it}")));
        let gates = (parameters.gates.iter()).map(|(name, gate)| (*gate, ports(name)));
        let outputs = Outputs {
            buses,
            gates: gates.collect(),
            system_reset: setup.port_on("SYSTEM_RESET"),
        };
        Ok(Self {
            registers: Registers::new(crystal_hz),
            outputs: Arc::new(outputs),
            reset_request: setup.port_on("SYSRESETREQ"),
        })
    }
}

impl Rcc {
    /// Drives the clock tree and the reset lines. `old_hz` is HCLK as the platform knows it.
    fn update(&self, old_hz: u64, context: &mut Context) {
        let registers = &self.registers;
        if registers.hclk_hz() != old_hz {
            context.set_clock(registers.hclk_hz());
        }
        let clock = |divider| Value::Clock(Rate::Divided(divider));
        for (bus, port) in self.outputs.buses {
            context.drive(port, clock(registers.divider(bus)));
        }
        for &(Gate { bus, bit, timer }, [gated, reset]) in &self.outputs.gates {
            let is_set = |registers: [u32; 6]| registers[bus as usize] >> bit & 1 != 0;
            // The timers' clock is twice their bus's if that is divided.
            let divider = registers.divider(bus).div_ceil(1 + u32::from(timer));
            let runs = is_set(registers.enables);
            context.drive(
                gated,
                if runs {
                    clock(divider)
                } else {
                    Value::Floating
                },
            );
            context.drive(reset, Value::asserted(is_set(registers.resets)));
        }
    }
}

impl Device for Rcc {
    fn power_on(&mut self, context: &mut Context) {
        context.listen(self.reset_request, Interest::Immediate);
        self.update(self.registers.hclk_hz(), context);
    }

    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Outcome<u32> {
        context.declare_steady();
        Ok(read_lanes(self.registers.known(offset)?, offset))
    }

    fn write(&mut self, offset: u32, size: Size, value: u32, context: &mut Context) -> Outcome {
        let word = write_lanes(self.registers.known(offset)?, offset, size, value);
        let old_hz = self.registers.hclk_hz();
        let written = self.registers.write(offset & !3, word);
        self.update(old_hz, context);
        written
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.registers.peek(offset)
    }

    fn input(&mut self, change: Change, context: &mut Context) {
        if change.rises() {
            let old_hz = self.registers.hclk_hz();
            self.registers = Registers::new(self.registers.crystal_hz);
            let resets = self.outputs.gates.iter().map(|(_, [_, reset])| *reset);
            resets
                .chain([self.outputs.system_reset])
                .for_each(|port| context.pulse(port));
            self.update(old_hz, context);
        }
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}

#[derive(Clone, Debug)]
struct Registers {
    crystal_hz: u64,
    cr: u32,
    pllcfgr: u32,
    cfgr: u32,
    resets: [u32; 6],
    enables: [u32; 6],
    bdcr: u32,
    csr: u32,
    sscgr: u32,
    plli2scfgr: u32,
}

impl Registers {
    fn new(crystal_hz: u64) -> Self {
        Self {
            crystal_hz,
            cr: 0x81,
            pllcfgr: 0x2400_3010,
            cfgr: 0,
            resets: [0; 6],
            enables: [1 << 20, 0, 0, 0, 0, 0],
            bdcr: 0,
            csr: 0x0E00_0000,
            sscgr: 0,
            plli2scfgr: 0x2000_3000,
        }
    }

    fn known(&self, offset: u32) -> Outcome<u32> {
        let reserved = || DeviceError::Unmodelled("a reserved address of RCC".into());
        self.peek(offset & !3).ok_or_else(reserved)
    }

    /// HCLK over the bus's clock.
    fn divider(&self, bus: Bus) -> u32 {
        let code = match bus {
            Bus::Ahb1 | Bus::Ahb2 | Bus::Ahb3 => 0,
            Bus::Apb1 => field(self.cfgr, 10, 3),
            Bus::Apb2 => field(self.cfgr, 13, 3),
        };
        1 << code.saturating_sub(3)
    }

    fn hclk_hz(&self) -> u64 {
        let system = match field(self.cfgr, 2, 2) {
            0 => HSI_HZ,
            1 => self.crystal_hz,
            _ => self.vco_hz() / u64::from(2 * field(self.pllcfgr, 16, 2) + 2),
        };
        // HPRE has no division by 32.
        let code = field(self.cfgr, 4, 4);
        system >> (code.saturating_sub(7) + u32::from(code >= 12))
    }

    /// The switch and the rate of the PLL's source.
    fn pll_source(&self) -> (u32, u64) {
        match self.pllcfgr & PLLSRC_HSE {
            0 => (HSION, HSI_HZ),
            _ => (HSEON, self.crystal_hz),
        }
    }

    fn vco_hz(&self) -> u64 {
        let (m, n) = (field(self.pllcfgr, 0, 6), field(self.pllcfgr, 6, 9));
        self.pll_source().1 * u64::from(n) / u64::from(m.max(1))
    }

    /// The switches of the clocks that run.
    fn running(&self) -> u32 {
        match self.cr & self.pll_source().0 {
            0 => self.cr & (HSION | HSEON),
            _ => self.cr & (HSION | HSEON | PLLON | PLLI2SON),
        }
    }

    /// The limits are the datasheet's. Outside them the PLL's rate is anybody's guess.
    fn check_pll(&self) -> Outcome {
        let input = self.pll_source().1 / u64::from(field(self.pllcfgr, 0, 6).max(1));
        let vco = self.vco_hz();
        if (950_000..=2_100_000).contains(&input) && (100_000_000..=432_000_000).contains(&vco) {
            return Ok(());
        }
        let [input, vco, crystal] = [input, vco, self.crystal_hz].map(|hz| hz as f64 / 1e6);
        Err(DeviceError::Misuse(format!(
            "the PLL is switched on with {input} MHz after PLLM and {vco} MHz at its VCO, which \
             must be 0.95 to 2.1 MHz and 100 to 432 MHz; the platform's `crystal` is {crystal} MHz"
        )))
    }

    fn peek(&self, offset: u32) -> Option<u32> {
        let index = |first| ((offset - first) / 4) as usize;
        Some(match offset {
            CR => self.cr | self.running() << 1,
            PLLCFGR => self.pllcfgr,
            CFGR => self.cfgr,
            CIR => 0,
            RSTR..0x28 => self.resets[index(RSTR)],
            ENR..0x48 => self.enables[index(ENR)],
            LPENR..0x68 => RUNS_IN_SLEEP[index(LPENR)],
            BDCR => self.bdcr | (self.bdcr & 1) << 1,
            CSR => self.csr | (self.csr & 1) << 1,
            SSCGR => self.sscgr,
            PLLI2SCFGR => self.plli2scfgr,
            _ => return None,
        })
    }

    fn write(&mut self, offset: u32, value: u32) -> Outcome {
        let index = |first| ((offset - first) / 4) as usize;
        match offset {
            CR => {
                if value & !self.cr & PLLON != 0 {
                    self.check_pll()?;
                }
                // What the system clock comes from cannot be stopped.
                let in_use = [HSION, HSEON, PLLON | self.pll_source().0];
                self.cr = value & 0x050D_00F9 | in_use[field(self.cfgr, 2, 2) as usize];
            }
            PLLCFGR if self.cr & PLLON == 0 => self.pllcfgr = value & 0x2F43_7FFF,
            CFGR => self.cfgr = value & 0xFFFF_FCF3 | self.cfgr & 0xC,
            CIR => unmodelled_if(value & 0x3F00 != 0, "the RCC's interrupts")?,
            RSTR..0x28 => self.resets[index(RSTR)] = value,
            ENR..0x48 => self.enables[index(ENR)] = value,
            LPENR..0x68 => {
                let stopped = RUNS_IN_SLEEP[index(LPENR)] & !value;
                unmodelled_if(stopped != 0, "stopping a peripheral's clock in sleep")?;
            }
            BDCR => self.bdcr = value & 0x0001_8305,
            CSR if value & RMVF != 0 => self.csr = value & 1,
            CSR => self.csr = self.csr & !1 | value & 1,
            SSCGR => {
                unmodelled_if(value >> 31 != 0, "spread-spectrum modulation of the PLL")?;
                self.sscgr = value;
            }
            PLLI2SCFGR => self.plli2scfgr = value & 0x7000_7FC0,
            _ => {}
        }
        // SWS follows SW once that source runs.
        let wanted = field(self.cfgr, 0, 2);
        if self.running() & [HSION, HSEON, PLLON, 0][wanted as usize] != 0 {
            self.cfgr = self.cfgr & !0xC | wanted << 2;
        }
        Ok(())
    }
}
