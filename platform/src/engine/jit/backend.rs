//! Compiles code with Cranelift and calls it. All of this crate's `unsafe` is here.
//!
//! Why a call is sound, whatever the firmware does:
//!
//! - Guest addresses become host addresses only in `translate/memory.rs`, after a comparison with
//!   the bounds of a window. Windows lie within the storage, whose length each call checks.
//! - The frame is addressed by constants, and by a masked index into `targets`.
//! - Every block first compares the cursor of the trace records with its limit. It adds at most
//!   [`WORDS_PER_RECORD`] entries to the undo log and as many to the access log, and both buffers
//!   have that much room for each record.
//! - Code jumps only through `links` and `targets`, which hold only code of this module.

#![allow(unsafe_code, reason = "calling generated code cannot be checked")]

use cranelift_codegen::Context;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};

use vpil_isa::{Cpu, ItState};

use super::frame::{
    GuestState, JitFrame, JumpTarget, LINKS, LinkNumbers, TARGETS, TraceRecord, UndoRecord,
};
use super::helpers::Helpers;
use super::profile::BlockProfile;
use super::{JitConfig, translate};
use crate::engine::memo::block::{Block, MAX_ACCESSES};
use crate::engine::memo::counts::PackedCounts;

pub const MAX_RECORDS: usize = PackedCounts::MAX_SUMMED;
/// VSTM moves up to 32 words.
const WORDS_PER_RECORD: usize = 32 * MAX_ACCESSES;

/// The index in `links` of a compiled block.
#[derive(Clone, Copy, Debug)]
pub struct EntryPoint(u16);

/// What a chain of blocks has done.
pub struct ChainRun<'a> {
    pub state: &'a GuestState,
    pub records: &'a [TraceRecord],
    pub access_log: &'a [u32],
    pub writes: &'a [UndoRecord],
    /// The stores of a last block that took a side exit. The caller must undo them.
    pub partial_writes: &'a [UndoRecord],
}

type Enter = unsafe extern "C" fn(*mut JitFrame, *mut u8, *mut TraceRecord, *mut UndoRecord, usize);

/// Owns the compiled code, and frees it when dropped.
struct Code(Option<JITModule>);

impl Drop for Code {
    fn drop(&mut self) {
        if let Some(module) = self.0.take() {
            // SAFETY: only the `Backend` that owns this holds addresses of its code, and none runs.
            unsafe { module.free_memory() };
        }
    }
}

struct Compiler {
    code: Code,
    context: Context,
    builder: FunctionBuilderContext,
}

impl Compiler {
    fn new() -> Option<Self> {
        if cfg!(target_endian = "big") || usize::BITS != 64 {
            return None;
        }
        let mut flags = settings::builder();
        let verify = cfg!(debug_assertions).to_string();
        for (name, value) in [
            // The optimiser would double the time to translate, and finds little in one block.
            ("opt_level", "none"),
            ("enable_verifier", &verify),
            ("unwind_info", "false"),
            // Tail calls need frame pointers.
            ("preserve_frame_pointers", "true"),
        ] {
            flags.set(name, value).ok()?;
        }
        let isa = cranelift_native::builder().ok()?;
        let isa = isa.finish(settings::Flags::new(flags)).ok()?;
        let mut builder = JITBuilder::with_isa(isa, default_libcall_names());
        extern "C" fn fused(a: f32, b: f32, addend: f32) -> f32 {
            a.mul_add(b, addend)
        }
        builder.symbol("fmaf", fused as *const u8);
        Some(Self {
            code: Code(Some(JITModule::new(builder))),
            context: Context::new(),
            builder: FunctionBuilderContext::new(),
        })
    }

    fn define(&mut self, build: impl FnOnce(translate::FunctionContext)) -> Option<FuncId> {
        let module = self.code.0.as_mut()?;
        self.context.clear();
        build(translate::FunctionContext {
            function: &mut self.context.func,
            context: &mut self.builder,
            config: module.target_config(),
        });
        let signature = &self.context.func.signature;
        let id = module.declare_anonymous_function(signature).ok()?;
        let defined = module.define_function(id, &mut self.context);
        debug_assert!(defined.is_ok(), "{defined:?}\n{}", self.context.func);
        defined.ok().map(|()| id)
    }

    /// Makes all that has been defined executable, and returns this function's address.
    fn finish(&mut self, id: FuncId) -> Option<usize> {
        let module = self.code.0.as_mut()?;
        module.finalize_definitions().ok()?;
        Some(module.get_finalized_function(id).expose_provenance())
    }
}

pub struct Backend {
    compiler: Compiler,
    config: JitConfig,
    enter: Enter,
    link_numbers: LinkNumbers,
    frame: JitFrame,
    records: [TraceRecord; MAX_RECORDS],
    writes: Vec<[u32; 2]>,
    access_log: Vec<u32>,
}

