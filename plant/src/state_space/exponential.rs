//! The exact solution of x' = Ax + Bu over an interval of any length, for constant u.
//!
//! With M = [A B; 0 0], an interval h multiplies [x; u] by exp(Mh). Intervals seldom repeat, so
//! no exponential is formed for a particular h. Scaling and squaring yields those for the powers of
//! two, which are kept; the binary digits of h pick among them, and the power series covers what
//! is left below the smallest. A step thus costs a few products of a matrix with a vector.
//!
//! The matrices hold exp(Mh) − I. Added to the identity, the slow part of a stiff or badly scaled
//! plant would be rounded away before the squaring began.
//!
//! A library's matrix exponential would have that loss, and would square anew for every interval.

use super::matrix::Matrix;

/// The greatest norm of Ah for which the series is summed. About six terms then suffice.
const SERIES_NORM: f64 = 1.0 / 256.0;

/// At that norm, later terms underflow whatever they started from.
const SERIES_TERMS: u32 = 200;

#[derive(Clone, Debug)]
pub struct Exponential {
    /// [A B].
    rates: Matrix,
    /// The shortest interval that has a matrix, a power of two.
    shortest: f64,
    /// The upper rows of exp(Mh) − I for h = `shortest`, twice that, and so on up to the longest
    /// interval yet seen.
    doublings: Vec<Matrix>,
    series: Series,
    change: Vec<f64>,
}

impl Exponential {
    /// Starts from [A B], whose entries must be finite.
    pub fn new(rates: Matrix) -> Self {
        let states = rates.rows().len();
        let mut shortest = 1.0;
        for row in rates.rows() {
            while row[..states]
                .iter()
                .map(|a| a.abs() * shortest)
                .sum::<f64>()
                > SERIES_NORM
            {
                shortest /= 2.0;
            }
        }
        let mut series = Series {
            term: vec![0.0; states],
            rate: vec![0.0; states],
        };
        let first = rates.map_columns(|column| series.integrate(&rates, shortest, column));
        Self {
            rates,
            shortest,
            doublings: vec![first],
            series,
            change: vec![0.0; states],
        }
    }

    /// Moves [x; u] on by `interval`, which must be finite and not negative.
    pub fn advance(&mut self, vector: &mut [f64], interval: f64) {
        let (mut count, mut length) = (1, self.shortest);
        while 2.0 * length <= interval {
            (count, length) = (count + 1, 2.0 * length);
        }
        while self.doublings.len() < count {
            self.double();
        }

        // Each subtraction clears the leading binary digit, so it is exact.
        let mut rest = interval;
        for matrix in self.doublings[..count].iter().rev() {
            if rest >= length {
                rest -= length;
                matrix.multiply(vector, &mut self.change);
                add(vector, &self.change);
            }
            length /= 2.0;
        }
        if rest > 0.0 {
            self.rates.multiply(vector, &mut self.change);
            self.series.integrate(&self.rates, rest, &mut self.change);
            add(vector, &self.change);
        }
    }

    /// Squares an exponential, by (I + E)² − I = 2E + E².
    fn double(&mut self) {
        let last = &self.doublings[self.doublings.len() - 1];
        let next = last.map_columns(|column| {
            last.multiply(column, &mut self.change);
            for (entry, square) in column.iter_mut().zip(&self.change) {
                *entry = 2.0 * *entry + square;
            }
        });
        self.doublings.push(next);
    }
}

fn add(vector: &mut [f64], change: &[f64]) {
    for (value, change) in vector.iter_mut().zip(change) {
        *value += change;
    }
}

/// Room for summing the power series.
#[derive(Clone, Debug)]
struct Series {
    term: Vec<f64>,
    rate: Vec<f64>,
}

impl Series {
    /// Turns the initial x' in `sum` into the change of x over `interval`: (h + Ah²/2! + …) x'.
    ///
    /// It ends when a term alters no component. A test on the norm would neglect states whose
    /// units make them small.
    fn integrate(&mut self, rates: &Matrix, interval: f64, sum: &mut [f64]) {
        for value in sum.iter_mut() {
            *value *= interval;
        }
        self.term.copy_from_slice(sum);
        for order in 2..=SERIES_TERMS {
            rates.multiply(&self.term, &mut self.rate);
            let factor = interval / f64::from(order);
            let mut settled = true;
            for ((value, term), rate) in sum.iter_mut().zip(&mut self.term).zip(&self.rate) {
                *term = rate * factor;
                settled &= *value + *term == *value;
                *value += *term;
            }
            if settled {
                break;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_depends_on_the_longest_interval_alone() {
        let rates = Matrix::side_by_side(&[vec![-1e6]], &[vec![1e6]], 1);
        let mut exponential = Exponential::new(rates);
        let mut vector = [0.0, 1.0];
        exponential.advance(&mut vector, 1e-3);
        let kept = exponential.doublings.len();
        for step in 1..10_000 {
            exponential.advance(&mut vector, 1e-3 / f64::from(step));
        }
        assert_eq!(exponential.doublings.len(), kept);
    }
}
