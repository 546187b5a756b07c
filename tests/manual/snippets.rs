//! The pages' TOML and JSON load. Most TOML is a part of a scenario, and is laid over a whole one.

use std::fs;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

use crate::common::Folder;
use crate::new_device;
use crate::page::{PAGES, Page};
use crate::shell::run;
use crate::walks::{START, with_guest_headers, with_unmodified_files};

const SVD: &str = "<device><name>chip</name><size>32</size><peripherals>
<peripheral><name>RCC</name><baseAddress>0x40021000</baseAddress><registers>
  <register><name>CR</name><addressOffset>0</addressOffset><fields>
    <field><name>HSERDY</name><bitOffset>17</bitOffset><bitWidth>1</bitWidth></field>
    <field><name>PLLON</name><bitOffset>24</bitOffset><bitWidth>1</bitWidth></field>
    <field><name>PLLRDY</name><bitOffset>25</bitOffset><bitWidth>1</bitWidth></field>
  </fields></register></registers></peripheral>
<peripheral><name>GPIOC</name><baseAddress>0x40011000</baseAddress><registers>
  <register><name>CRL</name><addressOffset>0</addressOffset></register></registers></peripheral>
</peripherals></device>";

fn lay_over(base: &mut Table, part: Table) {
    for (key, value) in part {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(base)), Value::Table(part)) => lay_over(base, part),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}

/// Lays `part` over `base`, and starts a command on that file. Only bad input is a failure.
fn load(place: &Path, base: &str, part: &Table, command: &str) -> Result<(), String> {
    let mut whole = base.parse().unwrap();
    lay_over(&mut whole, part.clone());
    fs::write(place.join("snippet.toml"), whole.to_string()).unwrap();
    let outcome = run(place, &format!("{command} snippet.toml --json -"));
    match outcome.json()["error"]["kind"].as_str() {
        None | Some("limit") => Ok(()),
        Some(_) => Err(outcome.stderr),
    }
}

/// Gives the walks' projects the further files and names that other pages suppose.
fn furnish(cart: &Path, spring: &Path) {
    let forces = "force\n".to_owned() + &"0\n".repeat(1000);
    fs::write(cart.join("expected.csv"), forces).unwrap();
    let apart =
        "sed 's/0x00000000/0x100000/; s/0x20000000/0x20100000/; s/4M/1M/' guest/ld/generic.ld";
    run(
        cart,
        &format!("{apart} >apart.ld; make IMAGE=comms.elf MEMORY=apart.ld"),
    )
    .expect(0);
    fs::write(cart.join("tests.c"), "int main(void) { return 0; }\n").unwrap();
    run(cart, "make IMAGE=tests.elf SOURCES=tests.c").expect(0);
    fs::write(spring.join("STM32F100.svd"), SVD).unwrap();
    let symbol = "--add-symbol slow_step=.text:1,function,global";
    run(
        spring,
        &format!("arm-none-eabi-objcopy {symbol} firmware.elf"),
    )
    .expect(0);
}

#[test]
fn both_walks_reach_a_verdict_and_all_toml_loads() {
    let (guest, unmodified, examples) =
        (with_guest_headers(), with_unmodified_files(), Folder::new());
    let (cart, spring) = (guest.path("cart"), unmodified.path(""));
    furnish(&cart, &spring);
    let mut projects = vec![cart, spring.clone()];
    projects.extend(["ignition", "two-mass", "foc"].map(|name| -> PathBuf {
        examples.vpil(&["new", name, name]).expect(0);
        examples.path(name)
    }));

    let mut loaded = 0;
    let is_loaded_elsewhere = |page: &Page| [START, new_device::PAGE].contains(&&*page.path);
    let pages = PAGES.iter().filter(|page| !page.needs_foreign_image());
    for page in pages.filter(|page| !is_loaded_elsewhere(page)) {
        for block in page.blocks_in("toml") {
            let part: Table = block.text.parse().expect(&page.path);
            let has = |key| part.contains_key(key);
            let attempts: Vec<_> = if let Some(targets) = part.get("target") {
                let runner = targets["thumbv7em-none-eabihf"]["runner"].as_str().unwrap();
                let outcome = run(&projects[0], &format!("{runner} tests.elf --nocapture"));
                vec![
                    (outcome.status == Some(0))
                        .then_some(())
                        .ok_or(outcome.stderr),
                ]
            } else if has("preset") {
                let exec = "vpil exec cart.elf --max-cycles 1 --platform";
                vec![load(&projects[0], "", &part, exec)]
            } else if has("device") {
                let exec = "vpil exec firmware.elf --max-cycles 1 --platform";
                vec![load(
                    &spring,
                    "version = 1\npreset = 'stm32f405'",
                    &part,
                    exec,
                )]
            } else if has("svd") {
                let exec = "vpil exec firmware.elf --max-cycles 1 --platform";
                vec![load(
                    &spring,
                    "version = 1\npreset = 'stm32f100'",
                    &part,
                    exec,
                )]
            } else if has("plant") || has("plants") {
                let span = "version = 1\nsimulate = { duration = '1 ms', interval = '1 ms' }";
                vec![load(&spring, span, &part, "vpil simulate")]
            } else {
                let over = |project: &PathBuf| {
                    let base = fs::read_to_string(project.join("scenario.toml")).unwrap();
                    load(project, &base, &part, "vpil run --max-cycles 1")
                };
                let mut attempts = Vec::new();
                for attempt in projects.iter().map(over) {
                    attempts.push(attempt);
                    if attempts.iter().any(Result::is_ok) {
                        break;
                    }
                }
                attempts
            };
            let fits = attempts.iter().any(Result::is_ok);
            assert!(fits, "{}:\n{}\n{attempts:#?}", page.path, block.text);
            loaded += 1;
        }
    }
    assert!(loaded > 10, "only {loaded} snippets were found");
}

#[test]
fn all_json_parses() {
    let blocks: Vec<_> = PAGES.iter().flat_map(|it| it.blocks_in("json")).collect();
    assert!(!blocks.is_empty());
    for block in blocks {
        serde_json::from_str::<serde_json::Value>(&block.text).expect(&block.text);
    }
}
