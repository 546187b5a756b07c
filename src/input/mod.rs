//! Reading what users write: text files, TOML documents and platforms.

mod deserialize;
mod document;
mod mentions;
mod number;
mod platform;
mod platform_schema;
pub(crate) mod schema;
mod setting;
mod stubs;
mod svd;
mod text;
mod tree;

pub(crate) use document::Document;
pub(crate) use mentions::mentioned_files;
pub(crate) use number::{parse_number, parse_word};
pub(crate) use platform::Platform;
pub(crate) use platform_schema::{PlatformFile, PlatformTable};
pub(crate) use stubs::Stubs;
pub(crate) use text::{decode, describe_io, marked_encoding, open, read_bytes};
pub(crate) use vpil_plant::{nearest, suggest};
