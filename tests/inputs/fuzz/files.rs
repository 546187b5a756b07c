//! The files that a scenario names.

use std::fs;
use std::ops::Range;

use fastrand::Rng;
use object::{Object, ObjectSection};

use super::commands::is_taken;
use super::mutation::{self, pick};
use super::{attempt, campaign};
use crate::common::{Core, Folder};
use crate::rig::{DESCRIPTION, FMU_PLANT, SVD, capped, fmu, hex, project};

/// Damaged text, now and then in UTF-16, whose bytes may be damaged too.
fn saved(random: &mut Rng, sample: &str) -> Vec<u8> {
    let text = mutation::text(random, sample);
    if random.u32(..8) != 0 {
        return text;
    }
    let text = format!("\u{FEFF}{}", String::from_utf8_lossy(&text));
    let mut wide: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    if random.bool() {
        mutation::bytes(random, &mut wide);
    }
    wide
}

#[test]
fn csv_files() {
    let folder = project();
    let samples = [
        "loop,step,time,load,torque\nmain,0,0,1.5,2\nslow,0,0,,\nmain,1,1e-4,2,-3\nmain,2,2e-4,0,0\n",
        "Run 7\r\n\r\n\"time\";load;torque\r\n0;1,5;2\r\n0,0001;1,250;3\r\n0,0002;-4;0,5\r\n",
        "time\ttorque\tload\n0\t1\t2\n0.00005\t1\t2\n1\t3\t4\n",
    ];
    campaign("CSV", 60, move |random| {
        let sample = pick(random, &samples);
        let setting = pick(
            random,
            &["stimulus.0.csv=x.csv", "loop.main.reference.csv=x.csv"],
        );
        folder.write("x.csv", saved(random, sample));
        attempt(&folder, &[setting], 6000).is_ok()
    });
}

#[test]
fn svd_files() {
    let folder = project();
    let settings = [
        "platform.svd=chip.svd",
        "platform.pinned={ 'CLOCK.CR.READY' = 'CLOCK.CR.ON', 'CLOCK.KEYA' = 3 }",
    ];
    campaign("SVD", 60, move |random| {
        folder.write("chip.svd", saved(random, SVD));
        attempt(&folder, &settings[..random.usize(1..=2)], 1).is_ok()
    });
}

/// The line with its checksum put right, so that the damage is seen by more than that check.
fn mended(line: &str) -> Option<String> {
    let (start, sum) = if line.starts_with(':') {
        (1, 0)
    } else {
        (2, 0xFF)
    };
    let byte = |at| u8::from_str_radix(line.get(at..at + 2)?, 16).ok();
    let mut bytes: Vec<_> = (start..line.len())
        .step_by(2)
        .map(byte)
        .collect::<Option<_>>()?;
    let (checksum, fields) = bytes.split_last_mut()?;
    *checksum = fields.iter().fold(sum, |sum: u8, &it| sum.wrapping_sub(it));
    Some(format!("{}{}", line.get(..start)?, hex(&bytes)))
}

#[test]
fn hex_files_and_s_records() {
    let folder = project();
    let samples = [
        ":020000040000FA\n:0C0000000010002009000000FEE70000D6\n:020000021000EC\n\
         :04FFFE0001020304F5\n:020000042000DA\n:020010000102EB\n:0400000500000009EE\n:00000001FF",
        "S00400004100\nS10F00000010002009000000FEE7000000\nS2060100000102FF\n\
         S307200000100102FF\nS5030003F9\nS70500000009F1",
    ];
    campaign("HEX and S-records", 60, move |random| {
        let mut digits = pick(random, &samples).as_bytes().to_vec();
        for _ in 0..random.u32(..4) {
            let at = random.usize(..digits.len());
            if digits[at].is_ascii_hexdigit() {
                digits[at] = pick(random, b"00123456789FFF");
            }
        }
        let lines = str::from_utf8(&digits).unwrap().lines();
        let text: String = lines.map(|line| mended(line).unwrap() + "\n").collect();
        let is_whole = random.bool();
        folder.write(
            "main.elf",
            if is_whole {
                text.into()
            } else {
                saved(random, &text)
            },
        );
        attempt(&folder, &[], 20).is_ok()
    });
}

