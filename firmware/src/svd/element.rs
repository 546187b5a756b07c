//! One element of an SVD file, with what it has from `derivedFrom`.

use std::fmt::Display;

use roxmltree::Node;

/// The most bytes in a name, with those of the peripheral and the clusters before it.
const MAX_NAME_BYTES: usize = 255;
/// The most elements that are looked up for one `derivedFrom`.
const MAX_LOOK_UPS: usize = 64;

pub(super) struct SvdError {
    /// The position in the text.
    pub at: usize,
    pub cause: String,
    /// Whether it refuses the whole file. Any other mistake costs only the element that has it.
    pub is_fatal: bool,
}

pub(super) type Parsed<T> = Result<T, SvdError>;

pub(super) fn mistake(node: Node, cause: impl Display) -> SvdError {
    SvdError {
        at: node.range().start,
        cause: cause.to_string(),
        is_fatal: false,
    }
}

/// The error for a file that would expand beyond our limits.
fn too_large(node: Node, cause: impl Display) -> SvdError {
    SvdError {
        is_fatal: true,
        ..mistake(node, cause)
    }
}

fn child<'a>(node: Node<'a, 'a>, tag: &str) -> Option<Node<'a, 'a>> {
    node.children().find(|child| child.tag_name().name() == tag)
}

fn text<'a>(node: Node<'a, 'a>) -> &'a str {
    let mut pieces = node
        .children()
        .filter(Node::is_text)
        .filter_map(|it| it.text());
    pieces
        .find(|piece| !piece.trim().is_empty())
        .unwrap_or_default()
        .trim()
}

fn name_of<'a>(node: Node<'a, 'a>) -> Option<&'a str> {
    child(node, "name").map(text)
}

/// The peripherals of a device, the registers and clusters of either, or the fields of a register.
pub(super) fn own_members<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    let lists = ["peripherals", "registers", "fields"];
    let list = lists
        .iter()
        .find_map(|tag| child(node, tag))
        .unwrap_or(node);
    let kinds = ["peripheral", "cluster", "register", "field"];
    list.children()
        .filter(move |it| kinds.contains(&it.tag_name().name()))
}

pub(super) fn number(node: Node) -> Parsed<u64> {
    let written = text(node).trim_start_matches('+').to_ascii_lowercase();
    let parsed = match (
        written.strip_prefix("0x"),
        written.strip_prefix('#').or(written.strip_prefix("0b")),
    ) {
        (Some(hex), _) => u64::from_str_radix(hex, 16),
        (_, Some(binary)) => u64::from_str_radix(&binary.replace('x', "0"), 2),
        _ => written.parse(),
    };
    parsed.map_err(|_| {
        let (tag, written) = (node.tag_name().name(), text(node));
        mistake(
            node,
            format!("<{tag}> must be a number of up to 64 bits, not `{written:.80}`"),
        )
    })
}

/// An element, then those that it is derived from, which supply what it leaves out.
pub(super) struct Element<'a>(Vec<Node<'a, 'a>>);

impl<'a> Element<'a> {
    pub fn new(node: Node<'a, 'a>) -> Parsed<Self> {
        Self::derive(node, &mut { MAX_LOOK_UPS })
    }

    pub fn node(&self) -> Node<'a, 'a> {
        self.0[0]
    }

    /// `budget` bounds the look-ups, which may go round in a circle.
    fn derive(node: Node<'a, 'a>, budget: &mut usize) -> Parsed<Self> {
        let Some(path) = node.attribute("derivedFrom").map(str::trim) else {
            return Ok(Self(vec![node]));
        };
        let circular = || mistake(node, "`derivedFrom` leads round in a circle");
        *budget = budget.checked_sub(1).ok_or_else(circular)?;
        let mut siblings = node.parent().into_iter().flat_map(|list| list.children());
        let mut base = siblings.find(|&it| it != node && name_of(it) == Some(path));
        // Otherwise it is a path from one of the enclosing elements.
        for scope in node.ancestors().skip(1).filter(Node::is_element) {
            if base.is_none() {
                base = Self::descend(scope, path, budget)?.filter(|&found| found != node);
            }
        }
        let unknown = || {
            mistake(
                node,
                format!("`derivedFrom` names `{path:.255}`, which the file does not define"),
            )
        };
        let mut chain = Self::derive(base.ok_or_else(unknown)?, budget)?;
        chain.0.insert(0, node);
        Ok(chain)
    }

    fn descend(
        scope: Node<'a, 'a>,
        path: &str,
        budget: &mut usize,
    ) -> Parsed<Option<Node<'a, 'a>>> {
        let mut names = path.split('.');
        let first = names.next();
        let mut found = own_members(scope).find(|&it| name_of(it) == first);
        for name in names {
            let Some(node) = found else { break };
            let members = Self::derive(node, budget)?.members();
            found = members.into_iter().find(|&it| name_of(it) == Some(name));
        }
        Ok(found)
    }

