//! An FMU's variables, and the values that they may take.

use super::description::Version;

/// The most numbers in one array.
const MAX_ELEMENTS: usize = 1 << 20;
/// The most numbers in all variables together, and in the inputs and outputs.
const MAX_NUMBERS: usize = 1 << 24;
const MAX_SIGNALS: usize = 1 << 16;

/// How a variable's values are passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Float32,
    Float64,
    Int8,
    UInt8,
    Int16,
    UInt16,
    Int32,
    UInt32,
    Int64,
    UInt64,
    Boolean,
    String,
    /// Binary data, or a clock.
    Opaque,
}

impl Kind {
    /// The kinds that we pass, with the name that FMI 3 gives each in its XML elements and in its functions.
    pub const PASSED: [(Self, &str); 12] = [
        (Self::Float32, "Float32"),
        (Self::Float64, "Float64"),
        (Self::Int8, "Int8"),
        (Self::UInt8, "UInt8"),
        (Self::Int16, "Int16"),
        (Self::UInt16, "UInt16"),
        (Self::Int32, "Int32"),
        (Self::UInt32, "UInt32"),
        (Self::Int64, "Int64"),
        (Self::UInt64, "UInt64"),
        (Self::Boolean, "Boolean"),
        (Self::String, "String"),
    ];

    /// The kind of an XML element.
    pub fn named(name: &str, version: Version) -> Option<Self> {
        match (name, version) {
            ("Real", Version::Two) => Some(Self::Float64),
            ("Integer" | "Enumeration", Version::Two) => Some(Self::Int32),
            ("Enumeration", Version::Three) => Some(Self::Int64),
            ("Binary" | "Clock", _) => Some(Self::Opaque),
            _ => (Self::PASSED.iter().find(|it| it.1 == name)).map(|it| it.0),
        }
    }

