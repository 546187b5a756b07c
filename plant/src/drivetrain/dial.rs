//! The sine and cosine of an angle that moves little from one call to the next.

/// Adding this and taking it away again rounds to a sixteenth.
const ROUNDER: f64 = (3u64 << 47) as f64;

/// It turns on from the nearest mark, so a result depends on the angle alone.
#[derive(Clone, Copy, Debug, Default)]
pub struct Dial {
    /// The latest mark, with its sine and cosine.
    mark: Option<(f64, (f64, f64))>,
}

impl Dial {
    #[inline]
    pub fn sin_cos(&mut self, angle: f64) -> (f64, f64) {
        if angle.abs() >= ROUNDER / 4.0 {
            return angle.sin_cos();
        }
        let mark = (angle + ROUNDER) - ROUNDER;
        self.mark.take_if(|(known, _)| *known != mark);
        let (_, (sin, cos)) = *self.mark.get_or_insert_with(|| (mark, mark.sin_cos()));
        // Taylor's series, whose next terms are below 1e-19 within 1/32.
        let (rest, square) = (angle - mark, (angle - mark) * (angle - mark));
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
        let mut dial = Dial::default();
        for scale in [1e-3, 1.0, -1e4, 1e12, 1e15] {
            for step in 0..2000 {
                let angle = scale * f64::from(step) * 0.003_7;
                let ((sin, cos), expected) = (dial.sin_cos(angle), angle.sin_cos());
                let error = (sin - expected.0).abs().max((cos - expected.1).abs());
                assert!(error <= f64::EPSILON, "{error} at {angle}");
            }
        }
    }
}
