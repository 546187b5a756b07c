//! Prints TOML for people to read. The `toml` crate's writer has neither hexadecimal numbers nor
//! inline tables, without which a chip's file would be several times as long.

use toml::{Table, Value};

/// A table that would be longer than this on one line gets a heading.
const MAX_INLINE: usize = 110;

pub fn document(platform: &Table) -> String {
    let mut text = String::new();
    section(&mut text, &[], platform);
    text
}

fn section(text: &mut String, path: &[String], table: &Table) {
    let (mut lines, mut children) = (String::new(), Vec::new());
    for (name, value) in table {
        let line = format!("{} = {}\n", key(name), inline(value));
        match value.as_table() {
            Some(child) if path.len() < 2 || line.len() > MAX_INLINE => {
                children.push((name, child))
            }
            _ => lines += &line,
        }
    }
    if !path.is_empty() && !lines.is_empty() {
        *text += &format!("\n[{}]\n", path.join("."));
    }
    *text += &lines;
    for (name, child) in children {
        section(text, &[path, &[key(name)]].concat(), child);
    }
}

fn key(name: &str) -> String {
    match name
        .chars()
        .all(|it| it.is_ascii_alphanumeric() || it == '_')
    {
        true => name.into(),
        false => format!("{name:?}"),
    }
}

fn inline(value: &Value) -> String {
    match value {
        // Only addresses and register values are this large.
        Value::Integer(word @ 0x1_0000..) => format!("0x{:04X}_{:04X}", word >> 16, word & 0xFFFF),
        Value::Array(items) => {
            format!(
                "[{}]",
                items.iter().map(inline).collect::<Vec<_>>().join(", ")
            )
        }
        Value::Table(table) if !table.is_empty() => {
            let entry = |(name, value): (&String, _)| format!("{} = {}", key(name), inline(value));
            format!(
                "{{ {} }}",
                table.iter().map(entry).collect::<Vec<_>>().join(", ")
            )
        }
        _ => value.to_string(),
    }
}
