//! What follows from a description's keys and their defaults.

use vpil_isa::{Architecture, CpuConfig, Features};

use super::{
    CacheDescription, CoreModel, Description, DeviceDescription, MemoryDescription, Path, Range,
    WritePolicy,
};

impl MemoryDescription {
    /// Its main address range.
    pub fn range(&self) -> Range {
        Range {
            base: self.base,
            size: self.size,
        }
    }

    fn cycles(&self, bytes: u32) -> u32 {
        (8 * bytes).div_ceil(self.width) * (self.wait_states + 1)
    }
}

impl Range {
    /// Whether it holds an address.
    pub fn contains(&self, address: u32) -> bool {
        address >= self.base && u64::from(address - self.base) < self.size.0
    }
}

impl DeviceDescription {
    /// A device with registers and no other key.
    pub fn new(kind: &str, Range { base, size }: Range) -> Self {
        Self {
            kind: kind.into(),
            base: Some(base),
            size,
            extra_ranges: Vec::new(),
            crystal: None,
            irq: None,
            wait_states: 0,
            bus: None,
            wires: Default::default(),
            parameters: Default::default(),
        }
    }

    /// Its main address range, if it has registers.
    pub fn range(&self) -> Option<Range> {
        let size = self.size;
        self.base.map(|base| Range { base, size })
    }

    /// All the addresses that it answers.
    pub fn ranges(&self) -> impl Iterator<Item = Range> {
        self.range()
            .into_iter()
            .chain(self.extra_ranges.iter().copied())
    }
}

impl Description {
    /// What results call the device at this position: its bus if it has one, or else its name.
    pub(crate) fn device_name(&self, index: usize) -> Option<&String> {
        let (name, device) = self.device.iter().nth(index)?;
        Some(device.bus.as_ref().unwrap_or(name))
    }

    /// Whether the two have the same cores, memories, caches and interconnect.
    pub fn same_timing_as(&self, other: &Self) -> bool {
        let timing = |(name, memory): (&String, &MemoryDescription)| {
            let memory = MemoryDescription {
                executable: true,
                ..memory.clone()
            };
            (name.clone(), memory)
        };
        (self.core, self.cores, self.core_speed) == (other.core, other.cores, other.core_speed)
            && (self.caches(), &self.bus) == (other.caches(), &other.bus)
            && (self.timed_memories().map(timing)).eq(other.timed_memories().map(timing))
    }

    /// Its memories, less those that lie over a device and so only stand in for registers.
    pub fn timed_memories(&self) -> impl Iterator<Item = (&String, &MemoryDescription)> {
        self.memory.iter().filter(|(_, memory)| {
            let mut ranges = self.device.values().flat_map(DeviceDescription::ranges);
            !ranges.any(|it| it.contains(memory.base) || memory.range().contains(it.base))
        })
    }

    /// VTOR at reset. A chip that boots from an alias at address 0 leaves it at 0.
    fn vector_table(&self) -> u32 {
        let mut memories = self.memory.values();
        match memories.any(|it| it.base == self.boot && it.aliases.contains(&0)) {
            true => 0,
            false => self.boot,
        }
    }

    pub(crate) fn is_armv6m(&self) -> bool {
        matches!(self.core, CoreModel::M0 | CoreModel::M0Plus)
    }

    pub(crate) fn has_bit_banding(&self) -> bool {
        self.bit_banding.unwrap_or(!self.is_armv6m())
    }

    /// The instruction cache and the data cache.
    pub(crate) fn caches(&self) -> [Option<&CacheDescription>; 2] {
        [&self.icache, &self.dcache].map(|cache| cache.as_ref().filter(|cache| cache.size.0 > 0))
    }

    pub(crate) fn cpu_config(&self) -> CpuConfig {
        // CPUID as in each core's TRM: M0 r0p0, M0+ r0p1, M3 r1p1 and r2p1, and M4 r0p1.
        let (architecture, cpuid) = match self.core {
            CoreModel::M0 => (Architecture::V6M, 0x410C_C200),
            CoreModel::M0Plus => (Architecture::V6M, 0x410C_C601),
            CoreModel::M3R1 => (Architecture::V7M, 0x411F_C231),
            CoreModel::M3 => (Architecture::V7M, 0x412F_C231),
            CoreModel::M4 | CoreModel::M4F => (Architecture::V7EM, 0x410F_C241),
        };
        let complete = self.core != CoreModel::M0;
        CpuConfig {
            features: Features {
                architecture,
                fpu: self.core == CoreModel::M4F,
            },
            cpuid,
            interrupts: self.interrupts as u16,
            priority_bits: self
                .priority_bits
                .unwrap_or(if self.is_armv6m() { 2 } else { 4 }),
            mpu_regions: if self.mpu.unwrap_or(complete) { 8 } else { 0 },
            vtor_and_privilege: complete,
            vector_table: self.vector_table(),
        }
    }

    /// The most cycles for which one transaction can hold the bus.
    pub(crate) fn longest_transfer(&self) -> u32 {
        let [icache, dcache] = self.caches();
        let line = icache.or(dcache).map(|cache| cache.line);
        // A fill may have to wait for its victim and another cache's copy to be written back.
        let lines = match dcache {
            Some(cache) if cache.write != Some(WritePolicy::WriteThrough) => 3,
            _ => 1,
        };
        let accesses = if self.has_bit_banding() { 2 } else { 1 };
        let memories = self
            .memory
            .values()
            .filter(|memory| memory.path == Path::Bus);
        memories
            .map(|memory| {
                let fill = line
                    .filter(|_| memory.cached)
                    .map_or(0, |line| memory.cycles(line));
                (lines * fill).max(accesses * memory.cycles(4))
            })
            .chain(
                self.device
                    .values()
                    .map(|device| accesses * (device.wait_states + 1)),
            )
            .fold(1, u32::max)
    }
}
