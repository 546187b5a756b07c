//! The socket on which GDB is awaited.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use super::client::{Client, Served};
use super::debuggee::Debuggee;
use super::tell;

/// How often a running machine looks at the socket. No result depends on it.
pub(super) const POLL_PERIOD: Duration = Duration::from_millis(5);

/// The socket and whoever is on it, which outlast a restart.
pub(super) struct GdbPort {
    listener: TcpListener,
    pub client: Option<Client>,
    polled: Instant,
    /// Whether GDB has detached, and none has come since.
    pub detached: bool,
}

impl GdbPort {
    pub fn new(listener: TcpListener) -> Self {
        Self {
            listener,
            client: None,
            polled: Instant::now(),
            detached: false,
        }
    }

    pub fn accept(&mut self) -> bool {
        let accepted = (self.listener.set_nonblocking(true)).and_then(|()| self.listener.accept());
        self.client = accepted.ok().map(|(stream, _)| Client::new(stream));
        self.client.is_some()
    }

    /// Answers the client's next packet, if there is a client.
    pub fn serve(&mut self, target: &mut Debuggee) -> Option<Served> {
        let listener = &self.listener;
        Some(self.client.as_mut()?.serve(target, &|| turn_away(listener)))
    }

    /// Whether there has been a Ctrl-C, a loss of the connection, or a new one after a detach.
    pub fn wants_halt(&mut self) -> bool {
        if self.polled.elapsed() < POLL_PERIOD {
            return false;
        }
        self.polled = Instant::now();
        match &mut self.client {
            Some(client) => {
                // A client that has just left makes room for the one that is waiting.
                let wants_halt = client.link.wants_halt();
                if !wants_halt {
                    turn_away(&self.listener);
                }
                wants_halt
            }
            None => self.detached && self.accept(),
        }
    }

    /// Shows `text` in GDB, if it is waiting for a stop.
    pub fn print(&mut self, text: &str) {
        if let Some(client) = self.client.as_mut().filter(|client| client.is_waiting()) {
            (text.lines()).for_each(|line| client.link.print(&format!("{line}\n")));
        }
    }

    pub fn announce(&mut self, text: &str) {
        tell(text);
        self.print(text);
    }
}

/// Closes the connection of any further client, which would otherwise wait for an answer for ever.
/// Two could not share the cores: each would take the other's halts for its own.
fn turn_away(listener: &TcpListener) {
    if listener.accept().is_ok() {
        tell("A second GDB has been turned away: only one can be connected at a time.");
    }
}
