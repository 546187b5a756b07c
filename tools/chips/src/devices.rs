//! The devices of a chip, with the wires and parameters that follow from stm32-metapac.
//!
//! A port that no wire names is on the net `DEVICE_PORT`. So the RCC, the GPIO ports and the DMA
//! controllers get lists of such nets, and the other peripherals need few wires.

use std::collections::BTreeSet;

use stm32_metapac::metadata::ir::BitOffset;
use stm32_metapac::metadata::{METADATA, Peripheral, PeripheralRccKernelClock};
use toml::{Table, Value};

use crate::rules::{Rules, merge};
use crate::{flash_regions, range, table};

/// The room that a peripheral has unless its rule gives a `size`.
const BLOCK_BYTES: u32 = 1024;

/// The kinds whose signals reach their pins bit by bit.
const ON_PINS: [&str; 3] = ["timer", "spi", "i2c"];

fn kind_of(peripheral: &Peripheral) -> &'static str {
    peripheral.registers.as_ref().map_or("", |it| it.kind)
}

/// The table at this path, made if it is missing.
fn at<'a>(table: &'a mut Table, path: &[&str]) -> &'a mut Table {
    path.iter().fold(table, |table, &key| {
        let child = table.entry(key).or_insert_with(|| Table::new().into());
        child
            .as_table_mut()
            .expect("only tables lie on these paths")
    })
}

/// The tables `device` and `unmodelled`.
pub fn describe(rules: &Rules) -> Table {
    let all = METADATA.peripherals.iter();
    let present: Vec<_> = all.filter(|it| !rules.says(it, "absent")).collect();
    let mut platform = Table::new();
    for peripheral in present.iter().filter(|it| !rules.says(it, "skip")) {
        let mut rule = rules.of(peripheral);
        let name = rule.remove("name");
        let name = name
            .as_ref()
            .and_then(Value::as_str)
            .unwrap_or(peripheral.name);
        let mut place = range(peripheral.address, BLOCK_BYTES);
        let Some(kind) = rule.remove("kind") else {
            place.extend(rule.remove("size").map(|size| ("size".into(), size)));
            at(&mut platform, &["unmodelled"]).insert(name.into(), place.into());
            continue;
        };
        let device = at(&mut platform, &["device", name]);
        device.insert("kind".into(), kind);
        device.extend(place);
        device.insert("bus".into(), bus(peripheral).into());
        add_clocks(device, peripheral, name);
        add_interrupts(device, peripheral);
        let parameters = parameters(peripheral, &present);
        if !parameters.is_empty() {
            device.insert("parameters".into(), parameters.into());
        }
        merge(device, rule);
    }
    platform
}

/// The slave port of the bus matrix. Both APBs lie behind AHB1 (RM0090, "System architecture"), so
/// results call that one `peripherals`.
fn bus(peripheral: &Peripheral) -> &'static str {
    match peripheral.address {
        0x5000_0000..0x6000_0000 => "AHB2",
        0x6000_0000..0xE000_0000 => "AHB3",
        _ => "peripherals",
    }
}

/// The bus in whose RCC registers the peripheral has a bit, and that bit.
fn gate(peripheral: &Peripheral) -> Option<(&'static str, u32)> {
    let enable = peripheral.rcc.as_ref()?.enable.as_ref()?;
    let rcc = METADATA.peripherals.iter().find(|it| it.name == "RCC")?;
    let mut fieldsets = rcc.registers.as_ref()?.ir.fieldsets.iter();
    let register = fieldsets.find(|it| it.name.eq_ignore_ascii_case(enable.register))?;
    let mut fields = register.fields.iter();
    let field = fields.find(|it| it.name.eq_ignore_ascii_case(enable.field))?;
    let BitOffset::Regular(bit) = &field.bit_offset else {
        return None;
    };
    // The RTC's enable is not a gate of a bus on this family: it lies in BDCR.
    Some((enable.register.strip_suffix("ENR")?, bit.offset)).filter(|_| peripheral.name != "RTC")
}

fn add_clocks(device: &mut Table, peripheral: &Peripheral, name: &str) {
    let apb = match peripheral.address {
        0x4000_0000..0x4001_0000 => Some("PCLK1"),
        0x4001_0000..0x4002_0000 => Some("PCLK2"),
        _ => None,
    };
    let mut wires: Vec<_> = apb.map(|it| ("apb_clock", it.into())).into_iter().collect();
    if gate(peripheral).is_none() && name != "RCC" {
        wires.push(("clock", apb.unwrap_or("HCLK").into()));
        wires.push(("reset", "SYSTEM_RESET".into()));
    } else if name != peripheral.name {
        wires.extend(["clock", "reset"].map(|it| (it, format!("{}_{it}", peripheral.name))));
    }
    for (port, net) in wires {
        at(device, &["wires"]).insert(port.into(), net.into());
    }
}

