//! The two devices that switch a flash accelerator.

use vpil_isa::Size;
use vpil_platform::{DeviceError, FlashMode};

use crate::bench::Bench;

const ACR: u32 = 0x00;
const STAT: u32 = 0x0;
const CTL: u32 = 0x4;

/// What the STM32's accelerator is set to by an ACR of zero.
const ART_OFF: FlashMode = FlashMode {
    wait_states: Some(0),
    line_buffer: true,
    prefetch: false,
    tag_prefetch: false,
    cache: false,
    data_cache: false,
    clear_cache: false,
    clear_data_cache: false,
};

/// What the VIMS is set to by a CTL of zero.
const VIMS_OFF: FlashMode = FlashMode {
    wait_states: None,
    clear_cache: true,
    ..ART_OFF
};

fn stm32() -> Bench {
    Bench::of_preset("stm32f405", "stm32f4-flash")
}

fn vims() -> Bench {
    Bench::of_preset("cc2652", "ti-vims")
}

/// Checks that writing `value` gives the mode `base` with one change.
#[track_caller]
fn check(bench: &mut Bench, write: (u32, u32), mut base: FlashMode, change: fn(&mut FlashMode)) {
    bench.write(write.0, write.1);
    change(&mut base);
    assert_eq!(bench.effects.flash, Some(base));
}

#[test]
fn stm32_flash_has_the_reset_values_of_rm0090() {
    let mut flash = stm32();
    let values = [0x00, 0x04, 0x08, 0x0C, 0x10, 0x14].map(|offset| flash.read(offset));
    assert_eq!(values, [0, 0, 0, 0, 0x8000_0000, 0x0FFF_AAED]);
    assert!(flash.effects.steady);
}

#[test]
fn each_field_of_acr_switches_its_part() {
    let flash = &mut stm32();
    check(flash, (ACR, 5), ART_OFF, |it| it.wait_states = Some(5));
    check(flash, (ACR, 0x100), ART_OFF, |it| it.prefetch = true);
    check(flash, (ACR, 0x200), ART_OFF, |it| it.cache = true);
    check(flash, (ACR, 0x400), ART_OFF, |it| it.data_cache = true);
    flash.write(ACR, u32::MAX);
    assert_eq!(flash.read(ACR), 0x1F07);
}

#[test]
fn acr_resets_a_cache_only_while_it_is_off() {
    let flash = &mut stm32();
    check(flash, (ACR, 0x0800), ART_OFF, |it| it.clear_cache = true);
    check(flash, (ACR, 0x1000), ART_OFF, |it| {
        it.clear_data_cache = true
    });
    check(flash, (ACR, 0x0A00), ART_OFF, |it| it.cache = true);
    check(flash, (ACR, 0x1400), ART_OFF, |it| it.data_cache = true);
}

/// ST's HAL sets the latency so.
#[test]
fn byte_written_to_acr_leaves_the_others() {
    let mut flash = stm32();
    flash.write(ACR, 0x702);
    flash.try_write(ACR, Size::Byte, 5).unwrap();
    assert_eq!(flash.read(ACR), 0x705);
    flash.try_write(ACR + 1, Size::Byte, 1).unwrap();
    assert_eq!(flash.read(ACR), 0x105);
    assert_eq!(flash.try_read(ACR + 1, Size::Byte), Ok(1));
}

#[test]
fn locked_registers_of_the_stm32_ignore_writes() {
    let mut flash = stm32();
    for offset in [0x0C, 0x10, 0x14] {
        let before = flash.read(offset);
        flash.write(offset, !before);
        assert_eq!(flash.effects.flash, None);
        assert_eq!(flash.read(offset), before);
    }
}

#[test]
fn each_field_of_vims_ctl_switches_its_part() {
    let vims = &mut vims();
    assert_eq!((vims.read(STAT), vims.read(CTL)), (0, 0x04));
    check(vims, (CTL, 0x01), VIMS_OFF, |it| {
        (it.cache, it.clear_cache) = (true, false)
    });
    check(vims, (CTL, 0x03), VIMS_OFF, |_| ());
    check(vims, (CTL, 0x04), VIMS_OFF, |it| it.tag_prefetch = true);
    check(vims, (CTL, 0x20), VIMS_OFF, |it| it.line_buffer = false);
}

#[test]
fn vims_stat_follows_ctl_at_once_and_ignores_writes() {
    let mut vims = vims();
    vims.write(CTL, u32::MAX);
    assert_eq!((vims.read(STAT), vims.read(CTL)), (0x33, 0xE000_003F));
    vims.try_write(CTL, Size::Byte, 1).unwrap();
    vims.write(STAT, 0);
    assert_eq!((vims.read(STAT), vims.read(CTL)), (0x01, 0xE000_0001));
    assert!(vims.effects.steady);
    assert_eq!(vims.try_read(CTL + 3, Size::Byte), Ok(0xE0));
}

#[test]
fn vims_has_two_registers_and_no_split_mode() {
    let mut vims = vims();
    assert_eq!(vims.try_read(8, Size::Word), Err(DeviceError::Bus));
    assert_eq!(vims.try_write(8, Size::Word, 0), Err(DeviceError::Bus));
    let split = vims.try_write(CTL, Size::Word, 2);
    assert!(matches!(split, Err(DeviceError::Unmodelled(_))));
}
