//! A call as one application knows it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

#[derive(Debug)]
pub(crate) struct Call {
    /// From the first application's to this one's.
    pub keys: Vec<String>,
    is_traced: AtomicBool,
}

impl Call {
    pub fn new(keys: Vec<String>) -> Self {
        Self { keys, is_traced: AtomicBool::new(false) }
    }

    /// Whether anyone has asked for its index, so that it may have traces.
    pub fn is_traced(&self) -> bool {
        self.is_traced.load(Relaxed)
    }

    pub fn index(&self) -> String {
        self.is_traced.store(true, Relaxed);
        let first_key = self.keys.first().map_or("", String::as_str);
        format!("VC{:016X}", stable_hash(first_key.bytes()))
    }
}

/// FNV-1a, which is the same in every build and on every machine.
pub(crate) fn stable_hash(bytes: impl Iterator<Item = u8>) -> u64 {
    let mut hash: u64 = 0xCBF2_9CE4_8422_2325;
    for byte in bytes {
        hash ^= u64::from(byte);
        hash = hash.wrapping_mul(0x0100_0000_01B3);
    }
    hash
}
