//! Follows `docs/tutorial.md`: its reports are the real ones, and its changes make the run pass.

use crate::common::{Folder, repository};

#[test]
fn the_report_on_ignition_overrun_leads_to_the_fix() {
    let page = std::fs::read_to_string(repository("docs/tutorial.md")).unwrap();
    let blocks = |language: &str| -> Vec<&str> {
        let fenced = page.split("```").skip(1).step_by(2);
        fenced
            .filter_map(|it| it.strip_prefix(language)?.strip_prefix('\n'))
            .collect()
    };
    let folder = Folder::new();
    folder.vpil(&["new", "ignition-overrun", "."]).expect(0);
    // With the result on standard output, the summary goes to standard error.
    let run = [
        "run",
        "scenario.toml",
        "--json=-",
        "--set",
        "loop.main.steps=600",
    ];
    let run_briefly = || folder.vpil(&run).expect(1);

    // This report is of the committed image. The later ones depend on the compiler.
    let quoted: Vec<_> = blocks("text")[0].lines().collect();
    run_briefly().says(&quoted);

    folder.write("first.patch", blocks("diff")[0]);
    folder.tool("git", &["apply", "--unidiff-zero", "-p0", "first.patch"]);
    folder.tool("make", &["-s"]);
    run_briefly().says(&[
        "reference  equal in 600 steps",
        "Step 0, the worst and the first miss",
        "cache miss in the instruction cache",
        "on lines shared with core",
        "guest/threads/",
    ]);

    folder.write("main.c", blocks("c")[0]);
    folder.tool("make", &["-s"]);
    let outcome = folder.vpil(&run[..3]).expect(0);
    outcome.says(&["PASS", "reference  equal in 8000 steps"]);
}
