//! The socket, and the protocol's framing. Only whole packets with a right checksum get further.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;

use vpil_base::cancel;

/// The longest packet, framing included.
pub(super) const PACKET_BYTES: usize = 16 << 10;

/// GDB sends no packet while the cores run. If another kind of client does, this many are queued
/// until the next halt.
const MAX_WAITING: usize = 64;

const INTERRUPT: u8 = 3;

pub(super) struct PacketLink {
    stream: TcpStream,
    partial: Vec<u8>,
    packets: VecDeque<Vec<u8>>,
    interrupted: bool,
    closed: bool,
}

impl PacketLink {
    pub fn new(stream: TcpStream) -> Self {
        // If this fails, the link is only slower.
        let _ = stream.set_nodelay(true);
        let _ = stream.set_read_timeout(Some(cancel::POLL_PERIOD));
        Self {
            stream,
            partial: Vec::new(),
            packets: VecDeque::new(),
            interrupted: false,
            closed: false,
        }
    }

    /// Waits for the next packet. `None` once the other side has gone, or the run must stop.
    pub fn receive(&mut self, while_quiet: &dyn Fn()) -> Option<Vec<u8>> {
        while self.packets.is_empty() && !self.closed && cancel::signal().is_none() {
            let is_quiet = !self.read(true);
            if is_quiet {
                while_quiet();
            }
            // The cores are halted already.
            self.interrupted &= !self.packets.is_empty();
        }
        self.packets.pop_front()
    }

    /// Whether Ctrl-C has come, or the other side has gone. It does not wait.
    pub fn wants_halt(&mut self) -> bool {
        self.read(false);
        self.packets.truncate(MAX_WAITING);
        std::mem::take(&mut self.interrupted) || self.closed
    }

    pub fn send(&mut self, bytes: &[u8]) {
        let blocking = self.stream.set_nonblocking(false);
        self.closed |= blocking
            .and_then(|()| self.stream.write_all(bytes))
            .is_err();
    }

    pub fn send_packet(&mut self, body: &str) {
        self.send(format!("${body}#{:02x}", checksum(body.as_bytes())).as_bytes());
    }

    /// Shows text on GDB's console. GDB takes it only while it waits for a stop.
    pub fn print(&mut self, text: &str) {
        let hex: String = text.bytes().map(|byte| format!("{byte:02x}")).collect();
        self.send_packet(&format!("O{hex}"));
    }

    /// Takes in what has come, and says whether that was anything, be it only the end.
    fn read(&mut self, wait: bool) -> bool {
        let mut bytes = [0; 4096];
        let mut read = || -> io::Result<_> {
            self.stream.set_nonblocking(!wait)?;
            self.stream.read(&mut bytes)
        };
        match read().map_err(|error| error.kind()) {
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => return false,
            Ok(0) | Err(_) => self.closed = true,
            Ok(count) => bytes[..count].iter().for_each(|&byte| self.take(byte)),
        }
        true
    }

    fn take(&mut self, byte: u8) {
        match byte {
            // Packets escape this sign, so it always starts one.
            b'$' => self.partial = vec![byte],
            _ if self.partial.is_empty() => self.interrupted |= byte == INTERRUPT,
            _ => self.partial.push(byte),
        }
        let is_sound = match &self.partial[..] {
            [_, body @ .., b'#', high, low] => {
                let sum = format!("{:02x}", checksum(body));
                sum.as_bytes().eq_ignore_ascii_case(&[*high, *low])
            }
            partial if partial.len() >= PACKET_BYTES => false,
            _ => return,
        };
        let packet = std::mem::take(&mut self.partial);
        match is_sound {
            true => self.packets.push_back(packet),
            false => self.send(b"-"),
        }
    }
}

fn checksum(body: &[u8]) -> u8 {
    body.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}
