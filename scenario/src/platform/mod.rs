//! A platform from its layers: a preset, a platform file, then further keys and `--set`.

mod legacy;
mod schema;
mod stubs;
mod wires;

pub use schema::{PlatformFile, PlatformTable};
pub use stubs::Stubs;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use vpil_base::error::{Error, Result};
use vpil_base::words::{nearest, suggest};
use vpil_devices::{Environment, MemoryTiming, Model, PRESETS, Preset, Registry, Wire};
use vpil_platform::description::{DeviceDescription, Invalid, Range};
use vpil_platform::units::Bytes;
use vpil_platform::units::Frequency;
use vpil_platform::{Description, DeviceId, Devices, Netlist};

use self::legacy::Legacy;
use self::stubs::Keys;
use crate::document::Document;
use crate::document::tree::{Entry, Node, Origin, Value};

/// The newest version of the platform format.
const VERSION: u32 = 1;

/// A checked description, and where its values came from.
#[derive(Clone, Debug)]
pub struct Platform {
    pub description: Description,
    /// The preset's name, or the file's.
    pub name: String,
    file: Option<PathBuf>,
    /// The file that keeps its flash between runs.
    pub flash_file: Option<PathBuf>,
    pub stubs: Arc<Stubs>,
    /// Its nets and registers, by the names that scenarios use.
    pub netlist: Arc<Netlist>,
    /// The wires that lead to no other port, which only a scenario can still join.
    loose_wires: Vec<Wire>,
    registry: Registry,
    document: Document,
}

impl Platform {
    /// Loads what a `[platform]` table names, and lays the table's other keys over it.
    pub fn load(table: Document) -> Result<Self> {
        Self::load_with(table, Registry::default())
    }

    /// The same, with the kinds of device in `registry`.
    pub fn load_with(mut table: Document, registry: Registry) -> Result<Self> {
        if !matches!(table.root.value, Value::Table(_)) {
            return Err(table.error_at(&[""; 0], "expected a table with `preset` or `file`"));
        }
        check_choice_keys(&table)?;
        drop_overridden_choice(&mut table.root);
        let (mut legacy, mut flash_file) = (Legacy::new(), None);
        let (name, file, (mut document, mut svd)) =
            match (table.contains(&["preset"]), table.contains(&["file"])) {
                (true, true) => {
                    return Err(table.error_at(&["file"], "give `preset` or `file`, not both"));
                }
                (true, false) => {
                    let (name, document) = read_preset(&table)?;
                    (name.to_owned(), None, (document, None))
                }
                (false, true) => {
                    let path = table.path_at(&["file"])?;
                    let name = path.file_name().unwrap_or_default().to_string_lossy();
                    (
                        name.into_owned(),
                        Some(path.clone()),
                        read_file(&path, &mut legacy, &mut flash_file)?,
                    )
                }
                (false, false) => {
                    let cause = "needs a `preset`, such as \"m4f\", or a `file`";
                    return Err(table.error_at(&[""; 0], cause));
                }
            };
        if table.contains(&["svd"]) {
            svd = svd_path(&table)?;
        }
        take_flash_file(&mut table, &mut flash_file)?;
        table.root.remove("preset");
        table.root.remove("file");
        // A key that is missing belongs in the platform file.
        let home = document.root.origin.clone();
        legacy.overlay(&mut document.root, table.root)?;
        document.root.origin = home;
        document.check_version(VERSION)?;

        let keys = Keys::take(&mut document, svd);
        let mut platform = Self {
            description: document.deserialize()?,
            name,
            file,
            flash_file,
            stubs: Arc::default(),
            netlist: Arc::default(),
            loose_wires: Vec::new(),
            registry,
            document,
        };
        add_environment(&mut platform.description);
        platform.validate()?;
        platform.stubs = Arc::new(Stubs::new(keys, &mut platform.description)?);
        platform.validate()?;
        platform.check_devices()?;
        Ok(platform)
    }

    fn check_devices(&mut self) -> Result<()> {
        for (name, DeviceDescription { kind, .. }) in &self.description.device {
            let kinds = || self.registry.kinds().iter().map(|it| &*it.name);
            if kinds().all(|known| known != kind)
                && let Some(meant) = nearest(kind, kinds())
            {
                let cause = format!("there is no device of kind `{kind}`; did you mean `{meant}`?");
                return Err(self.document.error_at(&["device", name, "kind"], cause));
            }
        }
        let devices = self.registry.assemble(&self.description);
        let (devices, loose_wires) = devices.map_err(|invalid| self.invalid(invalid))?;
        (self.netlist, self.loose_wires) = (devices.netlist, loose_wires);
        Ok(())
    }

