//! A platform as its TOML file describes it. `docs/reference/platform.md` explains every key.

mod derived;
mod validate;

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::CoreSpeed;
use crate::units::{Bytes, Frequency};

/// A mistake in a description.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}: {cause}", key.join("."))]
pub struct Invalid {
    /// The path of the key at fault, such as `["memory", "sram", "size"]`.
    pub key: Vec<String>,
    /// What is wrong with it.
    pub cause: String,
}

/// A whole platform.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Description {
    /// The format's version: 1.
    pub version: u32,
    /// The processor, the same for every core.
    pub core: CoreModel,
    /// How many cores there are.
    #[serde(default = "one")]
    pub cores: u32,
    /// The clock at reset.
    pub clock: Frequency,
    /// The external oscillator, for a chip that makes its clocks from one.
    pub crystal: Option<Frequency>,
    /// Slows the cores and memories while timers keep the clock's rate.
    #[serde(default)]
    pub core_speed: CoreSpeed,
    /// External interrupt lines on each core.
    #[serde(default = "thirty_two")]
    pub interrupts: u32,
    /// Implemented bits of each priority. By default 2 on ARMv6-M, else 4.
    pub priority_bits: Option<u8>,
    /// Whether each core has an MPU. By default all but the Cortex-M0 do.
    pub mpu: Option<bool>,
    /// Whether the bit-band aliases exist. By default they do on ARMv7-M.
    pub bit_banding: Option<bool>,
    /// Whether a Cortex-M0 or M0+ has the multiplier that takes 32 cycles.
    #[serde(default)]
    pub small_multiplier: bool,
    /// Core cycles in a period of SysTick's reference clock, if it has one.
    pub systick_divider: Option<u32>,
    /// The field TENMS of SysTick's calibration register.
    #[serde(default)]
    pub systick_calibration: u32,
    /// The vector table at reset, and where a raw image loads.
    #[serde(default)]
    pub boot: u32,
    /// Fills writable memory with pseudo-random bytes from this seed, in place of zeros.
    pub fill_seed: Option<u64>,
    /// Each core's instruction cache.
    pub icache: Option<CacheDescription>,
    /// Each core's data cache.
    pub dcache: Option<CacheDescription>,
    /// The interconnect.
    #[serde(default)]
    pub bus: BusDescription,
    /// The memories, by name.
    pub memory: BTreeMap<String, MemoryDescription>,
    /// The devices, by name. A [`DeviceId`](crate::DeviceId) is a position in this map.
    #[schemars(description = "The devices, by name.")]
    #[serde(default)]
    pub device: BTreeMap<String, DeviceDescription>,
    /// Hardware that the chip has and the model lacks, by name.
    #[serde(default)]
    pub unmodelled: BTreeMap<String, Range>,
}

/// A processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub enum CoreModel {
    /// Cortex-M0.
    #[serde(rename = "cortex-m0")]
    M0,
    /// Cortex-M0+.
    #[serde(rename = "cortex-m0plus")]
    M0Plus,
    /// Cortex-M3 up to revision r1p1, which has no ACTLR.
    #[serde(rename = "cortex-m3-r1")]
    M3R1,
    /// Cortex-M3.
    #[serde(rename = "cortex-m3")]
    M3,
    /// Cortex-M4 without the FPU.
    #[serde(rename = "cortex-m4")]
    M4,
    /// Cortex-M4 with the FPU.
    #[serde(rename = "cortex-m4f")]
    M4F,
}

/// A cache that is private to a core.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct CacheDescription {
    /// Its capacity; zero removes the cache.
    pub size: Bytes,
    /// Bytes in a line.
    #[serde(default = "thirty_two")]
    pub line: u32,
    /// Lines in a set.
    #[serde(default = "one")]
    pub ways: u32,
    /// Which line of a full set gives way.
    #[serde(default)]
    pub policy: Replacement,
    /// When a data cache passes writes on. By default it writes back.
    pub write: Option<WritePolicy>,
}

/// Which line of a full set gives way to a new one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Replacement {
    /// The one used longest ago.
    #[default]
    Lru,
    /// The one filled longest ago.
    Fifo,
    /// A pseudo-random one, the same in every run.
    Random,
}

/// When a data cache passes writes on to memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum WritePolicy {
    /// When the line leaves the cache. A write miss fills the line.
    #[default]
    WriteBack,
    /// At once. A write miss fills nothing.
    WriteThrough,
}

