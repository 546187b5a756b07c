//! Timing memoisation, after FastSim (Schnarr and Larus, "Fast out-of-order processor simulation
//! using memoization", ASPLOS 1998).
//!
//! # The problem
//!
//! Stepping the pipeline through every cycle costs far more than executing the instructions. But
//! firmware runs the same code over and over, and the same code, from the same state of the
//! pipeline, with the same outcomes, takes the same cycles. So we step the pipeline once, record
//! what it did, and look that up from then on.
//!
//! This works because [`Pipeline`](crate::timing::Pipeline) is a small hashable value that holds no
//! register value and no data address. Data reaches it only through a few outcomes, such as whether
//! a condition passed.
//!
//! # Terms
//!
//! - A *block* ([`block`]) is a predecoded run of instructions that ends at a branch, before an
//!   instruction that needs the pipeline or has a tracepoint, or when it or its signature is full.
//!   It executes without any notion of time.
//! - A *window* ([`block_memory`]) is a range of memory in which all addresses have the same
//!   timing. A block can reach only windows, and never a device.
//! - A *signature* packs into 64 bits the outcomes of one run of a block: which conditions passed,
//!   the latency of each division, and the window and alignment of each access.
//! - A *path* is a signature with the address that the block jumped to.
//! - A *node* ([`graph`]) is a block with the pipeline's state at its start.
//! - An *edge* ([`edges`]) is the recorded timing of one path from one node: its cycles, what it
//!   adds to the counters, and the next node. The nodes and edges together are the *memo*.
//! - A *guard* ([`guards`]) is a condition outside the pipeline under which an edge was recorded: a
//!   line is in the instruction cache, a port is free, a flash read takes so many cycles.
//! - A *variant* is one of several edges for the same node and path, which differ in how long their
//!   flash reads took.
//!
//! # The loop
//!
//! [`run`] executes a block first, and has [`timer`] time it afterwards:
//!
//! ```text
//!       +--> save the registers, and execute the block: this gives a path
//!       |                         |
//!       |            look up the edge of (node, path) --- none ---> undo the block, step the
//!       |                         |                                 pipeline through it, and
//!       |                         |                                 record a new edge
//!       |       do its guards pass, and does it end
//!       |       within the time slice? ------------------- no ----> undo the block, and step
//!       |                         |                                 the pipeline through it
//!       +--- add its cycles, and go to its next node
//! ```
//!
//! Take a loop of `LDR; SUBS; BNE`. Its first iteration comes with the pipeline state that the code
//! before it left, and is stepped. The second comes with the state that the taken branch left,
//! which is a new node, and is stepped too. If it ends in that same state, its edge leads back to
//! its own node, and each later iteration costs one look-up. In the last iteration BNE fails. That
//! is another path, and gets an edge of its own.
//!
//! While the loop runs, the core's own pipeline and PC are stale. They are set from the last node
//! when it ends. An interrupt needs no check inside the loop: the time slice ends at the next
//! device event or SysTick, and the block that would cross that limit is stepped. An interrupt from
//! another core cannot be foreseen, and rolls this one back (see [`speculate`](super::speculate)).
//!
//! # The invariant
//!
//! The node, the path and the guards together decide the timing completely. Every edge is recorded
//! from the pipeline itself, so this module holds no timing rule that could disagree with it. To
//! keep the invariant:
//!
//! - Anything new that timing depends on must enter the pipeline's state, the signature or the
//!   guards. Failing that, it must record [`RawGuard::Unrepeatable`](crate::memory::RawGuard), and
//!   then no edge is made.
//! - A block ends before an instruction that can change which exception is due, uses the global
//!   monitor, or resumes a load or store multiple. The pipeline takes that instruction.
//! - The storage watches the words that blocks were decoded from. A write to one of them, or a new
//!   tracepoint, stop address or flash setting, sets `Storage::code_changed`, which drops the whole
//!   memo. The memo is also dropped when it is full.
//!
//! The [JIT](super::jit) replaces only the execution of blocks. It yields the same paths, which
//! [`traces`] times sixteen at a time.

pub mod block;
pub mod block_memory;
pub mod counts;
pub mod edges;
pub mod graph;
pub mod guards;
mod run;
pub mod timer;
pub mod traces;
