//! vpil.
