//! The values of a key: a list with commas, whose items may be ranges.

/// The most digits in a range's numbers, so that their sums cannot overflow.
const MAX_DIGITS: usize = 18;

/// A decimal number, held exactly, and the unit after it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quantity<'a> {
    digits: i128,
    decimals: u32,
    pub unit: &'a str,
}

impl<'a> Quantity<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        let text = text.trim();
        if let Some(hex) = text.strip_prefix("0x") {
            let digits = u64::from_str_radix(&hex.replace('_', ""), 16).ok()?.into();
            let (decimals, unit) = (0, "");
            return Some(Self {
                digits,
                decimals,
                unit,
            });
        }
        let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '%');
        let (number, unit) = (number.trim().replace('_', ""), &text[number.len()..]);
        let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((&number, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits: i64 = format!("{whole}{fraction}").parse().ok()?;
        let shift = i64::from(exponent.parse::<i16>().ok()?) - fraction.len() as i64;
        let is_plain = fraction.bytes().all(|byte| byte.is_ascii_digit());
        (is_plain && shift.unsigned_abs() <= MAX_DIGITS as u64).then(|| Self {
            digits: i128::from(digits) * 10i128.pow(shift.max(0) as u32),
            decimals: (-shift).max(0) as u32,
            unit,
        })
    }

    pub fn number(self) -> f64 {
        self.digits as f64 / 10f64.powi(self.decimals as i32)
    }

    fn digits_at(self, decimals: u32) -> Result<i128, String> {
        let digits = self
            .digits
            .checked_mul(10i128.pow(decimals - self.decimals));
        let digits = digits.filter(|it| it.unsigned_abs() <= u64::MAX.into());
        digits.ok_or_else(|| "its numbers have too many digits".into())
    }
}

/// The unit of `quantities`. Some may leave it out.
pub(super) fn common_unit<'a>(quantities: &[Quantity<'a>]) -> Result<&'a str, String> {
    let mut units = quantities
        .iter()
        .map(|it| it.unit)
        .filter(|it| !it.is_empty());
    let unit = units.next().unwrap_or_default();
    match units.find(|other| *other != unit) {
        Some(other) => Err(format!(
            "write it in one unit, not in `{unit}` and `{other}`"
        )),
        None => Ok(unit),
    }
}

#[derive(Clone, Debug)]
enum Item {
    Text(String),
    Range(Range),
}

/// A range, whose numbers count units of its last decimal place.
#[derive(Clone, Debug)]
struct Range {
    first: i128,
    step: Step,
    length: u64,
    decimals: u32,
    unit: String,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Plus(i128),
    Times(i128),
}

impl Range {
    /// `None` if `text` is not meant as a range, as `../a.elf` is not.
    fn parse(text: &str) -> Option<Result<Self, String>> {
        let (from, rest) = text.split_once("..")?;
        let (to, step) = rest
            .split_once(':')
            .map_or((rest, None), |(to, step)| (to, Some(step)));
        let range = Self::new(Quantity::parse(from)?, Quantity::parse(to)?, step);
        Some(range.map_err(|cause| format!("the range `{text}`: {cause}")))
    }

    fn new(from: Quantity, to: Quantity, step: Option<&str>) -> Result<Self, String> {
        if step.is_none() && from.decimals + to.decimals > 0 {
            return Err("it needs a step, as in 0.5..2:0.25".into());
        }
        let step = step.unwrap_or("1").trim();
        let factor = step.strip_prefix('x').map(str::parse::<u32>);
        let size = Quantity::parse(if factor.is_some() { "1" } else { step });
        let size = size.ok_or("its step must be a number, or a factor such as x2")?;
        let unit = common_unit(&[from, to, size])?.to_owned();
        let decimals = from.decimals.max(to.decimals).max(size.decimals);
        let (first, last) = (from.digits_at(decimals)?, to.digits_at(decimals)?);
        let (step, length) = match (factor, size.digits_at(decimals)?.abs()) {
            (Some(Ok(factor @ 2..)), _) if (1..=last).contains(&first) => {
                let factor = i128::from(factor);
                (Step::Times(factor), (last / first).ilog(factor).into())
            }
            (Some(_), _) => {
                return Err("a factor is a whole number from 2, in a rising range above 0".into());
            }
            (None, 0) => return Err("its step must not be 0".into()),
            (None, size) => {
                let step = if last < first { -size } else { size };
                (Step::Plus(step), (last - first) / step)
            }
        };
        Ok(Self {
            first,
            step,
            length: u64::try_from(length + 1).unwrap_or(u64::MAX),
            decimals,
            unit,
        })
    }

