//! What `modelDescription.xml` says. Elements and attributes that we do not need are ignored.

use std::str::FromStr;

use roxmltree::{Document, Node};

use super::variable::{Causality, Dimension, Kind, Variable};

/// The parser keeps some 100 bytes for each.
const MOST_TAGS: usize = 4_000_000;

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
    /// The log categories that tell of trouble.
    pub trouble: Vec<String>,
    pub variables: Vec<Variable>,
}

impl Description {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.bytes().filter(|&byte| byte == b'<').count() > MOST_TAGS {
            return Err(format!(
                "has a modelDescription.xml of more than {MOST_TAGS} tags"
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
        let tolerance = child(root, "DefaultExperiment").map(|node| optional(node, "tolerance"));
        let trouble = grandchildren(root, "LogCategories")
            .filter_map(|category| category.attribute("name"))
            .filter(|name| name.starts_with("logStatus") && *name != "logStatusPending");
        let variables = grandchildren(root, "ModelVariables").map(|node| variable(node, version));
        Ok(Self {
            version,
            token: required(root, token)?,
            identifier: required(interface, "modelIdentifier")?,
            tool: optional(root, "generationTool")?.unwrap_or_default(),
            varies_step: flag("canHandleVariableCommunicationStepSize"),
            internal_step: positive(optional(interface, "fixedInternalStepSize")?),
            restores: flag(restores),
            tolerance: positive(tolerance.transpose()?.flatten()),
            trouble: trouble.map(str::to_owned).collect(),
            variables: (variables.filter_map(Result::transpose)).collect::<Result<_, _>>()?,
        })
    }
}

/// `None` for an element that is not a variable.
fn variable(node: Node, version: Version) -> Result<Option<Variable>, String> {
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
        settable: variability != Some("constant") && (has_start || causality == Causality::Input),
        tunable: causality == Causality::Parameter && variability == Some("tunable"),
        clocked: node.has_attribute("clocks"),
        least: optional(details, "min")?.unwrap_or(f64::NEG_INFINITY),
        most: optional(details, "max")?.unwrap_or(f64::INFINITY),
        dimensions: (named("Dimension").map(dimension)).collect::<Result<_, _>>()?,
        shape: Vec::new(),
        values: (start.split_whitespace().map(number)).collect::<Result<_, _>>()?,
    }))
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
