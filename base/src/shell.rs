//! Commands that are printed for a user to run.

use std::path::Path;

use crate::error::printable;

/// `text` as one word of a POSIX shell.
pub fn shell_word(text: &str) -> String {
    let is_plain = |c: char| c.is_alphanumeric() || "_-./+=:,".contains(c);
    if !text.is_empty() && text.chars().all(is_plain) {
        return text.into();
    }
    if printable(text) == text {
        return format!("'{}'", text.replace('\'', r"'\''"));
    }
    // A terminal would act on control characters, so they are spelled out.
    let byte = |byte: u8| match byte.is_ascii() && is_plain(byte.into()) {
        true => char::from(byte).to_string(),
        false => format!("\\{byte:03o}"),
    };
    format!("$'{}'", text.bytes().map(byte).collect::<String>())
}

pub fn shell_words(words: &[String]) -> String {
    let words: Vec<_> = words.iter().map(|text| shell_word(text)).collect();
    words.join(" ")
}

/// A path as one word of a POSIX shell, which no command can take for an option.
pub fn shell_path(path: &Path) -> String {
    match path.to_string_lossy() {
        text if text.starts_with('-') => shell_word(&format!("./{text}")),
        text => shell_word(&text),
    }
}
