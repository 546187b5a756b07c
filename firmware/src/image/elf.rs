//! Reads a 32-bit little-endian Arm executable: goblin parses its segments, sections and symbols.
//!
//! The tables are parsed one by one, because `Elf::parse` would also read relocations and dynamic
//! sections, and refuse a file for damage in parts that we never use.

use std::ops::Range;

use goblin::container::{Container, Ctx, Endian};
use goblin::elf::program_header::PT_LOAD;
use goblin::elf::section_header::{SHN_XINDEX, SHT_NOBITS, SHT_STRTAB, SHT_SYMTAB};
use goblin::elf::{Elf, Header, ProgramHeader, SectionHeader, Sym, Symtab};

use super::symbols::Symbols;
use super::{Piece, Program, dwarf};

const ELF32_LE: Ctx = Ctx {
    container: Container::Little,
    le: Endian::Little,
};

/// The most segments, and the most loaded sections, in one image.
const MAX_PIECES: usize = 4096;

/// The most bytes that compressed sections unpack to, all together.
const MAX_UNPACKED: u64 = 512 << 20;

/// An ELF file whose headers have been read.
pub(super) struct ElfFile<'a> {
    bytes: &'a [u8],
    header: Header,
    segments: Vec<ProgramHeader>,
    pub sections: Vec<SectionHeader>,
}

impl<'a> ElfFile<'a> {
    fn parse(bytes: &'a [u8]) -> Result<Self, String> {
        let header = Elf::parse_header(bytes).map_err(damaged)?;
        let (segments_at, sections_at) = (header.e_phoff as usize, header.e_shoff as usize);
        let segment_count = if segments_at == 0 { 0 } else { header.e_phnum };
        if segment_count != 0 && usize::from(header.e_phentsize) != ProgramHeader::size(ELF32_LE)
            || sections_at != 0 && usize::from(header.e_shentsize) != SectionHeader::size(ELF32_LE)
        {
            return Err(damaged("its headers have the wrong size"));
        }
        let segments = ProgramHeader::parse(bytes, segments_at, segment_count.into(), ELF32_LE);
        let sections = SectionHeader::parse(bytes, sections_at, header.e_shnum.into(), ELF32_LE);
        Ok(Self {
            bytes,
            header,
            segments: segments.map_err(|_| damaged("its table of segments is incomplete"))?,
            sections: sections.map_err(|_| damaged("its table of sections is incomplete"))?,
        })
    }

    /// The contents of the string table that is section `index`.
    fn strings(&self, index: usize) -> Result<&'a [u8], String> {
        let table = self
            .sections
            .get(index)
            .filter(|it| it.sh_type == SHT_STRTAB);
        let contents = table.and_then(|table| self.bytes.get(table.file_range()?));
        contents.ok_or_else(|| damaged(format_args!("section {index} is not a whole string table")))
    }

    /// The symbols, and the string table that has their names.
    pub fn symbol_table(&self) -> Result<(Symtab<'a>, &'a [u8]), String> {
        let Some(table) = self.sections.iter().find(|it| it.sh_type == SHT_SYMTAB) else {
            return Ok(Default::default());
        };
        let count = table.sh_size as usize / Sym::size(ELF32_LE.container);
        let symbols = Symtab::parse(self.bytes, table.sh_offset as usize, count, ELF32_LE)
            .map_err(|_| damaged("its symbol table is incomplete"))?;
        Ok((symbols, self.strings(table.sh_link as usize)?))
    }

    /// The sections with contents for the target. Their load addresses are not known yet.
    fn loaded_sections(&self) -> Result<Vec<Piece>, String> {
        let names = match (self.sections.first(), u32::from(self.header.e_shstrndx)) {
            (None, _) => &[],
            (Some(first), SHN_XINDEX) => self.strings(first.sh_link as usize)?,
            (_, index) => self.strings(index as usize)?,
        };
        let is_loaded =
            |it: &&SectionHeader| it.is_alloc() && it.sh_type != SHT_NOBITS && it.sh_size != 0;
        let piece = |section: &SectionHeader| {
            let name = string_at(names, section.sh_name).and_then(|it| str::from_utf8(it).ok());
            Some(Piece {
                name: format!("section {:.80}", name.unwrap_or("with no name")),
                address: 0,
                bytes: section.file_range()?,
            })
        };
        let loaded = self.sections.iter().filter(is_loaded).filter_map(piece);
        Ok(loaded.take(MAX_PIECES + 1).collect())
    }
}

/// The bytes of a string table's entry. goblin's `Strtab` would refuse a whole table for one name
/// that is not UTF-8.
pub(super) fn string_at(table: &[u8], offset: usize) -> Option<&[u8]> {
    let entry = std::ffi::CStr::from_bytes_until_nul(table.get(offset..)?);
    Some(entry.ok()?.to_bytes())
}

