//! Imports between the top modules of a crate go one way. Cargo sees to that between the crates.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Adds the first segment of each `crate::` path in a file or a folder, but for unit tests' files.
fn gather(path: &Path, imports: &mut BTreeSet<String>) {
    if path.is_dir() {
        let entries = fs::read_dir(path).unwrap();
        entries.for_each(|entry| gather(&entry.unwrap().path(), imports));
    } else if path.extension().is_some_and(|it| it == "rs") && !path.ends_with("tests.rs") {
        let text = fs::read_to_string(path).unwrap();
        let code = text.lines().filter(|line| !line.trim().starts_with("//"));
        for rest in code.flat_map(|line| line.split("crate::").skip(1)) {
            let is_in_name = |c: &char| c.is_ascii_lowercase() || *c == '_';
            let module: String = rest.chars().take_while(is_in_name).collect();
            let place = path.display();
            assert!(
                !rest.starts_with('{') || !rest.contains("::"),
                "{place}: name the module of `{rest}`"
            );
            imports.insert(module);
        }
    }
}

#[test]
fn no_modules_of_a_crate_import_each_other() {
    for folder in ". analysis base firmware report scenario simulation".split(' ') {
        check(
            &Path::new(env!("CARGO_MANIFEST_DIR"))
                .join(folder)
                .join("src"),
        );
    }
}

fn check(sources: &Path) {
    let mut modules = BTreeMap::new();
    for entry in fs::read_dir(sources).unwrap() {
        let (path, mut imports) = (entry.unwrap().path(), BTreeSet::new());
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        gather(&path, &mut imports);
        imports.remove(&name);
        modules.insert(name, imports);
    }
    assert!(modules.len() > 1);

    // What is left once the lowest and the highest have been peeled off lies on a cycle.
    for _ in 0..modules.len() {
        let before = modules.clone();
        modules.retain(|name, imports| {
            imports.retain(|it| before.contains_key(it));
            !imports.is_empty() && before.values().any(|others| others.contains(name))
        });
    }
    assert!(modules.is_empty(), "a cycle in {sources:?}: {modules:?}");
}
