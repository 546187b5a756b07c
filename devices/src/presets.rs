//! The built-in platforms.

use vpil_platform::Description;

/// What the timing of a preset's memories rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryTiming {
    /// Measurements of the chip.
    Silicon,
    /// The chip's manuals.
    Manuals,
    /// It describes no chip that has been checked.
    Generic,
}

/// A built-in platform.
#[derive(Clone, Copy, Debug)]
pub struct Preset {
    /// The value of `preset` that selects it.
    pub name: &'static str,
    /// Its platform file.
    pub text: &'static str,
    /// How far its cycles can be trusted.
    pub timing: MemoryTiming,
    /// The largest share by which a program's cycles have been found to fall short of those on the
    /// real chip, if any have been measured. `docs/reference/accuracy.md` has the measurements.
    pub measured_error: Option<f64>,
}

macro_rules! preset {
    ($folder:literal, $name:literal, $timing:ident) => {
        preset!($folder, $name, $timing, None)
    };
    ($folder:literal, $name:literal, $timing:ident, $error:expr) => {
        Preset {
            name: $name,
            text: include_str!(concat!("../", $folder, "/", $name, ".toml")),
            timing: MemoryTiming::$timing,
            measured_error: $error,
        }
    };
}

/// All of them.
pub const PRESETS: &[Preset] = &[
    preset!("presets", "m0plus", Generic),
    preset!("presets", "m3", Generic),
    preset!("presets", "m4f", Generic),
    preset!("presets", "shared-bus", Generic),
    preset!("presets", "stm32f100", Silicon, Some(0.0071)),
    preset!("chips", "stm32f401", Manuals),
    preset!("chips", "stm32f405", Manuals, Some(0.103)),
    preset!("chips", "stm32f407", Manuals, Some(0.103)),
    preset!("chips", "stm32f411", Manuals),
    preset!("chips", "stm32f446", Manuals),
    preset!("presets", "cc2650", Silicon),
    preset!("presets", "cc2652", Silicon, Some(0.005)),
    preset!("presets", "mps2-an385", Generic),
    preset!("presets", "mps2-an386", Generic),
];

/// A kind that stands for all the peripherals of a preset, and that preset. Platform files of
/// version 1 may name it.
pub const LEGACY_CHIP: (&str, &str) = ("stm32f4-peripherals", "stm32f405");

impl Preset {
    /// The preset of this name.
    pub fn named(name: &str) -> Option<&'static Self> {
        PRESETS.iter().find(|preset| preset.name == name)
    }

    /// Whether a platform has its timing. That needs only the part before the devices, which are
    /// most of a chip's file.
    pub fn is_timed_as(&self, platform: &Description) -> bool {
        let head = self.text.split("\n[device.").next().unwrap_or_default();
        toml::from_str(head).is_ok_and(|own: Description| own.same_timing_as(platform))
    }

    /// What its file says.
    pub fn description(&self) -> Description {
        toml::from_str(self.text).expect("a test reads every preset")
    }
}
