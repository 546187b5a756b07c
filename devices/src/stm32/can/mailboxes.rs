//! The transmit mailboxes and the receive FIFOs (RM0090, "bxCAN functional description").

use std::collections::VecDeque;

use super::registers::{DLC, Mailbox, Rfr, Status, TGT, TXRQ};

/// Fields of TSR's last byte.
const CODE_SHIFT: usize = 24;
const TME_SHIFT: usize = 26;
const LOW_SHIFT: usize = 29;

const FIFO_DEPTH: usize = 3;

#[derive(Clone, Copy, Debug, Default)]
pub struct Outgoing {
    pub mailbox: Mailbox,
    pub status: Status,
    /// Which request this is, counted from reset.
    order: u64,
}

impl Outgoing {
    pub fn is_pending(&self) -> bool {
        self.mailbox.0[0] & TXRQ != 0
    }

    /// Empties the mailbox.
    pub fn complete(&mut self) {
        self.mailbox.0[0] &= !TXRQ;
        self.status = (self.status - Status::ABRQ) | Status::RQCP;
    }
}

#[derive(Clone, Debug, Default)]
pub struct Outbox {
    pub slots: [Outgoing; 3],
    requests: u64,
}

impl Outbox {
    fn pending(&self) -> impl Iterator<Item = usize> {
        (0..self.slots.len()).filter(|&index| self.slots[index].is_pending())
    }

    fn rank(&self, index: usize, is_fifo: bool) -> (u64, usize) {
        let slot = &self.slots[index];
        match is_fifo {
            true => (slot.order, index),
            false => (slot.mailbox.header().arbitration().into(), index),
        }
    }

    /// The mailbox that is sent next.
    pub fn first(&self, is_fifo: bool) -> Option<usize> {
        self.pending().min_by_key(|&it| self.rank(it, is_fifo))
    }

    pub fn has_completed(&self) -> bool {
        self.slots.iter().any(|it| it.status.contains(Status::RQCP))
    }

    pub fn tsr(&self, is_fifo: bool) -> u32 {
        let last = self.pending().max_by_key(|&it| self.rank(it, is_fifo));
        let free = self.slots.iter().position(|slot| !slot.is_pending());
        let mut tsr = (free.or(last).unwrap_or(0) as u32) << CODE_SHIFT;
        for (index, slot) in self.slots.iter().enumerate() {
            let is_low = last == Some(index) && self.pending().count() > 1;
            tsr |= u32::from(slot.status.bits()) << (8 * index)
                | u32::from(!slot.is_pending()) << (TME_SHIFT + index)
                | u32::from(is_low) << (LOW_SHIFT + index);
        }
        tsr
    }

    /// The mailbox that is `sending` can be aborted only once its attempt has failed.
    pub fn write_tsr(&mut self, value: u32, sending: Option<usize>) {
        for (index, (slot, byte)) in self.slots.iter_mut().zip(value.to_le_bytes()).enumerate() {
            let written = Status::from_bits_truncate(byte);
            slot.status -= match written.contains(Status::RQCP) {
                true => !Status::ABRQ,
                false => written - Status::ABRQ,
            };
            if written.contains(Status::ABRQ) && slot.is_pending() {
                slot.status |= Status::ABRQ;
                if sending != Some(index) {
                    slot.complete();
                }
            }
        }
    }

    /// Writes a register of a mailbox, and says whether that was empty, as it must be.
    pub fn write(&mut self, index: usize, register: usize, value: u32) -> bool {
        let slot = &mut self.slots[index];
        if slot.is_pending() {
            return false;
        }
        slot.mailbox.0[register] = match register {
            1 => value & (u32::from(u16::MAX) << super::registers::TIME_SHIFT | TGT | DLC),
            _ => value,
        };
        if slot.is_pending() {
            self.requests += 1;
            (slot.status, slot.order) = (Status::empty(), self.requests);
        }
        true
    }
}

#[derive(Clone, Debug, Default)]
pub struct Fifo {
    pub frames: VecDeque<Mailbox>,
    pub flags: Rfr,
    /// What the output mailbox shows while the FIFO is empty.
    released: Mailbox,
}

impl Fifo {
    pub fn output(&self) -> Mailbox {
        *self.frames.front().unwrap_or(&self.released)
    }

    pub fn rfr(&self) -> u32 {
        self.flags.bits() | self.frames.len() as u32
    }

    pub fn write_rfr(&mut self, value: Rfr) {
        self.flags -= value;
        if value.contains(Rfr::RFOM) {
            self.released = self.frames.pop_front().unwrap_or(self.released);
        }
    }

    /// Stores a frame, and says whether there was room. If not, it replaces the newest, unless the
    /// FIFO is locked.
    pub fn store(&mut self, frame: Mailbox, is_locked: bool) -> bool {
        if self.frames.len() == FIFO_DEPTH {
            self.flags |= Rfr::FOVR;
            if !is_locked {
                self.frames[FIFO_DEPTH - 1] = frame;
            }
            return false;
        }
        self.frames.push_back(frame);
        if self.frames.len() == FIFO_DEPTH {
            self.flags |= Rfr::FULL;
        }
        true
    }
}
