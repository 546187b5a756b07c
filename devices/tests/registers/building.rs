use vpil_devices::{PRESETS, Preset};
use vpil_platform::description::DeviceDescription;
use vpil_platform::units::Bytes;

use crate::bench::description;

#[test]
fn the_generic_presets_have_five_devices() {
    for name in ["m0plus", "m3", "m4f", "shared-bus"] {
        let description = Preset::named(name).unwrap().description();
        assert_eq!(vpil_devices::build(&description).unwrap().list.len(), 5);
    }
}

#[test]
fn every_preset_is_valid() {
    for preset in PRESETS {
        let description = preset.description();
        assert_eq!(description.validate(), Ok(()), "{}", preset.name);
        assert_eq!(vpil_devices::build(&description).err(), None);
        assert!(preset.is_timed_as(&description), "{}", preset.name);
    }
}

#[test]
fn mistakes_name_their_key() {
    let refusal = |name: &str, spoil: fn(&mut DeviceDescription)| {
        let mut description = description();
        spoil(description.device.get_mut(name).unwrap());
        vpil_devices::build(&description).unwrap_err().to_string()
    };
    let unknown = refusal("uart", |device| device.kind = "usart".into());
    let start = "device.uart.kind: there is no device of kind `usart`; the kinds are ";
    assert!(unknown.starts_with(start) && unknown.contains(" uart"));
    assert_eq!(
        refusal("environment", |device| device.size = Bytes(4096)),
        "device.environment.size: the environment registers take 69632 bytes"
    );
    assert_eq!(
        refusal("locks", |device| device.irq = Some(3)),
        "device.locks.irq: a device of kind `locks` takes no `irq`"
    );
    assert_eq!(
        refusal("timer", |device| device.kind = "environment".into()),
        "device.timer.kind: a platform has at most one environment interface"
    );
}
