//! The file that keeps what firmware has written to flash between runs.
//!
//! It holds each sector, the OTP area and the option bytes if firmware has changed them, and they
//! win over the image. A changed image is taken to be flashed anew, which erases its sectors.
//!
//! The file starts with [`MAGIC`]. Numbers are 32 bits, little-endian, and a *string* is its length
//! and its bytes. There follow the version, the chip's name as a string, the CRC-32 of the image's
//! sectors, an address and a string for each area, and the CRC-32 of all that comes before.

use std::io::Write;
use std::path::{Path, PathBuf};

use vpil_base::error::{Error, Result, printable};
use vpil_base::output::OutputFile;
use vpil_base::{cancel, input};
use vpil_devices::FlashArea;
use vpil_firmware::image::Layout;
use vpil_platform::Machine;
use vpil_scenario::platform::Platform;

use super::console::Connections;

const MAGIC: &[u8] = b"vpil flash\n";
const VERSION: u32 = 1;
const MAX_MEBIBYTES: u64 = 64;

#[derive(Debug, Default)]
struct Contents {
    chip: String,
    image_crc: u32,
    areas: Vec<(u32, Vec<u8>)>,
}

fn take_number(bytes: &mut &[u8]) -> Option<u32> {
    Some(u32::from_le_bytes(bytes.split_off(..4)?.try_into().ok()?))
}

fn take_string<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = take_number(bytes)?;
    bytes.split_off(..length as usize)
}

impl Contents {
    fn encode(&self) -> Vec<u8> {
        let string = |bytes: &[u8]| [&(bytes.len() as u32).to_le_bytes(), bytes].concat();
        let mut file = [MAGIC, &VERSION.to_le_bytes(), &string(self.chip.as_bytes())].concat();
        file.extend(self.image_crc.to_le_bytes());
        for (address, bytes) in &self.areas {
            file.extend(address.to_le_bytes());
            file.extend(string(bytes));
        }
        file.extend(crc32fast::hash(&file).to_le_bytes());
        file
    }

    fn decode(file: &[u8]) -> Result<Self, String> {
        let mut rest =
            (file.strip_prefix(MAGIC)).ok_or("is not a flash file that vpil has written")?;
        match take_number(&mut rest) {
            Some(VERSION) | None => {}
            Some(other) => {
                return Err(format!(
                    "is a flash file of version {other}, and this vpil reads {VERSION}"
                ));
            }
        }
        let body = || {
            let (mut rest, crc) = rest.split_last_chunk()?;
            (crc32fast::hash(&file[..file.len() - 4]) == u32::from_le_bytes(*crc)).then_some(())?;
            let mut contents = Self {
                chip: String::from_utf8_lossy(take_string(&mut rest)?).into(),
                image_crc: take_number(&mut rest)?,
                areas: Vec::new(),
            };
            while !rest.is_empty() {
                contents
                    .areas
                    .push((take_number(&mut rest)?, take_string(&mut rest)?.into()));
            }
            Some(contents)
        };
        body().ok_or("is damaged: its checksum or its length is wrong".into())
    }
}

/// A run's hold on the file.
pub(super) struct KeptFlash {
    path: PathBuf,
    devices: usize,
    image_crc: u32,
    /// What the file held at the start.
    old: Vec<u8>,
    /// It is `None` for a run that only reads the file, and once the file is written.
    output: Option<OutputFile>,
}

fn refusal(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::in_file(path, cause)
        .with_help("name another file, or delete this one to start with blank flash")
}

