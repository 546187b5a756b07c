//! A dense matrix that acts on the states followed by the inputs.
//!
//! It is not a library's, because its product must keep an overflow from spreading through zeros.

#[derive(Clone, Debug)]
pub struct Matrix {
    rows: Vec<Box<[f64]>>,
}

impl Matrix {
    /// Makes `[left right]`. Either may be an empty list, which adds no columns.
    pub fn side_by_side(left: &[Vec<f64>], right: &[Vec<f64>], height: usize) -> Self {
        let row = |index: usize| {
            let parts = left.get(index).into_iter().chain(right.get(index));
            parts.flatten().copied().collect()
        };
        Self {
            rows: (0..height).map(row).collect(),
        }
    }

    /// A matrix of the same shape, with each column replaced by what `change` makes of it.
    pub fn map_columns(&self, mut change: impl FnMut(&mut [f64])) -> Self {
        let mut result = self.clone();
        for index in 0..self.rows.first().map_or(0, |row| row.len()) {
            let mut column: Vec<f64> = self.rows.iter().map(|row| row[index]).collect();
            change(&mut column);
            for (row, value) in result.rows.iter_mut().zip(column) {
                row[index] = value;
            }
        }
        result
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[f64]> {
        self.rows.iter().map(|row| &**row)
    }

    /// Writes the product with [x; u].
    pub fn multiply_joined(&self, x: &[f64], u: &[f64], product: &mut [f64]) {
        for (row, result) in self.rows().zip(product) {
            let pairs = row.iter().zip(x.iter().chain(u));
            *result = pairs
                .filter(|(a, _)| **a != 0.0)
                .fold(0.0, |sum, (a, x)| sum + a * x);
        }
    }

    /// Writes the product with `vector`. Whichever of a row and the vector is shorter ends in zeros.
    pub fn multiply(&self, vector: &[f64], product: &mut [f64]) {
        for (row, result) in self.rows().zip(product) {
            let pairs = row.iter().zip(vector);
            *result = pairs.clone().fold(0.0, |sum, (a, x)| sum + a * x);
            if result.is_nan() {
                // An overflow must not spread through a zero, or the error would name the wrong signal.
                let coupled = pairs.filter(|&(&a, &x)| a != 0.0 && x != 0.0);
                *result = coupled.fold(0.0, |sum, (a, x)| sum + a * x);
            }
        }
    }
}
