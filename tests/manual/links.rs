//! Every link leads somewhere, and every page can be found.

use std::fs;

use crate::common::{Folder, repository};
use crate::page::{PAGES, Page};

/// As GitHub makes it.
pub fn anchor(heading: &str) -> String {
    let is_kept = |c: &char| c.is_alphanumeric() || "-_".contains(*c);
    let dashed = heading.to_lowercase().replace(' ', "-");
    dashed.chars().filter(is_kept).collect()
}

fn leads_somewhere(from: &Page, link: &str) -> bool {
    let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
    let here = repository(&from.path);
    let target = match file {
        "" => here,
        _ => here.parent().unwrap().join(file),
    };
    let Ok(target) = target.canonicalize() else {
        return false;
    };
    let is_target = |page: &&Page| repository(&page.path).canonicalize().unwrap() == target;
    let mut pages = PAGES.iter().filter(is_target);
    let has_anchor = |page: &Page| page.headings.iter().any(|it| anchor(it) == fragment);
    fragment.is_empty() || pages.any(has_anchor)
}

#[test]
fn links_and_anchors_exist() {
    let mut broken = Vec::new();
    for page in PAGES.iter() {
        let local = page.links.iter().filter(|it| !it.starts_with("https://"));
        let dead = local.filter(|link| !leads_somewhere(page, link));
        broken.extend(dead.map(|link| format!("{}: {link}", page.path)));
    }
    assert!(broken.is_empty(), "{broken:#?}");
    assert!(!leads_somewhere(
        &PAGES[0],
        "docs/guide/ci.md#no-such-heading"
    ));
}

#[test]
fn the_readme_lists_every_page() {
    let (readme, pages) = PAGES.split_first().unwrap();
    for page in pages {
        assert!(readme.links.contains(&page.path), "{}", page.path);
    }
}

#[test]
fn pages_that_the_code_names_exist() {
    let root = repository("").display().to_string();
    let search = ["-rIoh", r"docs/[a-z0-9/-]*\.md", "--exclude-dir=target"];
    let named = Folder::new().tool(
        "grep",
        &[&search[..], &["--exclude-dir=.git", &root]].concat(),
    );
    for name in named.lines() {
        assert!(repository(name).exists(), "{name} is named, but is gone");
    }
}

#[test]
fn sources_that_the_pages_name_exist() {
    let entries = fs::read_dir(repository("")).unwrap();
    let folders: Vec<_> = entries.map(|it| it.unwrap().file_name()).collect();
    let is_source = |span: &&String| {
        let top = span.split_once('/').map(|(top, _)| top);
        let is_ours = |top| !["target", "."].contains(&top) && folders.iter().any(|it| it == top);
        top.is_some_and(is_ours) && !span.contains(' ')
    };
    let mut gone = Vec::new();
    for page in PAGES.iter() {
        let sources = page.spans.iter().filter(is_source);
        let missing = sources.filter(|span| !repository(span).exists());
        gone.extend(missing.map(|span| format!("{}: {span}", page.path)));
    }
    assert!(gone.is_empty(), "{gone:#?}");
}
