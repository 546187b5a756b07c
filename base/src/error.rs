//! The one error type, and how it is shown.

use std::borrow::Cow;
use std::fmt::{self, Display, Write};
use std::ops::Range;
use std::path::Path;

use miette::{GraphicalReportHandler, GraphicalTheme, LabeledSpan, MietteDiagnostic, Report};
use schemars::JsonSchema;
use serde::Serialize;

/// The result of anything in vpil that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Lines longer than this are not quoted under a message.
const MAX_QUOTED_LINE_BYTES: usize = 200;

/// Of a line with more bytes than this, only the start and the end are kept.
const MAX_MESSAGE_BYTES: usize = 4000;

/// Whose mistake an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A scenario, platform, image, option or output file cannot be used.
    BadInput,
    /// The firmware left a fault unhandled, locked up, deadlocked or broke a device's rule.
    FirmwareFault,
    /// The firmware used something that the hardware has and the model lacks.
    ModelGap,
    /// The run went on for too long, or was interrupted.
    Limit,
    /// The plant or the reference controller could not go on.
    PlantFailure,
}

/// Why a run could not start or finish.
///
/// It displays as one line, which starts with `file:line:column` if an input file is at fault.
/// The alternate form, `{:#}`, adds further lines such as backtraces and advice.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: FailureKind,
    message: String,
    quote: Option<(String, Range<usize>)>,
    notes: Vec<String>,
    help: Option<String>,
    closed_pipe: bool,
}

impl Error {
    /// Whose mistake it is.
    pub fn kind(&self) -> ErrorKind {
        match self.0.kind {
            FailureKind::Input => ErrorKind::BadInput,
            FailureKind::Gap => ErrorKind::ModelGap,
            FailureKind::Limit | FailureKind::Interrupted => ErrorKind::Limit,
            FailureKind::Plant => ErrorKind::PlantFailure,
            FailureKind::Fault
            | FailureKind::Lockup
            | FailureKind::Deadlock
            | FailureKind::Misuse
            | FailureKind::Exit => ErrorKind::FirmwareFault,
        }
    }

    // `vpil` exports this type, and the hidden methods are no part of its stable interface.
    #[doc(hidden)]
    pub fn new(kind: FailureKind, message: impl Display) -> Self {
        Self(Box::new(Details {
            kind,
            message: one_line(message),
            quote: None,
            notes: Vec::new(),
            help: None,
            closed_pipe: false,
        }))
    }

    #[doc(hidden)]
    pub fn bad_input(message: impl Display) -> Self {
        Self::new(FailureKind::Input, message)
    }

    #[doc(hidden)]
    pub fn in_file(path: &Path, cause: impl Display) -> Self {
        Self::bad_input(format_args!("{}: {cause}", path.display()))
    }

    #[doc(hidden)]
    pub fn at_line(path: &Path, line: impl Display, cause: impl Display) -> Self {
        Self::bad_input(format_args!("{}:{line}: {cause}", path.display()))
    }

    /// A mistake at the bytes `span` of `text`, which is the content of the file `name`.
    #[doc(hidden)]
    pub fn in_text(name: &str, text: &str, span: Range<usize>, cause: impl Display) -> Self {
        let start = text.floor_char_boundary(span.start);
        let line_start = text[..start].rfind('\n').map_or(0, |at| at + 1);
        let line_end = text[start..].find('\n').map_or(text.len(), |at| start + at);
        let line = text[..start].matches('\n').count() + 1;
        let column = text[line_start..start].chars().count() + 1;
        let mut error = Self::bad_input(format_args!("{name}:{line}:{column}: {cause}"));

        let mut neighbours = text.lines().skip(line.saturating_sub(2)).take(3);
        if start < text.len() && neighbours.all(|line| line.len() <= MAX_QUOTED_LINE_BYTES) {
            let end = text.floor_char_boundary(span.end.clamp(start, line_end));
            // Blanking byte for byte keeps the span in place.
            let mut quoted = String::with_capacity(text.len());
            for c in text.chars() {
                match is_unsafe(c) && c != '\n' && c != '\t' {
                    true => quoted.extend(std::iter::repeat_n('?', c.len_utf8())),
                    false => quoted.push(c),
                }
            }
            error.0.quote = Some((quoted, start..end));
        }
        error
    }

    /// The reader of an output has left. That ends the run, but is not worth a message.
    #[doc(hidden)]
    pub fn closed_pipe() -> Self {
        let mut error = Self::bad_input("the reader of the output has closed the pipe");
        error.0.closed_pipe = true;
        error
    }

    #[doc(hidden)]
    pub fn is_closed_pipe(&self) -> bool {
        self.0.closed_pipe
    }

    /// Adds a line of detail.
    #[doc(hidden)]
    pub fn with_note(mut self, note: impl Display) -> Self {
        self.0.notes.push(one_line(note));
        self
    }

    /// Says what the user can do about it.
    #[doc(hidden)]
    pub fn with_help(mut self, help: impl Display) -> Self {
        self.0.help = Some(one_line(help));
        self
    }

    #[doc(hidden)]
    pub fn notes(&self) -> &[String] {
        &self.0.notes
    }

