//! The Embench images of the silicon corpus, on the chips that they were built for.

use std::path::{Path, PathBuf};

use vpil_score::corpus::{self, Case};

use crate::bench::{Bench, Run, Simulator};
use crate::table::{self, Ratio, Target};
use crate::unicorn::Style;

const RAM: u32 = 0x2000_0000;
/// That of the STM32F100.
const RAM_SIZE: usize = 8 << 10;
/// The bytes at its start in which the corpus's harness keeps the DWT's state.
const HARNESS_RAM: usize = 20;
/// The words elsewhere that may hold a reading of the DWT.
const MOST_READINGS: usize = 12;
/// On the CC2652, only the chip's configuration lies beyond, at the end of flash.
const LONGEST_IMAGE: usize = 256 << 10;
/// How far the cycles of a run on `cc2652` may be from the chip's before it counts as another run.
const CYCLE_TOLERANCE: f64 = 0.01;

const STM32F100: Simulator = Simulator::one_core("stm32f100");
const QEMU: Simulator = qemu(false);
const QEMU_ICOUNT: Simulator = qemu(true);

const fn qemu(icount: bool) -> Simulator {
    let board = "stm32vldiscovery";
    Simulator::Qemu { board, icount }
}

struct Chip {
    name: &'static str,
    /// In the corpus.
    folder: &'static str,
    flash: u32,
    /// For the wrapper.
    definitions: &'static [&'static str],
}

const F100: Chip = Chip {
    name: "stm32f100",
    folder: "stm32f100rbt6/benchmarks/embench",
    flash: 0x0800_0000,
    definitions: &[],
};

/// It runs the STM32F100's images, with flash as for 168 MHz: five wait states, prefetching, both caches.
const F405: Chip = Chip {
    name: "stm32f405",
    definitions: &["-DFLASH_ACR=0x705"],
    ..F100
};

const CC2652: Chip = Chip {
    name: "cc2652",
    folder: "cc2652/benchmarks/embench",
    flash: 0,
    definitions: &[],
};

struct Program {
    case: Case,
    image: PathBuf,
}

impl Program {
    /// Takes the case that is built with -Os, and has every buffer and cache of its chip on.
    fn new(bench: &Bench, chip: &Chip, name: &str) -> Self {
        let archive = folder(bench, chip).join(format!("{name}.tzst"));
        let case = corpus::read_cases(&archive).unwrap().swap_remove(0);
        let configuration = &case.dump.configuration_name;
        let is_cached = chip.name != CC2652.name || !configuration.contains("False");
        assert!(
            configuration.contains("-Os") && is_cached,
            "{configuration}"
        );

        let flash = bench.file("flash");
        std::fs::write(&flash, &case.flash).unwrap();
        let arguments = [
            format!("-Wl,-Ttext={:#x}", chip.flash),
            format!("-DIMAGE=\"{}\"", flash.display()),
            format!("-DSIZE={}", case.flash.len().min(LONGEST_IMAGE)),
            format!("-DMAIN={}", case.dump.emulator_main_addr - chip.flash),
            format!("-DEXIT={}", case.dump.emulator_exit_addr - chip.flash),
            format!("-DRAM_SIZE={RAM_SIZE}"),
        ];
        let arguments = arguments.each_ref().map(String::as_str);
        let source = ["-mcpu=cortex-m3", "images/corpus.S"];
        let arguments = [&arguments, chip.definitions, &source].concat();
        let image = bench.compile(&format!("{name}-{}", chip.name), &arguments);
        Self { case, image }
    }

    /// Runs it, and checks that it leaves the RAM that `reference` does on QEMU.
    fn run(&self, bench: &mut Bench, simulator: Simulator, reference: &Self) -> Run {
        let expected = bench.run(QEMU_ICOUNT, &reference.image);
        let run = bench.run(simulator, &self.image);
        let image = self.image.display();
        let agree = same_results(&run.output, &expected.output);
        assert!(agree, "{simulator:?} and QEMU differ on {image}");
        run
    }

