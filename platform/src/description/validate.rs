//! The limits that a description must keep.

use super::{
    Arbitration, CacheDescription, CoreModel, Description, Invalid, MemoryDescription, Path, Range,
};
use crate::{EXTERNAL_PRIVATE_BUS, MAX_CORES, PRIVATE_BUS};

const VERSION: u32 = 1;
const MAX_CLOCK_HZ: u64 = 100_000_000_000;
const MAX_STORAGE_BYTES: u64 = 1 << 30;
const MAX_CACHE_BYTES: u64 = 4 << 20;
const MAX_WAIT_STATES: u32 = 1000;
const MAX_REGIONS: usize = 200;
const MAX_DEVICES: usize = 400;
const BIT_BAND_ALIASES: [u64; 2] = [0x2200_0000, 0x4200_0000];
const BIT_BAND_BYTES: u64 = 0x0200_0000;

fn require(holds: bool, key: &[&str], cause: impl FnOnce() -> String) -> Result<(), Invalid> {
    if holds {
        return Ok(());
    }
    Err(Invalid {
        key: key.iter().map(|&part| part.to_owned()).collect(),
        cause: cause(),
    })
}

fn within<T>(value: T, low: T, high: T, key: &[&str]) -> Result<(), Invalid>
where
    T: Copy + PartialOrd + std::fmt::Display,
{
    require(low <= value && value <= high, key, || match low < high {
        true => format!("{value} is out of range: it must be from {low} to {high}"),
        false => format!("it must be {low} on this core, not {value}"),
    })
}

/// A stretch of addresses, and the keys that place it.
struct Claim<'a> {
    key: Vec<&'a str>,
    size_key: &'a str,
    range: Range,
}

impl Description {
    /// Checks everything but the devices' kinds.
    pub fn validate(&self) -> Result<(), Invalid> {
        require(self.version == VERSION, &["version"], || {
            format!(
                "this vpil reads platform files of version {VERSION}, not {}",
                self.version
            )
        })?;
        self.validate_cores()?;
        for (name, memory) in &self.memory {
            validate_memory(name, memory)?;
            self.validate_accelerator(name, memory)?;
        }
        require(self.device.len() <= MAX_DEVICES, &["device"], || {
            format!("a platform may have at most {MAX_DEVICES} devices")
        })?;
        for (name, device) in &self.device {
            within(
                device.wait_states,
                0,
                MAX_WAIT_STATES,
                &["device", name, "wait_states"],
            )?;
            if let Some(irq) = device.irq {
                within(irq.into(), 0, self.interrupts - 1, &["device", name, "irq"])?;
            }
        }
        self.validate_caches()?;
        self.validate_addresses()?;
        self.validate_bus()
    }

    fn validate_cores(&self) -> Result<(), Invalid> {
        let v6m = self.is_armv6m();
        within(self.cores, 1, MAX_CORES as u32, &["cores"])?;
        require(
            (1..=MAX_CLOCK_HZ).contains(&self.clock.0),
            &["clock"],
            || "the clock must be from 1 Hz to 100 GHz".to_owned(),
        )?;
        within(
            self.interrupts,
            1,
            if v6m { 32 } else { 240 },
            &["interrupts"],
        )?;
        if let Some(divider) = self.systick_divider {
            within(divider, 1, 1 << 16, &["systick_divider"])?;
        }
        within(
            self.systick_calibration,
            0,
            0xFF_FFFF,
            &["systick_calibration"],
        )?;
        if let Some(bits) = self.priority_bits {
            let (low, high) = if v6m { (2, 2) } else { (3, 8) };
            within(bits, low, high, &["priority_bits"])?;
        }
        require(
            self.core != CoreModel::M0 || self.mpu != Some(true),
            &["mpu"],
            || "the Cortex-M0 has no MPU".to_owned(),
        )?;
        require(v6m || !self.small_multiplier, &["small_multiplier"], || {
            "only the Cortex-M0 and M0+ can have the 32-cycle multiplier".to_owned()
        })
    }

