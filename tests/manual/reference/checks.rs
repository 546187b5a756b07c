//! The checks, with their default levels.

use vpil_results::CHECKS;

use super::table;

pub fn page() -> String {
    let row = |(name, level, text): &(&str, _, &str)| {
        vec![format!("`{name}`"), format!("`{level}`"), text.to_string()]
    };
    let rows = table(&["Check", "Default", "Finds"], CHECKS.iter().map(row));
    format!("\n## All checks\n{rows}")
}
