//! Times short sequences of instructions from within the firmware, on both engines.

use std::fmt::Write;

use crate::common::{Core, Folder, dumped_words};

/// Where the firmware leaves its results, through R12.
const RESULTS: u32 = 0x2000_1800;

pub const CYCCNT: u32 = 0xE000_1004;
pub const CPICNT: u32 = 0xE000_1008;
pub const EXCCNT: u32 = 0xE000_100C;
pub const SLEEPCNT: u32 = 0xE000_1010;
pub const LSUCNT: u32 = 0xE000_1014;
pub const FOLDCNT: u32 = 0xE000_1018;
pub const SYST_CVR: u32 = 0xE000_E018;
pub const ACTLR: u32 = 0xE000_E008;

const MACROS: &str = r"
    .macro put address, value
    ldr r1, =\address
    ldr r2, =\value
    str r2, [r1]
    .endm
    .macro keep register
    mov r1, r12
    str \register, [r1]
    adds r1, #4
    mov r12, r1
    .endm
    .macro times count, code:vararg
    .rept \count
    \code
    .endr
    .endm
";

#[derive(Clone)]
pub struct Rig {
    preset: &'static str,
    settings: Vec<String>,
    setup: String,
    counter: u32,
    in_ram: bool,
}

impl Rig {
    pub fn new(preset: &'static str) -> Self {
        let mut rig = Self {
            preset,
            settings: Vec::new(),
            setup: String::new(),
            counter: SYST_CVR,
            in_ram: false,
        };
        if rig.core() == Core::M0Plus {
            return rig.put(0xE000_E014, 0xFF_FFFF).put(0xE000_E010, 5);
        }
        rig.counter = CYCCNT;
        rig.put(0xE000_EDFC, 1 << 24)
            .put(0xE000_1000, 0x3E_0001)
            .put(0xE000_ED88, 0xF << 20)
    }

    fn core(&self) -> Core {
        match self.preset {
            "m0plus" => Core::M0Plus,
            "m3" | "stm32f100" | "cc2650" => Core::M3,
            _ => Core::M4F,
        }
    }

    pub fn set(mut self, setting: &str) -> Self {
        self.settings.push(format!("--set=platform.{setting}"));
        self
    }

    /// Has the firmware write a register first.
    pub fn put(mut self, address: u32, value: u32) -> Self {
        writeln!(self.setup, "put {address}, {value}").unwrap();
        self
    }

    pub fn counting(self, counter: u32) -> Self {
        Self { counter, ..self }
    }

    pub fn code_in_ram(self) -> Self {
        Self {
            in_ram: true,
            ..self
        }
    }

    /// Runs `code`, which ends at `done`, and returns the first `count` words that it `keep`s.
    pub fn run(&self, code: &str, count: usize) -> Vec<u32> {
        let section = if self.in_ram { ".data" } else { ".text" };
        let source = format!(
            "{MACROS}
            ldr r1, =0x20001F00; mov sp, r1
            ldr r1, ={RESULTS}; mov r12, r1
            {}
            ldr r1, =start; movs r2, #1; orrs r1, r2; bx r1
            .ltorg
            .global done
            {section}
            .thumb_func
            start: {code}",
            self.setup
        );
        let folder = Folder::new();
        let image = folder.assemble(self.core(), "timing", &source);
        let dump = format!("--dump={RESULTS}:{}", 4 * count);
        let [default, lockstep] = [&[][..], &["--engine=lockstep"]].map(|engine| {
            let mut arguments = vec!["exec", &image, "--platform", self.preset, &dump];
            arguments.extend(["--until=done", "--json=-", "--max-cycles=1000000"]);
            arguments.extend(
                self.settings
                    .iter()
                    .map(String::as_str)
                    .chain(engine.iter().copied()),
            );
            folder.vpil(&arguments).expect(0).repeatable_json()
        });
        assert_eq!(default, lockstep);
        dumped_words(&default, 0)
    }

    /// What the counter gains between two loads of it, with each sequence between them, in the
    /// second of two passes. The frame is that of the silicon measurements: aligned, after an ISB.
    ///
    /// What stands before a `|` prepares the sequence. R6 points to a word that points to itself,
    /// R7 is 4, and R0, R2, R3 and R12 are taken.
    pub fn framed(&self, sequences: &[&str]) -> Vec<u32> {
        let (load, difference) = match self.core() {
            Core::M0Plus => ("ldr", "r2, r3"),
            _ => ("ldr.w", "r3, r2"),
        };
        let mut code =
            String::from("bl pass\n bl pass\n done: b .\n .thumb_func\n pass: push {lr}\n");
        writeln!(code, "ldr r1, ={RESULTS}; mov r12, r1").unwrap();
        for sequence in sequences {
            let (before, sequence) = sequence.split_once('|').unwrap_or(("", sequence));
            writeln!(
                code,
                "ldr r0, ={}; ldr r6, =0x20001C00; str r6, [r6]; movs r7, #4
                {before}
                b 99f; .ltorg; .balign 16
                99: isb
                {load} r2, [r0]
                {sequence}
                {load} r3, [r0]
                subs r2, {difference}; keep r2",
                self.counter
            )
            .unwrap();
        }
        let mask = if [CYCCNT, SYST_CVR].contains(&self.counter) {
            0xFF_FFFF
        } else {
            0xFF
        };
        let counts = self.run(&(code + "pop {pc}"), sequences.len());
        counts.into_iter().map(|count| count & mask).collect()
    }

    /// Asserts each sequence's count in the frame of [`Self::framed`].
    #[track_caller]
    pub fn assert_framed(&self, rows: &[(&str, u32)]) {
        let sequences: Vec<_> = rows.iter().map(|row| row.0).collect();
        assert_rows(rows, self.framed(&sequences));
    }

    /// Asserts what each sequence adds to a run of single-cycle instructions, which is how the
    /// manuals count. The sequence starts on a word boundary.
    #[track_caller]
    pub fn assert_costs(&self, rows: &[(&str, u32)]) {
        let padded: Vec<_> = std::iter::once("")
            .chain(rows.iter().map(|row| row.0))
            .map(|row| {
                let (before, sequence) = row.split_once('|').unwrap_or(("", row));
                let pad = if self.core() == Core::M0Plus { 3 } else { 4 };
                format!("{before} | times {pad}, mov r8, r8\n {sequence}\n times 4, mov r8, r8")
            })
            .collect();
        let counts = self.framed(&padded.iter().map(String::as_str).collect::<Vec<_>>());
        assert_rows(
            rows,
            counts[1..].iter().map(|count| count - counts[0]).collect(),
        );
    }
}

#[track_caller]
fn assert_rows(rows: &[(&str, u32)], counts: Vec<u32>) {
    let wrong: Vec<_> = (rows.iter().zip(counts))
        .filter(|(row, count)| row.1 != *count)
        .map(|((sequence, expected), count)| format!("{count}, not {expected}: {sequence}"))
        .collect();
    assert!(wrong.is_empty(), "{wrong:#?}");
}
