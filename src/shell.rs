//! Commands that are printed for a user to run.

use std::path::Path;

use crate::error::printable;

/// `text` as one word of a POSIX shell.
pub(crate) fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-./+=:,".contains(c);
    match !text.is_empty() && text.chars().all(is_plain) {
        true => text.into(),
        false => format!("'{}'", printable(text).replace('\'', r"'\''")),
    }
}

/// Likewise a path, which no command can take for an option.
pub(crate) fn shell_path(path: &Path) -> String {
    match path.to_string_lossy() {
        text if text.starts_with('-') => shell_word(&format!("./{text}")),
        text => shell_word(&text),
    }
}
