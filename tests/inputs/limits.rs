//! Past each limit of `docs/reference/limits.md` comes a refusal, within a cap on memory and CPU time.

use std::fs::{self, File};

use object::{Object, ObjectSection};

use crate::common::{Folder, Outcome};
use crate::rig::{
    DESCRIPTION, FMU_PLANT, SCENARIO, SVD, archive, capped, fmu, hex_record, project, with_settings,
};

#[track_caller]
fn refuses(folder: &Folder, settings: &[&str], cause: &str) -> Outcome {
    let outcome = with_settings(folder, "run", settings).expect(2);
    assert!(outcome.stderr.len() < 5000, "{}", outcome.stderr.len());
    outcome.says(&[cause])
}

fn repeated(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

/// Each kind of file: a setting that makes it `x`, and the refusal of one that is too large.
const FILES: [(&str, &str); 6] = [
    ("platform.file=x", "limit of 4 MiB"),
    ("platform.svd=x", "limit of 128 MiB"),
    ("firmware.0.image=x", "limit of 512 MiB"),
    ("plant={ model = 'fmu', file = 'x' }", "limit of 1024 MiB"),
    ("stimulus.0.csv=x", "longer than 1 MiB"),
    ("loop.main.reference.csv=x", "longer than 1 MiB"),
];

#[test]
fn huge_files() {
    let folder = project();
    // It has no blocks on the disk.
    let file = File::create(folder.path("x")).unwrap();
    file.set_len(20 << 30).unwrap();
    for (setting, cause) in FILES {
        refuses(&folder, &[setting], cause);
    }
    (capped(&folder, &["run", "x"]).expect(2)).says(&["limit of 4 MiB"]);
    let outcome = capped(&folder, &["run", "s.toml", "--baseline=x"]);
    outcome.expect(2).says(&["limit of 64 MiB"]);
    file.set_len((128 << 20) + 1).unwrap();
    fs::rename(folder.path("x"), folder.path("x.hex")).unwrap();
    refuses(&folder, &["firmware.0.image=x.hex"], "limit of 128 MiB");
}

#[test]
fn files_that_block_or_never_end() {
    for (maker, cause) in [
        (&["ln", "-s", "/dev/zero", "x"][..], "not a regular file"),
        (&["mkfifo", "x"], "not a regular file"),
        (&["mkdir", "x"], "is a directory"),
        (&["ln", "-s", "x", "x"], "symbolic links"),
    ] {
        let folder = project();
        folder.tool(maker[0], &maker[1..]);
        for (setting, _) in FILES {
            refuses(&folder, &[setting], cause);
        }
        for arguments in [
            &["simulate", "x"][..],
            &["sweep", "x", "--vary=a=1"],
            &["run", "s.toml", "--baseline=x"],
        ] {
            capped(&folder, arguments).expect(2).says(&[cause]);
        }
    }
}

#[test]
fn toml_that_is_too_deep_or_too_full() {
    let folder = project();
    let keys = repeated(10_001, |at| format!("k{at} = 1\n"));
    for (text, cause) in [
        (format!("a = {}", "[".repeat(100_000)), "more than 32 deep"),
        (format!("[{}]", ["k"; 33].join(".")), "more than 32 deep"),
        ("=\n".repeat(2_000_000), "500000 punctuation marks"),
        (keys, "at most 10000 keys"),
        (format!("{} = 1", "k".repeat(100_000)), "k [...] k"),
        ("file = 'board.toml'".into(), "not from another file"),
    ] {
        folder.write("board.toml", format!("preset = 'm3'\n{text}"));
        refuses(&folder, &[], cause);
    }
    let deep = format!("{}=1", ["k"; 33].join("."));
    refuses(&folder, &[&deep], "more than 32 deep");
}

#[test]
fn scenarios_with_too_many_parts() {
    let folder = project();
    for (heading, most, items) in [
        ("[[firmware]]", 64, "images"),
        ("[loop.N]", 64, "loops"),
        ("[plants.N]", 64, "plants"),
        ("[[coupling.connections]]", 4096, "connections"),
        ("[[stimulus]]", 1024, "stimuli"),
        ("[assert.N]", 1024, "assertions"),
        ("[[change]]", 10_000, "changes"),
    ] {
        let tables = repeated(most + 1, |at| heading.replace('N', &at.to_string()) + "\n");
        folder.write("s.toml", SCENARIO.to_owned() + &tables);
        refuses(&folder, &[], &format!("at most {most} {items}"));
    }
}

#[test]
fn values_that_are_too_large() {
    let folder = project();
    let list = |count, item: &str| format!("[{}]", format!("{item},").repeat(count));
    let aliases = format!("platform.memory.sram.aliases={}", list(200, "0"));
    let sensors = format!("loop.main.sensors={}", list(129, "'angle'"));
    let states = format!("plant.a={}", list(129, "[0]"));
    let parts = list(65, "{ kind = 'inertia', inertia = 1 }");
    let train = format!("plant={{ model = 'drivetrain', component = {parts} }}");
    for (setting, cause) in [
        ("platform.cores=17", "from 1 to 16"),
        ("platform.clock=101GHz", "100 GHz"),
        (
            "platform.memory.big={ base = 0x6000_0000, size = '1 GiB' }",
            "at most 1 GiB",
        ),
        ("platform.dcache.size=8MiB", "at most 4 MiB"),
        (&aliases, "at most 200 address ranges"),
        (&sensors, "at most 128 sensors"),
        ("loop.main.channel=16", "0 to 15"),
        ("loop.main.period=1e9 s", "at most 281474976710656 cycles"),
        ("loop.main.steps=1e15", "at this period at most"),
        (&states, "128"),
        (&train, "64"),
        (
            "loop.main.sensors.0={ signal = 'angle', delay = '101 s' }",
            "at most 1000000 times",
        ),
    ] {
        refuses(&folder, &[setting], cause);
    }
    let grid = ["loop.main.period=2ms", "run.interval=1ns"];
    refuses(&folder, &grid, "more than 1000000 of these");
    let controller = "loop.main.reference.controller=foc";
    for settings in [
        ["simulate.interval=1ns", "loop.main.period=1s"],
        ["simulate.interval=1s", "loop.main.period=1ns"],
    ] {
        let all = [&settings[..], &[controller, "simulate.duration=2s"]].concat();
        let outcome = with_settings(&folder, "simulate", &all);
        outcome.expect(2).says(&["more than 1000000000 of these"]);
    }
    let outcome = capped(&folder, &["exec", "main.elf", "--dump=0:0x10000001"]);
    outcome.expect(125).says(&["limit of 256 MiB"]);
}

#[test]
fn a_csv_file_with_too_many_columns() {
    let folder = project();
    folder.write("load.csv", "x,".repeat(100_001));
    refuses(
        &folder,
        &[],
        "load.csv:1: there are more than 100000 columns",
    );
}

#[test]
fn svd_files_that_expand_too_far() {
    let folder = project();
    let arrays = SVD.replace("<dim>3<", "<dim>65536<");
    let circle = SVD.replace("<peripheral>", "<peripheral derivedFrom='DMA2'>");
    for (text, cause) in [
        ("<a>".repeat(100_000), "never closed"),
        ("<".repeat(8_000_001), "more than 8000000 tags"),
        (SVD.replace("<dim>3<", "<dim>65537<"), "at most 65536 items"),
        (
            arrays.replace("<dim>2<", "<dim>65536<"),
            "more than 4000000 registers",
        ),
        (
            arrays.replace("STREAM", &"S".repeat(100_000)),
            "more than 255 characters",
        ),
        (circle, "round in a circle"),
    ] {
        folder.write("chip.svd", text);
        refuses(&folder, &["platform.svd=chip.svd"], cause);
    }
}

#[test]
fn fmus_that_expand_too_far() {
    let folder = project();
    let with =
        |variables: &str| fmu(DESCRIPTION.replace("<Boolean", &format!("{variables}<Boolean")));
    let array = |causality, length: u32| {
        let head = format!("Float64 name='x' valueReference='9' causality='{causality}'");
        format!("<{head}><Dimension start='{length}'/></Float64>")
    };
    // The central directory has the unpacked size of an entry at offset 24.
    let claiming = |mut archive: Vec<u8>, size: u32| {
        let entry = archive.windows(4).rposition(|it| it == b"PK\x01\x02");
        archive[entry.unwrap() + 24..][..4].copy_from_slice(&size.to_le_bytes());
        archive
    };
    let other = || archive([("table".to_owned(), &[0; 99][..])]);
    let crowd = archive((0..50_001).map(|at| (at.to_string(), &[][..])));
    for (bytes, cause) in [
        (claiming(other(), (1 << 30) + 1), "more than 1024 MiB"),
        (claiming(other(), 9), "`table` that cannot be unpacked"),
        (claiming(fmu(""), (128 << 20) + 1), "more than 128 MiB"),
        (crowd, "more than 50000 entries"),
        (with(&"<a>".repeat(100_000)), "is not XML"),
        (with(&"<".repeat(4_000_000)), "more than 4000000 tags"),
        (
            with(&array("local", (1 << 20) + 1)),
            "more than 1048576 elements",
        ),
        (
            with(&array("local", 1 << 20).repeat(16)),
            "more than 16777216 numbers",
        ),
        (
            with(&array("output", 1 << 16)),
            "more than 65536 inputs and outputs",
        ),
    ] {
        folder.write("model.fmu", bytes);
        refuses(&folder, &[FMU_PLANT], cause);
    }
}

fn put(bytes: &mut [u8], at: usize, word: usize) {
    bytes[at..at + 4].copy_from_slice(&(word as u32).to_le_bytes());
}

/// Where a section's header and its contents start.
fn section(image: &[u8], name: &str) -> (usize, usize) {
    let file = object::read::elf::ElfFile32::<object::LittleEndian>::parse(image).unwrap();
    let table = file.elf_header().e_shoff.get(object::LittleEndian) as usize;
    let found = file.section_by_name(name).unwrap();
    let start = found.file_range().unwrap().0 as usize;
    (table + 40 * found.index().0, start)
}

/// The offsets are those of the System V ABI for 32-bit files.
#[test]
fn elf_files_that_claim_too_much() {
    let folder = project();
    let compress = ["--compress-debug-sections", "main.elf"];
    folder.tool("arm-none-eabi-objcopy", &compress);
    let sound = fs::read(folder.path("main.elf")).unwrap();
    let refuses_edit = |cause, edit: &dyn Fn(&mut Vec<u8>)| {
        let mut image = sound.clone();
        edit(&mut image);
        folder.write("main.elf", image);
        refuses(&folder, &[], cause);
    };
    refuses_edit("ends past the end", &|image| {
        put(image, 52 + 16, 0xF000_0000)
    });
    refuses_edit("unpack to more than 512 MiB", &|image| {
        for name in [".debug_info", ".debug_line"] {
            put(image, section(&sound, name).1 + 4, 300 << 20);
        }
    });
    refuses_edit("more than 4096 segments", &|image| {
        put(image, 28, sound.len());
        image[44..46].copy_from_slice(&4097u16.to_le_bytes());
        image.extend(sound[52..84].repeat(4097));
    });
    refuses_edit("128 MiB of symbols' names", &|image| {
        let name = [vec![b'x'; 1 << 20], vec![0; 4]].concat();
        for (table, contents) in [(".strtab", name), (".symtab", vec![0; 16 * 200])] {
            let (header, end) = (section(&sound, table).0, image.len());
            put(image, header + 16, end);
            put(image, header + 20, contents.len());
            image.extend(contents);
        }
    });
}

#[test]
fn a_segment_of_gigabytes_of_zeros_takes_no_memory() {
    let folder = project();
    let mut image = fs::read(folder.path("main.elf")).unwrap();
    put(&mut image, 52 + 20, 0xFFFF_FFFF);
    folder.write("main.elf", image);
    with_settings(&folder, "run", &[]).expect(0);
}

#[test]
fn hex_files_that_are_too_ragged() {
    let folder = project();
    for (text, cause) in [
        (
            format!(":{}", "00".repeat(1 << 20)),
            "too long for a record",
        ),
        (
            hex_record(0, 0, &[1]).repeat(262_146),
            "262144 separate stretches",
        ),
    ] {
        folder.write("main.elf", text);
        refuses(&folder, &[], cause);
    }
}

#[test]
fn types_that_nest_too_deep() {
    let folder = project();
    let chain = repeated(31, |at| format!("typedef t{at} t{};\n", at + 1));
    let source = format!(
        "typedef float t0;\n{chain}t30 near; t31 far;\nvoid reset(void) {{ for (;;) {{}} }}\n\
         __attribute__((section(\".vectors\"), used)) void *const vectors[] = {{0, reset}};"
    );
    folder.bare(crate::common::Core::M4F, "main.c", &source, &[]);
    let table = "loop.main={ function = 'reset', deadline = '1 ms', steps = 1, sensors = [\
                 { signal = 'angle', symbol = 'near' }, { signal = 'speed', symbol = 'far' }] }";
    refuses(&folder, &[table], "sensors.1").says(&["more than 32 deep"]);
}
