//! Programs linked with newlib and picolibc, and the files that they may reach.

use std::fs;
use std::os::unix::fs::symlink;

use crate::common::{Core, Folder, Outcome};
use crate::{exec, exec_command};

const FILES: &str = include_str!("firmware/files.c");

/// Builds `app.elf` with newlib's own start-up code and semihosting.
pub fn with_newlib(source: &str) -> Folder {
    let folder = Folder::new();
    folder.with_newlib(Core::M3, source);
    folder
}

#[test]
fn picolibc_runs_as_on_qemu() {
    let source = r#"#include <math.h>
        #include <stdio.h>
        #include <stdlib.h>
        _Thread_local volatile float two = 2;
        int main(int argc, char **argv) {
            char *line = malloc(16);
            FILE *file = fopen("in.txt", "r");
            printf("%s%.5f\n", fgets(line, 16, file), sqrtf(two));
            if (argc > 2) printf("%s %c", argv[argc - 1], getchar());
            return 4;
        }"#;
    let folder = Folder::new();
    folder.write("app.c", source);
    folder.write("in.txt", "root\n");
    for (core, board) in [(Core::M0Plus, "mps2-an385"), (Core::M4F, "mps2-an386")] {
        let link = "--specs=picolibc.specs --oslib=semihost --crt0=semihost -Wl,--defsym=__flash=0 \
            -Wl,--defsym=__flash_size=0x100000 app.c -lm -o app.elf";
        folder.gcc(core, &link.split_whitespace().collect::<Vec<_>>());
        let line = format!("app.elf --platform {board} --files .");
        assert_eq!(exec(&folder, &line).expect(4).stdout, "root\n1.41421\n");
        folder
            .on_qemu(board, b"")
            .expect(4)
            .says(&["root\n1.41421\n"]);
        let mut command = exec_command(&folder, &format!("{line} -- one two"));
        assert!(
            Outcome::of(&mut command, b"z")
                .expect(4)
                .stdout
                .ends_with("two z")
        );
    }
}

#[test]
fn newlib_uses_files_as_on_qemu() {
    let folder = with_newlib(FILES);
    folder.write("in.txt", "text");
    folder.write("sub/other.txt", "");
    let theirs = folder.on_qemu("mps2-an385", b"").expect(0).stdout;
    assert_eq!(theirs, "text 0\n78 1\n0\n70000 70000 7\n0 1\n");
    let written = folder.read("sub/out.txt");
    fs::remove_file(folder.path("sub/out.txt")).unwrap();

    assert_eq!(exec(&folder, "app.elf --files .").expect(0).stdout, theirs);
    assert_eq!(folder.read("sub/out.txt"), written);
}

#[test]
fn append_mode_adds_to_a_file() {
    let folder =
        with_newlib("#include <stdio.h>\nint main(void) { fputs(\"x\", fopen(\"log\", \"a\")); }");
    for expected in ["x", "xx"] {
        exec(&folder, "app.elf --files .").expect(0);
        assert_eq!(folder.read("log"), expected);
    }
}

#[test]
fn no_name_leads_out_of_the_folder() {
    let folder = with_newlib(FILES);
    let outside = folder.write("outside.txt", "mine");
    folder.write("box/in.txt", "");
    fs::create_dir(folder.path("box/sub")).unwrap();
    for (target, link) in [
        ("../outside.txt", "link"),
        ("..", "up"),
        ("../new.txt", "dangling"),
    ] {
        symlink(target, folder.path("box").join(link)).unwrap();
    }
    symlink(&outside, folder.path("box/absolute")).unwrap();
    folder.tool("mkfifo", &["box/pipe"]);
    let names = "../outside.txt sub/../../outside.txt up/outside.txt ../new.txt link dangling absolute pipe";
    let line = format!("app.elf --files box -- {names} {}", outside.display());
    let outcome = exec(&folder, &line)
        .expect(1)
        .says(&["open `../outside.txt`, but has access only"]);
    assert_eq!(outcome.stdout, "111 ".repeat(9));
    assert_eq!(folder.read("outside.txt"), "mine");
    assert!(!folder.path("new.txt").exists() && !folder.path("moved.txt").exists());
}

#[test]
fn a_folder_gives_no_right_to_run_commands() {
    let folder = with_newlib(
        "int _system(const char *); int main(void) { return -_system(\"touch new\"); }",
    );
    exec(&folder, "app.elf --files .")
        .expect(1)
        .says(&["never runs host commands"]);
    assert!(!folder.path("new").exists());
}
