//! Makes native code and calls it. All of this crate's `unsafe` is here.
//!
//! Why a call is sound, whatever the firmware does:
//!
//! - Guest addresses become host addresses only in `translate/memory.rs`, after a comparison with
//!   the bounds of a window. Windows lie within the storage, whose length each call checks.
//! - The frame is addressed by constants, and by a masked index into `targets`.
//! - Every block first compares the lap cursor with its limit. It adds at most [`WORDS_PER_LAP`]
//!   writes and as many notes, and the buffers have that much room for each lap.
//! - Code jumps only through `links` and `targets`, which hold only code of this module.

#![allow(unsafe_code, reason = "calling generated code cannot be checked")]

use cranelift_codegen::Context;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, default_libcall_names};

use vpil_isa::{Cpu, ItState};

use super::assistant::Assistant;
use super::frame::{self, Frame, LINKS, Lap, LinkNumbers, State, TARGETS, Write};
use super::habits::Habits;
use super::{Target, translate};
use crate::engine::block::{Block, MOST_ACCESSES};
use crate::engine::tally::Tally;

pub const MOST_LAPS: usize = Tally::MOST_SUMMED;
/// VSTM moves up to 32 words.
const WORDS_PER_LAP: usize = 32 * MOST_ACCESSES;

/// A block that has native code: its place in `links`.
#[derive(Clone, Copy, Debug)]
pub struct Entry(u16);

/// What a chain of blocks has done.
pub struct Run<'a> {
    pub state: &'a State,
    pub laps: &'a [Lap],
    pub notes: &'a [u32],
    pub writes: &'a [Write],
    /// The later writes of a block that has left.
    pub torn: &'a [Write],
}

type Enter = unsafe extern "C" fn(*mut Frame, *mut u8, *mut Lap, *mut Write, usize);

/// Frees its code when it is dropped.
struct Code(Option<JITModule>);

impl Drop for Code {
    fn drop(&mut self) {
        if let Some(module) = self.0.take() {
            // SAFETY: only the `Host` that owns this holds addresses of its code, and none runs.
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
            // Tail calls need them.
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

    fn define(&mut self, build: impl FnOnce(translate::Workshop)) -> Option<FuncId> {
        let module = self.code.0.as_mut()?;
        self.context.clear();
        build(translate::Workshop {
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

pub struct Host {
    compiler: Compiler,
    target: Target,
    enter: Enter,
    link_numbers: LinkNumbers,
    frame: Frame,
    laps: [Lap; MOST_LAPS],
    writes: Vec<[u32; 2]>,
    notes: Vec<u32>,
}

impl Host {
    /// `None` if this host cannot run generated code.
    pub fn new(target: Target, cpu: &Cpu) -> Option<Self> {
        let inside = |start: u32, size: u32| start.checked_add(size) <= Some(target.storage_bytes);
        assert!(target.windows.iter().all(|it| inside(it.offset, it.size)));
        let mut compiler = Compiler::new().filter(|_| target.may_have_back_end)?;
        let enter = compiler.define(|shop| translate::enter(shop, target.notes))?;
        let leave = compiler.define(|shop| translate::leave(shop, target.notes))?;
        let (enter, leave) = (compiler.finish(enter)?, compiler.finish(leave)?);
        let nowhere = frame::Target {
            address: 0,
            code: leave,
        };
        Some(Self {
            // SAFETY: `translate::enter` has built a function of this signature.
            enter: unsafe { std::mem::transmute::<usize, Enter>(enter) },
            compiler,
            link_numbers: LinkNumbers::default(),
            frame: Frame {
                state: State::default(),
                laps_limit: 0,
                laps_end: 0,
                writes_end: 0,
                torn_end: 0,
                notes: 0,
                assistant: Assistant::new(cpu, target.rules),
                targets: [nowhere; TARGETS],
                links: [leave; LINKS],
            },
            target,
            laps: [Lap::default(); MOST_LAPS],
            // Zeroed pages take no memory until they are used.
            writes: vec![[0; 2]; MOST_LAPS * WORDS_PER_LAP],
            notes: vec![0; MOST_LAPS * WORDS_PER_LAP],
        })
    }

    /// Translates blocks. One has no entry if the links have run out.
    pub fn translate<'a>(
        &mut self,
        blocks: impl Iterator<Item = (&'a Block, &'a Habits)>,
    ) -> Option<Vec<Option<Entry>>> {
        let mut defined = Vec::new();
        for (block, habits) in blocks {
            if !self.link_numbers.room_for_block() {
                defined.push(None);
                continue;
            }
            let own = self.link_numbers.of(block.start);
            let job = translate::Job {
                block,
                habits,
                target: &self.target,
                assistant: &mut self.frame.assistant,
                links: &mut self.link_numbers,
            };
            let id = self.compiler.define(|shop| translate::block(shop, job))?;
            defined.push(Some((id, own, block.start)));
        }
        let mut entries = Vec::new();
        for defined in defined {
            entries.push(defined.map(|(_, link, _)| Entry(link)));
            if let Some((id, link, start)) = defined {
                self.frame.links[usize::from(link)] = self.compiler.finish(id)?;
                self.announce(Entry(link), start);
            }
        }
        Some(entries)
    }

    /// Lets jumps through registers find a block, in place of any other with its index.
    #[inline]
    pub fn announce(&mut self, entry: Entry, (address, it): (u32, ItState)) {
        if it == ItState(0) {
            self.frame.targets[address as usize / 2 % TARGETS] = frame::Target {
                address: address | 1,
                code: self.frame.links[usize::from(entry.0)],
            };
        }
    }

    /// Runs from `entry` for up to `laps` blocks.
    #[inline]
    pub fn run(&mut self, entry: Entry, state: &State, laps: usize, storage: &mut [u8]) -> Run<'_> {
        assert!(storage.len() >= self.target.storage_bytes as usize);
        let laps = self.laps[..laps].as_mut_ptr_range();
        let writes = self.writes.as_mut_ptr().cast::<Write>();
        let frame = &mut self.frame;
        (frame.state, frame.laps_limit) = (*state, laps.end.addr());
        frame.notes = self.notes.as_mut_ptr().expose_provenance();
        let code = frame.links[usize::from(entry.0)];
        // SAFETY: see the top of this file. Everything that the code touches is borrowed here.
        unsafe { (self.enter)(frame, storage.as_mut_ptr(), laps.start, writes, code) };

        let laps = (frame.laps_end - laps.start.addr()) / size_of::<Lap>();
        let [whole, all] = [frame.writes_end, frame.torn_end]
            .map(|end| (end - writes.addr()) / size_of::<Write>());
        let writes = &self.writes[..all];
        // SAFETY: a `Write` is two words, in C's layout.
        let writes = unsafe { std::slice::from_raw_parts(writes.as_ptr().cast::<Write>(), all) };
        let (writes, torn) = writes.split_at(whole);
        Run {
            state: &frame.state,
            laps: &self.laps[..laps],
            notes: &self.notes,
            writes,
            torn,
        }
    }
}
