//! Resolves a function's name to its code, or to the reason that it has none.

use std::ops::Range;

use vpil_isa::{Architecture, Branch, Features, ItState, decode};

use super::catalogue::is_called;
use super::names::{Names, Refusal, ambiguous, number, split_file};
use super::symbols::{Symbol, demangle};
use super::variable::prefer;

/// What compilers append to the name of a whole function that they have adapted to its callers.
const CLONE_MARKS: [&str; 4] = [".constprop.", ".isra.", ".lto_priv.", ".llvm."];

const KEEP_IT: &str = "mark it `__attribute__((noinline))` or `#[inline(never)]`, or bind the \
                       function that calls it";

#[derive(Clone, Debug)]
pub struct Function {
    pub name: String,
    /// The addresses from its first instruction on. The range is empty if its length is unknown.
    pub code: Range<u32>,
    /// Which functions hold copies of it that will not be seen, as a sentence.
    pub inlining: Option<String>,
}

impl Names<'_> {
    pub fn function(&self, text: &str) -> Result<Function, Refusal> {
        let (file, name) = split_file(text.trim());
        let function = |code, inlining| Function {
            name: name.to_owned(),
            code,
            inlining,
        };
        if let Some(address) = number(name) {
            return Ok(function(address & !1..address & !1, None));
        }
        let symbols = self.function_symbols(file, name);
        let inlining = self.inlining(file, name);
        match (&symbols[..], inlining) {
            ([], Some(inlining)) => {
                Err(format!("{inlining}, and has no code of its own; {KEEP_IT}").into())
            }
            ([], None) => Err(self.no_function(name)),
            ([symbol], Some(inlining)) if self.is_unreachable(symbol.address) => {
                Err(format!("{inlining}, and nothing calls its own code; {KEEP_IT}").into())
            }
            ([symbol], inlining) => {
                let end = symbol.address.saturating_add(symbol.size as u32);
                let inlining = inlining.map(|it| format!("{it}, where it is not seen; {KEEP_IT}"));
                Ok(function(symbol.address..end, inlining))
            }
            _ => Err(ambiguous(name, symbols.iter().map(|it| self.spell(it)))),
        }
    }

    fn function_symbols(&self, file: Option<&str>, name: &str) -> Vec<&Symbol> {
        let spellings = |symbol: &Symbol| {
            let original = original(&symbol.name);
            [symbol.name.clone(), demangle(original), signature(original)]
        };
        let mut symbols: Vec<_> = (self.symbols.iter())
            .filter(|it| it.code_end.is_some())
            .filter(|it| spellings(it).iter().any(|full| is_called(full, name)))
            .filter(|it| file.is_none() || self.file_of(it).as_deref() == file)
            .collect();
        prefer(&mut symbols, |it| {
            spellings(it).iter().any(|full| full == name)
        });
        // A global function hides static ones, but not its own clones: they may take its calls.
        if symbols.iter().all(|it| original(&it.name) == it.name) {
            prefer(&mut symbols, |it| it.is_global);
        } else {
            prefer(&mut symbols, |it| !self.is_unreachable(it.address));
        }
        symbols.sort_by_key(|it| it.address);
        symbols.dedup_by_key(|it| it.address);
        symbols
    }

    fn file_of(&self, symbol: &Symbol) -> Option<String> {
        let mut records = self.catalogue.functions.iter();
        let record = records.find(|&&die| self.catalogue.start(die) == Some(symbol.address))?;
        Some(self.catalogue.file(*record))
    }

    /// A name that only this function has.
    fn spell(&self, symbol: &Symbol) -> String {
        let is_unique =
            |file: Option<&str>, name: &str| self.function_symbols(file, name).len() == 1;
        let plain = signature(original(&symbol.name));
        let plain = if plain.contains('(') {
            plain
        } else {
            demangle(&plain)
        };
        match self.file_of(symbol) {
            Some(file) if !symbol.is_global && is_unique(Some(file.as_str()), &plain) => {
                format!("'{file}'::{plain}")
            }
            _ if is_unique(None, &plain) => plain,
            _ if is_unique(None, &symbol.name) => symbol.name.clone(),
            _ => format!("{:#010x}", symbol.address),
        }
    }

    fn inlining(&self, file: Option<&str>, name: &str) -> Option<String> {
        let catalogue = &self.catalogue;
        let calls = catalogue.named(&catalogue.inlined, name).into_iter();
        let mut hosts: Vec<_> = calls
            .filter(|&call| file.is_none_or(|file| catalogue.file(call) == file))
            .filter_map(|call| catalogue.host_of(call))
            .filter(|&host| catalogue.start(host).is_some())
            .map(|host| catalogue.full_name(host))
            .filter(|host| !is_called(host, name))
            .collect();
        hosts.sort();
        hosts.dedup();
        hosts.truncate(4);
        let list = hosts.join("`, `");
        (!hosts.is_empty()).then(|| format!("`{name}` was inlined into `{list}`"))
    }

    fn no_function(&self, name: &str) -> Refusal {
        let catalogue = &self.catalogue;
        let records = catalogue.named(&catalogue.functions, name);
        let is_defined = |&die: &_| !catalogue.has(die, gimli::DW_AT_declaration);
        let (code, data): (Vec<_>, Vec<_>) =
            self.symbols.iter().partition(|it| it.code_end.is_some());
        if records.iter().any(is_defined) && records.iter().all(|&it| catalogue.start(it).is_none())
        {
            format!("`{name}` was compiled, but discarded because nothing calls it").into()
        } else if data.iter().any(|it| demangle(&it.name) == name) {
            format!("`{name}` is a variable, not a function").into()
        } else {
            let known = code.iter().map(|it| demangle(original(&it.name)));
            self.unknown("function", name, known.collect())
        }
    }

    /// Whether no bytes of the image could be a branch to `address`, or load it.
    fn is_unreachable(&self, address: u32) -> bool {
        let Some(program) = &self.image.0.program else {
            return false;
        };
        let pieces = (program.pieces.iter()).map(|piece| {
            (
                piece.address as u32,
                &self.image.0.bytes[piece.bytes.clone()],
            )
        });
        let mut is_in_place = false;
        for (start, bytes) in pieces {
            is_in_place |= (address.wrapping_sub(start) as usize) < bytes.len();
            for (index, word) in bytes.windows(4).enumerate().step_by(2) {
                let word = u32::from_le_bytes([word[0], word[1], word[2], word[3]]);
                if refers_to(word, start.wrapping_add(index as u32), address) {
                    return false;
                }
            }
        }
        // Of code that is copied elsewhere before it runs, the branches cannot be read here.
        is_in_place
    }
}

