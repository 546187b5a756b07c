//! A block is a predecoded run of instructions that ends at a branch. It executes without time, and
//! builds the signature by which its timing is looked up.
//!
//! ```text
//! | 1 | first instruction | ... | last instruction | next passes | jumped | count (6 bits) |
//!
//! an instruction:  | condition passed (1) | latency (4) | window (3) | misalignment (2) |
//! ```
//!
//! An instruction has only the fields that can vary for it, so most have none. If its condition
//! fails, its other fields are zero. The leading one keeps signatures of different lengths apart.
//!
//! The pipeline decodes the instruction after the block while the last one executes. So the path
//! also holds that instruction's condition, and LR if it is a return.

use std::sync::Arc;

use vpil_isa::{Class, Condition, Cpu, Flow, ItState, Op, Registers, Size, execute, is_wide};

use super::block_memory::{ACCESS_BITS, BlockMemory};
use crate::core::{Setup, continuation};
use crate::memory::Fabric;
use crate::timing::{Decoded, Decoder, Traits, latency};
use crate::tracepoint::Tracepoints;

pub const LATENCY_BITS: u32 = 4;
/// The width of the signature's lowest field, the number of instructions that ran.
const COUNT_BITS: u32 = 6;
pub const ENDING_BITS: u32 = COUNT_BITS + 2;
pub const JUMPED: u32 = 1 << COUNT_BITS;
pub const NEXT_PASSES: u32 = 2 << COUNT_BITS;
const BODY_BITS: u32 = u64::BITS - ENDING_BITS - 1;
pub const MAX_ACCESSES: usize = (BODY_BITS / ACCESS_BITS) as usize;
const MAX_STEPS: usize = 48;

/// A condition as a truth table over N, Z, C and V, which the host evaluates without a branch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TruthTable(u16);

impl TruthTable {
    const ALWAYS: Self = Self(u16::MAX);

    pub fn of(condition: Condition) -> Self {
        let mut registers = Registers::default();
        Self((0..16).fold(0, |truths, flags| {
            registers.set_nzcv(flags << 28);
            truths | u16::from(registers.passes(condition)) << flags
        }))
    }

    #[inline(always)]
    pub fn hold(self, registers: &Registers) -> bool {
        let flags = [
            registers.negative,
            registers.zero,
            registers.carry,
            registers.overflow,
        ];
        let index = flags
            .into_iter()
            .fold(0, |index, flag| 2 * index + u32::from(flag));
        u32::from(self.0) >> index & 1 != 0
    }
}

#[derive(Clone, Copy, Debug)]
struct BlockStep {
    op: Op,
    condition: TruthTable,
    /// Whether the instruction has a condition or a latency that depends on its operands, or follows
    /// one that moves SP.
    varies: bool,
    moves_sp: bool,
    variable_latency: bool,
    accesses: bool,
}

impl BlockStep {
    /// The width of its fields in the signature, without that of its condition.
    fn effect_bits(&self) -> u32 {
        u32::from(self.variable_latency) * LATENCY_BITS + u32::from(self.accesses) * ACCESS_BITS
    }
}

/// The position in a signature of the lowest bit of each of one instruction's fields.
#[derive(Clone, Copy, Debug, Default)]
pub struct Fields {
    pub condition: Option<u32>,
    pub latency: Option<u32>,
    pub access: Option<u32>,
}

/// A predecoded run of instructions. Clones share the instructions.
#[derive(Clone, Debug)]
pub struct Block {
    pub start: (u32, ItState),
    steps: Arc<[BlockStep]>,
    /// The steps' instructions, and the one after them, which Decode sees too.
    decoded: Arc<[Decoded]>,
    ending: BlockEnding,
    pub uses_fpu: bool,
}

/// What the pipeline can observe, beyond the instructions run, when a block ends without a jump.
#[derive(Clone, Copy, Debug)]
struct BlockEnding {
    condition: TruthTable,
    link: bool,
}

/// The outcomes of one run of a block. With the node and the guards, they decide its timing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct BlockPath {
    pub signature: u64,
    /// The target of its jump, or an LR that Decode has looked at.
    pub address: u32,
}

impl BlockPath {
    #[inline(always)]
    pub fn instructions(self) -> usize {
        (self.signature & ((1 << COUNT_BITS) - 1)) as usize
    }

    pub fn jumped(self) -> bool {
        self.signature & u64::from(JUMPED) != 0
    }
}

