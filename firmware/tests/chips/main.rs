//! Compares the registers of the STM32F4 presets with ST's SVD files: the value of each at reset, and
//! which of its bits keep what is written. `exceptions.txt` lists where the two must differ, and why.

mod exceptions;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use vpil_devices::{Preset, Registry};
use vpil_firmware::svd;
use vpil_isa::Size;
use vpil_platform::{DeviceError, Engine, Machine, Rate, Value};

use exceptions::{Difference, Exceptions};

const MISSING: &str = "target/python must be a venv with cmsis-svd";

const PRESETS: [(&str, &str); 5] = [
    ("stm32f401", "STM32F401xE"),
    ("stm32f405", "STM32F40x"),
    ("stm32f407", "STM32F40x"),
    ("stm32f411", "STM32F411xx"),
    ("stm32f446", "STM32F446x"),
];

/// The RCC's five registers of clock enables.
const ALL_CLOCKS: [(u32, u32); 5] = [
    (0x4002_3830, !0),
    (0x4002_3834, !0),
    (0x4002_3838, !0),
    (0x4002_3840, !0),
    (0x4002_3844, !0),
];

/// The writes that lift the protection of a peripheral's registers.
fn keys(peripheral: &str) -> &'static [(u32, u32)] {
    match peripheral {
        "RCC" | "PWR" => &[(0x4002_3840, 1 << 28), (0x4000_7000, 1 << 8)],
        "FLASH" => &[
            (0x4002_3C04, 0x4567_0123),
            (0x4002_3C04, 0xCDEF_89AB),
            (0x4002_3C08, 0x0819_2A3B),
            (0x4002_3C08, 0x4C5D_6E7F),
        ],
        "RTC" => &[
            (0x4000_7000, 1 << 8),
            (0x4000_2824, 0xCA),
            (0x4000_2824, 0x53),
            (0x4000_280C, 1 << 7),
        ],
        "IWDG" => &[(0x4000_3000, 0x5555)],
        "CAN1" => &[(0x4000_6400, 1)],
        "CAN2" => &[(0x4000_6800, 1)],
        _ => &[],
    }
}

fn svd_path(name: &str) -> PathBuf {
    let libraries = Path::new(env!("CARGO_MANIFEST_DIR")).join("../target/python/lib");
    let library = fs::read_dir(libraries)
        .expect(MISSING)
        .next()
        .expect(MISSING);
    let file = format!("site-packages/cmsis_svd/data/STMicro/{name}.svd");
    library.unwrap().path().join(file)
}

/// A chip whose core sleeps.
#[derive(Clone)]
struct Chip(Machine);

impl Chip {
    fn read(&mut self, address: u32) -> Result<u32, DeviceError> {
        self.0.access(address, Size::Word, None)
    }

    fn write(&mut self, address: u32, value: u32) -> Result<u32, DeviceError> {
        self.0.access(address, Size::Word, Some(value))
    }

    fn after(mut self, writes: &[(u32, u32)]) -> Self {
        for &(address, value) in writes {
            // A key that is refused shows as bits that are not kept.
            let _ = self.write(address, value);
        }
        self
    }

    /// Lets a write cross into the slow clock of the RTC or the IWDG.
    fn wait(&mut self) {
        self.0.run_until(self.0.now() + 20);
    }

    /// The bits that take the opposite of their value, and those that stop the run when they are tried.
    fn try_bits(mut self, register: &svd::Register) -> (u32, u32) {
        let (address, waits) = (
            register.address,
            matches!(register.peripheral(), "RTC" | "IWDG"),
        );
        if waits {
            for name in ["LSI", "RTCCLK"] {
                let net = self.0.netlist().find(name).unwrap();
                self.0
                    .drive(&[(net, Value::Clock(Rate::Hertz(160_000_000)))], false);
            }
            self.wait();
        }
        let (mut kept, mut refused) = (0, 0);
        let (old, mut chip) = (self.read(address).unwrap_or(0), self.clone());
        for bit in (0..32).map(|it| 1 << it) {
            let mut exchange = |value| {
                chip.write(address, value)?;
                if waits {
                    chip.wait();
                }
                chip.read(address)
            };
            match exchange(old ^ bit) {
                Ok(new) => kept |= (old ^ new) & bit,
                Err(_) => refused |= bit,
            }
            // A bit that cannot be taken back, such as a lock, must not hide the others.
            if exchange(old) != Ok(old) {
                chip = self.clone();
            }
        }
        (kept, refused)
    }
}

