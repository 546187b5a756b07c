//! A misspelt key or name never passes, and is answered with the right one.

use crate::fuzz::scenarios::{samples, settings};
use crate::rig::{project, with_settings};

/// The document with the last letter of one key doubled.
fn misspelt(text: &str, table: &str, key: &str) -> String {
    let mut root = toml::Value::Table(text.parse().unwrap());
    let inner =
        (table.split_terminator('.')).fold(&mut root, |value, name| match name.parse::<usize>() {
            Ok(index) => &mut value[index],
            Err(_) => &mut value[name],
        });
    let inner = inner.as_table_mut().unwrap();
    let value = inner.remove(key).unwrap();
    inner.insert(format!("{key}{}", &key[key.len() - 1..]), value);
    toml::to_string(&root).unwrap()
}

#[test]
fn every_key_of_a_scenario() {
    let (folder, texts) = samples();
    let mut tried = std::collections::BTreeSet::new();
    let is_name = |path: &str| ["loop", "assert", "plants"].contains(&path);
    for text in texts {
        for setting in settings(&text) {
            let (path, _) = setting.split_once('=').unwrap();
            let (table, key) = path.rsplit_once('.').unwrap_or(("", path));
            let kind = (path.split('.').next().unwrap().to_owned(), key.to_owned());
            if key.parse::<u32>().is_ok() || is_name(table) || !tried.insert(kind) {
                continue;
            }
            folder.write("s.toml", misspelt(&text, table, key));
            let outcome = with_settings(&folder, "simulate", &["simulate.duration=1us"]);
            outcome.expect(2).says(&[&format!("`{key}`")]);
        }
    }
    assert!(tried.len() > 100);
}

#[test]
fn names_of_every_kind_under_both_commands() {
    let folder = project();
    folder.write("parts/board.toml", "prest = 'm3'");
    let motor = "plant={ model = 'drivetrain', component = [{ kind = 'motor', inertia = 1 }] }";
    let change = |name| format!("change=[{{ at = 0, parameter = '{name}', value = 1 }}]");
    let (part, number) = (change("moter.inertia"), change("motor.intertia"));
    let joint = "plant.component.1={ kind = 'joint', on = 'moter', inertia = 1, stiffness = 1 }";
    let device = "platform.device.x={ kind = 'cmsdk_uart', base = 0x6000_0000 }";
    for (slips, meant) in [
        (&["platform.cors=2"][..], "cores"),
        (&["platform.preset=m4"], "m4f"),
        (&["platform.sdv=chip.svd"], "svd"),
        (
            &["platform.svd=chip.svd", "platform.svd_stubs=['CLOK']"],
            "CLOCK",
        ),
        (&["platform.memory.sram.wait_state=1"], "wait_states"),
        (&["platform.bus.arbitration=round_robin"], "round-robin"),
        (&["platform.file=parts/board.toml"], "preset"),
        (&["platform.file=Board.TOML"], "board.toml"),
        (&["platform.file=part/board.toml"], "parts"),
        (&[device], "cmsdk-uart"),
        (&["platform.memory.srma=false"], "sram` for `srma"),
        (&["disturbance.sed=1"], "seed"),
        (&["disturbance.aggressor.laod=1"], "load"),
        (&["wiring.intervall=1us"], "interval"),
        (&["loop.main.actuation=idael"], "ideal"),
        (&["simulate.controller.model=twomass"], "two-mass"),
        (&["stimulus.0.column=laod"], "load"),
        (&["stimulus=[]", motor, &part], "motor"),
        (&["stimulus=[]", motor, &number], "inertia"),
        (&["stimulus=[]", motor, joint], "motor"),
    ] {
        for command in ["run", "simulate"] {
            let outcome = with_settings(&folder, command, slips).expect(2);
            outcome.says(&[&format!("did you mean `{meant}`?")]);
        }
    }
}
