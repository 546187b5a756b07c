//! Translates a block to Cranelift's IR.
//!
//! The result is straight-line code: a conditional instruction computes its result and selects
//! between that and the old value. Any case that the code does not handle takes a side exit, which
//! discards the block. The code must build the same signature as `Block::run`.

mod alu;
mod flags;
mod float;
mod flow;
mod memory;
mod multiply;
mod registers;
mod trampoline;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    self, AbiParam, Function, InstBuilder, MemFlagsData, Signature, Type, Value,
};
use cranelift_codegen::isa::{CallConv, TargetFrontendConfig};
use cranelift_frontend::{FuncInstBuilder, FunctionBuilder, FunctionBuilderContext};
use vpil_isa::{Cpu, Extension, ItState, Op, Reg};

use super::JitConfig;
use super::frame::{JitFrame, LinkNumbers};
use super::helpers::Helpers;
use super::profile::{AccessProfile, BlockProfile};
use crate::engine::memo::block::{Block, Fields};
use crate::timing::{Decoded, Traits};
use flags::Flags;
use flow::Jump;
use registers::{Cell, Cells};
use trampoline::Cursors;

pub use trampoline::{enter, leave};

/// The frame and the buffers are aligned, and always there.
const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// Where a function is built.
pub struct FunctionContext<'a> {
    pub function: &'a mut Function,
    pub context: &'a mut FunctionBuilderContext,
    pub config: TargetFrontendConfig,
}

pub struct TranslationUnit<'a> {
    pub block: &'a Block,
    pub profile: &'a BlockProfile,
    pub config: &'a JitConfig,
    pub helpers: &'a mut Helpers,
    pub links: &'a mut LinkNumbers,
}

/// Some bits of a signature: those that are known now, and any that the code works out.
#[derive(Clone, Copy, Debug, Default)]
struct SignatureBits {
    known: u64,
    computed: Option<Value>,
}

struct Translator<'a> {
    builder: FunctionBuilder<'a>,
    unit: TranslationUnit<'a>,
    host_convention: CallConv,
    /// The cursors at the start of the block.
    cursors: Cursors,
    /// The head of the block, for a loop.
    head: ir::Block,
    cells: Cells,
    flags: Flags,
    logs: memory::Logs,
    /// The side exits, each with the position of the undo log at that point.
    exits: Vec<(memory::LogCursor, ir::Block)>,
    /// A value that is true if some result needs the interpreter. The block then takes a side exit
    /// at its end.
    late_exit: Option<Value>,
    /// The current instruction's condition. The next three fields also describe that instruction.
    predicate: Option<Value>,
    fields: Fields,
    bits: SignatureBits,
    access_profile: AccessProfile,
}

pub fn can_translate(block: &Block, profile: &BlockProfile, config: &JitConfig) -> bool {
    let (instructions, next) = block.instructions();
    let mut profile = profile.accesses.iter();
    let instructions_fit = instructions.iter().all(|decoded| {
        let reachable = !decoded.shape.is(Traits::MEMORY)
            || (profile.next())
                .is_some_and(|&access_profile| memory::reachable(decoded, access_profile, config));
        // The target of a jump is taken to lie outside any IT block.
        let ends_it = decoded.usage.branch.is_none() || next.it == ItState(0);
        reachable && ends_it && is_known(decoded.instruction.op)
    });
    let executable = |decoded: &Decoded| Cpu::executable_by_default(decoded.address);
    instructions_fit && instructions.iter().chain([next]).all(executable)
}

fn is_known(op: Op) -> bool {
    match op {
        Op::Float(op) => float::is_known(op),
        Op::LoadExclusive { .. }
        | Op::StoreExclusive { .. }
        | Op::ClearExclusive
        | Op::WaitForInterrupt
        | Op::WaitForEvent
        | Op::SendEvent
        | Op::ReadSpecial { .. }
        | Op::WriteSpecial { .. }
        | Op::ChangeState { .. }
        | Op::SupervisorCall(_)
        | Op::Breakpoint(_)
        | Op::Undefined
        | Op::NoCoprocessor => false,
        _ => true,
    }
}

