//! RCC, PWR, the bus bridges, SysTick's reference and `core_speed`.

use vpil_isa::Size;
use vpil_platform::{CoreSpeed, Description, Engine};

use crate::bench::tim::*;
use crate::bench::*;

/// 8 MHz / 8 * 336 / 2.
const PLL_168_MHZ: u32 = 1 << 22 | 336 << 6 | 8;

fn at_speed(share: f64) -> Description {
    Description {
        core_speed: CoreSpeed::try_from(share).unwrap(),
        ..description()
    }
}

#[test]
fn registers_have_their_reset_values() {
    let mut bench = Bench::at_reset(&description(), SLEEP, Engine::Blocks);
    for (offset, value) in [
        (0, 0x83),
        (4, 0x2400_3010),
        (8, 0),
        (0x30, 0x10_0000),
        (0x74, 0x0E00_0000),
    ] {
        assert_eq!(bench.read(RCC + offset), value);
    }
    assert_eq!(Bench::new().read(0x4000_7000), 0x4000);
}

#[test]
fn the_pll_changes_the_future_and_not_the_past() {
    let mut bench = Bench::new();
    bench.at(16_000).set(RCC, &[(4, PLL_168_MHZ), (8, 2)]);
    assert_eq!(bench.read(CFGR), 2, "SWS waits for the PLL");
    bench.set(RCC, &[(0, 0x0101_0001)]);
    assert_eq!((bench.read(RCC), bench.read(CFGR)), (0x0303_0003, 0xA));
    let machine = &bench.at(16_000 + 168_000).machine;
    assert_eq!(machine.clock_hz(), 168_000_000);
    assert_eq!(machine.seconds_at(16_000), 0.001);
    assert_eq!(machine.seconds_at(machine.now()), 0.002);
    bench.set(RCC, &[(0, 0), (4, 0)]);
    assert_eq!(bench.read(RCC), 0x0303_0000, "what is in use stays on");
    assert_eq!(bench.read(RCC + 4), PLL_168_MHZ);
}

#[test]
fn the_ahb_prescaler_skips_32() {
    for (code, divisor) in [(7, 1), (8, 2), (11, 16), (12, 64), (15, 512)] {
        let hz = Bench::new().set(CFGR, &[(0, code << 4)]).machine.clock_hz();
        assert_eq!(hz, 16_000_000 / divisor);
    }
}

#[test]
fn a_pll_for_another_crystal_is_refused() {
    let for_25_mhz = PLL_168_MHZ - 8 + 25;
    (Bench::new().set(RCC, &[(4, for_25_mhz)])).refuses(
        RCC,
        0x0101_0001,
        "`platform.crystal` is 8 MHz",
    );
}

#[test]
fn timers_run_at_twice_a_divided_bus() {
    for (ppre1, counts) in [(0, 800), (4, 800), (5, 400), (7, 100)] {
        let mut bench = Bench::new();
        bench.set(CFGR, &[(0, ppre1 << 10)]).set(TIM2, &[(CR1, 1)]);
        assert_eq!(bench.at(800).read(TIM2 + CNT), counts);
    }
}

#[test]
fn a_peripheral_without_its_clock_stands_still_and_ignores_writes() {
    let mut bench = Bench::new();
    bench.set(TIM2, &[(CR1, 1)]).at(10).set(RCC, &[(0x40, 0)]);
    assert_eq!(bench.set(TIM2, &[(CNT, 77)]).at(50).read(TIM2 + CNT), 0);
    assert_eq!(bench.set(RCC, &[(0x40, 1)]).at(55).read(TIM2 + CNT), 15);
}

#[test]
fn a_reset_bit_resets_its_peripheral_alone() {
    let mut bench = Bench::new();
    bench.set(TIM1, &[(ARR, 5)]).set(TIM8, &[(ARR, 6)]);
    bench
        .set(RCC, &[(0x24, 1)])
        .set(TIM1, &[(ARR, 7)])
        .set(RCC, &[(0x24, 0)]);
    assert_eq!(
        (bench.read(TIM1 + ARR), bench.read(TIM8 + ARR)),
        (0xFFFF, 6)
    );
}

#[test]
fn an_apb_bridge_repeats_a_narrow_write() {
    let mut bench = Bench::new();
    bench.try_write(TIM2 + ARR, Size::Half, 0x1234).unwrap();
    assert_eq!(bench.read(TIM2 + ARR), 0x1234_1234);
}

#[test]
fn an_apb_access_takes_two_cycles_of_its_bus_more_than_an_ahb_access() {
    let cycles = |page: u16, cfgr: u32, engine| {
        // movw r0, #0; movt r0, #page; ldr r1, [r0]; nop
        let program = [0xF240, 0, 0xF2C4, page, 0x6801, 0xBF00, 0xBF00];
        let mut bench = Bench::at_reset(&description(), &program, engine).with_all_clocks();
        bench.set(CFGR, &[(0, cfgr)]).machine.stop_at(0x0800_0014);
        bench.machine.run_until(1000);
        bench.machine.now()
    };
    for engine in [Engine::Blocks, Engine::Lockstep] {
        let gpioa = cycles(2, 0, engine);
        assert_eq!(cycles(0, 0, engine), gpioa + 2);
        assert_eq!(cycles(0, 5 << 10, engine), gpioa + 8);
        assert_eq!(cycles(1, 5 << 10 | 4 << 13, engine), gpioa + 4);
    }
}

#[test]
fn systick_counts_an_eighth_of_the_clock_whatever_the_cores_speed() {
    for (share, counts) in [(1.0, 100), (0.25, 400)] {
        let mut bench = Bench::at_reset(&at_speed(share), SLEEP, Engine::Blocks);
        for (address, value) in [(0xE000_E014, 1000u32), (0xE000_E010, 1)] {
            bench
                .machine
                .poke(0, address, &value.to_le_bytes())
                .unwrap();
        }
        assert_eq!(bench.at(800).peek(0xE000_E018), 1001 - counts);
    }
}

#[test]
fn core_speed_slows_the_core_and_leaves_the_timers() {
    let mut bench = Bench::at_reset(&at_speed(0.4), SLEEP, Engine::Blocks).with_all_clocks();
    bench.set(TIM2, &[(ARR, 1000), (DIER, 1), (CR1, 1)]);
    assert_eq!(bench.machine.clock_hz(), 6_400_000);
    assert_eq!(bench.at(400).read(TIM2 + CNT), 1000);
    assert!(!bench.is_pending(28));
    assert!(bench.at(402).is_pending(28));
}

#[test]
fn an_address_beyond_the_registers_is_a_gap() {
    Bench::new().refuses(RCC + 0x100, 0, "Unmodelled");
}
