//! The far ends of the UARTs: the terminal, files and sockets.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Write;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::Duration;

use vpil_base::cancel;
use vpil_base::error::{Error, Result};
use vpil_base::input::{self, describe_io};
use vpil_base::output::{OutputFile, write_failure};
use vpil_base::words::suggest;
use vpil_devices::Model as _;
use vpil_devices::Uart;
use vpil_devices::serial::{Serial, SerialPort};
use vpil_platform::{Cycle, DeviceId, Machine};
use vpil_scenario::platform::Platform;

use crate::emulator::console::{Console, Stream, UartEnd, UartOption};
use crate::emulator::incoming::Incoming;

/// Cycles between two polls for input that may come at any time.
pub(super) const LISTENING_PERIOD: Cycle = 1 << 16;

/// The host's time between two such polls, when the machine has nothing else to do.
const IDLE_PERIOD: Duration = Duration::from_millis(5);

/// On a chip, this name stands for all of its serial ports together.
const ALL_PORTS: &str = "peripherals";

/// A chip's port holds this many bytes unread. Drivers turn on receivers that they never read, so
/// such a port wins an offered input only by asking for more. Until then each gets the same bytes.
const UNREAD_BYTES: usize = 2;

#[derive(Clone)]
enum Output {
    Console,
    Nowhere,
    File(Rc<File>, PathBuf),
    Socket(Rc<TcpStream>),
}

impl Output {
    fn write(&self, bytes: &[u8], console: &mut Console) -> Result<()> {
        match self {
            Self::Console => return console.write(Stream::Output, bytes),
            Self::Nowhere => {}
            Self::File(file, path) => {
                (&**file)
                    .write_all(bytes)
                    .map_err(|error| write_failure(path, error))?;
            }
            // A client that has left is like a cable that was pulled.
            Self::Socket(socket) => drop((&**socket).write_all(bytes)),
        }
        Ok(())
    }
}

/// Where a port's input comes from.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Input {
    Nothing,
    Console,
    /// One of [`Uarts::streams`].
    Stream(usize),
}

struct Link {
    name: String,
    port: SerialPort,
    output: Output,
    input: Input,
    /// Whether it gets that input only if it is the first to take it.
    is_offered: bool,
    /// The bytes that it may get without taking the input, and those that it has had.
    trial: usize,
    received: usize,
    /// Whether an option has chosen its output.
    is_chosen: bool,
    /// Whether it has had input at a cycle that depended on the host.
    was_live: bool,
}

pub(super) struct Uarts {
    links: Vec<Link>,
    /// The links that the firmware may have used. The others are never looked at.
    active: Vec<usize>,
    /// The rest, by their devices.
    unused: BTreeMap<usize, usize>,
    streams: Vec<Incoming>,
    /// The first bytes of each input.
    openings: BTreeMap<Input, Vec<u8>>,
    /// Whether a byte has been delivered since the machine last seemed stuck.
    has_news: bool,
}

impl Uarts {
    /// Connects the UARTs as the console's options say. A socket waits here for its client.
    pub fn connect(platform: &Platform, console: &mut Console) -> Result<Self> {
        let description = &platform.description;
        let mut uarts = Self {
            links: Vec::new(),
            active: Vec::new(),
            unused: BTreeMap::new(),
            streams: Vec::new(),
            openings: BTreeMap::new(),
            has_news: false,
        };
        for (index, (name, port)) in SerialPort::all(description).enumerate() {
            let is_on_chip = port.announces_itself(description);
            match is_on_chip {
                true => _ = uarts.unused.insert(port.id.0, index),
                false => uarts.active.push(index),
            }
            // Its receiver is always on, so it would take what semihosting is meant to read.
            let is_generic = description.device[name].kind == Uart::KIND;
            uarts.links.push(Link {
                name: name.to_owned(),
                port,
                output: Output::Console,
                input: if is_generic {
                    Input::Nothing
                } else {
                    Input::Console
                },
                is_offered: true,
                trial: if is_on_chip { UNREAD_BYTES } else { 0 },
                received: 0,
                is_chosen: false,
                was_live: false,
            });
        }
        let options = console.connections.uarts.clone();
        let find = |option| uarts.find(option, platform);
        let groups = options.iter().map(find).collect::<Result<Vec<_>>>()?;
        let mut options: Vec<_> = options.into_iter().map(|it| it.end).zip(groups).collect();
        // An option for one port overrides an option for all ports.
        options.sort_by_key(|(_, group)| group.len() == 1);
        let mut taken = console.connections.taken.clone();
        let mut files = Vec::new();
        for (end, group) in &options {
            if let UartEnd::Input(path) = end {
                files.push((
                    uarts.add_stream(Incoming::new(input::open(path)?, false)),
                    group,
                ));
                taken.push(path.clone());
            }
        }
        for (end, group) in &options {
            let (output, input) = match end {
                UartEnd::Input(_) => continue,
                UartEnd::Terminal => (Output::Console, Input::Console),
                UartEnd::Nothing => (Output::Nowhere, Input::Nothing),
                UartEnd::File(path) => (create(path, &mut taken)?, Input::Nothing),
                UartEnd::Socket(port) => {
                    let name = match group[..] {
                        [index] => &uarts.links[index].name,
                        _ => ALL_PORTS,
                    };
                    let (output, incoming) = accept(*port, name, console)?;
                    (output, uarts.add_stream(incoming))
                }
            };
            for &index in group {
                (uarts.links[index].output, uarts.links[index].is_chosen) = (output.clone(), true);
            }
            uarts.give(input, group);
        }
        files
            .into_iter()
            .for_each(|(input, group)| uarts.give(input, group));
        if uarts
            .links
            .iter()
            .any(|it| it.input == Input::Console && !it.is_offered)
        {
            uarts.withdraw_offers(Input::Console);
        }
        Ok(uarts)
    }

