//! All the output files of a command: checked before it runs, and put in place together.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use vpil_base::error::{Error, FailureKind, Result};
use vpil_base::output::OutputFile;
use vpil_results::Report;
use vpil_simulation::emulator::Emulator;

const UNFINISHED: &str = "the run has not ended: it is still going on, or it was killed";

/// What a command writes its reports from.
pub(super) trait Findings {
    /// Those of a command that has nothing to show but `error`.
    fn of_error(error: &Error) -> Self;
}

impl Findings for Report {
    fn of_error(error: &Error) -> Self {
        Emulator::failed_report(error)
    }
}

type Writer<'a, F> = Box<dyn Fn(&F, &mut dyn Write) -> io::Result<()> + 'a>;

enum Content<'a, F> {
    Report(Writer<'a, F>),
    Data { option: &'static str, is_rows: bool },
}

/// An option that may name an output file.
pub(super) struct Output<'a, F = Report>(&'a Option<PathBuf>, Content<'a, F>);

impl<'a, F> Output<'a, F> {
    /// A file that is written from the findings, whatever they are. An earlier one gives way to
    /// a report of an error as soon as the run begins, so `write` may be called more than once.
    pub fn report(
        path: &'a Option<PathBuf>,
        write: impl Fn(&F, &mut dyn Write) -> io::Result<()> + 'a,
    ) -> Self {
        Self(path, Content::Report(Box::new(write)))
    }

    /// A file with no verdict, which the command writes itself, through [`Outputs::files`].
    pub fn data(option: &'static str, path: &'a Option<PathBuf>) -> Self {
        let is_rows = false;
        Self(path, Content::Data { option, is_rows })
    }

    /// The same for a file that is valid up to the end of any line, which a crash cannot spoil.
    pub fn rows(option: &'static str, path: &'a Option<PathBuf>) -> Self {
        let mut output = Self::data(option, path);
        if let Content::Data { is_rows, .. } = &mut output.1 {
            *is_rows = true;
        }
        output
    }
}

impl<'a> Output<'a> {
    pub fn json(path: &'a Option<PathBuf>) -> Self {
        Self::report(path, |report, out| report.write_json(out))
    }
}

struct Entry<'a, F> {
    path: &'a Path,
    file: OutputFile,
    content: Content<'a, F>,
    /// Whether a pipe or a device has had its report, which cannot be taken back.
    is_spent: bool,
}

impl<F> Entry<'_, F> {
    fn is_report(&self) -> bool {
        matches!(self.content, Content::Report(_))
    }

    fn complete(&mut self, findings: &F) -> Result<()> {
        if let Content::Report(write) = &self.content {
            self.file.start_again();
            self.is_spent = self.file.is_stream();
            write(findings, &mut self.file).map_err(|error| self.file.failure(error))?;
        }
        self.file.complete()
    }

    fn replace(&mut self, findings: &F) -> Result<()> {
        self.complete(findings)?;
        self.file.put_in_place()
    }
}

/// The outputs that were asked for. Every way to end leaves no earlier file that could pass for
/// this run's: it is replaced or removed, or else the error names it.
pub(super) struct Outputs<'a, F = Report>(Vec<Entry<'a, F>>);

impl<'a, F: Findings> Outputs<'a, F> {
    /// Checks that each can be written, and is neither one of `inputs` nor another output.
    pub fn prepare(
        wanted: impl IntoIterator<Item = Output<'a, F>>,
        inputs: &[&Path],
    ) -> Result<Self> {
        let named = |Output(path, content): Output<'a, F>| Some((path.as_deref()?, content));
        let (paths, contents): (Vec<_>, Vec<_>) = wanted.into_iter().filter_map(named).unzip();
        let (mut outputs, mut refusal) = (Self(Vec::new()), None);
        for (index, content) in contents.into_iter().enumerate() {
            let (path, taken) = (paths[index], [inputs, &paths[..index], &paths[index + 1..]]);
            match OutputFile::prepare(path, &taken.concat()) {
                Ok(file) => outputs.0.push(Entry {
                    path,
                    file,
                    content,
                    is_spent: false,
                }),
                Err(error) => refusal = refusal.or(Some(error)),
            }
        }
        let Some(error) = refusal else {
            // What goes into a pipe is final, so pipes come last, and standard output after them.
            (outputs.0).sort_by_key(|entry| (entry.file.is_stream(), entry.file.is_stdout()));
            return Ok(outputs);
        };
        outputs.0.retain(|entry| entry.file.exists());
        Err(outputs.fail(error))
    }