impl Backend {
    /// Returns `None` if this host cannot run generated code.
    pub fn new(config: JitConfig, cpu: &Cpu) -> Option<Self> {
        let inside = |start: u32, size: u32| start.checked_add(size) <= Some(config.storage_bytes);
        assert!(config.windows.iter().all(|it| inside(it.offset, it.size)));
        let mut compiler = Compiler::new().filter(|_| config.may_have_back_end)?;
        let enter = compiler.define(|shop| translate::enter(shop, config.log_kind))?;
        let leave = compiler.define(|shop| translate::leave(shop, config.log_kind))?;
        let (enter, leave) = (compiler.finish(enter)?, compiler.finish(leave)?);
        let nowhere = JumpTarget {
            address: 0,
            code: leave,
        };
        Some(Self {
            // SAFETY: `translate::enter` has built a function of this signature.
            enter: unsafe { std::mem::transmute::<usize, Enter>(enter) },
            compiler,
            link_numbers: LinkNumbers::default(),
            frame: JitFrame {
                state: GuestState::default(),
                records_limit: 0,
                records_end: 0,
                writes_end: 0,
                partial_end: 0,
                access_log: 0,
                helpers: Helpers::new(cpu, config.rules),
                targets: [nowhere; TARGETS],
                links: [leave; LINKS],
            },
            config,
            records: [TraceRecord::default(); MAX_RECORDS],
            // Zeroed pages take no memory until they are used.
            writes: vec![[0; 2]; MAX_RECORDS * WORDS_PER_RECORD],
            access_log: vec![0; MAX_RECORDS * WORDS_PER_RECORD],
        })
    }

    /// Compiles blocks. A block gets no entry point if the links have run out.
    pub fn translate<'a>(
        &mut self,
        blocks: impl Iterator<Item = (&'a Block, &'a BlockProfile)>,
    ) -> Option<Vec<Option<EntryPoint>>> {
        let mut defined = Vec::new();
        for (block, profile) in blocks {
            if !self.link_numbers.room_for_block() {
                defined.push(None);
                continue;
            }
            let own = self.link_numbers.of(block.start);
            let unit = translate::TranslationUnit {
                block,
                profile,
                config: &self.config,
                helpers: &mut self.frame.helpers,
                links: &mut self.link_numbers,
            };
            let id = self.compiler.define(|shop| translate::block(shop, unit))?;
            defined.push(Some((id, own, block.start)));
        }
        let mut entries = Vec::new();
        for defined in defined {
            entries.push(defined.map(|(_, link, _)| EntryPoint(link)));
            if let Some((id, link, start)) = defined {
                self.frame.links[usize::from(link)] = self.compiler.finish(id)?;
                self.announce(EntryPoint(link), start);
            }
        }
        Some(entries)
    }

    /// Enters a block in the table for indirect jumps, in place of any other with the same index.
    #[inline]
    pub fn announce(&mut self, entry: EntryPoint, (address, it): (u32, ItState)) {
        if it == ItState(0) {
            self.frame.targets[address as usize / 2 % TARGETS] = JumpTarget {
                address: address | 1,
                code: self.frame.links[usize::from(entry.0)],
            };
        }
    }

    /// Runs from `entry` for up to `records` blocks.
    #[inline]
    pub fn run(
        &mut self,
        entry: EntryPoint,
        state: &GuestState,
        records: usize,
        storage: &mut [u8],
    ) -> ChainRun<'_> {
        assert!(storage.len() >= self.config.storage_bytes as usize);
        let records = self.records[..records].as_mut_ptr_range();
        let writes = self.writes.as_mut_ptr().cast::<UndoRecord>();
        let frame = &mut self.frame;
        (frame.state, frame.records_limit) = (*state, records.end.addr());
        frame.access_log = self.access_log.as_mut_ptr().expose_provenance();
        let code = frame.links[usize::from(entry.0)];
        // SAFETY: see the top of this file. Everything that the code touches is borrowed here.
        unsafe { (self.enter)(frame, storage.as_mut_ptr(), records.start, writes, code) };

        let records = (frame.records_end - records.start.addr()) / size_of::<TraceRecord>();
        let [whole, all] = [frame.writes_end, frame.partial_end]
            .map(|end| (end - writes.addr()) / size_of::<UndoRecord>());
        let writes = &self.writes[..all];
        // SAFETY: a `UndoRecord` is two words, in C's layout.
        let writes =
            unsafe { std::slice::from_raw_parts(writes.as_ptr().cast::<UndoRecord>(), all) };
        let (writes, partial_writes) = writes.split_at(whole);
        ChainRun {
            state: &frame.state,
            records: &self.records[..records],
            access_log: &self.access_log,
            writes,
            partial_writes,
        }
    }
}
