//! A whole project as editors and spreadsheets save it.

use std::fs;

use crate::common::Folder;
use crate::rig::{DESCRIPTION, FMU_PLANT, LOAD, SCENARIO, fmu, project, with_settings};

const TEXT_FILES: [&str; 6] = [
    "s.toml",
    "board.toml",
    "load.csv",
    "steps.csv",
    "chip.svd",
    "main.hex",
];

/// The result and the rows of a run that reads every one of [`TEXT_FILES`].
#[track_caller]
fn run(folder: &Folder, scenario: &str) -> (serde_json::Value, String) {
    let settings = [
        "--set=platform.svd=chip.svd",
        "--set=firmware.0.image=main.hex",
        "--set=loop.main.reference.csv=steps.csv",
    ];
    let arguments = [
        &["run", scenario, "--json=-", "--csv=out.csv"][..],
        &settings,
    ]
    .concat();
    let result = folder.vpil(&arguments).expect(0).repeatable_json();
    (result, folder.read("out.csv"))
}

fn recorded_project() -> Folder {
    let folder = project();
    folder.tool("arm-none-eabi-objcopy", &["-Oihex", "main.elf", "main.hex"]);
    folder.vpil(&["run", "s.toml", "--csv=steps.csv"]).expect(0);
    folder
}

fn wide(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn every_encoding_and_line_ending_gives_the_same_run() {
    let folder = recorded_project();
    let expected = run(&folder, "s.toml");
    let texts = TEXT_FILES.map(|name| folder.read(name).replace('\r', ""));
    let ways: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{FEFF}{}", text.replace('\n', "\r\n")).into(),
        |text| wide(&format!("\u{FEFF}{text}"), u16::to_le_bytes),
        |text| wide(&text.replace('\n', "\r"), u16::to_be_bytes),
        |text| text.chars().map(|c| u8::try_from(c).unwrap()).collect(),
        |text| format!("\n{}", text.replace('\n', " \n\n")).into(),
    ];
    for save in ways {
        for (name, text) in TEXT_FILES.iter().zip(&texts) {
            folder.write(name, save(text));
        }
        assert_eq!(run(&folder, "s.toml"), expected);
    }
}

#[test]
fn spreadsheets_spellings_and_odd_paths_give_the_same_run() {
    let folder = recorded_project();
    let expected = run(&folder, "s.toml");
    let european = |text: &str| {
        format!(
            "Prüfstand 2\n\n{}",
            text.replace(',', ";").replace('.', ",")
        )
    };
    folder.write("steps.csv", european(&folder.read("steps.csv")));
    folder.write("Jürgen's runs/données 1/last.csv", european(LOAD));
    fs::copy(
        folder.path("board.toml"),
        folder.path("Jürgen's runs/board.toml"),
    )
    .unwrap();
    for period in ["100us", "100\u{A0}\u{3BC}s", "0.1 ms", "1e-4 s"] {
        let text = SCENARIO.replace("100 µs", period);
        let text = text.replace("\"load.csv\"", "'données 1\\last.csv'");
        folder.write("Jürgen's runs/mon essai.toml", text);
        assert_eq!(run(&folder, "Jürgen's runs/mon essai.toml"), expected);
    }
}

#[test]
fn what_cannot_be_read_is_refused_with_its_cause() {
    let reference = "loop.main.reference.csv=x.csv";
    for (name, text, phrases) in [
        ("board.toml", " \r\n", &["board.toml: is empty"][..]),
        (
            "board.toml",
            "cores = 2",
            &["board.toml:1:1: ", "is missing"],
        ),
        ("board.toml", "```toml\npreset = 'm3'\n```", &["Markdown"]),
        ("board.toml", "version = '1'", &["without quotes"]),
        ("board.toml", "svd = \"boards\\f4.svd\"", &["backslash"]),
        ("board.toml", "PK\x03\x04", &["workbook or an archive"]),
        (
            "load.csv",
            "time,load\nms,N\ns,kN\n0,1",
            &["load.csv:3: ", "row of units"],
        ),
        (
            "x.csv",
            "loop,step,torque\nMain,0,1\nmain,1,1",
            &["line 2 was left out", "`Main`"],
        ),
    ] {
        let folder = project();
        folder.write("x.csv", "");
        folder.write(name, text);
        with_settings(&folder, "run", &[reference])
            .expect(2)
            .says(phrases);
    }
}

#[test]
fn a_model_description_may_hold_markup_but_must_be_utf_8() {
    let folder = project();
    let note = format!("<![CDATA[{}]]><ModelVariables>", "<br>".repeat(300));
    let in_utf_16 = wide(&format!("\u{FEFF}{DESCRIPTION}"), u16::to_le_bytes);
    for (description, cause) in [
        // The binary is looked for once the description has been understood.
        (
            DESCRIPTION.replace("<ModelVariables>", &note).into(),
            "has no Linux binary",
        ),
        (in_utf_16, "in UTF-16; save it as UTF-8"),
    ] {
        folder.write("model.fmu", fmu(description));
        with_settings(&folder, "run", &[FMU_PLANT])
            .expect(2)
            .says(&[cause]);
    }
}