    fn get(&self, tag: &str) -> Option<Node<'a, 'a>> {
        self.0.iter().find_map(|&node| child(node, tag))
    }

    pub fn number(&self, tag: &str) -> Parsed<Option<u64>> {
        self.get(tag).map(number).transpose()
    }

    pub fn required(&self, tag: &str) -> Parsed<Node<'a, 'a>> {
        let kind = self.0[0].tag_name().name();
        self.get(tag)
            .ok_or_else(|| mistake(self.0[0], format!("this <{kind}> has no <{tag}>")))
    }

    /// Its own members, and the inherited ones that it does not define anew.
    pub fn members(&self) -> Vec<Node<'a, 'a>> {
        let mut members = Vec::new();
        for &node in &self.0 {
            let nearer: Vec<_> = members.iter().map(|&it| name_of(it)).collect();
            members.extend(own_members(node).filter(|&it| !nearer.contains(&name_of(it))));
        }
        members
    }

    /// The number of its items, if it is an array.
    pub fn dimension(&self) -> Parsed<Option<u64>> {
        if !text(self.required("name")?).contains("%s") {
            return Ok(None);
        }
        let dim = self.required("dim")?;
        match number(dim)? {
            count @ ..=65536 => Ok(Some(count)),
            _ => Err(too_large(dim, "an array may have at most 65536 items")),
        }
    }

    /// The name of each item of an array, or the one name, with its distance from the first.
    pub fn instances(&self, prefix: &str) -> Parsed<Vec<(String, u64)>> {
        let name = text(self.required("name")?);
        let whole = |index: &str| {
            let whole = [prefix, &name.replace("%s", index)].concat();
            let cause = format_args!("this name has more than {MAX_NAME_BYTES} characters");
            match whole.len() <= MAX_NAME_BYTES {
                true => Ok(whole),
                false => Err(too_large(self.0[0], cause)),
            }
        };
        let Some(count) = self.dimension()? else {
            return Ok(vec![(whole("")?, 0)]);
        };
        let step = number(self.required("dimIncrement")?)?;
        let indices = match self.get("dimIndex") {
            None => (0..count).map(|index| index.to_string()).collect(),
            Some(list) => indices(text(list), count as usize + 1),
        };
        if indices.len() as u64 != count {
            return Err(mistake(
                self.required("dim")?,
                format!("<dim> is {count}, but <dimIndex> has another number of items"),
            ));
        }
        let instance = |(at, index): (u64, String)| Ok((whole(&index)?, at.saturating_mul(step)));
        (0..).zip(indices).map(instance).collect()
    }

    pub fn is_writable(&self, inherited: bool) -> bool {
        self.get("access").map_or(inherited, |access| {
            !text(access).eq_ignore_ascii_case("read-only")
        })
    }

    /// A field's lowest and highest bit, in any of the three spellings.
    pub fn bit_range(&self) -> Parsed<(u64, u64)> {
        let spellings = ["bitOffset", "lsb", "bitRange"];
        let nearest = self
            .0
            .iter()
            .find_map(|&node| spellings.iter().find_map(|tag| child(node, tag)));
        let node = nearest.map_or_else(|| self.required("bitOffset"), Ok)?;
        let range = match node.tag_name().name() {
            "lsb" => Some((number(node)?, number(self.required("msb")?)?)),
            "bitOffset" => {
                let (lowest, width) = (number(node)?, self.number("bitWidth")?.unwrap_or(1));
                Some((lowest, lowest.saturating_add(width.saturating_sub(1))))
            }
            _ => (text(node).trim_matches(['[', ']']).split_once(':')).and_then(|(high, low)| {
                Some((low.trim().parse().ok()?, high.trim().parse().ok()?))
            }),
        };
        let (one, other) = range.ok_or_else(|| mistake(node, "<bitRange> must look like [7:4]"))?;
        Ok((one.min(other), one.max(other)))
    }
}

/// Up to `most` items of `3-6`, `A-D` or `RX,TX`.
fn indices(list: &str, most: usize) -> Vec<String> {
    let ends = list
        .split_once('-')
        .map(|(first, last)| (first.trim(), last.trim()));
    if let Some((first, last)) = ends {
        if let (Ok(first), Ok(last)) = (first.parse::<u64>(), last.parse()) {
            return (first..=last).take(most).map(|it| it.to_string()).collect();
        }
        if let (Ok(first), Ok(last)) = (first.parse::<char>(), last.parse()) {
            return (first..=last).take(most).map(String::from).collect();
        }
    }
    list.split(',').map(|item| item.trim().to_owned()).collect()
}
