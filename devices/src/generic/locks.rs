//! Hardware locks: mutual exclusion between cores that lack exclusive accesses.

use vpil_isa::Size;
use vpil_platform::description::Invalid;
use vpil_platform::{Context, Device, DeviceError, View};

use crate::register::{read_only, read_steady, require_word};
use crate::{Model, NoParameters, Setup};

const COUNT: usize = 32;
const HELD: u32 = 0x80;
const SPAN: u32 = HELD + 4;

/// Thirty-two locks. A read tries to take one, and a write frees it.
#[derive(Clone, Debug, Default)]
pub struct Locks {
    holders: [Option<u8>; COUNT],
}

impl Model for Locks {
    const KIND: &str = "locks";
    const SUMMARY: &str = "Hardware spin locks";
    type Parameters = NoParameters;

    fn new(_: NoParameters, setup: &mut Setup) -> Result<Self, Invalid> {
        setup.registers(SPAN);
        Ok(Self::default())
    }
}

impl Device for Locks {
    fn read(&mut self, offset: u32, size: Size, context: &mut Context) -> Result<u32, DeviceError> {
        require_word("hardware locks", size)?;
        if let Some(holder @ None) = self.holders.get_mut(offset as usize / 4) {
            *holder = Some(context.core() as u8);
            return Ok(1);
        }
        read_steady(self, offset, context)
    }

    fn write(
        &mut self,
        offset: u32,
        size: Size,
        _value: u32,
        context: &mut Context,
    ) -> Result<(), DeviceError> {
        require_word("hardware locks", size)?;
        let lock = offset as usize / 4;
        let holder = match self.holders.get(lock) {
            Some(Some(core)) if usize::from(*core) == context.core() => {
                self.holders[lock] = None;
                return Ok(());
            }
            Some(Some(core)) => format!("core {core}"),
            Some(None) => "no core".into(),
            None if offset == HELD => return Err(read_only("the locks' HELD register")),
            None => return Err(DeviceError::Bus),
        };
        Err(DeviceError::Misuse(format!(
            "core {} frees hardware lock {lock}, which {holder} holds",
            context.core()
        )))
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        if offset == HELD {
            let held = self.holders.iter().map(|core| u32::from(core.is_some()));
            return Some(held.rfold(0, |mask, bit| mask << 1 | bit));
        }
        let holder = self.holders.get(offset as usize / 4)?;
        Some(holder.is_none().into())
    }

    fn duplicate(&self) -> Box<dyn Device> {
        Box::new(self.clone())
    }
}