    fn get(&self, index: u64) -> String {
        let digits = match self.step {
            Step::Plus(step) => self.first + step * i128::from(index),
            Step::Times(factor) => self.first * factor.pow(index as u32),
        };
        let (one, width) = (10i128.pow(self.decimals), self.decimals as usize);
        let sign = if digits < 0 { "-" } else { "" };
        let number = format!(
            "{sign}{}.{:0width$}",
            digits.abs() / one,
            digits.abs() % one
        );
        without_zeros(&number).to_owned() + &self.unit
    }
}

/// A decimal number without the zeros that end its fraction.
pub(super) fn without_zeros(number: &str) -> &str {
    match number.contains('.') {
        true => number.trim_end_matches('0').trim_end_matches('.'),
        false => number,
    }
}

/// At least one value. Ranges are not spelled out.
#[derive(Clone, Debug)]
pub(super) struct Values(Vec<Item>);

impl Values {
    pub fn parse(text: &str) -> Result<Self, String> {
        let item = |text: &str| match text.trim() {
            "" => Err("a value is empty".to_owned()),
            text => {
                Range::parse(text).map_or(Ok(Item::Text(text.into())), |it| it.map(Item::Range))
            }
        };
        split(text)?
            .into_iter()
            .map(item)
            .collect::<Result<_, _>>()
            .map(Self)
    }

    pub fn len(&self) -> u64 {
        self.0.iter().map(Item::len).fold(0, u64::saturating_add)
    }

    pub fn get(&self, mut index: u64) -> String {
        for item in &self.0 {
            match item {
                _ if index >= item.len() => index -= item.len(),
                Item::Text(text) => return text.clone(),
                Item::Range(range) => return range.get(index),
            }
        }
        unreachable!("the index is below the length")
    }

    /// The values that the user wrote: every single one, and the ends of each range.
    pub fn written(&self) -> impl Iterator<Item = String> {
        self.0.iter().flat_map(|item| match item {
            Item::Text(text) => vec![text.clone()],
            Item::Range(range) => vec![range.get(0), range.get(range.length - 1)],
        })
    }
}

impl Item {
    fn len(&self) -> u64 {
        match self {
            Self::Text(_) => 1,
            Self::Range(range) => range.length,
        }
    }
}

/// Splits at the commas that are outside TOML's brackets and quotes.
fn split(text: &str) -> Result<Vec<&str>, String> {
    let (mut items, mut start, mut depth) = (Vec::new(), 0, 0usize);
    let (mut quote, mut escaped) = (None, false);
    for (at, c) in text.char_indices() {
        match (quote, c) {
            _ if std::mem::take(&mut escaped) => {}
            (Some('"'), '\\') => escaped = true,
            (Some(open), _) => quote = quote.filter(|_| c != open),
            // An apostrophe within a bare word is no quote.
            (None, '"' | '\'') if depth > 0 || text[start..at].trim().is_empty() => quote = Some(c),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth = depth.saturating_sub(1),
            (None, ',') if depth == 0 => {
                items.push(&text[start..at]);
                start = at + 1;
            }
            (None, _) => {}
        }
    }
    items.push(&text[start..]);
    match quote.is_none() && depth == 0 {
        true => Ok(items),
        false => Err("a bracket or a quote is not closed".into()),
    }
}