impl Block {
    /// Decodes a block from `address`, and makes the storage watch its words. The block is empty if
    /// the pipeline must take the first instruction.
    pub fn new(
        mut address: u32,
        mut it: ItState,
        setup: &Setup,
        tracepoints: &Tracepoints,
        decoder: &mut Decoder,
        fabric: &mut Fabric,
    ) -> Self {
        let start = (address, it);
        let (mut steps, mut all) = (Vec::new(), Vec::<Decoded>::new());
        let mut bits = 0;
        loop {
            let decoded = read_instruction(address, it, decoder, fabric);
            let variable_latency = latency::depends_on_operands(&setup.rules, &decoded.usage);
            let step = BlockStep {
                op: decoded.instruction.op,
                condition: TruthTable::of(decoded.instruction.condition),
                varies: decoded.conditional()
                    || variable_latency
                    || all.last().is_some_and(|last| last.usage.moves_sp()),
                moves_sp: decoded.usage.moves_sp(),
                variable_latency,
                accesses: decoded.shape.is(Traits::MEMORY),
            };
            bits += u32::from(decoded.conditional()) + step.effect_bits();
            // An IT may be folded into the instruction before it, so no block ends between them.
            let full = steps.len() >= MAX_STEPS && decoded.usage.class != Class::IfThen;
            let branched = all.last().is_some_and(|last| last.usage.branch.is_some());
            all.push(decoded);
            if full
                || branched
                || bits > BODY_BITS
                || needs_pipeline(&decoded)
                || setup.stop_at == Some(address)
                || tracepoints.ends_block(address)
            {
                break;
            }
            steps.push(step);
            (address, it) = (decoded.following(), decoded.instruction.next_it(it));
        }
        Self {
            start,
            ending: ending(&all, steps.len()),
            uses_fpu: all.iter().any(|decoded| decoded.shape.is(Traits::FLOAT)),
            steps: steps.into(),
            decoded: all.into(),
        }
    }

    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Returns the block's instructions, and the one after them.
    pub fn instructions(&self) -> (&[Decoded], &Decoded) {
        (&self.decoded[..self.len()], &self.decoded[self.len()])
    }

    /// Returns the position of the leading one in the signature of a whole run, and each
    /// instruction's fields.
    pub fn layout(&self) -> (u32, impl Iterator<Item = Fields>) {
        let steps = &self.steps;
        let conditional = |step: &BlockStep| step.condition != TruthTable::ALWAYS;
        let bits = |step| u32::from(conditional(step)) + step.effect_bits();
        let top = ENDING_BITS + steps.iter().map(bits).sum::<u32>();
        let mut place = top;
        let mut next = move |present: bool, bits| {
            place -= u32::from(present) * bits;
            present.then_some(place)
        };
        let fields = steps.iter().map(move |step| Fields {
            condition: next(conditional(step), 1),
            latency: next(step.variable_latency, LATENCY_BITS),
            access: next(step.accesses, ACCESS_BITS),
        });
        (top, fields)
    }

    /// Returns whether the path of a whole run without a jump holds the next instruction's
    /// condition, and whether it holds LR.
    pub fn ending(&self) -> (bool, bool) {
        (
            self.ending.condition != TruthTable::ALWAYS,
            self.ending.link,
        )
    }

    /// The start of the block that follows a whole run.
    pub fn after(&self, path: BlockPath) -> (u32, ItState) {
        let next = &self.decoded[self.len()];
        let last = &self.decoded[self.len() - 1];
        let address = if path.jumped() {
            path.address & !1
        } else {
            next.address
        };
        (address, last.instruction.next_it(last.it))
    }

    /// The encodings of the block's first `count` instructions.
    pub fn bits(&self, count: usize) -> impl Iterator<Item = u32> {
        self.decoded[..count].iter().map(|decoded| decoded.bits)
    }

    /// Whether the MPU and the default memory map let the core execute all of it.
    #[inline(always)]
    pub fn executable(&self, cpu: &Cpu) -> bool {
        /// The default map allows execution everywhere below this.
        const PERIPHERALS: u32 = 0x4000_0000;
        const MPU_GRANULE: usize = 32;
        if !cpu.mpu_active() && self.start.0 < PERIPHERALS - 0x1000 {
            return true;
        }
        let end = self.decoded[self.len()].address;
        (self.start.0 & !31..end)
            .step_by(MPU_GRANULE)
            .all(|address| cpu.check_fetch(address).is_ok())
    }

