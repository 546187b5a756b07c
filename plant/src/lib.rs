//! Plant models for vpil.
