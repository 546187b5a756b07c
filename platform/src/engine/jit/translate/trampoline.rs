//! The calling convention of compiled blocks, and the stubs that enter and leave them.

use std::mem::offset_of;

use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{self, AbiParam, BlockArg, InstBuilder, Signature, Value};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;

use super::{FunctionContext, TRUSTED};
use crate::engine::jit::AccessLogKind;
use crate::engine::jit::frame::JitFrame;

/// The arguments that each block receives and passes to the next.
#[derive(Clone, Copy, Debug)]
pub struct Cursors {
    pub frame: Value,
    pub storage: Value,
    /// The address of the next trace record. `writes` is that of the next undo record.
    pub records: Value,
    pub writes: Value,
    /// The length of the access log, on a platform that needs one.
    pub access_log: Option<Value>,
}

impl Cursors {
    fn from(values: &[Value]) -> Self {
        Self {
            frame: values[0],
            storage: values[1],
            records: values[2],
            writes: values[3],
            access_log: values.get(4).copied(),
        }
    }

    pub fn values(&self) -> Vec<Value> {
        let always = [self.frame, self.storage, self.records, self.writes];
        always.into_iter().chain(self.access_log).collect()
    }

    /// The cursors that change from block to block.
    pub fn moving(&self) -> Vec<BlockArg> {
        self.values()[2..].iter().map(|&it| it.into()).collect()
    }

    /// Continues in a new IR block, to which a loop can jump back with the [moving](Self::moving)
    /// cursors.
    pub fn pass_to_new_block(self, builder: &mut FunctionBuilder) -> (ir::Block, Self) {
        let (head, mut values) = (builder.create_block(), self.values());
        for value in &mut values[2..] {
            *value = builder.append_block_param(head, I64);
        }
        builder.ins().jump(head, &self.moving());
        builder.switch_to_block(head);
        (head, Self::from(&values))
    }

    /// Returns to the engine. A block that takes a side exit has logged its own stores up to
    /// `partial_end`.
    pub fn leave(&self, builder: &mut FunctionBuilder, partial_end: Value) {
        for (value, offset) in [
            (self.records, offset_of!(JitFrame, records_end)),
            (self.writes, offset_of!(JitFrame, writes_end)),
            (partial_end, offset_of!(JitFrame, partial_end)),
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

pub fn block_signature(log_kind: AccessLogKind) -> Signature {
    signature(
        CallConv::Tail,
        4 + usize::from(log_kind != AccessLogKind::None),
    )
}

fn begin_with(
    shop: FunctionContext<'_>,
    signature: Signature,
) -> (FunctionBuilder<'_>, Vec<Value>) {
    shop.function.signature = signature;
    let mut builder = FunctionBuilder::new(shop.function, shop.context);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);
    let parameters = builder.block_params(entry).to_vec();
    (builder, parameters)
}

/// Starts the function of a block.
pub fn begin(shop: FunctionContext<'_>, log_kind: AccessLogKind) -> (FunctionBuilder<'_>, Cursors) {
    let (builder, parameters) = begin_with(shop, block_signature(log_kind));
    (builder, Cursors::from(&parameters))
}

/// Builds the function that Rust calls. Its arguments are the frame, the storage, the trace
/// records, the undo log and the code of the first block.
pub fn enter(shop: FunctionContext, log_kind: AccessLogKind) {
    let config = shop.config;
    let (mut builder, mut arguments) = begin_with(shop, signature(config.default_call_conv, 5));
    let code = arguments.remove(4);
    if log_kind != AccessLogKind::None {
        arguments.push(builder.ins().iconst(I64, 0));
    }
    let signature = builder.import_signature(block_signature(log_kind));
    builder.ins().call_indirect(signature, code, &arguments);
    builder.ins().return_(&[]);
    builder.seal_all_blocks();
    builder.finalize(config);
}

/// Builds the stub that returns to the engine, to which every link without compiled code points.
pub fn leave(shop: FunctionContext, log_kind: AccessLogKind) {
    let config = shop.config;
    let (mut builder, cursors) = begin(shop, log_kind);
    cursors.leave(&mut builder, cursors.writes);
    builder.seal_all_blocks();
    builder.finalize(config);
}