    /// Makes its devices, as at power-on.
    pub fn devices(&self) -> Result<Devices> {
        let devices = self
            .registry
            .clone()
            .with_aggressor()
            .build(&self.description);
        devices.map_err(|invalid| self.invalid(invalid))
    }

    fn validate(&self) -> Result<()> {
        (self.description.validate()).map_err(|invalid| self.invalid(invalid))
    }

    /// Adds a device that has no registers, which renumbers the others.
    pub fn add_master(&mut self, kind: &str, base: u32) -> Result<DeviceId> {
        let name = add_device(&mut self.description, kind, kind, base, Bytes(4));
        self.validate()?;
        Ok(DeviceId(self.description.device.range(..name).count()))
    }

    /// The files that it was read from.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let flash_file = self.flash_file.iter().filter(|it| it.exists());
        (self.file.iter().chain(&self.stubs.svd).chain(flash_file)).map(PathBuf::as_path)
    }

    /// Loads `--platform NAME|FILE`, changed by `--set platform.KEY=VALUE`.
    pub fn from_options(choice: &str, settings: &[String]) -> Result<Self> {
        let origin = Origin::Argument(format!("--platform {choice}").into());
        let is_preset = Preset::named(choice).is_some();
        let is_path = choice.contains(['/', '\\', '.']) || Path::new(choice).is_file();
        let table = |key: &str, value| {
            let node = Node {
                value,
                origin: origin.clone(),
            };
            Value::Table(vec![Entry {
                key: key.to_owned(),
                key_origin: origin.clone(),
                node,
            }])
        };
        let key = if is_path && !is_preset {
            "file"
        } else {
            "preset"
        };
        let value = table("platform", table(key, Value::Text(choice.to_owned())));
        let mut document = Document::from_root(Node { value, origin });
        for setting in settings {
            document.set(setting)?;
        }
        let table = document.take("platform");
        match document.root.entries().first() {
            None => Self::load(table).and_then(|it| it.check_wires(&[]).map(|()| it)),
            Some(entry) => Err(entry.key_origin.error(format_args!(
                "unknown key `{}`; here keys start with `platform.` or `checks.`, as in platform.cores=2",
                entry.key
            ))),
        }
    }

    /// What the timing of its memories rests on. A chip's basis is lost with any change to that timing.
    pub fn memory_timing(&self) -> MemoryTiming {
        self.timed_chip()
            .map_or(MemoryTiming::Generic, |chip| chip.timing)
    }

    /// The share by which its cycles have been measured to fall short of a real chip's, if they have.
    pub fn measured_error(&self) -> Option<f64> {
        self.timed_chip()?.measured_error
    }

    /// The clock of the real chip that it stands for, if that has no model of its clock tree and is
    /// slower than this platform.
    pub fn exceeded_clock(&self) -> Option<Frequency> {
        let chip = Preset::named(&self.name).filter(|it| it.timing == MemoryTiming::Silicon)?;
        Some(chip.description().clock).filter(|clock| clock.0 < self.description.clock.0)
    }

    /// The preset of a real chip whose timing it has.
    fn timed_chip(&self) -> Option<&'static Preset> {
        // Parsing is a good part of a short run, so its own preset comes first, and one with other
        // memories is not parsed at all.
        let has_memories = |preset: &&Preset| {
            let mut memories = self.description.timed_memories();
            memories.all(|(name, _)| preset.text.contains(&format!("[memory.{name}]")))
        };
        let presets = Preset::named(&self.name).into_iter().chain(PRESETS);
        let mut chips = presets
            .filter(|it| it.timing != MemoryTiming::Generic)
            .filter(has_memories);
        chips.find(|it| it.is_timed_as(&self.description))
    }

    /// Places a mistake in the description at the line or option that made it.
    pub fn invalid(&self, invalid: Invalid) -> Error {
        self.document
            .error_at(&invalid.key, wires::with_suggestion(invalid.cause))
    }
}

