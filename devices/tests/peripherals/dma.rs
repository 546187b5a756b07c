//! The DMA controllers, alone and against the core.

use vpil_platform::{Engine, Stop};

use crate::adc::{self, converting};
use crate::bench::*;

const DMA1: u32 = 0x4002_6000;
pub const DMA2: u32 = 0x4002_6400;
pub const NDTR: u32 = 4;

pub const CIRC: u32 = 1 << 8;
pub const MINC: u32 = 1 << 10;
pub const HALVES: u32 = 0x2800;
pub const WORDS: u32 = 0x5000;
pub const TO_PERIPHERAL: u32 = 0x40;
pub const COPY: u32 = 0x80 | 1 << 9 | MINC;
pub const FEIF: u32 = 1;
const TEIF: u32 = 8;
pub const HTIF: u32 = 0x10;
pub const TCIF: u32 = 0x20;

pub fn stream(controller: u32, number: u32) -> u32 {
    controller + 0x10 + 0x18 * number
}

pub fn start(bench: &mut Bench, stream: u32, cr: u32, [items, peripheral, memory]: [u32; 3]) {
    bench.set(
        stream,
        &[(NDTR, items), (8, peripheral), (0xC, memory), (0, cr | 1)],
    );
}

/// ADC1 converts PA0, PA1 and PA2 round and round, a result every 30 cycles from cycle 34.
fn scanning(cr2: u32) -> Bench {
    let sequence = [
        (adc::SQR1, 2 << 20),
        (adc::SQR3, 1 << 5 | 2 << 10),
        (adc::CR1, adc::SCAN),
    ];
    let mut bench = converting(&sequence);
    bench.set(ADC1, &[(adc::CR2, adc::SWSTART | 0x102 | cr2)]);
    bench
}

#[test]
fn an_adc_fills_a_buffer_with_both_flags_and_then_stops() {
    let mut bench = scanning(0);
    start(
        &mut bench,
        stream(DMA2, 0),
        HALVES | MINC | 0x10,
        [4, ADC1 + adc::DR, SRAM],
    );
    assert_eq!(
        (bench.at(90).read(DMA2), bench.read(stream(DMA2, 0) + NDTR)),
        (HTIF, 2)
    );
    assert!(!bench.is_pending(56));
    assert_eq!(bench.at(400).read(DMA2), HTIF | TCIF);
    let buffer = [0, 4, 8].map(|offset| bench.peek(SRAM + offset));
    assert_eq!(buffer, [2000 << 16 | 1000, 1000 << 16 | 3000, 0]);
    assert!(bench.is_pending(56));
    assert_eq!(
        (bench.read(stream(DMA2, 0)) & 1, bench.read(ADC1) & 0x20),
        (0, 0)
    );
    assert_eq!(bench.set(DMA2, &[(8, HTIF)]).read(DMA2), TCIF);
}

#[test]
fn an_item_takes_its_setup_and_data_phase_on_each_side() {
    // 3 cycles of setup, 3 on the APB, 3 of setup.
    let mut bench = scanning(0);
    start(
        &mut bench,
        stream(DMA2, 0),
        HALVES,
        [1, ADC1 + adc::DR, SRAM],
    );
    assert_eq!([43, 44].map(|cycle| bench.at(cycle).peek(SRAM)), [0, 1000]);
}

#[test]
fn circular_and_double_buffer_modes_go_round() {
    for (mode, buffers) in [
        (CIRC, [1000 << 16 | 3000, 0]),
        (1 << 18, [2000 << 16 | 1000, 1000 << 16 | 3000]),
    ] {
        let mut bench = scanning(1 << 9);
        bench.set(stream(DMA2, 4), &[(0x10, SRAM + 4)]);
        start(
            &mut bench,
            stream(DMA2, 4),
            HALVES | MINC | mode,
            [2, ADC1 + adc::DR, SRAM],
        );
        assert_eq!([bench.at(140).peek(SRAM), bench.peek(SRAM + 4)], buffers);
        assert_eq!(
            (bench.read(DMA2 + 4), bench.read(stream(DMA2, 4) + NDTR)),
            (HTIF | TCIF, 2)
        );
    }
}

#[test]
fn the_wrong_channel_gets_no_requests_and_the_adc_overruns() {
    let mut bench = scanning(0);
    start(
        &mut bench,
        stream(DMA2, 0),
        HALVES | 1 << 25,
        [4, ADC1 + adc::DR, SRAM],
    );
    assert_eq!(
        (bench.at(200).peek(SRAM), bench.read(ADC1) & 0x20),
        (0, 0x20)
    );
}

#[test]
fn dual_mode_packs_two_results_in_a_word() {
    let mut bench = converting(&[
        (adc::CCR, 0x8006),
        (0x100 + adc::SQR3, 1),
        (0x100 + adc::CR2, 1),
    ]);
    start(&mut bench, stream(DMA2, 0), WORDS, [1, ADC1 + 0x308, SRAM]);
    bench.set(ADC1, &[(adc::CR2, adc::SWSTART)]);
    assert_eq!(bench.at(80).peek(SRAM), 2000 << 16 | 1000);
}

