//! The JSON Schemas of a platform file, and of a scenario's `[platform]` table.

use schemars::{JsonSchema, Schema};
use serde_json::json;
use vpil_base::{described, schema};
use vpil_devices::{LEGACY_CHIP, PRESETS, Registry};
use vpil_platform::Description;

/// A platform file, whole or laid over a preset.
pub struct PlatformFile;

/// A scenario's `[platform]` table.
pub struct PlatformTable;

described!(PlatformFile, |_| {
    let mut file = layer();
    file.insert("title".into(), "vpil platform".into());
    file.insert("if".into(), json!({ "required": ["preset"] }));
    file.insert("else".into(), whole().into());
    file
});

described!(PlatformTable, |_| {
    let mut table = layer();
    let file = json!({ "description": "A platform file to start from.", "type": "string" });
    schema::keys(&mut table).insert("file".into(), file);
    let choice = json!([{ "required": ["preset"] }, { "required": ["file"] }]);
    table.insert("oneOf".into(), choice);
    table
});

fn layer() -> Schema {
    let mut layer = whole();
    schema::make_layer(&mut layer);
    let names: Vec<_> = PRESETS.iter().map(|preset| preset.name).collect();
    let preset = json!({ "description": "A built-in platform to start from.", "enum": names });
    schema::keys(&mut layer).insert("preset".into(), preset);
    layer
}

fn whole() -> Schema {
    let mut whole = schema::of::<Description>();
    let keys = schema::keys(&mut whole);
    let registry = Registry::default();
    let kinds = registry.kinds().iter().map(|kind| &*kind.name);
    let kinds: Vec<_> = kinds.chain([LEGACY_CHIP.0]).collect();
    keys["device"]["additionalProperties"]["properties"]["kind"]["enum"] = json!(kinds);
    keys["version"]["maximum"] = super::VERSION.into();
    schema::add_keys::<StubKeys>(&mut whole);
    schema::add_keys::<FlashKeys>(&mut whole);
    whole
}

#[derive(JsonSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct FlashKeys {
    /// A file that keeps what firmware writes to flash between runs. `false` removes an inherited one.
    #[schemars(extend("type" = ["string", "boolean"], "not" = { "const": true }))]
    flash_file: String,
}

/// What `stubs::Keys` takes out before the description is read.
#[derive(JsonSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct StubKeys {
    /// An SVD file, whose peripherals become plain storage. `false` removes an inherited one.
    #[schemars(extend("type" = ["string", "boolean"], "not" = { "const": true }))]
    svd: String,
    /// The peripherals of the SVD file that become stubs. By default all do.
    svd_stubs: Vec<String>,
    /// Registers, fields or bits that always read as a number, or as the other bits named.
    pinned: serde_json::Map<String, serde_json::Value>,
}
