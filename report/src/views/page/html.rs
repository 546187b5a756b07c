//! Builds HTML. Markup comes only from literals, and everything else is escaped.

use std::fmt::{Display, Write as _};

use serde::Serialize;
use vpil_base::error::printable;
use vpil_results::anatomy::Cause;

#[derive(Default)]
pub(super) struct Html(String);

/// An element's name and attributes, such as `p class=hint`.
pub(super) struct Tag(String);

impl From<&'static str> for Tag {
    fn from(markup: &'static str) -> Self {
        Self(markup.into())
    }
}

/// `markup` with one more attribute.
pub(super) fn tag(markup: impl Into<Tag>, attribute: &'static str, value: impl Display) -> Tag {
    let mut html = Html(format!("{} {attribute}=\"", markup.into().0));
    html.text(value);
    Tag(html.0 + "\"")
}

impl Html {
    pub fn markup(&mut self, markup: &'static str) {
        self.0 += markup;
    }

    pub fn append(&mut self, other: &Self) {
        self.0 += &other.0;
    }

    pub fn as_bytes(&self) -> &[u8] {
        self.0.as_bytes()
    }

    /// One line of text: control characters show as escapes, as they do in the terminal.
    pub fn text(&mut self, text: impl Display) {
        for c in printable(&text.to_string()).chars() {
            match c {
                '<' | '>' | '&' | '"' => _ = write!(self.0, "&#{};", u32::from(c)),
                _ => self.0.push(c),
            }
        }
    }

    pub fn nest(&mut self, tag: impl Into<Tag>, content: impl FnOnce(&mut Self)) {
        let Tag(markup) = tag.into();
        _ = write!(self.0, "<{markup}>");
        content(self);
        _ = write!(
            self.0,
            "</{}>",
            markup.split(' ').next().unwrap_or_default()
        );
    }

    pub fn put(&mut self, tag: impl Into<Tag>, text: impl Display) {
        self.nest(tag, |html| html.text(text));
    }

    /// A heading that starts with `>` is that of a column of numbers. No rows give no table.
    pub fn table<const N: usize>(
        &mut self,
        headings: [&str; N],
        rows: impl IntoIterator<Item = [Cell; N]>,
    ) {
        let mut rows = rows.into_iter().peekable();
        if rows.peek().is_none() {
            return;
        }
        self.markup("<div class=scroll><table><tr>");
        for heading in headings {
            match heading.strip_prefix('>') {
                Some(heading) => self.put("th class=number", heading),
                None => self.put("th", heading),
            }
        }
        for row in rows {
            self.markup("\n<tr>");
            for (cell, heading) in row.into_iter().zip(headings) {
                let tag = if heading.starts_with('>') {
                    "td class=number"
                } else {
                    "td"
                };
                self.nest(tag, |html| html.append(&cell.0));
            }
        }
        self.markup("</table></div>\n");
    }

    /// Data for the script, which fills the enclosing element.
    pub fn data(&mut self, data: &impl Serialize) {
        let json = serde_json::to_string(data).expect("the data has only strings as keys");
        // Only a `<` could end the element, and JSON has those only in strings.
        self.nest("script type=application/json", |html| {
            html.0 += &json.replace('<', "\\u003c")
        });
    }
}

/// The contents of a table's cell.
pub(super) struct Cell(Html);

impl Cell {
    pub fn with(content: impl FnOnce(&mut Html)) -> Self {
        let mut html = Html::default();
        content(&mut html);
        Self(html)
    }

    /// A bar for a share from 0 to 1, in the colour of a cause.
    pub fn bar(share: f64, cause: Cause) -> Self {
        let (width, cause) = (100.0 * share, cause.key());
        let bar = tag(
            "i",
            "style",
            format!("width:{width:.1}%;--key:var(--{cause})"),
        );
        Self::with(|html| html.nest("span class=bar", |html| html.put(bar, "")))
    }
}

pub(super) fn cell(text: impl Display) -> Cell {
    Cell::with(|html| html.text(text))
}

/// A dash where there is nothing.
pub(super) fn optional(text: Option<impl Display>) -> Cell {
    text.map_or_else(|| cell("–"), cell)
}

/// The outcome of a check.
pub(super) fn judgement(passed: bool) -> Cell {
    Cell::with(|html| match passed {
        true => html.put("b class=good", "ok"),
        false => html.put("b class=bad", "FAIL"),
    })
}
