//! `--set KEY=VALUE`.

use vpil_base::error::Result;

use super::tree::{Entry, MAX_DEPTH, Node, Origin, Value, too_deep};

/// Applies `setting` to the document `root`, making any table that is missing on the way.
pub(super) fn apply(root: &mut Node, setting: &str) -> Result<()> {
    let origin = Origin::Argument(format!("--set {setting}").into());
    let Some((key, text)) = setting.split_once('=') else {
        return Err(origin.error("expected KEY=VALUE, such as platform.cores=2"));
    };
    let key = split_key(key).ok_or_else(|| origin.error("the key is empty or malformed"))?;
    if key.len() > MAX_DEPTH {
        return Err(origin.error(too_deep()));
    }
    let text = text.trim();
    let value = Node::parse_value(text, &origin).unwrap_or_else(|| {
        let (value, origin) = (Value::Text(text.to_owned()), origin.clone());
        Ok(Node { value, origin })
    })?;

    let mut node = root;
    for (depth, name) in key.iter().enumerate() {
        node = child_or_new(node, name, &origin)
            .map_err(|cause| origin.error(format_args!("`{}` {cause}", key[..depth].join("."))))?;
    }
    *node = value;
    Ok(())
}

/// The parts of `a.b.0`, `a.b[0]` or `a."b.c"`.
fn split_key(key: &str) -> Option<Vec<String>> {
    let mut parts = vec![String::new()];
    let mut quoted = false;
    for c in key.trim().chars() {
        match c {
            '"' => quoted = !quoted,
            '.' | '[' if !quoted => parts.push(String::new()),
            ']' if !quoted => {}
            _ => parts.last_mut()?.push(c),
        }
    }
    (!quoted && !parts.iter().any(String::is_empty)).then_some(parts)
}

fn child_or_new<'a>(
    node: &'a mut Node,
    key: &str,
    origin: &Origin,
) -> Result<&'a mut Node, String> {
    let is_new =
        node.origin.is_argument() && matches!(&node.value, Value::Table(t) if t.is_empty());
    if is_new && key == "0" {
        node.value = Value::List(Vec::new());
    }
    match &mut node.value {
        Value::Table(entries) => {
            let found = entries.iter().position(|entry| entry.key == key);
            let index = found.unwrap_or_else(|| {
                entries.push(Entry {
                    key: key.to_owned(),
                    key_origin: origin.clone(),
                    node: Node::empty_table(origin.clone()),
                });
                entries.len() - 1
            });
            Ok(&mut entries[index].node)
        }
        Value::List(items) => {
            let length = items.len();
            let index = key.parse().ok().filter(|&index: &usize| index <= length);
            let index = index.ok_or_else(|| {
                format!("is a list of {length}, so an index from 0 must follow it, not `{key}`")
            })?;
            if index == length {
                items.push(Node::empty_table(origin.clone()));
            }
            Ok(&mut items[index])
        }
        _ => Err(format!("is a single value, so it has no key `{key}`")),
    }
}
