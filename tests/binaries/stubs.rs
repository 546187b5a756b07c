//! Peripherals with no model: SVD files, pinned bits, and firmware that waits for them.

use serde_json::json;

use crate::common::{Core, Folder, dumped_words};
use crate::{build_main, exec, on_both_engines};

const SVD: &str = include_str!("firmware/chip.svd");
const WITH_SVD: &str = "app.elf --set platform.svd=chip.svd";
const WAIT: &str = "WORD(0x50000000) |= 1 << 16;\nwhile (!(WORD(0x50000000) & 1 << 17)) {}";

/// The test programs are linked for the generic platforms.
const CHIP_WITH_RAM_AT_ZERO: &str = "preset = 'stm32f405'
    boot = 0
    memory.flash.aliases = []
    memory.stack = { base = 0x203F_0000, size = '64 KiB' }
    memory.code = { base = 0, size = '256 KiB' }\n";

fn with_svd(body: &str) -> Folder {
    let folder = build_main(body);
    folder.write("chip.svd", SVD);
    folder
}

#[test]
fn registers_have_their_reset_values_names_and_storage() {
    let folder = with_svd(
        "static const uint32_t at[] = {0x50000004, 0x50000008, 0x50001000, 0x50002054, 0x50002058};
        for (int i = 0; i < 5; i++) { out[i] = WORD(at[i]); WORD(at[i]) = ~0u; out[5 + i] = WORD(at[i]); }
        *(volatile uint16_t *)0x5000000A = 0x1234; out[10] = WORD(0x50000008);",
    );
    let result = on_both_engines(&folder, &format!("{WITH_SVD} --dump out:44"), 0).json();
    let (out, read_only) = (dumped_words(&result, 0), 1 << 17 | 1 << 20);
    assert_eq!(out[..5], [0x83, 0x0005_0005, 0x11, 34, 0x83]);
    assert_eq!(
        out[5..],
        [!read_only, !0, 0x11, !0, !read_only, 0x1234_FFFF]
    );
    let stubs = result["stubs"].as_array().unwrap();
    let names: Vec<_> = stubs
        .iter()
        .map(|stub| stub["name"].as_str().unwrap())
        .collect();
    assert_eq!(
        names.join(" "),
        "CLOCK.CR2 CLOCK.KEYA CLOCK.KEYB DMA1.ID DMA2.STREAM[2].ADDRESS[1] DMA2.STREAM[2].CR"
    );
    assert_eq!(
        stubs[0],
        json!({ "address": 0x5000_0004, "name": "CLOCK.CR2", "reads": 2, "writes": 1 })
    );
    exec(&folder, WITH_SVD)
        .expect(0)
        .says(&["6 stubbed registers", "CLOCK.CR2"]);
}

#[test]
fn an_access_with_no_stub_names_address_line_and_register() {
    let folder = with_svd("WORD(0x50000000) = 1;\nWORD(0x50001038) = 1;\nWORD(0x50001004) = 1;");
    let only_clock = format!("{WITH_SVD} --set platform.svd_stubs=['CLOCK']");
    exec(&folder, &only_clock)
        .expect(123)
        .says(&["main at app.c:3", "DMA1.STREAM[1].CR at 0x50001038"]);
    exec(&folder, WITH_SVD)
        .expect(123)
        .says(&["main at app.c:4", "access to 0x50001004"]);
    folder.write(
        "board.toml",
        "preset = 'm3'\nunmodelled.analogue = { base = 0x5000_0000, size = 0x2000 }",
    );
    exec(&folder, "app.elf --platform board.toml")
        .expect(123)
        .says(&["main at app.c:2", "analogue", "platform.svd"]);
    exec(&folder, &format!("{WITH_SVD} --platform board.toml"))
        .expect(123)
        .says(&["main at app.c:4", "analogue"]);
}

#[test]
fn a_wait_for_a_stub_is_diagnosed() {
    let polls = "polls CLOCK.CR at 0x50000000, a stub that stays 0x00010083";
    let phrases = [
        "main at app.c:3",
        polls,
        "--set platform.pinned.CLOCK.CR.READY=1",
    ];
    let outcome = exec(&with_svd(WAIT), &format!("{WITH_SVD} --json -"))
        .expect(126)
        .says(&phrases);
    assert!(
        outcome.json()["error"]["message"]
            .as_str()
            .unwrap()
            .contains(polls)
    );

    // With a timer running nothing proves that the wait is endless, so the run goes on.
    let ticking = with_svd(&format!(
        "WORD(0xE000E014) = 0xFFFFFF; WORD(0xE000E010) = 7; {WAIT}"
    ));
    let result = on_both_engines(&ticking, &format!("{WITH_SVD} --max-cycles 1000000"), 124).json();
    assert!(
        phrases
            .iter()
            .all(|it| result["notes"][0].as_str().unwrap().contains(it)),
        "{result}"
    );
}

