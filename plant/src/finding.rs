//! What a plant has seen that would harm the real one, though its model can go on.

/// Something that a plant has found, for the check of that name.
#[derive(Clone, Debug, PartialEq)]
pub struct PlantFinding {
    /// The check's name, such as `dead-time`.
    pub check: &'static str,
    /// Whether it breaks a limit that the plant's parameters state, and is not only suspect.
    pub breaks_limit: bool,
    /// What is wrong.
    pub message: String,
    /// When it first happened.
    pub time: f64,
    /// How often it has happened.
    pub count: u64,
}
