//! The command line's own description for other tools: shell completions and man pages.

use std::io::{self, Write};
use std::path::PathBuf;

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use vpil_base::error::Result;
use vpil_base::output::{OutputFile, print, write_failure};

const COMPLETIONS_HELP: &str = "\
Bash finds the file as ~/.local/share/bash-completion/completions/vpil, Zsh as _vpil in a folder
of $fpath, and fish as ~/.config/fish/completions/vpil.fish.

Examples:
  vpil completions bash > vpil.bash
  vpil completions zsh > _vpil";

const MAN_HELP: &str = "\
The command man finds the pages in ~/.local/share/man/man1, or one of them by its path.

Examples:
  vpil man man1";

#[derive(clap::Args)]
#[command(after_help = COMPLETIONS_HELP)]
pub(super) struct CompletionsArguments {
    /// The shell to print them for
    shell: Shell,
}

#[derive(clap::Args)]
#[command(after_help = MAN_HELP)]
pub(super) struct ManArguments {
    /// The folder for vpil.1, vpil-run.1 and so on. It is created if need be
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub(super) fn completions(arguments: CompletionsArguments, mut command: Command) -> Result<u8> {
    // Not straight to the output: the generator panics if a write fails.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "vpil", &mut script);
    print(script).map(|()| 0)
}

pub(super) fn man(ManArguments { folder }: ManArguments, command: Command) -> Result<u8> {
    std::fs::create_dir_all(&folder).map_err(|error| write_failure(&folder, error))?;
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let shown = command.get_subcommands().filter(|it| !it.is_hide_set());
    for command in shown.chain([&command]) {
        let name = command.get_display_name().unwrap_or(command.get_name());
        let mut page = OutputFile::prepare(&folder.join(format!("{name}.1")), &[])?;
        write_page(command, &mut page).map_err(|error| page.failure(error))?;
        page.commit()?;
    }
    Ok(0)
}

fn write_page(command: &Command, page: &mut dyn Write) -> io::Result<()> {
    let source = concat!("vpil ", env!("CARGO_PKG_VERSION"));
    let usual_part = command.clone().after_help(None::<&str>);
    Man::new(usual_part).source(source).render(page)?;
    // The generator would run the lines of examples and tables together.
    let rest = command.get_after_help().map(ToString::to_string);
    for paragraph in rest.unwrap_or_default().split("\n\n") {
        let (heading, body) = match paragraph.split_once(":\n") {
            Some(("Exit status", body)) => (".SH EXIT STATUS", body),
            Some(("Examples", body)) => (".SH EXAMPLES", body),
            _ if paragraph.starts_with("Examples") => (".SH EXAMPLES", paragraph),
            _ => (".SH NOTES", paragraph),
        };
        writeln!(page, "{heading}\n.nf")?;
        for line in body.lines() {
            let line = line.replace('\\', r"\e").replace('-', r"\-");
            writeln!(page, r"\&{}", line.replace('\'', r"\(aq"))?;
        }
        writeln!(page, ".fi")?;
    }
    Ok(())
}
