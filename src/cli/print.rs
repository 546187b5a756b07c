//! The commands that print what is built in: listings, presets and schemas.

use std::fmt::Write as _;

use vpil_base::error::{Error, Result};
use vpil_base::output::print;
use vpil_base::schema;
use vpil_base::words::suggest;
use vpil_devices::{PRESETS, Preset};
use vpil_results::{CHECKS, Report};
use vpil_scenario::models;
use vpil_scenario::platform::PlatformFile;

use crate::sweep::SweepResult;

/// The width that a listing is wrapped to.
const WIDTH: usize = 100;

const LIST_HELP: &str = "\
Examples:
  vpil list
  vpil list plants";

const PRESET_HELP: &str = "\
Examples, in the folder of `vpil new ignition .`:
  vpil preset shared-bus > board.toml
  vpil run scenario.toml --set platform.file=board.toml";

const SCHEMA_HELP: &str = "\
Editors that use Taplo check and complete a file whose first line is
#:schema ./scenario.schema.json

Examples:
  vpil schema scenario > scenario.schema.json
  vpil schema result";

#[derive(clap::Args)]
#[command(after_help = LIST_HELP)]
pub(super) struct ListArguments {
    /// What to list. By default, everything
    what: Option<Listing>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Listing {
    Examples,
    Presets,
    Plants,
    Controllers,
    Laws,
    Checks,
}

#[derive(clap::Args)]
#[command(after_help = PRESET_HELP)]
pub(super) struct PresetArguments {
    /// One of those that `vpil list presets` shows
    name: String,
}

#[derive(clap::Args)]
#[command(after_help = SCHEMA_HELP)]
pub(super) struct SchemaArguments {
    /// The kind of file
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// A scenario file
    Scenario,
    /// A platform file
    Platform,
    /// What run, exec and simulate write for --json
    Result,
    /// What sweep writes for --json
    Sweep,
}

impl Listing {
    fn heading(self) -> &'static str {
        match self {
            Self::Examples => "Examples, for `vpil new NAME DIR`",
            Self::Presets => "Presets, for `platform.preset`, --platform and `vpil preset NAME`",
            Self::Plants => "Plants, for `plant.model`",
            Self::Controllers => "Controllers, for a loop's `reference.controller`",
            Self::Laws => "Laws, for `simulate.controller.model`",
            Self::Checks => "Checks and their default levels, for `[checks]`",
        }
    }

    fn rows(self) -> Vec<(&'static str, String)> {
        let of_file = |(name, text)| (name, first_sentence(text));
        let of_model = |(name, about): (_, &str)| (name, about.to_owned());
        match self {
            Self::Examples => super::new::examples().map(of_file).collect(),
            Self::Presets => PRESETS
                .iter()
                .map(|it| of_file((it.name, it.text)))
                .collect(),
            Self::Plants => models::plants().map(of_model).collect(),
            Self::Controllers => models::controllers().map(of_model).collect(),
            Self::Laws => models::laws().map(of_model).collect(),
            Self::Checks => (CHECKS
                .iter()
                .map(|&(name, level, finds)| (name, format!("{level}  {finds}."))))
            .collect(),
        }
    }
}

/// The first sentence of the comment that a TOML file starts with.
fn first_sentence(text: &str) -> String {
    let lines = text.lines().map_while(|line| line.strip_prefix("# "));
    let comment = lines.collect::<Vec<_>>().join(" ");
    let end = comment.find(". ").map_or(comment.len(), |at| at + 1);
    comment[..end].to_owned()
}

/// One listing has a line for each entry and nothing else, for scripts.
pub(super) fn list(ListArguments { what }: ListArguments) -> Result<u8> {
    let listings = <Listing as clap::ValueEnum>::value_variants().iter();
    let mut text = String::new();
    for listing in listings.filter(|&&listing| what.is_none_or(|what| what == listing)) {
        let rows = listing.rows();
        let names = rows.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        if what.is_none() {
            let gap = if text.is_empty() { "" } else { "\n" };
            _ = writeln!(text, "{gap}{}:", listing.heading());
        }
        for (name, about) in rows {
            _ = match what {
                Some(_) => writeln!(text, "{name:names$}  {about}"),
                None => writeln!(text, "  {name:names$}  {}", wrapped(&about, names + 4)),
            };
        }
    }
    print(text).map(|()| 0)
}

fn wrapped(text: &str, indent: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if indent + line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            _ => lines.push(word.to_owned()),
        }
    }
    lines.join(&format!("\n{:indent$}", ""))
}

pub(super) fn preset(PresetArguments { name }: PresetArguments) -> Result<u8> {
    let Some(Preset { text, .. }) = Preset::named(&name) else {
        let hint = suggest(&name, PRESETS.iter().map(|preset| preset.name));
        return Err(Error::bad_input(format!("unknown preset `{name}`; {hint}")));
    };
    print(text).map(|()| 0)
}

pub(super) fn schema(SchemaArguments { format }: SchemaArguments) -> Result<u8> {
    let schema = match format {
        Format::Scenario => vpil_scenario::schema(),
        Format::Platform => schema::of_file::<PlatformFile>(),
        Format::Result => schema::of_result::<Report>("vpil result"),
        Format::Sweep => schema::of_result::<SweepResult>("vpil sweep"),
    };
    print(format!("{:#}\n", schema.as_value())).map(|()| 0)
}
