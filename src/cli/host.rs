//! The options that connect firmware to the host.

use std::path::{Path, PathBuf};

use vpil_base::number::parse_word;
use vpil_simulation::emulator::console::{Connections, Console, UartEnd, UartOption};

#[derive(clap::Args)]
pub(super) struct HostOptions {
    /// Connect a serial port, such as USART2, to: terminal, none, file:PATH (its output),
    /// input:PATH, or tcp:PORT (on loopback). By default the first, or all of a chip's own. Repeatable
    #[arg(long, value_name = "[NAME=]END", value_parser = parse_uart)]
    uart: Vec<UartOption>,
    /// Let semihosting read and write the files below this folder
    #[arg(long, value_name = "DIR")]
    files: Option<PathBuf>,
    /// Keep what firmware writes to flash in this file between runs. It is made if it is missing
    #[arg(long, value_name = "FILE", overrides_with = "flash")]
    flash: Option<PathBuf>,
    /// The RTT control block, for an image without the symbol _SEGGER_RTT
    #[arg(long, value_name = "ADDRESS", value_parser = parse_word)]
    rtt: Option<u32>,
}

impl HostOptions {
    /// The files that UARTs read, and the one that keeps the flash.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        let inputs = self.uart.iter().filter_map(|option| match &option.end {
            UartEnd::Input(path) => Some(path.as_path()),
            _ => None,
        });
        inputs.chain(self.flash.as_deref())
    }

    /// For a run that nobody watches: it has the same files to read, but no terminal or socket.
    pub fn silent_console(&self) -> Console {
        let mut console = Console::new(std::io::sink());
        console.connections = self.console(false, &[]).connections;
        console.connections.spares_flash = true;
        (console.connections.uarts).retain(|option| matches!(option.end, UartEnd::Input(_)));
        console
    }

    /// `taken` are the files that the run reads or writes besides.
    pub fn console(&self, stdout_is_taken: bool, taken: &[&Path]) -> Console {
        let mut console = Console::terminal(stdout_is_taken);
        console.connections = Connections {
            uarts: self.uart.clone(),
            files: self.files.clone(),
            rtt: self.rtt,
            flash: self.flash.clone(),
            spares_flash: crate::sweep::is_run_of_sweep(),
            taken: taken.iter().map(PathBuf::from).collect(),
        };
        console
    }
}

fn parse_uart(text: &str) -> Result<UartOption, String> {
    let (name, end) = match text.split_once('=') {
        Some((name, end)) if !name.contains(':') => (Some(name.to_owned()), end),
        _ => (None, text),
    };
    let end = match end.split_once(':').unwrap_or((end, "")) {
        ("terminal", "") => UartEnd::Terminal,
        ("none", "") => UartEnd::Nothing,
        ("file", path) if !path.is_empty() => UartEnd::File(path.into()),
        ("input", path) if !path.is_empty() => UartEnd::Input(path.into()),
        ("tcp", port) => UartEnd::Socket(port.parse().map_err(
            |_| "expected a port from 0 to 65535 after `tcp:`; the socket is always on loopback",
        )?),
        _ => return Err("expected terminal, none, file:PATH, input:PATH or tcp:PORT".to_owned()),
    };
    Ok(UartOption { name, end })
}
