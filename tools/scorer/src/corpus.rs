//! Reads the corpus: zstd-compressed tar archives with a flash image and a memory dump per case.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::Deserialize;

/// One run on the chip.
pub struct Case {
    /// Its number in its archive.
    pub name: String,
    /// The raw image.
    pub flash: Vec<u8>,
    /// What the chip made of it.
    pub dump: Dump,
}

/// Its fields have the names that the corpus gives them.
#[allow(missing_docs)]
#[derive(Deserialize)]
pub struct Dump {
    pub configuration_name: String,
    pub emulator_main_addr: u32,
    pub emulator_exit_addr: u32,
    pub mem_dump: Vec<Symbol>,
}

/// Memory as it was read from the chip at the end.
#[allow(missing_docs)]
#[derive(Deserialize)]
pub struct Symbol {
    pub symbol_name: String,
    pub addr: u32,
    pub content: Vec<u8>,
}

/// The folder of the corpus, given that or a checkout of CMEmu.
pub fn root(given: &Path) -> PathBuf {
    let nested = given.join("cmemu-tests/tests");
    if nested.is_dir() {
        nested
    } else {
        given.into()
    }
}

/// The archives in and below `folder`, in order.
pub fn archives(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in fs::read_dir(folder).with_context(|| folder.display().to_string())? {
        let path = entry?.path();
        if path.is_dir() {
            found.extend(archives(&path)?);
        } else if path
            .extension()
            .is_some_and(|extension| extension == "tzst")
        {
            found.push(path);
        }
    }
    found.sort();
    Ok(found)
}

/// The cases of an archive, in order.
pub fn read_cases(archive: &Path) -> Result<Vec<Case>> {
    read_pairs(archive).with_context(|| archive.display().to_string())
}

fn read_pairs(archive: &Path) -> Result<Vec<Case>> {
    let file = BufReader::new(File::open(archive)?);
    let mut tar = tar::Archive::new(ruzstd::decoding::StreamingDecoder::new(file)?);
    let (mut images, mut dumps) = (BTreeMap::new(), BTreeMap::new());
    for entry in tar.entries()? {
        let mut entry = entry?;
        let path = entry.path()?.into_owned();
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        // Shorter numbers first.
        let key = (stem.len(), stem.into_owned());
        let mut bytes = Vec::new();
        entry.read_to_end(&mut bytes)?;
        match path.extension().and_then(|extension| extension.to_str()) {
            Some("flash") => drop(images.insert(key, bytes)),
            Some("dump") => {
                let dump = rmp_serde::from_slice(&bytes);
                dumps.insert(key, dump.with_context(|| path.display().to_string())?);
            }
            _ => {}
        }
    }
    let pair = |(key, dump): ((usize, String), Dump)| match images.remove(&key) {
        Some(flash) => Ok(Case {
            name: key.1,
            flash,
            dump,
        }),
        None => bail!("case {} has a dump and no flash image", key.1),
    };
    dumps.into_iter().map(pair).collect()
}
