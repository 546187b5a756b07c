//! Building and running the firmware described in `firmware/cases/cases.h`.

use crate::common::{Core, Folder, Outcome, repository};

pub const ENGINES: [&[&str]; 2] = [&[], &["--engine", "lockstep"]];
pub const IMAGE: &str = "cases.elf";

/// A source file of cases, built for one core.
pub struct Firmware {
    pub folder: Folder,
    pub core: Core,
}

impl Firmware {
    /// `source` is relative to `tests/firmware`.
    pub fn build(source: &str, core: Core, flags: &[&str]) -> Self {
        let path = |name: &str| repository("tests/firmware").join(name);
        let [include, script, harness, source] =
            ["cases", "cases/cases.ld", "cases/cases.c", source]
                .map(|name| path(name).display().to_string());
        let options = [
            "-O1",
            "-ffreestanding",
            "-nostdlib",
            "-fno-toplevel-reorder",
            "-masm-syntax-unified",
            // Without the Thumb bit, QEMU reports INVSTATE only at a multiple of four.
            "-falign-functions=4",
            // The cases decide when the FPU is used.
            "-mgeneral-regs-only",
        ];
        let files = ["-I", &include, "-T", &script, &harness, &source];
        let folder = Folder::new();
        let output = ["-lgcc", "-o", IMAGE];
        folder.gcc(core, &[&options[..], flags, &files, &output].concat());
        Self { folder, core }
    }

    /// Runs one case, or all of them, on the core's preset.
    pub fn exec(&self, case: Option<&str>, options: &[&str]) -> Outcome {
        let command = ["exec", IMAGE, "--platform", self.core.name()];
        let limit: &[&str] = if options.contains(&"--max-cycles") {
            &[]
        } else {
            &["--max-cycles", "10000000"]
        };
        let arguments = ["--", &selection(case)];
        self.folder
            .vpil(&[&command, options, limit, &arguments].concat())
    }

    /// Runs to the end on each engine, checks the values that the firmware expects, and returns
    /// what both printed.
    #[track_caller]
    pub fn observe(&self, case: Option<&str>, options: &[&str]) -> String {
        let [blocks, lockstep] = ENGINES.map(|engine| {
            let outcome = self.exec(case, &[options, engine].concat()).expect(0);
            assert!(outcome.stdout.ends_with("\ndone\n"), "{outcome}");
            let unmet: Vec<_> = outcome.stdout.lines().filter(|l| is_unmet(l)).collect();
            assert!(unmet.is_empty(), "{unmet:#?}\nfrom {}", outcome.command);
            outcome.stdout
        });
        assert_same(("default", &blocks), ("lockstep", &lockstep));
        blocks
    }
}

/// The firmware's command line.
pub fn selection(case: Option<&str>) -> String {
    case.map_or("all".into(), |name| format!("case={name}"))
}

fn is_unmet(line: &str) -> bool {
    line.split_once(" expected ")
        .is_some_and(|(observed, expected)| !observed.ends_with(expected))
}

/// Compares two named outputs, and shows each case in which they differ.
#[track_caller]
pub fn assert_same(left: (&str, &str), right: (&str, &str)) {
    let case_of = |line: &'_ str| line.split('.').next().unwrap_or(line).to_owned();
    let mut cases: Vec<_> = left.1.lines().chain(right.1.lines()).map(case_of).collect();
    cases.sort();
    cases.dedup();
    let mut differences = String::new();
    for case in cases {
        let [ours, theirs] = [left.1, right.1].map(|output| {
            let lines = output.lines().filter(|line| case_of(line) == case);
            lines.map(|line| format!("  {line}\n")).collect::<String>()
        });
        if ours != theirs {
            differences += &format!("{}:\n{ours}{}:\n{theirs}\n", left.0, right.0);
        }
    }
    assert!(left.1 == right.1, "the outputs differ\n{differences}");
}
