//! Chrome's trace events, in which a group is a process and a track is a thread.

use std::io::{self, Write};

use super::{Argument, Arguments, Format, Time, Track};

pub(super) struct Json<'a> {
    out: &'a mut dyn Write,
    /// What goes before the next event.
    separator: &'static str,
}

impl<'a> Json<'a> {
    pub fn new(out: &'a mut dyn Write) -> Self {
        let separator = r#"{"traceEvents":["#;
        Self { out, separator }
    }

    fn event(
        &mut self,
        phase: char,
        (process, thread): (u32, u32),
        name: &str,
        times: &[(&str, Time)],
        arguments: Arguments,
    ) -> io::Result<()> {
        let (out, separator) = (&mut *self.out, std::mem::replace(&mut self.separator, ","));
        writeln!(out, "{separator}")?;
        write!(
            out,
            r#"{{"ph":"{phase}","pid":{process},"tid":{thread},"name":"#
        )?;
        serde_json::to_writer(&mut *out, name)?;
        for (key, time) in times {
            write!(out, r#","{key}":{}.{:03}"#, time / 1000, time % 1000)?;
        }
        write!(out, r#","args":{{"#)?;
        for (index, (key, value)) in arguments.iter().enumerate() {
            write!(out, r#"{}"{key}":"#, if index > 0 { "," } else { "" })?;
            match value {
                Argument::Count(count) => serde_json::to_writer(&mut *out, count),
                Argument::Number(number) => serde_json::to_writer(&mut *out, number),
                Argument::Text(text) => serde_json::to_writer(&mut *out, text),
            }?;
        }
        write!(out, "}}}}")
    }
}

impl Format for Json<'_> {
    fn group(&mut self, id: u32, name: &str) -> io::Result<()> {
        self.event(
            'M',
            (id, id),
            "process_name",
            &[],
            &[("name", Argument::Text(name))],
        )
    }

    fn track(&mut self, track: &Track) -> io::Result<()> {
        if track.is_counter {
            return Ok(());
        }
        let name = [("name", Argument::Text(&track.name))];
        self.event('M', (track.group, track.id), "thread_name", &[], &name)
    }

    fn slice(
        &mut self,
        track: &Track,
        (from, to): (Time, Time),
        name: &str,
        arguments: Arguments,
    ) -> io::Result<()> {
        let times = [("ts", from), ("dur", to - from)];
        self.event('X', (track.group, track.id), name, &times, arguments)
    }

    fn instant(
        &mut self,
        track: &Track,
        at: Time,
        name: &str,
        arguments: Arguments,
    ) -> io::Result<()> {
        self.event('i', (track.group, track.id), name, &[("ts", at)], arguments)
    }

    fn counter(&mut self, track: &Track, at: Time, value: f64) -> io::Result<()> {
        let value = [("value", Argument::Number(value))];
        self.event(
            'C',
            (track.group, track.group),
            &track.name,
            &[("ts", at)],
            &value,
        )
    }

    fn finish(&mut self) -> io::Result<()> {
        writeln!(self.out, "\n],\"displayTimeUnit\":\"ns\"}}")
    }
}
