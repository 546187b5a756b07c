//! Bytes on their way from the host to the firmware.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::os::fd::AsFd;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::time::Duration;

use rustix::process;
use rustix::termios::{self, InputModes, LocalModes, OptionalActions, SpecialCodeIndex, Termios};
use vpil_base::cancel;

/// How long the first poll of a pipe waits, so that `echo text | vpil` does not race with `echo`.
const FIRST_WAIT: Duration = Duration::from_millis(200);

const CTRL_C: u8 = 3;

type Reader = Box<dyn Read + Send>;

#[derive(Default)]
enum Source {
    #[default]
    Ended,
    Direct(Reader),
    /// A thread reads, so that the simulation need not wait.
    Background(Receiver<io::Result<Vec<u8>>>),
}

/// A stream of input. By default it is empty.
#[derive(Default)]
pub struct Incoming {
    source: Source,
    arrived: VecDeque<u8>,
    /// Whether bytes come when the host pleases, and are not all there from the start.
    pub is_live: bool,
    is_terminal: bool,
    /// The terminal's settings, while it passes on single keys.
    saved: Option<Termios>,
}

impl Incoming {
    pub fn new(reader: impl Read + Send + 'static, is_live: bool) -> Self {
        let mut incoming = Self::default();
        (incoming.source, incoming.is_live) = (Source::Direct(Box::new(reader)), is_live);
        incoming
    }

    pub fn standard_input() -> Self {
        let stdin = io::stdin();
        let metadata =
            (stdin.as_fd().try_clone_to_owned()).and_then(|it| File::from(it).metadata());
        let mut incoming = Self::new(io::stdin(), !metadata.is_ok_and(|it| it.is_file()));
        incoming.is_terminal = stdin.is_terminal();
        incoming
    }

    pub fn has_ended(&self) -> bool {
        self.arrived.is_empty() && matches!(self.source, Source::Ended)
    }

    /// The next byte, however long it takes, or `None` at the end or after Ctrl-C.
    pub fn wait(&mut self) -> io::Result<Option<u8>> {
        while self.is_live && self.arrived.is_empty() && cancel::signal().is_none() {
            match std::mem::take(&mut self.source) {
                Source::Ended => break,
                Source::Direct(mut reader) => {
                    let read = cancel::wait_for(move || (read_chunk(&mut reader), reader));
                    if let Ok((chunk, reader)) = read {
                        self.source = Source::Direct(reader);
                        self.take_in(chunk?);
                    }
                }
                background => {
                    self.source = background;
                    if let Some(byte) = self.take(cancel::POLL_PERIOD)? {
                        return Ok(Some(byte));
                    }
                }
            }
        }
        match self.is_live {
            true => Ok(self.arrived.pop_front()),
            false => self.take(Duration::ZERO),
        }
    }

    /// The next byte, if it has come.
    pub fn poll(&mut self) -> io::Result<Option<u8>> {
        match std::mem::take(&mut self.source) {
            Source::Direct(reader) if self.is_live => {
                // A job in the background would be stopped for touching its terminal.
                if self.is_terminal
                    && termios::tcgetpgrp(io::stdin()).is_ok_and(|it| it != process::getpgrp())
                {
                    return Ok(None);
                }
                self.saved = self.is_terminal.then(pass_single_keys).transpose()?;
                self.source = Source::Background(read_in_background(reader, self.saved.clone()));
                self.take(if self.is_terminal {
                    Duration::ZERO
                } else {
                    FIRST_WAIT
                })
            }
            source => {
                self.source = source;
                self.take(Duration::ZERO)
            }
        }
    }

    fn take(&mut self, patience: Duration) -> io::Result<Option<u8>> {
        if self.arrived.is_empty() {
            let chunk = match &mut self.source {
                Source::Ended => Vec::new(),
                Source::Direct(reader) => read_chunk(reader)?,
                Source::Background(chunks) => match chunks.recv_timeout(patience) {
                    Ok(chunk) => chunk?,
                    Err(RecvTimeoutError::Timeout) => return Ok(None),
                    Err(RecvTimeoutError::Disconnected) => Vec::new(),
                },
            };
            self.take_in(chunk);
        }
        Ok(self.arrived.pop_front())
    }

    fn take_in(&mut self, chunk: Vec<u8>) {
        if chunk.is_empty() {
            self.source = Source::Ended;
        }
        self.arrived = chunk.into();
    }
}

impl Drop for Incoming {
    fn drop(&mut self) {
        self.saved.iter().for_each(restore);
    }
}

/// The chunk is empty at the end of the stream.
fn read_chunk(reader: &mut Reader) -> io::Result<Vec<u8>> {
    let mut chunk = [0; 4096];
    loop {
        match reader.read(&mut chunk) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if error.kind() == io::ErrorKind::ConnectionReset => return Ok(Vec::new()),
            result => return result.map(|length| chunk[..length].to_vec()),
        }
    }
}

fn read_in_background(
    mut reader: Reader,
    terminal: Option<Termios>,
) -> Receiver<io::Result<Vec<u8>>> {
    let (sender, receiver) = mpsc::sync_channel(256);
    std::thread::spawn(move || {
        loop {
            let chunk = read_chunk(&mut reader);
            let bytes = chunk.as_deref().unwrap_or_default();
            // The terminal sends no signal now, so that its settings can be put back first.
            if let Some(saved) = terminal.as_ref().filter(|_| bytes.contains(&CTRL_C)) {
                restore(saved);
                let _ = process::kill_current_process_group(process::Signal::INT);
            }
            let is_last = bytes.is_empty();
            if sender.send(chunk).is_err() || is_last {
                break;
            }
        }
    });
    receiver
}

/// Makes the terminal act like one on a serial line, and returns its former settings.
fn pass_single_keys() -> io::Result<Termios> {
    let saved = termios::tcgetattr(io::stdin())?;
    let mut raw = saved.clone();
    raw.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
    raw.input_modes -= InputModes::ICRNL;
    raw.special_codes[SpecialCodeIndex::VMIN] = 1;
    termios::tcsetattr(io::stdin(), OptionalActions::Now, &raw)?;
    Ok(saved)
}

fn restore(settings: &Termios) {
    // This fails only if the terminal is gone.
    let _ = termios::tcsetattr(io::stdin(), OptionalActions::Now, settings);
}
