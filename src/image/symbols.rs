//! An image's symbol table.

use object::read::elf::SectionHeader;
use object::{LittleEndian, Object, ObjectSection, ObjectSymbol, SectionKind, SymbolKind, elf};

use super::elf::ElfFile;
use crate::input::nearest;

#[derive(Default)]
pub(super) struct Symbols(Vec<Symbol>);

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
    pub fn read(file: &ElfFile) -> Self {
        let symbols = file.symbols().filter_map(|symbol| {
            // Names such as $t and $d only mark where code and data begin.
            let name = symbol
                .name()
                .ok()
                .filter(|name| !name.is_empty() && !name.starts_with('$'))?;
            if symbol.is_undefined()
                || matches!(symbol.kind(), SymbolKind::File | SymbolKind::Section)
            {
                return None;
            }
            let is_function = symbol.kind() == SymbolKind::Text;
            let address = symbol.address() & !u64::from(is_function);
            let section = symbol
                .section_index()
                .and_then(|index| file.section_by_index(index).ok());
            let is_read_only = (section.as_ref()).is_some_and(|section| {
                let flags = section.elf_section_header().sh_flags(LittleEndian);
                !flags.contains(elf::SHF_WRITE)
            });
            let code_end = section
                .filter(|section| is_function || section.kind() == SectionKind::Text)
                .filter(|_| symbol.kind() != SymbolKind::Data)
                .map(|section| match symbol.size() {
                    0 => section.address() + section.size(),
                    size => address + size,
                });
            Some(Symbol {
                name: name.to_owned(),
                address: address as u32,
                code_end,
                size: symbol.size(),
                is_function,
                is_global: symbol.is_global(),
                is_read_only,
                is_weak: symbol.is_weak(),
            })
        });
        Self(symbols.collect())
    }

    pub fn all(&self) -> &[Symbol] {
        &self.0
    }

    /// A global symbol hides local ones of its name. C++ and Rust names may be given demangled.
    pub fn address_of(&self, name: &str) -> Result<u32, String> {
        let mut found: Vec<_> = self.0.iter().filter(|symbol| symbol.name == name).collect();
        if found.is_empty() {
            found.extend(
                self.0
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
            [] if self.0.is_empty() => Err(format!("has no symbol table, so `{name}` is unknown")),
            [] => Err(
                match nearest(name, self.0.iter().map(|symbol| demangle(&symbol.name))) {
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
        let holds = |symbol: &&Symbol| {
            symbol.address <= address && symbol.code_end.is_some_and(|end| u64::from(address) < end)
        };
        let rank = |symbol: &&Symbol| {
            (
                symbol.size != 0,
                symbol.address,
                symbol.is_function,
                !symbol.is_weak,
            )
        };
        let symbol = self.0.iter().filter(holds).max_by_key(rank)?;
        Some((&symbol.name, symbol.address))
    }

    pub fn exactly(&self, name: &str) -> Option<u32> {
        Some(self.0.iter().find(|symbol| symbol.name == name)?.address)
    }

    pub fn starts_function(&self, address: u32) -> bool {
        (self.0.iter()).any(|symbol| symbol.is_function && symbol.address == address)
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
