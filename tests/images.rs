//! Loading images: where their bytes go, and what is refused.

mod common;

use std::fs;

use common::{Core, Folder, dumped_words};

const EXIT_7: &str = "movs r1, #7; exit r1";

/// Code memory that appears at 0 and, as its own address, at 0x0800_0000.
const FLASH_BOARD: &str =
    "preset = 'm3'\n[memory.code]\nbase = 0x08000000\naliases = [0]\nwritable = false";

fn link(folder: &Folder, source: &str, output: &str, options: &str) {
    let line = format!(
        "-nostdlib -Wl,-e,reset,--defsym=stack_top=0x20001000,{options} {source} -o {output}"
    );
    folder.gcc(Core::M3, &line.split(' ').collect::<Vec<_>>());
}

#[test]
fn elf_and_bin_run_alike_with_data_loaded_in_flash() {
    let folder = Folder::new();
    let source = "volatile int answer = 42;\nint main(void) { return answer; }";
    let image = folder.guest(Core::M4F, "app.c", source, &["LIBC=none"]);
    folder.tool("arm-none-eabi-objcopy", &["-Obinary", &image, "app.BIN"]);
    let run = |image| {
        folder
            .vpil(&["exec", image, "--json", "-"])
            .expect(42)
            .json_of_any_image()
    };
    assert_eq!(run(&image), run("app.BIN"));

    let before = folder.vpil(&[
        "exec",
        &image,
        "--until",
        "Reset_Handler",
        "--dump",
        "answer:4",
        "--json",
        "-",
    ]);
    assert_eq!(dumped_words(&before.expect(0).json(), 0), [0]);
}

#[test]
fn the_vector_table_is_where_the_platform_says() {
    let folder = Folder::new();
    folder.assemble(Core::M3, "app", EXIT_7);
    link(
        &folder,
        "app.S",
        "high.elf",
        "-Ttext=0x100,--section-start=.vectors=0x8000",
    );
    let phrases = ["high.elf: has no vector table at the platform's boot address 0x00000000"];
    folder
        .vpil(&["exec", "high.elf"])
        .expect(125)
        .says(&phrases);
    folder
        .vpil(&["exec", "high.elf", "--set", "platform.boot=0x8000"])
        .expect(7);

    folder.write("flash.toml", FLASH_BOARD);
    link(
        &folder,
        "app.S",
        "flash.elf",
        "-Ttext=0x08000100,--section-start=.vectors=0x08000000",
    );
    folder
        .vpil(&["exec", "flash.elf", "--platform", "flash.toml"])
        .expect(7);
    folder.tool(
        "arm-none-eabi-objcopy",
        &["-Obinary", "flash.elf", "flash.bin"],
    );
    let boot = "platform.boot=0x08000000";
    folder
        .vpil(&[
            "exec",
            "flash.bin",
            "--platform",
            "flash.toml",
            "--set",
            boot,
        ])
        .expect(7);
    folder.vpil(&["exec", "flash.elf"]).expect(125).says(&[
        "flash.elf: section .vectors (192 bytes at 0x08000000) lies outside",
        "memory code: 0x00000000 to 0x003fffff",
        "memory sram: 0x20000000 to 0x203fffff",
    ]);
}

#[test]
fn headers_in_a_segment_are_not_loaded() {
    let folder = Folder::new();
    folder.assemble(Core::M3, "app", EXIT_7);
    link(
        &folder,
        "app.S",
        "paged.elf",
        "-zmax-page-size=0x10000,-Ttext=0x8100,--section-start=.vectors=0x8000",
    );
    let segments = folder.tool("arm-none-eabi-readelf", &["-lW", "paged.elf"]);
    assert!(
        segments.contains("0x000000 0x00000000 0x00000000"),
        "{segments}"
    );
    folder
        .vpil(&["exec", "paged.elf"])
        .expect(125)
        .says(&["no vector table", "platform.boot=0x8000"]);
    let settings = [
        "--set",
        "platform.boot=0x8000",
        "--set",
        "platform.memory.code.base=0x8000",
    ];
    folder
        .vpil(&[&["exec", "paged.elf"], &settings[..]].concat())
        .expect(7);
}