/// Runs the firmware, and again with the options that each error's first hint gives, until it exits.
#[track_caller]
fn hints_until_it_exits(folder: &Folder, line: &str) -> Vec<String> {
    let mut hints: Vec<String> = Vec::new();
    loop {
        let outcome = exec(folder, &format!("{line} {}", hints.join(" ")));
        let Some(help) = outcome.stderr.lines().find(|it| it.contains("--set")) else {
            outcome.expect(0);
            return hints;
        };
        let options = help[help.find("--set").unwrap()..].replace('\'', "");
        assert!(!hints.contains(&options), "{}", outcome.stderr);
        hints.push(options);
    }
}

#[test]
fn the_hint_for_a_wait_has_the_bits_and_levels_that_end_it() {
    let folder = with_svd(
        "while (WORD(0x50000004) & 2) {}
        while ((WORD(0x50001010) & 12) != 12) {}
        while ((WORD(0x50001014) & 0x10010) != 0x10010) {}",
    );
    let pins = |bits: &[&str]| {
        let options = bits.iter().map(|it| format!("--set platform.pinned.{it}"));
        options.collect::<Vec<_>>().join(" ")
    };
    let expected = [
        pins(&["0x50000004.1=0"]),
        pins(&["0x50001010.2=1", "0x50001010.3=1"]),
        pins(&["0x50001014.4=1", "0x50001014.16=1"]),
    ];
    assert_eq!(hints_until_it_exits(&folder, WITH_SVD), expected);
}

#[test]
fn the_hints_for_gaps_lead_past_them() {
    // A reserved register of the RCC, and the boot ROM.
    let folder = build_main("out[0] = WORD(0x40023BF0) + WORD(0x1FFF0000);");
    folder.write("board.toml", CHIP_WITH_RAM_AT_ZERO);
    let hints = hints_until_it_exits(&folder, "app.elf --platform board.toml");
    assert_eq!(hints.len(), 2);
}

#[test]
fn a_modelled_peripheral_can_be_pinned_or_stubbed() {
    // RCC_CR has HSION, HSIRDY and a trim of 16 at reset, and GPIOA_MODER reads as 0 with no clock.
    let folder =
        build_main("WORD(0x40020000) = 5; out[0] = WORD(0x40023800); out[1] = WORD(0x40020000);");
    let board = "pinned.0x40023800 = { 1 = 0, 17 = '0x40023800.0' }
        device.port = { kind = 'stub', base = 0x40020000, size = 8 }";
    folder.write("board.toml", format!("{CHIP_WITH_RAM_AT_ZERO}{board}"));
    let outcome = on_both_engines(&folder, "app.elf --platform board.toml --dump out:8", 0);
    let words = dumped_words(&outcome.json(), 0);
    assert_eq!([words[0] & 0x3_00FF, words[1]], [0x2_0081, 5]);
    let notes = outcome.json()["notes"].to_string();
    assert!(notes.contains("hide what the model says of 1 modelled register"));
}

#[test]
fn pinned_bits_are_constant_or_follow_others() {
    let folder = with_svd(&format!(
        "{WAIT} out[0] = WORD(0x50000000); WORD(0x50000000) = 0; out[1] = WORD(0x50000000);"
    ));
    folder.write("boards/board.toml", "preset = 'm3'\nsvd = '../chip.svd'\n[pinned]\n'CLOCK.CR.READY' = 'CLOCK.CR.ON'\nCLOCK.CR.TRIM = 5");
    for (line, expected) in [
        (
            &*format!("{WITH_SVD} --set platform.pinned.CLOCK.CR.READY=1"),
            [0x3_0083, 0x2_0000],
        ),
        ("app.elf --platform boards/board.toml", [0x3_0053, 0x50]),
        (
            "app.elf --set platform.pinned.0x50000000.17=1",
            [0x3_0000, 0x2_0000],
        ),
    ] {
        let result = exec(&folder, &format!("{line} --dump out:8 --json -"))
            .expect(0)
            .json();
        assert_eq!(dumped_words(&result, 0), expected, "{line}");
    }
}

#[test]
fn wrong_pins_and_choices_get_their_cause() {
    let folder = with_svd("");
    for (setting, cause) in [
        ("pinned.CLOCK.CR.REDY=1", "did you mean `READY`"),
        (
            "pinned.CLOK.CR.READY=1",
            "did you mean the register `CLOCK.CR`",
        ),
        ("pinned.CLOCK.CR.TRIM=16", "from 0 to 15"),
        ("pinned.CLOCK.CR.TRIM=-1", "from 0 to 15"),
        ("pinned.CLOCK.CR.TRIM=CLOCK.CR.ON", "as many bits to follow"),
        ("pinned.DMA1.ID.32=1", "from 0 to 31"),
        ("pinned.0x20000000.0=1", "0x20000000 is modelled"),
        ("pinned=3", "expected a table"),
        ("svd_stubs=['DMA3']", "no peripheral `DMA3`"),
        ("svd=app.elf", "is an ELF image"),
    ] {
        exec(&folder, &format!("{WITH_SVD} --set platform.{setting}"))
            .expect(125)
            .says(&[cause]);
    }
}

