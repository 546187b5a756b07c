//! A scenario, as a program holds it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use vpil_base::error::Error;

/// A scenario, with its platform and firmware loaded. A [`Run`](crate::Run) runs it.
#[derive(Clone)]
pub struct Scenario(pub(super) Arc<vpil_scenario::Scenario>);

impl Scenario {
    /// Reads a scenario file, and the platform and firmware that it names.
    ///
    /// The plant and the references are checked when a run starts, since the run may bring its own.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        Self::load_with(path, [""; 0])
    }

    /// Like [`load`](Self::load), with `KEY=VALUE` overrides as `--set` takes them.
    pub fn load_with(
        path: impl AsRef<Path>,
        settings: impl IntoIterator<Item: AsRef<str>>,
    ) -> Result<Self, Error> {
        vpil_scenario::Scenario::load_with(path, settings).map(|it| Self(Arc::new(it)))
    }
}

impl fmt::Debug for Scenario {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("Scenario");
        fields.field("path", &self.0.path).finish_non_exhaustive()
    }
}
