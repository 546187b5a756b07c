//! Where images lie in a platform's memories.

use std::collections::BTreeMap;
use std::ops::Range;

use vpil_base::error::{Error, Result};
use vpil_devices::{PRESETS, Preset};
use vpil_platform::Description;

use super::{Image, Owner, Piece};

/// A set of images that fit their platform, and do not overlap.
pub struct Layout<'a> {
    description: &'a Description,
    images: &'a [Image],
    windows: Vec<Window<'a>>,
    /// The parts, in the order of `storage`.
    parts: Vec<Part<'a>>,
}

/// Addresses at which a memory appears.
struct Window<'a> {
    memory: &'a str,
    addresses: Range<u64>,
    /// The address of the same bytes in the memory's own range, if this is an alias.
    storage: u64,
    writable: bool,
}

/// As much of a piece as lies in one window.
struct Part<'a> {
    image: &'a Image,
    name: String,
    address: u32,
    storage: u64,
    bytes: &'a [u8],
}

impl Part<'_> {
    fn storage_end(&self) -> u64 {
        self.storage + self.bytes.len() as u64
    }
}

impl<'a> Layout<'a> {
    pub fn new(description: &'a Description, images: &'a [Image]) -> Result<Self> {
        let mut layout = Self {
            description,
            images,
            windows: windows(description),
            parts: Vec::new(),
        };
        for image in images {
            let whole_file = [Piece {
                name: "the image".to_owned(),
                address: (image.0.owner.and_then(|it| it.boot))
                    .unwrap_or(description.boot)
                    .into(),
                bytes: 0..image.0.bytes.len(),
            }];
            let program = image.0.program.as_ref();
            for piece in program.map_or(&whole_file[..], |program| &program.pieces) {
                layout.place(image, piece)?;
            }
        }
        layout.parts.sort_by_key(|part| part.storage);
        match layout
            .parts
            .array_windows()
            .find(|[low, high]| high.storage < low.storage_end())
        {
            None => Ok(layout),
            Some([low, high]) => {
                let (name, address, other) = (&high.name, high.address, low.image.path().display());
                let cause = format!("{name} at {address:#010x} overlaps {} of {other}", low.name);
                let error = Error::in_file(high.image.path(), cause);
                Err(match std::ptr::eq(low.image, high.image) {
                    true => error,
                    false => error.with_help("all images share one address space; link them apart"),
                })
            }
        }
    }

    fn place(&mut self, image: &'a Image, piece: &Piece) -> Result<()> {
        let (mut address, mut rest) = (piece.address, &image.0.bytes[piece.bytes.clone()]);
        while !rest.is_empty() {
            let Some(window) = self.window_at(address) else {
                return Err(self.outside(image, piece, address));
            };
            let length = (window.addresses.end - address).min(rest.len() as u64);
            let bytes;
            (bytes, rest) = rest.split_at(length as usize);
            self.parts.push(Part {
                image,
                name: piece.name.clone(),
                address: address as u32,
                storage: window.storage_of(address),
                bytes,
            });
            address += length;
        }
        Ok(())
    }

    fn outside(&self, image: &Image, piece: &Piece, address: u64) -> Error {
        let (first, length) = (piece.address, piece.bytes.len());
        let cause = format!(
            "{} ({length} bytes at {first:#010x}) lies outside the platform's memories: \
             there is none at {address:#010x}",
            piece.name
        );
        let mut error = Error::in_file(image.path(), cause);
        for window in &self.windows {
            let (first, last) = (window.addresses.start, window.addresses.end - 1);
            error = error.with_note(format!(
                "memory {}: {first:#010x} to {last:#010x}",
                window.memory
            ));
        }
        let has_room = |preset: &&Preset| {
            let holds = |it: &Window| it.addresses.contains(&address);
            windows(&preset.description()).iter().any(holds)
        };
        let presets: Vec<_> = PRESETS.iter().filter(has_room).map(|it| it.name).collect();
        let usual = "describe the chip's memories in a platform file, or link the image for these";
        error.with_help(match presets.is_empty() {
            true => usual.to_owned(),
            false => {
                let presets = presets.join(", ");
                format!("choose a preset that has memory there ({presets}), {usual}")
            }
        })
    }

