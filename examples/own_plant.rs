//! Firmware in the loop with a plant and a reference controller that are written in Rust.
//!
//! Run it with `cargo run --example own_plant`. The firmware and scenario are in `own-plant/`.

use std::process::ExitCode;

use vpil::{Controller, Error, Plant, PlantError, Report, Run, Scenario, Verdict};

const SCENARIO: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/examples/own-plant/pendulum.toml"
);

/// A mass of 0.4 kg on a rod of 0.5 m, turned by a motor at the pivot. At angle 0 it hangs down.
#[derive(Default)]
struct Pendulum {
    angle: f64,
    speed: f64,
}

impl Pendulum {
    const INERTIA: f64 = 0.4 * 0.5 * 0.5;
    const WEIGHT_TORQUE: f64 = 0.4 * 9.81 * 0.5;
    const FRICTION: f64 = 0.01;
    const LONGEST_STEP: f64 = 1e-4;

    fn acceleration(angle: f64, speed: f64, torque: f64) -> f64 {
        (torque - Self::WEIGHT_TORQUE * angle.sin() - Self::FRICTION * speed) / Self::INERTIA
    }
}

impl Plant for Pendulum {
    fn inputs(&self) -> Vec<&str> {
        vec!["torque"]
    }

    fn outputs(&self) -> Vec<&str> {
        vec!["angle", "speed"]
    }

    /// The midpoint method. Intervals differ in length: one ends at each release and each write.
    fn advance(&mut self, from: f64, to: f64, inputs: &[f64]) -> Result<(), PlantError> {
        let steps = ((to - from) / Self::LONGEST_STEP).ceil();
        let (step, torque) = ((to - from) / steps, inputs[0]);
        for _ in 0..steps as u64 {
            let angle = self.angle + step / 2.0 * self.speed;
            let speed =
                self.speed + step / 2.0 * Self::acceleration(self.angle, self.speed, torque);
            self.angle += step * speed;
            self.speed += step * Self::acceleration(angle, speed, torque);
        }
        Ok(())
    }

    fn read(&mut self, _time: f64, _inputs: &[f64], outputs: &mut [f64]) -> Result<(), PlantError> {
        outputs.copy_from_slice(&[self.angle, self.speed]);
        Ok(())
    }
}

/// What `own-plant/main.c` ought to compute.
#[derive(Default)]
struct Pid {
    integral: f64,
}

impl Controller for Pid {
    fn inputs(&self) -> Vec<&str> {
        vec!["angle", "speed"]
    }

    fn outputs(&self) -> Vec<&str> {
        vec!["torque"]
    }

    fn step(&mut self, _time: f64, inputs: &[f64], outputs: &mut [f64]) {
        let (error, speed) = (2.0 - inputs[0], inputs[1]);
        self.integral += 60.0 * 0.001 * error;
        outputs[0] = 20.0 * error + self.integral - 2.0 * speed;
    }
}

fn lift(pendulum: &mut Pendulum) -> Result<Report, Error> {
    let scenario = Scenario::load(SCENARIO)?;
    Run::new(&scenario)
        .plant(pendulum)
        .controller("pid", &mut Pid::default())
        .run()
}

fn main() -> Result<ExitCode, Box<dyn std::error::Error>> {
    let mut pendulum = Pendulum::default();
    let report = lift(&mut pendulum).map_err(|error| format!("{error:#}"))?;

    println!("verdict: {:?}", report.verdict);
    if let Some(error) = &report.error {
        println!("{error:#}");
    }
    let main = &report.loops["main"];
    if let Some(cycles) = main.cycles {
        println!(
            "longest step: {} of {} cycles",
            cycles.max, main.deadline_cycles
        );
    }
    println!(
        "angle after {} steps: {:.4} rad",
        main.steps, pendulum.angle
    );
    Ok(ExitCode::from(u8::from(report.verdict != Verdict::Pass)))
}

#[test]
fn the_firmware_holds_the_pendulum_at_two_radians() {
    let mut pendulum = Pendulum::default();
    let report = lift(&mut pendulum).unwrap();
    assert_eq!(report.verdict, Verdict::Pass);
    assert_eq!(report.loops["main"].mismatches, Some(0));
    assert!((pendulum.angle - 2.0).abs() < 1e-4, "{}", pendulum.angle);
}