/// The program in `bytes`, or why there is none.
pub(super) fn parse(bytes: &[u8]) -> Result<Program, String> {
    check_target(bytes)?;
    let file = ElfFile::parse(bytes)?;
    let is_loaded = |segment: &&ProgramHeader| segment.p_type == PT_LOAD;
    let segments: Vec<_> = file.segments.iter().filter(is_loaded).collect();
    let sections = file.loaded_sections()?;
    let too_many = || format!("has more than {MAX_PIECES} segments or sections to load");
    if segments.len().max(sections.len()) > MAX_PIECES {
        return Err(too_many());
    }
    if dwarf::unpacked_size(bytes) > MAX_UNPACKED {
        return Err(format!(
            "has compressed sections that unpack to more than {} MiB",
            MAX_UNPACKED >> 20
        ));
    }
    let mut pieces = Vec::new();
    for (index, segment) in segments.iter().enumerate() {
        if segment.p_filesz != 0 && bytes.get(segment.file_range()).is_none() {
            return Err(damaged(format_args!(
                "segment {index} ends past the end of the file"
            )));
        }
        pieces.extend(pieces_of(index, segment, &sections, &file));
        if pieces.len() > MAX_PIECES {
            return Err(too_many());
        }
    }
    if pieces.is_empty() {
        return Err("has no code or data to load".to_owned());
    }
    let extent = |it: &&ProgramHeader| it.p_vaddr..it.p_vaddr + it.p_memsz;
    Ok(Program {
        pieces,
        footprint: segments.iter().map(extent).collect(),
        symbols: Symbols::read(&file)?,
    })
}

fn damaged(detail: impl std::fmt::Display) -> String {
    format!("is a truncated or damaged ELF file ({detail})")
}

/// Reads the fields that lie at the same place in ELF files of every class.
fn check_target(bytes: &[u8]) -> Result<(), String> {
    let Some(start) = bytes.first_chunk::<20>() else {
        return Err(damaged("its header is incomplete"));
    };
    let (is_64_bit, is_big_endian) = (start[4] == 2, start[5] == 2);
    let half = |at: usize| match is_big_endian {
        true => u16::from_be_bytes([start[at], start[at + 1]]),
        false => u16::from_le_bytes([start[at], start[at + 1]]),
    };
    let other = match half(18) {
        40 if is_big_endian => Some("big-endian Arm".to_owned()),
        40 if !is_64_bit => None,
        40 | 183 => Some("64-bit Arm".to_owned()),
        3 => Some("x86".to_owned()),
        62 => Some("x86-64".to_owned()),
        243 => Some("RISC-V".to_owned()),
        number => Some(format!("machine type {number}")),
    };
    match (other, half(16)) {
        (Some(other), _) => Err(format!(
            "is built for {other}, not for a 32-bit little-endian Arm Cortex-M; \
             use a cross compiler such as arm-none-eabi-gcc"
        )),
        (None, 2) => Ok(()),
        (None, 1) => Err("is a relocatable object file; link it into an executable".to_owned()),
        (None, 3) => Err(
            "is a shared library or position-independent; link it at fixed addresses".to_owned(),
        ),
        (None, kind) => Err(format!("is an ELF file of type {kind}, not an executable")),
    }
}

/// What a segment loads, at physical addresses: its sections, and whatever lies between them.
///
/// Two things are left out, as a flash programmer leaves them out, so that they land neither on other
/// code nor outside memory: the file's own headers, and the padding that linkers put between sections.
fn pieces_of(
    index: usize,
    segment: &ProgramHeader,
    sections: &[Piece],
    file: &ElfFile,
) -> Vec<Piece> {
    let Range { start, end } = segment.file_range();
    let inside = |section: &&Piece| start <= section.bytes.start && section.bytes.end <= end;
    let mut pieces: Vec<_> = sections.iter().filter(inside).cloned().collect();
    let has_padding = !pieces.is_empty() || start == 0 && !sections.is_empty();

    let table = file.header.e_phoff as usize;
    let table = table..table + file.segments.len() * ProgramHeader::size(ELF32_LE);
    let mut taken = Vec::from_iter(pieces.iter().map(|it| it.bytes.clone()));
    taken.extend([0..Header::size(ELF32_LE), table, end..end]);
    taken.sort_by_key(|it| it.start);
    let mut from = start;
    for next in taken {
        let gap = from..next.start.min(end);
        from = from.max(next.end);
        let bytes = match has_padding {
            _ if gap.is_empty() => None,
            true => without_padding(file.bytes, gap),
            false => Some(gap),
        };
        pieces.extend(bytes.map(|bytes| Piece {
            name: format!("segment {index}"),
            address: 0,
            bytes,
        }));
    }
    for piece in &mut pieces {
        piece.address = segment.p_paddr + (piece.bytes.start - start) as u64;
    }
    pieces
}

/// The part of a gap between sections that holds data. GNU ld pads with zeros, and lld pads code with
/// 0xD4. Data may begin or end with those too, so a margin of them is kept.
fn without_padding(file: &[u8], gap: Range<usize>) -> Option<Range<usize>> {
    const MARGIN: usize = 256;
    let is_data = |&at: &usize| !matches!(file[at], 0 | 0xD4);
    let (first, last) = (gap.clone().find(is_data)?, gap.clone().rfind(is_data)?);
    Some(gap.start.max(first.saturating_sub(MARGIN))..gap.end.min(last + 1 + MARGIN))
}