    fn window_at(&self, address: u64) -> Option<&Window<'a>> {
        self.windows
            .iter()
            .find(|window| window.addresses.contains(&address))
    }

    /// What to load, and where.
    pub fn contents(&self) -> impl Iterator<Item = (u32, &'a [u8])> {
        self.parts.iter().map(|part| (part.address, part.bytes))
    }

    /// The byte that is loaded at `address`, and its image.
    fn loaded_at(&self, address: u64) -> Option<(&Image, u8)> {
        let storage = self.window_at(address)?.storage_of(address);
        let holds = |part: &&Part| (part.storage..part.storage_end()).contains(&storage);
        let part = self.parts.iter().find(holds)?;
        Some((part.image, part.bytes[(storage - part.storage) as usize]))
    }

    /// The vector table of each core that has an image to itself.
    pub fn own_vector_tables(&self) -> Result<BTreeMap<usize, u32>> {
        let mut tables = BTreeMap::new();
        for image in self.images {
            let Some(Owner { core, boot }) = image.0.owner else {
                continue;
            };
            let refuse = |cause| Error::in_file(image.path(), cause);
            let last = self.description.cores as usize - 1;
            if core > last {
                let error = refuse(format!("is for core {core}, but the last core is {last}"));
                return Err(error.with_help("raise `platform.cores`"));
            }
            let byte = |address: u32, offset: u64| {
                let found = self.loaded_at(u64::from(address) + offset);
                found
                    .filter(|(owner, _)| std::ptr::eq(*owner, image))
                    .map(|(_, byte)| byte)
            };
            let own = self
                .parts
                .iter()
                .filter(|part| std::ptr::eq(part.image, image));
            let shared = Some(self.description.boot).filter(|&boot| byte(boot, 0).is_some());
            let table = boot
                .or(shared)
                .or(own.map(|part| part.address).min())
                .unwrap_or_default();
            // A reset vector has its Thumb bit set.
            let is_table =
                byte(table, 4).is_some_and(|low| low & 1 == 1) && byte(table, 7).is_some();
            if !is_table || !table.is_multiple_of(128) {
                let error = refuse(format!(
                    "has no vector table for core {core} at {table:#010x}"
                ));
                return Err(error.with_help(
                    "give the table's address, a multiple of 128, as `boot` or after `@`",
                ));
            }
            if tables.insert(core, table).is_some() {
                return Err(refuse(format!("is the second image for core {core}")));
            }
        }
        Ok(tables)
    }

    /// Fails unless an image supplies the two words that the other cores read at reset.
    pub fn check_vector_table(&self) -> Result<()> {
        let boot = u64::from(self.description.boot);
        if (boot..boot + 8).all(|address| self.loaded_at(address).is_some()) {
            return Ok(());
        }
        let cause = format!("has no vector table at the platform's boot address {boot:#010x}");
        let Some(lowest) = self.parts.first() else {
            return Err(Error::bad_input("there is no firmware image"));
        };
        let error = Error::in_file(lowest.image.path(), cause);
        Err(match lowest.address {
            address if u64::from(address) == boot => error.with_note("the table takes at least 8 bytes"),
            address => error.with_help(format!(
                "link the table there or, if it is the start of {}, pass --set platform.boot={address:#x}",
                lowest.name
            )),
        })
    }

    /// The RAM for heap and stack: what the images leave free in the memory that `stack` is in.
    pub fn free_ram(&self, stack: u32) -> Range<u32> {
        let stack = u64::from(stack);
        let ram = || self.windows.iter().filter(|window| window.writable);
        let Some(window) = ram()
            .find(|window| window.addresses.contains(&stack.wrapping_sub(1)))
            .or(ram().max_by_key(|window| window.addresses.end - window.addresses.start))
        else {
            return 0..0;
        };
        let Range { start, end } = window.addresses;
        let programs = self
            .images
            .iter()
            .filter_map(|image| image.0.program.as_ref());
        let running = programs.flat_map(|program| program.footprint.iter().cloned());
        let loaded =
            (self.contents()).map(|(at, bytes)| at.into()..u64::from(at) + bytes.len() as u64);
        // What lies above a core's stack may be another core's.
        let is_shared = self.images.iter().any(|image| image.0.owner.is_some());
        let used = running
            .chain(loaded)
            .filter(|used| !is_shared || used.start < stack)
            .filter(|used| window.addresses.contains(&used.start));
        // A section that ends at the initial SP only reserves the stack.
        let used_end = used.map(|used| used.end).filter(|&end| end != stack).max();
        let low = used_end.unwrap_or(start).next_multiple_of(8);
        let high = if (low + 1..=end).contains(&stack) {
            stack
        } else {
            end
        };
        let high = high.min(u32::MAX.into()) & !7;
        low.min(high) as u32..high as u32
    }
}

impl Window<'_> {
    fn storage_of(&self, address: u64) -> u64 {
        self.storage + (address - self.addresses.start)
    }
}

fn windows(description: &Description) -> Vec<Window<'_>> {
    let mut windows = Vec::new();
    for (name, memory) in &description.memory {
        let own = [(memory.base, memory.size, memory.base)];
        let aliases = memory
            .aliases
            .iter()
            .map(|&base| (base, memory.size, memory.base));
        let extra = memory
            .extra_ranges
            .iter()
            .map(|range| (range.base, range.size, range.base));
        for (base, size, storage) in own.into_iter().chain(aliases).chain(extra) {
            windows.push(Window {
                memory: name,
                addresses: base.into()..size.0.saturating_add(base.into()),
                storage: storage.into(),
                writable: memory.writable,
            });
        }
    }
    windows.retain(|window| !window.addresses.is_empty());
    windows.sort_by_key(|window| window.addresses.start);
    windows
}