/// Builds the function of a block that [can be translated](can_translate).
pub fn block(shop: FunctionContext, unit: TranslationUnit) {
    let (block, profile, config) = (unit.block, unit.profile, shop.config);
    let (mut builder, entry) = trampoline::begin(shop, unit.config.log_kind);
    let (head, cursors) = entry.pass_to_new_block(&mut builder);
    let mut translator = Translator {
        builder,
        unit,
        host_convention: config.default_call_conv,
        head,
        cells: Cells::default(),
        flags: Flags::default(),
        logs: memory::Logs::new(&cursors),
        cursors,
        exits: Vec::new(),
        late_exit: None,
        predicate: None,
        fields: Fields::default(),
        bits: SignatureBits::default(),
        access_profile: AccessProfile::default(),
    };
    translator.check_room();
    translator.check_float_mode();

    let (top, layout) = block.layout();
    let mut signature = SignatureBits {
        known: 1 << top,
        computed: None,
    };
    let mut profile = profile.accesses.iter();
    let mut jump = None;
    for (decoded, fields) in block.instructions().0.iter().zip(layout) {
        translator.predicate = fields
            .condition
            .map(|_| translator.condition(decoded.instruction.condition));
        translator.fields = fields;
        translator.bits = SignatureBits {
            known: fields.condition.map_or(0, |place| 1 << place),
            computed: None,
        };
        if fields.access.is_some() {
            translator.access_profile = *profile.next().expect("each access has a profile");
        }
        jump = translator.instruction(decoded);
        if decoded.usage.moves_sp() {
            translator.check_stack();
        }
        if jump.is_none() {
            signature = translator.add_own_bits(signature);
        }
    }
    translator.end(signature, jump);
    translator.fill_exits();
    translator.builder.seal_all_blocks();
    translator.builder.finalize(config);
}

