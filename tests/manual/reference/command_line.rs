//! The options and exit statuses of each command, from its help.

use super::{code_list, table};
use crate::common::Folder;

/// The help's text for an item starts this far in, when it has lines of its own.
const TEXT_INDENT: &str = "          ";

/// The lines below `heading`, up to the next one that is not indented.
fn section<'a>(help: &'a str, heading: &'a str) -> impl Iterator<Item = &'a str> {
    let lines = help.lines().skip_while(move |it| !it.starts_with(heading));
    let lines = lines.skip(1).filter(|it| !it.trim().is_empty());
    lines.take_while(|it| it.starts_with(' '))
}

/// Each item of a section, with its text.
fn entries(help: &str, heading: &str) -> Vec<(String, String)> {
    let mut entries: Vec<(String, String)> = Vec::new();
    for line in section(help, heading) {
        if line.starts_with(TEXT_INDENT) {
            entries.last_mut().unwrap().1 += &format!(" {}", line.trim());
        } else {
            let (name, text) = line.trim().split_once("  ").unwrap_or((line.trim(), ""));
            entries.push((name.into(), text.into()));
        }
    }
    for (_, text) in &mut entries {
        *text = text.split_whitespace().collect::<Vec<_>>().join(" ");
        *text = text
            .replace(" Possible values: -", ".")
            .replace(" - ", "; ");
    }
    entries.retain(|(name, _)| name != "help" && name != "-h, --help");
    entries
}

pub fn page(folder: &Folder) -> String {
    let help = |command: &[&str]| {
        folder
            .vpil(&[command, &["--help"]].concat())
            .expect(0)
            .stdout
    };
    let (mut text, mut earlier) = (String::new(), Vec::new());
    for (command, summary) in entries(&help(&[]), "Commands:") {
        let help = help(&[&command]);
        text += &format!("\n## `vpil {command}`\n\n{summary}.\n");
        let all = [entries(&help, "Arguments:"), entries(&help, "Options:")].concat();
        let (shared, own): (Vec<_>, Vec<_>) = all.into_iter().partition(|it| earlier.contains(it));
        let row = |(name, text): &(String, String)| vec![format!("`{name}`"), text.clone()];
        if !own.is_empty() {
            text += &table(&["Argument", "Meaning"], own.iter().map(row));
        }
        if !shared.is_empty() {
            let names = code_list(shared.iter().map(|it| &it.0));
            text += &format!("\nAs above: {names}.\n");
        }
        let statuses: Vec<_> = section(&help, "Exit status").collect();
        if !statuses.is_empty() {
            text += &format!("\n```text\nExit status:\n{}\n```\n", statuses.join("\n"));
        }
        earlier.extend(own);
    }
    text
}
