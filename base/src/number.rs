//! Whole numbers as options take them.

/// A number that is decimal unless it starts with `0x`. Underscores may group its digits.
pub fn parse_number(text: &str) -> Result<u64, String> {
    let digits = text.trim().replace('_', "");
    let parsed = match digits.strip_prefix("0x").or(digits.strip_prefix("0X")) {
        Some(hex) => u64::from_str_radix(hex, 16),
        None => digits.parse(),
    };
    parsed.map_err(|error| match error.kind() {
        std::num::IntErrorKind::PosOverflow => format!("`{text}` is too large"),
        _ => format!("`{text}` is not a whole number, decimal or starting with 0x"),
    })
}

/// A number as for [`parse_number`], of at most 32 bits.
pub fn parse_word(text: &str) -> Result<u32, String> {
    u32::try_from(parse_number(text)?).map_err(|_| format!("`{text}` does not fit in 32 bits"))
}
