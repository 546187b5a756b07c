//! Variables of every type, and functions in every language.

use super::{include_flag, rig, rig_from};
use crate::common::Core;

/// What `types.c` expects in each of its variables.
const VALUES: [(&str, f64); 21] = [
    ("all.i8", -100.0),
    ("all.u8", 200.0),
    ("all.i16", -30000.0),
    ("all.u16", 60000.0),
    ("all.i32", -2e9),
    ("all.u32", 4e9),
    ("all.i64", -((1u64 << 52) as f64)),
    ("all.u64", (1u64 << 63) as f64),
    ("all.on", 1.0),
    ("all.half", -1.5),
    ("all.widest", 0.1),
    ("all.direction", -7.0),
    ("all.level", 200.0),
    ("all.gain", 0.25),
    ("all.axis[1].table[2][1]", -12.0),
    ("all.flags.trim", -9.0),
    ("all.flags.ready", 1.0),
    ("all.flags.wide", ((1u64 << 59) + 1024) as f64),
    ("current->speed[1]", 8.0),
    ("'types.c'::shared", 77.0),
    ("step::local", 1234.0),
];

const EVERY_TICK: &str = "[loop.main]\nfunction = 'step'\ndeadline = '100 us'\nsteps = 2\n";

fn list(key: &str, items: impl Iterator<Item = String>) -> String {
    format!("{key}=[{}]", items.collect::<Vec<_>>().join(", "))
}

#[test]
fn every_type_is_stored_and_read_as_the_compiler_has_it() {
    let symbols = || VALUES.iter().map(|it| it.0).chain(["wrong"]).enumerate();
    let sensor = |(symbol, value): &(&str, f64)| {
        format!(
            "{{ signal = 'y', symbol = \"{symbol}\", offset = {:e} }}",
            -value
        )
    };
    let actuator = |(index, symbol)| format!("{{ signal = 'u{index}', symbol = \"{symbol}\" }}");
    let row = list("", symbols().map(|_| "0".into())).replace('=', "");
    let settings = [
        list("loop.main.sensors", VALUES.iter().map(sensor)),
        list("loop.main.actuators", symbols().map(actuator)),
        list(
            "plant.inputs",
            symbols().map(|(index, _)| format!("'u{index}'")),
        ),
        format!("plant.b=[{row}, {row}]"),
    ];
    for flags in [
        &["-gdwarf-5"][..],
        &["-gdwarf-4", "-O0", "-fno-short-enums"],
        &["-gdwarf-2", "-gstrict-dwarf"],
        &[
            "-flto",
            "-Wl,--gc-sections,-e,reset,-u,wrong,-u,all,-u,current",
        ],
    ] {
        let flags = [flags, &["-mfp16-format=ieee"]].concat();
        let rig = rig(Core::M4F, "types.c", &flags, EVERY_TICK);
        let ran = rig.run(0, &settings.each_ref().map(String::as_str));
        for (index, (symbol, value)) in VALUES.iter().chain([&("wrong", 0.0)]).enumerate() {
            assert_eq!(
                ran.column(&format!("u{index}")),
                [*value; 2],
                "{symbol}, {flags:?}"
            );
        }
    }
}

#[test]
fn cpp_and_rust_names_are_demangled() {
    let loops = r#"[loop.main]
function = "motor::Controller::step()"
deadline = "5 us"
steps = 2
sensors = [
  { signal = "y", symbol = "motor::axis.position", offset = -2 },
  { signal = "y", symbol = "motor::Controller::bias", offset = -0.5 },
  { signal = "y", symbol = "axis.most", offset = -100 },
]
actuators = [{ signal = "u", symbol = "motor::axis.outputs[1]" }]
[loop.rust]
function = "app::control::update"
deadline = "5 us"
steps = 2
actuators = [{ signal = "v", symbol = "app::control::LEVEL" }]
"#;
    for version in ["-gdwarf-4", "-gdwarf-5"] {
        let rig = rig(
            Core::M4F,
            "classes.cpp",
            &["-fno-exceptions", version],
            loops,
        );
        for function in ["Controller::step(int)", "_ZN5motor10Controller4stepEv"] {
            let ran = rig.run(
                0,
                &[
                    &format!("loop.main.function='{function}'"),
                    "plant.b=[[0, 0], [0, 0]]",
                ],
            );
            assert_eq!(ran.column("u"), [3.0 * 2.0 + 0.5 + 100.0; 2]);
            assert_eq!(ran.column("v"), [10.0, 11.0]);
        }
        let overloads = [
            "`motor::Controller::step()`",
            "`motor::Controller::step(int)`",
        ];
        rig.vpil(&["loop.main.function=step"])
            .expect(2)
            .says(&overloads);
        let hint = ["did you mean `app::control::update`?"];
        rig.vpil(&["loop.main.function=updat"])
            .expect(2)
            .says(&hint);
    }
}

