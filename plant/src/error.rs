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
}
