//! The memory protection unit: PMSAv7 and its ARMv6-M subset (ARMv7-M ARM, B3.5).

use super::space::RegisterWrite;
use crate::Cpu;

const TYPE: u32 = 0xD90;
const CTRL: u32 = 0xD94;
const RNR: u32 = 0xD98;
const RBAR: u32 = 0xD9C;
const RASR: u32 = 0xDA0;

bitflags::bitflags! {
    /// The MPU Control Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct MpuCtrl: u32 {
        const ENABLE = 1 << 0;
        const HFNMIENA = 1 << 1;
        const PRIVDEFENA = 1 << 2;
    }

    /// The Region Base Address Register, apart from its address and its region number.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Rbar: u32 {
        const VALID = 1 << 4;
    }

    /// The Region Attribute and Size Register.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    struct Rasr: u32 {
        const ENABLE = 1 << 0;
        const SIZE = 0x1F << 1;
        const SRD = 0xFF << 8;
        const B = 1 << 16;
        const C = 1 << 17;
        const S = 1 << 18;
        const TEX = 7 << 19;
        const AP = 7 << 24;
        const XN = 1 << 28;
    }
}

impl Rasr {
    /// The number in a field of several bits.
    #[inline(always)]
    fn field(self, field: Self) -> u32 {
        (self & field).bits() >> field.bits().trailing_zeros()
    }
}

const REGIONS: usize = 8;
/// The size of the smallest region and subregion.
const GRANULE: u32 = 32;
const PRIVATE_PERIPHERAL_BUS: std::ops::Range<u32> = 0xE000_0000..0xE010_0000;

/// The MPU's registers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Mpu {
    control: MpuCtrl,
    selected: u8,
    regions: [MpuRegion; REGIONS],
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct MpuRegion {
    base: u32,
    attributes: Rasr,
}

impl MpuRegion {
    fn covers(&self, address: u32) -> bool {
        let size_log2 = self.attributes.field(Rasr::SIZE) + 1;
        // A region smaller than the granule is UNPREDICTABLE.
        if !self.attributes.contains(Rasr::ENABLE) || size_log2 < GRANULE.ilog2() {
            return false;
        }
        let inside = u64::from(address ^ self.base) >> size_log2 == 0;
        let subregion = address >> (size_log2 - 3) & 7;
        let has_subregions = size_log2 >= (8 * GRANULE).ilog2();
        inside && !(has_subregions && self.attributes.field(Rasr::SRD) >> subregion & 1 != 0)
    }

    fn allows(&self, write: bool, privileged: bool) -> bool {
        match self.attributes.field(Rasr::AP) {
            0b001 => privileged,
            0b010 => privileged || !write,
            0b011 => true,
            0b101 => privileged && !write,
            0b110 | 0b111 => !write,
            _ => false,
        }
    }
}

/// Whether the default memory map lets code run here: not in the Peripheral, Device or System
/// areas.
pub fn executable_by_default(address: u32) -> bool {
    matches!(address, ..0x4000_0000 | 0x6000_0000..0xA000_0000)
}

impl Mpu {
    /// Whether accesses are checked. `negative_priority`: in HardFault or NMI, or under FAULTMASK.
    pub fn applies(&self, negative_priority: bool) -> bool {
        self.control.contains(MpuCtrl::ENABLE)
            && (!negative_priority || self.control.contains(MpuCtrl::HFNMIENA))
    }

    /// The first of `bytes` bytes from `address` that the regions forbid.
    pub fn first_denied(
        &self,
        address: u32,
        bytes: u32,
        write: bool,
        privileged: bool,
    ) -> Option<u32> {
        let mut offset = 0;
        while offset < bytes {
            let byte = address.wrapping_add(offset);
            let allowed = PRIVATE_PERIPHERAL_BUS.contains(&byte)
                || match self.region_at(byte) {
                    Some(region) => region.allows(write, privileged),
                    None => self.has_background(privileged),
                };
            if !allowed {
                return Some(byte);
            }
            offset += GRANULE - byte % GRANULE;
        }
        None
    }

    pub fn allows_fetch(&self, address: u32, privileged: bool) -> bool {
        // No region can make the System area executable.
        address < PRIVATE_PERIPHERAL_BUS.start
            && match self.region_at(address) {
                Some(region) => {
                    region.allows(false, privileged) && !region.attributes.contains(Rasr::XN)
                }
                None => self.has_background(privileged) && executable_by_default(address),
            }
    }

    /// Where regions overlap, the highest number decides.
    fn region_at(&self, address: u32) -> Option<&MpuRegion> {
        self.regions.iter().rfind(|region| region.covers(address))
    }

    fn has_background(&self, privileged: bool) -> bool {
        privileged && self.control.contains(MpuCtrl::PRIVDEFENA)
    }

    /// A number beyond the last region is UNPREDICTABLE; RNR has only three bits.
    fn select(&mut self, number: u32) {
        self.selected = number as u8 % REGIONS as u8;
    }
}

impl Cpu {
    /// Reads a register at `offset` 0xD90 to 0xDB8 of the system control space.
    pub(super) fn read_mpu(&self, offset: u32) -> u32 {
        let mpu = &self.mpu;
        let region = mpu.regions[usize::from(mpu.selected)];
        match self.mpu_register(offset) {
            Some(TYPE) => u32::from(self.config.mpu_regions) << 8,
            Some(CTRL) => mpu.control.bits(),
            Some(RNR) => mpu.selected.into(),
            Some(RBAR) => region.base | u32::from(mpu.selected),
            Some(RASR) => region.attributes.bits(),
            _ => 0,
        }
    }

    pub(super) fn write_mpu(&mut self, offset: u32, write: RegisterWrite) {
        let value = write.over(self.read_mpu(offset));
        // ARMv6-M has no regions below 256 bytes, and no TEX.
        let (base_bits, attribute_bits) = if self.is_v6m() {
            (!0xFF, Rasr::all() - Rasr::TEX)
        } else {
            (!0x1F, Rasr::all())
        };
        let register = self.mpu_register(offset);
        let mpu = &mut self.mpu;
        match register {
            Some(CTRL) => mpu.control = MpuCtrl::from_bits_truncate(value),
            Some(RNR) => mpu.select(value),
            Some(RBAR) => {
                if Rbar::from_bits_retain(value).contains(Rbar::VALID) {
                    mpu.select(value);
                }
                mpu.regions[usize::from(mpu.selected)].base = value & base_bits;
            }
            Some(RASR) => {
                mpu.regions[usize::from(mpu.selected)].attributes =
                    Rasr::from_bits_retain(value) & attribute_bits;
            }
            _ => {}
        }
    }

    /// The register at `offset`, if it exists. ARMv7-M repeats RBAR and RASR three times.
    fn mpu_register(&self, offset: u32) -> Option<u32> {
        match offset {
            _ if self.config.mpu_regions == 0 => None,
            ..=RASR => Some(offset),
            _ if self.is_v6m() => None,
            _ => Some(RBAR + (offset - RBAR) % 8),
        }
    }
}
