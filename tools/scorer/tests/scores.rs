//! The scorer on a corpus of our own, whose scores can be worked out by hand.

use std::fs;
use std::path::Path;

use ruzstd::encoding::{CompressionLevel, compress_to_vec};

const FLASH: u32 = 0x0800_0000;
const RAM: u32 = 0x2000_0000;

/// A vector table, then `mov.w r0, #RAM; movw r1, #2000; str r1, [r0]; b .`.
const IMAGE: [u16; 10] = [
    0x1000, 0x2000, 0x0009, 0x0800, 0xF04F, 0x5000, 0xF240, 0x71D0, 0x6001, 0xE7FE,
];

/// Writes an archive of one case, in which the chip is said to have left `words` in RAM.
fn write_archive(root: &Path, name: &str, symbol: &str, words: &[u32]) {
    let content: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
    let dump = ("{}", FLASH + 8, FLASH + 18, [(symbol, RAM, content)]);
    let image: Vec<u8> = IMAGE.iter().flat_map(|half| half.to_le_bytes()).collect();
    let mut tar = tar::Builder::new(Vec::new());
    for (file, bytes) in [
        ("0.flash", image),
        ("0.dump", rmp_serde::to_vec(&dump).unwrap()),
    ] {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        tar.append_data(&mut header, file, &bytes[..]).unwrap();
    }
    let packed = compress_to_vec(&tar.into_inner().unwrap()[..], CompressionLevel::Fastest);
    let path = root.join(format!("stm32f100rbt6/{name}.tzst"));
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, packed).unwrap();
}

fn score(root: &Path, only: &str) -> anyhow::Result<String> {
    let root = root.to_str().unwrap();
    let words = [
        "score",
        root,
        "--preset=stm32f100",
        "--both-engines",
        "--only",
        only,
    ];
    let mut text = Vec::new();
    vpil_score::run(&clap::Parser::parse_from(words), &mut text)?;
    Ok(String::from_utf8(text)?)
}

#[test]
fn sequences_are_averaged_over_archives() {
    let corpus = tempfile::tempdir().unwrap();
    write_archive(corpus.path(), "instructions/right", "times", &[2000]);
    write_archive(
        corpus.path(),
        "instructions/wrong",
        "times",
        &[2000, 1, 1, 1],
    );
    let text = score(corpus.path(), "sequences").unwrap();
    // The mean of 100 % and 25 %, not two words in five.
    assert!(
        text.contains("62.50 % exact (2 archives, 5 timings)"),
        "{text}"
    );
    assert!(
        text.contains("25.00 %  stm32f100rbt6/instructions/wrong"),
        "{text}"
    );
    assert!(text.contains("chip 2000   1   1   1"), "{text}");
    assert!(text.contains("vpil 2000   0   0   0"), "{text}");
}

#[test]
fn programs_give_the_mean_and_worst_error_of_the_long_ones() {
    let corpus = tempfile::tempdir().unwrap();
    write_archive(corpus.path(), "benchmarks/embench/fast", "cyccnt", &[2500]);
    write_archive(corpus.path(), "benchmarks/embench/exact", "cyccnt", &[2000]);
    write_archive(
        corpus.path(),
        "benchmarks/ti_msp430/short",
        "cyccnt",
        &[1000],
    );
    let text = score(corpus.path(), "programs").unwrap();
    let expected = "mean error 10.000 %, worst 20.000 % (2 cases, 1 exact)";
    assert!(text.contains(expected), "{text}");
}

#[test]
fn a_damaged_archive_is_named() {
    let corpus = tempfile::tempdir().unwrap();
    write_archive(corpus.path(), "instructions/cut", "times", &[2000]);
    fs::write(
        corpus.path().join("stm32f100rbt6/instructions/cut.tzst"),
        "text",
    )
    .unwrap();
    let error = score(corpus.path(), "sequences").unwrap_err();
    assert!(format!("{error:#}").contains("cut.tzst"));
}