#[test]
fn an_image_with_no_section_table_loads_by_segments() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "app", EXIT_7);
    let mut bytes = fs::read(folder.path(&image)).unwrap();
    // e_shoff, then e_shnum and e_shstrndx.
    bytes[32..36].fill(0);
    bytes[48..52].fill(0);
    folder.write("bare.elf", bytes);
    folder.vpil(&["exec", "bare.elf"]).expect(7);
}

#[test]
fn sections_may_not_overlap_through_an_alias() {
    let folder = Folder::new();
    folder.assemble(Core::M3, "app", EXIT_7);
    folder.write("flash.toml", FLASH_BOARD);
    link(
        &folder,
        "app.S",
        "twice.elf",
        "-Ttext=0x08000040,--section-start=.vectors=0",
    );
    let cause = "twice.elf: section .text at 0x08000040 overlaps section .vectors";
    folder
        .vpil(&["exec", "twice.elf", "--platform", "flash.toml"])
        .expect(125)
        .says(&[cause]);
}

#[test]
fn several_images_share_one_address_space() {
    let folder = Folder::new();
    folder.assemble(Core::M3, "app", "ldr r0, =0x10001; blx r0");
    folder.assemble(Core::M3, "library", "nop\nudf #0");
    folder.write(
        "library.S",
        folder.read("library.S").replace("b spin", "b reset"),
    );
    link(
        &folder,
        "library.S",
        "apart.elf",
        "-Ttext=0x10000,--section-start=.vectors=0x11000",
    );
    let scenario = "version = 1
        platform.preset = 'm3'
        firmware = [{ image = 'app.elf' }, { image = 'apart.elf' }]
        loop.main = { period = '1 ms', steps = 1, sensors = ['y'], actuators = ['u'] }
        plant = { model = 'state-space', inputs = ['u'], outputs = ['y'], a = [[0]], b = [[1]], c = [[1]] }";
    folder.write("scenario.toml", scenario);
    let places = ["in reset at library.S:2", "called from reset at app.S:1"];
    folder
        .vpil(&["run", "scenario.toml"])
        .expect(3)
        .says(&places);
    let clash = folder.vpil(&[
        "run",
        "scenario.toml",
        "--set",
        "firmware.1.image=library.elf",
    ]);
    clash
        .expect(2)
        .says(&["library.elf: section .text at 0x00000000 overlaps section .text of app.elf"]);
}

#[test]
fn what_cannot_run_is_refused_with_the_cause() {
    let folder = Folder::new();
    let image = folder.assemble(Core::M3, "app", EXIT_7);
    let elf = fs::read(folder.path(&image)).unwrap();
    folder.gcc(Core::M3, &["-c", "app.S"]);
    folder.gcc(Core::M3, &["-c", "-mbig-endian", "app.S", "-o", "big.o"]);
    folder.write("x86.elf", [&elf[..18], &[62, 0], &elf[20..]].concat());
    folder.write("cut.elf", &elf[..elf.len() / 2]);
    folder.write("stub.elf", &elf[..10]);
    folder.write("empty.bin", "");
    folder.write("short.bin", "1234");
    folder.write("large.bin", vec![0; (4 << 20) + 1]);
    fs::File::create(folder.path("huge.bin"))
        .unwrap()
        .set_len(1 << 30)
        .unwrap();
    folder.tool("mkfifo", &["pipe.elf"]);
    for (name, cause) in [
        ("app.o", "relocatable object"),
        ("big.o", "big-endian Arm"),
        ("x86.elf", "built for x86-64"),
        ("app.S", "not an ELF file"),
        ("cut.elf", "truncated"),
        ("stub.elf", "truncated"),
        ("empty.bin", "is empty"),
        ("short.bin", "no vector table"),
        ("large.bin", "there is none at 0x00400000"),
        ("huge.bin", "limit of 512 MiB"),
        ("gone.elf", "no such file"),
        (".", "is a directory"),
        ("pipe.elf", "not a regular file"),
    ] {
        folder
            .vpil(&["exec", name])
            .expect(125)
            .says(&[&format!("error: {name}: "), cause]);
    }
}