impl<'a> Translator<'a> {
    fn ins<'short>(&'short mut self) -> FuncInstBuilder<'short, 'a> {
        self.builder.ins()
    }

    fn word(&mut self, value: u32) -> Value {
        self.ins().iconst(I32, i64::from(value))
    }

    fn plus(&mut self, value: Value, amount: i32) -> Value {
        match amount {
            0 => value,
            _ => self.ins().iadd_imm_s(value, i64::from(amount)),
        }
    }

    fn mask(&mut self, value: Value, mask: u32) -> Value {
        self.ins().band_imm_u(value, i64::from(mask))
    }

    fn load_field(&mut self, kind: Type, offset: usize) -> Value {
        let frame = self.cursors.frame;
        self.ins().load(kind, TRUSTED, frame, offset as i32)
    }

    fn either(&mut self, first: Option<Value>, second: Option<Value>) -> Option<Value> {
        match (first, second) {
            (Some(first), Some(second)) => Some(self.ins().bor(first, second)),
            _ => first.or(second),
        }
    }

    /// Makes the block take a side exit at its end if `wrong` and the instruction's condition both
    /// hold.
    fn exit_at_end_if(&mut self, mut wrong: Value) {
        if let Some(predicate) = self.predicate {
            wrong = self.ins().band(wrong, predicate);
        }
        self.late_exit = self.either(self.late_exit, Some(wrong));
    }

    /// Makes the block take a side exit if SP has left the range that it has used so far.
    fn check_stack(&mut self) {
        let low = self.load_field(I32, std::mem::offset_of!(JitFrame, state.stack_low));
        let width = self.load_field(I32, std::mem::offset_of!(JitFrame, state.stack_width));
        let sp = self.get(Reg::SP);
        let depth = self.ins().isub(sp, low);
        let is_outside = self.ins().icmp(IntCC::UnsignedGreaterThan, depth, width);
        self.exit_at_end_if(is_outside);
    }

    /// Puts a computed word into the instruction's bits of the signature.
    fn append_signature(&mut self, value: Value, place: u32) {
        let wide = self.ins().uextend(I64, value);
        let placed = self.ins().ishl_imm_u(wide, i64::from(place));
        self.bits.computed = self.either(self.bits.computed, Some(placed));
    }

    fn value_of(&mut self, bits: SignatureBits) -> Value {
        match bits.computed {
            None => self.ins().iconst(I64, bits.known as i64),
            Some(computed) if bits.known == 0 => computed,
            Some(computed) => self.ins().bor_imm_u(computed, bits.known as i64),
        }
    }

    fn join(&mut self, first: SignatureBits, second: SignatureBits) -> SignatureBits {
        SignatureBits {
            known: first.known | second.known,
            computed: self.either(first.computed, second.computed),
        }
    }

    /// Adds the instruction's bits, which are zeros if its condition fails.
    fn add_own_bits(&mut self, signature: SignatureBits) -> SignatureBits {
        let mut own = self.bits;
        if let Some(predicate) = self.predicate {
            let (passed, failed) = (self.value_of(own), self.value_of(SignatureBits::default()));
            own = SignatureBits {
                known: 0,
                computed: Some(self.ins().select(predicate, passed, failed)),
            };
        }
        self.join(signature, own)
    }

    /// Calls a function of the [`Helpers`] about this instruction.
    fn ask(&mut self, function: *const (), decoded: &Decoded, operands: &[Value]) -> Value {
        let number = self.unit.helpers.register(decoded);
        let (frame, offset) = (self.cursors.frame, std::mem::offset_of!(JitFrame, helpers));
        let mut arguments = vec![self.plus(frame, offset as i32), self.word(number)];
        arguments.extend(operands);
        let mut signature = Signature::new(self.host_convention);
        signature.params.push(AbiParam::new(I64));
        signature
            .params
            .resize(arguments.len(), AbiParam::new(I32).uext());
        signature.returns.push(AbiParam::new(I64));
        let signature = self.builder.import_signature(signature);
        let callee = self.ins().iconst(I64, function.expose_provenance() as i64);
        let call = self.ins().call_indirect(signature, callee, &arguments);
        self.builder.inst_results(call)[0]
    }

    /// Calls a helper to compute the one register that an instruction writes.
    fn delegate(&mut self, decoded: &Decoded) {
        let mut operands = vec![self.read(Cell::Sticky, I32)];
        for number in (0..15).filter(|number| decoded.usage.reads >> number & 1 != 0) {
            operands.push(self.read(Cell::Core(number), I32));
        }
        operands.resize(4, operands[0]);
        let both = self.ask(Helpers::compute as *const (), decoded, &operands);
        let (result, sticky) = self.split(both);
        let destination = decoded.usage.writes.trailing_zeros() as u8;
        self.write(Cell::Core(destination), result);
        self.write(Cell::Sticky, sticky);
    }

    /// Splits a 64-bit value into its low and its high word.
    fn split(&mut self, wide: Value) -> (Value, Value) {
        let high = self.ins().ushr_imm_u(wide, 32);
        (self.ins().ireduce(I32, wide), self.ins().ireduce(I32, high))
    }

    /// Translates one instruction. It mirrors `vpil_isa::execute`, and is tested against it.
    fn instruction(&mut self, decoded: &Decoded) -> Option<Jump> {
        self.append_latency(decoded);
        match decoded.instruction.op.general() {
            _ if decoded.usage.branch.is_some() => return Some(self.branch(decoded)),
            Op::Extend {
                part: Extension::TwoBytes,
                ..
            }
            | Op::SaturateHalves { .. }
            | Op::SaturatingAdd { .. }
            | Op::Parallel { .. }
            | Op::Select { .. }
            | Op::SumOfDifferences { .. } => self.delegate(decoded),
            op @ (Op::Multiply(_)
            | Op::MultiplyAccumulate { .. }
            | Op::LongMultiply { .. }
            | Op::DspMultiply { .. }
            | Op::HighMultiply { .. }
            | Op::Divide { .. }) => self.multiply_or_divide(op),
            Op::Float(op) => self.float(op),
            op if decoded.shape.is(Traits::MEMORY) => _ = self.transfer(op),
            Op::IfThen(_) | Op::Nop | Op::Hint | Op::DataBarrier | Op::InstructionBarrier => {}
            op => self.data_processing(op),
        }
        None
    }
}
