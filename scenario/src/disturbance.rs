//! The `[disturbance]` table: what is done to the platform to make steps slower.

use schemars::JsonSchema;
use serde::Deserialize;
use vpil_base::error::Result;
use vpil_base::words::suggest;
use vpil_devices::Model as _;
use vpil_devices::aggressor::{Aggressor, Traffic};
use vpil_platform::description::{MemoryDescription, Path};
use vpil_platform::{Cycle, Description, DeviceId};

use crate::document::Document;
use crate::platform::Platform;
use crate::time::Span;

/// A description gives every device a place, though this one answers no access.
const AGGRESSOR_BASE: u32 = 0x5FFF_FFFC;
const MAX_BURST_WORDS: u32 = 64;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct DisturbanceTable {
    /// Decides the evicted lines and the aggressor's gaps.
    #[serde(default)]
    seed: u64,
    /// From START to the first releases.
    delay: Option<Span>,
    /// The chance, from 0 to 1, that a release evicts a line of a cache.
    #[serde(default)]
    evict: f64,
    /// Whether modified lines of other data replace those evicted from a write-back data cache.
    #[serde(default)]
    dirty: bool,
    /// A synthetic bus master that works during steps.
    #[serde(default)]
    aggressor: AggressorTable,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct AggressorTable {
    /// The mean share of the time, from 0 to 1, in which it waits for its memory or holds it.
    #[serde(default)]
    load: f64,
    /// The words that it reads without a break, up to 64. By default 4.
    burst: Option<u32>,
    /// The name of the memory that it reads. By default the largest writable one on the bus.
    memory: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Disturbance {
    pub seed: u64,
    /// From START to the first releases.
    pub delay: Cycle,
    /// The share of the caches' lines that each release evicts.
    pub evict: f64,
    pub dirty: bool,
    pub aggressor: Option<Aggression>,
}

#[derive(Clone, Debug)]
pub struct Aggression {
    pub device: DeviceId,
    pub memory: String,
    pub traffic: Traffic,
}

/// The memories that cores reach through the interconnect.
pub fn bus_memories(platform: &Description) -> impl Iterator<Item = (&String, &MemoryDescription)> {
    (platform.memory.iter()).filter(|(_, memory)| memory.path == Path::Bus)
}

/// The one of those that is likeliest to hold the firmware's data.
pub fn usual_memory(platform: &Description) -> Option<(&String, &MemoryDescription)> {
    bus_memories(platform).max_by_key(|(_, memory)| (memory.writable, memory.size.0))
}

/// Whether the platform has lines that can be evicted.
pub fn has_caches(platform: &Description) -> bool {
    let mut caches = platform.icache.iter().chain(&platform.dcache);
    caches.any(|it| it.size.0 > 0) || platform.memory.values().any(|it| it.accelerator.is_some())
}

impl Disturbance {
    /// Adds the aggressor to `platform`, so call it before any of its devices is looked up.
    pub(super) fn read(table: &Document, platform: &mut Platform) -> Result<Self> {
        let keys: DisturbanceTable = table.deserialize()?;
        if !(0.0..=1.0).contains(&keys.evict) {
            return Err(table.error_at(&["evict"], "must be a share of the lines, from 0 to 1"));
        }
        let delay = keys.delay.filter(|span| !span.is_zero());
        let delay = delay.map(|span| span.at(platform.description.clock.0));
        let delay = (delay.transpose()).map_err(|cause| table.error_at(&["delay"], cause))?;
        Ok(Self {
            seed: keys.seed,
            delay: delay.map_or(0, |it| it.whole_cycles()),
            evict: keys.evict,
            dirty: keys.dirty,
            aggressor: Aggression::new(keys.aggressor, table, platform)?,
        })
    }

    /// What a reader of the result must know.
    pub fn notes(&self, platform: &Description) -> impl Iterator<Item = String> {
        let percent = |share: f64| (share * 1000.0).round() / 10.0;
        let eviction = (self.evict > 0.0).then(|| match has_caches(platform) {
            true => format!(
                "each release evicted {} % of the caches' lines",
                percent(self.evict)
            ),
            false => "`disturbance.evict` did nothing: the platform has no cache".to_owned(),
        });
        let aggression = self.aggressor.as_ref().map(|it| {
            let (memory, load) = (&it.memory, f64::from(it.traffic.load) / 10.0);
            format!(
                "during steps, a synthetic bus master asked for `{memory}` {load} % of the time"
            )
        });
        eviction.into_iter().chain(aggression)
    }
}

impl Aggression {
    fn new(
        keys: AggressorTable,
        table: &Document,
        platform: &mut Platform,
    ) -> Result<Option<Self>> {
        let refuse = |key, cause: String| Err(table.error_at(&["aggressor", key], cause));
        if keys.load != 0.0 && !(0.001..=1.0).contains(&keys.load) {
            let cause = "must be 0, or a share of the time from 0.001 to 1";
            return refuse("load", cause.into());
        }
        let burst = keys.burst.unwrap_or(4);
        if !(1..=MAX_BURST_WORDS).contains(&burst) {
            return refuse("burst", format!("must be 1 to {MAX_BURST_WORDS} words"));
        }
        let memories = || bus_memories(&platform.description);
        let memory = match &keys.memory {
            Some(wanted) => memories().find(|(name, _)| *name == wanted),
            None => usual_memory(&platform.description),
        };
        let (memory, address) = match (memory, &keys.memory) {
            (None, Some(wanted)) if memories().next().is_some() => {
                let hint = suggest(wanted, memories().map(|(name, _)| name));
                return refuse(
                    "memory",
                    format!("no memory `{wanted}` is on the bus; {hint}"),
                );
            }
            _ if keys.load == 0.0 => return Ok(None),
            (None, _) => return refuse("load", "the platform has no memory on its bus".into()),
            (Some((name, memory)), _) => (name.clone(), memory.base),
        };
        let traffic = Traffic {
            address,
            load: (keys.load * 1000.0).round() as u32,
            burst,
        };
        Ok(Some(Self {
            device: platform.add_master(Aggressor::KIND, AGGRESSOR_BASE)?,
            memory,
            traffic,
        }))
    }
}
