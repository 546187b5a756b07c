//! Exact zero-order-hold discretisation of a linear system, cached for intervals that recur.
//!
//! With x' = Ax + f for constant f, an interval h adds Φ(h) x'(0), where Φ(h) is the integral of
//! exp(As) up to h. That is exact, and one product once Φ is known. A control period wavers in its
//! last digits, which the derivative of Φ, exp(Ah), takes up.

use super::exponential::Exponential;
use super::matrix::Matrix;
use crate::peaks;

/// A period may be cut at each actuator's write, so several lengths can recur.
const MAX_LENGTHS: usize = 4;

#[derive(Clone, Debug)]
struct Length {
    interval: f64,
    /// This count rises when the length recurs, and falls when another length needs its place.
    uses: usize,
    known: bool,
    /// Φ and its derivative, row by row.
    entries: Vec<[f64; 2]>,
}

#[derive(Clone, Debug)]
pub struct Discretisations {
    /// The exponential of [A I].
    exponential: Exponential,
    lengths: [Length; MAX_LENGTHS],
    column: Vec<f64>,
    a: Matrix,
    /// No mode is faster than this, in radians a second.
    fastest: f64,
    /// Room for the change of the state over a step, and of the rates.
    changes: [Vec<f64>; 2],
}

impl Discretisations {
    /// Makes an empty cache from the rows of A, whose entries must be finite.
    pub fn new(a: &[Vec<f64>]) -> Self {
        let states = a.len();
        let unit = |row| (0..states).map(|at| f64::from(at == row)).collect();
        let identity: Vec<_> = (0..states).map(unit).collect();
        Self {
            exponential: Exponential::new(Matrix::side_by_side(a, &identity, states)),
            lengths: std::array::from_fn(|_| Length {
                interval: f64::NAN,
                uses: 0,
                known: false,
                entries: vec![[0.0; 2]; states * states],
            }),
            column: vec![0.0; 2 * states],
            a: Matrix::side_by_side(a, &[], states),
            fastest: spectral_bound(Matrix::side_by_side(a, &[], states)),
            changes: [vec![0.0; states], vec![0.0; states]],
        }
    }

    /// Calls `visit` with the time into a step, and the state then, wherever a peak may lie. The
    /// step leads from `start`, where the rates are `rates`, to `end`.
    pub fn visit_peaks(
        &mut self,
        interval: f64,
        [start, rates, end]: [&[f64]; 3],
        mut visit: impl FnMut(f64, &[f64]),
    ) {
        let [of_state, of_rates] = &mut self.changes;
        for (change, (start, end)) in of_state.iter_mut().zip(start.iter().zip(end)) {
            *change = end - start;
        }
        self.a.multiply(of_state, of_rates);
        let ends = rates
            .iter()
            .zip(&*of_rates)
            .map(|(&rate, change)| (rate, rate + change));
        for share in peaks::shares(self.fastest * interval / peaks::MAX_ANGLE, ends) {
            // The exponential of [A I] integrates the change of the state from the rates.
            let (change, forcing) = self.column.split_at_mut(start.len());
            change.fill(0.0);
            forcing.copy_from_slice(rates);
            self.exponential.advance(&mut self.column, share * interval);
            for (value, start) in self.column.iter_mut().zip(start) {
                *value += start;
            }
            visit(share * interval, &self.column[..start.len()]);
        }
    }

    /// Notes an interval that ends at `to`, and returns its exact step if it recurs often enough.
    #[inline]
    pub fn find(&mut self, interval: f64, to: f64) -> Option<ExactStep<'_>> {
        let rounding = (8.0 * f64::EPSILON * to).min(1e-8 * interval);
        let recurs = |length: &Length| (length.interval - interval).abs() <= rounding;
        let Some(index) = self.lengths.iter().position(recurs) else {
            let rarest = self.lengths.iter_mut().min_by_key(|length| length.uses)?;
            rarest.uses = rarest.uses.saturating_sub(1);
            if rarest.uses == 0 {
                (rarest.interval, rarest.uses, rarest.known) = (interval, 1, false);
            }
            return None;
        };
        let length = &mut self.lengths[index];
        if !length.known {
            length.uses += 1;
            // Forming Φ costs about as much as one interval for each element of `column`.
            if length.uses < 16 + 4 * self.column.len() {
                return None;
            }
            length.discretise(&mut self.exponential, &mut self.column);
        }
        Some(ExactStep {
            excess: interval - length.interval,
            entries: &length.entries,
        })
    }
}

/// Bounds the size of A's eigenvalues by the 256th root of the norm of A to that power (Gelfand's
/// formula). The norm of A alone would depend on the states' units.
fn spectral_bound(mut power: Matrix) -> f64 {
    let (mut bound, mut exponent) = (1.0, 1.0);
    for _ in 0..=8 {
        let sums = power.rows().map(|row| row.iter().map(|it| it.abs()).sum());
        let norm = sums.fold(0.0, f64::max);
        if !norm.is_normal() {
            return norm;
        }
        (bound, exponent) = (bound * norm.powf(exponent), exponent / 2.0);
        let scaled = power.map_columns(|column| column.iter_mut().for_each(|it| *it /= norm));
        power = scaled.map_columns(|column| scaled.multiply(&Vec::from(&*column), column));
    }
    bound
}

impl Length {
    #[cold]
    fn discretise(&mut self, exponential: &mut Exponential, column: &mut [f64]) {
        let states = column.len() / 2;
        for source in 0..column.len() {
            column.fill(0.0);
            column[source] = 1.0;
            exponential.advance(column, self.interval);
            for (row, &value) in column[..states].iter().enumerate() {
                self.entries[row * states + source % states][usize::from(source < states)] = value;
            }
        }
        self.known = true;
    }
}

/// The discretisation of one interval, which is `excess` longer than the cached one.
pub struct ExactStep<'a> {
    excess: f64,
    entries: &'a [[f64; 2]],
}

impl ExactStep<'_> {
    /// Writes the state at the end from the state and the rates at the start.
    ///
    /// Returns false if the plant is diverging, which the general method diagnoses better.
    #[inline]
    pub fn take(&self, start: &[f64], rates: &[f64], end: &mut [f64]) -> bool {
        let (mut rows, mut is_bounded) = (self.entries, true);
        for (end, start) in end.iter_mut().zip(start) {
            let row;
            (row, rows) = rows.split_at(rates.len());
            let terms = row.iter().zip(rates);
            let [change, slope] = terms.fold([0.0; 2], |sum, (entry, rate)| {
                [sum[0] + entry[0] * rate, sum[1] + entry[1] * rate]
            });
            let value = start + (change + self.excess * slope);
            is_bounded &= value.abs() < 1e100;
            *end = if value.is_subnormal() { 0.0 } else { value };
        }
        is_bounded
    }
}
