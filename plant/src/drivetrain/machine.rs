//! The windings of DC and three-phase machines, and the diodes that decide which carry current.
//!
//! A DC armature is treated as two phases in series. The last phase's current is minus the sum of
//! the others, which are the states.

use std::f64::consts::{FRAC_PI_3, FRAC_PI_6, PI, TAU};

use super::contacts::sign;
use super::parameters::Emf;
use super::sin_cos::SinCosCache;

const HALF_ROOT_3: f64 = 0.866_025_403_784_438_6;
/// The axis of each phase in the stator's α-β plane.
const AXES: [[f64; 2]; 3] = [[1.0, 0.0], [-0.5, HALF_ROOT_3], [-0.5, -HALF_ROOT_3]];
/// A diode needs this many volts more to conduct, so that rounding cannot undo its start.
const VOLTAGE_MARGIN: f64 = 1e-9;
/// A current of this fraction of the others is zero.
const CURRENT_MARGIN: f64 = 1e-13;

fn dot(a: [f64; 2], b: [f64; 2]) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

/// Clarke's transform, keeping amplitudes.
fn to_plane([a, b, c]: [f64; 3]) -> [f64; 2] {
    let third = 1.0 / 3.0;
    [
        (2.0 * a - b - c) * third,
        (b - c) * (2.0 * third * HALF_ROOT_3),
    ]
}

/// A wave like the sine, with flat tops 120° wide.
fn trapezoid(angle: f64) -> f64 {
    let from_peak = (angle + PI / 2.0).rem_euclid(TAU) - PI;
    ((PI / 2.0 - from_peak.abs()) / FRAC_PI_6).clamp(-1.0, 1.0)
}

/// How a phase is connected.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Path {
    /// Through a switch or a source, in both directions.
    TwoWay,
    /// The phase conducts only while its current has this sign.
    OneWay(f64),
    Floating,
}

/// The voltages at a terminal for a current into the machine, and for one out of it.
pub type Band = [f64; 2];

#[derive(Clone, Debug)]
pub struct Machine {
    pub phases: usize,
    pub resistance: f64,
    /// Along the d and q axes.
    pub inductance: [f64; 2],
    /// For a DC machine, the torque constant.
    pub flux: f64,
    pub pole_pairs: f64,
    pub emf: Emf,
    pub hall_offset: f64,
    pub state: usize,
    pub paths: [Path; 3],
    /// The whole part of [`sixths`](Self::sixths), and the Hall signals there.
    pub sector: f64,
    pub halls: [bool; 3],
    pub now: Windings,
}

/// What an evaluation finds.
#[derive(Clone, Copy, Debug, Default)]
pub struct Windings {
    pub currents: [f64; 3],
    pub bands: [Band; 3],
    pub voltages: [f64; 3],
    /// Along the d and q axes.
    pub rotor_currents: [f64; 2],
    pub torque: f64,
    emfs: [f64; 3],
    trigonometry: SinCosCache,
}

impl Machine {
    /// The electrical angle in sixths of a turn from the rise of Hall signal a.
    fn sixths(&self, angle: f64) -> f64 {
        (self.pole_pairs * angle - self.hall_offset) / FRAC_PI_3 - 3.5
    }

    pub fn sector_guard(&self, angle: f64) -> [f64; 2] {
        let within = self.sixths(angle) - self.sector;
        [within, 1.0 - within]
    }

    pub fn find_sector(&mut self, angle: f64) {
        self.sector = self.sixths(angle).floor();
        self.halls = [0.0, 2.0, 4.0].map(|rise| (self.sector - rise).rem_euclid(6.0) < 3.0);
    }

    pub fn currents(&self, state: &[f64]) -> [f64; 3] {
        let a = state[self.state];
        match self.phases {
            2 => [a, -a, 0.0],
            _ => [a, state[self.state + 1], 0.0 - a - state[self.state + 1]],
        }
    }

    fn is_open(&self) -> bool {
        let paths = self.paths[..self.phases].iter();
        paths.filter(|&&path| path != Path::Floating).count() < 2
    }

    /// Finds the torque, the voltages and the currents' rates from `now.currents` and `now.bands`.
    pub fn evaluate(&mut self, angle: f64, speed: f64, rates: &mut [f64]) {
        for (phase, path) in self.paths.iter().enumerate() {
            self.now.voltages[phase] = match *path {
                Path::Floating => 0.0,
                Path::OneWay(direction) if direction < 0.0 => self.now.bands[phase][1],
                _ => self.now.bands[phase][0],
            };
        }
        let rates = &mut rates[self.state..][..self.phases - 1];
        if self.phases == 2 {
            let now = &mut self.now;
            let (emf, current) = (self.flux * speed, now.currents[0]);
            now.emfs = [emf / 2.0, -emf / 2.0, 0.0];
            now.torque = self.flux * current;
            let applied = now.voltages[0] - now.voltages[1];
            rates[0] = (applied - self.resistance * current - emf) / self.inductance[0];
        } else {
            let found = self.three_phase(self.pole_pairs * angle, self.pole_pairs * speed);
            rates.copy_from_slice(&found);
        }
        if self.is_open() {
            rates.fill(0.0);
            let [(_, lowest), (_, highest)] = self.star_range();
            self.now.voltages = self.now.emfs.map(|emf| emf + (lowest + highest) / 2.0);
        }
    }

