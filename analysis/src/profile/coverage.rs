//! Finds which source lines have run.

use std::collections::BTreeMap;

use vpil_base::words::count;
use vpil_firmware::image::{Image, SourceFile};
use vpil_results::coverage::{Coverage, File};

use super::code::CoreCode;

/// How many of the files that were left out a note names.
const FILES_NAMED: usize = 3;

/// The coverage, and a note on the source files that it leaves out.
pub(super) fn measure(cores: &[CoreCode], images: &[Image]) -> (Coverage, Option<String>) {
    let mut runs = BTreeMap::<u64, (u64, u64)>::new();
    for (&pc, site) in cores.iter().flat_map(|core| &core.sites) {
        let (all, calls) = runs.entry(pc.into()).or_default();
        (*all, *calls) = (*all + site.runs, *calls + site.calls);
    }
    let (mut found, mut missing) = (BTreeMap::<_, File>::new(), BTreeMap::<_, File>::new());
    let mut absent = Vec::new();
    for image in images {
        for (source, file) in files_of(image, &runs) {
            let whole = match image.find_source(source) {
                Some(path) => found.entry(path),
                None => {
                    absent.push(source.name.clone());
                    missing.entry(source.path.clone())
                }
            };
            whole.or_default().add(file);
        }
    }
    absent.sort();
    absent.dedup();
    // genhtml stops at a file that it cannot read, such as one of the C library.
    let has_sources = !found.is_empty();
    let files = if has_sources { found } else { missing };
    (Coverage::new(files), note(has_sources, &absent))
}

/// `absent` are the names of the files that this host lacks.
fn note(has_sources: bool, absent: &[String]) -> Option<String> {
    if !has_sources {
        return Some("coverage: no source file was found, so the paths are the compiler's".into());
    }
    let number = absent.len();
    let mut names = absent[..number.min(FILES_NAMED)].join(", ");
    names.extend((number > FILES_NAMED).then_some(" and others"));
    let files = count(number as u64, "source file");
    (number > 0).then(|| format!("coverage leaves out {files} that could not be found: {names}"))
}

/// `runs` has how often each address has run, and been called.
fn files_of<'a>(
    image: &'a Image,
    runs: &BTreeMap<u64, (u64, u64)>,
) -> BTreeMap<&'a SourceFile, File> {
    // Each copy of a line has run as often as its busiest instruction.
    let mut copies = BTreeMap::<_, u64>::new();
    for code in image.line_code() {
        let busiest = runs.range(code.addresses).map(|(_, &(runs, _))| runs).max();
        let copy = copies.entry((code.file, code.line, code.copy)).or_default();
        *copy = busiest.unwrap_or(0).max(*copy);
    }
    let mut files = BTreeMap::<_, File>::new();
    for ((source, line, _), runs) in copies {
        let file = files.entry(source).or_default();
        *file.lines.entry(line).or_default() += runs;
    }
    for code in image.function_code() {
        let calls = runs.get(&code.entry).map_or(0, |&(_, calls)| calls);
        let (file, key) = (files.entry(code.file), (code.name.to_owned(), code.line));
        *file.or_default().functions.entry(key).or_default() += calls;
    }
    files
}
