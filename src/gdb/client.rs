//! One connected GDB: its link, and gdbstub's state.

use std::convert::Infallible;
use std::net::TcpStream;

use gdbstub::common::Tid;
use gdbstub::conn::Connection;
use gdbstub::stub::state_machine::GdbStubStateMachine;
use gdbstub::stub::{DisconnectReason, GdbStub, MultiThreadStopReason};

use super::debuggee::Debuggee;
use super::link::{PACKET_BYTES, PacketLink};

type Stub = GdbStubStateMachine<'static, Debuggee, Outbox>;

/// The packets that set gdbstub's own state, by how they start.
const SETTINGS: [&[u8]; 3] = [b"$qSupported", b"$Hg", b"$Hc"];

/// Collects a reply, so that it goes out whole or not at all.
#[derive(Default)]
struct Outbox(Vec<u8>);

impl Connection for Outbox {
    type Error = Infallible;

    fn write(&mut self, byte: u8) -> Result<(), Infallible> {
        self.0.push(byte);
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Infallible> {
        Ok(())
    }
}

/// What came of waiting for a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Served {
    Packet,
    Detached,
    Dropped,
}

pub(super) struct Client {
    pub link: PacketLink,
    /// gdbstub's state, or `None` after an error, which gdbstub does not survive.
    stub: Option<Stub>,
    /// The last of each of [`SETTINGS`], for the next stub.
    settings: [Vec<u8>; 3],
}

impl Client {
    pub fn new(stream: TcpStream) -> Self {
        Self {
            link: PacketLink::new(stream),
            stub: None,
            settings: Default::default(),
        }
    }

    /// Waits for one packet, and answers it unless it resumes the cores. It calls `while_quiet`
    /// whenever the client has been silent for a moment.
    pub fn serve(&mut self, target: &mut Debuggee, while_quiet: &dyn Fn()) -> Served {
        let Some(packet) = self.link.receive(while_quiet) else {
            return Served::Dropped;
        };
        if let Some(rest) = packet.strip_prefix(b"$Hc") {
            target.chosen_thread = named_thread(rest);
        }
        let stub = self.stub.take().or_else(|| self.new_stub(target));
        let Some(stub) = stub.and_then(|stub| feed(stub, target, &packet)) else {
            target.request = None;
            self.link.send(b"+");
            // gdbstub takes `qCRC` for a malformed `qC`. Told that it is unknown, GDB does without.
            let is_query = packet.starts_with(b"$q");
            self.link.send_packet(if is_query { "" } else { "E16" });
            return Served::Packet;
        };
        if let Some(index) = SETTINGS.iter().position(|start| packet.starts_with(start)) {
            self.settings[index] = packet;
        }
        self.keep(stub)
    }

    /// Answers the packet that resumed the cores, if there was one.
    pub fn report(&mut self, target: &mut Debuggee, reason: MultiThreadStopReason<u32>) {
        let running = self.stub.take_if(|stub| matches!(stub, Stub::Running(_)));
        if let Some(Stub::Running(stub)) = running
            && let Ok(stub) = stub.report_stop(target, reason)
        {
            self.keep(stub);
        }
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.stub, Some(Stub::Running(_)))
    }

    fn keep(&mut self, mut stub: Stub) -> Served {
        self.link.send(&reply(&mut stub));
        let mut served = Served::Packet;
        if let Stub::Disconnected(ended) = stub {
            if matches!(ended.get_reason(), DisconnectReason::Disconnect) {
                served = Served::Detached;
            }
            // In extended mode, GDB stays after the program has gone.
            stub = ended.return_to_idle();
        }
        self.stub = Some(stub);
        served
    }

    fn new_stub(&self, target: &mut Debuggee) -> Option<Stub> {
        let builder = GdbStub::builder(Outbox::default()).packet_buffer_size(PACKET_BYTES);
        let stub = builder.build().ok()?.run_state_machine(target).ok()?;
        let mut stub = feed(stub, target, &self.settings.concat())?;
        reply(&mut stub);
        Some(stub)
    }
}

/// The thread in `2#cs` or `p1.2#cs`. gdbstub takes "any" for the first, and does not say so.
fn named_thread(text: &[u8]) -> Option<Tid> {
    let (id, _) = str::from_utf8(text).ok()?.split_once('#')?;
    Tid::new(usize::from_str_radix(id.rsplit('.').next()?, 16).ok()?)
}

fn feed(stub: Stub, target: &mut Debuggee, bytes: &[u8]) -> Option<Stub> {
    bytes.iter().try_fold(stub, |stub, &byte| match stub {
        Stub::Idle(idle) => idle.incoming_data(target, byte).ok(),
        _ => None,
    })
}

fn reply(stub: &mut Stub) -> Vec<u8> {
    let outbox = match stub {
        Stub::Idle(stub) => stub.borrow_conn(),
        Stub::Running(stub) => stub.borrow_conn(),
        Stub::CtrlCInterrupt(stub) => stub.borrow_conn(),
        Stub::Disconnected(stub) => stub.borrow_conn(),
    };
    std::mem::take(&mut outbox.0)
}
