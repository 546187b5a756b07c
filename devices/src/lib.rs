//! Memory-mapped devices for vpil.
