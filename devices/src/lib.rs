//! Memory-mapped devices for vpil. `docs/devices.md` describes their registers.
//!
//! This crate is a part of `vpil` and has no stable interface of its own.

pub mod aggressor;
mod cmsdk;
pub mod environment;
mod interrupt;
mod locks;
mod mailbox;
mod register;
pub mod serial;
mod stm32_flash;
pub mod stm32f4;
pub mod stub;
mod timer;
mod uart;
mod vims;

use vpil_platform::description::{DeviceDescription, Invalid};
use vpil_platform::{CoreSpeed, Description, Device, DeviceId};

pub use environment::Environment;
pub use locks::Locks;
pub use mailbox::Mailbox;
pub use stm32_flash::Stm32Flash;
pub use stm32f4::Stm32f4;
pub use timer::Timer;
pub use uart::Uart;
pub use vims::Vims;

/// A value of a device's `kind` key.
struct Kind {
    name: &'static str,
    /// The bytes that its registers take.
    span: u32,
    takes_irq: bool,
    make: fn(cores: usize, irq: Option<u16>) -> Box<dyn Device>,
}

const KINDS: &[Kind] = &[
    Kind {
        name: Environment::KIND,
        span: environment::SPAN,
        takes_irq: false,
        make: |cores, _| Box::new(Environment::new(cores)),
    },
    Kind {
        name: Locks::KIND,
        span: locks::SPAN,
        takes_irq: false,
        make: |_, _| Box::new(Locks::default()),
    },
    Kind {
        name: Mailbox::KIND,
        span: mailbox::SPAN,
        takes_irq: true,
        make: |cores, irq| Box::new(Mailbox::new(cores, irq)),
    },
    Kind {
        name: Stm32Flash::KIND,
        span: stm32_flash::SPAN,
        takes_irq: false,
        make: |_, _| Box::new(Stm32Flash::default()),
    },
    Kind {
        name: Vims::KIND,
        span: vims::SPAN,
        takes_irq: false,
        make: |_, _| Box::new(Vims::default()),
    },
    Kind {
        name: Timer::KIND,
        span: timer::SPAN,
        takes_irq: true,
        make: |cores, irq| Box::new(Timer::new(cores, irq)),
    },
    Kind {
        name: Uart::KIND,
        span: uart::SPAN,
        takes_irq: true,
        make: |cores, irq| Box::new(Uart::new(cores, irq)),
    },
    Kind {
        name: cmsdk::Uart::KIND,
        span: cmsdk::SPAN,
        takes_irq: true,
        make: |cores, irq| Box::new(cmsdk::Uart::new(cores, irq)),
    },
    Kind {
        name: "cmsdk-timer",
        span: cmsdk::SPAN,
        takes_irq: true,
        make: |cores, irq| Box::new(cmsdk::Timer::new(cores, irq)),
    },
    Kind {
        name: "cmsdk-dual-timer",
        span: cmsdk::SPAN,
        takes_irq: true,
        make: |cores, irq| Box::new(cmsdk::DualTimer::new(cores, irq)),
    },
    Kind {
        name: "mps2-fpgaio",
        span: cmsdk::SPAN,
        takes_irq: false,
        make: |_, _| Box::new(cmsdk::FpgaIo::default()),
    },
    Kind {
        name: stub::Stub::KIND,
        span: 4,
        takes_irq: false,
        make: |_, _| Box::new(stub::Stub::default()),
    },
];

/// The values that a device's `kind` may have.
pub fn kinds() -> impl Iterator<Item = &'static str> {
    KINDS.iter().map(|kind| kind.name).chain([Stm32f4::KIND])
}

/// Makes a platform's devices, in the order of its description.
pub fn build(description: &Description) -> Result<Vec<Box<dyn Device>>, Invalid> {
    make_all(description, true)
}

/// Checks the devices that a user has described. The aggressor is not for them to name.
pub fn check(description: &Description) -> Result<(), Invalid> {
    make_all(description, false).map(drop)
}

fn make_all(
    description: &Description,
    with_aggressor: bool,
) -> Result<Vec<Box<dyn Device>>, Invalid> {
    if description.core_speed != CoreSpeed::FULL && find(description, Stm32f4::KIND).count() == 0 {
        return Err(Invalid {
            key: vec!["core_speed".into()],
            cause: "is for platforms whose firmware programs a PLL; here, set `clock`".into(),
        });
    }
    let second_environment = find(description, Environment::KIND).nth(1);
    let make = |(index, (name, device)): (usize, (&String, &DeviceDescription))| {
        let invalid = |key: &str, cause| Invalid {
            key: vec!["device".into(), name.clone(), key.into()],
            cause,
        };
        if device.kind == Stm32f4::KIND {
            let chip = Stm32f4::described(description, DeviceId(index), device);
            return Ok(Box::new(chip.map_err(|(key, cause)| invalid(key, cause))?) as _);
        }
        if with_aggressor && device.kind == aggressor::Aggressor::KIND {
            return Ok(Box::new(aggressor::Aggressor::default()) as _);
        }
        let Some(kind) = KINDS.iter().find(|kind| kind.name == device.kind) else {
            let names: Vec<_> = kinds().collect();
            let (unknown, names) = (device.kind.escape_debug(), names.join(", "));
            let cause = format!("there is no device of kind `{unknown}`; the kinds are {names}");
            return Err(invalid("kind", cause));
        };
        if second_environment == Some(DeviceId(index)) {
            let cause = "a platform has at most one environment interface".into();
            return Err(invalid("kind", cause));
        }
        if device.size.0 < u64::from(kind.span) {
            let cause = format!("the {} registers take {} bytes", kind.name, kind.span);
            return Err(invalid("size", cause));
        }
        for (key, stray) in [
            ("irq", device.irq.is_some() && !kind.takes_irq),
            ("crystal", device.crystal.is_some()),
            ("extra_ranges", !device.extra_ranges.is_empty()),
        ] {
            if stray {
                let cause = format!("a device of kind `{}` takes no `{key}`", kind.name);
                return Err(invalid(key, cause));
            }
        }
        Ok((kind.make)(description.cores as usize, device.irq))
    };
    description.device.iter().enumerate().map(make).collect()
}

/// The platform's devices of one kind.
pub fn find(description: &Description, kind: &str) -> impl Iterator<Item = DeviceId> {
    let devices = description.device.values().enumerate();
    devices.filter_map(move |(index, device)| (device.kind == kind).then_some(DeviceId(index)))
}

/// About the most that a B-tree of `count` entries takes: its nodes may be half empty.
fn tree_bytes<Entry>(count: usize) -> usize {
    3 * count * size_of::<Entry>()
}
