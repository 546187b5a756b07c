//! The last things that came from a port, kept to show why an assertion has failed.

use std::collections::VecDeque;

use vpil_devices::serial::Message;
use vpil_results::Arrival;

const MOST: usize = 8;
/// The bytes in a row of a stream, and the most that are shown of a line or a frame.
const ROW_BYTES: usize = 32;
const SHOWN_BYTES: usize = 120;

#[derive(Clone)]
struct Row {
    time: f64,
    message: Message,
    is_cut: bool,
}

#[derive(Clone, Default)]
pub(super) struct Arrivals {
    rows: VecDeque<Row>,
    /// Whether the last row takes more bytes of a stream.
    is_open: bool,
    /// Whether a reply has failed, which then stays the last.
    pub is_frozen: bool,
}

impl Arrivals {
    pub fn add(&mut self, time: f64, message: &Message) {
        if self.is_frozen {
            return;
        }
        if self.rows.len() == MOST {
            self.rows.pop_front();
        }
        let bytes = message.bytes.iter().take(SHOWN_BYTES).copied().collect();
        self.rows.push_back(Row {
            time,
            is_cut: message.bytes.len() > SHOWN_BYTES,
            message: Message {
                bytes,
                header: message.header,
            },
        });
    }

    /// Adds a line that the run's end has cut.
    pub fn add_unfinished(&mut self, time: f64, line: &Message) {
        self.add(time, line);
        if let Some(row) = self.rows.back_mut().filter(|_| !self.is_frozen) {
            row.is_cut = true;
        }
    }

    /// Adds a byte of a stream.
    pub fn append(&mut self, time: f64, byte: &Message) {
        match self.rows.back_mut() {
            _ if self.is_frozen => {}
            Some(row) if self.is_open && row.message.bytes.len() < ROW_BYTES => {
                row.time = time;
                row.message.bytes.extend(&byte.bytes);
            }
            _ => self.add(time, byte),
        }
        self.is_open = true;
    }

    pub fn end_row(&mut self) {
        self.is_open = false;
    }

    pub fn shown(&self, as_text: bool) -> Vec<Arrival> {
        let show = |Row {
                        time,
                        message,
                        is_cut,
                    }: &Row| {
            let mut words = Vec::new();
            if let Some(header) = message.header {
                let digits = if header.is_extended { 8 } else { 3 };
                words.push(format!("id 0x{:0digits$X}:", header.id));
                words.extend(header.is_remote.then(|| format!("remote {}", header.dlc)));
            }
            match as_text {
                true => words.push(format!("\"{}\"", message.bytes.escape_ascii())),
                false => words.extend(message.bytes.iter().map(|byte| format!("{byte:02X}"))),
            }
            words.extend(is_cut.then(|| "...".into()));
            Arrival {
                time: *time,
                data: words.join(" "),
            }
        };
        self.rows.iter().map(show).collect()
    }
}
