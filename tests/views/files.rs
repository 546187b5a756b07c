//! What holds for all three views.

use std::fs;

use crate::common::Outcome;
use crate::rig::Rig;
use crate::{ALL_VIEWS, EVEN_STEPS_LATE};

#[test]
fn views_change_no_result_and_are_the_same_on_both_engines() {
    let rig = Rig::proportional();
    let run = |options: &[&str]| {
        rig.vpil(&[&EVEN_STEPS_LATE[..], &["--json=-"], options].concat())
            .expect(1)
    };
    let plain = run(&[]).repeatable_json();
    let [first, second] = ["--engine=blocks", "--engine=lockstep"].map(|engine| {
        assert_eq!(
            run(&[&ALL_VIEWS[..], &[engine]].concat()).repeatable_json(),
            plain
        );
        ALL_VIEWS.map(|option| fs::read(rig.0.path(option.split_once('=').unwrap().1)).unwrap())
    });
    assert!(first == second);
}

#[test]
fn a_view_that_cannot_be_made_is_an_error() {
    let rig = Rig::proportional();
    for option in ["--html", "--trace", "--vcd"] {
        rig.vpil(&[&format!("{option}=/dev/full")])
            .expect(2)
            .says(&["no space left"]);
    }
    let mut command = rig.0.command(&["run", "scenario.toml", "--html=page.html"]);
    Outcome::of(command.env("TMPDIR", "absent"), b"")
        .expect(2)
        .says(&["absent: cannot write", "TMPDIR"]);
}
