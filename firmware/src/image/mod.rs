//! Firmware images: their bytes, their symbols, and the way from an address back to the source.

mod catalogue;
mod dwarf;
mod elf;
mod encoding;
mod function;
mod layout;
mod lines;
mod names;
mod prologue;
mod records;
mod spans;
mod structures;
mod symbols;
mod types;
mod unwind;
mod variable;

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use vpil_base::error::{Error, Result};
use vpil_base::input::read_bytes;

use self::dwarf::DebugInfo;
pub use self::encoding::Encoding;
pub use self::function::Function;
pub use self::layout::Layout;
pub use self::lines::{FunctionCode, LineCode, SourceFile};
pub use self::names::{Names, Refusal};
use self::symbols::Symbols;
pub(crate) use self::unwind::unwind_to;
pub use self::unwind::{Frame, Stack, unwind};
pub use self::variable::Variable;

/// The largest image file, in MiB, debug information included.
const SIZE_LIMIT: u64 = 512;

/// An ELF executable, an Intel HEX or S-record file, or a raw binary. Copies share their contents.
#[derive(Clone)]
pub struct Image(Arc<Contents>);

struct Contents {
    path: PathBuf,
    bytes: Vec<u8>,
    /// What the file says about its bytes, or `None` for a raw binary.
    program: Option<Program>,
    owner: Option<Owner>,
    debug_info: OnceLock<DebugInfo>,
}

/// The one core that starts in an image.
#[derive(Clone, Copy, Debug)]
pub struct Owner {
    pub core: usize,
    /// The image's vector table, if it is not the first thing in it.
    pub boot: Option<u32>,
}

/// What a file says about its bytes.
struct Program {
    pieces: Vec<Piece>,
    /// The addresses in use while it runs, which include zero-filled data. Empty if unknown.
    footprint: Vec<Range<u64>>,
    symbols: Symbols,
}

/// A stretch of the file that is loaded.
#[derive(Clone)]
struct Piece {
    /// Such as "section .text".
    name: String,
    address: u64,
    bytes: Range<usize>,
}

/// A point in the program, as closely as the image can name it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Place {
    pub function: Option<String>,
    pub line: Option<(String, u64)>,
    pub address: u32,
}

impl Image {
    pub fn read(path: &Path) -> Result<Self> {
        Self::read_for(None, path)
    }