    /// The links that an option is about.
    fn find(&self, option: &UartOption, platform: &Platform) -> Result<Vec<usize>> {
        let names = || self.links.iter().map(|link| &link.name);
        let on_chip: Vec<_> = self.unused.values().copied().collect();
        let found = names().position(|name| option.name.as_ref().is_none_or(|it| it == name));
        match (found, option.name.as_deref()) {
            (Some(first), None) if on_chip.contains(&first) => Ok(on_chip),
            (Some(index), _) => Ok(vec![index]),
            (None, Some(ALL_PORTS)) if !on_chip.is_empty() => Ok(on_chip),
            (None, name) => {
                let cause = match name.filter(|_| !self.links.is_empty()) {
                    Some(name) => format!("no UART `{name}`; {}", suggest(name, names())),
                    None => "no UART".to_owned(),
                };
                Err(Error::bad_input(format!(
                    "--uart: {} has {cause}",
                    platform.name
                )))
            }
        }
    }

    fn add_stream(&mut self, incoming: Incoming) -> Input {
        self.streams.push(incoming);
        Input::Stream(self.streams.len() - 1)
    }

    /// Gives one link an input, or offers it to several.
    fn give(&mut self, input: Input, group: &[usize]) {
        for &index in group {
            let link = &mut self.links[index];
            (link.input, link.is_offered) = (input, group.len() > 1);
        }
    }

    /// Once a UART has an input, no other gets it.
    fn withdraw_offers(&mut self, input: Input) {
        for link in self
            .links
            .iter_mut()
            .filter(|it| it.is_offered && it.input == input)
        {
            link.input = Input::Nothing;
        }
    }

    /// Takes a port off the console, since the scenario talks to it. What an option says still holds.
    pub fn reserve(&mut self, name: &str) {
        for link in self.links.iter_mut().filter(|link| link.name == name) {
            if !link.is_chosen {
                link.output = Output::Nowhere;
            }
            if link.is_offered {
                link.input = Input::Nothing;
            }
        }
    }

    /// Notes that a device has woken the host, as a chip's port does when it is first turned on.
    pub fn activate(&mut self, device: DeviceId) {
        self.active.extend(self.unused.remove(&device.0));
    }

    /// Passes on what the firmware has sent.
    pub fn drain(&mut self, machine: &mut Machine, console: &mut Console) -> Result<()> {
        for link in self.active.iter().map(|&index| &self.links[index]) {
            let bytes = machine.unlogged(|it| link.port.with(it, |uart, _| uart.take_output()));
            link.output.write(&bytes, console)?;
        }
        Ok(())
    }

    /// The same at the end of a run, with the bytes whose frames have not ended.
    pub fn finish(&mut self, machine: &mut Machine, console: &mut Console) -> Result<()> {
        for link in &self.links {
            let rest = |uart: &mut dyn Serial| [uart.take_output(), uart.unsent()].concat();
            let bytes = machine.unlogged(|it| link.port.with(it, |uart, _| rest(uart)));
            link.output.write(&bytes, console)?;
        }
        Ok(())
    }

    /// Gives each free receiver its next byte. Says whether one still waits for input that may come.
    pub fn deliver(&mut self, machine: &mut Machine, console: &mut Console) -> Result<bool> {
        let mut listens = false;
        for position in 0..self.active.len() {
            let index = self.active[position];
            let link = &mut self.links[index];
            if matches!(link.input, Input::Nothing)
                || !machine.unlogged(|it| link.port.with(it, |uart, _| uart.can_receive()))
            {
                continue;
            }
            if link.received >= link.trial && std::mem::take(&mut link.is_offered) {
                let input = link.input;
                self.withdraw_offers(input);
            }
            let link = &mut self.links[index];
            let incoming = match link.input {
                Input::Stream(stream) => &mut self.streams[stream],
                _ => &mut console.input,
            };
            let unreadable = |error| {
                Error::bad_input(format!(
                    "the input of {}: cannot read: {}",
                    link.name,
                    describe_io(&error)
                ))
            };
            let opening = self.openings.entry(link.input).or_default();
            let byte = match opening.get(link.received).filter(|_| link.is_offered) {
                Some(&byte) => Some(byte),
                None => {
                    let byte = incoming.poll().map_err(unreadable)?;
                    opening.extend(byte.filter(|_| link.is_offered));
                    byte
                }
            };
            match byte {
                Some(byte) => {
                    link.received += 1;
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
    Ok(Output::File(Rc::new(file), path.to_owned()))
}

fn accept(port: u16, name: &str, console: &mut Console) -> Result<(Output, Incoming)> {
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
    Ok((Output::Socket(Rc::new(socket)), incoming))
}
