//! Writes Perfetto's own format. The field numbers are those of its `perfetto_trace.proto`.
//!
//! We encode it ourselves. A trace needs only a few messages and three wire types, and is streamed
//! packet by packet. prost would need generated types for those, and an allocation for each event's
//! strings; Perfetto's SDK is built for tracing a live process with the host's clock.

use std::io::{self, Write};

use super::{Argument, Arguments, Format, Time, Track};

const TRACE_PACKET: u64 = 1;

mod packet {
    pub const TIMESTAMP: u64 = 8;
    pub const SEQUENCE: u64 = 10;
    pub const TRACK_EVENT: u64 = 11;
    pub const TRACK_DESCRIPTOR: u64 = 60;
}

mod descriptor {
    pub const UUID: u64 = 1;
    pub const NAME: u64 = 2;
    pub const PARENT: u64 = 5;
    pub const COUNTER: u64 = 8;
    pub const CHILD_ORDERING: u64 = 11;
    pub const RANK: u64 = 12;
    /// The ordering by rank.
    pub const EXPLICIT: u64 = 3;
}

mod event {
    pub const ANNOTATION: u64 = 4;
    pub const TYPE: u64 = 9;
    pub const TRACK: u64 = 11;
    pub const NAME: u64 = 23;
    pub const DOUBLE_COUNTER: u64 = 44;
}

mod annotation {
    pub const UINT: u64 = 3;
    pub const DOUBLE: u64 = 5;
    pub const STRING: u64 = 6;
    pub const NAME: u64 = 10;
}

#[derive(Clone, Copy)]
enum EventType {
    Begin = 1,
    End = 2,
    Instant = 3,
    Counter = 4,
}

#[derive(Default)]
struct Message(Vec<u8>);

impl Message {
    fn varint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.0.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.0.push(value as u8);
    }

    fn integer(&mut self, field: u64, value: u64) {
        self.varint(field << 3);
        self.varint(value);
    }

    fn double(&mut self, field: u64, value: f64) {
        self.varint(field << 3 | 1);
        self.0.extend_from_slice(&value.to_le_bytes());
    }

    fn text(&mut self, field: u64, text: &str) {
        self.nested(field, |message| {
            message.0.extend_from_slice(text.as_bytes())
        });
    }

    fn nested(&mut self, field: u64, content: impl FnOnce(&mut Self)) {
        self.varint(field << 3 | 2);
        let start = self.0.len();
        content(self);
        let length = self.0.len() - start;
        self.varint(length as u64);
        // The length goes before the content.
        self.0[start..].rotate_left(length);
    }

    fn describe(&mut self, name: &str, arguments: Arguments) {
        self.text(event::NAME, name);
        for &(name, value) in arguments {
            self.nested(event::ANNOTATION, |message| {
                message.text(annotation::NAME, name);
                match value {
                    Argument::Count(count) => message.integer(annotation::UINT, count),
                    Argument::Number(number) => message.double(annotation::DOUBLE, number),
                    Argument::Text(text) => message.text(annotation::STRING, text),
                }
            });
        }
    }
}

pub(super) struct Protobuf<'a> {
    out: &'a mut dyn Write,
    message: Message,
}

impl<'a> Protobuf<'a> {
    pub fn new(out: &'a mut dyn Write) -> Self {
        let message = Message::default();
        Self { out, message }
    }

    fn packet(&mut self, content: impl FnOnce(&mut Message)) -> io::Result<()> {
        self.message.0.clear();
        self.message.nested(TRACE_PACKET, |message| {
            message.integer(packet::SEQUENCE, 1);
            content(message);
        });
        self.out.write_all(&self.message.0)
    }

    fn descriptor(
        &mut self,
        id: u32,
        name: &str,
        rest: impl FnOnce(&mut Message),
    ) -> io::Result<()> {
        self.packet(|message| {
            message.nested(packet::TRACK_DESCRIPTOR, |message| {
                message.integer(descriptor::UUID, id.into());
                message.text(descriptor::NAME, name);
                message.integer(descriptor::RANK, id.into());
                rest(message);
            });
        })
    }

    fn event(
        &mut self,
        track: &Track,
        at: Time,
        kind: EventType,
        rest: impl FnOnce(&mut Message),
    ) -> io::Result<()> {
        self.packet(|message| {
            message.integer(packet::TIMESTAMP, at);
            message.nested(packet::TRACK_EVENT, |message| {
                message.integer(event::TYPE, kind as u64);
                message.integer(event::TRACK, track.id.into());
                rest(message);
            });
        })
    }
}

impl Format for Protobuf<'_> {
    fn group(&mut self, id: u32, name: &str) -> io::Result<()> {
        self.descriptor(id, name, |message| {
            message.integer(descriptor::CHILD_ORDERING, descriptor::EXPLICIT)
        })
    }

    fn track(&mut self, track: &Track) -> io::Result<()> {
        self.descriptor(track.id, &track.name, |message| {
            message.integer(descriptor::PARENT, track.group.into());
            if track.is_counter {
                message.nested(descriptor::COUNTER, |_| {});
            }
        })
    }

    fn slice(
        &mut self,
        track: &Track,
        (from, to): (Time, Time),
        name: &str,
        arguments: Arguments,
    ) -> io::Result<()> {
        self.event(track, from, EventType::Begin, |it| {
            it.describe(name, arguments)
        })?;
        self.event(track, to, EventType::End, |_| {})
    }

    fn instant(
        &mut self,
        track: &Track,
        at: Time,
        name: &str,
        arguments: Arguments,
    ) -> io::Result<()> {
        self.event(track, at, EventType::Instant, |it| {
            it.describe(name, arguments)
        })
    }

    fn counter(&mut self, track: &Track, at: Time, value: f64) -> io::Result<()> {
        self.event(track, at, EventType::Counter, |it| {
            it.double(event::DOUBLE_COUNTER, value)
        })
    }

    fn finish(&mut self) -> io::Result<()> {
        Ok(())
    }
}
