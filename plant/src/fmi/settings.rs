//! Parameters and start values, given before an FMU is initialised.

use super::native::Instance;
use super::variable::{Causality, Kind, Variable, size_arrays};

/// The value of a parameter, or a start value.
#[derive(Clone, Debug, PartialEq)]
pub enum FmuValue {
    /// A real, an integer or an enumeration's value.
    Number(f64),
    /// A boolean.
    Truth(bool),
    /// A string.
    Text(String),
    /// An array, flat or row by row.
    List(Vec<FmuValue>),
}

impl FmuValue {
    fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::List(items) => items.iter().flat_map(Self::leaves).collect(),
            leaf => vec![leaf],
        }
    }

    fn has_shape(&self, shape: &[usize]) -> bool {
        match (self, shape) {
            (Self::List(items), [length, inner @ ..]) => {
                items.len() == *length && items.iter().all(|item| item.has_shape(inner))
            }
            (Self::List(_), []) => false,
            _ => shape.is_empty(),
        }
    }
}

/// What an FMU cannot be built with.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum FmuError {
    /// The file. The text goes on from its name: "has no Linux binary".
    File(String),
    /// The communication step.
    Step(String),
    /// The value at this position of the `parameters`.
    Value(usize, String),
    /// The name at this position of the `parameters`, and the names that can be set.
    UnknownParameter(usize, Vec<String>),
    /// The name at this position of the `outputs`, and the names that can be read.
    UnknownOutput(usize, Vec<String>),
}

/// Sets the structural parameters, sizes the arrays anew, and sets the rest.
pub fn apply(
    instance: &Instance,
    variables: &mut [Variable],
    settings: &[(String, FmuValue)],
) -> Result<(), FmuError> {
    let mut found = Vec::new();
    for (position, (name, value)) in settings.iter().enumerate() {
        let Some(index) = variables.iter().position(|it| it.is_called(name)) else {
            let settable = variables.iter().filter(|it| it.settable);
            let names = settable.map(|it| it.name.clone()).collect();
            return Err(FmuError::UnknownParameter(position, names));
        };
        found.push((position, index, value));
    }
    let (structural, plain): (Vec<_>, Vec<_>) = (found.into_iter())
        .partition(|&(_, index, _)| variables[index].causality == Causality::Structural);
    let set_all = |variables: &mut [Variable], settings: &[(usize, usize, &FmuValue)]| {
        settings.iter().try_for_each(|&(position, index, value)| {
            set(instance, &mut variables[index], value)
                .map_err(|cause| FmuError::Value(position, cause))
        })
    };
    if let Some(&(position, ..)) = structural.first() {
        let refused = |cause| FmuError::Value(position, cause);
        instance.configure(true).map_err(refused)?;
        set_all(variables, &structural)?;
        instance.configure(false).map_err(refused)?;
        size_arrays(variables).map_err(FmuError::File)?;
    }
    set_all(variables, &plain)
}

fn set(instance: &Instance, variable: &mut Variable, value: &FmuValue) -> Result<(), String> {
    if !variable.settable {
        return Err("this variable is constant or calculated, and cannot be set".to_owned());
    }
    let (shape, elements) = (&variable.shape, variable.elements());
    let mut leaves = value.leaves();
    if value.has_shape(&[]) {
        leaves = vec![value; elements];
    } else if shape.is_empty() {
        return Err("expected one value, but found a list".to_owned());
    } else if !value.has_shape(shape) && !value.has_shape(&[elements]) {
        let lengths: Vec<_> = shape.iter().map(usize::to_string).collect();
        return Err(format!("expected {} values", lengths.join(" by ")));
    }
    let (mut texts, mut numbers) = (Vec::new(), Vec::new());
    for leaf in leaves {
        match (variable.kind, leaf) {
            (Kind::Opaque, _) => return Err("binary data and clocks cannot be set".to_owned()),
            (Kind::String, FmuValue::Text(text)) => texts.push(text.as_str()),
            (Kind::String, _) => return Err("expected text in quotes".to_owned()),
            (Kind::Boolean, &FmuValue::Truth(truth)) => numbers.push(f64::from(truth)),
            (_, &FmuValue::Number(number)) => numbers.push(number),
            (Kind::Boolean, _) => return Err("expected true or false".to_owned()),
            _ => return Err("expected a number".to_owned()),
        }
    }
    (numbers.iter()).try_for_each(|&number| variable.check(number))?;
    variable.values = numbers;
    match variable.kind {
        Kind::String => instance.set_texts(variable, &texts),
        // Inputs are set during initialisation.
        _ if variable.causality == Causality::Input => Ok(()),
        _ => instance.set(variable, &variable.values),
    }
}
