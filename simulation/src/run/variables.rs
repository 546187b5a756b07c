//! Moves the signals of a bound loop into and out of the firmware's variables, in no time.

use vpil_base::error::Result;
use vpil_firmware::image::Variable;
use vpil_platform::{Machine, Unmapped};
use vpil_scenario::ControlLoop;
use vpil_scenario::signals::Signal;

/// Checks that the loop's variables, or the pointers to them, lie in memory.
pub(super) fn check(control: &ControlLoop, machine: &Machine) -> Result<()> {
    for (list, signals) in [
        ("sensors", &control.sensors),
        ("actuators", &control.actuators),
    ] {
        for (slot, signal) in signals.iter().enumerate() {
            let Some(variable) = &signal.variable else {
                continue;
            };
            let bytes = if variable.hops.is_empty() {
                variable.bytes()
            } else {
                4
            };
            if let Err(Unmapped { address }) =
                read(variable.address, bytes, machine, control.io_core)
            {
                let cause = format!("the platform has no memory at {address:#010x}");
                return Err(control
                    .table
                    .error_at(&[list, &slot.to_string(), "symbol"], cause));
            }
        }
    }
    Ok(())
}

/// An error, here and below, continues a sentence whose subject is the variable.
pub(super) fn store(
    signal: &Signal,
    bits: u64,
    machine: &mut Machine,
    core: usize,
) -> Result<(), String> {
    let Some(variable) = &signal.variable else {
        return Ok(());
    };
    let (address, bytes) = (locate(variable, machine, core)?, variable.bytes());
    let around = read(address, bytes, machine, core).map_err(outside)?;
    let mask = u128::from(variable.encoding.mask()) << variable.bit;
    let merged = around & !mask | u128::from(bits) << variable.bit;
    (machine.write_variable(core, address, &merged.to_le_bytes()[..bytes])).map_err(outside)
}

/// The variable's number, which must be finite.
pub(super) fn load(signal: &Signal, machine: &Machine, core: usize) -> Result<f64, String> {
    let variable = signal.variable.as_ref().ok_or("has no variable")?;
    let address = locate(variable, machine, core)?;
    let around = read(address, variable.bytes(), machine, core).map_err(outside)?;
    match variable.encoding.value((around >> variable.bit) as u64) {
        number if number.is_finite() => Ok(number),
        number => Err(format!("is {number} as the function returns")),
    }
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
