//! What an FMU logs: the latest messages, which an error quotes, and its warnings.
//!
//! FMUs often pass a wrong environment pointer to the logger, so a message belongs to the FMU that
//! its thread is calling. The pointer counts only on an FMU's own threads, and is never dereferenced.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::io::Write;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use super::description::{Description, Version};
use super::variable::Kind;

/// The most messages that an error quotes.
const MAX_QUOTED: usize = 4;
/// The most different warnings that are shown. Others are only counted.
const MAX_WARNINGS: usize = 10;
/// The most characters of a message that are kept.
const MAX_LENGTH: usize = 2000;

thread_local! {
    /// The log of the FMU that this thread is calling.
    static CURRENT: RefCell<Option<Arc<Log>>> = const { RefCell::new(None) };
}
/// The logs of all instances in the process.
static ALL: Mutex<Vec<Weak<Log>>> = Mutex::new(Vec::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What the status of a message means to us.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    Information,
    /// The message explains a discard, which a shorter step may cure.
    Discard,
    /// A warning or an error. It is shown as a warning unless the call fails.
    Problem,
}

/// The warnings of a run. They are a part of the plant's state, so a rollback withdraws them.
#[derive(Clone, Default)]
pub struct Warnings {
    /// Each text, with the time at which it first came and how often it came.
    listed: Vec<(String, f64, u64)>,
    unlisted: u64,
}

/// The log of one instance.
pub struct Log {
    /// The name of the FMU's file.
    pub name: String,
    /// Whether every message goes to standard error.
    echoes: bool,
    /// Whether each new warning goes to standard error.
    prints_warnings: bool,
    /// The variables' names, by what stands for them between two `#`.
    names: HashMap<String, String>,
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    time: f64,
    latest: VecDeque<(Severity, String)>,
    /// The problems of the call in progress, and how many more there were.
    pending: (Vec<String>, u64),
    warnings: Warnings,
    printed: Vec<String>,
}

impl Log {
    pub fn new(name: String, about: &Description, echoes: bool, prints: bool) -> Arc<Self> {
        let mut names = HashMap::new();
        for variable in &about.variables {
            let letter = match (about.version, variable.kind) {
                (Version::Three, _) => "",
                (_, Kind::Float64) => "r",
                (_, Kind::Boolean) => "b",
                (_, Kind::String) => "s",
                _ => "i",
            };
            let key = format!("{letter}{}", variable.reference);
            names.entry(key).or_insert_with(|| variable.name.clone());
        }
        let log = Arc::new(Self {
            name,
            echoes,
            prints_warnings: prints,
            names,
            entries: Mutex::default(),
        });
        let mut all = lock(&ALL);
        all.retain(|it| it.strong_count() > 0);
        all.push(Arc::downgrade(&log));
        log
    }

    /// Runs `call`, and takes the messages that this thread logs meanwhile.
    pub fn capture<T>(self: &Arc<Self>, call: impl FnOnce() -> T) -> T {
        let outer = CURRENT.replace(Some(self.clone()));
        let result = call();
        CURRENT.set(outer);
        result
    }

    /// Dates the coming warnings, and forgets the messages that an error would have quoted.
    pub fn begin(&self, time: f64) {
        let mut entries = lock(&self.entries);
        entries.time = time;
        entries.latest.clear();
    }

    /// Replaces `#r12#` (FMI 2.0, 2.1.5) or `#12#` (FMI 3.0, 2.3.1) by a name, and `##` by `#`.
    fn expand(&self, message: &str) -> String {
        let (mut text, mut rest) = (String::new(), message);
        while let Some((before, after)) = rest.split_once('#') {
            let known = after.split_once('#').and_then(|(key, tail)| match key {
                "" => Some(("#", tail)),
                _ => Some((self.names.get(key)?.as_str(), tail)),
            });
            let (replacement, tail) = known.unwrap_or(("#", after));
            text.extend([before, replacement]);
            rest = tail;
        }
        text + rest
    }

