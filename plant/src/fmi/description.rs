//! Reads `modelDescription.xml`. Elements and attributes that we do not need are ignored.

use std::collections::{HashMap, HashSet};
use std::str::FromStr;

use roxmltree::{Document, Node};

use super::variable::{Causality, Dimension, Kind, Variable};

/// The most tags in a description. The parser keeps some 100 bytes for each.
const MAX_TAGS: usize = 4_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Two,
    Three,
}

#[derive(Debug)]
pub struct Description {
    pub version: Version,
    /// The GUID, or the instantiation token.
    pub token: String,
    /// The name of the binary.
    pub identifier: String,
    /// The exporter.
    pub tool: String,
    pub varies_step: bool,
    pub internal_step: Option<f64>,
    pub restores: bool,
    pub tolerance: Option<f64>,
    /// The start time of the default experiment.
    pub start_time: f64,
    /// Whether the binary only talks to the exporter, which must be installed.
    pub needs_tool: bool,
    pub log_categories: Vec<String>,
    pub variables: Vec<Variable>,
}

impl Description {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.bytes().filter(|&byte| byte == b'<').count() > MAX_TAGS {
            return Err(format!(
                "has a modelDescription.xml of more than {MAX_TAGS} tags"
            ));
        }
        let document = Document::parse(text)
            .map_err(|error| format!("has a modelDescription.xml that is not XML: {error}"))?;
        let root = document.root_element();
        let version = match required::<String>(root, "fmiVersion")? {
            name if name.starts_with("2.") => Version::Two,
            name if name.starts_with("3.") && !name.contains('-') => Version::Three,
            name => return Err(format!("is for FMI {name}; export it for FMI 2.0 or 3.0")),
        };
        let Some(interface) = child(root, "CoSimulation") else {
            let offers = match child(root, "ModelExchange") {
                Some(_) => "is for model exchange and has no solver",
                None => "does not offer co-simulation",
            };
            return Err(format!("{offers}; export it for co-simulation"));
        };
        let (token, restores) = match version {
            Version::Two => ("guid", "canGetAndSetFMUstate"),
            Version::Three => ("instantiationToken", "canGetAndSetFMUState"),
        };
        let flag = |name| matches!(interface.attribute(name).map(str::trim), Some("true" | "1"));
        let positive = |value: Option<f64>| value.filter(|&x| x > 0.0 && x.is_finite());
        let experiment =
            |name| child(root, "DefaultExperiment").map_or(Ok(None), |node| optional(node, name));
        let categories = grandchildren(root, "LogCategories").filter_map(|it| it.attribute("name"));
        let types: Types = grandchildren(root, "TypeDefinitions")
            .filter_map(|node| match version {
                Version::Two => Some((node.attribute("name")?, node.first_element_child()?)),
                Version::Three => Some((node.attribute("name")?, node)),
            })
            .collect();
        // FMI 2 counts the variables from 1.
        let unknowns = child(root, "ModelStructure")
            .into_iter()
            .flat_map(|it| grandchildren(it, "InitialUnknowns"));
        let unknowns: HashSet<usize> = unknowns
            .filter_map(|it| it.attribute("index")?.trim().parse().ok())
            .collect();
        let mut variables = Vec::new();
        for node in grandchildren(root, "ModelVariables") {
            if let Some(mut variable) = variable(node, version, &types)? {
                variable.readable_in_initialisation |= unknowns.contains(&(variables.len() + 1));
                variables.push(variable);
            }
        }
        Ok(Self {
            version,
            token: required(root, token)?,
            identifier: required(interface, "modelIdentifier")?,
            tool: optional(root, "generationTool")?.unwrap_or_default(),
            varies_step: flag("canHandleVariableCommunicationStepSize"),
            internal_step: positive(optional(interface, "fixedInternalStepSize")?),
            restores: flag(restores),
            tolerance: positive(experiment("tolerance")?),
            start_time: experiment("startTime")?.unwrap_or_default(),
            needs_tool: flag("needsExecutionTool"),
            log_categories: categories.map(str::to_owned).collect(),
            variables,
        })
    }
}

/// The elements that hold each declared type's attributes, by its name.
type Types<'a, 'input> = HashMap<&'a str, Node<'a, 'input>>;

