//! Platforms from presets, files and `--set`, and the mistakes in them.

mod common;

use common::{Core, Folder, Outcome, dumped_words};

const BOARD: &str = "\
version = 1
core = \"cortex-m3\"
cores = 2
clock = \"48 MHz\" # 20.8 ns, or 0.02 µs

[memory.flash]
base = 0
size = \"64 KiB\"
wait_states = 2

[memory.ram]
base = 0x2000_0000
size = \"4 MiB\"
";

/// A folder with an image that exits with 0.
fn with_image() -> Folder {
    let folder = Folder::new();
    folder.assemble(Core::M0Plus, "app", "movs r1, #0; exit r1");
    folder
}

fn exec(folder: &Folder, platform: &str, settings: &[&str]) -> Outcome {
    let mut arguments = vec!["exec", "app.elf", "--json", "-", "--max-cycles", "9999"];
    arguments.extend(["--dump", "0x5F000000:4", "--platform", platform]);
    arguments.extend(settings.iter().flat_map(|setting| ["--set", setting]));
    folder.vpil(&arguments)
}

#[test]
fn each_layer_overrides_the_one_below() {
    let folder = with_image();
    folder.write("board.toml", "preset = 'shared-bus'\ncores = 3");
    let cases: [(&str, &[&str], usize, u64); 5] = [
        ("shared-bus", &[], 2, 400_000_000),
        ("board.toml", &[], 3, 400_000_000),
        (
            "board.toml",
            &[
                "platform.cores=5",
                "platform.clock=100MHz",
                "platform.cores=4",
            ],
            4,
            100_000_000,
        ),
        ("board.toml", &["platform.preset=m4f"], 1, 168_000_000),
        ("m3", &["platform.file=board.toml"], 3, 400_000_000),
    ];
    for (platform, settings, cores, clock) in cases {
        let result = exec(&folder, platform, settings).expect(0).json();
        assert_eq!(
            result["cores"].as_array().unwrap().len(),
            cores,
            "{settings:?}"
        );
        assert_eq!(result["clock_hz"], clock, "{settings:?}");
    }
}

#[test]
fn false_removes_an_inherited_table() {
    let folder = with_image();
    let dump_uart = ["exec", "app.elf", "--dump", "0x5F100004:4"];
    folder.vpil(&dump_uart).expect(0);
    let removed = [&dump_uart[..], &["--set", "platform.device.uart=false"]].concat();
    folder
        .vpil(&removed)
        .expect(125)
        .says(&["no memory or register"]);
}

#[test]
fn a_platform_with_no_devices_has_the_environment_interface() {
    let folder = with_image();
    folder.write("board.toml", BOARD);
    let result = exec(&folder, "board.toml", &[]).expect(0).json();
    assert_eq!(dumped_words(&result, 0), [0x4C49_5056]);
}

#[test]
fn a_file_saved_on_windows_gives_the_same_result() {
    let folder = with_image();
    folder.write("board.toml", BOARD);
    let clean = exec(&folder, "board.toml", &[]).expect(0).repeatable_json();
    let text = BOARD.replace('\n', "\r\n");
    let marked = format!("\u{FEFF}{text}");
    let utf16 = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let latin = text.chars().map(|c| c as u8).collect();
    for bytes in [marked.into_bytes(), utf16, latin] {
        folder.write("carte modèle.toml", bytes);
        assert_eq!(
            exec(&folder, "carte modèle.toml", &[])
                .expect(0)
                .repeatable_json(),
            clean
        );
    }
}

