//! The CRC unit and the random number generator.

use crate::bench::*;

const CRC: u32 = 0x4002_3000;
const RNG: u32 = 0x5006_0800;

#[test]
fn the_crc_of_data_and_its_own_crc_is_zero_and_a_reset_spares_idr() {
    let mut bench = Bench::new();
    // A lone 1 after the initial value leaves the polynomial.
    assert_eq!(bench.set(CRC, &[(0, !1)]).read(CRC), 0x04C1_1DB7);
    let sum = bench.set(CRC, &[(0, 0x1234_5678)]).read(CRC);
    assert_eq!(bench.set(CRC, &[(0, sum)]).read(CRC), 0);
    bench.set(CRC, &[(4, 0x1A5), (8, 1)]);
    assert_eq!([0, 4].map(|it| bench.read(CRC + it)), [!0, 0xA5]);
}

fn with_rng(hz: u64) -> Bench {
    let mut bench = Bench::new();
    bench
        .clock("PLL48CLK", hz)
        .set(RCC, &[(0x34, !0)])
        .set(RNG, &[(0, 0xC)]);
    bench
}

#[test]
fn a_number_takes_40_periods() {
    let mut bench = with_rng(8_000_000);
    assert_eq!(bench.at(79).read(RNG + 4), 0);
    assert_eq!(
        (bench.at(80).read(RNG + 4), bench.is_pending(80)),
        (1, true)
    );
    // These are the upper halves of SplitMix64's published first numbers for the seed 0.
    assert_eq!((bench.read(RNG + 8), bench.read(RNG + 4)), (0xE220_A839, 0));
    assert_eq!(bench.at(160).read(RNG + 8), 0x6E78_9E6A);
}

#[test]
fn a_clock_below_a_sixteenth_of_hclk_is_an_error() {
    let mut bench = with_rng(999_999);
    assert_eq!(bench.at(2000).read(RNG + 4), 0x22);
    assert_eq!(
        bench.clock("PLL48CLK", 1_000_000).at(3000).read(RNG + 4),
        0x21
    );
    assert_eq!(bench.set(RNG, &[(4, 0)]).read(RNG + 4), 0x01);
}