    /// Takes electrical angle and speed. Returns the rates of the currents in phases a and b.
    fn three_phase(&mut self, angle: f64, speed: f64) -> [f64; 2] {
        let now = &mut self.now;
        let (sin, cos) = now.trigonometry.sin_cos(angle);
        let (d, q) = ([cos, sin], [-sin, cos]);
        let shapes = match self.emf {
            Emf::Sinusoidal => AXES.map(|axis| dot(axis, q)),
            Emf::Trapezoidal => [0.0, 1.0, 2.0].map(|k| -trapezoid(angle - k * TAU / 3.0)),
        };
        now.emfs = shapes.map(|shape| self.flux * speed * shape);
        let current = to_plane(now.currents);
        let (id, iq) = (dot(current, d), dot(current, q));
        now.rotor_currents = [id, iq];
        let saliency = self.inductance[0] - self.inductance[1];
        let alignment = self.flux * dot(to_plane(shapes), current);
        now.torque = 1.5 * self.pole_pairs * (alignment + saliency * id * iq);

        // The stator's inductance is diagonal along d and q. Its turning adds the saliency terms.
        let respond = |along_d: f64, along_q: f64| {
            let (x, y) = (along_d / self.inductance[0], along_q / self.inductance[1]);
            [x * d[0] + y * q[0], x * d[1] + y * q[1]]
        };
        let drive = to_plane([0, 1, 2].map(|k| now.voltages[k] - now.emfs[k]));
        let mut rate = respond(
            dot(drive, d) - self.resistance * id - speed * saliency * iq,
            dot(drive, q) - self.resistance * iq - speed * saliency * id,
        );
        let floating = self.paths.iter().position(|&path| path == Path::Floating);
        if let Some(phase) = floating {
            // Its terminal takes the voltage that keeps its current at zero.
            let axis = AXES[phase];
            let response = respond(dot(axis, d), dot(axis, q));
            let needed = -dot(axis, rate) / dot(axis, response);
            now.voltages[phase] = 1.5 * needed;
            rate = [0, 1].map(|k| rate[k] + needed * response[k]);
        }
        let mut rates = [rate[0], dot(AXES[1], rate)];
        if let Some(phase) = floating {
            without_phase(&mut rates, phase);
        }
        rates
    }

    /// With no current anywhere, the lowest and highest voltage of the star point that keeps every
    /// terminal within its band, each with the phase that sets it.
    fn star_range(&self) -> [(usize, f64); 2] {
        let mut range = [(0, f64::NEG_INFINITY), (0, f64::INFINITY)];
        for phase in 0..self.phases {
            let [low, high] = self.now.bands[phase].map(|voltage| voltage - self.now.emfs[phase]);
            if low > range[0].1 {
                range[0] = (phase, low);
            }
            if high < range[1].1 {
                range[1] = (phase, high);
            }
        }
        range
    }

    pub fn path_guard(&self, phase: usize) -> f64 {
        let now = &self.now;
        match self.paths[phase] {
            Path::TwoWay => 1.0,
            Path::OneWay(direction) => {
                let others = now.currents[0].abs() + now.currents[1].abs();
                direction * now.currents[phase] + CURRENT_MARGIN * others
            }
            Path::Floating if self.is_open() => {
                let [(_, lowest), (_, highest)] = self.star_range();
                highest - lowest + VOLTAGE_MARGIN
            }
            Path::Floating => {
                let (voltage, [low, high]) = (now.voltages[phase], now.bands[phase]);
                (voltage - low).min(high - voltage) + VOLTAGE_MARGIN
            }
        }
    }

    /// A diode starts or ceases to conduct.
    pub fn cross(&mut self, phase: usize, state: &mut [f64]) {
        if self.paths[phase] != Path::Floating {
            self.float(phase, state);
        } else if self.is_open() {
            for ((phase, _), direction) in self.star_range().into_iter().zip([1.0, -1.0]) {
                if self.paths[phase] != Path::TwoWay {
                    self.paths[phase] = Path::OneWay(direction);
                }
            }
        } else {
            self.float(phase, state);
            self.paths[phase] =
                Path::OneWay(sign(self.now.bands[phase][0] - self.now.voltages[phase]));
        }
    }

    /// Follows a leg's switches. When they open, a diode takes the current over.
    pub fn connect(&mut self, phase: usize, firm: bool, state: &mut [f64]) {
        if firm {
            self.paths[phase] = Path::TwoWay;
        } else if self.paths[phase] == Path::TwoWay {
            match sign(self.currents(state)[phase]) {
                0.0 => self.float(phase, state),
                direction => self.paths[phase] = Path::OneWay(direction),
            }
        }
    }

    fn float(&mut self, phase: usize, state: &mut [f64]) {
        self.paths[phase] = Path::Floating;
        let currents = &mut state[self.state..][..self.phases - 1];
        if !self.is_open() {
            return without_phase(currents, phase);
        }
        currents.fill(0.0);
        for path in self.paths.iter_mut().filter(|path| **path != Path::TwoWay) {
            *path = Path::Floating;
        }
    }
}

/// Makes one of three phases exactly zero, given the values for a and b.
fn without_phase(values: &mut [f64], phase: usize) {
    match phase {
        2 => values[1] = -values[0],
        _ => values[phase] = 0.0,
    }
}