#[test]
fn a_damaged_image_never_causes_a_panic() {
    let folder = Folder::new();
    let source =
        "static int get(int *p) { return *p; }\nint main(void) { return get((int *)0x70000000); }";
    let image = folder.guest(Core::M3, "app.c", source, &["LIBC=none"]);
    let original = fs::read(folder.path(&image)).unwrap();
    let mut random = fastrand::Rng::with_seed(1);
    let mut statuses = Vec::new();
    for round in 0..200 {
        let mut bytes = original.clone();
        // The file header and program headers, the section headers, or anywhere.
        let area = [0..150, bytes.len() - 900..bytes.len(), 0..bytes.len()][round % 3].clone();
        for _ in 0..=area.len() / 200 {
            bytes[random.usize(area.clone())] = [0, 0xFF, random.u8(..)][random.usize(..3)];
        }
        folder.write("damaged.elf", bytes);
        let outcome = folder.vpil(&["exec", "damaged.elf", "--max-cycles", "20000"]);
        assert!(
            outcome.status.is_some() && !outcome.stderr.contains("panicked"),
            "{round}: {outcome}"
        );
        statuses.extend(outcome.status);
    }
    assert!(
        statuses.contains(&125) && statuses.contains(&126),
        "{statuses:?}"
    );
}

#[test]
fn bytes_of_a_segment_that_no_section_describes_are_loaded() {
    let folder = Folder::new();
    let code =
        "ldr r0, =table; ldr r1, [r0, #4]; exit r1\n.section .rodata\ntable: .word 0, 9\n.text";
    folder.assemble(Core::M3, "app", code);
    link(
        &folder,
        "app.S",
        "whole.elf",
        "-Ttext=0x100,--section-start=.vectors=0",
    );
    let mut bytes = fs::read(folder.path("whole.elf")).unwrap();
    let index = {
        use object::{Object, ObjectSection};
        let file = object::read::elf::ElfFile32::<object::LittleEndian>::parse(&*bytes).unwrap();
        file.section_by_name(".rodata").unwrap().index().0
    };
    let headers = u32::from_le_bytes(bytes[32..36].try_into().unwrap()) as usize;
    bytes[headers + 40 * index..][..40].fill(0);
    folder.write("unnamed.elf", bytes);
    folder.vpil(&["exec", "unnamed.elf"]).expect(9);
}

#[test]
fn a_label_at_the_end_of_code_does_not_make_the_next_variable_constant() {
    use vpil_firmware::image::{Image, Names};

    let folder = Folder::new();
    folder.write(
        "app.c",
        "const int limit = 2; int gain = 1; void reset(void) {}",
    );
    let script = "SECTIONS { .text : { *(.text*) *(.rodata*) . = ALIGN(4); code_end = .; } .data : { *(.data*) } }";
    folder.write("app.ld", script);
    folder.gcc(
        Core::M3,
        &["-g", "-nostdlib", "-Tapp.ld", "app.c", "-o", "app.elf"],
    );
    assert_eq!(
        folder.symbol("app.elf", "code_end"),
        folder.symbol("app.elf", "gain")
    );
    let image = Image::read(&folder.path("app.elf")).unwrap();
    let is_constant = |name| Names::new(&image).variable(name, None).unwrap().is_constant;
    assert_eq!(["gain", "limit"].map(is_constant), [false, true]);
}
