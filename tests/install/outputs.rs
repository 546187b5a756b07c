//! Every output of `vpil run`, and how to tell that it is whole.

use std::fs;

use serde_json::Value;

use crate::common::Folder;
use crate::fmu::Package;
use crate::rig::Rig;

/// What stands for an earlier run's file.
pub const EARLIER: &str = "an earlier pass";

pub struct Format {
    /// The option, and the name of its file.
    pub name: &'static str,
    /// What the file says if the run has ended in an error. Empty if it holds no verdict.
    pub error: &'static str,
    pub is_whole: fn(&str) -> bool,
}

const fn format(name: &'static str, error: &'static str, is_whole: fn(&str) -> bool) -> Format {
    Format {
        name,
        error,
        is_whole,
    }
}

#[rustfmt::skip]
pub const FORMATS: &[Format] = &[
    format("json", r#""verdict": "error""#, is_json),
    format("csv", "", is_table),
    format("steps-csv", "", is_table),
    format("junit", "<error ", |text| roxmltree::Document::parse(text).is_ok()),
    format("markdown", "ERROR", |text| text.ends_with('\n')),
    format("coverage", "", |text| text.is_empty() || text.ends_with("end_of_record\n")),
    format("html", r#"class="ERROR""#, |text| text.trim_end().ends_with("</html>")),
    format("trace", "ERROR", is_list_of_packets),
    format("vcd", "ERROR", |text| text.contains("$enddefinitions") && text.ends_with('\n')),
];

/// A file with a character for each byte, since a trace is not text.
pub fn contents(folder: &Folder, name: &str) -> Option<String> {
    let bytes = fs::read(folder.path(name)).ok()?;
    Some(bytes.into_iter().map(char::from).collect())
}

/// In Protocol Buffers, each is the byte 10, a length in groups of 7 bits, and so many bytes.
fn is_list_of_packets(text: &str) -> bool {
    let mut bytes = text.chars().map(|c| c as usize);
    while let Some(tag) = bytes.next() {
        let mut length = 0;
        for (shift, byte) in (0..).step_by(7).zip(&mut bytes) {
            length |= (byte & 127) << shift;
            if byte < 128 {
                break;
            }
        }
        if tag != 10 || bytes.nth(length.max(1) - 1).is_none() {
            return false;
        }
    }
    !text.is_empty()
}

fn is_json(text: &str) -> bool {
    serde_json::from_str::<Value>(text).is_ok()
}

pub fn is_table(text: &str) -> bool {
    let mut rows = csv::Reader::from_reader(text.as_bytes());
    text.ends_with('\n') && rows.records().all(|row| row.is_ok())
}

/// Puts an earlier file in the place of each output, and returns the options that name them.
pub fn with_earlier_files(folder: &Folder) -> Vec<String> {
    let option = |Format { name, .. }: &Format| {
        folder.write(name, EARLIER);
        format!("--{name}={name}")
    };
    FORMATS.iter().map(option).collect()
}

/// `first`, and then `options`.
pub fn joined<'a>(first: &[&'a str], options: &'a [String]) -> Vec<&'a str> {
    let options = options.iter().map(String::as_str);
    first.iter().copied().chain(options).collect()
}

pub fn result(folder: &Folder) -> Value {
    serde_json::from_str(&folder.read("json")).unwrap()
}

/// Asserts that each report tells of an error, and that each other file is whole, gone, or an
/// earlier one that `message` names.
#[track_caller]
pub fn assert_none_passes(folder: &Folder, message: &str) {
    for format in FORMATS {
        let (name, text) = (format.name, contents(folder, format.name));
        match text.as_deref() {
            Some(EARLIER) => {
                let warning = format!("  {name} is not from this run");
                assert!(message.contains(&warning), "{name}: {message}");
            }
            Some(text) => {
                assert!((format.is_whole)(text), "{name}: {text}");
                assert!(text.contains(format.error), "{name}: {text}");
            }
            None => assert_eq!(format.error, "", "{name} is gone"),
        }
    }
    assert_no_draft(folder);
}

pub fn drafts(folder: &Folder) -> Vec<fs::DirEntry> {
    let entries = fs::read_dir(folder.path("")).unwrap().flatten();
    let is_hidden = |entry: &fs::DirEntry| entry.file_name().to_string_lossy().starts_with('.');
    entries.filter(is_hidden).collect()
}

#[track_caller]
pub fn assert_no_draft(folder: &Folder) {
    assert!(drafts(folder).is_empty(), "{:?}", drafts(folder));
}

#[test]
fn these_tests_know_every_output() {
    let help = Folder::new().vpil(&["run", "--help"]).expect(0).stdout;
    let options = help.lines().filter_map(|line| line.split_once(" <FILE>"));
    let names = options.filter_map(|(option, _)| option.trim().strip_prefix("--"));
    let inputs = ["baseline", "flash"];
    let mut names: Vec<_> = names.filter(|name| !inputs.contains(name)).collect();
    let mut known: Vec<_> = FORMATS.iter().map(|format| format.name).collect();
    names.sort();
    known.sort();
    assert_eq!(names, known);
}

#[test]
fn a_pass_is_not_taken_for_an_error() {
    let rig = Rig::proportional();
    rig.vpil(&joined(&[], &with_earlier_files(&rig.0)))
        .expect(0);
    for format in FORMATS {
        let text = contents(&rig.0, format.name).unwrap();
        assert!((format.is_whole)(&text), "{text}");
        assert!(
            format.error.is_empty() || !text.contains(format.error),
            "{text}"
        );
    }
}

#[test]
fn no_earlier_report_outlives_bad_input() {
    let rig = Rig::proportional();
    for mistake in [
        "plant.model=none",
        "loop.main.stesp=1",
        "firmware.0.image=absent.elf",
    ] {
        let options = with_earlier_files(&rig.0);
        let outcome = rig.vpil(&joined(&[mistake], &options)).expect(2);
        assert_none_passes(&rig.0, &outcome.stderr);
        assert_eq!(result(&rig.0)["error"]["kind"], "input");
    }
}

#[test]
fn a_fault_leaves_reports_of_the_steps_so_far() {
    let rig = Rig::new(
        "VPIL_INTERRUPT(0) { if (vpil_step(0) == 7) __builtin_trap(); vpil_write_f64(0, 0, 0); }
        int main(void) { serve(); }",
    );
    rig.vpil(&joined(&[], &with_earlier_files(&rig.0)))
        .expect(3);
    assert_none_passes(&rig.0, "");
    assert_eq!(result(&rig.0)["loops"]["main"]["steps"], 7);
    assert_eq!(rig.0.read("csv").lines().count(), 1 + 7);
}

#[test]
fn an_unusable_output_is_found_before_the_run() {
    let rig = Rig::new("int main(void) { vpil_uart_put('!'); serve(); }");
    let scenario = rig.0.read("scenario.toml");
    for (index, Format { name, .. }) in FORMATS.iter().enumerate() {
        let other = FORMATS[(index + 1) % FORMATS.len()].name;
        for (path, cause) in [
            ("absent/file", "absent/file: cannot write"),
            ("./scenario.toml", "already reads or writes"),
            (other, "already reads or writes"),
        ] {
            rig.0.write(other, EARLIER);
            let options = [format!("--{name}={path}"), format!("--{other}={other}")];
            let outcome = rig.vpil(&joined(&[], &options)).expect(2).says(&[cause]);
            assert_eq!(outcome.stdout, "");
            let is_left = contents(&rig.0, other).unwrap() == EARLIER;
            let is_named = outcome.stderr.contains("is not from this run");
            assert_eq!(is_left, is_named || path == other, "{outcome}");
        }
    }
    assert_eq!(rig.0.read("scenario.toml"), scenario);
    assert_no_draft(&rig.0);
}

#[test]
fn no_input_is_overwritten_under_another_name_or_after_another_mistake() {
    let Rig(folder) = Rig::proportional();
    let stimulus = "[[stimulus]]\nsignal = 'v'\ncsv = 'data/load 1.csv'\n";
    let scenario = folder.read("scenario.toml") + stimulus;
    folder.write("scenario.toml", &scenario);
    folder.write("unparsed.toml", scenario + "= 1");
    folder.write("data/load 1.csv", "time,v\n0,0\n");
    folder.write("other.csv", "time,v\n0,1\n");
    folder.write("chip.xml", include_str!("../binaries/firmware/chip.svd"));
    Package::new(2).pack(&folder, "model.zip");
    folder.tool("ln", &["data/load 1.csv", "link.csv"]);
    let recorded = folder.vpil(&["run", "scenario.toml", "--json=old.json"]);
    recorded.expect(0);

    let fmu = "--set=plant={model='fmu',file='model.zip'}";
    for (command, input) in [
        ("run unparsed.toml --json=", "data/load 1.csv"),
        ("simulate unparsed.toml --json=", "data/load 1.csv"),
        (
            "sweep scenario.toml --vary=cors=1 --csv=",
            "data/load 1.csv",
        ),
        (
            "sweep scenario.toml --vary=stimulus.0.cvs=a,other.csv --csv=",
            "other.csv",
        ),
        (
            "run scenario.toml --set=stimulus.0.cvs=other.csv --junit=",
            "other.csv",
        ),
        ("run scenario.toml --uart=file:", "link.csv"),
        (
            "run scenario.toml --baseline=old.json --uart=file:",
            "old.json",
        ),
        (
            &format!("run scenario.toml {fmu} --set=stimulus=[] --csv="),
            "model.zip",
        ),
        (
            &format!("simulate scenario.toml {fmu} --set=stimulus=[] --csv="),
            "model.zip",
        ),
        (
            "exec main.elf --set=platform.svd=chip.xml --json=",
            "chip.xml",
        ),
        (
            "exec main.elf --set=platform.svd=chip.xml --uart=file:",
            "chip.xml",
        ),
    ] {
        let before = contents(&folder, input);
        let mut words: Vec<_> = command.split(' ').map(String::from).collect();
        words.last_mut().unwrap().push_str(input);
        let status = if words[0] == "exec" { 125 } else { 2 };
        let outcome = folder.vpil(&joined(&[], &words)).expect(status);
        outcome.says(&["already reads or writes"]);
        assert!(contents(&folder, input) == before, "{command}");
    }
}