/// `--set platform.preset=m3` replaces a `file` that was given before it, and the other way round.
fn drop_overridden_choice(table: &mut Node) {
    let is_choice = |entry: &&Entry| entry.key == "preset" || entry.key == "file";
    let choices: Vec<_> = table.entries().iter().filter(is_choice).collect();
    if let [first, second] = choices[..]
        && second.key_origin.is_argument()
    {
        table.remove(&first.key.clone());
    }
}

/// Without its `preset`, a platform would be blamed for all the keys that it lacks.
fn check_choice_keys(layer: &Document) -> Result<()> {
    for entry in layer.root.entries() {
        if let Some(meant) =
            nearest(&entry.key, ["preset", "file"]).filter(|&meant| meant != entry.key)
        {
            let cause = format!("unknown key `{}`; did you mean `{meant}`?", entry.key);
            return Err(entry.key_origin.error(cause));
        }
    }
    Ok(())
}

/// The preset that the key `preset` of `table` names.
fn read_preset(table: &Document) -> Result<(&'static str, Document)> {
    let names = || PRESETS.iter().map(|preset| preset.name);
    let Some(Value::Text(wanted)) = table.root.child("preset").map(|node| &node.value) else {
        return Err(table.error_at(&["preset"], suggest("", names())));
    };
    match Preset::named(wanted) {
        Some(Preset { name, text, .. }) => {
            Ok((name, Document::parse(&format!("<preset {name}>"), text)?))
        }
        None => {
            let cause = format!("unknown preset `{wanted}`; {}", suggest(wanted, names()));
            Err(table.error_at(&["preset"], cause))
        }
    }
}

/// The path under one layer's key `svd`, which is relative to that layer's file.
fn svd_path(layer: &Document) -> Result<Option<PathBuf>> {
    match layer.root.child("svd").map(|node| &node.value) {
        None | Some(Value::Boolean(false)) => Ok(None),
        Some(_) => layer.path_at(&["svd"]).map(Some),
    }
}

/// Moves a layer's `flash_file` to `path`. `false` removes one that a layer below has named.
fn take_flash_file(layer: &mut Document, path: &mut Option<PathBuf>) -> Result<()> {
    match layer.root.child("flash_file").map(|node| &node.value) {
        None => {}
        Some(Value::Boolean(false)) => *path = None,
        Some(_) => *path = Some(layer.new_path_at(&["flash_file"])?),
    }
    layer.root.remove("flash_file");
    Ok(())
}

/// A platform file laid over its preset, and the SVD file that it names.
fn read_file(
    path: &Path,
    legacy: &mut Legacy,
    flash_file: &mut Option<PathBuf>,
) -> Result<(Document, Option<PathBuf>)> {
    let mut file = Document::read(path)?;
    file.check_version(VERSION)?;
    if file.contains(&["file"]) {
        let cause = "a platform file can start from a `preset`, but not from another file";
        return Err(file.error_at(&["file"], cause));
    }
    if file.contains(&["platform"]) {
        let cause = "this table belongs in a scenario; a platform file has its keys at the top";
        return Err(file.error_at(&["platform"], cause));
    }
    check_choice_keys(&file)?;
    take_flash_file(&mut file, flash_file)?;
    let svd = svd_path(&file)?;
    if !file.contains(&["preset"]) {
        let origin = file.root.origin.clone();
        let layer = std::mem::replace(&mut file.root, Node::empty_table(origin));
        legacy.overlay(&mut file.root, layer)?;
        return Ok((file, svd));
    }
    let (_, mut document) = read_preset(&file)?;
    file.root.remove("preset");
    legacy.overlay(&mut document.root, file.root)?;
    Ok((document, svd))
}

/// Every platform has the environment interface, at its standard place unless it says otherwise.
fn add_environment(description: &mut Description) {
    if (description.device.values()).all(|device| device.kind != Environment::KIND) {
        add_device(
            description,
            Environment::KIND,
            Environment::KIND,
            0x5F00_0000,
            Bytes(0x11000),
        );
    }
}

/// Returns the device's name: `name`, lengthened if that is taken.
fn add_device(
    description: &mut Description,
    name: &str,
    kind: &str,
    base: u32,
    size: Bytes,
) -> String {
    let mut name = name.to_owned();
    while description.device.contains_key(&name) {
        name.push('_');
    }
    let device = DeviceDescription::new(kind, Range { base, size });
    description.device.insert(name.clone(), device);
    name
}
