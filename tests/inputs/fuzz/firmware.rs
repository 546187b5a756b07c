//! Random bytes as firmware, on both engines and every preset.

use fastrand::Rng;
use vpil_devices::{PRESETS, Preset};
use vpil_isa::Cpu;
use vpil_platform::{Cycle, Description, Engine, Machine, Stop};

use super::campaign;
use super::mutation::pick;
use crate::common::Folder;
use crate::rig::capped;

/// The random code lies at this offset in the boot memory and in RAM, and is as long.
const CODE: u32 = 0x800;
const RAM: u32 = 0x2000_0000;
const RAM_BYTES: u32 = 0x2000;

/// Loads R0 to R6 and the PC from the eight words that follow it.
const START: u32 = 0x400;
const START_CODE: [u16; 4] = [0xA701, 0xCF7F, 0x683F, 0x4738];

/// Returns from any exception to the next halfword of the code whose address follows it.
const HANDLER: u32 = 0x440;
const HANDLER_CODE: [u16; 12] = [
    0x9806, // ldr r0, [sp, #24]
    0x3002, // adds r0, #2
    0x0540, // lsls r0, #21
    0x0D40, // lsrs r0, #21
    0x4903, // ldr r1, code
    0x1840, // adds r0, r0, r1
    0x9006, // str r0, [sp, #24]
    0x2001, // movs r0, #1
    0x0600, // lsls r0, #24
    0x9007, // str r0, [sp, #28]
    0x4770, // bx lr
    0xBF00, // nop
];

/// Random code soon locks up or strays, so each case starts it several times.
const ROUNDS: u32 = 8;
const ROUND_CYCLES: Cycle = 2500;

fn words(words: impl IntoIterator<Item = u32>) -> Vec<u8> {
    words.into_iter().flat_map(u32::to_le_bytes).collect()
}

/// A register's value: mostly an address at which something answers.
fn operand(random: &mut Rng, platform: &Description) -> u32 {
    let system = [
        0xE000_0000,
        0xE000_1000,
        0xE000_E000,
        0xE000_E100,
        0xE000_ED00,
        0xE000_ED80,
    ];
    let devices = platform
        .device
        .values()
        .flat_map(|it| it.ranges().map(|range| range.base));
    let devices: Vec<_> = devices.chain([0x2200_0000]).collect();
    match random.u32(..8) {
        0 => random.u32(..),
        1 => random.u32(..16),
        2 => pick(random, &system),
        3 => pick(random, &devices),
        _ => RAM + 4 * random.u32(..RAM_BYTES / 4),
    }
}

/// Code that starts with a vector table. In most cases that leads to [`START`] and [`HANDLER`].
fn image(random: &mut Rng, platform: &Description, code: u32) -> Vec<u8> {
    let mut image = vec![0; 2 * CODE as usize];
    random.fill(&mut image);
    let boot = platform.boot;
    let mut put =
        |at: u32, bytes: &[u8]| image[at as usize..][..bytes.len()].copy_from_slice(bytes);
    let mode = random.u32(..10);
    if mode > 0 {
        put(0, &words([RAM + RAM_BYTES - 0x400, boot + START + 1]));
        put(START, START_CODE.map(u16::to_le_bytes).as_flattened());
        put(START + 8, &registers(random, platform, code));
    }
    if mode > 1 {
        put(8, &words([boot + HANDLER + 1; 254]));
        put(HANDLER, HANDLER_CODE.map(u16::to_le_bytes).as_flattened());
        put(HANDLER + 24, &words([code]));
    }
    image
}

fn registers(random: &mut Rng, platform: &Description, code: u32) -> Vec<u8> {
    let entry = (code + random.u32(..CODE)) | 1;
    words((0..7).map(|_| operand(random, platform)).chain([entry]))
}

/// What the host sees at a stop.
type View = (Cycle, Stop, Vec<(u64, Cpu)>);

