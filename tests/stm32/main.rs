//! Firmware on the STM32F405's peripherals, wired to a plant.

#[path = "../common/mod.rs"]
mod common;

mod clock;
mod foc;
mod wires;

use common::{Core, Folder, repository};

/// A folder with `firmware.elf`, made of a source here and the `foc` example's start-up code.
fn with_firmware(source: &str, flags: &[&str]) -> Folder {
    let folder = Folder::new();
    let path = |path: &str| repository(path).display().to_string();
    let (example, source) = (path("examples/foc"), path(&format!("tests/stm32/{source}")));
    let (start, script) = (
        format!("{example}/start.c"),
        format!("{example}/stm32f405.ld"),
    );
    let arguments = [
        "-O2",
        "-g",
        "-nostdlib",
        "-I",
        &example,
        "-T",
        &script,
        &start,
        &source,
    ];
    folder.gcc(
        Core::M4F,
        &[&arguments, flags, &["-o", "firmware.elf"]].concat(),
    );
    folder
}

/// A column of a CSV file of steps.
fn column(csv: &str, name: &str) -> Vec<f64> {
    let mut rows = csv.lines().map(|line| line.split(','));
    let index = rows.next().unwrap().position(|it| it == name).unwrap();
    rows.map(|mut row| row.nth(index).unwrap().parse().unwrap())
        .collect()
}
