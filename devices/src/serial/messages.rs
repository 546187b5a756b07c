//! The host's side of the ports that carry a scenario's messages.
//!
//! Such a device holds a [`FarEnd`]. The host adds to its queue and takes its replies. The device
//! moves the queue's messages over the line at the line's pace, and adds what comes back.

use std::collections::VecDeque;

use vpil_platform::{Context, Cycle, Description, Device, DeviceId, Machine};

use crate::Model;
use crate::can::Header;
use crate::parts::OnBoard;
use crate::parts::spi_master::SpiMaster;
use crate::stm32::OnBus;
use crate::stm32::can::Can;
use crate::stm32::usart::Usart;

/// The kinds of device that are message ports. A new one takes one line here.
const KINDS: &[Kind] = &[
    Kind::of::<OnBus<Usart>>(),
    Kind::of::<OnBus<Can>>(),
    Kind::of::<OnBoard<SpiMaster>>(),
];

/// The host is woken when this many replies wait for it.
const REPLY_BATCH: usize = 256;

/// What a port's messages and replies are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    /// Bytes in a row. Each reply is one byte of a stream.
    Serial,
    /// Frames, each with a header.
    Can,
    /// A message is one transaction with chip select low, and its reply is what came back.
    Spi,
}

/// What goes over a line in one piece, either way.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Message {
    /// Its data.
    pub bytes: Vec<u8>,
    /// On a CAN bus, the rest of the frame.
    pub header: Option<Header>,
}

impl From<Vec<u8>> for Message {
    fn from(bytes: Vec<u8>) -> Self {
        let header = None;
        Self { bytes, header }
    }
}

/// Something that the firmware has sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply {
    /// The cycle in which its last bit ended.
    pub at: Cycle,
    /// What it was.
    pub message: Message,
}

/// The node at the other end of a port's line. It is not on the chip, so no reset touches it.
#[derive(Clone, Debug, Default)]
pub struct FarEnd {
    /// Whether there is such a node at all.
    pub is_connected: bool,
    /// Its bits per second. Without it, the device chooses the rate.
    pub baud: Option<u32>,
    /// The messages that it has yet to send, in order.
    pub queue: VecDeque<Message>,
    replies: Vec<Reply>,
}

impl FarEnd {
    /// Records a reply that ends now. The event that calls this must be immediate.
    pub fn hear(&mut self, message: Message, context: &mut Context) {
        if self.is_connected {
            let at = context.now();
            self.replies.push(Reply { at, message });
            if self.replies.len() >= REPLY_BATCH {
                context.wake_host();
            }
        }
    }

    /// Its part of [`Device::heap_bytes`].
    pub fn heap_bytes(&self) -> usize {
        let replies = self.replies.iter().map(|reply| &reply.message);
        let size = |message: &Message| size_of::<Reply>() + message.bytes.len();
        self.queue.iter().chain(replies).map(size).sum()
    }
}

/// A device that exchanges messages with the host: a serial port, a CAN port or an SPI master.
pub trait MessagePort: Model {
    /// Which of those it is.
    const SORT: Sort;

    /// Its far end.
    fn far_end(&self) -> &FarEnd;

    /// Lets the host change the far end, and then starts what the queue holds if the line is free.
    fn change_far_end(&mut self, context: &mut Context, change: &mut dyn FnMut(&mut FarEnd));
}

/// What the host does to a far end.
type Edit<'a> = &'a mut dyn FnMut(&mut FarEnd);

#[derive(Clone, Copy, Debug)]
struct Kind {
    name: &'static str,
    sort: Sort,
    look: fn(&Machine, DeviceId) -> Option<&FarEnd>,
    change: fn(&mut Machine, DeviceId, Edit),
}

impl Kind {
    const fn of<D: MessagePort + Device>() -> Self {
        Self {
            name: D::KIND,
            sort: D::SORT,
            look: |machine, id| machine.device::<D>(id).map(D::far_end),
            change: |machine, id, change| {
                machine.with_device(id, |it: &mut D, context| it.change_far_end(context, change));
            },
        }
    }
}

/// The host's hold on one message port of a platform.
#[derive(Clone, Copy, Debug)]
pub struct Endpoint {
    id: DeviceId,
    kind: &'static Kind,
}

impl Endpoint {
    /// A platform's message ports, with their names.
    pub fn all(description: &Description) -> impl Iterator<Item = (&str, Self)> {
        let devices = description.device.iter().enumerate();
        devices.filter_map(|(index, (name, device))| {
            let kind = KINDS.iter().find(|kind| kind.name == device.kind)?;
            let id = DeviceId(index);
            Some((name.as_str(), Self { id, kind }))
        })
    }

    /// What the port carries.
    pub fn sort(self) -> Sort {
        self.kind.sort
    }

    /// Puts a node on the line.
    pub fn connect(self, machine: &mut Machine, baud: Option<u32>) {
        (self.kind.change)(machine, self.id, &mut |end| {
            (end.is_connected, end.baud) = (true, baud);
        });
    }

    /// Has the node send a message, after those that it has not yet sent.
    pub fn send(self, machine: &mut Machine, message: &Message) {
        (self.kind.change)(machine, self.id, &mut |end| {
            end.queue.push_back(message.clone());
        });
    }

    /// How many messages wait for the line.
    pub fn backlog(self, machine: &Machine) -> usize {
        (self.kind.look)(machine, self.id).map_or(0, |end| end.queue.len())
    }

    /// The replies since the last call.
    pub fn take_replies(self, machine: &mut Machine) -> Vec<Reply> {
        let mut replies = Vec::new();
        if (self.kind.look)(machine, self.id).is_some_and(|end| !end.replies.is_empty()) {
            let mut take = |end: &mut FarEnd| replies = std::mem::take(&mut end.replies);
            machine.unlogged(|machine| (self.kind.change)(machine, self.id, &mut take));
        }
        replies
    }
}
