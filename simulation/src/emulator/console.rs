//! Where the firmware's text goes, and where its input comes from.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use vpil_base::error::{Error, Result, printable};
use vpil_base::input::describe_io;
use vpil_base::output::write_failure;

use crate::emulator::incoming::Incoming;

/// Runs the write that it is given, perhaps with a progress bar out of the way.
type Wrapper = Box<dyn Fn(&mut dyn FnMut())>;

/// One of the firmware's two output streams.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stream {
    Output,
    Error,
}

/// What the user connects the firmware to, besides the console.
#[derive(Clone, Debug, Default)]
pub struct Connections {
    pub uarts: Vec<UartOption>,
    /// The folder that semihosting may use.
    pub files: Option<PathBuf>,
    /// The address of an RTT control block.
    pub rtt: Option<u32>,
    /// The file that keeps the flash, in place of the platform's.
    pub flash: Option<PathBuf>,
    /// Whether that file is only read, as by the runs of a sweep.
    pub spares_flash: bool,
    /// The run's other files, which no UART may overwrite.
    pub taken: Vec<PathBuf>,
}

#[derive(Clone, Debug)]
pub struct UartOption {
    /// `None` for the first UART.
    pub name: Option<String>,
    pub end: UartEnd,
}

/// What lies at the far end of a UART's wires.
#[derive(Clone, Debug)]
pub enum UartEnd {
    Terminal,
    Nothing,
    /// A file that gets the output.
    File(PathBuf),
    /// A file that supplies the input.
    Input(PathBuf),
    /// A TCP port on loopback.
    Socket(u16),
}

/// The firmware's standard streams. Bytes pass unchanged and at once.
pub struct Console {
    pub connections: Connections,
    pub input: Incoming,
    output: Box<dyn Write>,
    /// Without it, the error stream joins the output.
    errors: Option<Box<dyn Write>>,
    wrapper: Wrapper,
    /// The stream whose last line has no end yet.
    open_line: Option<Stream>,
}

impl Console {
    /// A console with no input, and both streams going to `output`.
    pub fn new(output: impl Write + 'static) -> Self {
        Self {
            connections: Connections::default(),
            input: Incoming::default(),
            output: Box::new(output),
            errors: None,
            wrapper: Box::new(|write| write()),
            open_line: None,
        }
    }

    /// This process's streams. If a result takes standard output, all goes to standard error.
    pub fn terminal(stdout_is_taken: bool) -> Self {
        let mut console = Self::new(io::stderr());
        console.input = Incoming::standard_input();
        if !stdout_is_taken {
            console.output = Box::new(vpil_base::output::stdout());
            console.errors = Some(Box::new(io::stderr()));
        }
        console
    }

    /// Has `wrapper` run every write.
    pub fn around_output(&mut self, wrapper: impl Fn(&mut dyn FnMut()) + 'static) {
        self.wrapper = Box::new(wrapper);
    }

    pub fn write(&mut self, stream: Stream, bytes: &[u8]) -> Result<()> {
        let Some(&last) = bytes.last() else {
            return Ok(());
        };
        let (stream, writer) = match (stream, &mut self.errors) {
            (Stream::Error, Some(errors)) => (Stream::Error, errors),
            _ => (Stream::Output, &mut self.output),
        };
        self.open_line = (last != b'\n').then_some(stream);
        let mut result = Ok(());
        (self.wrapper)(&mut || result = writer.write_all(bytes).and_then(|()| writer.flush()));
        result.map_err(|error| write_failure(Path::new("the console"), error))
    }

    /// Ends a line that the firmware left open.
    pub fn end_line(&mut self) -> Result<()> {
        (self.open_line).map_or(Ok(()), |stream| self.write(stream, b"\n"))
    }

    /// Like [`Self::end_line`], but on the error stream, so the firmware's output stays exact.
    pub fn start_message(&mut self) -> Result<()> {
        (self.open_line).map_or(Ok(()), |_| self.write(Stream::Error, b"\n"))
    }

    /// Tells the user something at once, on a line of its own.
    pub fn note(&mut self, text: &str) -> Result<()> {
        self.start_message()?;
        self.write(
            Stream::Error,
            format!("note: {}\n", printable(text)).as_bytes(),
        )
    }

    /// Reads up to the end of a line, so the count never depends on how the host cut the input.
    pub fn read_line(&mut self, most: usize) -> Result<Vec<u8>> {
        let mut line = Vec::new();
        while line.len() < most && line.last() != Some(&b'\n') {
            match self.input.wait() {
                Ok(None) => break,
                Ok(Some(byte)) => line.push(byte),
                Err(error) => {
                    let cause = describe_io(&error);
                    return Err(Error::bad_input(format!(
                        "standard input: cannot read: {cause}"
                    )));
                }
            }
        }
        Ok(line)
    }
}
