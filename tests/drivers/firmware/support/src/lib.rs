//! What every program needs: a way to report values, to count cycles, and to end.

#![no_std]

use core::fmt::Debug;
use core::panic::PanicInfo;

use cortex_m::peripheral::DWT;
use cortex_m_semihosting::{debug, heprintln};

/// Prints a line `name=value` for the test. That takes cycles, so it belongs after a measurement.
///
/// The line goes to standard error, where a serial port's bytes cannot break into it.
pub fn report(name: &str, value: impl Debug) {
    heprintln!("{}={:?}", name, value);
}

/// Ends the run with status 0.
pub fn exit() -> ! {
    exit_with(debug::EXIT_SUCCESS)
}

fn exit_with(status: debug::ExitStatus) -> ! {
    loop {
        debug::exit(status);
    }
}

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    heprintln!("{}", info);
    exit_with(debug::EXIT_FAILURE)
}

/// Starts the DWT's cycle counter, and leaves `cortex_m::Peripherals::take` to the program.
pub fn start_cycle_counter() {
    // SAFETY: The writes only set two enable bits. `steal` would make a later `take` fail.
    unsafe {
        (*cortex_m::peripheral::DCB::PTR)
            .demcr
            .modify(|bits| bits | TRCENA);
        (*DWT::PTR).ctrl.modify(|bits| bits | CYCCNTENA);
    }
}

const TRCENA: u32 = 1 << 24;
const CYCCNTENA: u32 = 1;

/// The cycle counter.
#[inline(always)]
pub fn cycles() -> u32 {
    DWT::cycle_count()
}

/// The cycles that `work` takes, and its result.
#[inline(always)]
pub fn timed<T>(work: impl FnOnce() -> T) -> (u32, T) {
    let start = cycles();
    let result = work();
    (cycles().wrapping_sub(start), result)
}

/// The cycles in `periods` periods of an event. `has_come` polls for the event and clears its flag.
pub fn time_periods(periods: u32, mut has_come: impl FnMut() -> bool) -> u32 {
    // Both ends are read by the same instructions, once the first period has brought them into the flash's cache.
    let mut times = [0; 2];
    for event in 0..core::hint::black_box(periods + 2) {
        while !has_come() {}
        times[usize::from(event > 1)] = cycles();
    }
    times[1].wrapping_sub(times[0])
}

/// The width and the period, in cycles, of the pulses that `is_high` polls.
pub fn time_pulses(is_high: impl Fn() -> bool) -> (u32, u32) {
    // The first edges bring the loop into the flash's cache, and may belong to a pulse that was cut short.
    let mut times = [0; 5];
    for (edge, time) in times.iter_mut().enumerate() {
        while is_high() != (edge % 2 == 0) {}
        *time = cycles();
    }
    let [.., rise, fall, next] = times;
    (fall.wrapping_sub(rise), next.wrapping_sub(rise))
}

/// Makes pulses with `set`, and gives the width of the last and the period before it, in cycles.
///
/// It ends with a fall, since stm32f4xx-hal captures the width at both edges.
pub fn make_pulse(set: impl Fn(bool)) -> (u32, u32) {
    let mut times = [0; 6];
    for (edge, time) in times.iter_mut().enumerate() {
        cortex_m::asm::delay(200 + 100 * edge as u32);
        *time = cycles();
        set(edge % 2 == 0);
    }
    let [.., before, _, rise, fall] = times;
    (fall.wrapping_sub(rise), rise.wrapping_sub(before))
}

/// PUPDR's bits for two neighbouring pins, over one forward cycle of an encoder.
pub const QUADRATURE: [u32; 5] = [0b0000, 0b0001, 0b0101, 0b0100, 0b0000];
