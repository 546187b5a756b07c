//! Reading a 32-bit little-endian Arm executable.

use object::elf::{self, FileHeader32, ProgramHeader32};
use object::read::elf::{ElfFile32, FileHeader, ProgramHeader, SectionHeader};
use object::{CompressionFormat, LittleEndian as LE, Object, ObjectSection};

use super::symbols::Symbols;
use super::{Piece, Program};

pub(super) type ElfFile<'a> = ElfFile32<'a, LE>;

/// The most segments, and the most loaded sections, in one image.
const MOST_PIECES: usize = 4096;

/// The most bytes that compressed sections unpack to, all together.
const MOST_UNPACKED: u64 = 512 << 20;

/// The program in `bytes`, or why there is none.
pub(super) fn parse(bytes: &[u8]) -> Result<Program, String> {
    check_target(bytes)?;
    let file = ElfFile::parse(bytes).map_err(damaged)?;
    let is_loaded = |segment: &&ProgramHeader32<LE>| segment.p_type(LE) == elf::PT_LOAD;
    let segments: Vec<_> = file
        .elf_program_headers()
        .iter()
        .filter(is_loaded)
        .collect();
    let sections = loaded_sections(&file);
    let too_many = || format!("has more than {MOST_PIECES} segments or sections to load");
    if segments.len().max(sections.len()) > MOST_PIECES {
        return Err(too_many());
    }
    if unpacked_size(&file) > MOST_UNPACKED {
        return Err(format!(
            "has compressed sections that unpack to more than {} MiB",
            MOST_UNPACKED >> 20
        ));
    }
    let mut pieces = Vec::new();
    for (index, segment) in segments.iter().enumerate() {
        if segment.p_filesz(LE) != 0 && segment.data(LE, bytes).is_err() {
            return Err(damaged(format_args!(
                "segment {index} ends past the end of the file"
            )));
        }
        pieces.extend(pieces_of(index, segment, &sections, file.elf_header()));
        if pieces.len() > MOST_PIECES {
            return Err(too_many());
        }
    }
    if pieces.is_empty() {
        return Err("has no code or data to load".to_owned());
    }
    let extent = |segment: &&ProgramHeader32<LE>| {
        let start = u64::from(segment.p_vaddr(LE));
        start..start + u64::from(segment.p_memsz(LE))
    };
    Ok(Program {
        pieces,
        footprint: segments.iter().map(extent).collect(),
        symbols: Symbols::read(&file)?,
    })
}

fn unpacked_size(file: &ElfFile) -> u64 {
    let ranges = (file.sections()).filter_map(|section| section.compressed_file_range().ok());
    let packed = ranges.filter(|range| range.format != CompressionFormat::None);
    packed.fold(0, |sum, range| sum.saturating_add(range.uncompressed_size))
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

/// The sections with contents for the target. Their load addresses are not known yet.
fn loaded_sections(file: &ElfFile) -> Vec<Piece> {
    let sections = file.sections().filter_map(|section| {
        let (offset, size) = section.file_range()?;
        let is_loaded = section
            .elf_section_header()
            .sh_flags(LE)
            .contains(elf::SHF_ALLOC);
        (is_loaded && size != 0).then(|| Piece {
            name: format!("section {:.80}", section.name().unwrap_or("with no name")),
            address: 0,
            bytes: offset as usize..(offset + size) as usize,
        })
    });
    sections.collect()
}

/// What a segment loads, at physical addresses.
///
/// Linkers pad segments to a page, and put the file's own headers in the first. Like a flash
/// programmer we load only the sections, so that neither lands on other code or outside memory.
fn pieces_of(
    index: usize,
    segment: &ProgramHeader32<LE>,
    sections: &[Piece],
    header: &FileHeader32<LE>,
) -> Vec<Piece> {
    let start = segment.p_offset(LE) as usize;
    let end = start + segment.p_filesz(LE) as usize;
    let inside = |section: &&Piece| start <= section.bytes.start && section.bytes.end <= end;
    let mut pieces: Vec<_> = sections.iter().filter(inside).cloned().collect();
    if pieces.is_empty() && (start != 0 || sections.is_empty()) {
        let table_size = usize::from(header.e_phnum(LE)) * size_of::<ProgramHeader32<LE>>();
        let headers = match header.e_phoff(LE) as usize {
            offset if offset == size_of_val(header) => offset + table_size,
            _ => size_of_val(header),
        };
        pieces.push(Piece {
            name: format!("segment {index}"),
            address: 0,
            bytes: start.max(headers)..end,
        });
    }
    pieces.retain(|piece| !piece.bytes.is_empty());
    for piece in &mut pieces {
        piece.address = u64::from(segment.p_paddr(LE)) + (piece.bytes.start - start) as u64;
    }
    pieces
}
