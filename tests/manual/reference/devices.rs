//! The registry of devices, with each kind's parameters and ports.

use schemars::generate::SchemaSettings;
use serde_json::Value;
use toml::Table;
use vpil_devices::{PRESETS, Preset, Registry};
use vpil_platform::Description;

use super::schema::Tables;
use super::table;

/// Entries from which a kind can be made, where the first choice or a 1 for each required parameter
/// will not do. A device declares its ports only when it is made.
const SAMPLES: &str = r#"
constant.parameters.value = 1
register-file.parameters.spi = { mode = 0, read = 0x80 }
register-file.parameters.registers.NAME = { address = 0, scale = 1 }
shunt.parameters = { position = "low-side", resistance = 1, gain = 1, offset = 1 }
shunt.wires = { high = "H", low = "L" }
spi-master.parameters.frequency = "1 MHz"
"#;

fn sample(kind: &str, schema: &Value) -> Table {
    let value = |key: &str| {
        let schema = &schema["properties"][key];
        let word = schema["enum"][0]
            .as_str()
            .or(schema["oneOf"][0]["const"].as_str());
        (key.to_owned(), word.map_or(1.into(), toml::Value::from))
    };
    let required = schema["required"].as_array().into_iter().flatten();
    let plain: Table = required.filter_map(Value::as_str).map(value).collect();
    let mut samples: Table = SAMPLES.parse().unwrap();
    let mut entry = match samples.remove(kind) {
        Some(entry) => entry.try_into().unwrap(),
        None => Table::from_iter([("parameters".into(), plain.into())]),
    };
    entry.insert("kind".into(), kind.into());
    entry
}

/// A platform that has a device of this kind, and that device's name.
fn host(presets: &[Description], kind: &str, schema: &Value) -> (Description, String) {
    for preset in presets {
        if let Some((name, _)) = preset.device.iter().find(|(_, it)| it.kind == kind) {
            return (preset.clone(), name.clone());
        }
    }
    let mut causes = Vec::new();
    for base in ["", "base = 0x5800_0000"] {
        let mut platform = Preset::named("m4f").unwrap().description();
        let entry = format!("{base}\n{}", sample(kind, schema));
        let entry = toml::from_str(&entry).unwrap();
        platform.device.insert("sample".into(), entry);
        match Registry::default().build(&platform) {
            Ok(_) => return (platform, "sample".into()),
            Err(invalid) => causes.push(invalid.cause),
        }
    }
    panic!("`{kind}` needs a line in SAMPLES: {causes:?}")
}

/// Its ports, as the error for a wire to an unknown one lists them.
fn ports(mut platform: Description, name: &str) -> Vec<String> {
    let netlist = Registry::default().build(&platform).unwrap().netlist;
    let wires = &mut platform.device.get_mut(name).unwrap().wires;
    wires.insert("?".into(), "?".into());
    let cause = Registry::default().build(&platform).unwrap_err().cause;
    assert!(cause.contains("port"), "{cause}");
    let list = cause.split_once(" has `").map_or("", |(_, list)| list);
    let marked = |port: &str| match netlist.find(&format!("{name}_{port}")) {
        Some(net) if netlist.is_analog(net) => format!("`{port}`†"),
        _ => format!("`{port}`"),
    };
    let names = list.split(['`', ',', ' ']).filter(|it| !it.is_empty());
    names.map(marked).collect()
}

pub fn page() -> String {
    // The STM32F407 has the most of each peripheral, so its ports are the ones shown.
    let mut presets = PRESETS.to_vec();
    presets.sort_by_key(|it| it.name != "stm32f407");
    let presets: Vec<_> = presets.iter().map(Preset::description).collect();
    let (mut overview, mut details) = (Vec::new(), String::new());
    for kind in Registry::default().kinds() {
        let settings = SchemaSettings::draft07().with(|it| it.inline_subschemas = true);
        let schema = (kind.parameters)(&mut settings.into_generator()).to_value();
        let (platform, device) = host(&presets, &kind.name, &schema);
        let (rows, name) = (Tables::flat(&schema), &kind.name);
        let mut label = format!("`{name}`");
        if !rows.is_empty() {
            details += &format!("\n## {label}\n{}", table(&["Parameter", "Meaning"], rows));
            label = format!("[{label}](#{name})");
        }
        overview.push(vec![
            label,
            kind.summary.into(),
            ports(platform, &device).join(", "),
        ]);
    }
    table(&["Kind", "What it is", "Ports"], overview) + &details
}