    fn validate_accelerator(&self, name: &str, memory: &MemoryDescription) -> Result<(), Invalid> {
        let Some(parts) = &memory.accelerator else {
            return Ok(());
        };
        let key = ["memory", name, "accelerator"];
        require(
            memory.path == Path::Direct && !memory.writable && memory.width >= 32,
            &key,
            || {
                "an accelerator needs a memory with `path = \"direct\"`, `writable = false` and a width of at least 32".to_owned()
            },
        )?;
        let accelerated = self
            .memory
            .values()
            .filter(|memory| memory.accelerator.is_some());
        require(accelerated.count() == 1, &key, || {
            "only one memory may have an accelerator".to_owned()
        })?;
        require(self.cores == 1, &["cores"], || {
            "a platform with a flash accelerator has one core".to_owned()
        })?;
        within(
            parts.lookup_cycles,
            0,
            MAX_WAIT_STATES,
            &[&key[..], &["lookup_cycles"]].concat(),
        )?;
        for (part, cache) in [("cache", &parts.cache), ("data_cache", &parts.data_cache)] {
            let Some(cache) = cache else { continue };
            let key = [&key[..], &[part]].concat();
            validate_cache(&key, cache)?;
            require(
                cache.line <= memory.width / 8,
                &[&key[..], &["line"]].concat(),
                || {
                    format!(
                        "a line must be no wider than the memory: {} bytes",
                        memory.width / 8
                    )
                },
            )?;
        }
        Ok(())
    }

    fn validate_caches(&self) -> Result<(), Invalid> {
        let [icache, dcache] = self.caches();
        if let Some(cache) = icache {
            validate_cache(&["icache"], cache)?;
            require(cache.write.is_none(), &["icache", "write"], || {
                "only a data cache has a write policy".to_owned()
            })?;
        }
        if let Some(cache) = dcache {
            validate_cache(&["dcache"], cache)?;
        }
        if let (Some(icache), Some(dcache)) = (icache, dcache) {
            require(icache.line == dcache.line, &["dcache", "line"], || {
                format!(
                    "coherence works by lines, so both caches need the same: icache.line is {} and dcache.line is {}",
                    icache.line, dcache.line
                )
            })?;
        }
        Ok(())
    }

