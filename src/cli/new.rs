//! `vpil new`: a built-in example as a folder of one's own.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::PathBuf;

use vpil_base::error::{Error, Result};
use vpil_base::output::{print, write_failure};
use vpil_base::shell::shell_path;
use vpil_base::words::nearest;

/// The files below `examples/` and `guest/`, by their paths in the repository.
const EMBEDDED: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/embedded.rs"));

#[derive(clap::Args)]
#[command(after_help = after_help())]
pub(super) struct Arguments {
    /// The example's name. `vpil list examples` describes them
    example: String,
    /// The folder to write. It is created if need be; no file in it is overwritten
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

/// The name and the scenario of each example.
pub(super) fn examples() -> impl Iterator<Item = (&'static str, &'static str)> {
    EMBEDDED.iter().filter_map(|(path, bytes)| {
        let name = path
            .strip_prefix("examples/")?
            .strip_suffix("/scenario.toml")?;
        Some((name, str::from_utf8(bytes).ok()?))
    })
}

fn names() -> impl Iterator<Item = &'static str> {
    examples().map(|(name, _)| name)
}

fn example_list() -> String {
    names().collect::<Vec<_>>().join(", ")
}

fn after_help() -> String {
    let usage = "  vpil new ignition demo\n  vpil run demo/scenario.toml";
    format!("Built in: {}\n\nExamples:\n{usage}", example_list())
}

pub(super) fn main(Arguments { example, folder }: Arguments) -> Result<u8> {
    if !names().any(|name| name == example) {
        let guess = nearest(&example, names()).map(|name| format!("; did you mean `{name}`?"));
        let cause = format!(
            "there is no example `{example}`{}",
            guess.unwrap_or_default()
        );
        return Err(Error::bad_input(cause).with_note(format!("examples: {}", example_list())));
    }
    if folder.exists() && !folder.is_dir() {
        return Err(Error::in_file(&folder, "is a file, not a folder"));
    }
    let own = format!("examples/{example}/");
    let makefile = format!("{own}Makefile");
    let has_firmware = EMBEDDED.iter().any(|(path, _)| *path == makefile);
    let files = EMBEDDED.iter().filter_map(|&(path, bytes)| {
        let name = path
            .strip_prefix(&own)
            .or((has_firmware && path.starts_with("guest/")).then_some(path))?;
        // A repository that takes in an example keeps its own README.
        let path = folder.join(name);
        (name != "README.md" || !path.exists()).then_some((path, bytes))
    });
    write_all(&files.collect::<Vec<_>>())?;

    let scenario = shell_path(&folder.join("scenario.toml"));
    let folder = shell_path(&folder);
    print(match has_firmware {
        true => format!(
            "Wrote the example {example} to {folder}. Run it:\n  vpil run {scenario}\n\
             After changing its sources, rebuild the firmware with arm-none-eabi-gcc:\n  make -C {folder}\n"
        ),
        false => format!(
            "Wrote the example {example} to {folder}. It needs an image of yours, which its README.md describes:\n  \
             vpil run {scenario} --set firmware.0.image=IMAGE\n"
        ),
    })?;
    Ok(0)
}

/// Writes all of `files` or none.
fn write_all(files: &[(PathBuf, &[u8])]) -> Result<()> {
    if let Some((path, _)) = files
        .iter()
        .find(|(path, _)| path.symlink_metadata().is_ok())
    {
        let error = Error::in_file(path, "already exists, so nothing was written");
        return Err(error.with_help("name a new or empty folder"));
    }
    let mut created = Vec::new();
    for (path, bytes) in files {
        let mut write = || -> io::Result<()> {
            fs::create_dir_all(path.parent().unwrap_or(path))?;
            let mut file = File::create_new(path)?;
            created.push(path);
            file.write_all(bytes)
        };
        if let Err(error) = write() {
            // The first failure is the one to report.
            created.iter().for_each(|path| drop(fs::remove_file(path)));
            return Err(write_failure(path, error));
        }
    }
    Ok(())
}
