//! Where variables and their members lie, for code that reads a kernel's structures.

use std::ops::Range;

use super::catalogue::Storage;
use super::symbols::{Symbol, demangle};
use super::types::Part;
use super::{Image, Names};

impl Image {
    fn all_symbols(&self) -> &[Symbol] {
        self.0.program.as_ref().map_or(&[], |it| it.symbols.all())
    }

    /// The bytes of a function or a variable, also under the name that link-time optimisation gives
    /// to a static one.
    pub(crate) fn extent_of(&self, name: &str) -> Option<Range<u32>> {
        let is_named = |it: &&Symbol| {
            let suffix = it.name.strip_prefix(name);
            suffix.is_some_and(|it| {
                it.is_empty() || it.starts_with(".lto_priv.") || it.starts_with(".llvm.")
            })
        };
        let symbol = self
            .all_symbols()
            .iter()
            .filter(is_named)
            .max_by_key(|it| it.is_global)?;
        Some(symbol.address..symbol.address.saturating_add(symbol.size as u32))
    }

    pub(crate) fn address_of(&self, name: &str) -> Option<u32> {
        Some(self.extent_of(name)?.start)
    }

    /// The bytes of each variable that can be written.
    pub(crate) fn writable_variables(&self) -> impl Iterator<Item = Range<u32>> {
        let variables = self
            .all_symbols()
            .iter()
            .filter(|it| !it.is_function && !it.is_read_only && it.size > 0);
        variables.map(|it| it.address..it.address.saturating_add(it.size as u32))
    }

    /// The name of the variable that starts at `address`, without what compilers append to it.
    pub(crate) fn variable_starting_at(&self, address: u32) -> Option<String> {
        let mut all = self.all_symbols().iter();
        let symbol = all.find(|it| it.address == address && !it.is_function && it.size > 0)?;
        Some(demangle(&symbol.name).split('.').next()?.to_owned())
    }
}

/// A struct type from the debug information. It has no members if the image lacks the type.
#[derive(Clone, Copy)]
pub(crate) struct Structure<'a>(Option<Part<'a>>);

impl Names<'_> {
    /// The name and the addresses of the innermost array of numbers that holds `address`, such as
    /// `tasks[1].stack`.
    pub fn array_holding(&self, address: u32) -> Option<(String, Range<u32>)> {
        let (name, offset) = self.image.variable_at(address)?;
        let (catalogue, base) = (&self.catalogue, address.checked_sub(offset)?);
        let mut records = catalogue.variables.iter().copied();
        let record = records.find(|&die| catalogue.home(die) == Storage::At(base))?;
        let (path, array) = Part::whole(catalogue, record)?.array_holding(offset.into())?;
        let start = base.checked_add((array.offset / 8).try_into().ok()?)?;
        let end = start.checked_add(array.bytes()?.try_into().ok()?)?;
        Some((name + &path, start..end))
    }

    /// The type of the variable called `name`.
    pub(crate) fn structure_of(&self, name: &str) -> Structure<'_> {
        let records = self
            .catalogue
            .named(&self.catalogue.variables, name)
            .into_iter();
        let mut parts = records.filter_map(|die| Part::whole(&self.catalogue, die));
        // A declaration may have only an opaque pointer where the definition has the whole type.
        Structure(parts.find(|it| it.pointer().is_none_or(|it| it.target().is_some())))
    }
}

impl Structure<'_> {
    /// The member at the first of these paths that exists. A path is names joined by dots.
    pub fn member(self, paths: &[&str]) -> Self {
        let follow = |path: &&str| {
            path.split('.')
                .try_fold(self.0?, |part, name| part.member(name).ok())
        };
        Self(paths.iter().find_map(follow))
    }

    /// The type that this pointer points to.
    pub fn target(self) -> Self {
        Self(self.0.and_then(|it| it.pointer()?.target()))
    }

    /// The offset in bytes of the [member](Self::member) at one of these paths.
    pub fn offset(self, paths: &[&str]) -> Option<u32> {
        (self.member(paths).0?.offset / 8).try_into().ok()
    }

    pub fn bytes(self) -> Option<u32> {
        self.0?.bytes()?.try_into().ok()
    }
}