/// The interconnect between the cores and whatever they share.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct BusDescription {
    /// What cores contend for.
    pub topology: Topology,
    /// Who wins.
    pub arbitration: Arbitration,
    /// For fixed priority, the cores from first to last. By default in order of their numbers.
    pub priority: Option<Vec<u32>>,
    /// For TDMA, the cycles in each core's slot. By default those of the longest transfer.
    pub slot: Option<u32>,
}

impl Default for BusDescription {
    fn default() -> Self {
        Self {
            topology: Topology::Crossbar,
            arbitration: Arbitration::RoundRobin,
            priority: None,
            slot: None,
        }
    }
}

/// What cores contend for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Topology {
    /// One transfer at a time on the whole bus.
    Shared,
    /// One transfer at a time on each memory and device.
    Crossbar,
}

/// Who wins when several cores ask at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Arbitration {
    /// The next core after the last winner.
    RoundRobin,
    /// The first in the priority list.
    FixedPriority,
    /// The owner of the current time slot.
    Tdma,
}

/// A RAM, ROM or flash memory.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct MemoryDescription {
    /// Its first address.
    pub base: u32,
    /// Its capacity.
    pub size: Bytes,
    /// Bits moved in one beat.
    #[serde(default = "thirty_two")]
    pub width: u32,
    /// Extra cycles in each beat.
    #[serde(default)]
    pub wait_states: u32,
    /// How cores reach it.
    #[serde(default)]
    pub path: Path,
    /// Whether firmware can write it. A write that it cannot make is a BusFault.
    #[serde(default = "yes")]
    pub writable: bool,
    /// Whether cores can fetch from it. A fetch that they cannot make is a BusFault.
    #[serde(default = "yes")]
    pub executable: bool,
    /// Whether the caches hold its lines, if it is on the bus.
    #[serde(default = "yes")]
    pub cached: bool,
    /// Further addresses at which the same bytes appear.
    #[serde(default)]
    pub aliases: Vec<u32>,
    /// Further storage in the same memory, at other addresses.
    #[serde(default)]
    pub extra_ranges: Vec<Range>,
    /// What stands between it and the core, if it is flash on a direct path.
    pub accelerator: Option<AcceleratorDescription>,
}

/// A flash accelerator as it is at reset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct AcceleratorDescription {
    /// Whether the line that was read last is kept.
    pub line_buffer: bool,
    /// Whether the line after a fetched one is read ahead.
    pub prefetch: bool,
    /// A cache for fetches, and for data unless that has its own.
    pub cache: Option<CacheDescription>,
    /// A cache for data. With it, fetches and data have a bus and a line buffer each.
    pub data_cache: Option<CacheDescription>,
    /// Whether the caches are on.
    pub caches_on: bool,
    /// Extra cycles for looking up a tag.
    pub lookup_cycles: u32,
}

/// How cores reach a memory.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Path {
    /// Through the interconnect.
    #[default]
    Bus,
    /// Each on a path of its own, never waiting for another core.
    Direct,
}

/// A stretch of addresses.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Range {
    /// The first.
    pub base: u32,
    /// How many.
    pub size: Bytes,
}

/// A peripheral, or a part on the board.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceDescription {
    /// Which device it is.
    pub kind: String,
    /// The address of its first register. A part with no registers has none.
    pub base: Option<u32>,
    /// The addresses that it answers.
    #[serde(default = "one_page")]
    pub size: Bytes,
    /// Further addresses that it answers. Offsets there also count from `base`.
    #[serde(default)]
    pub extra_ranges: Vec<Range>,
    /// For the kind `stm32f4-peripherals` alone: the same as the platform's `crystal`.
    pub crystal: Option<Frequency>,
    /// Its interrupt line.
    pub irq: Option<u16>,
    /// Extra cycles in each access.
    #[serde(default)]
    pub wait_states: u32,
    /// The chip's bus that it lies on. The devices of one bus take one access at a time, and a
    /// memory or a device with no `bus` may lie over them.
    pub bus: Option<String>,
    /// The net that each of its ports is on. A port that is not named is on `DEVICE_PORT`.
    #[serde(default)]
    pub wires: BTreeMap<String, String>,
    /// The keys of its kind.
    #[serde(default)]
    #[schemars(schema_with = "any_table")]
    pub parameters: toml::Table,
}

fn any_table(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
    schemars::json_schema!({ "type": "object" })
}

fn one() -> u32 {
    1
}

fn thirty_two() -> u32 {
    32
}

fn yes() -> bool {
    true
}

fn one_page() -> Bytes {
    Bytes(4096)
}
