//! Platforms, random or not, with a fixed memory map.

use std::fmt::Write;

use fastrand::Rng;
use vpil_platform::description::{Description, Path};

use crate::mover::Mover;

pub const FLASH: u32 = 0;
pub const SRAM: u32 = 0x2000_0000;
pub const SRAM_ALIAS: u32 = 0x2100_0000;
/// A second RAM, which the Cortex-M3 and M4 reach by their code bus.
pub const LOW_RAM: u32 = 0x1000_0000;
pub const MEMORY_BYTES: u32 = 0x2_0000;

/// Each memory holds code, then data, then stacks, at these offsets.
pub const DATA: u32 = 0x1_0000;
pub const DATA_BYTES: u32 = 0x1800;
pub const STACKS: u32 = DATA + DATA_BYTES;
pub const STACK_BYTES: u32 = 0x800;

pub const UNMODELLED: u32 = 0x4000_0000;
pub const FLASH_ACR: u32 = 0x4000_1000;
pub const VIMS_CTL: u32 = 0x4000_2004;
pub const CORE_NUMBER: u32 = 0x5F00_0004;
pub const UART: u32 = 0x5F10_0000;
pub const TIMER: u32 = 0x5F11_0000;
pub const LOCKS: u32 = 0x5F12_0000;
pub const MAILBOX: u32 = 0x5F13_0000;

pub const TIMER_IRQ: u32 = 4;
pub const MAILBOX_IRQ: u32 = 5;
pub const IRQS: u32 = 6;

pub struct Platform {
    pub text: String,
    pub mover: Option<Mover>,
    pub cores: u32,
    pub thumb2: bool,
    pub dsp: bool,
    pub fpu: bool,
    pub flash_writable: bool,
}

pub fn pick<T: Copy>(random: &mut Rng, choices: &[T]) -> T {
    choices[random.usize(..choices.len())]
}

impl Platform {
    /// Several cores with no caches, that contend for SRAM and not for code.
    pub fn contended(random: &mut Rng) -> Self {
        let suits = |platform: &Self| {
            let description: Description = toml::from_str(&platform.text).unwrap();
            let memory = |name: &str, path| {
                let memory = &description.memory[name];
                memory.path == path && memory.width >= 32
            };
            memory("flash", Path::Direct) && memory("sram", Path::Bus)
        };
        let all = std::iter::repeat_with(|| Self::random(random));
        let mut uncached = all.filter(|it| it.cores > 1 && !it.text.contains("cache]"));
        uncached.find(suits).unwrap()
    }

    pub fn random(random: &mut Rng) -> Self {
        let core = pick(random, &["m0", "m0plus", "m3-r1", "m3", "m4", "m4f", "m4f"]);
        let cores = match random.u32(..12) {
            0 => random.u32(5..=16),
            _ => pick(random, &[1, 1, 1, 2, 2, 2, 3, 4]),
        };
        let thumb2 = !core.starts_with("m0");
        let accelerated = cores == 1 && random.bool();
        let flash_writable = !accelerated && random.bool();
        let mut text = format!(
            "version = 1\ncore = 'cortex-{core}'\ncores = {cores}\nclock = 1000000\n\
             small_multiplier = {}\nfill_seed = {}\n\
             unmodelled.adc = {{ base = {UNMODELLED}, size = 4096 }}\n",
            !thumb2 && random.bool(),
            random.u32(..)
        );
        write_caches(&mut text, random);
        write_bus(&mut text, random, cores);
        let aliases = format!("aliases = [{SRAM_ALIAS}]");
        for (name, base, direct_in_four, more) in [
            ("flash", FLASH, 2, format!("writable = {flash_writable}")),
            ("sram", SRAM, 1, aliases),
            ("low", LOW_RAM, 2, String::new()),
        ] {
            if base == FLASH && accelerated {
                write_accelerated_flash(&mut text, random);
                continue;
            }
            let direct = random.u32(..4) < direct_in_four;
            writeln!(
                text,
                "[memory.{name}]\nbase = {base}\nsize = {MEMORY_BYTES}\nwidth = {}\n\
                 wait_states = {}\npath = '{}'\ncached = {}\n{more}",
                pick(random, &[8, 16, 32, 32, 32, 32, 64, 128]),
                pick(random, &[0, 0, 0, 0, 1, 1, 2, 5]),
                if direct { "direct" } else { "bus" },
                random.u32(..5) > 0,
            )
            .unwrap();
        }
        write_devices(&mut text, || pick(random, &[0, 0, 1, 3]));
        let platform = Self {
            text,
            mover: None,
            cores,
            thumb2,
            dsp: core.starts_with("m4"),
            fpu: core == "m4f",
            flash_writable,
        };
        match random.u32(..5) {
            0 => platform.with_mover(Mover::of_flags(random.u64(50..3000))),
            _ => platform,
        }
    }

