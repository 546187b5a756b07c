//! The controller on its bus: modes, arbitration, acknowledgement and errors.
//!
//! Time is counted in edges of the controller's clock, and moves in *steps*: the controller has
//! synchronised, a frame starts, or a frame ends. Each step has an event, with one exception. A
//! passive controller that nobody acknowledges repeats its frame for ever and changes no register,
//! so those attempts are skipped by their period when something next looks.
//!
//! The lengths and the rules for errors are those of Bosch's CAN Specification 2.0, part B.

use vpil_platform::Context;

use super::registers::{Btr, FMI_SHIFT, Ier, Mailbox, Mcr, Msr, Status, TGT};
use super::{Can, MISUSE};
use crate::can::MAX_BYTES;

/// The bits from the end of the CRC to that of the ACK slot, and to that of the frame.
const TO_ACK: u64 = 2;
const TO_END: u64 = 10;
/// An error flag and its delimiter.
const ERROR_FRAME: u64 = 6 + 8;
const INTERMISSION: u64 = 3;
/// A passive controller waits so much longer after a frame of its own.
const SUSPENSION: u64 = 8;
const BUS_IDLE: u64 = 11;

pub const WARNING_LIMIT: u32 = 96;
pub const PASSIVE_LIMIT: u32 = 128;
const ACK_ERROR: u32 = 3;

/// No bit timing lets an oscillator be further off than this.
const RATE_TOLERANCE: f64 = 0.0158;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Sleep,
    Initialization,
    Normal,
}

/// A frame on the bus.
#[derive(Clone, Copy, Debug)]
pub struct Transfer {
    /// The transmit mailbox that it comes from, unless it is the far end's.
    pub slot: Option<usize>,
    frame: Mailbox,
    start: u64,
    /// When it is valid, or has failed.
    end: u64,
    is_acknowledged: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Bus {
    pub mode: Mode,
    pub transfer: Option<Transfer>,
    /// The transmit error counter, and the last error code.
    pub tec: u32,
    pub lec: u32,
    /// The edge up to which all steps have been taken.
    pub now: u64,
    /// When it will have seen an idle bus, while it waits to enter normal mode.
    synchronised_at: Option<u64>,
    /// The start of a bit, from which time stamps count.
    origin: u64,
    /// When the far end, and when the controller, may next start a frame.
    free_at: u64,
    own_turn_at: u64,
}

impl Can {
    fn requested_mode(&self) -> Mode {
        // ST's HAL waits for INAK before it clears SLEEP, so INRQ must prevail.
        if self.mcr.contains(Mcr::INRQ) {
            Mode::Initialization
        } else if self.mcr.contains(Mcr::SLEEP) {
            Mode::Sleep
        } else {
            Mode::Normal
        }
    }

    /// Follows MCR's request, once no frame is under way.
    pub(super) fn change_mode(&mut self) {
        let requested = self.requested_mode();
        if requested == Mode::Normal && self.bus.mode != Mode::Normal {
            let at = self.bus.now.max(self.bus.free_at) + BUS_IDLE * self.btr.bit();
            self.bus.synchronised_at.get_or_insert(at);
            return;
        }
        self.bus.synchronised_at = None;
        if self.bus.transfer.is_none() && requested != self.bus.mode {
            self.enter(requested);
        }
    }

    fn enter(&mut self, mode: Mode) {
        self.bus.mode = mode;
        let interrupts = mode == Mode::Sleep && self.ier.contains(Ier::SLKIE);
        self.flags.set(Msr::SLAKI, interrupts);
    }

    /// Drops the far end's frames while the controller cannot receive them. They may wake it.
    pub(super) fn miss_frames(&mut self, context: &mut Context) {
        let Some(message) = self.far_end.queue.front() else {
            return;
        };
        let bits = Mailbox::of(message).stuffed_bits();
        let is_running = context.view().is_running(self.clock);
        let is_deaf = !is_running || self.btr.contains(Btr::LBKM);
        if !is_deaf && self.bus.mode == Mode::Sleep {
            self.flags |= Msr::WKUI;
            if self.mcr.contains(Mcr::AWUM) {
                self.mcr -= Mcr::SLEEP;
                self.bus.free_at = self.bus.now + (bits + TO_ACK) * self.btr.bit();
            }
        }
        if is_deaf || self.bus.mode != Mode::Normal || !self.agrees_on_rate(context) {
            self.far_end.queue.clear();
            let what = "a frame came while the controller was not on the bus, and is lost";
            self.report("unused-input", what, context);
        }
    }

