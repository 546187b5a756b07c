//! A loop's `deadline` as a scenario writes it.

use std::fmt;

use serde::de::{self, Deserialize, Deserializer, IntoDeserializer, Visitor};
use vpil_base::described;

use crate::time::Span;

#[derive(Clone, Copy)]
pub(crate) enum Deadline {
    After(Span),
    /// The update event that follows the release, in the timer whose registers are the actuators.
    Update,
}

described!(Deadline, |generator| {
    schemars::json_schema!({ "anyOf": [generator.subschema_for::<Span>(), { "const": "update" }] })
});

impl<'de> Deserialize<'de> for Deadline {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct SpanOrUpdate;

        impl Visitor<'_> for SpanOrUpdate {
            type Value = Deadline;

            fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
                formatter.write_str("a duration with its unit, such as \"80 us\" or \"500 cycles\"")
            }

            fn visit_str<E: de::Error>(self, text: &str) -> Result<Deadline, E> {
                match text {
                    "update" => Ok(Deadline::Update),
                    _ => Span::deserialize(text.into_deserializer()).map(Deadline::After),
                }
            }
        }

        deserializer.deserialize_str(SpanOrUpdate)
    }
}
