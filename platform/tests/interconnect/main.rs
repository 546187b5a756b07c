//! Contention, cache misses and coherence cost what the rules in `docs/reference/memory.md` say.

#[allow(dead_code, reason = "it serves the engines' test in full")]
#[path = "../engines/assembler.rs"]
mod assembler;
mod bench;
mod caches;
mod coherence;
mod contention;
