//! Judges one `[reply.NAME]` table as the replies go by, without storing them.
//!
//! CAN and SPI bring whole frames. A serial port brings a stream, which is cut into lines for a
//! pattern of text, and searched at every byte for one in hexadecimal.

use vpil_devices::serial::{Message, Sort};
use vpil_results::{AssertionReport, Check, RepliesReport};
use vpil_scenario::messages::{ExpectedReply, MAX_BYTES, Pattern};
use vpil_scenario::time::has_come;

use super::arrivals::Arrivals;

/// A number, and when a reply first had it.
#[derive(Clone, Copy)]
struct Sample {
    time: f64,
    value: f64,
}

#[derive(Clone, Default)]
pub(super) struct Judge {
    /// The bytes of a stream that may yet become a reply, and the time of the last.
    partial: Vec<u8>,
    last_time: f64,
    matched: u64,
    lowest: Option<Sample>,
    highest: Option<Sample>,
    /// When a reply first matched and held no finite number.
    unreadable: Option<f64>,
    arrivals: Arrivals,
}

impl Judge {
    pub fn hear(&mut self, expected: &ExpectedReply, time: f64, message: &Message) {
        if expected.sort != Sort::Serial {
            return self.take_whole(expected, time, message);
        }
        self.partial.extend(&message.bytes);
        self.last_time = time;
        if let Pattern::Start(start) = &expected.pattern {
            if expected.window.contains(time) {
                self.arrivals.append(time, message);
            }
            let length = start.len().max(expected.field.map_or(0, |it| it.end()));
            if self.partial.len() >= length && expected.pattern.matches(&self.partial) {
                let reply = std::mem::take(&mut self.partial);
                self.count(expected, time, &reply);
                self.arrivals.end_row();
            } else if self.partial.len() >= length {
                self.partial.remove(0);
            }
        } else if self.partial.ends_with(b"\n") || self.partial.len() >= MAX_BYTES {
            let line = self.take_line();
            self.take_whole(expected, time, &line);
        }
    }

    /// Some firmware ends its lines with CR LF, and some with LF CR.
    fn take_line(&mut self) -> Message {
        let mut line = &self.partial[..];
        while let [b'\r', rest @ ..] | [rest @ .., b'\r' | b'\n'] = line {
            line = rest;
        }
        let line = line.to_vec();
        self.partial.clear();
        line.into()
    }

    fn take_whole(&mut self, expected: &ExpectedReply, time: f64, message: &Message) {
        if expected.window.contains(time) {
            self.arrivals.add(time, message);
        }
        let has_id = |id| {
            let header = message.header.unwrap_or_default();
            (header.id, header.is_extended) == (id, expected.keys.extended)
        };
        if expected.keys.id.is_none_or(has_id) && expected.pattern.matches(&message.bytes) {
            self.count(expected, time, &message.bytes);
        }
    }

    /// Takes a reply that matches.
    fn count(&mut self, expected: &ExpectedReply, time: f64, reply: &[u8]) {
        if !expected.window.contains(time) {
            return;
        }
        self.matched += 1;
        self.arrivals.is_frozen |= expected.max_count.is_some_and(|most| self.matched > most);
        if !expected.has_limits() {
            return;
        }
        let keys = &expected.keys;
        let number = match expected.field {
            Some(field) => field.read(reply),
            None => expected.pattern.capture(reply),
        };
        let number = number.map(|it| it * keys.scale.unwrap_or(1.0));
        let Some(value) = number.filter(|it| it.is_finite()) else {
            self.unreadable.get_or_insert(time);
            return self.arrivals.is_frozen = true;
        };
        if self.lowest.is_none_or(|it| value < it.value) {
            self.lowest = Some(Sample { time, value });
        }
        if self.highest.is_none_or(|it| value > it.value) {
            self.highest = Some(Sample { time, value });
        }
        self.arrivals.is_frozen |=
            keys.min.is_some_and(|min| value < min) || keys.max.is_some_and(|max| value > max);
    }

    /// The judgement, once the run has ended at `end`.
    pub fn report(mut self, expected: &ExpectedReply, end: f64) -> AssertionReport {
        let mut report = AssertionReport::new(expected.subject());
        if has_come(end, expected.window.from) {
            return report.unjudged(format!("the run ended at {end} s, before `after`"));
        }
        let is_text = !matches!(expected.pattern, Pattern::Start(_));
        if is_text && self.partial.iter().any(|&byte| byte != b'\r') {
            // A line with no end may be cut short, so it can break a ban, and prove nothing else.
            let (time, line) = (self.last_time, self.take_line());
            if expected.max_count == Some(0) {
                self.take_whole(expected, time, &line);
            } else if expected.window.contains(time) {
                self.arrivals.add_unfinished(time, &line);
            }
        }
        let check = |limit: Option<f64>, sample: Option<Sample>, holds: fn(&f64, &f64) -> bool| {
            let (limit, Sample { time, value }) = limit.zip(sample)?;
            let passed = holds(&value, &limit);
            Some(Check {
                passed,
                limit,
                value: Some(value),
                time: Some(time),
            })
        };
        report.min = check(expected.keys.min, self.lowest, f64::ge);
        report.max = check(expected.keys.max, self.highest, f64::le);
        let (min_count, max_count) = (expected.min_count, expected.max_count);
        let passed = (min_count..=max_count.unwrap_or(u64::MAX)).contains(&self.matched);
        let has_failed = !passed || self.arrivals.is_frozen;
        report.replies = Some(RepliesReport {
            passed,
            count: self.matched,
            min_count,
            max_count,
            arrived: if has_failed {
                self.arrivals.shown(is_text)
            } else {
                Vec::new()
            },
        });
        match self.unreadable {
            Some(time) => report.unjudged(format!("the reply at {time} s holds no finite number")),
            None => report.judged(),
        }
    }
}