    pub fn paths(&self) -> Vec<&'a Path> {
        self.0.iter().map(|entry| entry.path).collect()
    }

    pub fn take_stdout(&self) -> bool {
        self.0.iter().any(|entry| entry.file.is_stdout())
    }

    /// The data files of these options, where they were asked for.
    pub fn files<const N: usize>(&mut self, options: [&str; N]) -> [Option<&mut OutputFile>; N] {
        let mut files = [const { None }; N];
        for entry in &mut self.0 {
            if let Content::Data { option, .. } = entry.content
                && let Some(index) = options.iter().position(|&it| it == option)
            {
                files[index] = Some(&mut entry.file);
            }
        }
        files
    }

    /// Starts a run, or starts it again. From now on the process may be killed at any time.
    pub fn begin(&mut self) -> Result<()> {
        let unfinished = F::of_error(&Error::new(FailureKind::Interrupted, UNFINISHED));
        for entry in &mut self.0 {
            entry.file.start_again();
            match (entry.file.exists(), entry.is_report()) {
                (true, true) => entry.replace(&unfinished)?,
                (true, false) => entry.file.mark_outdated(),
                (false, _) => {}
            }
        }
        Ok(())
    }

    /// Writes the reports, and puts all files in place. If one cannot be written, the reports
    /// tell of that error. A closed pipe does the others no harm.
    pub fn commit(mut self, findings: &F) -> Result<()> {
        let mut closed = Ok(());
        let mut complete = |entry: &mut Entry<F>| match entry.complete(findings) {
            Err(error) if error.is_closed_pipe() => {
                closed = Err(error);
                Ok(())
            }
            other => other,
        };
        let mut placed = self.0.iter_mut().try_for_each(&mut complete);
        // Data first, so that a report that can be seen vouches for it.
        self.0.sort_by_key(Entry::is_report);
        while placed.is_ok() && !self.0.is_empty() {
            placed = self.0[0].file.put_in_place();
            if placed.is_ok() {
                self.0.remove(0);
            }
        }
        placed.map_err(|error| self.fail(error)).and(closed)
    }

    /// Ends without findings: the reports tell of `error`, and no data is written. Earlier data
    /// stays, since a scenario that failed to load may have it as its reference.
    pub fn fail(self, error: Error) -> Error {
        let findings = F::of_error(&error);
        self.0.into_iter().fold(error, |error, mut entry| {
            let is_replaced =
                entry.is_report() && !entry.is_spent && entry.replace(&findings).is_ok();
            match !is_replaced && entry.file.exists() {
                true => error.with_note(format!("{} is not from this run", entry.path.display())),
                false => error,
            }
        })
    }

    /// The same after the death of another `process`, which had begun to write these outputs.
    pub fn take_over(mut self, process: u32, mut error: Error) -> Error {
        for entry in &mut self.0 {
            let keeps_rows = matches!(entry.content, Content::Data { is_rows: true, .. });
            if entry.file.salvage(process, keeps_rows) {
                let path = entry.path.display();
                error = error.with_note(format!("{path} has the rows up to shortly before"));
            } else if !entry.is_report() {
                entry.file.remove();
            }
        }
        self.0.retain(Entry::is_report);
        self.fail(error)
    }
}
