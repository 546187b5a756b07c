//! The backup SRAM (RM0090, "Battery backup domain"). Only Standby without the backup regulator erases
//! it, and it takes writes only while the power controller's bit DBP is set.

use std::sync::Arc;

use vpil_platform::description::Invalid;
use vpil_platform::{Context, Port, View};

use super::{Outcome, Peripheral};
use crate::{NoParameters, Setup};

const BYTES: usize = 4096;

#[derive(Clone, Debug)]
pub struct BackupSram {
    backup_write: Port,
    /// Snapshots share it until it is written.
    words: Arc<[u32; BYTES / 4]>,
}

impl Peripheral for BackupSram {
    const KIND: &str = "stm32f4-backup-sram";
    const SUMMARY: &str = "The STM32F4's backup SRAM, which keeps its contents over resets";
    const SPAN: u32 = BYTES as u32;
    type Parameters = NoParameters;

    fn new(_: NoParameters, _: Port, setup: &mut Setup) -> Result<Self, Invalid> {
        Ok(Self {
            backup_write: setup.port_on("BACKUP_WRITE"),
            words: Arc::new([0; BYTES / 4]),
        })
    }

    fn peek(&self, offset: u32, _: &View) -> Option<u32> {
        self.words.get(offset as usize / 4).copied()
    }

    fn write(&mut self, offset: u32, value: u32, context: &mut Context) -> Outcome {
        if context.value(self.backup_write).is_high() {
            Arc::make_mut(&mut self.words)[offset as usize / 4] = value;
        } else {
            let message = "a write to the backup SRAM is lost while the bit DBP of PWR_CR is clear";
            context.report("peripheral-misuse", message);
        }
        Ok(())
    }

    fn heap_bytes(&self) -> usize {
        if Arc::strong_count(&self.words) == 1 {
            BYTES
        } else {
            0
        }
    }
}
