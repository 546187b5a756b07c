//! Output files: checked before a run, and replaced whole or not at all.

mod draft;

use std::fs::{self, File, OpenOptions};
use std::io::{self, BufWriter, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

pub use self::draft::clear_away;

use self::draft::{Draft, Outdated};
use crate::error::{Error, Result};
use crate::input::describe_io;

/// The command's standard output, once it has claimed that. A program that uses the library has not.
static STDOUT: OnceLock<File> = OnceLock::new();

/// The command's standard output, unbuffered. [`shield_stdout`] does not affect it.
pub fn stdout() -> File {
    let claim = || (io::stdout().as_fd().try_clone_to_owned()).map(File::from);
    let spare = "the command has few files open";
    let claimed = STDOUT.get_or_init(|| claim().expect(spare));
    claimed.try_clone().expect(spare)
}

/// Writes all that a command has to say to standard output.
pub fn print(text: impl AsRef<[u8]>) -> Result<()> {
    let written = stdout().write_all(text.as_ref());
    written.map_err(|error| write_failure(Path::new("standard output"), error))
}

/// Whether the process is the command's, and not that of a program which uses the library.
pub fn is_command() -> bool {
    STDOUT.get().is_some()
}

/// Sends whatever foreign code prints from now on to standard error.
pub fn shield_stdout() {
    // It fails only if standard error is closed, and Rust opens that before `main`.
    _ = rustix::stdio::dup2_stdout(io::stderr());
}

/// A destination that is known to be writable.
pub struct OutputFile {
    name: PathBuf,
    sink: Sink,
    outdated: Option<Outdated>,
}

enum Sink {
    Stdout(BufWriter<File>),
    /// A pipe or a device, which a rename would destroy.
    Stream(BufWriter<File>),
    /// The draft exists only from the first write, so a run that is killed earlier leaves nothing.
    Replacement {
        target: PathBuf,
        draft: Option<Draft>,
    },
}

impl OutputFile {
    pub fn stdout() -> Self {
        Self {
            name: "standard output".into(),
            sink: Sink::Stdout(BufWriter::new(stdout())),
            outdated: None,
        }
    }

    /// Checks that `path` can be written, and is none of `inputs`. `-` is standard output.
    pub fn prepare(path: &Path, inputs: &[&Path]) -> Result<Self> {
        Self::prepare_checked(path, inputs, may_be_input)
    }

    /// The same for a file that the caller has read and found to be its own, whatever its name.
    pub fn prepare_own(path: &Path) -> Result<Self> {
        Self::prepare_checked(path, &[], |path| may_be_input(path).map(|_| false))
    }

    fn prepare_checked(
        path: &Path,
        inputs: &[&Path],
        may_be_input: fn(&Path) -> io::Result<bool>,
    ) -> Result<Self> {
        let is_stdout = |path: &Path| {
            let names = ["-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1"];
            names.iter().any(|name| path == Path::new(name))
        };
        let taken = || Error::in_file(path, "this run already reads or writes that file");
        if is_stdout(path) {
            return match inputs.iter().any(|input| is_stdout(input)) {
                true => Err(Error::bad_input(
                    "only one output can go to standard output",
                )),
                false => Ok(Self::stdout()),
            };
        }
        let failed = |error| write_failure(path, error);
        if path.is_dir() || path.as_os_str().to_string_lossy().ends_with('/') {
            return Err(Error::in_file(path, "cannot write: is a directory"));
        }
        let is_descriptor = ["/dev/stderr", "/dev/fd", "/proc"]
            .iter()
            .any(|p| path.starts_with(p));
        let sink = if is_descriptor || (path.exists() && !path.is_file()) {
            let stream = OpenOptions::new().append(true).open(path).map_err(failed)?;
            Sink::Stream(BufWriter::new(stream))
        } else {
            let target = resolve(path).map_err(failed)?;
            if inputs.iter().any(|input| is_same_file(input, &target)) {
                return Err(taken());
            }
            // Such a file may be the input of another command, or of a platform that fails to load.
            if target.exists() && may_be_input(&target).map_err(failed)? {
                return Err(Error::in_file(
                    path,
                    "is an image, an FMU, an SVD or a TOML file, and will not be overwritten",
                ));
            }
            Draft::new(&target).map_err(failed)?;
            Sink::Replacement {
                target,
                draft: None,
            }
        };
        Ok(Self {
            name: path.to_owned(),
            sink,
            outdated: None,
        })
    }

    pub fn is_stdout(&self) -> bool {
        matches!(self.sink, Sink::Stdout(_))
    }

    /// The error to report after a write has failed.
    pub fn failure(&self, error: io::Error) -> Error {
        write_failure(&self.name, error)
    }

    /// Whether it is a pipe or a device, where nothing can be taken back.
    pub fn is_stream(&self) -> bool {
        self.target().is_none()
    }

    /// Whether there is a file to be replaced.
    pub fn exists(&self) -> bool {
        self.target().is_some_and(Path::exists)
    }

    /// Has the file that is to be replaced removed if the process must end at once.
    pub fn mark_outdated(&mut self) {
        self.outdated = None;
        self.outdated = self.target().map(Outdated::new);
    }

    /// Removes the file that is to be replaced.
    pub fn remove(&self) {
        self.target().map(fs::remove_file);
    }

    /// Deals with a draft that a dead `process` has left. With `keeps_rows`, its whole lines are put
    /// in place, if it has any; that is the answer.
    pub fn salvage(&self, process: u32, keeps_rows: bool) -> bool {
        self.target().is_some_and(|target| {
            Draft::left_by(process, target).is_some_and(|mut draft| {
                keeps_rows
                    && draft.keep_whole_lines().unwrap_or(false)
                    && draft.complete(target).is_ok()
                    && draft.replace(target).is_ok()
            })
        })
    }

    fn target(&self) -> Option<&Path> {
        match &self.sink {
            Sink::Replacement { target, .. } => Some(target),
            Sink::Stdout(_) | Sink::Stream(_) => None,
        }
    }

    /// Discards what was written, unless it has gone to a stream.
    pub fn start_again(&mut self) {
        if let Sink::Replacement { draft, .. } = &mut self.sink {
            *draft = None;
        }
    }

    /// Puts what was written in place. Without this call, an earlier file stays as it was.
    pub fn commit(mut self) -> Result<()> {
        self.complete()?;
        self.put_in_place()
    }

    /// The first half of [`Self::commit`]: all that can fail for lack of space.
    pub fn complete(&mut self) -> Result<()> {
        let completed = self.flush().and_then(|()| match &mut self.sink {
            Sink::Replacement {
                target,
                draft: Some(draft),
            } => draft.complete(target),
            _ => Ok(()),
        });
        completed.map_err(|error| self.failure(error))
    }

    /// The second half of [`Self::commit`]: renames the draft to its destination.
    pub fn put_in_place(&mut self) -> Result<()> {
        let Sink::Replacement { target, draft } = &mut self.sink else {
            return Ok(());
        };
        let replaced = draft.take().map_or(Ok(()), |draft| draft.replace(target));
        replaced.map_err(|error| self.failure(error))
    }

    fn writer(&mut self) -> io::Result<&mut dyn Write> {
        Ok(match &mut self.sink {
            Sink::Stdout(stdout) => stdout,
            Sink::Stream(stream) => stream,
            Sink::Replacement { target, draft } => match draft {
                Some(draft) => &mut draft.file,
                None => &mut draft.insert(Draft::new(target)?).file,
            },
        })
    }
}

impl Write for OutputFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer()?.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer()?.flush()
    }
}

