//! The host's access to what a chip keeps while it is switched off.

use std::ops::Range;

use vpil_platform::{DeviceId, Machine};

use super::Flash;
use super::system_area::{OPTION_BYTES, OTP, Options};

/// A part of the flash that is erased or kept as a whole: a sector, the OTP area or the option bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FlashArea {
    /// Where it lies.
    pub addresses: Range<u32>,
    /// Whether firmware has programmed or erased it, in this run or in one that was restored.
    pub is_changed: bool,
    device: DeviceId,
}

impl FlashArea {
    /// The chip's name and all its areas, if firmware can program the flash of this machine, which
    /// has so many devices.
    pub fn all(machine: &Machine, devices: usize) -> Option<(String, Vec<Self>)> {
        let found = (0..devices)
            .map(DeviceId)
            .find_map(|id| Some((id, machine.device::<Flash>(id)?)));
        let (device, flash) = found?;
        let sectors = flash.chip.sectors.iter().enumerate();
        let sectors =
            sectors.map(|(index, it)| (it.clone(), flash.changed_sectors >> index & 1 != 0));
        let others = [
            (OTP, flash.system.has_new_otp),
            (OPTION_BYTES, flash.system.has_new_options),
        ];
        let area = |(addresses, is_changed)| Self {
            addresses,
            is_changed,
            device,
        };
        Some((
            flash.chip.parameters.chip.clone(),
            sectors.chain(others).map(area).collect(),
        ))
    }

    /// What it holds.
    pub fn contents(&self, machine: &Machine) -> Vec<u8> {
        let flash = machine.device::<Flash>(self.device);
        let words = self.addresses.clone().step_by(4).flat_map(|address| {
            let mut word = [0xFF; 4];
            match flash.and_then(|it| it.system.word(address)) {
                Some(value) => word = value.to_le_bytes(),
                None => _ = machine.read_variable(0, address, &mut word),
            }
            word
        });
        words.collect()
    }

    /// Gives it the contents that an earlier run has left, which must have its size.
    pub fn restore(&self, machine: &mut Machine, bytes: &[u8]) {
        assert_eq!(bytes.len(), self.addresses.len());
        let is_sector = machine.with_device(self.device, |flash: &mut Flash, context| {
            let sector = flash
                .chip
                .sectors
                .iter()
                .position(|it| *it == self.addresses);
            if let Some(sector) = sector {
                flash.changed_sectors |= 1 << sector;
            } else if let Ok(bytes) = bytes.try_into() {
                (flash.system.options, flash.system.has_new_options) =
                    (Options::from_bytes(bytes), true);
                flash.load_options(context);
            } else {
                (flash.system.otp, flash.system.has_new_otp) = (bytes.into(), true);
            }
            sector.is_some()
        });
        if is_sector == Some(true) {
            (machine.load(self.addresses.start, bytes)).expect("the sectors lie within the memory");
        }
    }
}
