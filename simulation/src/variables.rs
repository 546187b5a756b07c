//! Reads and writes the firmware's variables, in no simulated time.
//!
//! An error that is a string continues a sentence whose subject is the variable.

use vpil_base::error::Result;
use vpil_firmware::image::Variable;
use vpil_platform::{Machine, Unmapped};
use vpil_scenario::ControlLoop;
use vpil_scenario::signals::Signal;

/// Checks that the loop's variables, or the pointers to them, lie in memory.
pub(crate) fn check(control: &ControlLoop, machine: &Machine) -> Result<()> {
    for (list, signals) in [
        ("sensors", &control.sensors),
        ("actuators", &control.actuators),
    ] {
        for (slot, signal) in signals.iter().enumerate() {
            let Some(variable) = &signal.variable else {
                continue;
            };
            check_address(variable, machine, control.io_core).map_err(|cause| {
                (control.table).error_at(&[list, &slot.to_string(), "symbol"], cause)
            })?;
        }
    }
    Ok(())
}

/// Checks that a variable, or the pointer to it, lies in memory. An error is a whole sentence.
pub(crate) fn check_address(
    variable: &Variable,
    machine: &Machine,
    core: usize,
) -> Result<(), String> {
    let bytes = if variable.hops.is_empty() {
        variable.bytes()
    } else {
        4
    };
    match read(variable.address, bytes, machine, core) {
        Ok(_) => Ok(()),
        Err(Unmapped { address }) => Err(format!("the platform has no memory at {address:#010x}")),
    }
}

/// Stores a sensor's bits in its variable, if it has one.
pub(crate) fn store_sensor(
    signal: &Signal,
    bits: u64,
    machine: &mut Machine,
    core: usize,
) -> Result<(), String> {
    (signal.variable.iter()).try_for_each(|variable| store(variable, bits, machine, core))
}

pub(crate) fn store(
    variable: &Variable,
    bits: u64,
    machine: &mut Machine,
    core: usize,
) -> Result<(), String> {
    let (address, bytes) = (locate(variable, machine, core)?, variable.bytes());
    let around = read(address, bytes, machine, core).map_err(outside)?;
    let mask = u128::from(variable.encoding.mask()) << variable.bit;
    let merged = around & !mask | u128::from(bits) << variable.bit;
    (machine.write_variable(core, address, &merged.to_le_bytes()[..bytes])).map_err(outside)
}

/// The first byte of a signal's variable, if it has one and no pointer to it is bad.
pub(crate) fn address_of(signal: &Signal, machine: &Machine, core: usize) -> Option<u32> {
    let variable = signal.variable.as_ref()?;
    let address = locate(variable, machine, core).ok()?;
    Some(address.wrapping_add(u32::from(variable.bit) / 8))
}

/// Loads an actuator's number from its variable. The number must be finite.
pub(crate) fn load_actuator(
    signal: &Signal,
    machine: &Machine,
    core: usize,
) -> Result<f64, String> {
    let variable = signal.variable.as_ref().ok_or("has no variable")?;
    match load(variable, machine, core)? {
        number if number.is_finite() => Ok(number),
        number => Err(format!("is {number} as the function returns")),
    }
}

pub(crate) fn load(variable: &Variable, machine: &Machine, core: usize) -> Result<f64, String> {
    let address = locate(variable, machine, core)?;
    let around = read(address, variable.bytes(), machine, core).map_err(outside)?;
    Ok(variable.encoding.value((around >> variable.bit) as u64))
}

fn locate(variable: &Variable, machine: &Machine, core: usize) -> Result<u32, String> {
    (variable.hops.iter()).try_fold(variable.address, |address, &offset| {
        match read(address, 4, machine, core).map_err(outside)? as u32 {
            0 => Err("lies behind a null pointer".into()),
            pointer => Ok(pointer.wrapping_add(offset)),
        }
    })
}

fn read(address: u32, count: usize, machine: &Machine, core: usize) -> Result<u128, Unmapped> {
    let mut bytes = [0; 16];
    machine.read_variable(core, address, &mut bytes[..count])?;
    Ok(u128::from_le_bytes(bytes))
}

fn outside(Unmapped { address }: Unmapped) -> String {
    format!("lies behind a pointer that leads to {address:#010x}, where there is no memory")
}