/// The error for a failed write to the file that users know as `name`.
pub fn write_failure(name: &Path, error: io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::BrokenPipe => Error::closed_pipe(),
        io::ErrorKind::NotFound => Error::in_file(name, "cannot write: no such folder"),
        _ => Error::in_file(name, format_args!("cannot write: {}", describe_io(&error))),
    }
}

/// Whether both paths lead to one file, which need not exist.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    let identity = |path: &Path| path.metadata().map(|it| (it.dev(), it.ino()));
    match (identity(one), identity(other)) {
        (Ok(one), Ok(other)) => one == other,
        _ => resolve(one).is_ok_and(|one| resolve(other).is_ok_and(|other| one == other)),
    }
}

/// The one true name of a file that need not exist, after any symbolic links.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    let mut path = std::path::absolute(path)?;
    for _ in 0..40 {
        let (Some(folder), Some(name)) = (path.parent(), path.file_name()) else {
            return Err(io::ErrorKind::InvalidFilename.into());
        };
        match fs::read_link(&path) {
            Ok(target) => path = folder.join(target),
            Err(error) if error.kind() == io::ErrorKind::InvalidFilename => return Err(error),
            Err(_) => return Ok(folder.canonicalize()?.join(name)),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// Opens the file for writing too: a rename would replace even a write-protected one.
fn may_be_input(path: &Path) -> io::Result<bool> {
    let mut start = Vec::new();
    let file = OpenOptions::new().read(true).write(true).open(path)?;
    file.take(4).read_to_end(&mut start)?;
    let ending = path.extension().unwrap_or_default().to_ascii_lowercase();
    let endings = ["bin", "fmu", "hex", "srec", "s19", "svd", "toml"];
    Ok(start == b"\x7fELF" || endings.iter().any(|it| ending == *it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_old_file_survives_until_the_commit() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("result.json");
        fs::write(&path, "old").unwrap();
        for (commit, expected) in [(false, "old"), (true, "new")] {
            let mut output = OutputFile::prepare(&path, &[]).unwrap();
            output.write_all(b"new").unwrap();
            output.flush().unwrap();
            assert_eq!(fs::read_to_string(&path).unwrap(), "old");
            match commit {
                true => output.commit().unwrap(),
                false => drop(output),
            }
            assert_eq!(fs::read_to_string(&path).unwrap(), expected);
            assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
        }
    }
}
