//! An image's symbol table.

use std::sync::OnceLock;

use goblin::elf::section_header::{SHN_LORESERVE, SHN_UNDEF};
use goblin::elf::sym::{STB_LOCAL, STB_WEAK, STT_FILE, STT_OBJECT, STT_SECTION};
use vpil_base::words::nearest;

use super::elf::{ElfFile, string_at};
use super::spans::Spans;

/// The most bytes in all names. Symbols can share a name, so the file's size is no bound.
const MAX_NAME_BYTES: usize = 128 << 20;

#[derive(Default)]
pub(super) struct Symbols {
    all: Vec<Symbol>,
    /// Indices of the code that has a size, then of the labels that have none.
    code: OnceLock<[Spans<usize>; 2]>,
}

pub(super) struct Symbol {
    pub name: String,
    /// Without the Thumb bit.
    pub address: u32,
    /// For code, its end; or its section's, if the symbol has no size.
    pub code_end: Option<u64>,
    /// Zero if it is unknown.
    pub size: u64,
    pub is_function: bool,
    pub is_global: bool,
    pub is_read_only: bool,
    is_weak: bool,
}

impl Symbols {
    pub fn read(file: &ElfFile) -> Result<Self, String> {
        let (table, names) = file.symbol_table()?;
        let mut lengths =
            (table.iter()).map(|it| string_at(names, it.st_name).map_or(0, <[u8]>::len));
        if lengths
            .try_fold(MAX_NAME_BYTES, usize::checked_sub)
            .is_none()
        {
            let limit = MAX_NAME_BYTES >> 20;
            return Err(format!("has more than {limit} MiB of symbols' names"));
        }
        let symbols = table.iter().filter_map(|symbol| {
            // Names such as $t and $d only mark where code and data begin.
            let name = str::from_utf8(string_at(names, symbol.st_name)?).ok();
            let name = name.filter(|name| !name.is_empty() && !name.starts_with('$'))?;
            if symbol.st_shndx == SHN_UNDEF as usize
                || matches!(symbol.st_type(), STT_FILE | STT_SECTION)
            {
                return None;
            }
            let is_function = symbol.is_function();
            let address = symbol.st_value & !u64::from(is_function);
            let section = (file.sections.get(symbol.st_shndx))
                .filter(|_| symbol.st_shndx < SHN_LORESERVE as usize);
            let code_end = section
                .filter(|section| is_function || section.is_executable())
                .filter(|_| symbol.st_type() != STT_OBJECT)
                .map(|section| match symbol.st_size {
                    0 => section.sh_addr + section.sh_size,
                    size => address + size,
                });
            Some(Symbol {
                name: name.to_owned(),
                address: address as u32,
                code_end,
                size: symbol.st_size,
                is_function,
                is_global: symbol.st_bind() != STB_LOCAL,
                // A label at a section's end has the address of whatever follows that section.
                is_read_only: section.is_some_and(|it| {
                    !it.is_writable() && (it.sh_addr..it.sh_addr + it.sh_size).contains(&address)
                }),
                is_weak: symbol.st_bind() == STB_WEAK,
            })
        });
        Ok(Self {
            all: symbols.collect(),
            code: OnceLock::new(),
        })
    }

    pub fn all(&self) -> &[Symbol] {
        &self.all
    }

    /// A global symbol hides local ones of its name. C++ and Rust names may be given demangled.
    pub fn address_of(&self, name: &str) -> Result<u32, String> {
        let mut found: Vec<_> = self
            .all
            .iter()
            .filter(|symbol| symbol.name == name)
            .collect();
        if found.is_empty() {
            found.extend(
                self.all
                    .iter()
                    .filter(|symbol| demangle(&symbol.name) == name),
            );
        }
        if found.iter().any(|symbol| symbol.is_global) {
            found.retain(|symbol| symbol.is_global);
        }
        let mut addresses: Vec<_> = found.iter().map(|symbol| symbol.address).collect();
        addresses.sort_unstable();
        addresses.dedup();
        match addresses[..] {
            [address] => Ok(address),
            [] if self.all.is_empty() => {
                Err(format!("has no symbol table, so `{name}` is unknown"))
            }
            [] => Err(
                match nearest(name, self.all.iter().map(|symbol| demangle(&symbol.name))) {
                    Some(meant) => format!("has no symbol `{name}`; did you mean `{meant}`?"),
                    None => format!(
                        "has no symbol `{name}`; the compiler may have inlined or removed it"
                    ),
                },
            ),
            [first, second, ..] => Err(format!(
                "has {} symbols called `{name}`, as at {first:#010x} and {second:#010x}; give an address",
                addresses.len()
            )),
        }
    }

    /// The name and start of the function that holds `address`, or of the nearest assembly label.
    pub fn function_at(&self, address: u32) -> Option<(&str, u32)> {
        let code = (self.code).get_or_init(|| [true, false].map(|sized| self.index_code(sized)));
        let found = (code.iter()).find_map(|spans| spans.holding(address.into()).next());
        let symbol = &self.all[*found?];
        Some((&symbol.name, symbol.address))
    }

    /// Of symbols at one address, a function is found before a label, and a weak one last.
    fn index_code(&self, sized: bool) -> Spans<usize> {
        let mut symbols: Vec<_> = self.all.iter().enumerate().collect();
        symbols.retain(|(_, symbol)| (symbol.size != 0) == sized);
        symbols.sort_by_key(|(_, symbol)| (symbol.is_function, !symbol.is_weak));
        let span = |(index, it): (_, &Symbol)| Some((it.address.into()..it.code_end?, index));
        Spans::new(symbols.into_iter().filter_map(span))
    }

    pub fn exactly(&self, name: &str) -> Option<u32> {
        Some(self.all.iter().find(|symbol| symbol.name == name)?.address)
    }

    pub fn starts_function(&self, address: u32) -> bool {
        (self.all.iter()).any(|symbol| symbol.is_function && symbol.address == address)
    }
}

/// A linker's name as the source spells it, without parameters.
pub(super) fn demangle(name: &str) -> String {
    if let Ok(rust) = rustc_demangle::try_demangle(name) {
        return format!("{rust:#}");
    }
    let options = cpp_demangle::DemangleOptions::new()
        .no_params()
        .no_return_type();
    let symbol = name
        .starts_with("_Z")
        .then(|| cpp_demangle::Symbol::new(name).ok());
    (symbol.flatten())
        .and_then(|symbol| symbol.demangle_with_options(&options).ok())
        .unwrap_or_else(|| name.to_owned())
}