#[test]
fn model_descriptions() {
    let folder = project();
    let samples = [DESCRIPTION.to_owned(), DESCRIPTION.replace("3.0", "2.0")];
    campaign("FMUs", 60, move |random| {
        let sample = &samples[random.usize(..2)];
        let mut archive = fmu(sample);
        match random.u32(..4) {
            0 => mutation::bytes(random, archive.last_chunk_mut::<90>().unwrap()),
            _ => archive = fmu(mutation::text(random, sample)),
        }
        folder.write("model.fmu", archive);
        // The binary is looked for once the description has been understood.
        let error = attempt(&folder, &[FMU_PLANT], 1).unwrap_err();
        error.to_string().contains("has no Linux binary")
    });
}

/// Variables of most kinds, and an inlined call for the backtrace of the cycle limit.
const TYPES: &str = "#include <stdint.h>
namespace plant {
enum class Mode : int8_t { Off = -1, On };
struct Base { float gain[2][3]; };
struct State : Base { union { int32_t whole; uint16_t half; }; int flag : 3; Mode mode; State *next; };
volatile State state;
}
static inline __attribute__((always_inline)) void bump() { plant::state.whole = plant::state.whole + 1; }
extern \"C\" __attribute__((noipa)) void step() { for (int i = 0; i < 9; i++) bump(); }
extern \"C\" void reset() { for (plant::state.next = (plant::State *)&plant::state;;) step(); }
__attribute__((section(\".vectors\"), used)) void (*const vectors[])() = {(void (*)())0x20010000, reset};
";

const BOUND: &str = "loop.main={ function = 'step', deadline = '1 ms', steps = 900, sensors = [
    { signal = 'angle', symbol = 'state.gain[1][2]' }, { signal = 'angle', symbol = 'state.flag' },
    { signal = 'speed', symbol = \"'main.cpp'::plant::state.next->mode\" },
], actuators = [{ signal = 'torque', symbol = 'state.half' }] }";

/// The headers, the table of sections, and each section.
fn parts(image: &[u8]) -> Vec<Range<usize>> {
    let file = object::read::elf::ElfFile32::<object::LittleEndian>::parse(image).unwrap();
    let table = file.elf_header().e_shoff.get(object::LittleEndian) as usize;
    let mut parts = vec![0..120, table..image.len()];
    for section in file.sections() {
        let (start, size) = section.file_range().unwrap_or_default();
        let weight = match section.name().unwrap() {
            ".debug_info" => 6,
            ".debug_abbrev" | ".debug_line" | ".debug_frame" | ".symtab" => 2,
            _ => usize::from(size > 0),
        };
        parts.extend(vec![start as usize..(start + size) as usize; weight]);
    }
    parts
}

/// Each image with its [`parts`].
fn images(folder: &Folder) -> [(Vec<Range<usize>>, Vec<u8>); 3] {
    [&["-gdwarf-5"][..], &["-gdwarf-2"], &["-gdwarf-4", "-gz"]].map(|flags| {
        folder.bare(
            Core::M4F,
            "main.cpp",
            TYPES,
            &[flags, &["-fno-exceptions"]].concat(),
        );
        attempt(folder, &[BOUND], 200).unwrap();
        let image = fs::read(folder.path("main.elf")).unwrap();
        (parts(&image), image)
    })
}

#[test]
fn elf_files_and_names_in_them() {
    let folder = project();
    let images = images(&folder);
    campaign("ELF and DWARF", 80, move |random| {
        let (parts, mut image) = images[pick(random, &[0, 0, 1, 1, 2])].clone();
        let mut names = BOUND.to_owned();
        let part = random.choice(parts).unwrap();
        match random.u32(..16) {
            0 => image.truncate(random.usize(..image.len())),
            1 | 2 => names = mutation::argument(random, BOUND),
            _ => mutation::bytes(random, &mut image[part]),
        }
        folder.write("main.elf", image);
        attempt(&folder, &[&names], random.u64(1..200)).is_ok()
    });
}

/// These walk all lines and functions, and not only those of one address.
#[test]
fn elf_files_under_every_report() {
    let folder = project();
    let images = images(&folder);
    let options = "run s.toml --max-cycles=5000 --profile --coverage=r.info --html=r.html \
                   --trace=r.trace --set=loop.main={function='step',deadline='1ms',steps=3}";
    campaign("ELF and reports", 20, move |random| {
        let (parts, mut image) = images[random.usize(..2)].clone();
        let part = random.choice(parts).unwrap();
        mutation::bytes(random, &mut image[part]);
        folder.write("main.elf", image);
        let outcome = capped(&folder, &options.split(' ').collect::<Vec<_>>());
        is_taken(&outcome, &[0, 1, 3], 2) && outcome.status == Some(0)
    });
}
