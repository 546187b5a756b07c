//! An image's DWARF sections.
//!
//! Linkers leave the records of discarded functions behind, moved to address 0. On a Cortex-M they
//! then overlap real code, which the usual look-up libraries do not allow for; so we walk the
//! records ourselves and skip those.

use std::sync::{Arc, OnceLock};

use gimli::{AttributeValue, LittleEndian, Reader as _, UnitRef};
use object::{CompressionFormat, Object, ObjectSection};

use super::lines::Units;

/// `object` finds the debug sections, because it can also unpack compressed ones.
type ObjectFile<'a> = object::read::elf::ElfFile32<'a, object::LittleEndian>;

pub(super) type Reader = gimli::EndianArcSlice<LittleEndian>;
type Unit<'a> = UnitRef<'a, Reader>;

pub(super) struct DebugInfo {
    pub dwarf: gimli::Dwarf<Reader>,
    pub call_frames: gimli::DebugFrame<Reader>,
    has_code_at_zero: bool,
    units: OnceLock<Units>,
}

impl DebugInfo {
    /// Empty if `bytes` is no ELF file or has no debug sections.
    pub fn load(bytes: &[u8], has_code_at_zero: bool) -> Self {
        let file = ObjectFile::parse(bytes).ok();
        let contents = |name: &str| {
            let packed = file
                .as_ref()?
                .section_by_name(name)?
                .compressed_data()
                .ok()?;
            packed.decompress().ok()
        };
        let section =
            |name| Reader::new(Arc::from(contents(name).unwrap_or_default()), LittleEndian);
        let Ok(dwarf) =
            gimli::Dwarf::load(|id| Ok::<_, std::convert::Infallible>(section(id.name())));
        let mut call_frames = gimli::DebugFrame::from(section(".debug_frame"));
        call_frames.set_address_size(4);
        Self {
            dwarf,
            call_frames,
            has_code_at_zero,
            units: OnceLock::new(),
        }
    }

    /// Whether a record for code from `start` is left over from a discarded function.
    pub fn is_discarded(&self, start: u64) -> bool {
        start == 0 && !self.has_code_at_zero
    }

    pub fn units(&self) -> &Units {
        self.units.get_or_init(|| Units::new(&self.dwarf))
    }
}

/// The size of all compressed sections once they are unpacked.
pub(super) fn unpacked_size(bytes: &[u8]) -> u64 {
    let Ok(file) = ObjectFile::parse(bytes) else {
        return 0;
    };
    let ranges = (file.sections()).filter_map(|section| section.compressed_file_range().ok());
    let packed = ranges.filter(|range| range.format != CompressionFormat::None);
    packed.fold(0, |sum, range| sum.saturating_add(range.uncompressed_size))
}

pub(super) fn text(unit: Unit, value: AttributeValue<Reader>) -> Option<String> {
    Some(
        unit.attr_string(value)
            .ok()?
            .to_string_lossy()
            .ok()?
            .into_owned(),
    )
}
