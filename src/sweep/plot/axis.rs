//! An axis whose kind depends on the data. plotters has a type for each kind, and this joins them.

use std::ops::Range;

use plotters::coord::combinators::{IntoLogRange, LogCoord};
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};
use plotters::coord::types::RangedCoordf64;
use vpil_base::words::figure;

use super::shortened;

const MAX_LABELS: usize = 12;

/// Values get a logarithmic axis if the highest is this many times the lowest.
pub(super) const LOGARITHMIC_RATIO: f64 = 50.0;

#[derive(Clone)]
pub(super) enum Axis {
    /// With `is_whole`, only whole numbers get a tick.
    Linear {
        range: Range<f64>,
        is_whole: bool,
    },
    Logarithmic(Range<f64>),
    /// The name at index n stands for the value n.
    Names(Vec<String>),
}

impl Axis {
    /// An axis that holds `numbers`, with some room at its ends.
    pub fn around(numbers: &[f64]) -> Self {
        let [low, high] =
            [f64::min, f64::max].map(|end| numbers.iter().copied().fold(numbers[0], end));
        if low > 0.0 && high >= LOGARITHMIC_RATIO * low {
            let room = (high / low).powf(0.04);
            return Self::Logarithmic(low / room..high * room);
        }
        let room = if low < high { (high - low) / 25.0 } else { 1.0 };
        Self::Linear {
            range: low - room..high + room,
            is_whole: numbers.iter().all(|it| it.fract() == 0.0),
        }
    }
}

impl Ranged for Axis {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        match self {
            Self::Logarithmic(_) => LogCoord::from(self.range().log_scale()).map(value, pixels),
            _ => RangedCoordf64::from(self.range()).map(value, pixels),
        }
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        match self {
            _ if hint.weight().allow_light_points() => Vec::new(),
            Self::Linear { is_whole, .. } => {
                let mut ticks = RangedCoordf64::from(self.range()).key_points(hint);
                ticks.retain(|it| !is_whole || it.fract() == 0.0);
                ticks
            }
            Self::Logarithmic(_) => LogCoord::from(self.range().log_scale()).key_points(hint),
            Self::Names(names) => {
                let every = names.len().div_ceil(MAX_LABELS).max(1);
                (0..names.len())
                    .step_by(every)
                    .map(|it| it as f64)
                    .collect()
            }
        }
    }

    fn range(&self) -> Range<f64> {
        match self {
            Self::Linear { range, .. } | Self::Logarithmic(range) => range.clone(),
            Self::Names(names) => -0.5..names.len().max(1) as f64 - 0.5,
        }
    }
}

impl ValueFormatter<f64> for Axis {
    fn format_ext(&self, &value: &f64) -> String {
        match self {
            Self::Names(names) => {
                shortened(&names[value as usize], 100 / names.len().min(MAX_LABELS))
            }
            _ if value.fract() == 0.0 => format!("{}", value + 0.0),
            _ => figure(value),
        }
    }
}
