//! Files as bytes and as text, however an editor saved them.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// The operating system's words for `error`, without its number.
pub fn describe_io(error: &io::Error) -> String {
    let text = error.to_string();
    let words = text.split(" (os error").next().unwrap_or_default();
    words.to_lowercase()
}

fn unreadable(path: &Path, error: &io::Error) -> Error {
    let meant = (error.kind() == io::ErrorKind::NotFound).then(|| neighbour(path));
    let hint = (meant.flatten()).map_or(String::new(), |name| format!("; did you mean `{name}`?"));
    Error::in_file(path, format!("cannot read: {}{hint}", describe_io(error)))
}

/// The name in its folder that the first missing part of `path` most resembles.
fn neighbour(path: &Path) -> Option<String> {
    let whole = Path::new(".").join(path);
    let missing = whole.ancestors().take_while(|it| !it.exists()).last()?;
    let wrong = missing.file_name()?.to_str()?;
    let entries = fs::read_dir(missing.parent()?).ok()?.flatten();
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    // `main.c` is not what `main.elf` was meant to be.
    let ending = |name: &str| Some(Path::new(name).extension()?.to_ascii_lowercase());
    let is_alike = |name: &String| ending(wrong).is_none_or(|it| ending(name) == Some(it));
    let mut names: Vec<_> = names.filter(|it| it != wrong).filter(is_alike).collect();
    names.sort();
    crate::words::nearest(wrong, names)
}

/// Opens a regular file. Anything else could block for ever or never end.
pub fn open(path: &Path) -> Result<File> {
    let metadata = fs::metadata(path).map_err(|error| unreadable(path, &error))?;
    if metadata.is_dir() {
        Err(Error::in_file(path, "is a directory, not a file"))
    } else if !metadata.is_file() {
        Err(Error::in_file(
            path,
            "is a pipe or a device, not a regular file",
        ))
    } else {
        File::open(path).map_err(|error| unreadable(path, &error))
    }
}

/// The whole of a file of at most `mebibytes`.
pub fn read_bytes(path: &Path, mebibytes: u64) -> Result<Vec<u8>> {
    let limit = mebibytes << 20;
    let too_large = || Error::in_file(path, format!("is larger than the limit of {mebibytes} MiB"));
    let file = open(path)?;
    let length = file.metadata().map_or(0, |metadata| metadata.len());
    if length > limit {
        return Err(too_large());
    }
    let mut bytes = Vec::new();
    (bytes.try_reserve_exact(length as usize)).map_err(|error| unreadable(path, &error.into()))?;
    match file.take(limit + 1).read_to_end(&mut bytes) {
        Ok(length) if length as u64 > limit => Err(too_large()),
        Ok(_) => Ok(bytes),
        Err(error) => Err(unreadable(path, &error)),
    }
}

/// The encoding that the start of a text file reveals: by a byte-order mark, or as UTF-16.
pub fn marked_encoding(path: &Path, start: &[u8]) -> Result<Option<&'static Encoding>> {
    let refuse = |cause| Err(Error::in_file(path, cause));
    match start {
        [0x7F, b'E', b'L', b'F', ..] => refuse("is an ELF image, where a text file is expected"),
        [b'P', b'K', 3, 4, ..] => {
            refuse("is a workbook or an archive; save it as text, such as CSV")
        }
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] => refuse("is UTF-32; save it as UTF-8"),
        [1..=0x7F, 0, _, 0, ..] => Ok(Some(UTF_16LE)),
        [0, 1..=0x7F, 0, _, ..] => Ok(Some(UTF_16BE)),
        _ => Ok(Encoding::for_bom(start).map(|(encoding, _)| encoding)),
    }
}

/// The text of a file, with `\n` for every line ending.
///
/// Text that is not Unicode is taken for Windows-1252. In another code page, comments and names
/// then look odd, but no number changes.
pub fn decode(path: &Path, bytes: &[u8]) -> Result<String> {
    let marked = marked_encoding(path, bytes)?;
    let encoding = marked.unwrap_or(UTF_8);
    let (mut text, mut damaged) = encoding.decode_with_bom_removal(bytes);
    if damaged && marked.is_none() {
        // Each piece is decoded alone, so that one stray byte in a comment does not garble a "µs"
        // elsewhere.
        let pieces = bytes.utf8_chunks().map(|chunk| {
            let (stray, _) = WINDOWS_1252.decode_without_bom_handling(chunk.invalid());
            [chunk.valid(), &stray].concat()
        });
        (text, damaged) = (pieces.collect(), false);
    }
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if text.trim().is_empty() {
        return Err(Error::in_file(path, "is empty"));
    }
    let line_of = |at: usize| text[..at].matches('\n').count() + 1;
    if let Some(at) = text.find('\0') {
        let cause = "holds a NUL byte, so it is not a text file";
        return Err(Error::at_line(path, line_of(at), cause));
    }
    if let Some(at) = text.find(char::REPLACEMENT_CHARACTER).filter(|_| damaged) {
        let cause = format!("is not valid {}; save it again as UTF-8", encoding.name());
        return Err(Error::at_line(path, line_of(at), cause));
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decoded(bytes: &[u8]) -> Result<String, String> {
        decode(Path::new("f"), bytes).map_err(|error| error.to_string())
    }

    #[test]
    fn every_usual_encoding_gives_the_same_text() {
        let forms: [&[u8]; 8] = [
            b"5 \xC2\xB5\n",
            b"\xEF\xBB\xBF5 \xC2\xB5\r\n",
            b"5 \xC2\xB5\r",
            b"5 \xB5\r\n",
            b"\xFF\xFE5\0 \0\xB5\0\r\0\n\0",
            b"5\0 \0\xB5\0\n\0",
            b"\xFE\xFF\x005\0 \0\xB5\0\n",
            b"\x005\0 \0\xB5\0\n",
        ];
        for bytes in forms {
            assert_eq!(decoded(bytes).as_deref(), Ok("5 µ\n"), "{bytes:?}");
        }
    }

    #[test]
    fn a_stray_byte_leaves_the_rest_as_it_was() {
        assert_eq!(decoded(b"\xC2\xB5s # 5 \xB0C").as_deref(), Ok("µs # 5 °C"));
    }

    #[test]
    fn what_is_not_text_is_refused_with_the_cause() {
        let cases: [(&[u8], &str); 4] = [
            (b"\x7FELF\x01", "f: is an ELF image"),
            (b"one\ntwo\0", "f:2: holds a NUL byte"),
            (b"\xEF\xBB\xBFa\n\xB5", "f:2: is not valid UTF-8"),
            (b"\xFF\xFE\0\0a\0\0\0", "f: is UTF-32"),
        ];
        for (bytes, start) in cases {
            assert!(decoded(bytes).unwrap_err().starts_with(start), "{start}");
        }
    }
}
