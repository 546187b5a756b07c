//! The start-up, C library port and threads of `guest/`, run by `vpil exec`.

#[path = "../common/mod.rs"]
mod common;

use std::fs;

use common::{Core, Folder, Outcome, line_of, repository};

/// The presets that run code for `core`.
fn presets(core: Core) -> Vec<&'static str> {
    match core {
        Core::M4F => vec!["m4f", "shared-bus"],
        _ => vec![core.name()],
    }
}

struct Program {
    folder: Folder,
    image: String,
}

fn source(name: &str) -> String {
    fs::read_to_string(repository("tests/guest").join(name)).unwrap()
}

impl Program {
    fn build(core: Core, name: &str, settings: &[&str]) -> Self {
        let folder = Folder::new();
        folder.write("support.h", source("support.h"));
        let image = folder.guest(core, name, &source(name), settings);
        Self { folder, image }
    }

    fn exec(&self, platform: &str, cores: u32, options: &[&str]) -> Outcome {
        let cores = format!("platform.cores={cores}");
        let exec = ["exec", &self.image, "--platform", platform, "--set", &cores];
        let limit = ["--max-cycles", "5000000"];
        self.folder.vpil(&[&exec[..], &limit, options].concat())
    }

    /// The output of a run that must succeed, and go alike on both engines.
    fn output(&self, platform: &str, cores: u32) -> String {
        let [default, lockstep] = [&[][..], &["--engine", "lockstep"]].map(|engine| {
            let options = [&["--json", "result.json"], engine].concat();
            let outcome = self.exec(platform, cores, &options).expect(0);
            let result: serde_json::Value =
                serde_json::from_str(&self.folder.read("result.json")).unwrap();
            let counts = ["cycles", "cores"].map(|key| result.get(key).cloned().unwrap());
            (outcome.stdout, counts)
        });
        assert_eq!(default, lockstep, "{platform} with {cores} cores");
        default.0
    }
}

/// Runs a program on each platform with 1 to 16 cores, and gives `check` the output.
fn everywhere(name: &str, check: impl Fn(Core, u32, &str)) {
    for core in Core::ALL {
        let program = Program::build(core, name, &[]);
        for platform in presets(core) {
            for cores in [1, 2, 4, 16] {
                println!("{platform} with {cores} cores");
                check(core, cores, &program.output(platform, cores));
            }
        }
    }
}

fn prints_everywhere(name: &str, expected: impl Fn(u32) -> String) {
    everywhere(name, |_, cores, output| assert_eq!(output, expected(cores)));
}

fn start_up_output(cores: u32) -> String {
    format!("sum {}\ndestructor\n", cores * (cores + 1) / 2)
}

#[test]
fn every_core_starts_after_the_constructors_on_its_own_stack() {
    prints_everywhere("start.c", start_up_output);
}

#[test]
fn start_up_does_not_rely_on_cleared_ram() {
    let program = Program::build(Core::M4F, "start.c", &[]);
    let outcome = program.exec("m4f", 4, &["--set", "platform.fill_seed=1"]);
    assert_eq!(outcome.expect(0).stdout, start_up_output(4));
}

#[test]
fn a_plain_main_runs_once_with_or_without_a_c_library() {
    let source = "static volatile int runs = 40;\n\
        int main(void) { runs++; for (volatile int i = 0; i < 500; i++) {} return runs; }";
    for core in Core::ALL {
        for library in ["LIBC=newlib", "LIBC=none"] {
            let folder = Folder::new();
            let image = folder.guest(core, "plain.c", source, &[library]);
            Program { folder, image }
                .exec(core.name(), 16, &[])
                .expect(41);
        }
    }
}

fn mutex_output(cores: u32) -> String {
    let threads = 2 * cores;
    let results = threads * (threads - 1) / 2;
    format!("counter {} results {results}\n", threads * 10)
}

#[test]
fn a_mutex_loses_no_increment() {
    prints_everywhere("mutex.c", mutex_output);
}

