//! Ways to damage a file.

use std::ops::Range;

use fastrand::Rng;

const NUMBERS: &str = "0 1 2 3 7 16 17 31 32 33 63 64 65 128 255 256 1000 65535 65536 -1 -0 0.5 \
    -0.5 1e-9 1e9 1e-30 1e30 1e-320 1e308 -1e308 1e999 nan inf -inf 0x10 0x7FFFFFFF 0x80000000 \
    0xFFFFFF80 0xFFFFFFFC 0xFFFFFFFF 0x100000000 9007199254740993 9223372036854775807 \
    -9223372036854775808 18446744073709551615 18446744073709551616 1e2147483647 1e-2147483648 \
    340282366920938463463374607431768211455 0.000000000000000001 1,5 1.234 1_0 00 +1 . 1e";

const WORDS: &str = "true false [] {} [[]] \"\" s ms ns µs cycles Hz GHz B GiB % %s [%s] 0-3 A-Z \
    [31:0] [0:99] . .. [0] -> :: + @ é 𝄞 \u{202E} \u{FEFF} \u{A0} \u{1B}[2J \0";

const MARKS: &[u8] = b"\"'\\[]{}<>/=,.;:#&-+_ \t\r\n\0\xB5\xFF";

pub fn pick<T: Copy>(random: &mut Rng, items: &[T]) -> T {
    items[random.usize(..items.len())]
}

/// One of the words of a list.
pub fn word(random: &mut Rng, list: &'static str) -> &'static str {
    pick(random, &list.split(' ').collect::<Vec<_>>())
}

pub fn number(random: &mut Rng) -> &'static str {
    word(random, NUMBERS)
}

/// The stretches of `text` whose bytes all `belong`.
fn stretches(text: &[u8], belong: impl Fn(u8) -> bool) -> Vec<Range<usize>> {
    let (mut found, mut start) = (Vec::new(), 0);
    for part in text.split(|&byte| !belong(byte)) {
        found.extend((!part.is_empty()).then_some(start..start + part.len()));
        start += part.len() + 1;
    }
    found
}

/// `sample` with one to three changes, of which most leave its syntax whole.
pub fn text(random: &mut Rng, sample: impl AsRef<[u8]>) -> Vec<u8> {
    let mut text = sample.as_ref().to_vec();
    for _ in 0..pick(random, &[1, 1, 1, 1, 2, 3]) {
        let tokens = stretches(&text, |it| {
            it.is_ascii_alphanumeric() || b"._-".contains(&it)
        });
        if tokens.is_empty() {
            break;
        }
        let lines = stretches(&text, |it| it != b'\n');
        let is_number = |token: &&Range<usize>| text[token.start].is_ascii_digit();
        let numbers: Vec<_> = tokens.iter().filter(is_number).cloned().collect();
        let [token, other, line, other_line] =
            [&tokens, &tokens, &lines, &lines].map(|all| all[random.usize(..all.len())].clone());
        let at = random.usize(..text.len());
        let (place, new) = match random.u32(..20) {
            ..3 => {
                let token = random.choice(numbers).unwrap_or(token);
                let old = String::from_utf8_lossy(&text[token.clone()]);
                let factor: f64 = pick(random, &[0.001, 0.25, 0.5, 2.0, 3.0, 1024.0]);
                (
                    token,
                    (old.parse::<f64>().unwrap_or(1.0) * factor)
                        .to_string()
                        .into(),
                )
            }
            3..9 => (
                random.choice(numbers).unwrap_or(token),
                number(random).into(),
            ),
            9 => (token, number(random).into()),
            10 | 11 => (token, word(random, WORDS).into()),
            12 | 13 => (token, text[other].to_vec()),
            14 | 15 => (line, Vec::new()),
            16 => (line.start..line.start, [&text[other_line], b"\n"].concat()),
            17 => (at..at + random.usize(..2), vec![pick(random, MARKS)]),
            18 => (at..at, word(random, WORDS).into()),
            _ => (at..text.len(), Vec::new()),
        };
        text.splice(place, new);
    }
    text
}

/// The same for an argument, which is Unicode and holds no NUL.
pub fn argument(random: &mut Rng, sample: &str) -> String {
    String::from_utf8_lossy(&text(random, sample)).replace('\0', "")
}

/// Overwrites a few bytes or words of a binary file.
pub fn bytes(random: &mut Rng, bytes: &mut [u8]) {
    for _ in 0..pick(random, &[1, 2, 4, 16]) {
        let at = random.usize(..bytes.len());
        let edge = pick(
            random,
            &[0, 1, 0x7F, 0x80, 0xFFFF, 1 << 31, u32::MAX - 3, u32::MAX],
        );
        match (random.u32(..4), bytes[at & !3..].first_chunk_mut()) {
            (0, Some(word)) => *word = edge.to_le_bytes(),
            (1, _) => bytes[at] = bytes[at].wrapping_add(pick(random, &[1, 4, 0xFC, 0xFF])),
            (2, _) => bytes[at] = edge as u8,
            _ => bytes[at] = random.u8(..),
        }
    }
}