const RUST_STATICS: &str = r#"#![no_std]
#![no_main]
#![allow(dead_code)]
mod control {
    use core::{cell::UnsafeCell, sync::atomic::AtomicI16};

    #[repr(i8)]
    pub enum Gear { Reverse = -1, Forward = 1 }
    #[repr(C)]
    pub struct Pair(u32, [f32; 3]);
    #[repr(C)]
    pub struct State { count: AtomicI16, gear: Gear, pair: UnsafeCell<Pair> }

    #[used]
    pub static mut STATE: State =
        State { count: AtomicI16::new(1), gear: Gear::Forward, pair: UnsafeCell::new(Pair(0, [0.0; 3])) };
}
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! { loop {} }
"#;

/// The records are rustc's for the host, which lays these types out as it does for a Cortex-M.
#[test]
fn the_types_of_rust_statics_are_read() {
    let source = r#"#include "board.h"
struct { int16_t count; int8_t gear; uint32_t first; float second[3]; } *const state = (void *)0x20001000;
float sum;
NOINLINE void step(void) { sum = state->count + 10 * state->gear + state->second[2]; }
void SysTick_Handler(void) { step(); }
void reset(void) { start_ticks(20000); sleep_for_ever(); }
"#;
    let signals = r#"sensors = [
  { signal = "y", symbol = "app::control::STATE.count", offset = 300 },
  { signal = "y", symbol = "control::STATE.gear", offset = 1 },
  { signal = "y", symbol = "STATE.pair.1[2]", offset = -0.5 },
]
actuators = [{ signal = "u", symbol = "sum", type = "f32" }]
"#;
    let rig = rig_from(
        Core::M3,
        ("main.c", source),
        &["-g0"],
        &format!("{EVERY_TICK}{signals}"),
    );
    rig.0.write("app.rs", RUST_STATICS);
    let link = "-Clink-args=-nostdlib -static -Wl,-Tdata=0x20001000";
    let build = [
        "-g",
        "--edition=2021",
        "-Cpanic=abort",
        "-Crelocation-model=static",
        link,
        "app.rs",
    ];
    rig.0.tool("rustc", &build);
    for section in [".debug_info", ".debug_abbrev", ".debug_str", ".debug_line"] {
        let contents = format!("{section}=contents");
        rig.0.tool("objcopy", &["--dump-section", &contents, "app"]);
        let replace = ["-R", section, "--add-section", &contents, "main.elf"];
        rig.0.tool("arm-none-eabi-objcopy", &replace);
    }
    assert_eq!(rig.run(0, &[]).column("u"), [-300.0 - 10.0 + 0.5; 2]);
}

#[test]
fn without_debug_information_the_scenario_states_the_types() {
    let source = r#"#include "board.h"
struct { int32_t other; int16_t counts; } inputs;
uint8_t duty[3];
NOINLINE void step(void) { duty[2] = inputs.counts / -4; }
void SysTick_Handler(void) { step(); }
void reset(void) { start_ticks(20000); sleep_for_ever(); }
"#;
    let signals = r#"sensors = [{ signal = "x", symbol = "inputs+4", type = "i16", scale = -0.001, offset = 0.2 }]
actuators = [{ signal = "u", symbol = "duty[2]", type = "u8", scale = 0.5, offset = -100 }]
"#;
    let rig = rig_from(
        Core::M3,
        ("main.c", source),
        &["-g0"],
        &format!("{EVERY_TICK}{signals}"),
    );
    // x = 1 is -800 counts, and a duty of 200 is u = 0.
    assert_eq!(rig.run(0, &[]).column("u"), [0.0; 2]);

    let actuator = |keys: &str| format!("loop.main.actuators=[{{ signal = 'u', {keys} }}]");
    for (keys, cause) in [
        ("symbol = 'duty[2]'", "state its `type`"),
        ("symbol = 'duty[3]', type = 'u8'", "`duty` has 3 bytes"),
        ("symbol = 'inputs.counts', type = 'i16'", "as in `inputs+4`"),
    ] {
        rig.vpil(&[&actuator(keys)]).expect(2).says(&[cause]);
    }

    let [step, inputs, duty] = ["step", "inputs", "duty"].map(|it| rig.0.symbol("main.elf", it));
    rig.0.tool("arm-none-eabi-strip", &["main.elf"]);
    rig.vpil(&[]).expect(2).says(&["has no symbols"]);
    let by_address = [
        format!("loop.main.function='{step:#x}'"),
        format!(
            "loop.main.sensors=[{{ signal = 'y', symbol = '{inputs:#x}+4', type = 'i16', offset = 40 }}]"
        ),
        actuator(&format!("symbol = '{:#x}', type = 'u8'", duty + 2)),
    ];
    let ran = rig.run(0, &by_address.each_ref().map(String::as_str));
    assert_eq!(ran.column("u"), [10.0; 2]);
}