#[test]
fn the_runtime_works_in_strict_c11_at_other_optimisations() {
    for core in Core::ALL {
        for level in ["OPTIMIZE=-O0", "OPTIMIZE=-Os -flto"] {
            let program = Program::build(core, "mutex.c", &[level, "FLAGS=-std=c11"]);
            assert_eq!(program.exec(core.name(), 2, &[]).stdout, mutex_output(2));
        }
    }
}

#[test]
fn a_broadcast_wakes_every_waiter() {
    prints_everywhere("broadcast.c", |cores| {
        format!("waits {}\n", 4 * (2 * cores - 1))
    });
}

#[test]
fn no_post_from_an_interrupt_is_lost() {
    prints_everywhere("interrupt.c", |_| "near 250 far 250 left 0\n".into());
}

#[test]
fn a_full_fifo_holds_producers_back_and_keeps_their_order() {
    prints_everywhere("fifo.c", |cores| format!("full at 3\ngot {}\n", 12 * cores));
}

#[test]
fn registers_survive_a_switch() {
    everywhere("registers.c", |core, cores, output| {
        let registers = if core == Core::M4F { 8 + 16 } else { 8 };
        assert_eq!(output, format!("intact {}\n", 2 * cores * registers));
    });
}

#[test]
fn cores_print_whole_lines_and_share_the_heap() {
    everywhere("library.c", |_, cores, output| {
        let mut lines: Vec<&str> = output.lines().collect();
        let mut expected: Vec<String> = (0..cores)
            .map(|core| format!("core {core} has {core}.25"))
            .collect();
        lines.sort_unstable();
        expected.sort_unstable();
        assert_eq!(lines, expected);
    });
}

#[test]
fn threads_run_in_order_and_give_posix_errors() {
    for core in Core::ALL {
        let program = Program::build(core, "posix.c", &[]);
        for (platform, cores) in presets(core).into_iter().flat_map(|p| [(p, 1), (p, 4)]) {
            assert_eq!(program.output(platform, cores), "mabc\nmain left 7\n");
        }
    }
}

#[test]
fn the_headers_work_from_cpp() {
    for core in Core::ALL {
        let output = Program::build(core, "devices.cpp", &[]).output(core.name(), 2);
        assert_eq!(output, "uart, from a constructor\n");
    }
}

#[test]
fn mistakes_stop_the_run_and_a_deadlock_names_where_each_core_is_stuck() {
    let place = |marker| format!("mistakes.c:{}", line_of(&source("mistakes.c"), marker));
    let (left, right) = (place("stuck on the left"), place("stuck on the right"));
    for core in Core::ALL {
        let program = Program::build(core, "mistakes.c", &[]);
        let commit = |function: &str, platform: &str, cores: u32| {
            let [choice, function] =
                ["mistake", function].map(|name| program.folder.symbol(&program.image, name));
            let write = format!("{choice}={}", function | 1);
            program
                .exec(platform, cores, &["--write", &write])
                .expect(126)
        };
        for platform in presets(core) {
            // With one core, the thread that was created first blocks last.
            let phrases = ["deadlock", "left_then_right", &right];
            commit("lock_crosswise", platform, 1).says(&phrases);
            for cores in [2, 4, 16] {
                let outcome = commit("lock_crosswise", platform, cores);
                outcome.says(&phrases).says(&["right_then_left", &left]);
            }
        }
        for (function, cause) in [
            ("overflow", "a thread overflowed its stack"),
            ("wait_in_handler", "an interrupt handler tried to block"),
            ("failed_assertion", "assertion \"reached == 1\" failed"),
        ] {
            let outcome = commit(function, core.name(), 1);
            assert!(outcome.to_string().contains(cause), "{outcome}");
        }
    }
}

#[test]
fn stacks_that_do_not_fit_are_refused() {
    let program = Program::build(Core::M3, "start.c", &["STACK_SIZE=0x100000"]);
    program.exec("m3", 3, &[]).expect(0);
    let outcome = program.exec("m3", 4, &[]).expect(126);
    assert!(
        outcome.to_string().contains("stacks do not fit"),
        "{outcome}"
    );
}
