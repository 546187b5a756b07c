//! The modules of this crate do not import each other in circles. `src/lib.rs` lists the layers.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

const SOURCE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src");
/// `Machine` owns the state of these modules, and they add methods to it.
const EXTEND_MACHINE: [&str; 3] = ["engine", "observe", "replay"];

type Imports = BTreeMap<String, BTreeSet<String>>;

/// The text of a file, or of all files in a folder, without comments.
fn code(path: &Path) -> String {
    if path.is_dir() {
        let entries = fs::read_dir(path).unwrap();
        return entries.map(|entry| code(&entry.unwrap().path())).collect();
    }
    let text = fs::read_to_string(path).unwrap();
    let lines = text.split_inclusive('\n');
    lines.filter(|it| !it.trim().starts_with("//")).collect()
}

fn is_separator(c: char) -> bool {
    !c.is_alphanumeric() && c != '_'
}

/// The name that follows each `prefix`, or all the names of a list in braces.
fn names_after<'a>(code: &'a str, prefix: &'a str) -> impl Iterator<Item = &'a str> {
    let lists = code.split(prefix).skip(1).map(|rest| {
        let end = match rest.starts_with('{') {
            true => rest.find(';'),
            false => rest.find(is_separator),
        };
        &rest[..end.unwrap()]
    });
    lists.flat_map(|list| list.split(is_separator))
}

/// The modules that each module uses, directly or through a name that the root re-exports.
fn imports() -> Imports {
    let mut sources = BTreeMap::new();
    for entry in fs::read_dir(SOURCE).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
        sources.insert(name, code(&path));
    }
    let root = sources.remove("lib").unwrap().replace("self::", "");
    let mut homes = BTreeMap::new();
    for module in sources.keys() {
        homes.insert(module.clone(), module);
        for name in names_after(&root, &format!("use {module}::")).filter(|it| !it.is_empty()) {
            homes.insert(name.to_owned(), module);
        }
    }
    let used_by = |module: &String, code| {
        let is_exempt = |name: &str| name == "Machine" && EXTEND_MACHINE.contains(&&**module);
        let names = names_after(code, "crate::").filter(|name| !is_exempt(name));
        let used = names.filter_map(|name| homes.get(name).copied());
        used.filter(|&it| it != module).cloned().collect()
    };
    let modules = sources.iter();
    (modules.map(|(module, code)| (module.clone(), used_by(module, code)))).collect()
}

/// Peels off the lowest and the highest modules. Those that are left lie on a cycle.
fn cycles(mut modules: Imports) -> Imports {
    for _ in 0..modules.len() {
        let before = modules.clone();
        modules.retain(|name, imports| {
            imports.retain(|it| before.contains_key(it));
            !imports.is_empty() && before.values().any(|others| others.contains(name))
        });
    }
    modules
}

#[test]
fn no_modules_import_each_other() {
    assert_eq!(cycles(imports()), Imports::new());
}

#[test]
fn an_import_from_a_higher_layer_is_found() {
    let mut modules = imports();
    // `memory` uses `device` only through names that the root re-exports.
    modules.get_mut("device").unwrap().insert("memory".into());
    assert!(cycles(modules).contains_key("device"));
}
