//! Turns a block into Cranelift's IR: straight-line code, with exits that discard the block.

mod alu;
mod flags;
mod float;
mod flow;
mod memory;
mod multiply;
mod registers;
mod shell;

use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    self, AbiParam, Function, InstBuilder, MemFlagsData, Signature, Type, Value,
};
use cranelift_codegen::isa::{CallConv, TargetFrontendConfig};
use cranelift_frontend::{FuncInstBuilder, FunctionBuilder, FunctionBuilderContext};
use vpil_isa::{Cpu, Extension, ItState, Op};

use super::Target;
use super::assistant::Assistant;
use super::frame::{Frame, LinkNumbers};
use super::habits::{Habit, Habits};
use crate::engine::block::{Block, Fields};
use crate::pipeline::{Decoded, Traits};
use flags::Flags;
use flow::Jump;
use registers::{Cell, Cells};
use shell::Cursors;

pub use shell::{enter, leave};

/// The frame and the buffers are aligned, and always there.
const TRUSTED: MemFlagsData = MemFlagsData::trusted();

/// Where a function is built.
pub struct Workshop<'a> {
    pub function: &'a mut Function,
    pub context: &'a mut FunctionBuilderContext,
    pub config: TargetFrontendConfig,
}

pub struct Job<'a> {
    pub block: &'a Block,
    pub habits: &'a Habits,
    pub target: &'a Target,
    pub assistant: &'a mut Assistant,
    pub links: &'a mut LinkNumbers,
}

/// Some bits of a signature: those that are known now, and any that the code works out.
#[derive(Clone, Copy, Debug, Default)]
struct Bits {
    known: u64,
    computed: Option<Value>,
}

struct Translator<'a> {
    builder: FunctionBuilder<'a>,
    job: Job<'a>,
    host_convention: CallConv,
    /// As they are when the block starts.
    cursors: Cursors,
    /// The head of the block, for a loop.
    head: ir::Block,
    cells: Cells,
    flags: Flags,
    logs: memory::Logs,
    /// The exits, each with the writes that have been logged before it.
    exits: Vec<(memory::Cursor, ir::Block)>,
    /// True if some result needs the interpreter. The block then leaves at its end.
    doubt: Option<Value>,
    /// The current instruction's condition, fields, bits and habit.
    guard: Option<Value>,
    fields: Fields,
    bits: Bits,
    habit: Habit,
}

pub fn can_translate(block: &Block, habits: &Habits, target: &Target) -> bool {
    let (instructions, next) = block.instructions();
    let mut habits = habits.accesses.iter();
    let instructions_fit = instructions.iter().all(|decoded| {
        let reachable = !decoded.shape.is(Traits::MEMORY)
            || (habits.next()).is_some_and(|&habit| memory::reachable(decoded, habit, target));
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
pub fn block(shop: Workshop, job: Job) {
    let (block, habits, config) = (job.block, job.habits, shop.config);
    let (mut builder, entry) = shell::begin(shop, job.target.notes);
    let (head, cursors) = entry.pass_to_new_block(&mut builder);
    let mut translator = Translator {
        builder,
        job,
        host_convention: config.default_call_conv,
        head,
        cells: Cells::default(),
        flags: Flags::default(),
        logs: memory::Logs::new(&cursors),
        cursors,
        exits: Vec::new(),
        doubt: None,
        guard: None,
        fields: Fields::default(),
        bits: Bits::default(),
        habit: Habit::default(),
    };
    translator.check_room();
    translator.check_float_mode();

    let (top, layout) = block.layout();
    let mut signature = Bits {
        known: 1 << top,
        computed: None,
    };
    let mut habits = habits.accesses.iter();
    let mut jump = None;
    for (decoded, fields) in block.instructions().0.iter().zip(layout) {
        translator.guard = fields
            .condition
            .map(|_| translator.condition(decoded.instruction.condition));
        translator.fields = fields;
        translator.bits = Bits {
            known: fields.condition.map_or(0, |place| 1 << place),
            computed: None,
        };
        if fields.access.is_some() {
            translator.habit = *habits.next().expect("each access has a habit");
        }
        jump = translator.instruction(decoded);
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

    /// Has the block leave at its end if `wrong` holds and the instruction's condition does.
    fn doubt_if(&mut self, mut wrong: Value) {
        if let Some(guard) = self.guard {
            wrong = self.ins().band(wrong, guard);
        }
        self.doubt = self.either(self.doubt, Some(wrong));
    }

    /// Puts a computed word into the instruction's bits of the signature.
    fn sign(&mut self, value: Value, place: u32) {
        let wide = self.ins().uextend(I64, value);
        let placed = self.ins().ishl_imm_u(wide, i64::from(place));
        self.bits.computed = self.either(self.bits.computed, Some(placed));
    }

    fn value_of(&mut self, bits: Bits) -> Value {
        match bits.computed {
            None => self.ins().iconst(I64, bits.known as i64),
            Some(computed) if bits.known == 0 => computed,
            Some(computed) => self.ins().bor_imm_u(computed, bits.known as i64),
        }
    }

    fn join(&mut self, first: Bits, second: Bits) -> Bits {
        Bits {
            known: first.known | second.known,
            computed: self.either(first.computed, second.computed),
        }
    }

    /// Adds the instruction's bits, which are zeros if its condition fails.
    fn add_own_bits(&mut self, signature: Bits) -> Bits {
        let mut own = self.bits;
        if let Some(guard) = self.guard {
            let (passed, failed) = (self.value_of(own), self.value_of(Bits::default()));
            own = Bits {
                known: 0,
                computed: Some(self.ins().select(guard, passed, failed)),
            };
        }
        self.join(signature, own)
    }

    /// Calls a function of the [`Assistant`] about this instruction.
    fn ask(&mut self, function: *const (), decoded: &Decoded, operands: &[Value]) -> Value {
        let number = self.job.assistant.enrol(decoded);
        let (frame, offset) = (self.cursors.frame, std::mem::offset_of!(Frame, assistant));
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

    /// Has the interpreter compute the one register that an instruction writes.
    fn delegate(&mut self, decoded: &Decoded) {
        let mut operands = vec![self.read(Cell::Sticky, I32)];
        for number in (0..15).filter(|number| decoded.usage.reads >> number & 1 != 0) {
            operands.push(self.read(Cell::Core(number), I32));
        }
        operands.resize(4, operands[0]);
        let both = self.ask(Assistant::compute as *const (), decoded, &operands);
        let (result, sticky) = self.split(both);
        let destination = decoded.usage.writes.trailing_zeros() as u8;
        self.write(Cell::Core(destination), result);
        self.write(Cell::Sticky, sticky);
    }

    /// The low and the high word.
    fn split(&mut self, wide: Value) -> (Value, Value) {
        let high = self.ins().ushr_imm_u(wide, 32);
        (self.ins().ireduce(I32, wide), self.ins().ireduce(I32, high))
    }

    /// Mirrors `vpil_isa::execute`, and is tested against it.
    fn instruction(&mut self, decoded: &Decoded) -> Option<Jump> {
        self.sign_latency(decoded);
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
