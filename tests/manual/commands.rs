//! Runs the commands of every page but the walks: in shell blocks, in CI files and within the text.

use std::io::{BufRead, BufReader};
use std::os::unix::fs::symlink;
use std::process::Stdio;

use serde_json::Value;

use crate::common::{Core, Folder, repository};
use crate::exemptions::{EXEMPTIONS, is_exempt};
use crate::page::{PAGES, Page};
use crate::shell::{run, shell};
use crate::walks::is_walked;

/// How the README runs vpil before it is installed.
pub const FROM_SOURCE: &str = "cargo run --release --";

/// What GitHub's or GitLab's runner would hand to a shell.
fn ci_commands(yaml: &str) -> Vec<String> {
    fn collect(value: &Value, is_command: bool, commands: &mut Vec<String>) {
        match value {
            Value::String(line) if is_command => {
                let shard = |number: u8| line.replace("${{ matrix.shard }}", &number.to_string());
                commands.extend((1..=4).map(shard));
                commands.dedup();
            }
            Value::Array(items) => items
                .iter()
                .for_each(|it| collect(it, is_command, commands)),
            Value::Object(keys) if !is_command => keys.iter().for_each(|(key, it)| {
                collect(it, key == "run" || key == "script", commands);
            }),
            _ => assert!(!is_command, "YAML reads a command as {value}"),
        }
    }
    let convert = "import json, sys, yaml; json.dump(yaml.safe_load(sys.argv[1]), sys.stdout)";
    let json = Folder::new().tool("/usr/bin/python3", &["-c", convert, yaml]);
    let mut commands = Vec::new();
    collect(&serde_json::from_str(&json).unwrap(), false, &mut commands);
    assert!(!commands.is_empty(), "{yaml}");
    commands
}

/// Whether it only names a command, or has a placeholder in capitals.
fn is_synopsis(span: &str) -> bool {
    let is_placeholder = |word: &str| word.bytes().all(|it| it.is_ascii_uppercase());
    span.split(' ').count() == 2 || span.split(' ').any(is_placeholder)
}

fn commands(page: &Page) -> Vec<String> {
    let mut commands = Vec::new();
    for block in &page.blocks {
        match block.language.as_str() {
            "sh" if is_walked(page, block) => {
                commands.extend(block.commands().into_iter().filter(|line| is_exempt(line)));
            }
            "sh" => commands.extend(block.commands()),
            "yaml" => commands.extend(ci_commands(&block.text)),
            "" => assert!(!block.text.contains("vpil "), "mark it sh: {}", block.text),
            _ => {}
        }
    }
    let is_command = |span: &&String| {
        span.starts_with("cargo ") || span.starts_with("vpil ") && !is_synopsis(span)
    };
    commands.extend(page.spans.iter().filter(is_command).cloned());
    let installed = |line: &String| line.trim().replace(&format!("{FROM_SOURCE} "), "vpil ");
    commands.iter().map(installed).collect()
}

/// The same command with few steps and few samples.
fn shortened(line: &str) -> String {
    let mut words: Vec<_> = line.split(' ').collect();
    let is_ignition =
        |word: &&str| *word == "scenario.toml" || word.starts_with("examples/ignition");
    if matches!(words[..], ["vpil", "run" | "sweep", ..]) && words.iter().any(is_ignition) {
        words.push("--set=loop.main.steps=5");
        match words.iter().position(|&word| word == "--samples") {
            Some(at) => words[at + 1] = "4",
            None if words.contains(&"--hunt") => words.push("--samples=4"),
            None => {}
        }
    }
    words.join(" ")
}

fn assert_waits_for_gdb(folder: &Folder, line: &str) {
    let on_free_port = format!("exec {}", line.replace("--gdb 3333", "--gdb 0"));
    let mut command = shell(&folder.path(""), &on_free_port);
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    let is_listening = said.any(|it| it.unwrap().starts_with("Listening for GDB"));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(is_listening, "{line}");
}

/// The images that the pages suppose the reader to have.
fn readers_images() -> Folder {
    let folder = Folder::new();
    let main = "int main(void) { return 0; }\n";
    folder.guest(Core::M3, "app.c", main, &["LIBC=none"]);
    folder
}

#[test]
fn every_command_runs_or_is_exempt() {
    let images = readers_images();
    let (mut exempt, mut ran) = (Vec::new(), 0);
    for page in PAGES.iter().filter(|page| !page.needs_foreign_image()) {
        let (commands, folder) = (commands(page), Folder::new());
        if commands.is_empty() {
            continue;
        }
        if !commands.iter().any(|line| line == "vpil new ignition .") {
            folder.vpil(&["new", "ignition", "."]).expect(0);
        }
        for (target, name) in [
            (repository("examples"), "examples"),
            (repository("examples/ignition/ignition.elf"), "draft.elf"),
            (repository("examples/foc/foc.elf"), "firmware.elf"),
            (images.path("app.elf"), "app.elf"),
            (images.path("app.elf"), "tests.elf"),
        ] {
            symlink(target, folder.path(name)).unwrap();
        }
        for line in commands {
            if is_exempt(&line) {
                exempt.push(line);
                continue;
            }
            ran += 1;
            let line = shortened(&line);
            if line.contains("--gdb 3333") {
                assert_waits_for_gdb(&folder, &line);
                continue;
            }
            let in_ci = format!("GITHUB_STEP_SUMMARY=job.md\n{line}");
            let outcome = run(&folder.path(""), &in_ci);
            // Some show a failed check on purpose.
            let status = outcome.stdout.starts_with("FAIL").into();
            assert_eq!(outcome.status, Some(status), "{}: {outcome}", page.path);
        }
    }
    assert!(ran > 30, "only {ran} commands were found");
    for (part, reason) in EXEMPTIONS {
        let is_used = exempt.iter().any(|line| line.contains(part));
        assert!(is_used, "no page has `{part}`, exempt as: {reason}");
    }
}

#[test]
fn commands_and_options_that_the_text_names_exist() {
    let of_other_tools = "--git --path --specs --oslib --gc-sections --fmiFlags --start-values \
                          --nocapture --both-engines --corpus --passes";
    let folder = Folder::new();
    let help = |command: &str| folder.vpil(&[command, "--help"]).expect(0).stdout;
    let helps = ["run", "exec", "simulate", "sweep"].map(help).concat();
    let known = format!("{helps} {of_other_tools}");
    let is_known = |option: &str| known.split([' ', '\n', '[', ',']).any(|it| it == option);
    let mut unknown = Vec::new();
    for page in PAGES.iter() {
        for span in &page.spans {
            match span.split([' ', '=', '[']).collect::<Vec<_>>()[..] {
                ["vpil", command, ..] => drop(help(command)),
                [option, ..] if option.starts_with("--") && !is_known(option) => {
                    unknown.push(format!("{}: {option}", page.path));
                }
                _ => {}
            }
        }
    }
    assert!(unknown.is_empty(), "{unknown:#?}");
}