    /// Fails as [`run`](Self::run) does if the last of the first `count` instructions has taken SP
    /// out of the range that it has used so far.
    #[inline(always)]
    fn check_stack(&self, count: usize, cpu: &Cpu) -> Result<(), usize> {
        if cpu.stack_range.contains(cpu.regs.r[Registers::SP]) {
            return Ok(());
        }
        std::hint::cold_path();
        let last = count.checked_sub(1).filter(|&it| self.steps[it].moves_sp);
        last.map_or(Ok(()), Err)
    }

    /// Executes up to `most` instructions, and stops before one that needs the bus or traps. PC and
    /// ITSTATE stay as they were.
    ///
    /// `Err(n)` means that the instruction after the first `n` has executed, but turned out to need
    /// the pipeline, as an exception return or a new depth of the stack does. The caller must undo
    /// the run.
    #[inline(always)]
    pub fn run(
        &self,
        most: usize,
        setup: &Setup,
        cpu: &mut Cpu,
        port: &mut BlockMemory,
    ) -> Result<BlockPath, usize> {
        port.begin();
        let mut steps = self.steps[..most].iter();
        let mut count = most;
        while let Some(step) = steps.next() {
            let index = || most - 1 - steps.len();
            if step.varies {
                self.check_stack(index(), cpu)?;
                let passes = step.condition.hold(&cpu.regs);
                if step.condition != TruthTable::ALWAYS {
                    port.append_signature(1, passes.into());
                }
                if !passes {
                    port.append_signature(step.effect_bits(), 0);
                    continue;
                }
                if step.variable_latency {
                    let usage = &self.decoded[index()].usage;
                    port.append_signature(
                        LATENCY_BITS,
                        latency::cycles(&setup.rules, usage, &cpu.regs).into(),
                    );
                }
            }
            match execute(cpu, &step.op, port) {
                Ok(Flow::Next) => {}
                Ok(Flow::Jump(target)) if target & 1 != 0 => {
                    self.check_stack(index() + 1, cpu)?;
                    port.append_signature(ENDING_BITS, JUMPED | (index() as u32 + 1));
                    return Ok(BlockPath {
                        signature: port.signature,
                        address: target,
                    });
                }
                Ok(_) => return Err(index()),
                Err(_) => {
                    count = index();
                    break;
                }
            }
        }
        self.check_stack(count, cpu)?;
        let ending = match count == self.len() {
            true => self.ending,
            false => ending(&self.decoded, count),
        };
        let next_passes =
            ending.condition == TruthTable::ALWAYS || ending.condition.hold(&cpu.regs);
        port.append_signature(
            ENDING_BITS,
            (u32::from(next_passes) * NEXT_PASSES) | count as u32,
        );
        Ok(BlockPath {
            signature: port.signature,
            address: if ending.link {
                cpu.regs.r[Registers::LR]
            } else {
                0
            },
        })
    }
}

fn ending(decoded: &[Decoded], count: usize) -> BlockEnding {
    let next = &decoded[count];
    let last = count.checked_sub(1).map(|last| &decoded[last]);
    // A branch that is not taken lasts one cycle, too short for Decode to judge a condition.
    let after_branch = last.is_some_and(|last| last.usage.branch.is_some());
    BlockEnding {
        condition: match next.conditional() && !after_branch {
            true => TruthTable::of(next.instruction.condition),
            false => TruthTable::ALWAYS,
        },
        link: next.returns() || last.is_some_and(Decoded::returns),
    }
}

/// Whether the instruction can change which exception is due, uses the global monitor, or resumes
/// an interrupted load or store multiple.
fn needs_pipeline(decoded: &Decoded) -> bool {
    continuation(decoded.it).is_some()
        || matches!(
            decoded.usage.class,
            Class::System | Class::WriteSpecial | Class::LoadExclusive | Class::StoreExclusive
        )
}

fn read_instruction(
    address: u32,
    it: ItState,
    decoder: &mut Decoder,
    fabric: &mut Fabric,
) -> Decoded {
    let mut halfword = |address| {
        let offset = fabric.map.code(address)?.offset;
        fabric.storage.watch(offset);
        Some(fabric.storage.read(offset, Size::Half))
    };
    let bits = halfword(address).and_then(|first| match is_wide(first as u16) {
        true => Some(halfword(address.wrapping_add(2))? << 16 | first),
        false => Some(first),
    });
    match bits {
        Some(bits) => decoder.decode(address, bits, it),
        None => decoder.unfetched(address),
    }
}