/// Every stop of a case, and the RAM after each round.
fn run(mut random: Rng, engine: Engine) -> (Vec<View>, Vec<u8>) {
    let random = &mut random;
    let Preset { name, text, .. } = pick(random, PRESETS);
    let mut platform: Description = toml::from_str(text).unwrap();
    if ["m0plus", "m3", "m4f", "shared-bus"].contains(&name) {
        platform.cores = pick(random, &[1, 1, 2, 3]);
    }
    let devices = vpil_devices::build(&platform).unwrap();
    let mut machine = Machine::new(&platform, devices, engine).unwrap();
    // Random code never gets hot enough by itself. Translation is slow, so few cases have it.
    if random.u32(..6) == 0 {
        machine.translate_after(Some(random.u32(2..6)));
    }
    let code = pick(random, &[platform.boot, platform.boot, RAM]) + CODE;
    let image = image(random, &platform, code);
    machine.load(RAM, &image).unwrap();
    machine.load(platform.boot, &image).unwrap();

    let (mut views, mut memory) = (Vec::new(), Vec::new());
    for _ in 0..ROUNDS {
        machine.reset().unwrap();
        let end = machine.now() + ROUND_CYCLES;
        for _ in 0..50 {
            let stop = machine.run_until(end);
            let core = |core| (machine.instructions(core), machine.cpu(core).clone());
            let cores = (0..machine.cores()).map(core).collect();
            views.push((machine.now(), stop.clone(), cores));
            match stop {
                Stop::Semihosting { core } => machine.finish_semihosting(core, 0),
                Stop::Device(_) | Stop::Trace(_) => {}
                _ => break,
            }
        }
        let mut bytes = [0; RAM_BYTES as usize];
        machine.peek(0, RAM, &mut bytes).unwrap();
        memory.extend_from_slice(&bytes);
        let registers = registers(random, &platform, code);
        machine.load(platform.boot + START + 8, &registers).unwrap();
    }
    (views, memory)
}

#[test]
fn random_bytes_run_alike_on_both_engines() {
    campaign("firmware", 60, |random| {
        let [(expected, expected_memory), (found, memory)] =
            [Engine::Lockstep, Engine::Blocks].map(|engine| run(random.clone(), engine));
        for (expected, found) in expected.iter().zip(&found) {
            assert_eq!(expected, found, "lockstep against blocks");
        }
        assert!(expected_memory == memory, "the memories differ");
        let (.., cores) = expected.last().unwrap();
        cores[0].0 > 1000
    });
}

/// With semihosting and the diagnosis of how the run has ended.
#[test]
fn random_images_end_alike_under_exec() {
    let folder = Folder::new();
    campaign("exec", 8, move |random| {
        let Preset { name, text, .. } = pick(random, PRESETS);
        let platform: Description = toml::from_str(text).unwrap();
        let mut image = image(random, &platform, platform.boot + CODE);
        for _ in 0..pick(random, &[0, 40]) {
            // `movs r0, #operation` and `bkpt 0xAB`.
            let at = CODE as usize + 4 * random.usize(..CODE as usize / 4);
            image[at..at + 4].copy_from_slice(&[random.u8(1..0x17), 0x20, 0xAB, 0xBE]);
        }
        folder.write("main.bin", image);
        let [expected, found] = ["lockstep", "blocks"].map(|engine| {
            let options = ["--platform", name, "--engine", engine, "--json=result.json"];
            let rest = ["main.bin", "--max-cycles=20000", "--dump=0x20000000:8192"];
            let outcome = capped(&folder, &[&["exec"][..], &options, &rest].concat());
            assert!(
                matches!(outcome.status, Some(0 | 1 | 123 | 124 | 126)),
                "{outcome}"
            );
            let mut result: serde_json::Value =
                serde_json::from_str(&folder.read("result.json")).unwrap();
            result["host"].take();
            (outcome.status, outcome.stdout, result)
        });
        assert_eq!(expected, found, "lockstep against blocks on {name}");
        expected.2["cores"][0]["instructions"].as_u64().unwrap() > 100
    });
}
