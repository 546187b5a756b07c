//! The file that keeps flash between runs.

use std::fs;
use std::io::Read;
use std::process::{Command, Stdio};

use crate::common::{Folder, Outcome, dumped_words, repository};
use crate::with_firmware;

const EXEC: [&str; 4] = [
    "exec",
    "firmware.elf",
    "--platform=stm32f405",
    "--flash=kept.bin",
];

fn boot(folder: &Folder, more: &[&str]) -> Outcome {
    folder.vpil(&[&EXEC[..], more].concat())
}

fn rebuild(folder: &Folder, flags: &[&str]) {
    let source = repository("tests/stm32/boots.c");
    folder.for_stm32("firmware.elf", source.to_str().unwrap(), flags);
}

#[test]
fn a_sector_and_the_otp_outlive_the_run_and_a_new_image() {
    let folder = with_firmware("boots.c", &["-DBUILD=7"]);
    boot(&folder, &[]).expect(1);
    boot(&folder, &[]).expect(2);
    rebuild(&folder, &["-DBUILD=8"]);
    let outcome = boot(&folder, &["--json=-", "--dump=0x1FFF7800:16"]).expect(3);
    assert_eq!(dumped_words(&outcome.json(), 0), [7, 7, 8, !0]);
    outcome.says(&["the image has changed", "they all stay"]);
}

#[test]
fn kept_flash_wins_over_the_image_until_that_changes() {
    let folder = with_firmware("boots.c", &["-DBUILD=7", "-DIN_IMAGE"]);
    boot(&folder, &[]).expect(1);
    boot(&folder, &[]).expect(2);
    rebuild(&folder, &["-DBUILD=8", "-DIN_IMAGE"]);
    boot(&folder, &[])
        .expect(1)
        .says(&["erases what was kept at 0x08000000"]);
    boot(&folder, &[]).expect(2);
}

#[test]
fn a_platform_file_names_it_from_its_own_folder() {
    let folder = with_firmware("boots.c", &["-DBUILD=7"]);
    folder.write(
        "board/board.toml",
        "version = 1\npreset = 'stm32f446'\nflash_file = 'kept'",
    );
    for boots in [1, 2] {
        folder
            .vpil(&["exec", "firmware.elf", "--platform=board/board.toml"])
            .expect(boots);
    }
    assert!(folder.path("board/kept").exists());
}

#[test]
fn a_file_that_does_not_fit_is_refused_and_left_alone() {
    let folder = with_firmware("boots.c", &["-DBUILD=7"]);
    boot(&folder, &[]).expect(1);
    let good = fs::read(folder.path("kept.bin")).unwrap();
    let with_byte = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    for (bytes, preset, words) in [
        (
            good.clone(),
            "stm32f411",
            "of an STM32F405, and this chip is an STM32F411",
        ),
        (good.clone(), "m4f", "error"),
        (with_byte(5000, 0), "stm32f405", "damaged"),
        (good[..good.len() / 2].to_vec(), "stm32f405", "damaged"),
        (with_byte(11, 2), "stm32f405", "version 2"),
        (b"my notes".to_vec(), "stm32f405", "not a flash file"),
    ] {
        folder.write("kept.bin", &bytes);
        boot(&folder, &["--platform", preset])
            .expect(125)
            .says(&[words]);
        assert_eq!(fs::read(folder.path("kept.bin")).unwrap(), bytes);
    }
}

#[test]
fn an_interrupted_run_leaves_the_file_and_one_that_meets_its_limit_writes_it() {
    let folder = with_firmware("boots.c", &["-DBUILD=7", "-DHANG"]);
    boot(&folder, &["--max-cycles=10000"]).expect(124);
    let before = fs::read(folder.path("kept.bin")).unwrap();
    let mut command = folder.command(&EXEC);
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdout.as_mut().unwrap().read_exact(&mut [0]).unwrap();
    Outcome::of(
        Command::new("kill").args(["-INT", &child.id().to_string()]),
        b"",
    )
    .expect(0);
    let said = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    assert!(said.contains("kept.bin stays as it was"), "{said}");
    assert_eq!(fs::read(folder.path("kept.bin")).unwrap(), before);
}

#[test]
fn a_scenario_writes_it_and_its_sweep_only_reads_it() {
    let folder = with_firmware("boots.c", &["-DBUILD=7", "-DHANG"]);
    let scenario = "version = 1\nrun.duration = '1 ms'\n[[firmware]]\nimage = 'firmware.elf'\n\
                    [platform]\npreset = 'stm32f405'\nflash_file = 'kept.bin'\n";
    folder.write("scenario.toml", scenario);
    folder.vpil(&["run", "scenario.toml"]).expect(0);
    let before = fs::read(folder.path("kept.bin")).unwrap();
    folder
        .vpil(&["sweep", "scenario.toml", "--vary", "platform.fill_seed=1,2"])
        .expect(0);
    assert_eq!(fs::read(folder.path("kept.bin")).unwrap(), before);
    folder.write("kept.bin", &before[1..]);
    folder
        .vpil(&["run", "scenario.toml"])
        .expect(2)
        .says(&["kept.bin"]);
}
