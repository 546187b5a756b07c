//! What an FMU logs. Messages are kept by thread, since FMUs pass a wrong environment too often.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::Write;

/// The most messages that an error quotes.
const KEPT: usize = 4;

#[derive(Default)]
struct Log {
    /// Each with whether its status tells of trouble.
    latest: VecDeque<(bool, String)>,
    /// The name under which messages also go to standard error.
    echo: Option<String>,
}

thread_local! {
    static LOG: RefCell<Log> = RefCell::default();
}

/// Starts afresh for the FMU that is about to be called.
pub fn begin(echo: Option<&str>) {
    LOG.with_borrow_mut(|log| {
        log.latest.clear();
        log.echo = echo.map(str::to_owned);
    });
}

pub fn record(is_trouble: bool, message: &str) {
    let words: Vec<_> = message.split_whitespace().collect();
    let message = words.join(" ").replace(char::is_control, "?");
    // An FMU may log while its thread ends.
    let _ = LOG.try_with(|log| {
        let mut log = log.borrow_mut();
        if let Some(name) = &log.echo {
            let _ = writeln!(std::io::stderr(), "[{name}] {message}");
        }
        if log.latest.len() == KEPT {
            let chatter = log.latest.iter().position(|(is_trouble, _)| !is_trouble);
            // The first sign of trouble is usually its cause.
            log.latest.remove(chatter.unwrap_or(1));
        }
        log.latest.push_back((is_trouble, message));
    });
}

/// `cause`, followed by the latest messages.
pub fn explain(cause: &str) -> String {
    LOG.with_borrow(|log| {
        let quoted = log.latest.iter().map(|(_, text)| format!("\"{text}\""));
        match quoted.collect::<Vec<_>>().join(", ").as_str() {
            "" => cause.to_owned(),
            messages => format!("{cause}; it logged {messages}"),
        }
    })
}