    /// Reads an image that has a core to itself, if there is an `owner`.
    pub fn read_for(owner: Option<Owner>, path: &Path) -> Result<Self> {
        let mut bytes = read_bytes(path, SIZE_LIMIT)?;
        let is_raw = path
            .extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("bin"));
        let program = if bytes.starts_with(goblin::elf::header::ELFMAG) {
            Some(elf::parse(&bytes).map_err(|cause| Error::in_file(path, cause))?)
        } else if is_raw && !bytes.is_empty() {
            None
        } else if records::is_text_image(path, &bytes) {
            let program;
            (bytes, program) = records::parse(path, &bytes)?;
            Some(program)
        } else {
            return Err(Error::in_file(path, not_an_image(&bytes)));
        };
        Ok(Self(Arc::new(Contents {
            path: path.to_owned(),
            bytes,
            program,
            owner,
            debug_info: OnceLock::new(),
        })))
    }

    pub fn path(&self) -> &Path {
        &self.0.path
    }

    /// The one core that starts in it, if it is not for all.
    pub fn core(&self) -> Option<usize> {
        self.0.owner.map(|owner| owner.core)
    }

    /// The address of a function's first instruction, or of a variable.
    pub fn symbol(&self, name: &str) -> Result<u32> {
        let found = match &self.0.program {
            Some(program) => program.symbols.address_of(name),
            None => Err(format!(
                "a raw binary has no symbols, so `{name}` is unknown"
            )),
        };
        found.map_err(|cause| Error::in_file(self.path(), cause))
    }

    /// Like [`Self::symbol`], with no search for what might have been meant.
    pub fn optional_symbol(&self, name: &str) -> Option<u32> {
        self.0.program.as_ref()?.symbols.exactly(name)
    }

    /// The place of the code at `address`, then the calls through which it was inlined.
    ///
    /// Empty if the image has no function there.
    fn places(&self, address: u32) -> Vec<Place> {
        let function = self.function_name(address);
        let mut places = self.debug_info().places(address);
        match places.last_mut() {
            Some(outermost) => outermost.function = outermost.function.take().or(function),
            None if function.is_some() => places.push(Place {
                function,
                line: None,
                address,
            }),
            None => {}
        }
        places
    }

    /// The name of the function that holds `address`, as the source spells it.
    pub fn function_name(&self, address: u32) -> Option<String> {
        Some(symbols::demangle(self.function_at(address)?.0))
    }

    /// Where this host has `file`. A path that is relative, as reproducible builds leave it, or
    /// that is another machine's, is tried from the image's folder and those above it.
    pub fn find_source(&self, file: &SourceFile) -> Option<PathBuf> {
        let image = self.path().canonicalize().ok()?;
        let names = [file.path.as_path(), Path::new(&file.name)];
        let from_folders = |name| image.ancestors().skip(1).map(move |it| it.join(name));
        let found = (names.into_iter().flat_map(from_folders)).find(|path| path.is_file());
        found?.canonicalize().ok()
    }

    /// All code that has a source line.
    pub fn line_code(&self) -> Vec<LineCode<'_>> {
        self.debug_info().line_code()
    }

    /// All functions that have code of their own, and source lines.
    pub fn function_code(&self) -> Vec<FunctionCode<'_>> {
        self.debug_info().function_code()
    }

    /// The variable that holds `address`, and the offset in it.
    pub fn variable_at(&self, address: u32) -> Option<(String, u32)> {
        let mut all = self.0.program.as_ref()?.symbols.all().iter();
        let found = all
            .find(|it| !it.is_function && u64::from(address.wrapping_sub(it.address)) < it.size)?;
        let offset = address.wrapping_sub(found.address);
        Some((symbols::demangle(&found.name), offset))
    }

    /// The name and the addresses of the last writable variable that begins below `address`.
    pub fn variable_below(&self, address: u32) -> Option<(String, std::ops::Range<u32>)> {
        let all = self.0.program.as_ref()?.symbols.all().iter();
        let variables = all.filter(|it| !it.is_function && !it.is_read_only && it.size > 0);
        let end = |it: &&symbols::Symbol| it.address.saturating_add(it.size as u32);
        let found = variables
            .filter(|it| it.address < address)
            .max_by_key(end)?;
        Some((symbols::demangle(&found.name), found.address..end(&found)))
    }

    /// The variable that holds `address` as one name, with the offset unless that is zero.
    pub fn variable_name(&self, address: u32) -> Option<String> {
        Some(match self.variable_at(address)? {
            (name, 0) => name,
            (name, offset) => format!("{name}+{offset}"),
        })
    }

    fn function_at(&self, address: u32) -> Option<(&str, u32)> {
        self.0.program.as_ref()?.symbols.function_at(address)
    }

    fn debug_info(&self) -> &DebugInfo {
        let has_code_at_zero =
            || (self.0.program.as_ref()).is_some_and(|p| p.symbols.starts_function(0));
        (self.0.debug_info).get_or_init(|| DebugInfo::load(&self.0.bytes, has_code_at_zero()))
    }
}

/// The place of `frame`, then the calls through which it was inlined. Never empty.
pub fn places(images: &[Image], frame: Frame) -> Vec<Place> {
    let mut found = images.iter().map(|image| image.places(frame.probe()));
    let mut places = (found.find(|places| !places.is_empty())).unwrap_or(vec![Place::default()]);
    for place in &mut places {
        place.address = frame.pc;
    }
    places
}

/// Where this host has the source file that a place at `address` calls `name`, if it has it.
pub fn source_path(images: &[Image], address: u32, name: &str) -> Option<PathBuf> {
    images.iter().find_map(|image| {
        let files = image.debug_info().files_at(address);
        image.find_source(files.into_iter().find(|file| file.name == name)?)
    })
}

/// The start of the function that holds `address`.
pub fn function_start(images: &[Image], address: u32) -> Option<u32> {
    images
        .iter()
        .find_map(|image| Some(image.function_at(address)?.1))
}

fn not_an_image(bytes: &[u8]) -> &'static str {
    if bytes.is_empty() {
        "is empty"
    } else if bytes.starts_with(b"version https://git-lfs") {
        "is a Git LFS pointer, not the image; run `git lfs pull`"
    } else {
        "is not an ELF file, Intel HEX or S-records, and a raw binary's name must end in .bin"
    }
}

impl fmt::Debug for Image {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_tuple("Image").field(&self.path()).finish()
    }
}

impl fmt::Display for Place {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let address = self.address;
        match (&self.function, &self.line) {
            (Some(function), Some((file, line))) => {
                write!(formatter, "{function} at {file}:{line}")
            }
            (Some(function), None) => write!(formatter, "{function} at {address:#010x}"),
            (None, Some((file, line))) => write!(formatter, "code at {file}:{line}"),
            (None, None) => write!(formatter, "code at {address:#010x}"),
        }
    }
}
