//! The node at the other end of a serial line or a CAN bus.

use vpil_devices::serial::{Endpoint, Message, Reply};

use crate::bench::*;

fn endpoint(name: &str) -> Endpoint {
    let description = description();
    let mut all = Endpoint::all(&description);
    all.find(|it| it.0 == name).unwrap().1
}

impl Bench {
    pub fn connect_node(&mut self, port: &str, baud: Option<u32>) -> &mut Self {
        endpoint(port).connect(&mut self.machine, baud);
        self
    }

    pub fn node_sends(&mut self, port: &str, message: impl Into<Message>) -> &mut Self {
        endpoint(port).send(&mut self.machine, &message.into());
        self
    }

    pub fn node_heard(&mut self, port: &str) -> Vec<Reply> {
        endpoint(port).take_replies(&mut self.machine)
    }

    pub fn has_reported(&self, words: &str) -> bool {
        format!("{:?}", self.machine.device_findings()).contains(words)
    }
}
