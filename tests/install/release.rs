//! The release archive, made with the binary of the tests.

use std::process::Command;

use crate::common::{Folder, Outcome, repository};
use crate::help::commands;

#[test]
fn the_archive_holds_a_working_installation() {
    let folder = Folder::new();
    // Stands in for the binary, which would take long to compress.
    let stand_in = format!("#!/bin/sh\nexec '{}' \"$@\"\n", env!("CARGO_BIN_EXE_vpil"));
    folder.write("vpil", stand_in);
    folder.tool("chmod", &["+x", "vpil"]);
    let script = repository("scripts/release");
    let archive = folder.tool(script.to_str().unwrap(), &["vpil", "."]);
    let archive = archive.trim();
    assert!(archive.contains(concat!("/vpil-", env!("CARGO_PKG_VERSION"), "-")));
    folder.tool("sha256sum", &["-c", &format!("{archive}.sha256")]);
    folder.tool("tar", &["-xzf", archive, "--strip-components=1"]);

    folder.tool("sh", &["-c", "bin/vpil new ignition demo"]);
    assert!(
        folder
            .read("README.md")
            .contains("docs/reference/commands.md")
    );
    assert!(
        folder
            .read("docs/reference/commands.md")
            .starts_with("# Commands")
    );
    assert!(
        folder
            .read("LICENSE-MIT")
            .contains("Permission is hereby granted")
    );
    assert!(folder.read("LICENSE-APACHE").contains("Apache License"));
    let notices = folder.read("THIRD-PARTY-NOTICES");
    for phrase in [
        "\nclap-4.",
        "\ncranelift-jit-",
        "LLVM Exceptions",
        "Andrew Gallant",
    ] {
        assert!(notices.contains(phrase), "{phrase}");
    }
    assert!(!notices.contains("unicorn"));
    for format in crate::schemas::FORMATS {
        let printed = folder.vpil(&["schema", format]).expect(0).stdout;
        assert_eq!(
            folder.read(&format!("share/vpil/{format}.schema.json")),
            printed
        );
    }

    let page = |name: &str| {
        let mut man = Command::new("man");
        man.args(["--warnings", name])
            .env("MANPATH", folder.path("share/man"));
        let shown = Outcome::of(man.env("LC_ALL", "C.UTF-8"), b"").expect(0);
        assert_eq!(shown.stderr, "");
        shown.stdout
    };
    let overview = page("vpil");
    for name in commands() {
        assert!(overview.contains(&format!("vpil-{name}(1)")), "{overview}");
        let text = page(&format!("vpil-{name}"));
        let (_, examples) = text.split_once("\nEXAMPLES\n").expect(&name);
        assert!(examples.contains(&format!("  vpil {name} ")), "{text}");
    }

    let complete = "source share/bash-completion/completions/vpil; COMP_WORDS=(vpil run --max); \
                    COMP_CWORD=2; _vpil vpil --max run; echo $COMPREPLY";
    assert_eq!(folder.tool("bash", &["-c", complete]), "--max-cycles\n");
    assert!(
        folder
            .read("share/zsh/site-functions/_vpil")
            .starts_with("#compdef vpil")
    );
    assert!(
        folder
            .read("share/fish/vendor_completions.d/vpil.fish")
            .contains("-l max-cycles")
    );
}
