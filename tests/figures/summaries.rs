//! `--junit` through an XML parser, and `--markdown` through GitHub's renderer.

use roxmltree::{Document, Node};

use crate::firmware::{patterned, slow};
use crate::rig::Rig;

const BOTH: [&str; 2] = ["--junit=j.xml", "--markdown=m.md"];

fn tagged<'a>(document: &'a Document, tag: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    (document.descendants()).filter(move |node| node.has_tag_name(tag))
}

/// Each test case with its outcome, once the suite's totals have been checked.
fn cases(rig: &Rig) -> Vec<String> {
    let xml = rig.0.read("j.xml");
    let document = Document::parse(&xml).unwrap();
    let suite = tagged(&document, "testsuite").next().unwrap();
    for (total, tag) in [
        ("tests", "testcase"),
        ("failures", "failure"),
        ("errors", "error"),
    ] {
        let number = tagged(&document, tag).count().to_string();
        assert_eq!(suite.attribute(total), Some(&*number));
    }
    let describe = |case: Node| {
        assert_eq!(case.attribute("classname"), Some("scenario.toml"));
        let outcome = case.children().find_map(|node| {
            let message = node.attribute("message")?;
            Some(format!(" [{}: {message}]", node.tag_name().name()))
        });
        case.attribute("name").unwrap().to_owned() + &outcome.unwrap_or_default()
    };
    tagged(&document, "testcase").map(describe).collect()
}

fn rendered(rig: &Rig) -> String {
    let script = "cmark-gfm --unsafe -e table -e autolink -e strikethrough m.md";
    format!("<body>{}</body>", rig.0.tool("sh", &["-c", script]))
}

fn texts(document: &Document, tag: &str) -> Vec<String> {
    let whole = |node: Node| {
        let parts = node.descendants().filter(Node::is_text);
        parts.filter_map(|it| it.text()).collect()
    };
    tagged(document, tag).map(whole).collect()
}

#[test]
fn each_check_is_a_test_case() {
    let rig = patterned();
    rig.vpil(&BOTH).expect(0);
    assert_eq!(cases(&rig), ["run", "loop main: deadline"]);
    assert!(
        rig.0
            .read("m.md")
            .starts_with("### ✅ PASS: `scenario.toml`\n")
    );

    rig.0.write("u.csv", format!("u\n{}", "0\n1\n".repeat(10)));
    let checks = [
        &slow(&[4, 5]),
        "loop.main.reference.csv=u.csv",
        "assert.low={ signal = \"x\", max = 0.5 }",
        "assert.high={ signal = \"x\", max = 2 }",
    ];
    let ran = rig.run(1, &[&BOTH[..], &checks].concat());
    assert_eq!(
        cases(&rig),
        [
            "run",
            "loop main: deadline [failure: missed its deadline in 2 of 20 steps]",
            "loop main: reference [failure: differs from its reference in 10 steps]",
            "assertion high",
            "assertion low [failure: assertion low failed]",
        ]
    );
    let page = rendered(&rig);
    let page = Document::parse(&page).unwrap();
    assert_eq!(texts(&page, "h3"), ["❌ FAIL: scenario.toml"]);
    let cells = texts(&page, "td");
    assert_eq!(cells[..4], ["❌ main", "20", "2 (up to 2 in a row)", "0"]);
    assert_eq!(cells[7], ran.figure("main/slack_cycles").to_string());
    assert!(
        cells.iter().any(|it| it.starts_with("detour at main.c:")),
        "{cells:?}"
    );

    let allowed = "loop.main.allowance={ misses = 2, steps = 5 }";
    rig.vpil(&[BOTH[0], checks[0], allowed]).expect(0);
    assert_eq!(cases(&rig), ["run", "loop main: deadline"]);
}

#[test]
fn an_error_replaces_an_earlier_pass_and_lets_no_check_pass() {
    let rig = patterned();
    rig.vpil(&BOTH).expect(0);
    rig.vpil(&[BOTH[0], BOTH[1], "--max-cycles=5000"]).expect(3);
    let found = cases(&rig);
    assert!(
        found[0].starts_with("run [error: ") && found[0].contains("5000"),
        "{found:?}"
    );
    assert_eq!(
        found[1..],
        ["loop main: deadline [skipped: the run stopped early]"]
    );
    assert!(!rig.0.read("m.md").contains('✅'));

    rig.vpil(&[BOTH[0], BOTH[1], "loop.main.stepz=1"]).expect(2);
    assert!(cases(&rig).len() == 1 && cases(&rig)[0].contains("stepz"));
    let page = rendered(&rig);
    let page = Document::parse(&page).unwrap();
    assert!(texts(&page, "h3")[0].contains("ERROR") && texts(&page, "pre")[0].contains("stepz"));
}

#[test]
fn names_stay_text() {
    let rig = patterned();
    let scenario = rig.0.read("scenario.toml");
    for name in [
        "<b>&amp; ]]> \"a\" | `b` \\| ``` c",
        "[x](y) *z* _u_ ~~s~~ www.example.com @name #1 :tada:",
    ] {
        let key = serde_json::to_string(name).unwrap();
        let loop_table = scenario.replace("[loop.main]", &format!("[loop.{key}]"));
        rig.0.write(
            "scenario.toml",
            format!("{loop_table}[assert.{key}]\nsignal = \"x\"\nmax = 0\n"),
        );
        rig.vpil(&[BOTH[0], BOTH[1], &slow(&[4])]).expect(1);
        assert!(cases(&rig)[1].starts_with(&format!("loop {name}: deadline")));
        let page = rendered(&rig);
        let page = Document::parse(&page).unwrap();
        assert_eq!(texts(&page, "td")[..2], [format!("❌ {name}"), "20".into()]);
        assert!(
            texts(&page, "pre")
                .concat()
                .contains(&format!("assertion {name}: x\n"))
        );
        for tag in ["a", "b", "em", "del"] {
            assert_eq!(texts(&page, tag), [""; 0]);
        }
        // Mentions, references and emoji are found in any text but code.
        let is_prose = |node: &Node| node.is_text() && !node.parent().unwrap().has_tag_name("code");
        for node in page.descendants().filter(is_prose) {
            assert!(!node.text().unwrap().contains(['@', '#']), "{node:?}");
        }
    }
    let unprintable = scenario.replace("[loop.main]", "[loop.\"a\\u0000\\u001b[1m\\nb\\uFFFF\"]");
    rig.0.write("scenario.toml", unprintable);
    rig.vpil(&BOTH).expect(0);
    assert_eq!(
        cases(&rig)[1],
        "loop a\\u{0}\\u{1b}[1m\\nb\u{FFFD}: deadline"
    );
}