#[test]
fn a_mistake_in_a_file_has_its_line_and_cause() {
    let folder = with_image();
    for (from, to, place, cause) in [
        (
            "version = 1",
            "version = 2\nfuture = 1",
            "1:11",
            "install a newer vpil",
        ),
        ("version = 1", "", "1:1", "`version` is missing"),
        (
            "version = 1",
            "preset = 'm4'",
            "1:10",
            "unknown preset `m4`; did you mean",
        ),
        (
            "version = 1",
            "file = 'board.toml'",
            "1:8",
            "not from another file",
        ),
        ("cortex-m3", "m3", "2:8", "did you mean `cortex-m3`?"),
        ("cores = 2", "cores = 17", "3:9", "16"),
        ("cores = 2", "cores = -1", "3:9", "expected a whole number"),
        ("cores = 2", "cores = 2\ncores = 3", "4:1", "duplicate key"),
        ("\"48 MHz\"", "48 MHz", "4:9", "need quotes: \"48 MHz\""),
        ("\"48 MHz\"", "“48 MHz”", "4:9", "straight quotes"),
        ("48 MHz", "4,8 MHz", "4:9", "comma"),
        ("48 MHz", "0 Hz", "4:9", "clock"),
        (
            "wait_states",
            "waitstates",
            "9:1",
            "did you mean `wait_states`?",
        ),
        (
            "base = 0\n",
            "",
            "6:1",
            "memory.flash: the key `base` is missing",
        ),
        ("0x2000_0000", "0x1_0000_0000", "12:8", "0 to 0xFFFF_FFFF"),
        ("0x2000_0000", "0x8000", "12:8", "overlap"),
        (
            "4 MiB\"",
            "4 MiB\"\n[device.x]\nkind = 'urat'\nbase = 0x40000000",
            "15:8",
            "uart",
        ),
        (
            "4 MiB\"",
            "4 MiB\"\n[device.x]\nkind = 'aggressor'\nbase = 0x40000000",
            "15:8",
            "there is no device of kind `aggressor`",
        ),
    ] {
        folder.write("board.toml", BOARD.replace(from, to));
        let place = format!("error: board.toml:{place}: ");
        exec(&folder, "board.toml", &[])
            .expect(125)
            .says(&[&place, cause]);
    }
}

#[test]
fn a_mistake_in_an_option_quotes_the_option() {
    let folder = with_image();
    for (setting, cause) in [
        ("platform.cores=0", "16"),
        ("platform.cors=2", "did you mean `core"),
        (
            "platform.bus.arbitration=roundrobin",
            "did you mean `round-robin`?",
        ),
        (
            "platform.memory.srma.wait_states=1",
            "did you mean `sram` for `srma`?",
        ),
        ("platform.clock=fast", "units"),
        ("platform=m3", "expected a table"),
    ] {
        exec(&folder, "m4f", &[setting])
            .expect(125)
            .says(&[&format!("error: --set {setting}: "), cause]);
    }
    exec(&folder, "m0+", &[])
        .expect(125)
        .says(&["--platform m0+", "m0plus"]);
    exec(&folder, "gone.toml", &[])
        .expect(125)
        .says(&["gone.toml: cannot read"]);
    exec(&folder, "app.elf", &[])
        .expect(125)
        .says(&["app.elf: is an ELF image"]);
}

#[test]
fn a_mutated_platform_never_causes_a_panic() {
    let folder = with_image();
    let preset =
        std::fs::read_to_string(common::repository("devices/presets/shared-bus.toml")).unwrap();
    let numbers = "0 1 3 7 64 65535 0x20000000 0xE000E000 0xFFFFFFFC 0xFFFFFFFF 0x7FFFFFFFFFFFFFFF";
    let values: Vec<_> = numbers
        .split(' ')
        .chain(["-1", "nan", "''", "[]", "{}", "false"])
        .collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut statuses = Vec::new();
    for _ in 0..250 {
        let mut lines: Vec<_> = preset.lines().map(str::to_owned).collect();
        let index = random.usize(..lines.len());
        let line = &mut lines[index];
        match line.split_once('=') {
            Some((key, _)) if random.u8(..4) != 0 => {
                *line = format!("{key}= {}", values[random.usize(..values.len())])
            }
            _ => line.truncate(line.floor_char_boundary(random.usize(..=line.len()))),
        }
        let changed = line.clone();
        folder.write("board.toml", lines.join("\n"));
        let outcome = exec(&folder, "board.toml", &[]);
        assert!(
            matches!(outcome.status, Some(0 | 123..=126)),
            "{changed}: {outcome}"
        );
        statuses.extend(outcome.status);
    }
    assert!(
        statuses.contains(&0) && statuses.contains(&125),
        "{statuses:?}"
    );
}

#[test]
fn a_path_in_a_setting_may_start_from_the_scenario_or_from_here() {
    let folder = Folder::new();
    folder.vpil(&["new", "ignition", "demo"]).expect(0);
    let run = || {
        folder.vpil(&[
            "run",
            "demo/scenario.toml",
            "--set",
            "platform.file=board.toml",
        ])
    };
    run().expect(2).says(&["demo/board.toml: cannot read"]);
    folder.write("board.toml", "version = 7");
    run().expect(2).says(&["error: board.toml:1:11: "]);
    folder.write("demo/board.toml", "version = 8");
    run().expect(2).says(&["could mean"]);
    std::fs::remove_file(folder.path("board.toml")).unwrap();
    run().expect(2).says(&["error: demo/board.toml:1:11: "]);
}
