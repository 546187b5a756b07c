//! The checks of a board's wires and parameters that suggest the name which was meant.

use vpil_base::error::Result;
use vpil_base::words::nearest;
use vpil_platform::NetId;

use super::Platform;

impl Platform {
    /// Refuses a wire to a net that nothing else is on. `joined` are the nets of a scenario's
    /// `[wiring]`. Without any, a board may leave open what it has for a plant.
    pub(crate) fn check_wires(&self, joined: &[NetId]) -> Result<()> {
        let netlist = &self.netlist;
        let mut loose = self
            .loose_wires
            .iter()
            .filter(|it| !joined.contains(&it.net));
        let Some(wire) = loose.find(|it| !(it.is_for_plant && joined.is_empty())) else {
            return Ok(());
        };
        let name = netlist.name(wire.net);
        let mut cause = format!("nothing else is on the net `{}`", name.escape_debug());
        match nearest(name, netlist.names().filter(|&other| other != name)) {
            Some(meant) => cause += &format!("; did you mean `{meant}`?"),
            None => cause += ": it is no pin, and no other wire or `[wiring]` names it",
        }
        let key = ["device", &wire.device, "wires", &wire.port];
        Err(self.document.error_at(&key, cause))
    }
}

/// Adds the nearest name to a cause that quotes an unknown one first, and then the known ones.
pub(super) fn with_suggestion(cause: String) -> String {
    let openings = ["unknown field", "unknown variant", "there is no port"];
    let mut names = cause.split('`').skip(1).step_by(2);
    let wrong = names
        .next()
        .filter(|_| openings.iter().any(|it| cause.starts_with(it)));
    match wrong.and_then(|wrong| nearest(wrong, names)) {
        Some(meant) => format!("{cause}; did you mean `{meant}`?"),
        None => cause,
    }
}
