//! The far ends of the UARTs: the terminal, files and sockets.

use std::fs::File;
use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use vpil_base::cancel;
use vpil_base::error::{Error, Result};
use vpil_base::input::{self, describe_io};
use vpil_base::output::{OutputFile, write_failure};
use vpil_base::words::suggest;
use vpil_devices::Model as _;
use vpil_devices::Uart;
use vpil_devices::serial::SerialPort;
use vpil_platform::{Cycle, Machine};
use vpil_scenario::platform::Platform;

use crate::emulator::console::{Console, Stream, UartEnd, UartOption};
use crate::emulator::incoming::Incoming;

/// Cycles between two polls for input that may come at any time.
pub(super) const LISTENING_PERIOD: Cycle = 1 << 16;

/// The host's time between two such polls, when the machine has nothing else to do.
const IDLE_PERIOD: Duration = Duration::from_millis(5);

enum Output {
    Console,
    Nowhere,
    File(File, PathBuf),
    Socket(TcpStream),
}

enum Input {
    Nothing,
    /// Standard input, if this is the first UART to turn on its receiver.
    Offered,
    Console,
    Own(Incoming),
}

struct Link {
    name: String,
    port: SerialPort,
    output: Output,
    input: Input,
    /// Whether it has had input at a cycle that depended on the host.
    was_live: bool,
}

pub(super) struct Uarts {
    links: Vec<Link>,
    /// Whether a byte has been delivered since the machine last seemed stuck.
    has_news: bool,
}

impl Uarts {
    /// Connects the UARTs as the console's options say. A socket waits here for its client.
    pub fn connect(platform: &Platform, console: &mut Console) -> Result<Self> {
        let description = &platform.description;
        let link = |(name, port): (&str, SerialPort)| Link {
            name: name.to_owned(),
            port,
            output: Output::Console,
            // Its receiver is always on, so it would take what semihosting is meant to read.
            input: match description.device[name].kind == Uart::KIND {
                true => Input::Nothing,
                false => Input::Offered,
            },
            was_live: false,
        };
        let mut uarts = Self {
            links: SerialPort::all(description).map(link).collect(),
            has_news: false,
        };
        let options = console.connections.uarts.clone();
        let find = |option| uarts.find(option, platform);
        let indices = options.iter().map(find).collect::<Result<Vec<_>>>()?;
        let mut taken = console.connections.taken.clone();
        for (UartOption { end, .. }, &index) in options.iter().zip(&indices) {
            if let UartEnd::Input(path) = end {
                uarts.links[index].input = Input::Own(Incoming::new(input::open(path)?, false));
                taken.push(path.clone());
            }
        }
        for (UartOption { end, .. }, index) in options.iter().zip(indices) {
            let link = &mut uarts.links[index];
            let input;
            (link.output, input) = match end {
                UartEnd::Input(_) => continue,
                UartEnd::Terminal => (Output::Console, Input::Console),
                UartEnd::Nothing => (Output::Nowhere, Input::Nothing),
                UartEnd::File(path) => (create(path, &mut taken)?, Input::Nothing),
                UartEnd::Socket(port) => accept(*port, &link.name, console)?,
            };
            if !matches!(link.input, Input::Own(_)) {
                link.input = input;
            }
        }
        uarts.withdraw_offers();
        Ok(uarts)
    }

    fn find(&self, option: &UartOption, platform: &Platform) -> Result<usize> {
        let names = || self.links.iter().map(|link| &link.name);
        let found = names().position(|name| option.name.as_ref().is_none_or(|it| it == name));
        found.ok_or_else(|| {
            let cause = match &option.name {
                Some(name) if !self.links.is_empty() => {
                    format!("no UART `{name}`; {}", suggest(name, names()))
                }
                _ => "no UART".to_owned(),
            };
            Error::bad_input(format!("--uart: {} has {cause}", platform.name))
        })
    }

