//! The ports and their pins.

use vpil_isa::Size;

use crate::bench::tim::*;
use crate::bench::*;

const GPIOC: u32 = GPIOA + 0x800;
const MODER: u32 = 0;
const OTYPER: u32 = 4;
const PUPDR: u32 = 0x0C;
const IDR: u32 = 0x10;
const ODR: u32 = 0x14;
const BSRR: u32 = 0x18;
const LCKR: u32 = 0x1C;
const AFRH: u32 = 0x24;
const LCKK: u32 = 1 << 16;

#[test]
fn bsrr_sets_and_resets_and_setting_wins() {
    let mut bench = Bench::new();
    bench.set(GPIOC, &[(ODR, 0b0110), (BSRR, 0b0011 << 16 | 0b0001)]);
    assert_eq!(
        (bench.read(GPIOC + ODR), bench.read(GPIOC + BSRR)),
        (0b0101, 0)
    );
    bench
        .try_write(GPIOC + BSRR + 2, Size::Half, 0b0100)
        .unwrap();
    assert_eq!(bench.read(GPIOC + ODR), 1);
}

#[test]
fn an_output_is_push_pull_or_open_drain() {
    let mut bench = Bench::new();
    bench.watch("PC0").at(1).set(GPIOC, &[(MODER, 1)]);
    bench
        .at(2)
        .set(GPIOC, &[(ODR, 1)])
        .at(3)
        .set(GPIOC, &[(OTYPER, 1)]);
    bench.at(4).set(GPIOC, &[(PUPDR, 1)]);
    assert_eq!(bench.edges(), "1:a0 2:a1 3:az 4:a1");
}

#[test]
fn idr_shows_inputs_pulls_and_outputs_but_no_analog_pin() {
    let mut bench = Bench::new();
    bench
        .drive("PC0", true)
        .drive("PC1", false)
        .drive("PC4", true);
    bench.set(
        GPIOC,
        &[(PUPDR, 0b01_01_00), (MODER, 0b11_01 << 6), (ODR, 8)],
    );
    assert_eq!(bench.read(GPIOC + IDR), 0b01101);
}

#[test]
fn a_timer_reaches_a_pin_only_through_its_alternate_function() {
    let mut bench = Bench::new();
    bench.watch("PC6").set(TIM3, &[(CCMR1, 0x50), (CCER, 1)]);
    bench.at(1).set(GPIOC, &[(MODER, 2 << 12), (0x20, 3 << 24)]);
    bench.at(2).set(GPIOC, &[(0x20, 2 << 24)]);
    assert_eq!(bench.edges(), "2:a1");
}

#[test]
fn the_lock_sequence_freezes_the_chosen_pins_until_a_reset() {
    let pins = 1 << 9 | 1;
    let mut bench = Bench::new();
    bench.set(
        GPIOC,
        &[LCKK | pins, pins, LCKK | pins].map(|it| (LCKR, it)),
    );
    assert_eq!(
        [LCKR; 2].map(|it| bench.read(GPIOC + it)),
        [pins, LCKK | pins]
    );
    let registers = [MODER, OTYPER, PUPDR, AFRH, ODR, LCKR];
    bench.set(GPIOC, &registers.map(|it| (it, !0)));
    assert_eq!(
        registers.map(|it| bench.read(GPIOC + it)),
        [!0xC_0003, 0xFDFE, !0xC_0003, !0xF0, 0xFFFF, LCKK | pins]
    );
    bench.set(RCC, &[(0x10, 4), (0x10, 0)]);
    assert_eq!(bench.set(GPIOC, &[(MODER, 1)]).read(GPIOC + MODER), 1);
}

#[test]
fn a_mistake_in_the_lock_sequence_locks_nothing() {
    for writes in [[LCKK | 1, 3, LCKK | 1], [LCKK | 1; 3], [1, 1, LCKK | 1]] {
        let mut bench = Bench::new();
        bench.set(GPIOC, &writes.map(|it| (LCKR, it)));
        assert_eq!([LCKR; 2].map(|it| bench.read(GPIOC + it)), [1, 1]);
        assert_eq!(bench.set(GPIOC, &[(MODER, 1)]).read(GPIOC + MODER), 1);
    }
}
