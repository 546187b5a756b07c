//! A USB core with no cable (RM0090, "USB on-the-go full-speed" and "high-speed").
//!
//! There is no VBUS, and the ID pin floats, so it is a device unless firmware forces it to be a
//! host. No packet ever moves: a host sees no connection, and what a device puts in a FIFO stays.
//! Drivers clear more endpoints and channels than a core has, so reserved addresses read as zero.

mod registers;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use super::table::Registers;
use crate::Setup;
use crate::stm32::{Outcome, Peripheral, field};
use registers::*;

/// The most channels or endpoints for which the map has room.
const MAX_COUNT: u32 = 16;

/// In periods of the slower of its clocks (RM0090, the bit RXFFLSH). Resets are taken to be as long.
const FLUSH_PERIODS: u64 = 8;

/// An idle bus suspends a device after 3 ms, here in periods of 48 MHz (RM0090, the bit USBSUSP).
const SUSPEND_PERIODS: u64 = 144_000;

/// The tokens of events.
const END_OF_RESET: u32 = 0;
const SUSPEND: u32 = 1;

/// The registers that a soft reset leaves. RM0090 names only parts of the last three, but drivers
/// select the PHY and the mode first, and reset the core to make those take effect.
const KEPT_BY_SOFT_RESET: [u32; 7] = [GAHBCFG, GUSBCFG, GCCFG, CID, HCFG, DCFG, PCGCCTL];

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The number of its host channels.
    channels: u32,
    /// The number of its device endpoints in each direction.
    endpoints: u32,
    /// Whether it is the high-speed core.
    #[serde(default)]
    high_speed: bool,
    /// The values of CID, GSNPSID and GHWCFG1 to GHWCFG4, by which drivers tell cores apart.
    id: [u32; 6],
}

impl Parameters {
    fn is_later_core(&self) -> bool {
        self.id[0] >= 0x2000
    }
}

#[derive(Clone, Debug)]
pub struct Otg {
    bus_clock: Port,
    phy_clock: Port,
    interrupt: Port,
    is_later_core: bool,
    channels: u32,
    endpoints: u32,
    registers: Registers,
    /// The words in each IN endpoint's FIFO.
    queued: [u16; MAX_COUNT as usize],
    /// Whether it shows itself as a device, with its pull-up.
    is_attached: bool,
}

impl Otg {
    /// Whether firmware has told it to take VBUS for granted.
    fn has_session(&self) -> bool {
        match self.is_later_core {
            true => [BVALOEN, BVALOVAL]
                .iter()
                .all(|&it| self.registers.has(GOTGCTL, it)),
            false => self.registers.has(GCCFG, NOVBUSSENS),
        }
    }

    fn fifo_depth(&self, endpoint: u32) -> u16 {
        let size = if endpoint == 0 {
            DIEPTXF0
        } else {
            HPTXFSIZ + 4 * endpoint
        };
        (self.registers.get(size) >> 16) as u16
    }

    fn start_reset(&mut self, value: u32, context: &mut Context) {
        if value & CSRST != 0 {
            self.registers.reset_except(&KEPT_BY_SOFT_RESET);
        }
        // TXFNUM names one FIFO, or with 16 all.
        let (flushes, number) = (value & TXFFLSH != 0, field(value, 6, 5));
        for (fifo, words) in (0..).zip(&mut self.queued) {
            if value & CSRST != 0 || flushes && [fifo, MAX_COUNT].contains(&number) {
                *words = 0;
            }
        }
        self.registers
            .set(GRSTCTL, value & (CSRST | HSRST | RXFFLSH | TXFFLSH), true);
        // A PHY outside the chip is taken to be fitted, and to give a clock as fast as the bus's.
        let view = context.view();
        let is_phy_slower = view.hertz(self.phy_clock) < view.hertz(self.bus_clock);
        let clock = match is_phy_slower && self.registers.has(GUSBCFG, PHYSEL) {
            true => self.phy_clock,
            false => self.bus_clock,
        };
        context.schedule_after(clock, FLUSH_PERIODS, END_OF_RESET, Interest::Immediate);
    }

    /// Carries out the commands in a write to the control register of a channel or an endpoint.
    fn command(&mut self, control: u32, value: u32) {
        let flags = control + (HCINT0 - HCCHAR0);
        let is_enabled = self.registers.has(control, ENABLE) || value & ENABLE != 0;
        let stops = is_enabled && value & DISABLE != 0;
        self.registers.set(control, ENABLE, is_enabled && !stops);
        self.registers.set(flags, DISABLED * u32::from(stops), true);
        if control >= DIEPCTL0 && value & (SNAK | CNAK) != 0 {
            self.registers.set(control, NAKSTS, value & SNAK != 0);
            if control < DOEPCTL0 {
                self.registers.set(flags, INEPNE, value & SNAK != 0);
            }
        }
    }