    fn agrees_on_rate(&self, context: &mut Context) -> bool {
        let own = context.view().hertz(self.clock) / self.btr.bit() as f64;
        let is_off = |&baud: &u32| (own / f64::from(baud) - 1.0).abs() > RATE_TOLERANCE;
        let Some(baud) = self.far_end.baud.filter(is_off) else {
            return true;
        };
        let what = format!("at {own:.0} bit/s against the far end's {baud}, no frame gets through");
        self.report(MISUSE, &what, context);
        false
    }

    /// The mailbox that the controller would send now.
    fn offer(&self) -> Option<usize> {
        let is_mute = self.btr.contains(Btr::SILM) && !self.btr.contains(Btr::LBKM);
        self.outbox
            .first(self.mcr.contains(Mcr::TXFP))
            .filter(|_| !is_mute)
    }

    /// The edge of the next step.
    pub(super) fn next_step(&self) -> Option<u64> {
        let bus = &self.bus;
        if bus.mode != Mode::Normal {
            return bus.synchronised_at;
        }
        if let Some(transfer) = bus.transfer {
            return Some(transfer.end);
        }
        let own = self.offer().map(|_| bus.own_turn_at);
        let other = self.far_end.queue.front().map(|_| bus.free_at);
        let earliest = own.into_iter().chain(other).min()?.max(bus.now + 1);
        Some(bus.origin + (earliest - bus.origin).next_multiple_of(self.btr.bit()))
    }

    /// If it only repeats an attempt that changes nothing: the edge at which one starts, how long
    /// it lasts, and the period.
    pub(super) fn futile_attempts(&self) -> Option<(u64, u64, u64)> {
        let slot = self.offer().filter(|_| self.bus.tec >= PASSIVE_LIMIT)?;
        let outgoing = &self.outbox.slots[slot];
        let is_futile = !self.far_end.is_connected
            && !self.btr.contains(Btr::LBKM)
            && !self
                .mcr
                .intersects(Mcr::INRQ | Mcr::SLEEP | Mcr::NART | Mcr::TTCM)
            && self.bus.mode == Mode::Normal
            && self.bus.lec == ACK_ERROR
            && outgoing.status.bits() == Status::TERR.bits()
            && (self.flags.contains(Msr::ERRI) || !self.ier.contains(Ier::LECIE))
            && self.bus.transfer.is_none_or(|it| it.slot == Some(slot));
        let start = (self.bus.transfer.map(|it| it.start)).or_else(|| self.next_step());
        let start = start.filter(|_| is_futile)?;
        let length = (outgoing.mailbox.stuffed_bits() + TO_ACK) * self.btr.bit();
        let pause = (ERROR_FRAME + INTERMISSION + SUSPENSION) * self.btr.bit();
        Some((start, length, length + pause))
    }

    /// MSR's bits TXM and RXM at an edge that may lie after attempts that were skipped.
    pub(super) fn activity(&self, edge: u64) -> Msr {
        let is_sending = match (self.futile_attempts(), self.bus.transfer) {
            (Some((start, length, period)), _) => edge >= start && (edge - start) % period < length,
            (None, Some(Transfer { slot: None, .. })) => return Msr::RXM,
            (None, transfer) => transfer.is_some(),
        };
        if is_sending { Msr::TXM } else { Msr::empty() }
    }

    /// Takes the steps up to an edge.
    pub(super) fn advance(&mut self, edge: u64, context: &mut Context) {
        while let Some(mut at) = self.next_step().filter(|&at| at <= edge) {
            if let Some(transfer) = self.bus.transfer.take() {
                self.bus.now = at;
                self.end(transfer, context);
            } else if self.bus.mode == Mode::Normal {
                if let Some((.., period)) = self.futile_attempts() {
                    at += (edge - at) / period * period;
                }
                self.bus.now = at;
                self.start(context);
            } else {
                (self.bus.now, self.bus.origin) = (at, at);
                self.enter(Mode::Normal);
            }
            self.change_mode();
        }
        self.bus.now = edge;
    }

