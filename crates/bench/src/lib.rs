//! Benchmarks of Callbook beside its peers.