    /// Works out the flags of a device's endpoints, and gives the value of DAINT.
    fn endpoint_interrupts(&mut self) -> u32 {
        let mut daint = 0;
        for endpoint in 0..self.endpoints {
            let (depth, queued) = (self.fifo_depth(endpoint), self.queued[endpoint as usize]);
            let (registers, step) = (&mut self.registers, STRIDE * endpoint);
            let level = if registers.has(GAHBCFG, TXFELVL) {
                0
            } else {
                depth / 2
            };
            registers.set(DIEPINT0 + step, TXFE, queued <= level);
            registers.assign(DTXFSTS0 + step, depth.saturating_sub(queued).into());
            let empty = TXFE * field(registers.get(DIEPEMPMSK), endpoint, 1);
            let is_in = registers.has(DIEPINT0 + step, registers.get(DIEPMSK) | empty);
            let is_out = registers.has(DOEPINT0 + step, registers.get(DOEPMSK));
            daint |= (u32::from(is_in) | u32::from(is_out) << 16) << endpoint;
        }
        daint
    }

    fn update_attachment(&mut self, is_attached: bool, context: &mut Context) {
        match (
            std::mem::replace(&mut self.is_attached, is_attached),
            is_attached,
        ) {
            (false, true) => {
                context.schedule_after(
                    self.phy_clock,
                    SUSPEND_PERIODS,
                    SUSPEND,
                    Interest::Immediate,
                );
            }
            (true, false) => {
                context.cancel(SUSPEND);
                self.registers.set(DSTS, SUSPSTS, false);
            }
            _ => {}
        }
    }

    /// Works out the registers that follow from others. Only a write or an event changes those.
    fn derive(&mut self, context: &mut Context) {
        let is_host = self.registers.has(GUSBCFG, FHMOD);
        let has_session = !is_host && self.has_session();
        let is_on = self.registers.has(GCCFG, PWRDWN) && !self.registers.has(DCTL, SDIS);
        self.update_attachment(has_session && is_on, context);

        let daint = self.endpoint_interrupts();
        let registers = &mut self.registers;
        let is_raised = |step| registers.has(HCINT0 + step, registers.get(HCINTMSK0 + step));
        let raised = (0..self.channels).filter(|channel| is_raised(STRIDE * channel));
        let haint = raised.map(|channel| 1 << channel).sum();
        registers.assign(DAINT, daint);
        registers.assign(HAINT, haint);
        registers.set(GOTGCTL, CIDSTS, !is_host);
        registers.set(GOTGCTL, BSVLD, has_session);
        let unmasked = if is_host {
            0
        } else {
            daint & registers.get(DAINTMSK)
        };
        for (flag, high) in [
            (CMOD, is_host),
            (GINAKEFF, registers.has(DCTL, GINSTS)),
            (GONAKEFF, registers.has(DCTL, GONSTS)),
            (IEPINT, unmasked as u16 != 0),
            (OEPINT, unmasked >> 16 != 0),
            (HCINT, is_host && registers.has(HAINTMSK, haint)),
        ] {
            registers.set(GINTSTS, flag, high);
        }
    }
}

impl Peripheral for Otg {
    const KIND: &str = "stm32f4-otg";
    const SUMMARY: &str = "A USB core of the STM32F4, with no cable";
    const SPAN: u32 = FIFO_WINDOW * (1 + MAX_COUNT);
    type Parameters = Parameters;

    fn new(parameters: Parameters, bus_clock: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        let Parameters {
            channels,
            endpoints,
            ..
        } = parameters;
        for (count, name) in [(channels, "channels"), (endpoints, "endpoints")] {
            setup.require(
                (1..=MAX_COUNT).contains(&count),
                name,
                "must be from 1 to 16",
            )?;
        }
        let mut otg = Self {
            bus_clock,
            phy_clock: setup.port_or("phy_clock", "PLL48CLK"),
            interrupt: setup.port("GLOBAL"),
            is_later_core: parameters.is_later_core(),
            channels,
            endpoints,
            registers: registers::at_reset(&parameters),
            queued: Default::default(),
            is_attached: false,
        };
        otg.endpoint_interrupts();
        Ok(otg)
    }

    fn update(&mut self, context: &mut Context) {
        let is_raised = self.registers.has(GINTSTS, self.registers.get(GINTMSK));
        let interrupts = is_raised && self.registers.has(GAHBCFG, GINT);
        context.drive(self.interrupt, Value::asserted(interrupts));
    }

    fn event(&mut self, token: u32, _: &mut Context) {
        if token == SUSPEND {
            self.registers.set(GINTSTS, ESUSP | USBSUSP, true);
            self.registers.set(DSTS, SUSPSTS, true);
        } else {
            self.registers
                .set(GRSTCTL, CSRST | HSRST | RXFFLSH | TXFFLSH, false);
        }
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        Some(self.registers.get(offset))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        self.registers.write(offset, value);
        match offset {
            GRSTCTL if value & (CSRST | HSRST | RXFFLSH | TXFFLSH) != 0 => {
                self.start_reset(value, context)
            }
            DCTL => {
                for (set, clear, status) in [(SGINAK, CGINAK, GINSTS), (SGONAK, CGONAK, GONSTS)] {
                    if value & (set | clear) != 0 {
                        self.registers.set(DCTL, status, value & set != 0);
                    }
                }
            }
            HCCHAR0..DCFG | DIEPCTL0..PCGCCTL if offset.is_multiple_of(STRIDE) => {
                self.command(offset, value)
            }
            FIFO_WINDOW..Self::SPAN => {
                let words = &mut self.queued[(offset / FIFO_WINDOW - 1) as usize];
                *words = words.saturating_add(1);
            }
            _ => {}
        }
        self.derive(context);
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        self.registers.heap_bytes()
    }
}
