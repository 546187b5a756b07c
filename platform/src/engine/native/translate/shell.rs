//! The way into native code, from block to block, and out again.

use std::mem::offset_of;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, AbiParam, BlockArg, InstBuilder, Signature, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;

use super::{TRUSTED, Workshop};
use crate::engine::native::Notes;
use crate::engine::native::frame::Frame;

/// What every block is given, and hands on.
#[derive(Clone, Copy, Debug)]
pub struct Cursors {
    pub frame: Value,
    pub storage: Value,
    /// Where the next lap and the next write go.
    pub laps: Value,
    pub writes: Value,
    /// How many notes have been made, on a platform that needs them.
    pub notes: Option<Value>,
}

impl Cursors {
    fn from(values: &[Value]) -> Self {
        Self {
            frame: values[0],
            storage: values[1],
            laps: values[2],
            writes: values[3],
            notes: values.get(4).copied(),
        }
    }

    pub fn values(&self) -> Vec<Value> {
        let always = [self.frame, self.storage, self.laps, self.writes];
        always.into_iter().chain(self.notes).collect()
    }

    /// Those that change from lap to lap.
    pub fn moving(&self) -> Vec<BlockArg> {
        self.values()[2..].iter().map(|&it| it.into()).collect()
    }

    /// Goes on in a new block, which a loop can jump back to with the [moving](Self::moving) ones.
    pub fn pass_to_new_block(self, builder: &mut FunctionBuilder) -> (ir::Block, Self) {
        let (head, mut values) = (builder.create_block(), self.values());
        for value in &mut values[2..] {
            *value = builder.append_block_param(head, I64);
        }
        builder.ins().jump(head, &self.moving());
        builder.switch_to_block(head);
        (head, Self::from(&values))
    }

    /// Returns to the engine. A block that gives up has logged its own writes up to `torn_end`.
    pub fn leave(&self, builder: &mut FunctionBuilder, torn_end: Value) {
        for (value, offset) in [
            (self.laps, offset_of!(Frame, laps_end)),
            (self.writes, offset_of!(Frame, writes_end)),
            (torn_end, offset_of!(Frame, torn_end)),
        ] {
            (builder.ins()).store(TRUSTED, value, self.frame, offset as i32);
        }
        builder.ins().return_(&[]);
    }
}

fn signature(convention: CallConv, words: usize) -> Signature {
    let mut signature = Signature::new(convention);
    signature.params.resize(words, AbiParam::new(I64));
    signature
}

pub fn block_signature(notes: Notes) -> Signature {
    signature(CallConv::Tail, 4 + usize::from(notes != Notes::None))
}

fn begin_with(shop: Workshop<'_>, signature: Signature) -> (FunctionBuilder<'_>, Vec<Value>) {
    shop.function.signature = signature;
    let mut builder = FunctionBuilder::new(shop.function, shop.context);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let parameters = builder.block_params(entry).to_vec();
    (builder, parameters)
}

/// Starts the function of a block.
pub fn begin(shop: Workshop<'_>, notes: Notes) -> (FunctionBuilder<'_>, Cursors) {
    let (builder, parameters) = begin_with(shop, block_signature(notes));
    (builder, Cursors::from(&parameters))
}

/// Builds the function that Rust calls, with the frame, the storage, the laps, the writes and the
/// code of the first block.
pub fn enter(shop: Workshop, notes: Notes) {
    let config = shop.config;
    let (mut builder, mut arguments) = begin_with(shop, signature(config.default_call_conv, 5));
    let code = arguments.remove(4);
    if notes != Notes::None {
        arguments.push(builder.ins().iconst(I64, 0));
    }
    let signature = builder.import_signature(block_signature(notes));
    builder.ins().call_indirect(signature, code, &arguments);
    builder.ins().return_(&[]);
    builder.seal_all_blocks();
    builder.finalize(config);
}

/// Builds the function that stands in for every block without native code.
pub fn leave(shop: Workshop, notes: Notes) {
    let config = shop.config;
    let (mut builder, cursors) = begin(shop, notes);
    cursors.leave(&mut builder, cursors.writes);
    builder.seal_all_blocks();
    builder.finalize(config);
}