#[test]
fn the_fifo_waits_for_its_threshold_and_is_flushed_when_stopped() {
    let mut bench = scanning(0);
    bench.set(stream(DMA2, 0), &[(0x14, 7)]);
    start(
        &mut bench,
        stream(DMA2, 0),
        0x4800 | MINC,
        [16, ADC1 + adc::DR, SRAM],
    );
    assert_eq!(
        (bench.at(80).peek(SRAM), bench.read(stream(DMA2, 0) + 0x14)),
        (0, 0xF)
    );
    bench.set(stream(DMA2, 0), &[(0, 0)]).at(90);
    assert_eq!(
        (bench.peek(SRAM), bench.read(DMA2)),
        (2000 << 16 | 1000, TCIF)
    );
}

#[test]
fn a_usart_is_fed_from_flash_at_its_baud_rate() {
    let mut bench = Bench::new();
    bench.machine.load(0x0800_1000, b"vpil").unwrap();
    bench.set(USART2, &[(8, 16), (0x14, 0x80), (0x0C, 0x2008)]);
    start(
        &mut bench,
        stream(DMA1, 6),
        4 << 25 | TO_PERIPHERAL | MINC,
        [4, USART2 + 4, 0x0800_1000],
    );
    assert_eq!(
        bench.at(550).serial("USART2", |port, _| port.take_output()),
        b"vp"
    );
    assert_eq!(
        bench.at(900).serial("USART2", |port, _| port.take_output()),
        b"il"
    );
    // The USART asked before the stream had fetched its first byte.
    assert_eq!(bench.read(DMA1 + 4), (FEIF | HTIF | TCIF) << 16);
}

#[test]
fn a_timer_gets_a_compare_value_at_each_update() {
    let mut bench = Bench::new();
    bench.machine.load(SRAM, &[11, 0, 22, 0]).unwrap();
    start(
        &mut bench,
        stream(DMA2, 5),
        6 << 25 | TO_PERIPHERAL | HALVES | MINC,
        [2, TIM1 + tim::CCR1, SRAM],
    );
    bench.set(TIM1, &[(tim::ARR, 99), (tim::DIER, 0x100), (tim::CR1, 1)]);
    assert_eq!(
        [90, 190, 290].map(|cycle| bench.at(cycle).read(TIM1 + tim::CCR1)),
        [0, 11, 22]
    );
}

#[test]
fn the_higher_priority_goes_first() {
    let mut bench = Bench::new();
    start(
        &mut bench,
        stream(DMA2, 0),
        COPY | WORDS,
        [50, SRAM, SRAM + 0x400],
    );
    start(
        &mut bench,
        stream(DMA2, 1),
        COPY | WORDS | 3 << 16,
        [50, SRAM, SRAM + 0x800],
    );
    let first = (1..)
        .map(|cycle| bench.at(cycle).read(DMA2) & (TCIF << 6 | TCIF))
        .find(|&it| it != 0);
    assert_eq!(first, Some(TCIF << 6));
}

#[test]
fn ccm_and_unmapped_addresses_are_transfer_errors() {
    for address in [0x1000_0000, 0x3000_0000] {
        let mut bench = Bench::new();
        start(&mut bench, stream(DMA2, 0), COPY, [4, address, SRAM]);
        assert_eq!(
            (bench.at(20).read(DMA2), bench.read(stream(DMA2, 0)) & 1),
            (TEIF, 0)
        );
    }
    Bench::new().refuses(stream(DMA1, 0), COPY | 1, "cannot copy memory");
}

#[test]
fn an_unmodelled_address_is_a_gap_for_dma_too() {
    let mut bench = Bench::new();
    start(&mut bench, stream(DMA2, 0), COPY, [4, TIM1 + 0x100, SRAM]);
    let stop = bench.machine.run_until(20);
    assert!(
        matches!(&stop, Stop::Gap { what, .. } if what.contains("TIM1, reached by DMA")),
        "{stop:?}"
    );
}

#[test]
fn a_copy_slows_the_core_only_in_the_memory_that_they_share() {
    // movs r0, #1; lsls r0, #29; ldm r0, {r1-r7}; a branch back to that.
    let program = [0x2001, 0x0740, 0xE890, 0x00FE, 0xE7FC];
    let run = |base: Option<u32>, engine| {
        let mut bench = Bench::at_reset(&description(), &program, engine).with_all_clocks();
        if let Some(base) = base {
            bench.machine.load(base + 0x100, &[0xA5; 2000]).unwrap();
            start(
                &mut bench,
                stream(DMA2, 0),
                COPY | WORDS,
                [500, base + 0x100, base + 0x1000],
            );
            assert_eq!(bench.at(5000).peek(base + 0x1000 + 1996), 0xA5A5_A5A5);
        }
        bench.at(5000).machine.instructions(0)
    };
    let counts = |engine| [None, Some(0x2001_C000), Some(SRAM)].map(|base| run(base, engine));
    let [alone, apart, together] = counts(Engine::Lockstep);
    assert_eq!(counts(Engine::Blocks), [alone, apart, together]);
    assert_eq!(apart, alone);
    // Each of the 1000 accesses costs the core at most one cycle.
    assert!(
        (alone * 4 / 5..alone - 50).contains(&together),
        "{together} of {alone}"
    );
}
