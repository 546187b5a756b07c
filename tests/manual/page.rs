//! The pages of the manual, as GitHub's Markdown parser reads them.

use std::fs;
use std::sync::LazyLock;

use roxmltree::{Document, Node, ParsingOptions};

use crate::common::{Folder, repository};

pub static PAGES: LazyLock<Vec<Page>> = LazyLock::new(|| {
    let inside = |folder: &str| {
        let entries = fs::read_dir(repository(folder)).unwrap();
        Vec::from_iter(entries.map(|it| format!("{folder}/{}", it.unwrap().file_name().display())))
    };
    let mut names = ["docs/guide", "docs/reference", "docs/internals"]
        .map(inside)
        .concat();
    names.extend(
        inside("examples")
            .iter()
            .map(|it| format!("{it}/README.md")),
    );
    names.retain(|name| name.ends_with(".md") && repository(name).exists());
    names.sort();
    names.insert(0, "README.md".into());
    names.into_iter().map(Page::read).collect()
});

#[derive(Default)]
pub struct Page {
    /// From the top of the repository.
    pub path: String,
    pub headings: Vec<String>,
    pub links: Vec<String>,
    /// Code within the text.
    pub spans: Vec<String>,
    pub blocks: Vec<Block>,
    /// The cells of every table's rows.
    pub rows: Vec<Vec<String>>,
}

/// A fenced block of code.
pub struct Block {
    /// The heading above it.
    pub section: String,
    pub language: String,
    pub text: String,
    /// The name that ends the paragraph before it, as in "write `main.c`:".
    pub file: Option<String>,
}

impl Page {
    pub fn named(path: &str) -> &'static Self {
        PAGES.iter().find(|page| page.path == path).expect(path)
    }

    pub fn blocks_in(&self, language: &str) -> impl Iterator<Item = &Block> {
        self.blocks.iter().filter(move |it| it.language == language)
    }

    /// Whether it describes an example whose image the reader must bring, so that nothing on it can run.
    pub fn needs_foreign_image(&self) -> bool {
        let is_built = repository(&self.path).with_file_name("Makefile").exists();
        self.path.starts_with("examples/") && !is_built
    }

    fn read(path: String) -> Self {
        let file = repository(&path).display().to_string();
        let xml = Folder::new().tool("cmark-gfm", &["-e", "table", "-t", "xml", &file]);
        let options = ParsingOptions {
            allow_dtd: true,
            ..ParsingOptions::default()
        };
        let document = Document::parse_with_options(&xml, options).unwrap();
        let mut page = Self {
            path,
            ..Self::default()
        };
        for node in document.descendants() {
            let attribute = |name| node.attribute(name).unwrap_or_default().to_owned();
            match node.tag_name().name() {
                "heading" => page.headings.push(words(node)),
                "link" | "image" => page.links.push(attribute("destination")),
                "code" => page.spans.push(words(node)),
                "table_row" => {
                    let cells = node.children().filter(Node::is_element);
                    page.rows.push(cells.map(words).collect());
                }
                "code_block" => page.blocks.push(Block {
                    section: page.headings.last().unwrap().clone(),
                    language: attribute("info"),
                    text: node.text().unwrap().to_owned(),
                    file: announced_file(node),
                }),
                _ => {}
            }
        }
        page
    }
}

impl Block {
    /// Its lines as a shell takes them: continued ones joined, and without comments.
    pub fn commands(&self) -> Vec<String> {
        let bare = |line: &str| line.split(" #").next().unwrap().trim().to_owned();
        self.text.replace("\\\n", "").lines().map(bare).collect()
    }
}

fn words(node: Node) -> String {
    let leaves = node.descendants();
    let leaves = leaves.filter(|it| matches!(it.tag_name().name(), "text" | "code"));
    leaves.filter_map(|it| it.text()).collect()
}

fn announced_file(block: Node) -> Option<String> {
    let colon = block.prev_sibling_element()?.last_element_child()?;
    let name = colon.prev_sibling_element()?;
    (words(colon) == ":" && name.has_tag_name("code")).then(|| words(name))
}
