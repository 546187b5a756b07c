//! Prints the platform file of one STM32: `vpil-chips PRESET RULES...`.
//!
//! stm32-metapac gives the addresses, interrupts, clock gates, DMA requests, triggers and pins.
//! The rules say which kind of device models each block, and add what only ST's manuals have.

mod devices;
mod print;
mod rules;

use std::error::Error;

use stm32_metapac::metadata::{METADATA, MemoryRegionKind};
use toml::{Table, Value};

use rules::{Rules, merge};

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let preset = arguments
        .next()
        .ok_or("usage: vpil-chips PRESET RULES...")?;
    let rules = Rules::read(&preset, arguments)?;

    let lines = METADATA.interrupts.iter().map(|it| it.number + 1).max();
    let mut platform = table([
        ("version", 1.into()),
        ("interrupts", lines.unwrap_or(1).into()),
        ("memory", memories().into()),
    ]);
    merge(&mut platform, devices::describe(&rules));
    merge(&mut platform, rules.platform());

    println!("# {}", rules.title());
    println!(
        "# Written by tools/chips/generate from the Embassy project's stm32-metapac. Do not edit."
    );
    print!("{}", print::document(&platform));
    Ok(())
}

fn table<const N: usize>(entries: [(&str, Value); N]) -> Table {
    let entries = entries.into_iter();
    entries.map(|(key, value)| (key.into(), value)).collect()
}

fn range(base: u64, bytes: u32) -> Table {
    let size = match bytes % 1024 {
        0 => format!("{} KiB", bytes / 1024),
        _ => format!("{bytes} B"),
    };
    table([("base", (base as i64).into()), ("size", size.into())])
}

/// The main flash memory, as runs of sectors of one size.
fn flash_regions() -> impl Iterator<Item = &'static stm32_metapac::metadata::MemoryRegion> {
    let regions = METADATA.memory[0].iter();
    regions.filter(|region| region.name.starts_with("BANK"))
}

fn memories() -> Table {
    let base = flash_regions().map(|region| region.address).min();
    let bytes = flash_regions().map(|region| region.size).sum();
    let mut memories = table([("flash", range(base.unwrap_or(0).into(), bytes).into())]);
    for region in METADATA.memory[0] {
        let name = match region.name {
            "CCMRAM" => "ccm".into(),
            "SRAM" => "sram1".into(),
            name => name.to_lowercase(),
        };
        if region.kind == MemoryRegionKind::Ram {
            memories.insert(name, range(region.address.into(), region.size).into());
        }
    }
    memories
}
