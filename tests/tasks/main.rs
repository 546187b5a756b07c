//! The tasks of real-time kernels: in results, in the blame for a step, in errors and in GDB.
//!
//! `kernel.h` is a scheduler of our own with the structures of each kernel.

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code)]
#[path = "../gdb/rig.rs"]
mod gdb;
#[allow(dead_code)]
#[path = "../run/rig.rs"]
mod rig;

use serde_json::{Value, json};

use common::{Core, Folder, repository};
use gdb::Server;
use rig::{Rig, SCENARIO};

const KERNELS: [&str; 3] = ["FreeRTOS", "ThreadX", "ChibiOS"];

/// A step takes some 5,000 of its period's 10,000 cycles.
fn build(core: Core, kernel: &str, flags: &[&str]) -> Rig {
    let folder = Folder::new();
    folder.write("start.h", include_str!("../explain/start.h"));
    folder.write("kernel.h", include_str!("kernel.h"));
    let include = format!("-I{}", repository("guest/include").display());
    let usual = [
        "-Og",
        "-g",
        "-fno-strict-aliasing",
        &include,
        &format!("-D{kernel}"),
    ];
    folder.bare(
        core,
        "main.c",
        include_str!("main.c"),
        &[&usual, flags].concat(),
    );
    let scenario = SCENARIO
        .replace("m4f", core.name())
        .replace("10 us", "100 us");
    folder.write("scenario.toml", scenario);
    Rig(folder)
}

#[track_caller]
fn task<'a>(result: &'a Value, name: &str) -> &'a Value {
    let mut tasks = result["rtos"]["tasks"].as_array().unwrap().iter();
    tasks.find(|it| it["name"] == name).unwrap()
}

#[track_caller]
fn assert_between(value: &Value, low: f64, high: f64) {
    assert!(
        (low..=high).contains(&value.as_f64().unwrap()),
        "{value} is not from {low} to {high}"
    );
}

#[test]
fn each_task_has_its_load_and_stack_and_idle_time_is_no_load() {
    for (kernel, debug) in KERNELS.into_iter().flat_map(|it| [(it, "-g"), (it, "-g0")]) {
        let result = build(Core::M4F, kernel, &[debug]).run(0, &[]).json;
        assert_eq!(result["rtos"]["kernel"], kernel);
        // Each has its NOPs in each of 20 steps, and a few calls of the kernel.
        assert_between(&task(&result, "comms")["cycles"], 20e3, 26e3);
        assert_between(&task(&result, "logger")["cycles"], 10e3, 25e3);
        assert_eq!(task(&result, "comms")["runs"], 20);
        assert_between(&result["rtos"]["handler_load"], 0.19, 0.32);
        // The core never sleeps.
        assert_eq!(result["cores"][0]["sleep_cycles"], 0);
        // After a step, only the switches back to the idle task remain.
        let step = result["loops"]["main"]["cycles"]["mean"].as_f64().unwrap() / 10e3;
        assert_between(&result["cores"][0]["load"], step, step + 0.1);
        assert_eq!(task(&result, "comms")["stack_bytes"], 512);
        assert_between(&task(&result, "comms")["stack_free_bytes"], 224.0, 256.0);
    }
}

#[test]
fn a_priority_inversion_is_named_in_the_result_and_in_the_blame() {
    for kernel in KERNELS {
        let rig = build(Core::M4F, kernel, &[]);
        let result = rig.run(0, &[]).json;
        let [inversion] = &result["rtos"]["inversions"].as_array().unwrap()[..] else {
            panic!("{}", result["rtos"]);
        };
        let fields = ["task", "mutex", "holder", "count", "prolonged_by"].map(|it| &inversion[it]);
        assert_eq!(
            json!(fields),
            json!(["control", "bus", "logger", 20, ["comms"]])
        );
        assert_between(&inversion["longest_cycles"], 1500.0, 2400.0);

        let causes = result["loops"]["main"]["anatomy"]["median"]["causes"]
            .as_array()
            .unwrap();
        for (name, cycles) in [("comms", 1000.0), ("logger", 500.0)] {
            let blamed = |it: &&Value| it["by"] == name && it["on"] == "mutex bus, held by logger";
            assert_between(
                &causes.iter().find(blamed).unwrap()["cycles"],
                cycles,
                cycles + 500.0,
            );
        }
        let late = rig.vpil(&["loop.main.deadline=30us"]).expect(1);
        let blame = "task comms, in a priority inversion on mutex bus, held by logger";
        assert!(late.stdout.contains(blame), "{late}");
        assert!(causes.iter().all(|it| it["by"] != "control"));
    }
}