#[test]
fn damage_to_an_svd_file_is_reported_with_its_line() {
    let folder = with_svd("");
    let cluster = "<cluster><name>C</name><addressOffset>0</addressOffset>";
    let deep = format!(
        "<registers>{}{}",
        cluster.repeat(65),
        "</cluster>".repeat(65)
    );
    for (sound, damaged, cause) in [
        ("</device>", "", "is not valid XML"),
        (
            "0x50001000",
            "0x5000_1000",
            ":33: <baseAddress> must be a number",
        ),
        ("0x50001000", "0xFFFFFFF0", "beyond the 4 GiB"),
        (
            "From=\"DMA1\"",
            "From=\"DMA\"",
            ":44: `derivedFrom` names `DMA`",
        ),
        (
            "<peripheral>\n      <name>DMA1",
            "<peripheral derivedFrom='DMA2'><name>DMA1",
            "in a circle",
        ),
        (
            "<dim>3</dim>",
            "<dim>3000000000</dim>",
            "at most 65536 items",
        ),
        ("A-B", "A-C", "<dimIndex> has another number"),
        ("<size>16</size>", "<size>0</size>", "CLOCK.KEYA has 0 bits"),
        ("[17:17]", "17", ":19: <bitRange> must look like"),
        ("<registers>", &deep, "clusters nest more than 64 deep"),
    ] {
        folder.write("chip.svd", SVD.replace(sound, damaged));
        // A mistake within one element costs only that element.
        let outcome = exec(&folder, WITH_SVD);
        match ["valid XML", "65536", "64 deep"]
            .iter()
            .any(|it| cause.contains(it))
        {
            true => drop(outcome.expect(125).says(&["chip.svd:", cause])),
            false => drop(outcome.expect(0).says(&["chip.svd:", cause, "left out"])),
        }
    }
}

#[test]
fn a_chosen_peripheral_replaces_a_model_unless_that_outranks_it() {
    let folder = Folder::new();
    let (crc, rcc) = ("0x40023000", "0x40023800");
    for (name, base, status) in [("OTHER", rcc, 7), ("CRC", crc, 7), ("RCC", rcc, 8)] {
        folder.assemble(Core::M4F, "app", &format!("ldr r0, =0x20001000; mov sp, r0; ldr r0, ={base}; ldr r1, [r0]; cmp r1, #0x55; ite eq; moveq r1, #7; movne r1, #8; exit r1"));
        let register =
            "<name>R</name><addressOffset>0</addressOffset><resetValue>0x55</resetValue>";
        folder.write("chip.svd", format!(
            "<device><peripherals><peripheral><name>{name}</name><baseAddress>{base}</baseAddress>\
             <registers><register>{register}</register></registers></peripheral></peripherals></device>"
        ));
        let chosen = format!("--set=platform.svd_stubs=['{name}']");
        let options = [
            "--platform=stm32f405",
            "--set=platform.svd=chip.svd",
            &chosen,
        ];
        folder
            .vpil(&[&["exec", "app.elf"], &options[..]].concat())
            .expect(status);
    }
}

#[test]
fn a_refusal_offers_to_pin_the_word_and_to_cover_any_model_that_the_chip_can_spare() {
    let folder = Folder::new();
    // Each turns a clock on, and then remaps address 0 or starts an I2S receiver.
    for (enable, word, value, can_be_spared) in [
        ("0x40023844", "0x40013800", "3", false),
        ("0x40023840", "0x4000381c", "0xF00", true),
    ] {
        folder.assemble(Core::M4F, "app", &format!("ldr r0, =0x20001000; mov sp, r0; ldr r0, ={enable}; ldr r1, =0x4000; str r1, [r0]; ldr r1, [r0]; ldr r0, ={word}; ldr r1, ={value}; str r1, [r0]; ldr r1, [r0]; exit r1"));
        let (options, pin) = (
            ["exec", "app.elf", "--platform=stm32f405"],
            format!("platform.pinned.{word}=0"),
        );
        let refused = folder.vpil(&options);
        assert!(refused.stderr.contains(&pin), "{}", refused.stderr);
        assert_eq!(refused.stderr.contains("a stub over it"), can_be_spared);
        folder
            .vpil(&[&options[..], &["--set", &pin]].concat())
            .expect(0);
    }
}

#[test]
fn markup_in_an_svd_file_s_descriptions_is_text() {
    let folder = with_svd("out[0] = WORD(0x50000004);");
    let text = "bit <n> is set<br>".repeat(100);
    let description = format!("<description><![CDATA[{text}]]></description><peripherals>");
    folder.write("chip.svd", SVD.replace("<peripherals>", &description));
    let result = on_both_engines(&folder, &format!("{WITH_SVD} --dump out:4"), 0).json();
    assert_eq!(dumped_words(&result, 0), [0x83]);
}
