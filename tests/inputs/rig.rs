//! A small project with a file of every kind, and the command under a cap.

use std::fs;
use std::io::{Cursor, Write};
use std::process::Command;

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::common::{Folder, Outcome, repository};

/// A double integrator, pushed by the firmware and by a recorded load.
pub const SCENARIO: &str = r#"version = 1

[platform]
file = "board.toml"

[[firmware]]
image = "main.elf"

[loop.main]
period = "100 µs"
steps = 3
sensors = ["angle", "speed"]
actuators = ["torque"]

[plant]
model = "state-space"
inputs = ["torque", "load"]
outputs = ["angle", "speed"]
a = [[0, 1], [0, 0]]
b = [[0, 0], [1, 1]]
c = [[1, 0], [0, 1]]
x0 = [0.5, 0]

[[stimulus]]
signal = "load"
csv = "load.csv"
"#;

pub const BOARD: &str = "preset = \"m4f\"\nclock = \"14.7456 MHz\"\n";
pub const LOAD: &str = "time,load\n0,0.25\n0.0001,-1.5\n0.0003,1250.5\n";
pub const SVD: &str = include_str!("../binaries/firmware/chip.svd");

pub const DESCRIPTION: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" instantiationToken="{1}" guid="{1}" generationTool="none">
<CoSimulation modelIdentifier="model" fixedInternalStepSize="1e-5" canGetAndSetFMUState="true"/>
<LogCategories><Category name="logStatusError"/></LogCategories>
<DefaultExperiment tolerance="1e-4"/>
<ModelVariables>
<UInt64 name="size" valueReference="0" causality="structuralParameter" start="2" max="8"/>
<Float64 name="torque" valueReference="1" causality="input" start="0" min="-5"><Alias name="u"/></Float64>
<Float32 name="m" valueReference="2" causality="output" start="1"><Dimension start="3"/><Dimension valueReference="0"/></Float32>
<Boolean name="on" valueReference="3" causality="parameter" variability="tunable" start="true"/>
<String name="mode" valueReference="4" causality="parameter"><Start value="fast"/></String>
<ScalarVariable name="angle" valueReference="5" causality="output"><Real start="0.5"/></ScalarVariable>
</ModelVariables>
</fmiModelDescription>
"#;

/// A setting that puts `model.fmu` in the place of the plant.
pub const FMU_PLANT: &str = "plant={ model = 'fmu', file = 'model.fmu' }";

/// A folder with `s.toml` and what that names.
pub fn project() -> Folder {
    let folder = Folder::new();
    folder.write("s.toml", SCENARIO);
    folder.write("board.toml", BOARD);
    folder.write("load.csv", LOAD);
    folder.write("chip.svd", SVD);
    folder.write("main.elf", example_file("own-plant/pendulum.elf"));
    folder
}

pub fn example_file(path: &str) -> Vec<u8> {
    fs::read(repository("examples").join(path)).unwrap()
}

/// A zip archive of these names and contents.
pub fn archive<'a>(files: impl IntoIterator<Item = (String, &'a [u8])>) -> Vec<u8> {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let options = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    for (name, contents) in files {
        archive.start_file(name, options).unwrap();
        archive.write_all(contents).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// An FMU with no binary.
pub fn fmu(description: impl AsRef<[u8]>) -> Vec<u8> {
    archive([("modelDescription.xml".to_owned(), description.as_ref())])
}

/// An Intel HEX record with its length and checksum.
pub fn hex_record(address: u16, kind: u8, data: &[u8]) -> String {
    let [high, low] = address.to_be_bytes();
    let mut bytes = [&[data.len() as u8, high, low, kind], data].concat();
    bytes.push(bytes.iter().fold(0u8, |sum, &it| sum.wrapping_sub(it)));
    format!(":{}\n", hex(&bytes))
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect()
}

/// Runs `vpil` with 256 MiB of memory and 10 s of CPU time, and ends it if it blocks.
pub fn capped(folder: &Folder, arguments: &[&str]) -> Outcome {
    let script = "ulimit -d 262144 && ulimit -t 10 && exec timeout 300 \"$0\" \"$@\"";
    let mut command = Command::new("sh");
    command.args(["-c", script, env!("CARGO_BIN_EXE_vpil")]);
    Outcome::of(command.args(arguments).current_dir(folder.path("")), b"")
}

/// Runs a command on `s.toml` under the cap, with `--set` before each of `settings`.
pub fn with_settings(folder: &Folder, command: &str, settings: &[&str]) -> Outcome {
    let mut arguments = vec![command, "s.toml"];
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    capped(folder, &arguments)
}