/// Whether `word`, lying `at` some address, is a pointer or a branch to `function`, or a MOVW.
fn refers_to(word: u32, at: u32, function: u32) -> bool {
    let (first, second) = (word & 0xFFFF, word >> 16);
    let moved = (first & 0xF) << 12 | (first & 0x400) << 1 | (second & 0x7000) >> 4 | second & 0xFF;
    let features = Features {
        architecture: Architecture::V7M,
        fpu: false,
    };
    let instruction = decode(
        first as u16,
        second as u16,
        at,
        ItState::default(),
        features,
    );
    let branch = instruction.usage().branch;
    word == function | 1
        || first & 0xFBF0 == 0xF240 && moved == (function | 1) & 0xFFFF
        || matches!(branch, Some(Branch::Direct(to) | Branch::Call(to)) if to & !1 == function)
}

fn original(name: &str) -> &str {
    let cuts = CLONE_MARKS.iter().filter_map(|mark| name.find(mark));
    &name[..cuts.min().unwrap_or(name.len())]
}

/// A C++ name with its parameters, which tell overloads apart.
fn signature(name: &str) -> String {
    let options = cpp_demangle::DemangleOptions::new().no_return_type();
    let symbol = cpp_demangle::Symbol::new(name)
        .ok()
        .filter(|_| name.starts_with("_Z"));
    (symbol.and_then(|it| it.demangle_with_options(&options).ok())).unwrap_or_else(|| name.into())
}