/// Each difference with its register's name, and how many registers were compared.
fn compare(preset: &str, file: &str) -> (Vec<(String, Difference)>, usize) {
    let description = Preset::named(preset).unwrap().description();
    let devices = Registry::default().build(&description).unwrap();
    let mut machine = Machine::new(&description, devices, Engine::Lockstep).unwrap();
    // The stack, the entry, `wfi`, and a branch back to it.
    let image = [0x2000_1000u32, 0x0800_0009, 0xE7FD_BF30].map(u32::to_le_bytes);
    machine.load(0x0800_0000, image.as_flattened()).unwrap();
    machine.reset().unwrap();
    machine.expect_host(true);
    let at_reset = Chip(machine);
    let clocked = at_reset.clone().after(&ALL_CLOCKS);

    // A register with several layouts is listed once for each.
    let mut registers = BTreeMap::<u32, svd::Register>::new();
    for mut register in svd::read(&svd_path(file)).expect(MISSING).registers {
        let fields = register
            .fields
            .iter()
            .map(|it| ((1 << it.bits) - 1) << it.lowest);
        register.writable &= fields.fold(0, |all, field| all | field);
        let writable = register.writable;
        registers
            .entry(register.address)
            .or_insert(register)
            .writable |= writable;
    }
    registers.retain(|&address, _| {
        let mut ranges = description.device.values().filter_map(|it| it.range());
        ranges.any(|it| u64::from(address.wrapping_sub(it.base)) < it.size.0)
    });

    let mut differences = Vec::new();
    for register in registers.values() {
        let peripheral = register.peripheral();
        let mut chip = if peripheral == "RCC" {
            &at_reset
        } else {
            &clocked
        }
        .clone();
        let mut note = |it| differences.push((register.name.clone(), it));
        match chip.read(register.address) {
            Ok(value) if u64::from(value) == register.reset => {}
            Ok(value) => note(Difference::Reset(value)),
            Err(_) => {
                note(Difference::Absent);
                continue;
            }
        }
        let (kept, refused) = chip.after(keys(peripheral)).try_bits(register);
        let writable = register.writable as u32;
        if kept & !writable != 0 {
            note(Difference::Writable(kept & !writable));
        }
        if writable & !kept & !refused != 0 {
            note(Difference::NotKept(writable & !kept & !refused));
        }
    }
    (differences, registers.len())
}

#[test]
fn reset_values_and_writable_bits_are_those_of_sts_files() {
    let results = std::thread::scope(|scope| {
        let threads = PRESETS.map(|(preset, file)| scope.spawn(move || compare(preset, file)));
        threads.map(|it| it.join().unwrap())
    });
    let mut exceptions = Exceptions::parse(include_str!("exceptions.txt"));
    let mut unexplained = BTreeMap::<_, Vec<_>>::new();
    for ((preset, _), (differences, count)) in PRESETS.iter().zip(results) {
        assert!(count > 500, "{preset} has only {count} registers");
        for (register, difference) in differences {
            if let Some(rest) = exceptions.explain(&register, difference) {
                unexplained
                    .entry(format!("{register} {rest}"))
                    .or_default()
                    .push(*preset);
            }
        }
    }
    let lines = unexplained
        .iter()
        .map(|(it, presets)| format!("{it} on {}\n", presets.join(" ")));
    let needless = exceptions
        .unused()
        .map(|line| format!("needless: {line}\n"));
    let report: String = lines.chain(needless).collect();
    assert!(report.is_empty(), "\n{report}");
}
