use vpil_platform::Description;
use vpil_platform::description::{DeviceDescription, PRESETS};
use vpil_platform::units::Bytes;

use crate::bench::description;

#[test]
fn the_generic_presets_have_five_devices() {
    for name in ["m0plus", "m3", "m4f", "shared-bus"] {
        let (_, text) = PRESETS.iter().find(|preset| preset.0 == name).unwrap();
        let description: Description = toml::from_str(text).unwrap();
        assert_eq!(vpil_devices::build(&description).unwrap().len(), 5);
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
