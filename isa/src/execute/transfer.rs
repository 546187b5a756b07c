//! Loads and stores. Each makes at most one call to [`Memory`], and changes nothing before it
//! succeeds.

use crate::operands::{Address, Indexed, Multiple, Offset, Reg, Stepping, Width};
use crate::{AccessMode, Cpu, Memory, Registers, Size, Trap};

impl Address {
    #[inline(always)]
    fn resolve(self, regs: &Registers) -> u32 {
        match self {
            Self::Offset(Offset { rn, offset })
            | Self::Unprivileged(Offset { rn, offset })
            | Self::Stepping(Stepping { rn, offset, .. }) => {
                regs.get(rn).wrapping_add_signed(offset.into())
            }
            Self::Indexed(Indexed { rn, rm, shift }) => regs
                .get(rn)
                .wrapping_add(regs.get(rm).wrapping_shl(shift.into())),
            Self::Literal(address) => address,
        }
    }

    #[inline(always)]
    fn mode(self) -> AccessMode {
        match self {
            Self::Unprivileged(_) => AccessMode::Unprivileged,
            _ => AccessMode::Plain,
        }
    }

    #[inline(always)]
    fn write_back(self, regs: &mut Registers) {
        if let Self::Stepping(Stepping { rn, step, .. }) = self {
            regs.set(rn, regs.get(rn).wrapping_add_signed(step.into()));
        }
    }
}

#[inline(always)]
fn read(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    size: Size,
    at: Address,
    mode: AccessMode,
) -> Result<u32, Trap> {
    let value = memory.load(cpu.access(at.resolve(&cpu.regs), size, false, mode)?)?;
    at.write_back(&mut cpu.regs);
    Ok(value)
}

#[inline(always)]
pub(super) fn load(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    width: Width,
    rt: Reg,
    at: Address,
) -> Result<(), Trap> {
    let value = read(cpu, memory, width.size(), at, at.mode())?;
    let value = match width {
        Width::SignedByte => value as i8 as u32,
        Width::SignedHalf => value as i16 as u32,
        Width::Byte | Width::Half | Width::Word => value,
    };
    cpu.regs.set(rt, value);
    Ok(())
}

#[inline(always)]
pub(super) fn store(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    size: Size,
    rt: Reg,
    at: Address,
) -> Result<(), Trap> {
    let access = cpu.access(at.resolve(&cpu.regs), size, true, at.mode())?;
    memory.store(access, cpu.regs.get(rt) & size.mask())?;
    at.write_back(&mut cpu.regs);
    Ok(())
}

/// Loads a new PC. From an unaligned address that is UNPREDICTABLE, and here it faults.
pub(super) fn load_target(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    at: Address,
) -> Result<u32, Trap> {
    read(cpu, memory, Size::Word, at, AccessMode::Aligned)
}

pub(super) fn load_table_entry(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    size: Size,
    table: u32,
    index: Reg,
) -> Result<u32, Trap> {
    let entry = table.wrapping_add(cpu.regs.get(index).wrapping_mul(size.bytes()));
    read(
        cpu,
        memory,
        size,
        Address::Literal(entry),
        AccessMode::Plain,
    )
}

#[inline]
pub(super) fn load_dual(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    pair: [Reg; 2],
    at: Address,
) -> Result<(), Trap> {
    let mut words = [0; 2];
    memory.load_words(
        cpu.access_words(at.resolve(&cpu.regs), 2, false)?,
        &mut words,
    )?;
    at.write_back(&mut cpu.regs);
    cpu.regs.set(pair[0], words[0]);
    cpu.regs.set(pair[1], words[1]);
    Ok(())
}

#[inline]
pub(super) fn store_dual(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    pair: [Reg; 2],
    at: Address,
) -> Result<(), Trap> {
    let words = pair.map(|reg| cpu.regs.get(reg));
    memory.store_words(cpu.access_words(at.resolve(&cpu.regs), 2, true)?, &words)?;
    at.write_back(&mut cpu.regs);
    Ok(())
}

impl Multiple {
    /// The lowest address transferred, and the base's value afterwards.
    #[inline(always)]
    fn span(self, regs: &Registers) -> (u32, u32) {
        let (base, bytes) = (regs.get(self.rn), 4 * u32::from(self.count));
        if self.descending {
            (base.wrapping_sub(bytes), base.wrapping_sub(bytes))
        } else {
            (base, base.wrapping_add(bytes))
        }
    }

    /// The numbers of the listed registers other than PC, rising.
    #[inline(always)]
    pub fn numbers(self) -> impl Iterator<Item = usize> {
        let mut left = self.list & !Self::PC;
        std::iter::from_fn(move || {
            let number = (left != 0).then(|| left.trailing_zeros() as usize & 15);
            left &= left.wrapping_sub(1);
            number
        })
    }
}

/// Executes an LDM or POP. Returns the value loaded for PC, if the list has it.
#[inline]
pub(super) fn load_multiple(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    multiple: Multiple,
) -> Result<Option<u32>, Trap> {
    let (start, end) = multiple.span(&cpu.regs);
    let mut buffer = [0; 16];
    let words = &mut buffer[..usize::from(multiple.count & 15)];
    memory.load_words(
        cpu.access_words(start, multiple.count.into(), false)?,
        words,
    )?;
    if multiple.writeback {
        cpu.regs.set(multiple.rn, end);
    }
    for (number, word) in multiple.numbers().zip(&*words) {
        cpu.regs.r[number] = *word;
    }
    Ok(words
        .last()
        .copied()
        .filter(|_| multiple.list & Multiple::PC != 0))
}

#[inline]
pub(super) fn store_multiple(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    multiple: Multiple,
) -> Result<(), Trap> {
    let (start, end) = multiple.span(&cpu.regs);
    let mut buffer = [0; 16];
    let words = &mut buffer[..usize::from(multiple.count & 15)];
    for (number, word) in multiple.numbers().zip(&mut *words) {
        *word = cpu.regs.r[number];
    }
    memory.store_words(cpu.access_words(start, multiple.count.into(), true)?, words)?;
    if multiple.writeback {
        cpu.regs.set(multiple.rn, end);
    }
    Ok(())
}

pub(super) fn load_exclusive(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    size: Size,
    rt: Reg,
    at: Offset,
) -> Result<(), Trap> {
    let value = read(
        cpu,
        memory,
        size,
        Address::Offset(at),
        AccessMode::Exclusive,
    )?;
    cpu.exclusive = true;
    cpu.regs.set(rt, value);
    Ok(())
}

/// Without a local reservation the store never reaches the bus, but its address is checked all the
/// same.
pub(super) fn store_exclusive(
    cpu: &mut Cpu,
    memory: &mut impl Memory,
    size: Size,
    rd: Reg,
    rt: Reg,
    at: Offset,
) -> Result<(), Trap> {
    let address = Address::Offset(at).resolve(&cpu.regs);
    let access = cpu.access(address, size, true, AccessMode::Exclusive)?;
    let stored = cpu.exclusive && memory.store_exclusive(access, cpu.regs.get(rt) & size.mask())?;
    cpu.exclusive = false;
    cpu.regs.set(rd, u32::from(!stored));
    Ok(())
}