#[test]
fn a_stuck_run_says_what_each_task_waits_for() {
    for kernel in KERNELS {
        let rig = build(Core::M3, kernel, &["-DDEADLOCK"]);
        rig.vpil(&["--max-cycles=15000"]).expect(3).says(&[
            "tasks logger and control wait for each other",
            "task logger waits for mutex flash, held by control, in ",
            "task control waits for mutex bus, held by logger, in ",
            "from regulate at main.c:",
        ]);
    }
}

#[test]
fn the_trace_has_each_task_s_turns() {
    let rig = build(Core::M4F, "FreeRTOS", &[]);
    rig.vpil(&["--trace=trace.json"]).expect(0);
    let trace: Value = serde_json::from_str(&rig.0.read("trace.json")).unwrap();
    let events = trace["traceEvents"].as_array().unwrap();
    let track = events
        .iter()
        .find(|it| it["args"]["name"] == "core 0 task")
        .unwrap();
    let turns = events
        .iter()
        .filter(|it| it["tid"] == track["tid"] && it["ph"] == "X");
    let names = turns
        .map(|it| it["name"].as_str().unwrap())
        .skip_while(|it| *it == "IDLE");
    let expected = [
        "logger", "control", "comms", "logger", "control", "logger", "IDLE", "logger",
    ];
    assert_eq!(Vec::from_iter(names.take(8)), expected);
}

#[test]
fn gdb_shows_each_task_with_its_registers_and_backtrace() {
    for (kernel, core) in KERNELS
        .into_iter()
        .flat_map(|it| [(it, Core::M3), (it, Core::M4F)])
    {
        let rig = build(core, kernel, &["-DALONE"]);
        let mut server = Server::start(&rig.0, "exec main.elf --max-cycles=20000");
        let control = if kernel == "ThreadX" { 4 } else { 5 };
        let transcript = server.gdb(&format!(
            "tbreak send; continue; info threads; thread {control}; bt; stepi; thread {control};
             frame function regulate; print gain; print ticks; set $r0 = 7; finish; print $_thread; detach"
        ));
        transcript
            .prints(&["3", "42", &control.to_string()])
            .says(&[
                "(core 0)",
                "(logger, priority",
                "has core 0)",
                "waits for mutex bus, held by logger)",
                "in regulate",
                "in control",
                "cannot step",
                "Could not write register",
            ]);
        server.finish_undisturbed(124);
    }
}

#[test]
fn the_guest_library_s_threads_are_tasks() {
    let source = "#include <pthread.h>
        pthread_mutex_t bus = PTHREAD_MUTEX_INITIALIZER;
        __attribute__((noipa)) void halfway(void) {}
        void *worker(void *argument) { halfway(); pthread_mutex_lock(&bus); return argument; }
        int main(void) {
            pthread_t thread;
            pthread_mutex_lock(&bus);
            pthread_create(&thread, 0, worker, 0);
            return pthread_join(thread, 0) + 1;
        }";
    for core in [Core::M0Plus, Core::M4F] {
        let folder = gdb::firmware(core, source);
        let mut server = Server::start(
            &folder,
            &format!("exec main.elf --profile --platform={}", core.name()),
        );
        let transcript = server.gdb("break halfway; continue; info threads; thread 2; bt; detach");
        transcript.says(&[
            "(main waits for the end of worker)",
            "(worker has core 0)",
            "pthread_join",
            "in main",
        ]);
        let (outcome, result) = server.finish(126);
        outcome.says(&["tasks main and worker wait for each other"]);
        assert_eq!(
            task(&result, "worker")["state"],
            "waits for mutex bus, held by main"
        );
        assert_eq!(task(&result, "worker")["stack_bytes"], 8188);
    }
}

#[test]
fn a_task_that_overflows_its_stack_fails_the_run() {
    for kernel in KERNELS {
        // The array reaches beyond the stack, but nothing is written there.
        let result = build(Core::M3, kernel, &["-DPACKET=600"]).run(1, &[]).json;
        let finding = &result["findings"][0];
        assert_eq!(finding["check"], "stack-overflow");
        assert!(
            finding["message"]
                .as_str()
                .unwrap()
                .contains("`task comms`")
        );
        assert_between(&task(&result, "comms")["stack_free_bytes"], -120.0, -88.0);
    }
}
