//! `names.txt` lists every key, result field, option and name of the guest headers that has been
//! released. Lines are only ever added to it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use serde_json::Value;

use crate::common::{Folder, repository};

/// What lies within these is listed once, under `platform`, `scenario.plant` and `result`.
const REPEATS: [&str; 3] = ["scenario.platform.", "scenario.plants.*", "sweep.runs[]."];

/// For each table, command or header, the names in it.
#[derive(Default)]
struct Names(BTreeMap<String, BTreeSet<String>>);

impl Names {
    fn add(&mut self, place: &str, name: impl Into<String>) {
        self.0.entry(place.into()).or_default().insert(name.into());
    }

    /// Adds `key=value` for each choice of a key, or else `key:type`, and then what lies within.
    fn add_key(&mut self, root: &Value, schema: &Value, table: &str, key: &str) {
        let list = |keyword: &str| match &schema[keyword] {
            Value::Array(items) => &items[..],
            Value::Null => &[],
            one => std::slice::from_ref(one),
        };
        // A type may hold itself.
        let is_within_itself = table.rsplit('.').next() == Some(key);
        if is_within_itself || REPEATS.iter().any(|it| table.starts_with(it)) {
            return;
        }
        if let Some(target) = schema["$ref"].as_str() {
            self.add_key(root, root.pointer(&target[1..]).unwrap(), table, key);
        }
        let (sign, words) = match [list("const"), list("enum")].concat() {
            choices if choices.is_empty() => (':', list("type").to_vec()),
            choices => ('=', choices),
        };
        for word in words.iter().filter_map(Value::as_str) {
            if word != "null" && !table.is_empty() {
                self.add(table, format!("{key}{sign}{word}"));
            }
        }

        let path = format!("{table}.{key}");
        let path = path.trim_start_matches('.');
        for (name, inner) in schema["properties"].as_object().into_iter().flatten() {
            self.add_key(root, inner, path, name);
        }
        for inner in list("additionalProperties") {
            self.add_key(root, inner, path, "*");
        }
        for item in list("items") {
            self.add_key(root, item, table, &format!("{key}[]"));
        }
        for case in ["allOf", "anyOf", "oneOf"].into_iter().flat_map(list) {
            let keys = case.get("if").unwrap_or(case)["properties"].as_object();
            let tag = keys.and_then(|keys| keys.values().find_map(|it| it["const"].as_str()));
            let case = case.get("then").unwrap_or(case);
            match tag {
                Some(tag) => self.add_key(root, case, table, &format!("{key}({tag})")),
                None => self.add_key(root, case, table, key),
            }
        }
    }

    /// Those that `other` lacks, as lines of the file.
    fn beyond(&self, other: &Self) -> String {
        let line = |(place, names): (&String, &BTreeSet<String>)| {
            let is_new = |name: &&String| !other.0.get(place).is_some_and(|it| it.contains(*name));
            let names = Vec::from_iter(names.iter().filter(is_new).cloned()).join(" ");
            (!names.is_empty()).then(|| format!("{place}: {names}\n"))
        };
        self.0.iter().filter_map(line).collect()
    }
}

fn present() -> Names {
    let (folder, mut names) = (Folder::new(), Names::default());
    for format in ["scenario", "platform", "result", "sweep"] {
        let schema = folder.vpil(&["schema", format]).expect(0).json();
        names.add_key(&schema, &schema, "", format);
    }

    let help = folder.vpil(&["-h"]).expect(0).stdout;
    let commands = help.split_once("Commands:\n").unwrap().1.lines();
    for command in commands.map_while(|line| line.split_whitespace().next()) {
        names.add("vpil", command);
        let help = folder.vpil(&[command, "-h"]).stdout;
        let lines = help.lines().map(str::trim).filter(|it| it.starts_with('-'));
        let words = lines.flat_map(|line| line.split("  ").next().unwrap().split([' ', ',', '[']));
        for option in words.filter(|word| word.starts_with('-')) {
            names.add(&format!("vpil {command}"), option);
        }
    }

    for header in ["vpil.h", "vpil_fifo.h"] {
        let text = fs::read_to_string(repository("guest/include").join(header)).unwrap();
        for word in text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_') {
            let is_private = word.ends_with('_') || word.ends_with("_H");
            if word.to_lowercase().starts_with("vpil_") && !is_private {
                names.add(header, word);
            }
        }
    }
    names
}

#[test]
fn no_name_is_lost_and_every_new_one_is_listed() {
    let mut listed = Names::default();
    for line in include_str!("names.txt").lines() {
        let (place, names) = line.split_once(": ").unwrap();
        names.split(' ').for_each(|name| listed.add(place, name));
    }
    let present = present();
    let (lost, new) = (listed.beyond(&present), present.beyond(&listed));
    assert!(lost.is_empty(), "users rely on these:\n{lost}");
    assert!(
        new.is_empty(),
        "if these are to stay, add them to names.txt:\n{new}"
    );
}
