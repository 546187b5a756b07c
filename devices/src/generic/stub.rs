//! Plain storage that stands in for a peripheral with no model, and keeps count of its use.

use std::collections::BTreeMap;
use std::sync::Arc;

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Cycle, Device, DeviceError, View};

use crate::register::{read_lanes, write_lanes};
use crate::{Model, NoParameters, Setup};

/// The host is woken when a word has been read this often with no write in between.
pub const POLLING_READS: u64 = 100_000;

/// How one word behaves.
#[derive(Clone, Copy, Debug, Default)]
pub struct Word {
    /// Its value at reset.
    pub reset: u32,
    /// The bits that a write changes.
    pub writable: u32,
}

/// What never changes in a stub. Words are known by their offsets.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The words that were described.
    pub words: BTreeMap<u32, Word>,
    /// The unmodelled hardware at all other offsets. Without it they are storage that starts at zero.
    pub rest: Option<String>,
}

/// How firmware has used an offset.
#[derive(Clone, Copy, Debug, Default)]
pub struct Use {
    /// Reads in all.
    pub reads: u64,
    /// Writes in all.
    pub writes: u64,
    /// Reads since the last write.
    pub polls: u64,
    /// The cycle of the last read.
    pub read_at: Cycle,
    /// The core that made it.
    pub reader: usize,
}

/// The most addresses of one stub that firmware may use. Each is remembered, and reported.
const MAX_USES: usize = 1 << 16;

/// The device.
#[derive(Clone, Debug, Default)]
pub struct Stub {
    plan: Arc<Plan>,
    written: BTreeMap<u32, u32>,
    uses: BTreeMap<u32, Use>,
}

impl Stub {
    /// Gives it its registers, before the run.
    pub fn follow(&mut self, plan: Arc<Plan>) {
        self.plan = plan;
    }

    /// The offsets that have been accessed.
    pub fn uses(&self) -> &BTreeMap<u32, Use> {
        &self.uses
    }

    fn use_of(&mut self, offset: u32) -> Result<&mut Use, DeviceError> {
        if self.uses.len() == MAX_USES && !self.uses.contains_key(&offset) {
            return Err(DeviceError::Unmodelled(format!(
                "a stub with more than {MAX_USES} addresses in use, which should be a memory"
            )));
        }
        Ok(self.uses.entry(offset).or_default())
    }

    fn word(&self, offset: u32) -> Result<Word, DeviceError> {
        match (self.plan.words.get(&offset), &self.plan.rest) {
            (Some(&word), _) => Ok(word),
            (None, Some(what)) => Err(DeviceError::Unmodelled(what.clone())),
            (None, None) => Ok(Word {
                reset: 0,
                writable: u32::MAX,
            }),
        }
    }

    fn stored(&self, offset: u32) -> Result<u32, DeviceError> {
        let reset = self.word(offset)?.reset;
        Ok(self.written.get(&offset).copied().unwrap_or(reset))
    }
}

impl Model for Stub {
    const KIND: &str = "stub";
    const SUMMARY: &str = "Plain storage in place of a peripheral with no model";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(4);
        Ok(Self::default())
    }
}

impl Device for Stub {
    fn read(&mut self, offset: u32, _: Size, context: &mut Context) -> Result<u32, DeviceError> {
        let value = self.stored(offset & !3)?;
        let used = self.use_of(offset)?;
        used.reads += 1;
        used.polls += 1;
        (used.read_at, used.reader) = (context.now(), context.core());
        if used.polls == POLLING_READS {
            context.wake_host();
        }
        context.declare_steady_and_counted();
        Ok(read_lanes(value, offset))
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        value: u32,
        _: &mut Context,
    ) -> Result<(), DeviceError> {
        let word = offset & !3;
        let (writable, old) = (self.word(word)?.writable, self.stored(word)?);
        let new = old & !writable | write_lanes(old, offset, size, value) & writable;
        let used = self.use_of(offset)?;
        (used.writes, used.polls) = (used.writes + 1, 0);
        self.written.insert(word, new);
        Ok(())
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.stored(offset).ok()
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }

    fn heap_bytes(&self) -> usize {
        crate::tree_bytes::<(u32, u32)>(self.written.len())
            + crate::tree_bytes::<(u32, Use)>(self.uses.len())
    }
}
