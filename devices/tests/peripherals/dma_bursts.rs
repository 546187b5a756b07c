//! Bursts, the FIFO's errors, and what the manual forbids when a stream is enabled.

use crate::bench::*;
use crate::dma::*;

const STREAM: u32 = DMA2 + 0x10;
const FCR: u32 = 0x14;
const FULL_FIFO: u32 = 7;
const FEIE: u32 = 0x80;
const PBURST_4: u32 = 1 << 21;
const MBURST_4: u32 = 1 << 23;
const DMEIF: u32 = 4;
const TIM1_UP: u32 = 6 << 25;
const TO: u32 = SRAM + 0x100;

fn copying(cr: u32, fcr: u32, items: u32) -> Bench {
    let mut bench = Bench::new();
    bench.machine.load(SRAM, &Vec::from_iter(1..=64)).unwrap();
    start(
        bench.set(STREAM, &[(FCR, fcr)]),
        STREAM,
        COPY | cr,
        [items, SRAM, TO],
    );
    bench
}

#[test]
fn the_beats_of_a_burst_share_one_setup_and_the_rest_goes_singly() {
    // Each side takes 3 cycles for a setup and 1 for a beat.
    for (bursts, items, cycles) in [(0, 4, 32), (PBURST_4, 4, 23), (PBURST_4 | MBURST_4, 4, 14)] {
        let mut bench = copying(WORDS | bursts, FULL_FIFO, items);
        assert_eq!(
            (1..99).find(|&at| bench.at(at).read(DMA2) & TCIF != 0),
            Some(cycles)
        );
    }
    let mut bench = copying(WORDS | PBURST_4 | MBURST_4, FULL_FIFO, 7);
    assert_eq!(bench.at(100).read(DMA2), HTIF | TCIF);
    assert_eq!(
        [0, 24, 28].map(|it| bench.peek(TO + it)),
        [0x0403_0201, 0x1C1B_1A19, 0]
    );
}

#[test]
fn pincos_steps_by_words_unless_there_is_a_burst() {
    for (cr, word) in [(1 << 15, 0x0D09_0501), (1 << 15 | PBURST_4, 0x0403_0201)] {
        assert_eq!(copying(cr, FULL_FIFO, 4).at(100).peek(TO), word);
    }
}

#[test]
fn a_threshold_that_is_not_whole_bursts_is_a_fifo_error() {
    for (fcr, is_pending) in [(5, false), (5 | FEIE, true)] {
        let mut bench = copying(WORDS | MBURST_4, fcr, 4);
        assert_eq!((bench.at(50).read(DMA2), bench.read(STREAM) & 1), (FEIF, 0));
        assert_eq!((bench.is_pending(56), bench.peek(TO)), (is_pending, 0));
    }
}

#[test]
fn an_update_loads_several_registers_through_dmar() {
    for (burst, fcr) in [(0, 0), (PBURST_4, FULL_FIFO)] {
        let mut bench = Bench::new();
        bench
            .machine
            .load(SRAM, &Vec::from_iter((1..=8).flat_map(u16::to_le_bytes)))
            .unwrap();
        let cr = TIM1_UP | TO_PERIPHERAL | HALVES | MINC | burst;
        bench.set(stream(DMA2, 5), &[(FCR, fcr)]);
        start(&mut bench, stream(DMA2, 5), cr, [8, TIM1 + tim::DMAR, SRAM]);
        bench.set(
            TIM1,
            &[
                (tim::DCR, 3 << 8 | 13),
                (tim::ARR, 99),
                (tim::DIER, 0x100),
                (tim::CR1, 1),
            ],
        );
        let compares = |at| [0, 4, 8, 12].map(|it| bench.at(at).read(TIM1 + tim::CCR1 + it));
        assert_eq!(
            [90, 190, 290].map(compares),
            [[0; 4], [1, 2, 3, 4], [5, 6, 7, 8]]
        );
        assert_eq!(
            [tim::DMAR; 5].map(|it| bench.read(TIM1 + it)),
            [5, 6, 7, 8, 5]
        );
        assert_eq!(bench.read(DMA2 + 4), (HTIF | TCIF) << 6);
    }
}

#[test]
fn a_request_that_waits_for_the_memory_side_is_flagged() {
    for (cr, rival, flag) in [
        (0, 3, DMEIF),
        (MINC, 3, FEIF),
        (TO_PERIPHERAL, 3, FEIF),
        (0, 0, 0),
    ] {
        let mut bench = Bench::new();
        // Two copies that unpack words into bytes keep the memory side busy, and TIM1 asks all the time.
        start(
            &mut bench,
            stream(DMA2, 5),
            TIM1_UP | cr | 1 << 16,
            [100, TIM1 + tim::CCR1, TO],
        );
        for number in [6, 7].into_iter().filter(|_| rival > 0) {
            start(
                &mut bench,
                stream(DMA2, number),
                COPY | 0x1000 | rival << 16,
                [100, SRAM, SRAM + 0x400],
            );
        }
        bench
            .at(20)
            .set(TIM1, &[(tim::ARR, 4), (tim::DIER, 0x100), (tim::CR1, 1)]);
        assert_eq!(bench.at(200).read(DMA2 + 4) >> 6 & 0xF, flag);
        assert_eq!(bench.read(stream(DMA2, 5)) & 1, 1);
    }
}

#[test]
fn a_peripheral_that_controls_the_flow_forces_the_count_and_one_round() {
    let mut bench = Bench::new();
    start(&mut bench, STREAM, 1 << 5 | CIRC, [4, ADC1, SRAM]);
    assert_eq!(
        [0, NDTR].map(|it| bench.read(STREAM + it)),
        [1 << 5 | 1, 0xFFFF]
    );
    assert_eq!(bench.set(STREAM, &[(0, 0)]).read(DMA2), TCIF);
}

#[test]
fn flags_must_be_cleared_before_a_stream_is_enabled_again() {
    for (cleared, words) in [
        (HTIF | TCIF, None),
        (0, Some("stream 0 of DMA2 was enabled with flags")),
    ] {
        let mut bench = copying(WORDS, 1, 1);
        bench
            .at(50)
            .set(DMA2, &[(8, cleared)])
            .set(STREAM, &[(0, COPY | WORDS | 1)]);
        bench.assert_misuse(words);
    }
}

#[test]
fn what_the_manual_forbids_is_reported() {
    for (cr, items, memory, words) in [
        (WORDS | MBURST_4, 8, SRAM + 0x3F0, None),
        (WORDS | MBURST_4, 8, SRAM + 0x3F8, Some("1 KiB")),
        (WORDS, 8, SRAM + 2, Some("not aligned")),
        (
            WORDS | MBURST_4 | CIRC,
            6,
            SRAM,
            Some("whole number of bursts"),
        ),
        (WORDS | COPY | CIRC, 8, SRAM, Some("only once")),
    ] {
        let mut bench = Bench::new();
        start(
            bench.set(STREAM, &[(FCR, FULL_FIFO)]),
            STREAM,
            MINC | cr,
            [items, SRAM, memory],
        );
        bench.assert_misuse(words);
    }
    copying(0, 1, 4)
        .set(STREAM, &[(NDTR, 9)])
        .assert_misuse(Some("still enabled"));
}
