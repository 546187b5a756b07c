//! Runs one case and sets what it leaves in memory beside what the chip left.

use crate::corpus::Case;
use anyhow::{Context, Result, anyhow};
use vpil_devices::Preset;
use vpil_platform::{Cycle, Description, Engine, Machine, Stop};

/// DEMCR and DWT_CTRL as the start-up code, which the cases skip, leaves them.
const TRACE_SETUP: [(u32, u32); 2] = [(0xE000_EDFC, 0x0100_0000), (0xE000_1000, 0x003E_0001)];
const SEQUENCE_CYCLE_LIMIT: Cycle = 50_000_000;

#[derive(Debug, PartialEq, Eq)]
pub struct Comparison {
    pub symbol: String,
    pub measured: Vec<u32>,
    pub simulated: Vec<u32>,
}

impl Comparison {
    pub fn exact(&self) -> usize {
        let pairs = self.measured.iter().zip(&self.simulated);
        pairs
            .filter(|(measured, simulated)| measured == simulated)
            .count()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Outcome {
    pub name: String,
    pub configuration: String,
    pub cycles: Cycle,
    /// Why the run did not reach its end. Nothing of it then counts as exact.
    pub failure: Option<String>,
    pub comparisons: Vec<Comparison>,
}

impl Outcome {
    pub fn symbol(&self, name: &str) -> Option<&Comparison> {
        self.comparisons
            .iter()
            .find(|comparison| comparison.symbol == name)
    }
}

pub fn preset(name: &str) -> Result<Description> {
    Ok(Preset::named(name)
        .ok_or(anyhow!("no preset {name}"))?
        .description())
}

fn words(bytes: &[u8]) -> Vec<u32> {
    let word = |chunk: &[u8]| {
        chunk
            .iter()
            .rfold(0, |word, &byte| word << 8 | u32::from(byte))
    };
    bytes.chunks(4).map(word).collect()
}

/// The cycles that a whole program took on the chip; `None` for a test of short sequences.
pub fn program_cycles(case: &Case) -> Option<u32> {
    let symbol = case
        .dump
        .mem_dump
        .iter()
        .find(|symbol| symbol.symbol_name == "cyccnt")?;
    words(&symbol.content).first().copied()
}

pub fn simulate(case: &Case, platform: &Description, engine: Engine) -> Result<Outcome> {
    let dump = &case.dump;
    let mut machine = Machine::new(platform, vpil_devices::build(platform)?, engine)?;
    machine
        .load(platform.boot, &case.flash)
        .context("the flash image")?;
    machine.reset()?;
    for (address, value) in TRACE_SETUP {
        machine.poke(0, address, &value.to_le_bytes())?;
    }
    machine.set_entry(dump.emulator_main_addr);
    machine.stop_at(dump.emulator_exit_addr);
    // Programs warm up before the part that is measured.
    let limit = SEQUENCE_CYCLE_LIMIT + 4 * u64::from(program_cycles(case).unwrap_or(0));
    let failure = match machine.run_until(limit) {
        Stop::Address { .. } => None,
        stop => Some(format!("{stop:x?} at {:#x}", machine.cpu(0).regs.pc())),
    };
    let mut comparisons = Vec::new();
    for symbol in &dump.mem_dump {
        let mut bytes = vec![
            0;
            if failure.is_some() {
                0
            } else {
                symbol.content.len()
            }
        ];
        machine.peek(0, symbol.addr, &mut bytes)?;
        comparisons.push(Comparison {
            symbol: symbol.symbol_name.clone(),
            measured: words(&symbol.content),
            simulated: words(&bytes),
        });
    }
    Ok(Outcome {
        name: case.name.clone(),
        configuration: dump.configuration_name.clone(),
        cycles: machine.now(),
        failure,
        comparisons,
    })
}
