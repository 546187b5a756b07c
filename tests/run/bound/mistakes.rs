//! Names that give nothing, keys that make no sense, and firmware that does not play along.

use super::{constant, rig};
use crate::common::Core;
use crate::rig::Rig;

const MAIN: &str = r#"[loop.main]
interrupt = "SysTick"
function = "controller_step"
deadline = "5 us"
steps = 3
sensors = [{ signal = "x", symbol = "inputs.speed" }]
actuators = [{ signal = "u", symbol = "force" }]
"#;

fn mistakes() -> Rig {
    let flags = [
        "-ffunction-sections",
        "-fdata-sections",
        "-Wl,--gc-sections,-u,inlined_and_kept",
    ];
    rig(Core::M4F, "mistakes.c", &flags, MAIN)
}

#[test]
fn a_name_that_gives_nothing_is_explained() {
    let rig = mistakes();
    rig.run(0, &[]);
    for (symbol, cause) in [
        ("input.position", "did you mean `inputs`"),
        (
            "inputs.positon",
            "`inputs` has no member `positon`; did you mean `position`?",
        ),
        ("inputs", "`position`, `speed`"),
        ("inputs->speed", "is not a pointer"),
        ("inputs..speed", "is not a name such as"),
        ("duty", "an array; choose an element"),
        ("duty[3]", "`duty` has 3 elements"),
        ("duty[-1]", "is not a name such as"),
        ("force[0]", "is not an array: it is of type f32"),
        ("force.x", "has no members"),
        ("nowhere", "a pointer; follow it"),
        ("nowhere[4294967295]", "beyond the address space"),
        ("gain", "is a constant"),
        ("unused_variable", "discarded by the linker"),
        ("written_only", "declare it `volatile`"),
        ("automatic", "only global and static variables"),
        ("controller_step", "is a function, not a variable"),
        ("force+0", "needs a `type`"),
        ("", "is not a name such as"),
    ] {
        let outcome = rig.vpil(&[&constant(symbol, 0)]).expect(2);
        outcome.says(&["loop.main.sensors", cause]);
    }
    for (function, cause) in [
        ("controler_step", "did you mean `controller_step`?"),
        (
            "always_inlined",
            "inlined into `SysTick_Handler`, and has no code of its own",
        ),
        (
            "inlined_and_kept",
            "inlined into `SysTick_Handler`, and nothing calls its own code",
        ),
        ("unused_function", "discarded because nothing calls it"),
        ("force", "is a variable, not a function"),
        ("0x70000000", "0x70000000"),
    ] {
        let outcome = rig.vpil(&[&format!("loop.main.function='{function}'")]);
        outcome.expect(2).says(&["loop.main.function", cause]);
    }
}

#[test]
fn damaged_debug_information_gives_an_answer_or_an_error() {
    let loops = r#"[loop.main]
function = "step"
deadline = "1 us"
steps = 1
sensors = [
  { signal = "x", symbol = "all.axis[1].table[2][1]" },
  { signal = "x", symbol = "all.flags.wide" },
  { signal = "x", symbol = "all.direction" },
  { signal = "x", symbol = "current->speed[1]" },
  { signal = "x", symbol = "step::local" },
]
"#;
    let rig = rig(Core::M4F, "types.c", &["-mfp16-format=ieee"], loops);
    let sound = std::fs::read(rig.0.path("types.elf")).unwrap();
    let headers = rig.0.tool("arm-none-eabi-objdump", &["-h", "types.elf"]);
    let header = headers.lines().find(|line| line.contains(".debug_info"));
    let fields: Vec<_> = header.unwrap().split_whitespace().collect();
    let [size, start] = [2, 5].map(|index| usize::from_str_radix(fields[index], 16).unwrap());
    let mut random = fastrand::Rng::with_seed(1);
    let mut refused = 0;
    for _ in 0..300 {
        let mut bytes = sound.clone();
        for _ in 0..3 {
            bytes[start + random.usize(..size)] = random.u8(..);
        }
        rig.0.write("types.elf", bytes);
        refused += usize::from(vpil::Scenario::load(rig.0.path("scenario.toml")).is_err());
    }
    assert!((1..300).contains(&refused));
}

#[test]
fn keys_that_make_no_sense_are_refused() {
    let rig = mistakes();
    let sensors = |items: &str| format!("main.sensors=[{items}]");
    let sensor = |keys: &str| sensors(&format!("{{ signal = 'x', {keys} }}"));
    let other = |keys: &str| format!("other={{ steps = 1, {keys} }}");
    for (setting, cause) in [
        ("main.interrupt=SysTik".into(), "did you mean `SysTick`?"),
        (
            "main.interrupt=Default_Handler".into(),
            "handles several exceptions",
        ),
        ("main.interrupt=999".into(), "there is no interrupt 999"),
        ("main.interrupt=-1".into(), "an IRQ number from 0"),
        ("main.every=0".into(), "at least 1"),
        (
            "main.channel=1".into(),
            "belongs to the environment interface",
        ),
        (sensors("'x'"), "each signal names its variable"),
        (sensor("symbol = 'force', type = 'f64'"), "has another size"),
        (
            sensor("symbol = 'force', type = 'float'"),
            "there is no type `float`",
        ),
        (
            sensor("symbol = '0x70000000', type = 'u8'"),
            "no memory at 0x70000000",
        ),
        (
            sensors(
                "{ signal = 'x', symbol = 'duty[1]' }, { signal = 'y', symbol = 'duty+5', type = 'u8' }",
            ),
            "sensor `x` is stored there too",
        ),
        (other("function = 'reset'"), "needs a `deadline`"),
        (other("deadline = '1 ms'"), "missing key `period`"),
        (
            other("function = 'reset', period = '1 ms', every = 2"),
            "needs an `interrupt`",
        ),
        (
            other("period = '1 ms', sensors = [{ signal = 'x', symbol = 'force' }]"),
            "needs a `function` or an `interrupt`",
        ),
        (
            other("period = '1 ms', sensors = [{ signal = 'x', type = 'i16' }]"),
            "`i32`",
        ),
    ] {
        rig.vpil(&[&format!("loop.{setting}")])
            .expect(2)
            .says(&[cause]);
    }
}

#[test]
fn a_run_that_cannot_go_on_says_what_it_waits_for() {
    let rig = mistakes();
    let stuck = |setting: &str, phrases: &[&str]| {
        let limits = ["loop.main.step_limit=100us", "run.start_limit=200us"];
        rig.run(3, &[&limits[..], &[setting]].concat())
            .outcome
            .says(phrases);
    };
    stuck(
        &constant("hang", 1),
        &["has not ended in 10000 cycles", "has not returned"],
    );
    stuck(
        "loop.main.interrupt=5",
        &["waits for interrupt 5 to become pending on core 0"],
    );
    stuck(
        "loop.main.every=1000",
        &["has not been released again", "done 1 of 3 steps"],
    );
    stuck(
        "loop.main.function=inlined_and_stored",
        &[
            "to enter `inlined_and_stored`",
            "was inlined into `SysTick_Handler`",
        ],
    );
    stuck(
        &constant("inputs.speed", 0),
        &["`force` of loop `main` is NaN"],
    );
    stuck(&constant("nowhere[1]", 0), &["behind a null pointer"]);
}