/// Returns `None` for an element that is not a variable.
fn variable(node: Node, version: Version, types: &Types) -> Result<Option<Variable>, String> {
    let typed = |node: Node<'_, '_>| Kind::named(node.tag_name().name(), version);
    let found = match version {
        Version::Two => node.children().find_map(|it| Some((it, typed(it)?))),
        Version::Three => typed(node).map(|kind| (node, kind)),
    };
    let Some((details, kind)) = found else {
        return Ok(None);
    };
    let causality = match node.attribute("causality") {
        Some("input") => Causality::Input,
        Some("output") => Causality::Output,
        Some("parameter") => Causality::Parameter,
        Some("structuralParameter") => Causality::Structural,
        _ => Causality::Other,
    };
    // A variable inherits the attributes of its declared type, unless it has its own.
    let declared = details
        .attribute("declaredType")
        .and_then(|name| types.get(name).copied());
    let limit = |name| match (optional::<f64>(details, name)?, declared) {
        (None, Some(declared)) => optional(declared, name),
        (own, _) => Ok(own),
    };
    let items = declared
        .iter()
        .flat_map(Node::children)
        .filter(|it| it.has_tag_name("Item"));
    let is_time = node.attribute("causality") == Some("independent");
    let unit = details
        .attribute("unit")
        .or_else(|| declared?.attribute("unit"));
    if let Some(unit) = unit.filter(|&unit| is_time && !is_second(node.document(), unit)) {
        return Err(format!(
            "counts its time in `{unit}`; export it with time in seconds"
        ));
    }
    let number = |word: &str| match word {
        "true" => Ok(1.0),
        "false" => Ok(0.0),
        _ => (word.parse()).map_err(|_| mistake(details, format!("`{word}` is not a number"))),
    };
    let written = details.attribute("start");
    let start = written.filter(|_| kind.is_numeric()).unwrap_or_default();
    let has_start = written.is_some() || child(node, "Start").is_some();
    let variability = node.attribute("variability");
    let named = |name| node.children().filter(move |it| it.has_tag_name(name));
    let dimension = |node| match optional(node, "start")? {
        Some(length) => Ok(Dimension::Fixed(length)),
        None => required(node, "valueReference").map(Dimension::Variable),
    };
    let aliases = named("Alias").map(|alias| required(alias, "name"));
    Ok(Some(Variable {
        name: required(node, "name")?,
        aliases: aliases.collect::<Result<_, _>>()?,
        reference: required(node, "valueReference")?,
        kind,
        causality,
        settable: variability != Some("constant")
            && node.attribute("initial") != Some("calculated")
            && !is_time
            && has_start
            || causality == Causality::Input,
        readable_in_initialisation: version == Version::Three || causality == Causality::Output,
        tunable: causality == Causality::Parameter && variability == Some("tunable"),
        clocked: node.has_attribute("clocks"),
        min: limit("min")?.unwrap_or(f64::NEG_INFINITY),
        max: limit("max")?.unwrap_or(f64::INFINITY),
        items: items
            .filter_map(|it| optional(it, "value").transpose())
            .collect::<Result<_, _>>()?,
        dimensions: (named("Dimension").map(dimension)).collect::<Result<_, _>>()?,
        shape: Vec::new(),
        values: (start.split_whitespace().map(number)).collect::<Result<_, _>>()?,
    }))
}

/// Whether a unit of the independent variable is the second. A unit that is neither defined nor
/// known is taken for it, as the standard's default.
fn is_second(document: &Document, unit: &str) -> bool {
    let mut units = grandchildren(document.root_element(), "UnitDefinitions");
    let definition = units.find(|it| it.attribute("name") == Some(unit));
    let Some(base) = definition.and_then(|it| child(it, "BaseUnit")) else {
        return !["ns", "us", "µs", "ms", "min", "h", "d"].contains(&unit);
    };
    base.attributes().all(|it| {
        let expected = f64::from(matches!(it.name(), "s" | "factor"));
        it.value().trim().parse() == Ok(expected)
    })
}

fn child<'a, 'input>(node: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    node.children().find(|child| child.has_tag_name(name))
}

fn grandchildren<'a, 'input>(
    node: Node<'a, 'input>,
    name: &str,
) -> impl Iterator<Item = Node<'a, 'input>> {
    child(node, name).into_iter().flat_map(|it| it.children())
}

fn optional<T: FromStr>(node: Node, name: &str) -> Result<Option<T>, String> {
    let parse = |text: &str| {
        let parsed = text.parse().or_else(|_| text.trim().parse());
        parsed.map_err(|_| mistake(node, format!("`{name}` cannot be `{text}`")))
    };
    node.attribute(name).map(parse).transpose()
}

fn required<T: FromStr>(node: Node, name: &str) -> Result<T, String> {
    optional(node, name)?.ok_or_else(|| mistake(node, format!("`{name}` is missing")))
}

fn mistake(node: Node, cause: String) -> String {
    let line = node.document().text_pos_at(node.range().start).row;
    format!("has a mistake at modelDescription.xml:{line}: {cause}")
}