    /// Once a UART has standard input, no other gets it.
    fn withdraw_offers(&mut self) {
        if self
            .links
            .iter()
            .any(|link| matches!(link.input, Input::Console))
        {
            for link in &mut self.links {
                if matches!(link.input, Input::Offered) {
                    link.input = Input::Nothing;
                }
            }
        }
    }

    /// Passes on what the firmware has sent.
    pub fn drain(&mut self, machine: &mut Machine, console: &mut Console) -> Result<()> {
        for link in &mut self.links {
            let bytes = machine.unlogged(|it| link.port.with(it, |uart, _| uart.take_output()));
            match &mut link.output {
                Output::Console => console.write(Stream::Output, &bytes)?,
                Output::Nowhere => {}
                Output::File(file, path) => {
                    file.write_all(&bytes)
                        .map_err(|error| write_failure(path, error))?;
                }
                // A client that has left is like a cable that was pulled.
                Output::Socket(socket) => drop(socket.write_all(&bytes)),
            }
        }
        Ok(())
    }

    /// Gives each free receiver its next byte. Says whether one still waits for input that may come.
    pub fn deliver(&mut self, machine: &mut Machine, console: &mut Console) -> Result<bool> {
        let mut listens = false;
        for index in 0..self.links.len() {
            let link = &mut self.links[index];
            if matches!(link.input, Input::Nothing)
                || !machine.unlogged(|it| link.port.with(it, |uart, _| uart.can_receive()))
            {
                continue;
            }
            if matches!(link.input, Input::Offered) {
                link.input = Input::Console;
                self.withdraw_offers();
            }
            let link = &mut self.links[index];
            let incoming = match &mut link.input {
                Input::Own(incoming) => incoming,
                _ => &mut console.input,
            };
            let unreadable = |error| {
                Error::bad_input(format!(
                    "the input of {}: cannot read: {}",
                    link.name,
                    describe_io(&error)
                ))
            };
            match incoming.poll().map_err(unreadable)? {
                Some(byte) => {
                    link.port
                        .with(machine, |uart, context| uart.receive(byte, context));
                    self.has_news = true;
                    link.was_live |= incoming.is_live;
                }
                None => listens |= !incoming.has_ended(),
            }
        }
        Ok(listens)
    }

    /// With the machine stuck: waits for input, and says whether any came that might free it.
    pub fn wait(&mut self, machine: &mut Machine, console: &mut Console) -> Result<bool> {
        while self.deliver(machine, console)? && !self.has_news {
            cancel::check()?;
            std::thread::sleep(IDLE_PERIOD);
        }
        Ok(std::mem::take(&mut self.has_news))
    }

    pub fn notes(&self) -> impl Iterator<Item = String> {
        self.links.iter().filter(|link| link.was_live).map(|link| {
            let name = &link.name;
            format!("{name} got its input as the host supplied it, so the cycles may vary; input from a file repeats exactly")
        })
    }
}

/// The file grows as the run goes on, since much firmware never ends.
fn create(path: &Path, taken: &mut Vec<PathBuf>) -> Result<Output> {
    let others: Vec<_> = taken.iter().map(PathBuf::as_path).collect();
    let checked = OutputFile::prepare(path, &others)?;
    if checked.is_stdout() {
        return Ok(Output::Console);
    }
    taken.push(path.to_owned());
    let file = File::create(path).map_err(|error| write_failure(path, error))?;
    Ok(Output::File(file, path.to_owned()))
}

fn accept(port: u16, name: &str, console: &mut Console) -> Result<(Output, Input)> {
    let failed = |error| {
        Error::bad_input(format!(
            "--uart: cannot listen on port {port}: {}",
            describe_io(&error)
        ))
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(failed)?;
    let address = listener.local_addr().map_err(failed)?;
    console.note(&format!("{name} waits for a connection on {address}"))?;
    let (socket, _) = cancel::wait_for(move || listener.accept())?.map_err(failed)?;
    socket.set_nodelay(true).map_err(failed)?;
    let incoming = Incoming::new(socket.try_clone().map_err(failed)?, true);
    Ok((Output::Socket(socket), Input::Own(incoming)))
}
