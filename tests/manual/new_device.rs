//! The device of "Add a device" compiles, and does what the page says.

use vpil_devices::{Kind, Preset, Registry};
use vpil_isa::Size;
use vpil_platform::{Description, Engine, Machine};

use crate::edge_counter::EdgeCounter;
use crate::page::Page;

pub const PAGE: &str = "docs/internals/add-a-device.md";

const COUNT: u32 = 0x5800_0000;
const RCC_AHB1ENR: u32 = 0x4002_3830;
const GPIOA_MODER: u32 = 0x4002_0000;
const GPIOA_ODR: u32 = 0x4002_0014;

#[test]
fn the_example_device_counts_edges_and_interrupts() {
    let page = Page::named(PAGE);
    let text = |language| &page.blocks_in(language).next().unwrap().text;
    assert_eq!(text("rust"), include_str!("edge_counter.rs"));

    let board: toml::Table = text("toml").parse().unwrap();
    let chip = Preset::named(board["preset"].as_str().unwrap()).unwrap();
    let mut description: Description = chip.description();
    let entry = board["device"]["pulses"].clone().try_into().unwrap();
    description.device.insert("pulses".into(), entry);
    let mut registry = Registry::default();
    registry.add(Kind::of::<EdgeCounter>());
    let devices = registry.build(&description).unwrap();
    let interrupt = devices.netlist.find("IRQ9").unwrap();
    let mut machine = Machine::new(&description, devices, Engine::Blocks).unwrap();
    machine.reset().unwrap();

    let mut after = |writes: &[(u32, u32)]| {
        for &(address, value) in writes {
            machine.access(address, Size::Word, Some(value)).unwrap();
        }
        let count = machine.access(COUNT, Size::Word, None).unwrap();
        (count, machine.net_value(interrupt).level() == Some(true))
    };
    let pulse = [(GPIOA_ODR, 1), (GPIOA_ODR, 0)];
    assert_eq!(after(&[(RCC_AHB1ENR, 1), (GPIOA_MODER, 1)]), (0, false));
    assert_eq!(after(&pulse.repeat(2)), (2, false));
    assert_eq!(after(&pulse), (3, true));
    assert_eq!(after(&[(COUNT, 0)]), (0, false));
}
