//! A scenario, as a program holds it.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use vpil_base::error::Error;

use super::Devices;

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
        Self::load_with_devices(path, settings, &Devices::new())
    }

    /// Like [`load_with`](Self::load_with), for a platform that has kinds of device of your own.
    pub fn load_with_devices(
        path: impl AsRef<Path>,
        settings: impl IntoIterator<Item: AsRef<str>>,
        devices: &Devices,
    ) -> Result<Self, Error> {
        let scenario =
            vpil_scenario::Scenario::load_with_devices(path, settings, devices.0.clone());
        scenario.map(|it| Self(Arc::new(it)))
    }
}

impl fmt::Debug for Scenario {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let mut fields = formatter.debug_struct("Scenario");
        fields.field("path", &self.0.path).finish_non_exhaustive()
    }
}