    /// Cortex-M4F cores with no wait states. `more` goes on from the flash's table.
    pub fn fixed(cores: u32, more: &str) -> Self {
        let mut text = format!(
            "version = 1\ncore = 'cortex-m4f'\ncores = {cores}\nclock = 1000000\nfill_seed = 1\n"
        );
        write_devices(&mut text, || 0);
        for (name, base) in [("sram", SRAM), ("low", LOW_RAM), ("flash", FLASH)] {
            writeln!(
                text,
                "[memory.{name}]\nbase = {base}\nsize = {MEMORY_BYTES}"
            )
            .unwrap();
        }
        Self {
            text: text + more + "\n",
            mover: None,
            cores,
            thumb2: true,
            dsp: true,
            fpu: true,
            flash_writable: !more.contains("writable = false"),
        }
    }

    pub fn with_mover(mut self, mover: Mover) -> Self {
        // It holds the place of a device that no description can name.
        let base = MAILBOX + 0x1_0000;
        writeln!(self.text, "[device.mover]\nkind = 'locks'\nbase = {base}").unwrap();
        self.mover = Some(mover);
        self
    }
}

fn write_devices(text: &mut String, mut wait_states: impl FnMut() -> u32) {
    for (kind, base, more) in [
        ("environment", CORE_NUMBER - 4, "size = 0x11000".to_owned()),
        ("stm32f4-flash", FLASH_ACR, String::new()),
        ("ti-vims", VIMS_CTL - 4, String::new()),
        ("uart", UART, String::new()),
        ("locks", LOCKS, String::new()),
        ("timer", TIMER, format!("irq = {TIMER_IRQ}")),
        ("mailbox", MAILBOX, format!("irq = {MAILBOX_IRQ}")),
    ] {
        let waits = wait_states();
        writeln!(
            text,
            "[device.{kind}]\nkind = '{kind}'\nbase = {base}\nwait_states = {waits}\n{more}"
        )
        .unwrap();
    }
}

fn write_caches(text: &mut String, random: &mut Rng) {
    let both: &[&str] = &["icache", "dcache"];
    let line = pick(random, &[4, 8, 16, 16, 32, 64]);
    for &name in pick(
        random,
        &[&[], &[], both, both, both, &both[..1], &both[1..]],
    ) {
        let ways = pick(random, &[1, 2, 2, 3, 4, 8]);
        let size = line * ways * pick(random, &[1, 2, 4, 16, 64, 256]);
        let policy = pick(random, &["lru", "lru", "fifo", "random"]);
        writeln!(
            text,
            "[{name}]\nsize = {size}\nline = {line}\nways = {ways}\npolicy = '{policy}'"
        )
        .unwrap();
        if name == "dcache" && random.u32(..3) == 0 {
            text.push_str("write = 'write-through'\n");
        }
    }
}

fn write_accelerated_flash(text: &mut String, random: &mut Rng) {
    let line = pick(random, &[4, 8, 16]);
    writeln!(
        text,
        "[memory.flash]\nbase = {FLASH}\nsize = {MEMORY_BYTES}\nwidth = {}\nwait_states = {}\n\
         path = 'direct'\nwritable = false\n[memory.flash.accelerator]\nline_buffer = {}\n\
         prefetch = {}\ncaches_on = true\nlookup_cycles = {}",
        8 * line,
        random.u32(..6),
        random.bool(),
        random.bool(),
        pick(random, &[0, 0, 1, 1, 4]),
    )
    .unwrap();
    for name in &["cache", "data_cache"][..random.usize(..3)] {
        let ways = pick(random, &[1, 2, 8, 16]);
        let size = line * ways * pick(random, &[1, 4, 32]);
        let policy = pick(random, &["lru", "fifo", "random"]);
        writeln!(
            text,
            "{name} = {{ size = {size}, line = {line}, ways = {ways}, policy = '{policy}' }}"
        )
        .unwrap();
    }
}

fn write_bus(text: &mut String, random: &mut Rng, cores: u32) {
    let mut priority: Vec<_> = (0..cores).collect();
    random.shuffle(&mut priority);
    let (fair, fixed) = ("round-robin", "fixed-priority");
    writeln!(
        text,
        "[bus]\ntopology = '{}'\narbitration = '{}'\npriority = {priority:?}",
        pick(random, &["shared", "crossbar"]),
        pick(random, &[fair, fair, fair, fixed, fixed, "tdma"]),
    )
    .unwrap();
}