/// A peripheral with one interrupt gets `irq`, and one with several a wire for each.
fn add_interrupts(device: &mut Table, peripheral: &Peripheral) {
    let number = |name| {
        let mut interrupts = METADATA.interrupts.iter();
        interrupts.find(|it| it.name == name).map(|it| it.number)
    };
    let lines = peripheral.interrupts.iter();
    let lines: Vec<_> = lines
        .filter_map(|it| Some((it.signal, number(it.interrupt)?)))
        .collect();
    match lines[..] {
        [(_, first), ..] if lines.iter().all(|line| line.1 == first) => {
            device.insert("irq".into(), first.into());
        }
        _ => {
            for (signal, number) in lines {
                at(device, &["wires"]).insert(signal.into(), format!("IRQ{number}").into());
            }
        }
    }
}

fn parameters(peripheral: &Peripheral, present: &[&Peripheral]) -> Table {
    match kind_of(peripheral) {
        "rcc" => table([("gates", gates(present).into())]),
        "gpio" => pin_functions(peripheral, present),
        "dma" => table([("requests", dma_requests(peripheral, present).into())]),
        "adc" => adc_inputs(peripheral, present),
        "dac" => table([("triggers", triggers(peripheral, "DAC_CHX_TRG").into())]),
        "flash" => table([("sectors", sectors().into())]),
        "syscfg" => {
            let ports = present.iter().filter_map(|it| it.name.strip_prefix("GPIO"));
            table([("ports", ports.collect::<String>().into())])
        }
        _ => Table::new(),
    }
}

fn gates(present: &[&Peripheral]) -> Table {
    let describe = |peripheral: &&Peripheral| {
        let (bus, bit) = gate(peripheral)?;
        let mut gate = table([("bus", bus.into()), ("bit", bit.into())]);
        if let PeripheralRccKernelClock::Clock(clock) = peripheral.rcc.as_ref()?.kernel_clock
            && clock.ends_with("_TIM")
        {
            gate.insert("timer".into(), true.into());
        }
        Some((peripheral.name.into(), gate.into()))
    };
    present.iter().filter_map(describe).collect()
}

/// For each pin of a port, the nets of its alternate functions by their numbers.
fn pin_functions(port: &Peripheral, present: &[&Peripheral]) -> Table {
    let letter = port.name.trim_start_matches("GPIO");
    let mut functions = Table::new();
    for number in 0..16 {
        let name = format!("P{letter}{number}");
        for peripheral in present.iter().filter(|it| ON_PINS.contains(&kind_of(it))) {
            let pins = peripheral.pins.iter().filter(|pin| pin.pin == name);
            for pin in pins.filter(|pin| !pin.signal.starts_with("I2S") && pin.signal != "SMBA") {
                if let Some(function) = pin.af {
                    let net = format!("{}_{}", peripheral.name, pin.signal);
                    at(&mut functions, &[&name]).insert(net, i64::from(function).into());
                }
            }
        }
    }
    table([("port", letter.into()), ("functions", functions.into())])
}

/// For each request of a peripheral, the streams that serve it, each with its channel.
fn dma_requests(controller: &Peripheral, present: &[&Peripheral]) -> Table {
    let mut requests = Table::new();
    for peripheral in present {
        let signals: BTreeSet<_> = peripheral.dma_channels.iter().map(|it| it.signal).collect();
        for signal in signals {
            let uses = peripheral
                .dma_channels
                .iter()
                .filter(|it| it.signal == signal);
            let routes = uses.filter_map(|it| {
                let stream = it
                    .channel?
                    .strip_prefix(controller.name)?
                    .strip_prefix("_CH")?;
                Some(vec![stream.parse().ok()?, it.request?])
            });
            let routes: Vec<_> = routes.collect();
            let net = match signal == peripheral.name {
                true => format!("{signal}_DMA"),
                false => format!("{}_{signal}_DMA", peripheral.name),
            };
            if !routes.is_empty() {
                requests.insert(net, routes.into());
            }
        }
    }
    requests
}

/// The nets that a peripheral's trigger selection chooses from, by the values of that field.
fn triggers(peripheral: &Peripheral, prefix: &str) -> Table {
    let numbered = peripheral.triggers.iter().filter_map(|trigger| {
        Some((
            trigger.signal.strip_prefix(prefix)?.into(),
            trigger.source.into(),
        ))
    });
    numbered.collect()
}

/// One device holds all converters, since they share a clock, triggers and a data register.
fn adc_inputs(first: &Peripheral, present: &[&Peripheral]) -> Table {
    let pins = |converter: &&Peripheral| {
        let pin = |channel| {
            let mut pins = converter.pins.iter();
            let found = pins.find(|pin| pin.signal == format!("IN{channel}"));
            found.map_or("", |pin| pin.pin)
        };
        (0..16).map(pin).collect::<Vec<_>>()
    };
    let converters = present.iter().filter(|it| kind_of(it) == "adc");
    table([
        ("pins", converters.map(pins).collect::<Vec<_>>().into()),
        ("regular_triggers", triggers(first, "ADC_EXT_TRG").into()),
        ("injected_triggers", triggers(first, "ADC_JEXT_TRG").into()),
    ])
}

/// The size of each sector of the flash memory.
fn sectors() -> Vec<String> {
    let runs = flash_regions().filter_map(|it| Some((it.size, it.settings.as_ref()?.erase_size)));
    let sectors = runs.flat_map(|(bytes, sector)| vec![sector; (bytes / sector) as usize]);
    sectors
        .map(|bytes| format!("{} KiB", bytes / 1024))
        .collect()
}
