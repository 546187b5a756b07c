//! What a scenario can name in the firmware, and what is said of a name that is not there.

use vpil_base::words::nearest;

use super::Image;
use super::catalogue::Catalogue;
use super::symbols::Symbol;

/// The most names that a message offers.
const MAX_OFFERS: usize = 3;

/// Looks up an image's functions and variables. Making one reads all of its debug information.
pub struct Names<'a> {
    pub image: &'a Image,
    pub(super) catalogue: Catalogue<'a>,
    pub(super) symbols: &'a [Symbol],
}

/// Why a name gives nothing, as a sentence.
#[derive(Debug)]
pub enum Refusal {
    /// The image knows nothing of it, so another may.
    Unknown(String),
    Unusable(String),
}

impl From<String> for Refusal {
    fn from(cause: String) -> Self {
        Self::Unusable(cause)
    }
}

impl<'a> Names<'a> {
    pub fn new(image: &'a Image) -> Self {
        Self {
            image,
            catalogue: Catalogue::new(image.debug_info()),
            symbols: (image.0.program.as_ref()).map_or(&[], |program| program.symbols.all()),
        }
    }

    /// Says that there is no `kind` of thing called `name`, and offers the nearest of `known`.
    pub(super) fn unknown(&self, kind: &str, name: &str, mut known: Vec<String>) -> Refusal {
        let image = self.image.path().display();
        if self.symbols.is_empty() && known.is_empty() {
            let cause = format!("{image} has no symbols, so `{name}` is unknown; give an address");
            return Refusal::Unknown(cause);
        }
        known.sort();
        known.dedup();
        let mut offers = Vec::new();
        while offers.len() < MAX_OFFERS {
            let last_parts = known.iter().map(|full| last_part(full));
            let by_last_part = nearest(last_part(name), last_parts)
                .and_then(|part| known.iter().find(|full| last_part(full) == part));
            let Some(offer) = nearest(name, &known).or(by_last_part).cloned() else {
                break;
            };
            known.retain(|other| *other != offer);
            offers.push(format!("`{offer}`"));
        }
        let hint = match offers.is_empty() {
            true => "the compiler or the linker may have inlined or removed it".into(),
            false => format!("did you mean {}?", offers.join(" or ")),
        };
        Refusal::Unknown(format!("{image} has no {kind} `{name}`; {hint}"))
    }
}

fn last_part(name: &str) -> &str {
    name.rsplit("::").next().unwrap_or(name)
}

/// Splits off a source file, which is written as GDB does: `'pid.c'::gain`.
pub(super) fn split_file(text: &str) -> (Option<&str>, &str) {
    let quoted = (text.strip_prefix('\'')).and_then(|rest| rest.split_once("'::"));
    quoted.map_or((None, text), |(file, name)| (Some(file), name))
}

/// A decimal number, or a hexadecimal one after `0x`.
pub(super) fn number(text: &str) -> Option<u32> {
    let digits = text.trim().replace('_', "");
    match digits.strip_prefix("0x") {
        _ if !text
            .trim()
            .starts_with(|first: char| first.is_ascii_digit()) =>
        {
            None
        }
        Some(hex) => u32::from_str_radix(hex, 16).ok(),
        None => digits.parse().ok(),
    }
}

/// Says that `name` could mean any of `choices`.
pub(super) fn ambiguous(name: &str, choices: impl Iterator<Item = String>) -> Refusal {
    let choices: Vec<_> = choices.take(8).map(|it| format!("`{it}`")).collect();
    format!("`{name}` is ambiguous; write {}", choices.join(" or ")).into()
}