    /// What follows `Get` and `Set` in the names of its functions.
    pub fn suffix(self, version: Version) -> &'static str {
        match (self, version) {
            (Self::Float64, Version::Two) => "Real",
            (Self::Int32, Version::Two) => "Integer",
            _ => Self::PASSED.get(self as usize).map_or("Binary", |it| it.1),
        }
    }

    pub fn is_numeric(self) -> bool {
        !matches!(self, Self::String | Self::Opaque)
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::Float32 | Self::Float64)
    }

    /// The least and the greatest value.
    pub fn range(self) -> (f64, f64) {
        match self {
            Self::Float32 => (f32::MIN.into(), f32::MAX.into()),
            Self::Int8 => (i8::MIN.into(), i8::MAX.into()),
            Self::UInt8 => (0.0, u8::MAX.into()),
            Self::Int16 => (i16::MIN.into(), i16::MAX.into()),
            Self::UInt16 => (0.0, u16::MAX.into()),
            Self::Int32 => (i32::MIN.into(), i32::MAX.into()),
            Self::UInt32 => (0.0, u32::MAX.into()),
            Self::Int64 => (i64::MIN as f64, i64::MAX as f64),
            Self::UInt64 => (0.0, u64::MAX as f64),
            Self::Boolean => (0.0, 1.0),
            Self::Float64 | Self::String | Self::Opaque => (f64::MIN, f64::MAX),
        }
    }

    /// The value of this kind that stands for a signal's, if there is one.
    pub fn nearest(self, value: f64) -> Option<f64> {
        let nearest = match self {
            Self::Float32 | Self::Float64 => value,
            Self::Boolean => f64::from(value.round() != 0.0),
            _ => value.round(),
        };
        let (min, max) = self.range();
        (value.is_finite() && (min..=max).contains(&nearest)).then_some(nearest)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Causality {
    Input,
    Output,
    Parameter,
    /// A parameter that may size arrays.
    Structural,
    Other,
}

#[derive(Clone, Copy, Debug)]
pub enum Dimension {
    Fixed(usize),
    /// The value of the variable with this reference.
    Variable(u32),
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub name: String,
    pub aliases: Vec<String>,
    pub reference: u32,
    pub kind: Kind,
    pub causality: Causality,
    /// Whether it can be set before initialisation.
    pub settable: bool,
    /// Whether it can be read in initialisation mode (FMI 2.0, 4.2.4, condition 2).
    pub readable_in_initialisation: bool,
    /// Whether it can be set during a run.
    pub tunable: bool,
    /// It has a value only in event mode.
    pub clocked: bool,
    pub min: f64,
    pub max: f64,
    /// The values of an enumeration. Other types have none.
    pub items: Vec<f64>,
    pub dimensions: Vec<Dimension>,
    /// The length of each dimension, once the structural parameters are known.
    pub shape: Vec<usize>,
    /// The start values, or those of the scenario's `parameters`, row by row.
    pub values: Vec<f64>,
}

impl Variable {
    pub fn is_called(&self, name: &str) -> bool {
        self.name == name || self.aliases.iter().any(|alias| alias == name)
    }

    pub fn is_signal(&self) -> bool {
        self.kind.is_numeric() && !self.clocked
    }

    pub fn elements(&self) -> usize {
        self.shape.iter().product()
    }

    /// `name` itself, or for an array `name[1,1]`, `name[1,2]` and so on.
    pub fn element_names(&self, name: &str) -> Vec<String> {
        let element = |mut rest: usize| {
            let mut indices = Vec::new();
            for length in self.shape.iter().rev() {
                indices.insert(0, (rest % length + 1).to_string());
                rest /= length;
            }
            match indices.is_empty() {
                true => name.to_owned(),
                false => format!("{name}[{}]", indices.join(",")),
            }
        };
        (0..self.elements()).map(element).collect()
    }

    /// Whether a parameter or a start value may be `value`.
    pub fn check(&self, value: f64) -> Result<(), String> {
        let (min, max) = self.kind.range();
        let (min, max) = (min.max(self.min), max.min(self.max));
        let expected = match self.kind {
            Kind::Boolean if value != 0.0 && value != 1.0 => "true or false".to_owned(),
            _ if !value.is_finite() => "a finite number".to_owned(),
            kind if !kind.is_float() && value.fract() != 0.0 => "a whole number".to_owned(),
            _ if value < min => format!("at least {min}"),
            _ if value > max => format!("at most {max}"),
            _ if !self.items.is_empty() && !self.items.contains(&value) => {
                let items: Vec<_> = self.items.iter().map(f64::to_string).collect();
                format!("one of {}", items.join(", "))
            }
            _ => return Ok(()),
        };
        Err(format!("expected {expected}, but found {value}"))
    }
}

/// Gives every variable its shape, and a start value for each element.
pub fn size_arrays(variables: &mut [Variable]) -> Result<(), String> {
    let (mut numbers, mut signals) = (0, 0);
    for index in 0..variables.len() {
        let length = |dimension: &Dimension| match *dimension {
            Dimension::Fixed(length) => Some(length),
            Dimension::Variable(reference) => {
                let size = variables.iter().find(|it| it.reference == reference)?;
                Some(*size.values.first()? as usize)
            }
        };
        let shape: Option<Vec<_>> = variables[index].dimensions.iter().map(length).collect();
        let variable = &mut variables[index];
        let name = &variable.name;
        let shape = shape.ok_or_else(|| format!("does not give the size of its array `{name}`"))?;
        let elements = (shape.iter()).try_fold(1, |all: usize, &length| all.checked_mul(length));
        let Some(elements @ ..=MAX_ELEMENTS) = elements else {
            return Err(format!(
                "has an array `{name}` of more than {MAX_ELEMENTS} elements"
            ));
        };
        numbers += elements;
        if matches!(variable.causality, Causality::Input | Causality::Output) {
            signals += elements;
        }
        if numbers > MAX_NUMBERS {
            return Err(format!(
                "has more than {MAX_NUMBERS} numbers in its variables"
            ));
        } else if signals > MAX_SIGNALS {
            return Err(format!("has more than {MAX_SIGNALS} inputs and outputs"));
        }
        // One start value stands for all elements.
        if let [value] = variable.values[..] {
            variable.values = vec![value; elements];
        }
        variable.shape = shape;
    }
    Ok(())
}
