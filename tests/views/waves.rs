//! The waveforms, after a round trip through GTKWave's own format.

use std::collections::BTreeMap;

use vcd::{Command, Parser};

use crate::common::Folder;
use crate::rig::Rig;
use crate::{EVEN_STEPS_LATE, hostile_rig, run_example, stuck_rig};

const VCD: &str = "--vcd=waves.vcd";

/// Each variable's values by time, under its path.
type Waves = BTreeMap<String, BTreeMap<u64, String>>;

fn read(folder: &Folder) -> Waves {
    let times = folder.read("waves.vcd");
    assert!(
        times
            .lines()
            .filter_map(|line| line.strip_prefix('#'))
            .is_sorted_by_key(|it| it.parse::<u64>().unwrap())
    );
    folder.tool("vcd2fst", &["waves.vcd", "waves.fst"]);
    let text = folder.tool("fst2vcd", &["waves.fst"]);
    let (mut waves, mut paths, mut scopes, mut now) =
        (Waves::new(), BTreeMap::new(), Vec::new(), 0);
    for command in Parser::new(text.as_bytes()) {
        let change = match command.unwrap() {
            Command::ChangeScalar(id, bit) => Some((id, bit.to_string())),
            Command::ChangeVector(id, bits) => Some((
                id,
                u64::from_str_radix(&bits.to_string(), 2)
                    .unwrap()
                    .to_string(),
            )),
            Command::ChangeReal(id, number) => Some((id, number.to_string())),
            Command::ChangeString(id, text) => Some((id, text)),
            other => {
                match other {
                    Command::Timescale(number, unit) => {
                        assert_eq!(format!("{number} {unit}"), "1 ps")
                    }
                    Command::ScopeDef(_, name) => scopes.push(name),
                    Command::Upscope => _ = scopes.pop(),
                    Command::VarDef(_, _, id, name, _) => {
                        _ = paths.insert(id, format!("{}.{name}", scopes[1..].join(".")))
                    }
                    Command::Timestamp(time) => now = time,
                    _ => {}
                }
                None
            }
        };
        if let Some((id, value)) = change {
            waves
                .entry(paths[&id].clone())
                .or_default()
                .insert(now, value);
        }
    }
    waves
}

/// From when to when a variable has a value that starts with `prefix`.
fn spans(wave: &BTreeMap<u64, String>, prefix: &str) -> Vec<(u64, u64)> {
    let changes = wave.iter().zip(wave.keys().skip(1).chain([&u64::MAX]));
    changes
        .filter(|((_, value), _)| value.starts_with(prefix))
        .map(|((&from, _), &to)| (from, to))
        .collect()
}

#[test]
fn every_step_miss_and_signal_has_its_time() {
    let rig = Rig::proportional();
    let ran = rig.run(1, &[&EVEN_STEPS_LATE[..], &[VCD]].concat());
    let waves = read(&rig.0);
    let wave = |name: &str| &waves[&format!("loops.main.{name}")];
    let at = |name, time| {
        wave(name)
            .range(..=time)
            .last()
            .unwrap()
            .1
            .parse::<f64>()
            .unwrap()
    };
    let (active, late) = (spans(wave("active"), "1"), spans(wave("late"), "1"));
    assert_eq!((active.len(), late.len()), (20, 10));
    // A cycle has 10 ns, the period 10 µs and the deadline 5 µs.
    for (step, row) in ran.rows.iter().enumerate() {
        let release = active[0].0 + step as u64 * 10_000_000;
        let end = release + row.get("cycles") as u64 * 10_000;
        assert_eq!(active[step], (release, end));
        if step % 2 == 0 {
            assert_eq!(late[step / 2], (release + 5_000_000, end));
        }
        let counts = [at("step", release), at("cycles", end), at("misses", end)];
        assert_eq!(
            counts,
            [step as f64, row.get("cycles"), (step / 2 + 1) as f64]
        );
        for (name, time, column) in [("sensors.x", release, "x"), ("actuators.u", end, "u")] {
            assert!((at(name, time) / row.get(column) - 1.0).abs() < 1e-14);
            assert_ne!(at(name, time - 1), at(name, time));
        }
    }
}

