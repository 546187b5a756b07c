//! A period that is no whole number of cycles.

use crate::common::Core;
use crate::rig::project;

/// Reports the cycle in which each of its steps begins.
const STOPWATCH: &str = "#include <vpil.h>
VPIL_INTERRUPT(0) { vpil_write_u32(0, 0, VPIL_TIMER->cycles_low); }
int main(void) {
    vpil_irq_enable(0);
    vpil_start();
    for (;;) vpil_wait_for_interrupt();
}";

#[test]
fn every_release_comes_in_the_first_cycle_at_or_after_its_exact_time() {
    let folder = project();
    folder.guest(Core::M4F, "main.c", STOPWATCH, &["LIBC=none"]);
    // 100 us at 14.7456 MHz are 1474.56 cycles. Whole periods would be off by 440 at the end.
    let exact = |step: u64| (step * 147_456).div_ceil(100);
    for (period, actuation, engine) in [
        ("100us", "timed", "blocks"),
        ("0.1 ms", "let", "lockstep"),
        ("1474.56 cycles", "ideal", "blocks"),
    ] {
        let table = format!(
            "loop.main={{ period = '{period}', actuation = '{actuation}', steps = 1000, \
             actuators = [{{ signal = 'torque', type = 'u32' }}] }}"
        );
        let arguments = ["run", "s.toml", "--csv=-", "--set", &table];
        let outcome = folder.vpil(&[&arguments[..], &["--engine", engine]].concat());
        let text = outcome.expect(0).stdout;
        // Loop, step, time, cycles, missed, and the firmware's reading.
        let rows: Vec<(String, u64, f64, u64, String, f64)> =
            (csv::Reader::from_reader(text.as_bytes()).deserialize())
                .map(Result::unwrap)
                .collect();
        assert_eq!(rows.len(), 1000);
        // The first step finds the core awake.
        let origin = rows[1].5 as u64 - exact(1);
        for &(_, step, time, _, _, reading) in &rows[1..] {
            assert_eq!(reading as u64 - origin, exact(step), "{period}: {step}");
            assert_eq!(time, step as f64 / 1e4, "{period}: {step}");
        }
    }
}