    /// Arbitrates, and starts the winner's frame.
    fn start(&mut self, context: &mut Context) {
        let (start, bit) = (self.bus.now, self.btr.bit());
        let mut slot = self.offer().filter(|_| self.bus.own_turn_at <= start);
        let rival = self.far_end.queue.front().map(Mailbox::of);
        if let Some((index, rival)) = slot.zip(rival) {
            let own = &mut self.outbox.slots[index];
            if rival.header().arbitration() < own.mailbox.header().arbitration() {
                own.status = (own.status - Status::TERR) | Status::ALST;
                if self.mcr.contains(Mcr::NART) {
                    own.complete();
                }
                slot = None;
            }
        }
        let time = (self.mcr.contains(Mcr::TTCM)).then(|| ((start - self.bus.origin) / bit) as u16);
        let (mut frame, tail) = match slot {
            Some(index) => {
                let frame = self.stamp(index, time);
                if self
                    .master_clock
                    .is_some_and(|it| !context.view().is_running(it))
                {
                    let what = "it sends while its master, which holds the mailboxes, has no clock";
                    self.report(MISUSE, what, context);
                }
                let is_heard = self.btr.contains(Btr::LBKM)
                    || self.far_end.is_connected && self.agrees_on_rate(context);
                (frame, if is_heard { TO_END } else { TO_ACK })
            }
            // A receiver takes a frame as valid one bit before its end.
            None => {
                self.far_end.queue.pop_front();
                (rival.unwrap_or_default(), TO_END - 1)
            }
        };
        frame.set_time(time.unwrap_or(0));
        self.bus.transfer = Some(Transfer {
            slot,
            frame,
            start,
            end: start + (frame.stuffed_bits() + tail) * bit,
            is_acknowledged: tail != TO_ACK,
        });
    }

    /// Gives a transmit mailbox its time stamp, and returns its frame as a receiver will see it.
    fn stamp(&mut self, slot: usize, time: Option<u16>) -> Mailbox {
        let mailbox = &mut self.outbox.slots[slot].mailbox;
        let mut message = mailbox.message();
        if let Some(time) = time {
            mailbox.set_time(time);
            if mailbox.0[1] & TGT != 0 && message.bytes.len() == MAX_BYTES {
                message.bytes[MAX_BYTES - 2..].copy_from_slice(&time.to_be_bytes());
            }
        }
        Mailbox::of(&message)
    }

    fn end(&mut self, transfer: Transfer, context: &mut Context) {
        let (gap, suspension) = match transfer.slot {
            None => {
                self.bus.lec = 0;
                self.take_in(transfer.frame, context);
                (1, false)
            }
            Some(slot) if transfer.is_acknowledged => {
                self.succeed(slot, transfer.frame, context);
                (0, self.bus.tec >= PASSIVE_LIMIT)
            }
            Some(slot) => {
                self.fail(slot);
                (ERROR_FRAME, self.bus.tec >= PASSIVE_LIMIT)
            }
        };
        let bit = self.btr.bit();
        self.bus.free_at = transfer.end + (gap + INTERMISSION) * bit;
        self.bus.own_turn_at = self.bus.free_at + u64::from(suspension) * SUSPENSION * bit;
    }

    fn succeed(&mut self, slot: usize, frame: Mailbox, context: &mut Context) {
        (self.bus.tec, self.bus.lec) = (self.bus.tec.saturating_sub(1), 0);
        self.outbox.slots[slot].status = Status::TXOK;
        self.outbox.slots[slot].complete();
        if self.btr.contains(Btr::LBKM) {
            self.take_in(frame, context);
        }
        if !self.btr.contains(Btr::SILM) && self.agrees_on_rate(context) {
            self.far_end.hear(frame.message(), context);
        }
    }

    /// Nobody has acknowledged. That does not count against a passive controller.
    fn fail(&mut self, slot: usize) {
        let before = self.bus.tec;
        self.bus.tec += if before < PASSIVE_LIMIT { 8 } else { 0 };
        self.bus.lec = ACK_ERROR;
        let reaches = |limit| before < limit && self.bus.tec >= limit;
        if self.ier.contains(Ier::LECIE)
            || self.ier.contains(Ier::EWGIE) && reaches(WARNING_LIMIT)
            || self.ier.contains(Ier::EPVIE) && reaches(PASSIVE_LIMIT)
        {
            self.flags |= Msr::ERRI;
        }
        let outgoing = &mut self.outbox.slots[slot];
        outgoing.status = (outgoing.status - Status::ALST) | Status::TERR;
        if self.mcr.contains(Mcr::NART) || outgoing.status.contains(Status::ABRQ) {
            outgoing.complete();
        }
    }

    fn take_in(&mut self, mut frame: Mailbox, context: &mut Context) {
        let is_slave = self.master_clock.is_some();
        if let Some((fifo, number)) = self.filters.accept(frame.0[0], is_slave) {
            frame.0[1] |= number << FMI_SHIFT;
            if !self.fifos[fifo].store(frame, self.mcr.contains(Mcr::RFLM)) {
                let what = format!("FIFO {fifo} is full when a frame comes, so one is lost");
                self.report(MISUSE, &what, context);
            }
        }
    }
}