    /// Runs an image that QEMU has no board for, and checks its count of cycles against the chip's.
    fn run_beside_chip(&self, bench: &mut Bench, simulator: Simulator) -> Run {
        let run = bench.run(simulator, &self.image);
        let mut symbols = self.case.dump.mem_dump.iter();
        let count = symbols.find(|it| it.symbol_name == "cyccnt").unwrap();
        let word = |bytes: &[u8]| f64::from(u32::from_le_bytes(*bytes.first_chunk().unwrap()));
        let ratio = word(&run.output[(count.addr - RAM) as usize..]) / word(&count.content);
        let image = self.image.display();
        assert!((ratio - 1.0).abs() < CYCLE_TOLERANCE, "{image}: {ratio}");
        run
    }
}

/// Only vpil has a DWT, so its readings, and their copies on the stack, are zero on QEMU.
fn same_results(ram: &[u8], qemu_ram: &[u8]) -> bool {
    let [words, expected] = [ram, qemu_ram].map(|it| it[HARNESS_RAM..].as_chunks::<4>().0);
    let different = || words.iter().zip(expected).filter(|(a, b)| a != b);
    words.len() == expected.len()
        && different().all(|(_, expected)| *expected == [0; 4])
        && different().count() <= MOST_READINGS
}

fn folder(bench: &Bench, chip: &Chip) -> PathBuf {
    corpus::root(bench.corpus.as_ref().unwrap()).join(chip.folder)
}

/// The programs that fit into the STM32F100.
fn names(bench: &Bench) -> Vec<String> {
    let name = |path: &Path| path.file_stem().unwrap().to_string_lossy().into_owned();
    let archives = corpus::archives(&folder(bench, &F100)).unwrap();
    let names = archives.iter().map(|path| name(path));
    names.filter(|name| name.contains(&bench.filter)).collect()
}

fn millions_of_cycles(run: &Run) -> f64 {
    run.counts.unwrap().cycles / 1e6
}

pub fn one_core(bench: &mut Bench) -> Vec<Ratio> {
    let title = "Embench on the STM32F100, in millions of its cycles a second:";
    let columns = ["vpil", "QEMU -icount", "QEMU", "Unicorn, bare"];
    let [ours, icount, plain, _] = table::by_program(title, columns, &names(bench), |name| {
        let program = Program::new(bench, &F100, name);
        let simulators = [
            STM32F100,
            QEMU_ICOUNT,
            QEMU,
            Simulator::Unicorn(Style::Bare),
        ];
        let runs = simulators.map(|simulator| program.run(bench, simulator, &program));
        let cycles = millions_of_cycles(&runs[0]);
        runs.map(|run| cycles / run.seconds)
    });
    let what = |other| format!("`stm32f100` to {other}, M cycles/s");
    vec![
        Ratio::new(what("QEMU -icount"), [ours, icount], Target::AtLeast(1.0)),
        Ratio::new(what("QEMU"), [ours, plain], Target::None),
    ]
}

pub fn flash_caches(bench: &mut Bench) -> Vec<Ratio> {
    let title = "Embench behind a flash cache, in millions of each chip's cycles a second:";
    let columns = ["`cc2652`", "`stm32f405`", "`stm32f100`", "QEMU -icount"];
    let [cc2652, f405, f100, icount] = table::by_program(title, columns, &names(bench), |name| {
        let [cc2652, f405, f100] = [CC2652, F405, F100].map(|it| Program::new(bench, &it, name));
        let runs = [
            cc2652.run_beside_chip(bench, Simulator::one_core(CC2652.name)),
            f405.run(bench, Simulator::one_core(F405.name), &f100),
            f100.run(bench, STM32F100, &f100),
        ];
        let icount = millions_of_cycles(&runs[2]) / bench.run(QEMU_ICOUNT, &f100.image).seconds;
        let [cc2652, f405, f100] = runs.map(|run| millions_of_cycles(&run) / run.seconds);
        [cc2652, f405, f100, icount]
    });
    let mut ratios = Vec::new();
    for (chip, rate) in [(CC2652.name, cc2652), (F405.name, f405)] {
        for (other, other_rate) in [("`stm32f100`", f100), ("QEMU -icount", icount)] {
            let what = format!("`{chip}` to {other}, M cycles/s");
            ratios.push(Ratio::new(what, [rate, other_rate], Target::AtLeast(0.5)));
        }
    }
    ratios
}