impl KeptFlash {
    /// Lays the file, if the run has one, over the image that has been loaded. Adds to `notes` what
    /// the user must know.
    pub fn restore(
        platform: &Platform,
        connections: &Connections,
        layout: &Layout,
        machine: &mut Machine,
        notes: &mut Vec<String>,
    ) -> Result<Option<Self>> {
        let Some(path) = connections.flash.as_ref().or(platform.flash_file.as_ref()) else {
            return Ok(None);
        };
        let devices = platform.description.device.len();
        let Some((chip, areas)) = FlashArea::all(machine, devices) else {
            let cause = format!(
                "firmware cannot program the flash of {}, so there is nothing to keep",
                platform.name
            );
            return Err(Error::in_file(path, cause));
        };
        let (flashed, image_crc) = flashed_areas(&areas, layout, machine);
        let mut old = Vec::new();
        if path.exists() {
            old = input::read_bytes(path, MAX_MEBIBYTES)?;
            let kept = Contents::decode(&old).map_err(|cause| refusal(path, cause))?;
            if kept.chip != chip {
                let cause = format!(
                    "keeps the flash of an {}, and this chip is an {chip}",
                    printable(&kept.chip)
                );
                return Err(refusal(path, cause));
            }
            let mut lost = Vec::new();
            for (address, bytes) in &kept.areas {
                let fits = |it: &&FlashArea| {
                    (it.addresses.start, it.addresses.len()) == (*address, bytes.len())
                };
                let misfit = || {
                    refusal(
                        path,
                        format!("has a sector at {address:#010x} that this chip lacks"),
                    )
                };
                let area = areas.iter().find(fits).ok_or_else(misfit)?;
                match kept.image_crc != image_crc && flashed.contains(&area) {
                    true => lost.push(format!("{address:#010x}")),
                    false => area.restore(machine, bytes),
                }
            }
            if kept.image_crc != image_crc && !kept.areas.is_empty() {
                notes.push(describe_new_image(path, &lost));
            }
        }
        let output = (!connections.spares_flash)
            .then(|| OutputFile::prepare_own(path))
            .transpose()?;
        if output.as_ref().is_some_and(OutputFile::is_stream) {
            return Err(Error::in_file(
                path,
                "flash can be kept only in a regular file",
            ));
        }
        Ok(Some(Self {
            path: path.clone(),
            devices,
            image_crc,
            old,
            output,
        }))
    }

    /// Replaces the file, whole or not at all. Returns what the user must know.
    pub fn save(&mut self, machine: &Machine) -> Result<Option<String>> {
        let (Some(mut output), Some((chip, areas))) =
            (self.output.take(), FlashArea::all(machine, self.devices))
        else {
            return Ok(None);
        };
        let changed = areas.iter().filter(|it| it.is_changed);
        let areas = changed
            .map(|it| (it.addresses.start, it.contents(machine)))
            .collect();
        let file = Contents {
            chip,
            image_crc: self.image_crc,
            areas,
        }
        .encode();
        if file == self.old {
            return Ok(None);
        }
        // Ctrl-C may have come between an erase and the programming that belongs to it.
        if cancel::check().is_err() {
            return Ok(Some(format!(
                "the run was interrupted, so {} stays as it was",
                self.path.display()
            )));
        }
        output
            .write_all(&file)
            .map_err(|error| output.failure(error))?;
        output.commit().map(|()| None)
    }
}

/// The areas that a programmer would erase for the image, and the checksum of their contents.
fn flashed_areas<'a>(
    areas: &'a [FlashArea],
    layout: &Layout,
    machine: &Machine,
) -> (Vec<&'a FlashArea>, u32) {
    let (mut flashed, mut crc) = (Vec::new(), crc32fast::Hasher::new());
    for area in areas
        .iter()
        .filter(|it| machine.is_memory(it.addresses.start))
    {
        let contents = area.contents(machine);
        let overlaps = |(start, bytes): (u32, &[u8])| {
            start < area.addresses.end
                && u64::from(start) + bytes.len() as u64 > area.addresses.start.into()
        };
        // An image that is linked for an alias of the flash shows only by its bytes.
        if layout.contents().any(overlaps) || contents.iter().any(|&byte| byte != 0xFF) {
            crc.update(&area.addresses.start.to_le_bytes());
            crc.update(&contents);
            flashed.push(area);
        }
    }
    (flashed, crc.finalize())
}

fn describe_new_image(path: &Path, lost: &[String]) -> String {
    let effect = match lost {
        [] => "it lies in none of the kept sectors, so they all stay".into(),
        _ => format!("flashing it erases what was kept at {}", lost.join(", ")),
    };
    format!(
        "the image has changed since {} was written; {effect}",
        path.display()
    )
}
