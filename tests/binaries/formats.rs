//! Intel HEX, S-records, and an image for each core.

use crate::common::{Core, Folder, dumped_words};
use crate::libraries::with_newlib;
use crate::{exec, on_both_engines};

fn convert(folder: &Folder, options: &[&str], name: &str) -> String {
    folder.tool(
        "arm-none-eabi-objcopy",
        &[options, &["app.elf", name]].concat(),
    );
    name.to_owned()
}

#[test]
fn one_program_runs_alike_in_every_format() {
    let source =
        "#include <stdio.h>\nint value = 42; int main(void) { printf(\"%d\", value); return 9; }";
    let folder = with_newlib(source);
    let run = |image: &str| {
        exec(&folder, &format!("{image} --json -"))
            .expect(9)
            .says(&["42"])
            .json_of_any_image()
    };
    let expected = run("app.elf");
    for (options, name) in [
        (&["-Oihex"][..], "app.hex"),
        (&["-Osrec"], "app.srec"),
        (&["-Osrec", "--srec-forceS3", "--srec-len=250"], "app.txt"),
        (&["-Obinary"], "app.bin"),
    ] {
        assert_eq!(run(&convert(&folder, options, name)), expected, "{name}");
    }
    let retyped = format!(
        "\u{FEFF}\n{}\n\x1A",
        folder.read("app.hex").to_lowercase().replace('\r', " ")
    );
    let wide: Vec<_> = retyped.encode_utf16().flat_map(u16::to_le_bytes).collect();
    folder.write("app.utf16", wide);
    assert_eq!(run("app.utf16"), expected);
}

#[test]
fn segment_and_linear_addresses_place_their_data() {
    let folder = Folder::new();
    // The bytes 1 to 4 at offset 0xFFFE: they wrap within a segment, but not under a linear base.
    let records =
        ":020000021000EC\n:04FFFE0001020304F5\n:020000042000DA\n:04FFFE0001020304F5\n:00000001FF";
    folder.write("data.hex", records);
    let dumps = "--dump 0x1FFFC:4 --dump 0x10000:4 --dump 0x2000FFFE:4";
    let result = exec(
        &folder,
        &format!("data.hex --entry 0 --until 0 {dumps} --json -"),
    )
    .expect(0)
    .json();
    let words = [0, 1, 2].map(|index| dumped_words(&result, index)[0]);
    assert_eq!(words, [0x0201_0000, 0x0403, 0x0403_0201]);
}

#[test]
fn damaged_records_are_refused_with_their_line() {
    let folder = Folder::new();
    let (intel, motorola) = (":0100000001FE\n", "S104000001FA\n");
    for (first, rest, cause) in [
        (
            intel,
            ":0100010001FC",
            "2: the checksum is FC, but the record's bytes give FD",
        ),
        (intel, ":02000100", "2: the record has 4 bytes"),
        (intel, ":0100010", "2: the record has an odd number"),
        (intel, ":01000100G1FD", "2: `G` is not a hexadecimal digit"),
        (intel, ":", "2: the record is too short"),
        (
            intel,
            ":00000006FA",
            "2: Intel HEX has no record of type 0x06",
        ),
        (intel, "", "1: has no record that ends it"),
        (
            intel,
            ":00000001FF\n:00000001FF",
            "3: a record follows the one that ends",
        ),
        (
            intel,
            ":0100000002FD\n:00000001FF",
            "the data from line 2 at 0x00000000 overlaps",
        ),
        (
            intel,
            ":02000004FFFFFC\n:02FFFF000102FD\n:00000001FF",
            "outside the platform's memories",
        ),
        (motorola, "S104000101F8", "2: the checksum is F8"),
        (
            motorola,
            "S5030002FA",
            "2: this record counts 2 data records, but there are 1",
        ),
        (motorola, "S101FE", "2: the record is too short"),
        (motorola, "S4030000FC", "2: there is no S4 record"),
        (motorola, "text", "2: expected an Intel HEX record"),
    ] {
        folder.write("bad.hex", format!("{first}{rest}"));
        exec(&folder, "bad.hex")
            .expect(125)
            .says(&["bad.hex:", cause]);
    }
}

/// `first.elf` at 0 exits with what `second.elf`, linked at 0x10000, leaves from its handler.
fn two_images() -> Folder {
    let folder = Folder::new();
    folder.assemble(
        Core::M3,
        "first",
        "ldr r2, =0x20000100; 1: ldr r1, [r2]; cmp r1, #0; beq 1b; exit r1",
    );
    let second = ".syntax unified; .thumb; .section .vectors, \"a\"
        .word 0x20200000, reset; .space 36; .word handler
        .text; .global reset; .thumb_func; reset: svc 0
        .thumb_func; handler: ldr r2, =0x20000100; mov r1, sp; lsrs r1, #16; uxtb r1, r1; str r1, [r2]; b .";
    folder.bare(
        Core::M3,
        "second.S",
        second,
        &["-Wl,--section-start=.text=0x10000"],
    );
    folder
}

#[test]
fn a_core_starts_in_its_own_image_with_its_own_stack_and_handlers() {
    let folder = two_images();
    folder.tool(
        "arm-none-eabi-objcopy",
        &["-Obinary", "second.elf", "second.bin"],
    );
    // The handler's SP is just below 0x2020_0000.
    let status = 0x1F;
    for second in ["second.elf", "second.bin@0x10000"] {
        on_both_engines(
            &folder,
            &format!("first.elf --set platform.cores=2 --core-image 1={second}"),
            status,
        );
    }
    for (options, cause) in [
        ("2=second.elf", "is for core 2, but the last core is 1"),
        (
            "1=second.elf@0x10080",
            "has no vector table for core 1 at 0x00010080",
        ),
        ("1=first.elf", "link them apart"),
    ] {
        let line = format!("first.elf --set platform.cores=2 --core-image {options}");
        exec(&folder, &line).expect(125).says(&[cause]);
    }
}

#[test]
fn a_scenario_gives_a_core_its_own_image() {
    let folder = two_images();
    let scenario = r#"version = 1
        platform = { preset = "m3", cores = 2 }
        firmware = [{ image = "first.elf", core = 1 }, { image = "second.elf", core = 0 }]
        loop.main = { period = "1 ms", steps = 1, sensors = ["y"], actuators = ["u"] }
        plant = { model = "state-space", inputs = ["u"], outputs = ["y"], a = [[0]], b = [[1]], c = [[1]] }"#;
    folder.write("scenario.toml", scenario);
    let outcome = folder.vpil(&["run", "scenario.toml"]).expect(3);
    outcome.says(&["exited with status 31", "core 0 runs in handler"]);
}
