//! The continuous control laws of the PWM servo and the two-mass drive.

use crate::numbers::{ANY, NOT_NEGATIVE, Numbers, POSITIVE, parameters};
use crate::system::names;
use crate::{InvalidParameter, StateSpace, StateSpaceParameters};

/// A law without states: `output` is a weighted sum of its inputs.
fn weighted_sum(output: &str, terms: &[(&str, f64)]) -> Result<StateSpace, InvalidParameter> {
    let (inputs, weights): (Vec<_>, Vec<_>) = terms.iter().copied().unzip();
    StateSpace::new(StateSpaceParameters {
        inputs: names(&inputs),
        outputs: names(&[output]),
        d: Some(vec![weights]),
        ..StateSpaceParameters::default()
    })
}

parameters! {
    /// The keys of the law `command` = `setpoint` − damping × `speed` − `angle`.
    pub struct PwmServoLaw {
        /// The weight of the speed.
        damping: f64 = 0.1, ANY;
    }
}

impl PwmServoLaw {
    /// The law, for [`Continuous::under`](crate::Continuous::under).
    pub fn build(mut self) -> Result<StateSpace, InvalidParameter> {
        self.check()?;
        let terms = [("setpoint", 1.0), ("speed", -self.damping), ("angle", -1.0)];
        weighted_sum("command", &terms)
    }
}

parameters! {
    /// The drive for which the law `motor_demand` = k_p (`setpoint` − `motor_speed`) +
    /// k_DD (`motor_speed` − `load_speed`) is designed, by the rule of Schütte, Bunte and Grotstollen.
    pub struct TwoMassLaw {
        /// The motor's inertia, in kg m².
        motor_inertia: f64 = 0.0184, POSITIVE;
        /// The load's inertia, in kg m².
        load_inertia: f64 = 0.0184, POSITIVE;
        /// The shaft's stiffness, in Nm/rad.
        stiffness: f64 = 255.0, POSITIVE;
        /// The time constant of the torque loop, in seconds.
        lag: f64 = 1.4e-3, NOT_NEGATIVE;
        /// The design rule's α.
        alpha: f64 = 2.0, POSITIVE;
        /// With it, an observer with four poles at minus this estimates the load.
        observer: Option<f64> = None, POSITIVE;
        /// The observer's first estimate of both speeds.
        speed: f64 = 0.0, ANY;
    }
}

impl TwoMassLaw {
    /// k_p and k_DD, in Nm s/rad.
    pub fn gains(&self) -> (f64, f64) {
        let (load, stiffness, alpha) = (self.load_inertia, self.stiffness, self.alpha);
        let total = self.motor_inertia + load;
        let resonance = (stiffness * total / (self.motor_inertia * load)).sqrt();
        let proportional = resonance * total / alpha.powf(1.5);
        let lag_term = stiffness * (self.lag * resonance / alpha.sqrt() - 1.0);
        let bracket = load * (resonance / alpha).powi(2) + lag_term;
        let difference = total * alpha.sqrt() / (resonance * load) * bracket;
        (proportional, difference)
    }

    /// The law, for [`Continuous::under`](crate::Continuous::under).
    pub fn build(mut self) -> Result<StateSpace, InvalidParameter> {
        self.check()?;
        let (proportional, difference) = self.gains();
        if let Some(pole) = self.observer {
            return self.with_observer(pole);
        }
        let terms = [
            ("setpoint", proportional),
            ("motor_speed", difference - proportional),
            ("load_speed", -difference),
        ];
        weighted_sum("motor_demand", &terms)
    }

    /// The law on estimates of the load's speed and torque, from an observer with four poles at
    /// −`pole`. Its states are the motor's speed, the shaft's torque, and those two.
    fn with_observer(&self, pole: f64) -> Result<StateSpace, InvalidParameter> {
        let (proportional, difference) = self.gains();
        let (motor, load) = (1.0 / self.motor_inertia, 1.0 / self.load_inertia);
        let stiffness = self.stiffness;
        // From comparing the error's characteristic polynomial with (s + pole)⁴.
        let corrections = [
            4.0 * pole,
            stiffness - (6.0 * pole.powi(2) - stiffness * load) / motor,
            4.0 * pole * (pole.powi(2) - stiffness * load) / (motor * stiffness),
            -pole.powi(4) / (motor * stiffness * load),
        ];
        let [first, second, third, fourth] = corrections;
        StateSpace::new(StateSpaceParameters {
            inputs: names(&["setpoint", "motor_speed", "motor_torque"]),
            outputs: names(&["motor_demand"]),
            a: vec![
                vec![-first, -motor, 0.0, 0.0],
                vec![stiffness - second, 0.0, -stiffness, 0.0],
                vec![-third, load, 0.0, -load],
                vec![-fourth, 0.0, 0.0, 0.0],
            ],
            b: vec![
                vec![0.0, first, motor],
                vec![0.0, second, 0.0],
                vec![0.0, third, 0.0],
                vec![0.0, fourth, 0.0],
            ],
            c: vec![vec![0.0, 0.0, -difference, 1.0]],
            d: Some(vec![vec![proportional, difference - proportional, 0.0]]),
            x0: Some(vec![self.speed, 0.0, self.speed, 0.0]),
        })
    }
}
