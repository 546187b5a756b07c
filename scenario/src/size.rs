//! How many of each thing a scenario may have. `docs/reference/limits.md` lists all limits.

use vpil_base::error::Result;

use crate::document::Document;

/// A list or a table, the most items that it may have, and what they are.
const LIMITS: &[(&[&str], usize, &str)] = &[
    (&["firmware"], 64, "images"),
    (&["loop"], 64, "loops"),
    (&["plants"], 64, "plants"),
    (&["coupling", "connections"], 4096, "connections"),
    (&["stimulus"], 1024, "stimuli"),
    (&["assert"], 1024, "assertions"),
    (&["change"], 10_000, "changes"),
    (&["variables"], 1024, "variables"),
    (&["write"], 10_000, "writes"),
    (&["record", "signals"], 4096, "recorded signals"),
    (&["message"], 10_000, "messages"),
    (&["reply"], 1024, "replies"),
];

pub(super) fn check(scenario: &Document) -> Result<()> {
    for &(key, most, items) in LIMITS {
        let count = scenario.length(key);
        if count > most {
            let cause = format!("a scenario may have at most {most} {items}, not {count}");
            return Err(scenario.error_at(key, cause));
        }
    }
    Ok(())
}
