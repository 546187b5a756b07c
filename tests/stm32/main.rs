//! Firmware on the STM32F405's peripherals, wired to a plant.

#[path = "../common/mod.rs"]
mod common;

mod checks;
mod clock;
mod foc;
mod kept_flash;
mod system;
mod wires;

use common::{Folder, column, repository};

/// A folder with `firmware.elf`, made of a source here and the `foc` example's start-up code.
fn with_firmware(source: &str, flags: &[&str]) -> Folder {
    let folder = Folder::new();
    let source = repository("tests/stm32").join(source);
    folder.for_stm32("firmware.elf", source.to_str().unwrap(), flags);
    folder
}