    fn claims(&self) -> Vec<Claim<'_>> {
        let mut claims = Vec::new();
        let mut claim = |table, name, key, size_key, range| {
            claims.push(Claim {
                key: vec![table, name, key],
                size_key,
                range,
            });
        };
        for (name, memory) in &self.memory {
            claim("memory", name.as_str(), "base", "size", memory.range());
            for &base in &memory.aliases {
                claim(
                    "memory",
                    name,
                    "aliases",
                    "size",
                    Range {
                        base,
                        ..memory.range()
                    },
                );
            }
            for &range in &memory.extra_ranges {
                claim("memory", name, "extra_ranges", "extra_ranges", range);
            }
        }
        for (name, device) in &self.device {
            if let Some(range) = device.range() {
                claim("device", name, "base", "size", range);
            }
            for &range in &device.extra_ranges {
                claim("device", name, "extra_ranges", "extra_ranges", range);
            }
        }
        for (name, &range) in &self.unmodelled {
            claim("unmodelled", name, "base", "size", range);
        }
        claims
    }

    fn validate_addresses(&self) -> Result<(), Invalid> {
        let claims = self.claims();
        require(claims.len() <= MAX_REGIONS, &["memory"], || {
            format!("a platform may have at most {MAX_REGIONS} address ranges")
        })?;
        let mut taken = vec![(
            u64::from(PRIVATE_BUS.start)..PRIVATE_BUS.end.into(),
            "the core's own registers".to_owned(),
        )];
        if self.has_bit_banding() {
            let name = "a bit-band alias (`bit_banding = false` removes it)";
            taken.extend(
                BIT_BAND_ALIASES.map(|base| (base..base + BIT_BAND_BYTES, name.to_owned())),
            );
        }
        let line = self
            .caches()
            .into_iter()
            .flatten()
            .map(|cache| cache.line)
            .max();
        // The peripherals on a chip's buses lie below all else, so they clash only with each other.
        let mut taken_on_buses = taken.clone();
        let mut storage = 0;
        for Claim {
            key,
            size_key,
            range,
        } in claims
        {
            let size_key = [key[0], key[1], size_key];
            let (base, size) = (u64::from(range.base), range.size.0);
            let unit = u64::from(line.filter(|_| key[0] == "memory").unwrap_or(4));
            require(base % unit == 0, &key, || {
                format!("{base:#x} must be a multiple of {unit}")
            })?;
            require(size > 0 && size % unit == 0, &size_key, || {
                format!("{size} bytes is not a positive multiple of {unit}")
            })?;
            require(size < 1 << 32 && base + size <= 1 << 32, &size_key, || {
                format!("{size} bytes from {base:#x} reach beyond the 4 GiB address space")
            })?;
            if key[0] == "memory" && key[2] != "aliases" {
                storage += size;
            }
            require(storage <= MAX_STORAGE_BYTES, &size_key, || {
                "all memories together may hold at most 1 GiB".to_owned()
            })?;
            let external = EXTERNAL_PRIVATE_BUS;
            let is_clear = base + size <= external.start.into() || base >= external.end.into();
            require(is_clear || key[0] != "memory", &key, || {
                "it overlaps the core's own bus at 0xe0000000 to 0xe00fffff".to_owned()
            })?;
            let is_on_bus = key[0] == "device" && self.device[key[1]].bus.is_some();
            let taken = if is_on_bus {
                &mut taken_on_buses
            } else {
                &mut taken
            };
            // A device, such as a stub, may stand in for a part of what is not modelled.
            let yields_to = |name: &str| key[0] == "unmodelled" && name.starts_with("device.");
            for (other, name) in taken.iter().filter(|(_, name)| !yields_to(name)) {
                require(
                    base + size <= other.start || other.end <= base,
                    &key,
                    || {
                        format!(
                            "{base:#010x} to {:#010x} overlaps {name} at {:#010x} to {:#010x}",
                            base + size - 1,
                            other.start,
                            other.end - 1
                        )
                    },
                )?;
            }
            taken.push((base..base + size, format!("{}.{}", key[0], key[1])));
        }
        let boots = self.is_memory(self.boot) && self.is_memory(self.boot | 4);
        require(boots && self.boot.is_multiple_of(128), &["boot"], || {
            format!(
                "the vector table at {:#x} must lie in a memory, at a multiple of 128",
                self.boot
            )
        })
    }

    fn is_memory(&self, address: u32) -> bool {
        let holds = |base: u32, size: u64| u64::from(address.wrapping_sub(base)) < size;
        self.memory.values().any(|memory| {
            holds(memory.base, memory.size.0)
                || (memory.aliases.iter()).any(|&base| holds(base, memory.size.0))
                || (memory.extra_ranges.iter()).any(|range| holds(range.base, range.size.0))
        })
    }

    fn validate_bus(&self) -> Result<(), Invalid> {
        if let Some(order) = &self.bus.priority {
            let mut sorted = order.clone();
            sorted.sort_unstable();
            require(
                sorted.into_iter().eq(0..self.cores),
                &["bus", "priority"],
                || {
                    format!(
                        "it must name each of the cores 0 to {} once",
                        self.cores - 1
                    )
                },
            )?;
        }
        if let Some(slot) = self
            .bus
            .slot
            .filter(|_| self.bus.arbitration == Arbitration::Tdma)
        {
            let longest = self.longest_transfer();
            require(slot >= longest, &["bus", "slot"], || {
                format!("a slot must hold the longest transfer, which takes {longest} cycles here")
            })?;
        }
        Ok(())
    }
}

fn validate_memory(name: &str, memory: &MemoryDescription) -> Result<(), Invalid> {
    require(
        memory.width.is_power_of_two() && (8..=1024).contains(&memory.width),
        &["memory", name, "width"],
        || format!("{} bits is not a power of two from 8 to 1024", memory.width),
    )?;
    within(
        memory.wait_states,
        0,
        MAX_WAIT_STATES,
        &["memory", name, "wait_states"],
    )
}

fn validate_cache(table: &[&str], cache: &CacheDescription) -> Result<(), Invalid> {
    let key = |name| [table, &[name]].concat();
    require(
        cache.line.is_power_of_two() && (4..=256).contains(&cache.line),
        &key("line"),
        || format!("{} bytes is not a power of two from 4 to 256", cache.line),
    )?;
    within(cache.ways, 1, 64, &key("ways"))?;
    require(cache.size.0 <= MAX_CACHE_BYTES, &key("size"), || {
        "a cache may hold at most 4 MiB".to_owned()
    })?;
    let set = u64::from(cache.line * cache.ways);
    require(
        cache.size.0.is_multiple_of(set) && (cache.size.0 / set).is_power_of_two(),
        &key("size"),
        || {
            format!(
                "{} bytes is not line × ways = {set} bytes times a power of two",
                cache.size.0
            )
        },
    )
}