#[test]
fn cores_are_known_in_the_explained_steps_only() {
    let folder = Folder::new();
    let result = run_example(&folder, "ignition-overrun", 10, 1);
    let (main, waves) = (&result["loops"]["main"], read(&folder));
    let (release, end) =
        spans(&waves["loops.main.active"], "1")[main["worst_step"].as_u64().unwrap() as usize];
    let waits = spans(&waves["critical_path_of_main.cause"], "bus_contention");
    let waits = waits
        .iter()
        .filter(|(from, _)| (release..end).contains(from));
    // A cycle has 2,500 ps.
    assert_eq!(
        main["worst_breakdown"]["contention"],
        waits.map(|(from, to)| to - from).sum::<u64>() / 2500
    );
    for name in [
        "core_0.function",
        "core_1.function",
        "core_0.exception",
        "core_1.stall",
        "bus.master",
    ] {
        let wave = &waves[name];
        assert!(
            wave.range(release..end)
                .all(|(_, value)| value != "(unknown)"),
            "{name}"
        );
        assert!(
            wave.range(release..end).any(|(_, value)| value != "-"),
            "{name}"
        );
        assert_eq!([&wave[&0], wave.values().last().unwrap()], ["(unknown)"; 2]);
    }
}

#[test]
fn a_timeline_has_each_handler_function_stall_and_transfer_at_its_cycle() {
    let rig = Rig::new(
        r#"uint32_t word;
        __attribute__((noipa)) void load(uint32_t *from) {
            __asm__ volatile(".rept 3\n ldr r1, [%0]\n .rept 10\n adds r2, #1\n .endr\n .endr" :: "l"(from) : "r1", "r2", "cc");
        }
        VPIL_INTERRUPT(0) { load(&word); vpil_write_f64(0, 0, 0); }
        int main(void) { serve(); }"#,
    );
    let slow = "platform.memory.sram.wait_states=4";
    for (settings, waits) in [(&[VCD][..], 0), (&[VCD, slow], 4)] {
        let worst = rig.run(0, settings).figure("main/worst_step") as usize;
        let waves = read(&rig.0);
        let (release, end) = spans(&waves["loops.main.active"], "1")[worst];
        // A cycle has 10,000 ps.
        let cycles = |name: &str, value| {
            let spans = spans(&waves[name], value).into_iter();
            Vec::from_iter(spans.map(|(from, to)| [from, to].map(|it| (it - release) / 10_000)))
        };
        assert_eq!(
            cycles("core_0.exception", "IRQ_0"),
            [[0, (end - release) / 10_000]]
        );
        let [[from, to]] = cycles("core_0.function", "load")[..] else {
            panic!("{waves:?}");
        };
        let inside = |name, value| {
            let spans = cycles(name, value).into_iter();
            Vec::from_iter(spans.filter(|span| from < span[0] && span[1] <= to))
        };
        // Cortex-M4 TRM, 3.3.1: a load has its address in one cycle and its data in the next, and
        // an addition takes one.
        let loads = [0, 1, 2].map(|load| from + load * (2 + waits + 10));
        let transfers = loads.map(|at| [at + 1, at + 2 + waits]);
        assert_eq!(inside("sram.master", "core_0"), transfers);
        let stalls = inside("core_0.stall", "memory_wait_on_sram");
        assert_eq!(stalls, inside("critical_path_of_main.cause", "memory_wait"));
        if waits == 0 {
            // Cortex-M4 TRM, 3.9.1.
            assert_eq!(cycles("core_0.stall", "exception"), [[0, 12]]);
        } else {
            assert_eq!(stalls, transfers.map(|[from, to]| [from, to - 1]));
        }
    }
}

#[test]
fn names_nan_and_errors_give_valid_waveforms() {
    let rig = hostile_rig();
    rig.vpil(&[VCD]).expect(1);
    let waves = read(&rig.0);
    assert_eq!(
        waves
            .keys()
            .filter(|path| path.contains(".sensors."))
            .count(),
        2
    );
    let reference = waves
        .iter()
        .find(|(path, _)| path.ends_with(".reference.u"))
        .unwrap()
        .1;
    assert_eq!(Vec::from_iter(reference.values()), ["0", "NaN", "0"]);

    let rig = stuck_rig();
    rig.vpil(&[VCD]).expect(3);
    let active = spans(&read(&rig.0)["loops.main.active"], "1");
    assert_eq!((active.len(), active[3].1), (4, u64::MAX));
    rig.vpil(&[VCD, "plant.model=none"]).expect(2);
    assert_eq!(Vec::from_iter(read(&rig.0).into_keys()), [".ended"]);
}
