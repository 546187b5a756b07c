//! USB, SDIO, Ethernet and the FSMC, with nothing plugged in.

use vpil_devices::Preset;
use vpil_isa::Size;
use vpil_platform::{DeviceError, Engine};

use crate::bench::*;

const OTG: u32 = 0x5000_0000;
const GRSTCTL: u32 = OTG + 0x10;
const GINTSTS: u32 = OTG + 0x14;
const SDIO: u32 = 0x4001_2C00;
const ETH: u32 = 0x4002_8000;
const FSMC: u32 = 0xA000_0000;

fn chip(preset: &str) -> Bench {
    let description = Preset::named(preset).unwrap().description();
    let mut bench = Bench::at_reset(&description, SLEEP, Engine::Blocks).with_all_clocks();
    bench.set(RCC, &[(0x34, !0), (0x38, !0)]);
    bench
}

fn with_48_mhz() -> Bench {
    let mut bench = chip("stm32f407");
    bench.clock("PLL48CLK", 48_000_000);
    bench
}

#[test]
fn a_usb_core_resets_only_with_its_phy_clock_and_keeps_its_mode() {
    let mut bench = chip("stm32f407");
    bench.set(OTG, &[(0x0C, 1 << 29), (0x18, 8), (0x10, 1)]);
    assert_eq!(bench.at(100).read(GRSTCTL), 0x8000_0001);
    assert_eq!(
        bench.clock("PLL48CLK", 48_000_000).at(110).read(GRSTCTL),
        0x8000_0000
    );
    assert_eq!((bench.read(GINTSTS) & 1, bench.read(OTG + 0x18)), (1, 0));

    // A host channel halts when it is told to.
    bench.set(OTG, &[(0x520, 1 << 31), (0x520, 3 << 30)]);
    assert_eq!([0x520, 0x528].map(|it| bench.read(OTG + it)), [0, 2]);
}

#[test]
fn a_device_that_does_not_sense_vbus_is_suspended_after_3_ms() {
    for (gccfg, flags) in [(0x21_0000, 0xC00), (0x09_0000, 0)] {
        let mut bench = with_48_mhz();
        bench.set(OTG, &[(0x08, 1), (0x18, 0x800), (0x38, gccfg)]);
        assert_eq!(
            [47_999, 48_000].map(|it| bench.at(it).read(GINTSTS) & 0xC00),
            [0, flags]
        );
        assert_eq!(bench.is_pending(67), flags != 0);
    }
}

#[test]
fn what_a_device_queues_stays_until_it_is_flushed() {
    let mut bench = with_48_mhz();
    bench.set(OTG, &[(0x104, 4 << 16), (0x81C, 2), (0x834, 2)]);
    let state = |bench: &mut Bench| (bench.read(OTG + 0x938), bench.read(GINTSTS) >> 18 & 1);
    assert_eq!(state(&mut bench), (4, 1));
    assert_eq!(state(bench.set(OTG, &[(0x2000, 0); 3])), (1, 0));
    assert_eq!(state(bench.set(OTG, &[(0x10, 1 << 6 | 1 << 5)])), (4, 1));
    assert_eq!(
        [7, 8].map(|it| bench.at(it).read(GRSTCTL) & 0x20),
        [0x20, 0]
    );
}

#[test]
fn an_sd_command_is_sent_in_48_periods_and_times_out_after_64_more() {
    // SDIO_CK has 400 kHz, or 40 cycles.
    for (command, cycle, flag) in [(0x400, 48 * 40, 0x80), (0x448, 112 * 40, 0x04)] {
        let mut bench = with_48_mhz();
        bench.set(SDIO, &[(0, 3), (4, 0x100 | 118), (0x0C, command)]);
        assert_eq!(
            [cycle - 1, cycle].map(|it| bench.at(it).read(SDIO + 0x34)),
            [0x800, flag]
        );
        assert_eq!(bench.set(SDIO, &[(0x38, flag)]).read(SDIO + 0x34), 0);
    }
}

#[test]
fn the_mac_resets_and_no_phy_answers() {
    let mut bench = with_48_mhz();
    bench.set(ETH, &[(0, 0xC), (0x1000, 1), (0x10, 0x09)]);
    assert_eq!(
        [0, 0x1000].map(|it| bench.read(ETH + it)),
        [0x8000, 0x2_0100]
    );
    assert_eq!([1023, 1024].map(|it| bench.at(it).read(ETH + 0x10)), [9, 8]);
    assert_eq!(bench.read(ETH + 0x14), 0xFFFF);
    bench
        .set(ETH, &[(0x1018, 1 << 13)])
        .refuses(ETH + 0x1004, 0, "Ethernet frame");
}

#[test]
fn an_external_bank_is_a_bus_error_until_it_is_enabled() {
    let mut bench = with_48_mhz();
    assert_eq!(
        bench.try_write(0x6C00_0000, Size::Half, 1),
        Err(DeviceError::Bus)
    );
    bench
        .set(FSMC, &[(0x18, 0x1011)])
        .set(0x6C00_0000, &[(0, 1)]);
    assert_eq!(bench.read(0x6C00_0000), 0);
}

#[test]
fn an_idle_peripheral_is_set_up_and_refuses_to_send() {
    let mut bench = chip("stm32f446");
    for (base, setup, start, words) in [
        (0x4000_6C00, (0, 1), (0, 3), "CEC"),
        (0x4000_6000, (0, 1), (4, 1 << 13), "FMPI2C"),
        (0x4001_5800, (4, 0x80), (4, 1 << 16), "SAI"),
        (0xA000_1000, (0, 1), (0x14, 0x19F), "QUADSPI"),
    ] {
        assert_eq!(bench.set(base, &[setup]).read(base + setup.0), setup.1);
        bench.refuses(base + start.0, start.1, words);
    }
}
