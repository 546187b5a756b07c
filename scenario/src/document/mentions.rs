//! A guess at the inputs of a scenario that fails to load, so that no report replaces one.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::read_text;

/// The scenario, and each file whose path stands in quotes in it, or as a value in `settings`.
///
/// It parses nothing, since the mistake may be one of syntax.
pub fn mentioned_files<'a>(
    scenario: &Path,
    settings: impl IntoIterator<Item = &'a String>,
) -> Vec<PathBuf> {
    let text = read_text(scenario).unwrap_or_default();
    let code = text.lines().filter(|it| !it.trim_start().starts_with('#'));
    let mut words: BTreeSet<_> = code.flat_map(quoted).collect();
    for (_, value) in settings.into_iter().filter_map(|it| it.split_once('=')) {
        words.extend(quoted(value).chain(value.split(',')).chain([value]));
    }
    let folder = scenario.parent().unwrap_or(scenario);
    let paths = words.into_iter().map(|it| it.trim().replace('\\', "/"));
    let paths = paths.flat_map(|path| [folder.join(&path), path.into()]);
    let files = paths.filter(|path| path.is_file());
    files.chain([scenario.to_owned()]).collect()
}

fn quoted(line: &str) -> impl Iterator<Item = &str> {
    let within = move |quote| line.split(quote).skip(1).step_by(2);
    within('"').chain(within('\''))
}
