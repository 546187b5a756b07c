//! Why a plant cannot be built, or cannot go on.

/// A failure of a running plant, such as divergence. It ends the run.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct PlantError {
    message: String,
}

impl PlantError {
    /// An error that shows `message` to the user. Name the signal and the time where they are known.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            message: message.into(),
        }
    }
}

/// A parameter with which a model cannot be built.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {cause}", key.join("."))]
pub struct InvalidParameter {
    /// The path to the value within the plant's table. List positions count from 0: `["a", "1", "0"]`.
    pub key: Vec<String>,
    /// What is wrong with it.
    pub cause: String,
}

impl InvalidParameter {
    /// An error in the parameter `name`, or in the element of it that `position` leads to.
    pub fn new(name: &str, position: &[usize], cause: impl Into<String>) -> Self {
        let position = position.iter().map(usize::to_string);
        Self {
            key: std::iter::once(name.to_owned()).chain(position).collect(),
            cause: cause.into(),
        }
    }

    pub(crate) fn at_path(path: &str, cause: impl Into<String>) -> Self {
        Self {
            key: path.split('.').map(str::to_owned).collect(),
            cause: cause.into(),
        }
    }

    pub(crate) fn unchangeable(path: &str) -> Self {
        Self::at_path(path, "not a parameter that can change during a run")
    }

    /// The same error, seen from outside the table at `path`.
    pub(crate) fn within(mut self, path: &[&str]) -> Self {
        self.key
            .splice(0..0, path.iter().map(|&key| key.to_owned()));
        self
    }
}

#[inline]
pub(crate) fn expect_interval(from: f64, to: f64) -> Result<(), PlantError> {
    match (0.0..f64::INFINITY).contains(&(to - from)) {
        true => Ok(()),
        false => Err(PlantError::new(format!(
            "the plant cannot go from {from} s to {to} s"
        ))),
    }
}

#[inline]
pub(crate) fn first_not_finite<'a>(
    names: &'a [String],
    values: &[f64],
) -> Option<(&'a String, f64)> {
    // Without an early exit, the usual case is checked several values at a time.
    if values
        .iter()
        .fold(true, |all, value| all & value.is_finite())
    {
        return None;
    }
    names
        .iter()
        .zip(values.iter().copied())
        .find(|(_, value)| !value.is_finite())
}

#[inline]
pub(crate) fn expect_finite(
    role: &str,
    names: &[String],
    values: &[f64],
    time: f64,
) -> Result<(), PlantError> {
    match first_not_finite(names, values) {
        Some((name, value)) => Err(PlantError::new(format!(
            "the plant's {role} {name:?} is {value} at {time} s"
        ))),
        None => Ok(()),
    }
}
