//! Every result says how far its timing has been checked.

use serde_json::json;

use crate::common::{Core, Folder};

#[test]
fn the_result_names_the_basis_of_each_part() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M0Plus, "idle", ".global done\ndone: b .");
    let timing = |options: &[&str]| {
        let arguments = [&["exec", &image, "--until=done", "--json=-"], options].concat();
        folder.vpil(&arguments).expect(0).json()["timing"].clone()
    };
    let of = |core, memory| json!({ "core": core, "memory": memory });
    assert_eq!(timing(&["--platform=m0plus"]), of("manuals", "generic"));
    assert_eq!(timing(&["--platform=stm32f100"]), of("silicon", "silicon"));
    assert_eq!(
        timing(&["--platform=stm32f405"]),
        json!({ "core": "silicon", "fpu": "manuals", "memory": "manuals" })
    );
    let changed = |setting| timing(&["--platform=stm32f100", "--set", setting]);
    assert_eq!(changed("platform.clock=8MHz"), of("silicon", "silicon"));
    assert_eq!(
        changed("platform.memory.flash.wait_states=1"),
        of("silicon", "generic")
    );
}
