//! A mailbox: a queue of words for each core, and interrupts between cores.

use std::collections::VecDeque;

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Device, DeviceError, View};

use crate::interrupt::Line;
use crate::register::{read_steady, require_word};
use crate::{Model, NoParameters, Setup};

const STRIDE: u32 = 0x10;
const DATA: u32 = 0x0;
const STATUS: u32 = 0x4;
const DOORBELL: u32 = 0x100;
const SPAN: u32 = DOORBELL + 4;

const FULL: u32 = 1 << 8;
const OVERFLOW: u32 = 1 << 9;
const UNDERFLOW: u32 = 1 << 10;

const DEPTH: usize = 8;

/// The mailbox. Its interrupt is high on a core while that core's queue holds a word.
#[derive(Clone, Debug)]
pub struct Mailbox {
    queues: Vec<Queue>,
    line: Line,
}

#[derive(Clone, Debug, Default)]
struct Queue {
    words: VecDeque<u32>,
    /// OVERFLOW and UNDERFLOW.
    errors: u32,
}

impl Mailbox {
    fn at_reset(cores: usize, irq: Option<u16>) -> Self {
        Self {
            queues: vec![Queue::default(); cores.min(vpil_platform::MAX_CORES)],
            line: Line::new(cores, irq),
        }
    }

    /// The queue that a register belongs to.
    fn queue(&mut self, offset: u32) -> Result<&mut Queue, DeviceError> {
        if offset >= DOORBELL || !matches!(offset % STRIDE, DATA | STATUS) {
            return Err(DeviceError::Bus);
        }
        let (owner, cores) = (offset / STRIDE, self.queues.len());
        self.queues.get_mut(owner as usize).ok_or_else(|| {
            DeviceError::Misuse(format!(
                "this is the mailbox of core {owner}, and the platform has `cores = {cores}`"
            ))
        })
    }

    fn update_line(&mut self, context: &mut Context) {
        let waiting = self.queues.iter().map(|queue| !queue.words.is_empty());
        let cores = waiting.rfold(0, |mask, bit| mask << 1 | u16::from(bit));
        self.line.hold(cores, context);
    }
}

impl Model for Mailbox {
    const KIND: &str = "mailbox";
    const SUMMARY: &str = "Queues of words and doorbells between cores";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        Ok(Self::at_reset(setup.cores(), setup.irq()))
    }
}

impl Device for Mailbox {
    fn read(&mut self, offset: u32, size: Size, context: &mut Context) -> Result<u32, DeviceError> {
        require_word(Self::KIND, size)?;
        if offset == DOORBELL {
            return read_steady(self, offset, context);
        }
        let queue = self.queue(offset)?;
        if offset % STRIDE == STATUS {
            return read_steady(self, offset, context);
        }
        let (owner, reader) = ((offset / STRIDE) as usize, context.core());
        if owner != reader {
            return Err(DeviceError::Misuse(format!(
                "core {reader} reads the mailbox of core {owner}, which only that core may do"
            )));
        }
        let Some(word) = queue.words.pop_front() else {
            if queue.errors & UNDERFLOW != 0 {
                context.declare_steady();
            }
            queue.errors |= UNDERFLOW;
            return Ok(0);
        };
        self.update_line(context);
        Ok(word)
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        require_word(Self::KIND, size)?;
        if offset == DOORBELL {
            self.line.pulse(value as u16, context);
            return Ok(());
        }
        let queue = self.queue(offset)?;
        match offset % STRIDE {
            STATUS => queue.errors &= !value,
            _ if queue.words.len() == DEPTH => queue.errors |= OVERFLOW,
            _ => queue.words.push_back(value),
        }
        self.update_line(context);
        Ok(())
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        if offset == DOORBELL {
            return Some(0);
        }
        let queue = self.queues.get((offset / STRIDE) as usize)?;
        let count = queue.words.len();
        match offset % STRIDE {
            DATA => Some(queue.words.front().copied().unwrap_or(0)),
            STATUS => Some(count as u32 | if count == DEPTH { FULL } else { 0 } | queue.errors),
            _ => None,
        }
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
