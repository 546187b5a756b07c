//! The sine and cosine of an angle that moves little from one call to the next.
//!
//! A machine needs both at every evaluation. Rotating a cached pair by a short series avoids most calls
//! to the host's library.

/// Adding this and taking it away again rounds to a sixteenth.
const ROUNDER: f64 = (3u64 << 47) as f64;

/// The series starts from the nearest *node*, a multiple of 1/16, so a result depends on the angle
/// alone and not on earlier calls.
#[derive(Clone, Copy, Debug, Default)]
pub struct SinCosCache {
    /// The latest node, with its sine and cosine.
    node: Option<(f64, (f64, f64))>,
}

impl SinCosCache {
    #[inline]
    pub fn sin_cos(&mut self, angle: f64) -> (f64, f64) {
        if angle.abs() >= ROUNDER / 4.0 {
            return angle.sin_cos();
        }
        let node = (angle + ROUNDER) - ROUNDER;
        self.node.take_if(|(known, _)| *known != node);
        let (_, (sin, cos)) = *self.node.get_or_insert_with(|| (node, node.sin_cos()));
        // The next terms of these Taylor series are below 1e-19 within 1/32.
        let (rest, square) = (angle - node, (angle - node) * (angle - node));
        let series = |[a, b, c, d]: [f64; 4]| a + square * b + square * square * (c + square * d);
        let along = rest * series([1.0, -1.0 / 6.0, 1.0 / 120.0, -1.0 / 5040.0]);
        let inward = square * series([0.5, -1.0 / 24.0, 1.0 / 720.0, -1.0 / 40320.0]);
        (
            sin + (cos * along - sin * inward),
            cos - (sin * along + cos * inward),
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_the_hosts_library_to_rounding() {
        let mut cache = SinCosCache::default();
        for scale in [1e-3, 1.0, -1e4, 1e12, 1e15] {
            for step in 0..2000 {
                let angle = scale * f64::from(step) * 0.003_7;
                let ((sin, cos), expected) = (cache.sin_cos(angle), angle.sin_cos());
                let error = (sin - expected.0).abs().max((cos - expected.1).abs());
                assert!(error <= f64::EPSILON, "{error} at {angle}");
            }
        }
    }
}
