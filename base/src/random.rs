//! Random numbers that follow from a seed and a place, and not from what else has been drawn.

use std::f64::consts::TAU;

#[derive(Clone, Copy)]
pub struct Stream(pub u64);

impl Stream {
    /// One step of Steele, Lea and Flood's SplitMix64, from this state and `word`. Results that
    /// users have recorded depend on it, so it is not left to a library that may change.
    pub fn with(self, word: u64) -> Self {
        let mut bits = (self.0 ^ word).wrapping_add(0x9E37_79B9_7F4A_7C15);
        bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
        Self(bits ^ bits >> 31)
    }

    pub fn named(self, name: &str) -> Self {
        (name.bytes()).fold(self, |stream, byte| stream.with(byte.into()))
    }

    pub fn at(self, seconds: f64) -> Self {
        self.with((seconds * 1e9).round() as u64)
    }

    /// A number from 0 up to, but not including, `end`.
    pub fn below(self, end: u64) -> u64 {
        ((u128::from(self.0) * u128::from(end)) >> 64) as u64
    }

    /// A uniform number above 0 and up to 1.
    pub fn uniform(self) -> f64 {
        ((self.0 >> 11) + 1) as f64 / (1u64 << 53) as f64
    }

    /// A standard normal number, by the Box-Muller transform.
    pub fn normal(self) -> f64 {
        (-2.0 * self.uniform().ln()).sqrt() * (TAU * self.with(0).uniform()).cos()
    }
}
