//! Unpacking an FMU, which is a zip archive.

use std::collections::BTreeSet;
use std::env::consts::ARCH;
use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};

use tempfile::TempDir;
use zip::ZipArchive;

const MIB: u64 = 1 << 20;
const MAX_BYTES: u64 = 1024 * MIB;
const MAX_DESCRIPTION_BYTES: u64 = 128 * MIB;
const MAX_ENTRIES: usize = 50_000;
const DESCRIPTION: &str = "modelDescription.xml";

/// An FMU's files, in a private folder that goes with this value.
///
/// Each instance gets a copy. Its binary then has a path, and so global variables, of its own,
/// which lets FMUs that allow one instance per process run side by side.
pub struct Unpacked {
    folder: TempDir,
    files: Vec<String>,
}

impl Unpacked {
    pub fn new(path: &Path) -> Result<Self, String> {
        let file = File::open(path).map_err(|error| format!("cannot be read: {error}"))?;
        if file.metadata().is_ok_and(|it| it.len() > MAX_BYTES) {
            return Err(format!(
                "is larger than the limit of {} MiB",
                MAX_BYTES / MIB
            ));
        }
        let mut archive = ZipArchive::new(BufReader::new(file))
            .map_err(|error| format!("is not a zip archive, as an FMU must be ({error})"))?;
        let files = check_entries(&mut archive)?;
        let folder = plain_folder()
            .map_err(|error| format!("cannot be unpacked into a temporary folder: {error}"))?;
        for (index, name) in &files {
            extract(&mut archive, *index, &folder.path().join(name)).map_err(|error| {
                format!("has an entry `{name}` that cannot be unpacked: {error}")
            })?;
        }
        let files = files.into_iter().map(|(_, name)| name).collect();
        Ok(Self { folder, files })
    }

    /// The model description. Exporters that do not write UTF-8 write Latin-1.
    pub fn description(&self) -> Result<String, String> {
        let bytes = fs::read(self.folder.path().join(DESCRIPTION))
            .map_err(|_| format!("has no {DESCRIPTION} at its top, as an FMU must"))?;
        if let [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] = bytes[..] {
            return Err(format!("has a {DESCRIPTION} in UTF-16; save it as UTF-8"));
        }
        let latin = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect();
        Ok(String::from_utf8(bytes).unwrap_or_else(|error| latin(error.as_bytes())))
    }

    /// An absolute path with a slash at its end, which needs no escapes in a URI.
    pub fn resources(&self) -> String {
        format!("{}/resources/", self.folder.path().display())
    }

    /// The shared library, in the folder of either FMI version: exporters mix them up.
    pub fn binary(&self, identifier: &str) -> Result<PathBuf, String> {
        let wanted = [&format!("{ARCH}-linux"), "linux64"]
            .map(|platform| format!("binaries/{platform}/{identifier}.so"));
        if let Some(found) = wanted.iter().find(|name| self.files.contains(name)) {
            return Ok(self.folder.path().join(found));
        }
        let is_library = |name: &&String| {
            let endings = [".so", ".dll", ".dylib", ".a", ".lib"];
            name.starts_with("binaries/") && endings.iter().any(|ending| name.ends_with(ending))
        };
        let libraries: BTreeSet<_> = self.files.iter().filter(is_library).collect();
        let mut has: Vec<_> = libraries.into_iter().take(12).map(String::as_str).collect();
        if self.files.iter().any(|name| name.starts_with("sources/")) {
            has.push("source code");
        }
        let has = match has.is_empty() {
            true => "no binary at all".to_owned(),
            false => has.join(", "),
        };
        let [new, old] = wanted;
        Err(format!(
            "has no Linux binary ({new} or {old}); it has {has}; export or compile it for 64-bit Linux"
        ))
    }
}

type Archive = ZipArchive<BufReader<File>>;

/// The index and the relative path of every file. Nothing is written unless all entries are sound.
fn check_entries(archive: &mut Archive) -> Result<Vec<(usize, String)>, String> {
    if archive.len() > MAX_ENTRIES {
        return Err(format!("has more than {MAX_ENTRIES} entries"));
    }
    let damaged = |error| format!("is damaged: {error}");
    let (mut files, mut total) = (Vec::new(), 0u64);
    for index in 0..archive.len() {
        let entry = archive.by_index_raw(index).map_err(damaged)?;
        let written = entry.name().map_err(damaged)?;
        let path = written.replace('\\', "/");
        let parts: Vec<_> = (path.split('/').filter(|part| !["", "."].contains(part))).collect();
        let has_drive = path.as_bytes().get(1) == Some(&b':');
        if path.starts_with('/') || has_drive || parts.contains(&"..") {
            return Err(format!(
                "has an entry `{written}` whose path escapes from the FMU's folder"
            ));
        }
        if entry.is_symlink() {
            return Err(format!(
                "has an entry `{written}` that is a symbolic link; pack the file itself"
            ));
        }
        let name = parts.join("/");
        total = total.saturating_add(entry.size());
        let limit = match name == DESCRIPTION && entry.size() > MAX_DESCRIPTION_BYTES {
            true => MAX_DESCRIPTION_BYTES,
            false => MAX_BYTES,
        };
        if total > limit {
            return Err(format!(
                "is too large: with `{written}` it unpacks to more than {} MiB",
                limit / MIB
            ));
        }
        if !path.ends_with('/') {
            files.push((index, name));
        }
    }
    Ok(files)
}

fn extract(archive: &mut Archive, index: usize, target: &Path) -> io::Result<()> {
    let mut entry = archive.by_index(index)?;
    fs::create_dir_all(target.parent().unwrap_or(target))?;
    let mut file = File::create(target)?;
    let size = entry.size();
    if io::copy(&mut entry.by_ref().take(size + 1), &mut file)? > size {
        return Err(io::Error::other("it is larger than the archive declares"));
    }
    // Some FMUs start a program that they carry.
    #[cfg(unix)]
    if entry.unix_mode().is_some_and(|mode| mode & 0o100 != 0) {
        file.set_permissions(owner_only())?;
    }
    Ok(())
}

/// Few FMUs decode the escapes in a URI, so the path must need none.
fn plain_folder() -> io::Result<TempDir> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "/._-".contains(c);
    let usual = std::path::absolute(std::env::temp_dir())?;
    let parent = match usual
        .to_str()
        .is_some_and(|path| path.chars().all(is_plain))
    {
        true => usual,
        false => "/tmp".into(),
    };
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(owner_only());
    builder.prefix("vpil-fmu-").tempdir_in(parent)
}

#[cfg(unix)]
fn owner_only() -> fs::Permissions {
    std::os::unix::fs::PermissionsExt::from_mode(0o700)
}