    fn record(&self, severity: Severity, message: &str) {
        let message = self.expand(message);
        let words: Vec<_> = message.split_whitespace().collect();
        let message = words.join(" ").replace(char::is_control, "?");
        if self.echoes {
            _ = writeln!(std::io::stderr(), "[{}] {message}", self.name);
        }
        let message: String = message.chars().take(MAX_LENGTH).collect();
        let Entries {
            latest, pending, ..
        } = &mut *lock(&self.entries);
        if severity == Severity::Problem && pending.0.len() <= MAX_WARNINGS {
            pending.0.push(message.clone());
        } else if severity == Severity::Problem {
            pending.1 += 1;
        }
        if latest.len() == MAX_QUOTED {
            let information = latest.iter().position(|it| it.0 == Severity::Information);
            // The first problem is usually the cause of the others, so it stays.
            latest.remove(information.unwrap_or(1));
        }
        latest.push_back((severity, message));
    }

    /// Turns the problems that a call has logged into warnings, and returns whether it logged any.
    pub fn accept_pending(&self) -> bool {
        let (messages, more) = std::mem::take(&mut lock(&self.entries).pending);
        for message in &messages {
            self.warn(format!("it logged \"{message}\""));
        }
        if more > 0 {
            lock(&self.entries).warnings.unlisted += more;
        }
        !messages.is_empty()
    }

    /// Drops the problems of a call that has failed, since its error quotes them.
    pub fn drop_pending(&self) {
        lock(&self.entries).pending = Default::default();
    }

    /// Adds a warning at the present time.
    pub fn warn(&self, text: String) {
        let entries = &mut *lock(&self.entries);
        let time = entries.time;
        if self.prints_warnings
            && entries.printed.len() < MAX_WARNINGS
            && !entries.printed.contains(&text)
        {
            let line = self.sentence(&text, time);
            _ = writeln!(std::io::stderr(), "warning: {line}");
            entries.printed.push(text.clone());
        }
        let Warnings { listed, unlisted } = &mut entries.warnings;
        match listed.iter().position(|it| it.0 == text) {
            Some(index) => listed[index].2 += 1,
            None if listed.len() < MAX_WARNINGS => listed.push((text, time, 1)),
            None => *unlisted += 1,
        }
    }

    fn sentence(&self, text: &str, time: f64) -> String {
        format!("the FMU {} had a problem at {time} s: {text}", self.name)
    }

    pub fn warnings(&self) -> Warnings {
        lock(&self.entries).warnings.clone()
    }

    pub fn set_warnings(&self, warnings: Warnings) {
        lock(&self.entries).warnings = warnings;
    }

    /// The warnings, as notes for the result.
    pub fn notes(&self) -> Vec<String> {
        let Warnings { listed, unlisted } = self.warnings();
        let listed = listed.iter().map(|(text, time, count)| match count {
            1 => self.sentence(text, *time),
            _ => format!("{} ({count} times in all)", self.sentence(text, *time)),
        });
        let rest = (unlisted > 0).then(|| {
            let name = &self.name;
            format!("the FMU {name} gave {unlisted} more warnings; `log = true` shows them")
        });
        listed.chain(rest).collect()
    }

    /// Returns `cause`, followed by the latest messages.
    pub fn explain(&self, cause: &str) -> String {
        let entries = lock(&self.entries);
        let quoted = entries.latest.iter().map(|it| format!("\"{}\"", it.1));
        match quoted.collect::<Vec<_>>().join(", ").as_str() {
            "" => cause.to_owned(),
            messages => format!("{cause}; it logged {messages}"),
        }
    }
}

/// Takes a message from an FMU, which has passed `environment` as the address of its log.
pub fn record(environment: *const Log, severity: Severity, message: &str) {
    // An FMU may log while its thread ends, when the thread's variables are gone.
    let current = CURRENT.try_with(|it| it.borrow().clone()).ok().flatten();
    let named = || (lock(&ALL).iter().find(|it| it.as_ptr() == environment))?.upgrade();
    if let Some(log) = current.or_else(named) {
        log.record(severity, message);
    }
}