    /// The text for a terminal. No line is wrapped, so that scripts can search it.
    #[doc(hidden)]
    pub fn render(&self, colour: bool) -> String {
        let label = if colour {
            "\x1b[1;31merror\x1b[0m"
        } else {
            "error"
        };
        let mut text = format!("{label}: {self}");
        if let Some((source, span)) = &self.0.quote {
            for line in quote(source, span.clone(), colour) {
                text.push('\n');
                text.push_str(&line);
            }
        }
        self.write_details(&mut text)
            .expect("writing to a string succeeds");
        text + "\n"
    }

    fn write_details(&self, out: &mut impl Write) -> fmt::Result {
        for note in self.notes() {
            write!(out, "\n  {note}")?;
        }
        match &self.0.help {
            Some(help) => write!(out, "\n  help: {help}"),
            None => Ok(()),
        }
    }
}

/// The lines around `span`, with the span underlined.
fn quote(source: &str, span: Range<usize>, colour: bool) -> Vec<String> {
    let theme = match colour {
        true => GraphicalTheme::unicode(),
        false => GraphicalTheme::none(),
    };
    let diagnostic = MietteDiagnostic::new("").with_label(LabeledSpan::underline(span));
    let report = Report::new(diagnostic).with_source_code(source.to_owned());
    let mut text = String::new();
    let handler = GraphicalReportHandler::new_themed(theme).with_wrap_lines(false);
    if handler.render_report(&mut text, report.as_ref()).is_err() {
        return Vec::new();
    }
    // The position is in our own first line already.
    let body = text.lines().filter(|line| !line.is_empty()).skip(1);
    body.map(str::to_owned).collect()
}

impl Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0.message)?;
        if formatter.alternate() {
            self.write_details(formatter)?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// What stopped a run before its end.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, JsonSchema)]
pub struct Failure {
    /// The class of the cause.
    pub kind: FailureKind,
    /// The cause, with the cores, functions and source lines involved. It may have several lines.
    pub message: String,
}

impl Failure {
    pub fn new(kind: FailureKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self { kind, message }
    }
}

/// The class of a [`Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum FailureKind {
    /// The firmware took a fault, and its handler only spins.
    Fault,
    /// A core faulted where no handler could be entered.
    Lockup,
    /// Every core sleeps or spins, and nothing can change that.
    Deadlock,
    /// The firmware broke a rule of a device or of the control loop.
    Misuse,
    /// The firmware exited before the loops had done their steps.
    Exit,
    /// A limit on cycles was reached.
    Limit,
    /// The firmware used hardware that is not modelled.
    Gap,
    /// The plant or a reference controller failed.
    Plant,
    /// A scenario, platform, image, option or output file could not be used.
    Input,
    /// Ctrl-C or another signal stopped the run, or it has not ended yet.
    Interrupted,
}

impl From<&Error> for Failure {
    fn from(error: &Error) -> Self {
        Self::new(error.0.kind, format!("{error:#}"))
    }
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        let mut lines = failure.message.lines();
        let first = Self::new(failure.kind, lines.next().unwrap_or_default());
        lines.fold(first, |error, line| {
            error.with_note(line.strip_prefix("  ").unwrap_or(line))
        })
    }
}

/// `text` as it can be shown, however long a value it quotes.
fn one_line(text: impl Display) -> String {
    let mut text = text.to_string();
    if text.len() > MAX_MESSAGE_BYTES {
        let cuts = [MAX_MESSAGE_BYTES / 8, text.len() - MAX_MESSAGE_BYTES / 8];
        let [start, end] = cuts.map(|at| text.floor_char_boundary(at));
        text.replace_range(start..end, " [...] ");
    }
    printable(&text).into_owned()
}

/// Whether a terminal would act on `c`, or reorder the text around it, in place of showing it.
fn is_unsafe(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// `text` with control characters escaped, so that a terminal shows it as one line of text.
pub fn printable(text: &str) -> Cow<'_, str> {
    if !text.contains(is_unsafe) {
        return Cow::Borrowed(text);
    }
    let mut escaped = String::new();
    for c in text.chars() {
        match is_unsafe(c) {
            true => escaped.extend(c.escape_default()),
            false => escaped.push(c),
        }
    }
    Cow::Owned(escaped)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn position_counts_lines_and_characters_from_one() {
        let text = "a = 1\nµ = oops\nb = 2\n";
        let at = text.find("oops").unwrap();
        let error = Error::in_text("s.toml", text, at..at + 4, "bad").with_help("mend it");
        assert_eq!(error.to_string(), "s.toml:2:5: bad");
        let shown = error.render(false);
        assert!(
            shown.starts_with("error: s.toml:2:5: bad\n 1 | a = 1\n"),
            "{shown}"
        );
        assert!(shown.contains("2 | µ = oops\n   :     ^^^^\n"), "{shown}");
        assert!(shown.ends_with("  help: mend it\n"), "{shown}");
    }

    #[test]
    fn escape_sequences_do_not_reach_the_terminal() {
        let error = Error::in_text("s\x1b.toml", "\x1b[2J = 1\n", 0..4, "key `\x1b[2J`\n");
        let shown = error.with_note("\u{9b}").render(false);
        assert!(!shown.contains(['\x1b', '\u{9b}']), "{shown:?}");
    }

    #[test]
    fn any_span_can_be_shown() {
        let text = "µ\n\n\tµµ\r\nx";
        for start in 0..text.len() + 2 {
            for end in 0..text.len() + 2 {
                let shown = Error::in_text("f", text, start..end, "bad").render(false);
                assert!(shown.starts_with("error: f:"), "{shown}");
            }
        }
    }
}
