//! The socket on which GDB is awaited.

use std::net::TcpListener;
use std::time::{Duration, Instant};

use super::client::Client;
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

    /// Whether there has been a Ctrl-C, a loss of the connection, or a new one after a detach.
    pub fn wants_halt(&mut self) -> bool {
        if self.polled.elapsed() < POLL_PERIOD {
            return false;
        }
        self.polled = Instant::now();
        match &mut self.client {
            Some(client) => client.link.wants_halt(),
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
