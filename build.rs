//! Lists the examples and the guest library for `vpil new` to embed.

use std::fmt::Write;
use std::path::Path;
use std::{env, fs, io};

/// Appends a table row for each file below `folder`, which is relative to the package.
fn list(folder: &str, rows: &mut String) -> io::Result<()> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder)? {
        names.push(entry?.file_name().to_string_lossy().into_owned());
    }
    names.sort();
    for name in names.iter().filter(|name| !name.starts_with('.')) {
        let path = format!("{folder}/{name}");
        if Path::new(&path).is_dir() {
            list(&path, rows)?;
        } else if folder != "examples" {
            let file = format!("concat!(env!(\"CARGO_MANIFEST_DIR\"), \"/\", {path:?})");
            writeln!(rows, "({path:?}, include_bytes!({file})),").map_err(io::Error::other)?;
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let mut rows = String::new();
    for folder in ["examples", "guest"] {
        println!("cargo::rerun-if-changed={folder}");
        if Path::new(folder).is_dir() {
            list(folder, &mut rows)?;
        }
    }
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    fs::write(Path::new(&out).join("embedded.rs"), format!("&[\n{rows}]"))
}
