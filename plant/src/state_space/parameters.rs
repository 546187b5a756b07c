//! The scenario keys of a `state-space` plant, and their checks.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::InvalidParameter;

/// The most states, the most inputs and the most outputs.
const MAX_SIZE: usize = 128;

/// The plant x' = Ax + Bu, y = Cx + Du, with at most 128 each of states, inputs and outputs.
///
/// Matrices are lists of rows. One that has no columns may be written as an empty list.
#[derive(Clone, Debug, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StateSpaceParameters {
    /// The names of the elements of u.
    pub inputs: Vec<String>,
    /// The names of the elements of y.
    pub outputs: Vec<String>,
    /// A, per second. Its rows set the number of states.
    pub a: Vec<Vec<f64>>,
    /// B, per second.
    pub b: Vec<Vec<f64>>,
    /// C.
    pub c: Vec<Vec<f64>>,
    /// D; zero by default.
    pub d: Option<Vec<Vec<f64>>>,
    /// x at time zero; zero by default.
    pub x0: Option<Vec<f64>>,
}

/// How many there are of something, and what it is called.
#[derive(Clone, Copy)]
struct Dimension {
    size: usize,
    of: &'static str,
}

impl Dimension {
    fn new(key: &str, size: usize, of: &'static str) -> Result<Self, InvalidParameter> {
        if size > MAX_SIZE {
            let cause = format!("a state-space plant has at most {MAX_SIZE} {of}s, not {size}");
            return Err(InvalidParameter::new(key, &[], cause));
        }
        Ok(Self { size, of })
    }

    /// Checks that the list at `key` and `position` has one `item` for each.
    fn expect(
        self,
        key: &str,
        position: &[usize],
        item: &str,
        found: usize,
    ) -> Result<(), InvalidParameter> {
        let Self { size, of } = self;
        if found == size {
            return Ok(());
        }
        let plural = if size == 1 { "" } else { "s" };
        let cause = format!("expected {size} {item}{plural}, one for each {of}, but found {found}");
        Err(InvalidParameter::new(key, position, cause))
    }
}

impl StateSpaceParameters {
    pub(super) fn check(&self) -> Result<(), InvalidParameter> {
        let inputs = Dimension::new("inputs", self.inputs.len(), "input")?;
        let outputs = Dimension::new("outputs", self.outputs.len(), "output")?;
        let states = Dimension::new("a", self.a.len(), "state")?;
        self.check_names()?;
        check_matrix("a", &self.a, states, states)?;
        check_matrix("b", &self.b, states, inputs)?;
        check_matrix("c", &self.c, outputs, states)?;
        if let Some(d) = &self.d {
            check_matrix("d", d, outputs, inputs)?;
        }
        if let Some(x0) = &self.x0 {
            check_numbers("x0", &[], x0, states)?;
        }
        Ok(())
    }

    /// These parameters with the entry at `path`, such as `a.1.0`, changed.
    pub(super) fn with_entry(&self, path: &str, value: f64) -> Result<Self, InvalidParameter> {
        let mut changed = self.clone();
        let Some(entry) = changed.entry(path) else {
            let cause = "expected an entry of a, b, c or d as MATRIX.ROW.COLUMN, counted from 0";
            return Err(InvalidParameter::at_path(path, cause));
        };
        *entry = value;
        Ok(changed)
    }

    fn entry(&mut self, path: &str) -> Option<&mut f64> {
        let (matrix, position) = path.split_once('.')?;
        let (row, column) = position.split_once('.')?;
        let zeros = || vec![vec![0.0; self.inputs.len()]; self.outputs.len()];
        let matrix = match matrix {
            "a" => &mut self.a,
            "b" => &mut self.b,
            "c" => &mut self.c,
            "d" => self.d.get_or_insert_with(zeros),
            _ => return None,
        };
        let row = matrix.get_mut(row.parse::<usize>().ok()?)?;
        row.get_mut(column.parse::<usize>().ok()?)
    }

    fn check_names(&self) -> Result<(), InvalidParameter> {
        let mut seen = std::collections::BTreeMap::new();
        for (key, names) in [("inputs", &self.inputs), ("outputs", &self.outputs)] {
            for (index, name) in names.iter().enumerate() {
                let cause = match seen.insert(name, key) {
                    _ if name.is_empty() => "a signal's name cannot be empty".to_owned(),
                    Some(earlier) => format!("{name:?} already names one of the {earlier}"),
                    None => continue,
                };
                return Err(InvalidParameter::new(key, &[index], cause));
            }
        }
        Ok(())
    }
}

fn check_matrix(
    key: &str,
    matrix: &[Vec<f64>],
    rows: Dimension,
    columns: Dimension,
) -> Result<(), InvalidParameter> {
    if matrix.is_empty() && columns.size == 0 {
        return Ok(());
    }
    rows.expect(key, &[], "row", matrix.len())?;
    (0..)
        .zip(matrix)
        .try_for_each(|(index, row)| check_numbers(key, &[index], row, columns))
}

fn check_numbers(
    key: &str,
    position: &[usize],
    numbers: &[f64],
    length: Dimension,
) -> Result<(), InvalidParameter> {
    length.expect(key, position, "number", numbers.len())?;
    match numbers.iter().position(|number| !number.is_finite()) {
        Some(index) => {
            let cause = format!("expected a finite number, but found {}", numbers[index]);
            Err(InvalidParameter::new(
                key,
                &[position, &[index]].concat(),
                cause,
            ))
        }
        None => Ok(()),
    }
}