#[test]
fn statics_of_one_name_are_told_apart_by_their_files() {
    let source = r#"#include "board.h"
static volatile int level = 1;
static NOINLINE void step(void) { level += 1; }
void other(void);
void SysTick_Handler(void) { step(); other(); }
void reset(void) { start_ticks(1000); sleep_for_ever(); }
"#;
    let rig = rig_from(
        Core::M3,
        ("main.c", source),
        &["-Wl,--defsym=other=0"],
        EVERY_TICK,
    );
    let other = "static volatile int level = 50;
static __attribute__((noinline)) void step(int by) { level += by; }
void other(void) { step(5); }
";
    rig.0.write("other.c", other);
    rig.0
        .bare(Core::M3, "main.c", source, &[&include_flag(), "other.c"]);
    rig.vpil(&[])
        .expect(2)
        .says(&["`step` is ambiguous", "'main.c'::step"]);

    let bind = |file: &str, variable: &str| {
        [
            format!("loop.main.function=\"'{file}'::step\""),
            format!("loop.main.actuators=[{{ signal = 'u', symbol = \"{variable}\" }}]"),
        ]
    };
    let [function, actuator] = bind("main.c", "level");
    let choices = ["'main.c'::level", "'other.c'::level"];
    rig.vpil(&[&function, &actuator]).expect(2).says(&choices);
    for (file, expected) in [("main.c", [2.0, 3.0]), ("other.c", [55.0, 60.0])] {
        let [function, actuator] = bind(file, &format!("'{file}'::level"));
        assert_eq!(rig.run(0, &[&function, &actuator]).column("u"), expected);
    }
}

#[test]
fn each_core_finds_the_names_in_its_own_image() {
    let source = r#"#include "board.h"
int level;
NOINLINE void step(void) { level += BY; }
NOINLINE void OWN(void) { step(); }
void SysTick_Handler(void) { OWN(); }
void reset(void) { start_ticks(1000); sleep_for_ever(); }
"#;
    let loops = format!(
        "{EVERY_TICK}actuators = [{{ signal = 'u', symbol = 'level' }}]\n\
         [[firmware]]\nimage = 'second.elf'\ncore = 1\n"
    );
    let rig = rig_from(
        Core::M3,
        ("main.c", source),
        &["-DBY=1", "-DOWN=first"],
        &loops,
    );
    let apart = "-Wl,-Ttext=0x10000,-Tbss=0x20010000,--defsym=own_top=0x20020000";
    let flags = [
        &include_flag(),
        "-DBY=5",
        "-DOWN=second",
        "-Dstack_top=own_top",
        apart,
    ];
    rig.0.bare(Core::M3, "second.c", source, &flags);
    let scenario = rig.0.read("scenario.toml");
    let scenario = scenario.replace("\"main.elf\"", "'main.elf'\ncore = 0");
    rig.0.write("scenario.toml", scenario);
    for (core, expected) in [(0, [1.0, 2.0]), (1, [5.0, 10.0])] {
        let ran = rig.run(
            0,
            &["platform.cores=2", &format!("loop.main.io_core={core}")],
        );
        assert_eq!(ran.column("u"), expected);
    }
    let outcome = rig.vpil(&["platform.cores=2", "loop.main.function=second"]);
    outcome.expect(2).says(&["is in the image of core 1"]);
}
