//! Solves a cycle of plants for its torn outputs, by fixed-point iteration or damped Newton steps.
//!
//! Each evaluation steps real plants, so the last one must be at the solution. A library's solver
//! would not promise that.

use super::options::{CouplingOptions, Method};
use crate::PlantError;

/// Values beyond this have diverged.
const MAX_VALUE: f64 = 1e100;
/// The change that finds a derivative, relative to the value. An FMU's solver is too noisy for less.
const PERTURBATION: f64 = 1e-5;
/// How often a Newton step that makes matters worse is halved.
const MAX_HALVINGS: u32 = 8;

/// One pass through a cycle: from the values that go backwards to their new values.
type Pass<'a> = dyn FnMut(&[f64]) -> Result<Vec<f64>, PlantError> + 'a;

/// Iterates from `guess`. The latest pass is then the solution's, or else the result is the
/// position of the value that is furthest from settling.
pub fn solve(
    method: Method,
    options: &CouplingOptions,
    mut guess: Vec<f64>,
    pass: &mut Pass,
) -> Result<Option<usize>, PlantError> {
    let mut found = pass(&guess)?;
    for _ in 0..options.max_iterations {
        let settled = options.mismatch(&guess, &found).ratio <= 1.0;
        if settled {
            return Ok(None);
        } else if found.iter().any(|value| value.abs() > MAX_VALUE) {
            break;
        }
        let change = match method {
            Method::Newton => newton_change(&guess, &found, pass)?,
            _ => None,
        };
        // Where the derivatives tell nothing, a plain pass may still help.
        let Some(change) = change else {
            guess = found;
            found = pass(&guess)?;
            continue;
        };
        let (origin, before) = (guess.clone(), distance(&guess, &found));
        for halvings in 0..=MAX_HALVINGS {
            let moved = |(value, change)| value + change / f64::from(1 << halvings);
            guess = origin.iter().zip(&change).map(moved).collect();
            found = pass(&guess)?;
            if distance(&guess, &found) < before {
                break;
            }
        }
    }
    let norm = options.mismatch(&guess, &found);
    Ok((norm.ratio > 1.0).then_some(norm.position))
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

/// Solves (I − J) x = found − guess, with the pass's Jacobian J from differences.
fn newton_change(
    guess: &[f64],
    found: &[f64],
    pass: &mut Pass,
) -> Result<Option<Vec<f64>>, PlantError> {
    let mut rows = vec![Vec::new(); guess.len()];
    for column in 0..guess.len() {
        let perturbation = PERTURBATION * guess[column].abs().max(found[column].abs()).max(1e-3);
        let mut nudged = guess.to_vec();
        nudged[column] += perturbation;
        for (row, moved) in pass(&nudged)?.into_iter().enumerate() {
            rows[row].push(f64::from(row == column) - (moved - found[row]) / perturbation);
        }
    }
    for (row, (found, guess)) in rows.iter_mut().zip(found.iter().zip(guess)) {
        row.push(found - guess);
    }
    Ok(eliminate(rows))
}

/// Gauss-Jordan elimination on rows that end in their right-hand sides. `None` if singular.
fn eliminate(mut rows: Vec<Vec<f64>>) -> Option<Vec<f64>> {
    let size = rows.len();
    for column in 0..size {
        let height = |row: &usize| rows[*row][column].abs();
        let best = (column..size).max_by(|a, b| height(a).total_cmp(&height(b)))?;
        rows.swap(column, best);
        let pivot = rows[column][column];
        // Differences leave this much of a gain of exactly 1.
        if pivot.abs() < 1e-9 {
            return None;
        }
        let unit: Vec<_> = rows[column].iter().map(|entry| entry / pivot).collect();
        for row in &mut rows {
            let factor = row[column];
            (row.iter_mut().zip(&unit)).for_each(|(entry, unit)| *entry -= factor * unit);
        }
        rows[column] = unit;
    }
    let solution = rows
        .iter()
        .map(|row| Some(row[size]).filter(|x| x.abs() < MAX_VALUE));
    solution.collect()
}
