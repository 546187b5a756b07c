//! Random values, biased towards the edges where arithmetic goes wrong.

use fastrand::Rng;

fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// A value of `width` bits.
pub fn field(rng: &mut Rng, width: u32) -> u32 {
    let all = u32::MAX >> (32 - width);
    match rng.u8(..8) {
        0 => pick(rng, &[0, 1, all, all - 1, all >> 1, all - (all >> 1)]),
        1 => rng.u32(..=all) >> rng.u32(..width),
        _ => rng.u32(..=all),
    }
}

fn edge(rng: &mut Rng, width: u32) -> u32 {
    let near = pick(rng, &[0, 1u32 << (width - 1)]);
    near.wrapping_add_signed(pick(rng, &[-1, 0, 0, 1])) & u32::MAX >> (32 - width)
}

pub fn integer(rng: &mut Rng) -> u32 {
    match rng.u8(..10) {
        0 | 1 => edge(rng, 32),
        2 => edge(rng, 16) << 16 | edge(rng, 16),
        3 => (0..4).fold(0, |word, _| word << 8 | edge(rng, 8)),
        // Around a power of two, where saturation begins.
        4 => (pick(rng, &[1, u32::MAX]) << rng.u32(..32)).wrapping_add_signed(rng.i32(-1..=1)),
        // A shift's distance.
        5 => rng.u32(..) << 8 | rng.u32(..=34),
        6 => (rng.i32(..) >> rng.u32(..32)) as u32,
        _ => rng.u32(..),
    }
}

/// The bits of a float, often related to `other` so that sums cancel and comparisons tie.
pub fn float(rng: &mut Rng, other: u32) -> u32 {
    let sign = u32::from(rng.bool()) << 31;
    let exponent = match rng.u8(..12) {
        0 => return integer(rng),
        1 => return other.wrapping_add_signed(rng.i32(-2..=2)) ^ sign,
        2 => {
            return sign
                | pick(
                    rng,
                    &[0, 0, 0x7F80_0000, 0x7FC0_0000, 0x7F80_0001, 0x3F80_0000],
                );
        }
        3 => pick(rng, &[0, 0, 1, 2, 253, 254, 255]),
        // Products that land near underflow or overflow.
        4 => pick(rng, &[63, 190]) + rng.u32(..3),
        // The range of half precision, then that of the integers.
        5 => rng.u32(100..146),
        6 => rng.u32(124..161),
        7 => rng.u32(..256),
        _ => rng.u32(125..130),
    };
    let fraction = match rng.u8(..4) {
        0 => field(rng, 23),
        // Few bits, for exact results and ties.
        1 => rng.u32(..) << rng.u32(..24),
        2 => u32::MAX << rng.u32(..24),
        _ => rng.u32(..),
    };
    sign | exponent << 23 | fraction & 0x7F_FFFF
}

/// Any flags, any rounding mode, and each of AHP, DN and FZ half of the time.
pub fn fpscr(rng: &mut Rng) -> u32 {
    // Cumulative flags that are already set would hide those that the instruction raises.
    let writable = if rng.u8(..4) == 0 {
        0xF7C0_009F
    } else {
        0xF7C0_0000
    };
    rng.u32(..) & writable
}
