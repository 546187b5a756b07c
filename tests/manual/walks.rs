//! Follows the pages that lead by the hand, to the letter, each walk in an empty folder.

use std::fs;
use std::os::unix::fs::symlink;

use crate::common::{Folder, Outcome, repository};
use crate::exemptions::is_exempt;
use crate::page::{Block, Page};
use crate::shell::{assert_quotes, run, shell};

pub const START: &str = "docs/guide/getting-started.md";
const TUTORIAL: &str = "docs/guide/late-steps.md";
const GUEST: [&str; 2] = ["Installing", "With the guest headers"];
const UNMODIFIED: [&str; 2] = ["Stand-ins", "With an unmodified ELF file and an FMU"];

/// Writes the files, applies the patches and types the commands. A block of text is an excerpt
/// of what the command before it prints. Returns the verdicts that were quoted.
fn follow(folder: &Folder, blocks: &[&Block]) -> Vec<String> {
    let compiler = folder.tool("arm-none-eabi-gcc", &["-dumpversion"]);
    let (mut place, mut verdicts) = (folder.path(""), Vec::new());
    for (index, block) in blocks.iter().enumerate() {
        let excerpt = blocks.get(index + 1).filter(|next| next.language == "text");
        match block.language.as_str() {
            "text" => assert_eq!(blocks[index - 1].language, "sh"),
            "diff" => {
                let mut patch = shell(&place, "git apply --unidiff-zero -p0");
                Outcome::of(&mut patch, block.text.as_bytes()).expect(0);
            }
            "sh" => {
                let mut last = None;
                for line in block.commands().iter().filter(|line| !is_exempt(line)) {
                    if let Some(earlier) = last.replace(run(&place, line)) {
                        earlier.expect(0);
                    }
                    place.extend(line.strip_prefix("cd "));
                }
                let quoted = excerpt.map_or("", |it| &it.text);
                let outcome = last.map(|it| it.expect(quoted.starts_with("FAIL").into()));
                // Another compiler gives other cycles, but must give the same verdicts.
                if let (Some(outcome), true) = (outcome, compiler.starts_with("12.2")) {
                    assert_quotes(quoted, &outcome);
                }
                verdicts.extend(quoted.split_once(':').map(|(word, _)| word.to_owned()));
            }
            _ => {
                let name = block.file.as_ref().expect("a file's name before its text");
                fs::write(place.join(name), &block.text).unwrap();
            }
        }
    }
    verdicts
}

/// Whether a walk follows this block: all of `START`, and the numbered sections of `TUTORIAL`.
pub fn is_walked(page: &Page, block: &Block) -> bool {
    page.path == START || page.path == TUTORIAL && block.section.starts_with(char::is_numeric)
}

fn sections(headings: &[&str]) -> Vec<&'static Block> {
    let blocks = &Page::named(START).blocks;
    let under = |&heading| blocks.iter().filter(move |it| it.section == heading);
    headings.iter().flat_map(under).collect()
}

/// The project is then in `cart/`.
pub fn with_guest_headers() -> Folder {
    let folder = Folder::new();
    assert_eq!(follow(&folder, &sections(&GUEST)), ["PASS", "FAIL"]);
    folder
}

pub fn with_unmodified_files() -> Folder {
    let folder = Folder::new();
    // Stands for the walk's `pip install`.
    let mut versions = fs::read_dir(repository("target/python/lib")).expect("scripts/test's venv");
    let packages = versions
        .next()
        .unwrap()
        .unwrap()
        .path()
        .join("site-packages");
    symlink(packages, folder.path("packages")).unwrap();
    assert_eq!(follow(&folder, &sections(&UNMODIFIED)), ["PASS"]);
    folder
}

/// Both are walked by `snippets`, which goes on with their projects.
#[test]
fn the_two_walks_are_all_of_getting_started() {
    let walked = sections(&[GUEST, UNMODIFIED].concat());
    assert_eq!(walked.len(), Page::named(START).blocks.len());
}

#[test]
fn the_tutorial_leads_from_a_miss_to_a_pass() {
    let page = Page::named(TUTORIAL);
    let blocks = Vec::from_iter(page.blocks.iter().filter(|it| is_walked(page, it)));
    assert_eq!(follow(&Folder::new(), &blocks), ["FAIL", "FAIL", "PASS"]);
}
