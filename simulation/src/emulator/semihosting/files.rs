//! The files that firmware may use: those below one folder of the host, and no others.
//!
//! `cap_std` resolves each name beneath the folder's descriptor, so neither `..`, an absolute path
//! nor a symbolic link leads out, even if the tree changes meanwhile.

use std::collections::BTreeMap;
use std::io::{self, Cursor, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::Path;

use cap_std::fs::{Dir, OpenOptions};
use rustix::io::Errno;
use vpil_base::error::{Error, Result};
use vpil_base::input::describe_io;

/// The handles of files. Lower numbers are the console's.
pub(super) const HANDLES: Range<u32> = 4..68;

const FEATURES_NAME: &str = ":semihosting-features";
/// SH_EXT_EXIT_EXTENDED and SH_EXT_STDOUT_STDERR.
const FEATURES: [u8; 5] = *b"SHFB\x03";

trait Contents: Read + Write + Seek {}

impl<T: Read + Write + Seek> Contents for T {}

pub struct Files {
    folder: Option<Dir>,
    open: BTreeMap<u32, Box<dyn Contents>>,
}

impl Files {
    pub fn new(folder: Option<&Path>) -> Result<Self> {
        let enter = |path: &Path| {
            Dir::open_ambient_dir(path, cap_std::ambient_authority()).map_err(|error| {
                Error::bad_input(format!(
                    "--files {}: {}",
                    path.display(),
                    describe_io(&error)
                ))
            })
        };
        Ok(Self {
            folder: folder.map(enter).transpose()?,
            open: BTreeMap::new(),
        })
    }

    /// Whether there is neither a folder nor an open file.
    pub fn is_unused(&self) -> bool {
        self.folder.is_none() && self.open.is_empty()
    }

    pub fn close_all(&mut self) {
        self.open.clear();
    }

    /// Why a call failed, if it was refused here and not by the operating system.
    pub fn refusal(&self, error: &io::Error) -> Option<&'static str> {
        let is_ours = error.kind() == ErrorKind::PermissionDenied && error.raw_os_error().is_none();
        is_ours.then_some(match self.folder {
            None => "has no access to the host's files; --files DIR gives it a folder",
            Some(_) => "has access only to regular files below the folder of --files",
        })
    }

    fn folder(&self) -> io::Result<&Dir> {
        self.folder
            .as_ref()
            .ok_or(ErrorKind::PermissionDenied.into())
    }

    /// `mode` is that of SYS_OPEN: "r", "rb", "r+" and "r+b", then the same with "w" and "a".
    pub fn open(&mut self, name: &str, mode: u32) -> io::Result<u32> {
        let free = HANDLES
            .into_iter()
            .find(|handle| !self.open.contains_key(handle));
        let handle = free.ok_or(Errno::MFILE)?;
        let contents: Box<dyn Contents> = match (name, mode) {
            (FEATURES_NAME, 0 | 1) => Box::new(Cursor::new(FEATURES)),
            (FEATURES_NAME, _) => return Err(Errno::ACCESS.into()),
            _ => Box::new(self.open_on_host(name, mode)?),
        };
        self.open.insert(handle, contents);
        Ok(handle)
    }

    fn open_on_host(&self, name: &str, mode: u32) -> io::Result<cap_std::fs::File> {
        let folder = self.folder()?;
        // A pipe could block for ever, and a device is more of the host than a file is.
        if folder.metadata(name).is_ok_and(|found| !found.is_file()) {
            return Err(ErrorKind::PermissionDenied.into());
        }
        let (letter, updates) = (mode / 4, mode & 2 != 0);
        let mut options = OpenOptions::new();
        options
            .read(letter == 0 || updates)
            .write(letter != 0 || updates);
        options
            .create(letter != 0)
            .truncate(letter == 1)
            .append(letter == 2);
        folder.open_with(name, &options)
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        self.folder()?.remove_file(name)
    }

    pub fn rename(&self, old: &str, new: &str) -> io::Result<()> {
        self.folder()?.rename(old, self.folder()?, new)
    }

    fn get(&mut self, handle: u32) -> io::Result<&mut Box<dyn Contents>> {
        Ok(self.open.get_mut(&handle).ok_or(Errno::BADF)?)
    }

    pub fn close(&mut self, handle: u32) -> io::Result<()> {
        Ok(self.open.remove(&handle).map(drop).ok_or(Errno::BADF)?)
    }

    /// Reads fewer than `most` bytes only at the end of the file.
    pub fn read(&mut self, handle: u32, most: u32) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.get(handle)?
            .take(most.into())
            .read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub fn write(&mut self, handle: u32, bytes: &[u8]) -> io::Result<()> {
        self.get(handle)?.write_all(bytes)
    }

    pub fn seek(&mut self, handle: u32, position: u32) -> io::Result<()> {
        self.get(handle)?
            .seek(SeekFrom::Start(position.into()))
            .map(drop)
    }

    pub fn length(&mut self, handle: u32) -> io::Result<u32> {
        let file = self.get(handle)?;
        let (position, length) = (file.stream_position()?, file.seek(SeekFrom::End(0))?);
        file.seek(SeekFrom::Start(position))?;
        // A larger value would read as a failure.
        Ok(i32::try_from(length).map_err(|_| Errno::FBIG)? as u32)
    }
}
