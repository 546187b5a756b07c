//! Drafts: the files that outputs are written to, until they are whole and take their places.

use std::collections::BTreeSet;
use std::fs::{self, File, OpenOptions};
use std::hash::BuildHasher;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustc_hash::FxBuildHasher;

/// The files to remove if the process must end at once.
static TO_REMOVE: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

fn to_remove() -> MutexGuard<'static, BTreeSet<PathBuf>> {
    TO_REMOVE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Removes all drafts and outdated files. No thread can make or place a draft after this.
pub fn clear_away() {
    let files = to_remove();
    files.iter().for_each(|path| drop(fs::remove_file(path)));
    std::mem::forget(files);
}

/// While it lives, [`clear_away`] removes an earlier run's file.
pub(super) struct Outdated(PathBuf);

impl Outdated {
    pub fn new(path: &Path) -> Self {
        to_remove().insert(path.to_owned());
        Self(path.to_owned())
    }
}

impl Drop for Outdated {
    fn drop(&mut self) {
        to_remove().remove(&self.0);
    }
}

pub(super) struct Draft {
    pub file: BufWriter<File>,
    path: PathBuf,
}

impl Draft {
    pub fn new(target: &Path) -> io::Result<Self> {
        let mut to_remove = to_remove();
        // tempfile's own way of opening would hide the file from other users.
        let create = |path: &Path| File::create_new(path);
        let (file, path) = tempfile::Builder::new()
            .prefix(&prefix(target, std::process::id()))
            .make_in(folder_of(target), create)?
            .keep()?;
        to_remove.insert(path.clone());
        let file = BufWriter::new(file);
        Ok(Self { file, path })
    }

    /// The draft of `target` that a process has left behind.
    pub fn left_by(process: u32, target: &Path) -> Option<Self> {
        let prefix = prefix(target, process);
        let mut entries = fs::read_dir(folder_of(target)).ok()?.flatten();
        let entry = entries.find(|it| it.file_name().to_string_lossy().starts_with(&prefix))?;
        let path = entry.path();
        let file = OpenOptions::new().read(true).write(true).open(&path);
        let file = BufWriter::new(file.ok()?);
        Some(Self { file, path })
    }

    /// Cuts off a last line that has no end, and says whether anything is left.
    pub fn keep_whole_lines(&self) -> io::Result<bool> {
        let file = self.file.get_ref();
        let (mut length, mut last) = (file.metadata()?.len(), [0]);
        while length > 0 {
            file.read_exact_at(&mut last, length - 1)?;
            if last == *b"\n" {
                break;
            }
            length -= 1;
        }
        file.set_len(length).map(|()| length > 0)
    }

    /// Does all that can fail for lack of space.
    pub fn complete(&mut self, target: &Path) -> io::Result<()> {
        self.file.flush()?;
        if let Ok(earlier) = fs::metadata(target) {
            self.file.get_ref().set_permissions(earlier.permissions())?;
            // A network's file system may tell of a full disk no sooner than this.
            self.file.get_ref().sync_data()?;
        }
        Ok(())
    }

    pub fn replace(self, target: &Path) -> io::Result<()> {
        let mut to_remove = to_remove();
        fs::rename(&self.path, target)?;
        to_remove.remove(target);
        Ok(())
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // The removal fails once the draft has been renamed, which is as it should be.
        _ = fs::remove_file(&self.path);
        to_remove().remove(&self.path);
    }
}

fn folder_of(target: &Path) -> &Path {
    target.parent().unwrap_or(target)
}

/// The target's own name may be too long to be a part of it.
fn prefix(target: &Path, process: u32) -> String {
    format!(".vpil-{process}-{:x}-", FxBuildHasher.hash_one(target))
}
