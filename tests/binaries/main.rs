//! Images that were not built for vpil: their boards, consoles, libraries, formats and peripherals.

#[path = "../common/mod.rs"]
mod common;

mod boards;
mod consoles;
mod formats;
mod libraries;
mod stubs;

use std::process::Command;

use common::{Core, Folder, Outcome};

/// Builds `source`, which includes `board.h`, into `app.elf`.
#[track_caller]
fn build(core: Core, source: &str, flags: &[&str]) -> Folder {
    let folder = Folder::new();
    folder.write("board.h", include_str!("firmware/board.h"));
    folder.bare(core, "app.c", source, flags);
    folder
}

/// Builds the statements `body`, which start on line 2, as a program's `main`.
#[track_caller]
fn build_main(body: &str) -> Folder {
    let source =
        format!("#include \"board.h\"\nuint32_t out[16]; int main(void) {{ {body}\nreturn 0; }}");
    build(Core::M3, &source, &[])
}

/// Runs `vpil exec` with the words of `line`.
fn exec(folder: &Folder, line: &str) -> Outcome {
    Outcome::of(&mut exec_command(folder, line), b"")
}

fn exec_command(folder: &Folder, line: &str) -> Command {
    let mut command = folder.command(&["exec", "--max-cycles", "100000000"]);
    command.args(line.split_whitespace());
    command
}

/// The result of a run that must end with `status`, and be the same on both engines.
#[track_caller]
fn on_both_engines(folder: &Folder, line: &str, status: i32) -> Outcome {
    let [fast, plain] = ["blocks", "lockstep"]
        .map(|engine| exec(folder, &format!("{line} --json - --engine {engine}")).expect(status));
    assert_eq!(fast.repeatable_json(), plain.repeatable_json());
    assert_eq!(fast.stderr, plain.stderr);
    fast
}
