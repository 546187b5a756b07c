//! The memories and peripherals of the chips whose files `tools/chips` writes.

use std::collections::{BTreeMap, BTreeSet};

use toml::{Table, Value};
use vpil_devices::PRESETS;

use super::table;
use crate::common::repository;

/// For each row, the chips that have it.
type Rows = BTreeMap<Vec<String>, Vec<String>>;

fn address(entry: &Value) -> String {
    let base = entry.get("base").and_then(Value::as_integer);
    base.map_or(String::new(), |it| {
        format!("0x{:04X}_{:04X}", it >> 16, it & 0xFFFF)
    })
}

fn size(entry: &Value) -> String {
    let size = &entry["size"];
    size.as_str().map_or(size.to_string(), String::from)
}

fn interrupts(entry: &Value) -> String {
    let wires = entry.get("wires").and_then(Value::as_table);
    let number = |net: &Value| net.as_str()?.strip_prefix("IRQ")?.parse().ok();
    let wired = wires.into_iter().flat_map(Table::values).filter_map(number);
    let own = entry.get("irq").and_then(Value::as_integer);
    let all: BTreeSet<i64> = wired.chain(own).collect();
    Vec::from_iter(all.iter().map(i64::to_string)).join(", ")
}

pub fn page() -> String {
    let is_generated = |name| repository(&format!("devices/chips/{name}.toml")).exists();
    let chips: Vec<_> = PRESETS.iter().filter(|it| is_generated(it.name)).collect();
    let section = |title, key, heading: &[&str], cells: &dyn Fn(&Value) -> Vec<String>| {
        let mut rows = Rows::new();
        for chip in &chips {
            let file: Table = chip.text.parse().unwrap();
            for (name, entry) in file
                .get(key)
                .and_then(Value::as_table)
                .into_iter()
                .flatten()
            {
                let row = [vec![name.clone(), address(entry)], cells(entry)].concat();
                let short_name = chip.name.trim_start_matches("stm32").to_uppercase();
                rows.entry(row).or_default().push(short_name);
            }
        }
        let with_chips = rows.into_iter().map(|(mut row, having)| {
            row.push(match having.len() == chips.len() {
                true => "All".into(),
                false => having.join(", "),
            });
            row
        });
        let heading = [&["Name", "Address"], heading, &["Chips"]].concat();
        format!("\n## {title}\n{}", table(&heading, with_chips))
    };
    let device = |it: &Value| {
        vec![
            format!("`{}`", it["kind"].as_str().unwrap()),
            interrupts(it),
        ]
    };
    [
        section("Memories", "memory", &["Size"], &|it| vec![size(it)]),
        section("Peripherals", "device", &["Kind", "Interrupts"], &device),
        section("With no model", "unmodelled", &["Size"], &|it| {
            vec![size(it)]
        }),
    ]
    .concat()
}
