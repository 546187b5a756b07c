//! The commands that repeat a run under GDB.

use std::path::Path;

use vpil_base::shell::{shell_path, shell_word};
use vpil_results::Report;

/// The options without which such a command would make another run.
const INPUT_OPTIONS: &[&str] = &[
    "--set",
    "--uart",
    "--files",
    "--rtt",
    "--platform",
    "--core-image",
    "--entry",
    "--write",
];

/// The `subcommand` on `file`, with those of this process's options that shape the run.
pub(super) fn command(subcommand: &str, file: &Path) -> String {
    let mut command = format!("vpil {subcommand} {}", shell_path(file));
    let words = std::env::args_os().map(|word| word.to_string_lossy().into_owned());
    let mut words = words.take_while(|word| word != "--");
    while let Some(word) = words.next() {
        let (name, joined) = word.split_once('=').unzip();
        if INPUT_OPTIONS.contains(&name.unwrap_or(&word)) {
            let value = joined.is_none().then(|| words.next()).flatten();
            for word in [&word].into_iter().chain(&value) {
                command += &format!(" {}", shell_word(word));
            }
        }
    }
    command
}

/// Gives each finding the command that stops at it. `arguments` are the firmware's own.
pub(super) fn add_commands(report: &mut Report, command: &str, arguments: &[String]) {
    let mut tail = String::from(if arguments.is_empty() { "" } else { " --" });
    for argument in arguments {
        tail += &format!(" {}", shell_word(argument));
    }
    for finding in &mut report.findings {
        finding.command = Some(format!(
            "{command} --gdb 3333 --stop-at {}cycles{tail}",
            finding.cycle
        ));
    }
}
