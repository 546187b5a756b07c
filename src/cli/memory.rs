//! The options of `vpil exec` that name addresses: `--entry`, `--until`, `--write` and `--dump`.

use vpil_base::number::{parse_number, parse_word};
use vpil_firmware::image::Image;
use vpil_platform::Machine;
use vpil_results::MemoryDump;

/// The most bytes in all dumps together.
pub(super) const DUMP_LIMIT: u64 = 256 << 20;

pub(super) fn parse_address(text: &str, image: &Image) -> Result<u32, String> {
    let (base, offset) = match text.rsplit_once('+') {
        Some((base, offset)) => (base.trim(), parse_word(offset)?),
        None => (text.trim(), 0),
    };
    let base = match base.starts_with(|c: char| c.is_ascii_digit() || c == '-') || base.is_empty() {
        true => parse_word(base)?,
        false => image.symbol(base).map_err(|error| error.to_string())?,
    };
    (base.checked_add(offset)).ok_or_else(|| "the address does not fit in 32 bits".to_owned())
}

fn nothing_at(address: u32) -> String {
    format!("there is no memory or register at {address:#010x}")
}

pub(super) fn write(machine: &mut Machine, text: &str, image: &Image) -> Result<(), String> {
    let (address, value) = text.split_once('=').ok_or("expected ADDR=VALUE")?;
    let address = parse_address(address, image)?;
    let value = match value.trim().strip_prefix('-').map(parse_word).transpose()? {
        Some(magnitude @ ..=0x8000_0000) => magnitude.wrapping_neg(),
        Some(_) => return Err(format!("`{value}` does not fit in 32 bits")),
        None => parse_word(value)?,
    };
    let cores = if Machine::is_private(address) {
        machine.cores()
    } else {
        1
    };
    (0..cores)
        .try_for_each(|core| machine.poke(core, address, &value.to_le_bytes()))
        .map_err(|unmapped| nothing_at(unmapped.address))
}

/// Reads the memory once already, so that a wrong address does not cost a whole run.
pub(super) fn plan_dump(
    machine: &Machine,
    text: &str,
    image: &Image,
    room: &mut u64,
) -> Result<MemoryDump, String> {
    let (address, length) = text.rsplit_once(':').ok_or("expected ADDR:LEN")?;
    let (address, length) = (parse_address(address, image)?, parse_number(length)?);
    let too_much = || format!("the dumps exceed the limit of {} MiB", DUMP_LIMIT >> 20);
    *room = room.checked_sub(length).ok_or_else(too_much)?;
    if u64::from(address) + length > 1 << 32 {
        return Err("this reaches past the last address".to_owned());
    }
    let mut bytes = vec![0; length as usize];
    match machine.peek(0, address, &mut bytes) {
        Ok(()) => Ok(MemoryDump { address, bytes }),
        Err(unmapped) => Err(nothing_at(unmapped.address)),
    }
}
