//! A CAN controller (RM0090, "bxCAN"). It moves whole frames, and leaves its pins alone.
//!
//! The filters' registers are the master's. It passes each write of them on to the slave, which
//! keeps a copy.

mod bus;
mod filters;
mod mailboxes;
mod registers;

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Interest, Port, Value, View};

use self::bus::{Bus, Mode, PASSIVE_LIMIT, WARNING_LIMIT};
use self::filters::{FMR, Filters};
use self::mailboxes::{Fifo, Outbox};
use self::registers::{
    BTR, Btr, ESR, IER, Ier, MAILBOXES_END, MCR, MSR, Mcr, Msr, RF0R, RF1R, RI0R, Rfr, TI0R, TSR,
};
use super::{OnBus, Outcome, Peripheral, Read, field};
use crate::Setup;
use crate::serial::{FarEnd, MessagePort, Sort};

const MISUSE: &str = "peripheral-misuse";

/// Its only event.
const STEP: u32 = 0;

/// Fields of ESR.
const LEC_SHIFT: u32 = 4;
const TEC_SHIFT: u32 = 16;

/// The master sends the slave an offset and then a value, or this word when it is reset.
const FILTERS_RESET: u32 = 0;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Parameters {
    /// The controller whose filter banks this one shares, from bank CAN2SB on.
    master: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Can {
    name: Arc<str>,
    clock: Port,
    /// The interrupts TX, RX0, RX1 and SCE.
    interrupts: [Port; 4],
    /// The master controller's clock. Only a slave controller has this port.
    master_clock: Option<Port>,
    /// The net that carries the writes of filters, and the offset of the one that is under way.
    filter_link: Port,
    filter_offset: Option<u32>,
    filters: Filters,
    mcr: Mcr,
    /// The flags of MSR that firmware clears.
    flags: Msr,
    ier: Ier,
    btr: Btr,
    outbox: Outbox,
    fifos: [Fifo; 2],
    bus: Bus,
    far_end: FarEnd,
}

/// The mailbox and the register that lie so many bytes after the first.
fn mailbox_at(offset: u32) -> (usize, usize) {
    (offset as usize / 16, offset as usize / 4 % 4)
}

impl Can {
    fn report(&self, check: &'static str, what: &str, context: &mut Context) {
        context.report(check, format!("{}: {what}", self.name));
    }

    /// Resets all but the filters.
    fn reset_controller(&mut self) {
        (self.mcr, self.btr) = (Mcr::DBF | Mcr::SLEEP, Btr::AT_RESET);
        (self.flags, self.ier, self.outbox, self.fifos) = Default::default();
        let now = self.bus.now;
        self.bus = Bus::default();
        self.bus.now = now;
    }

    fn msr(&self, view: &View) -> Msr {
        let mode = match self.bus.mode {
            Mode::Sleep => Msr::SLAK,
            Mode::Initialization => Msr::INAK,
            Mode::Normal => self.activity(view.edges(self.clock)),
        };
        mode | self.flags | Msr::RX | Msr::SAMP
    }

    fn esr(&self) -> u32 {
        let Bus { tec, lec, .. } = self.bus;
        let (warning, passive) = (tec >= WARNING_LIMIT, tec >= PASSIVE_LIMIT);
        tec << TEC_SHIFT | lec << LEC_SHIFT | u32::from(passive) << 1 | u32::from(warning)
    }

    /// RM0090, "bxCAN interrupts".
    fn requests(&self) -> [bool; 4] {
        let any = |sources: [(bool, Ier); 3]| {
            (sources.iter()).any(|&(is_set, enable)| is_set && self.ier.contains(enable))
        };
        let of_fifo = |fifo: &Fifo, pending, full, overrun| {
            any([
                (!fifo.frames.is_empty(), pending),
                (fifo.flags.contains(Rfr::FULL), full),
                (fifo.flags.contains(Rfr::FOVR), overrun),
            ])
        };
        [
            self.ier.contains(Ier::TMEIE) && self.outbox.has_completed(),
            of_fifo(&self.fifos[0], Ier::FMPIE0, Ier::FFIE0, Ier::FOVIE0),
            of_fifo(&self.fifos[1], Ier::FMPIE1, Ier::FFIE1, Ier::FOVIE1),
            any([
                (self.flags.contains(Msr::ERRI), Ier::ERRIE),
                (self.flags.contains(Msr::WKUI), Ier::WKUIE),
                (self.flags.contains(Msr::SLAKI), Ier::SLKIE),
            ]),
        ]
    }
}

impl MessagePort for OnBus<Can> {
    const SORT: Sort = Sort::Can;

    fn far_end(&self) -> &FarEnd {
        &self.peripheral.far_end
    }

    fn change_far_end(&mut self, context: &mut Context, change: &mut dyn FnMut(&mut FarEnd)) {
        self.act(context, |can, _| change(&mut can.far_end));
    }
}

impl Peripheral for Can {
    const KIND: &str = "stm32-bxcan";
    const SUMMARY: &str = "The CAN controller of the STM32F4";
    type Parameters = Parameters;

    fn new(
        Parameters { master }: Parameters,
        clock: Port,
        setup: &mut Setup,
    ) -> Result<Self, Invalid> {
        let owner = master.as_deref().unwrap_or(setup.name());
        let is_known = (setup.platform().device.get(owner)).is_some_and(|it| it.kind == Self::KIND);
        setup.require(is_known, "master", "must name a device of this kind")?;
        let mut can = Self {
            name: setup.name().into(),
            clock,
            interrupts: setup.ports(["TX", "RX0", "RX1", "SCE"]),
            master_clock: (master.as_ref()).map(|it| setup.port_on(&format!("{it}_clock"))),
            filter_link: setup.port_on(&format!("{owner}_filters")),
            ..Self::default()
        };
        can.reset_controller();
        Ok(can)
    }

    fn reset(&mut self, _: Self, context: &mut Context) {
        self.reset_controller();
        if self.master_clock.is_none() {
            self.filters = Filters::default();
            context.send(self.filter_link, FILTERS_RESET);
        }
    }

    fn receive(&mut self, _: Port, word: u32, _: &mut Context) {
        match self.filter_offset.take() {
            Some(offset) => self.filters.write(offset, word),
            None if word == FILTERS_RESET => self.filters = Filters::default(),
            None => self.filter_offset = Some(word),
        }
    }

    fn catch_up(&mut self, context: &mut Context) {
        self.advance(context.edges(self.clock), context);
    }

    fn update(&mut self, context: &mut Context) {
        if self.master_clock.is_some() {
            context.listen(self.filter_link, Interest::Deferred);
        }
        self.miss_frames(context);
        self.change_mode();
        match self
            .next_step()
            .filter(|_| self.futile_attempts().is_none())
        {
            Some(edge) => context.schedule_edge(self.clock, edge, STEP, Interest::Immediate),
            None => context.cancel(STEP),
        }
        for (port, high) in self.interrupts.into_iter().zip(self.requests()) {
            context.drive(port, Value::asserted(high));
        }
    }

    fn heap_bytes(&self) -> usize {
        self.far_end.heap_bytes()
    }

    fn peek(&self, offset: u32, view: &View) -> Option<u32> {
        Some(match offset {
            MCR => self.mcr.bits(),
            MSR => self.msr(view).bits(),
            TSR => self.outbox.tsr(self.mcr.contains(Mcr::TXFP)),
            RF0R => self.fifos[0].rfr(),
            RF1R => self.fifos[1].rfr(),
            IER => self.ier.bits(),
            ESR => self.esr(),
            BTR => self.btr.bits(),
            TI0R..RI0R => {
                let (slot, register) = mailbox_at(offset - TI0R);
                self.outbox.slots[slot].mailbox.0[register]
            }
            RI0R..MAILBOXES_END => {
                let (fifo, register) = mailbox_at(offset - RI0R);
                self.fifos[fifo].output().0[register]
            }
            _ if self.master_clock.is_some() => self.filters.peek(offset).map(|_| 0)?,
            _ => self.filters.peek(offset)?,
        })
    }

    fn after_read(&mut self, offset: u32, _: &mut Context) -> Outcome<Read> {
        Ok(Read::steady_if(
            offset != MSR || self.futile_attempts().is_none(),
        ))
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        match offset {
            MCR if value & Mcr::RESET.bits() != 0 => self.reset_controller(),
            MCR => self.mcr = Mcr::from_bits_truncate(value),
            MSR => self.flags -= Msr::from_bits_truncate(value),
            TSR => (self.outbox).write_tsr(value, self.bus.transfer.and_then(|it| it.slot)),
            RF0R => self.fifos[0].write_rfr(Rfr::from_bits_truncate(value)),
            RF1R => self.fifos[1].write_rfr(Rfr::from_bits_truncate(value)),
            IER => self.ier = Ier::from_bits_truncate(value),
            ESR => self.bus.lec = field(value, LEC_SHIFT, 3),
            BTR if self.bus.mode == Mode::Initialization => {
                self.btr = Btr::from_bits_truncate(value);
            }
            BTR => {
                let what = "BTR is written outside initialization mode, which has no effect";
                self.report(MISUSE, what, context);
            }
            TI0R..RI0R => {
                let (slot, register) = mailbox_at(offset - TI0R);
                if !self.outbox.write(slot, register, value) {
                    let what =
                        "a transmit mailbox is written while it is pending, which has no effect";
                    self.report(MISUSE, what, context);
                }
            }
            FMR.. if self.master_clock.is_some() => {
                let what = "a filter is written at this controller's address, and not its master's";
                self.report(MISUSE, what, context);
            }
            FMR.. => {
                self.filters.write(offset, value);
                context.send(self.filter_link, offset);
                context.send(self.filter_link, value);
            }
            _ => {}
        }
        Ok(())
    }
}
