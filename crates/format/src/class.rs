//! Classes of bytes, and the length of a run of one class. Every parser's inner loop is here.

use wide::u8x16;

/// A set of bytes, as inclusive ranges.
pub(crate) trait Class {
    const RANGES: &'static [(u8, u8)];
    /// For each byte, whether it is in the class.
    const TABLE: [bool; 256] = {
        let mut table = [false; 256];
        let mut range = 0;
        while range < Self::RANGES.len() {
            let mut byte = Self::RANGES[range].0 as usize;
            while byte <= Self::RANGES[range].1 as usize {
                table[byte] = true;
                byte += 1;
            }
            range += 1;
        }
        table
    };

    #[inline(always)]
    fn has(byte: u8) -> bool {
        Self::TABLE[usize::from(byte)]
    }

    /// A bit for each of 16 bytes that is outside the class.
    #[inline(always)]
    fn outside(bytes: [u8; 16]) -> u32 {
        let bytes = u8x16::from_array(bytes);
        // Zero for each byte that some range holds.
        let mut distance = u8x16::splat(0xFF);
        for &(low, high) in Self::RANGES {
            // A byte below `low` wraps round, and so lies beyond the range too.
            let beyond = (bytes - u8x16::splat(low)).saturating_sub(u8x16::splat(high - low));
            distance = distance.min(beyond);
        }
        !distance.simd_eq(u8x16::splat(0)).to_bitmask() & 0xFFFF
    }

    /// The offset of the first byte at or after `from` that is outside the class, or the length.
    #[inline(always)]
    fn end(bytes: &[u8], mut from: usize) -> usize {
        while let Some(chunk) = bytes.get(from..).and_then(<[u8]>::first_chunk) {
            let outside = Self::outside(*chunk);
            if outside != 0 {
                return from + outside.trailing_zeros() as usize;
            }
            from += 16;
        }
        Self::end_plain(bytes, from)
    }

    /// The offset of the first `stop`, if everything from `from` up to it is in the class. `chunk`
    /// gives the 16 bytes at an offset, and must come to a byte outside the class in the end.
    ///
    /// The result depends only on where `stop` is, so the processor can go on while the class is
    /// still being checked. That halves the time of a parser that is one scan after another.
    #[inline(always)]
    fn end_at(chunk: impl Fn(usize) -> [u8; 16], mut from: usize, stop: u8) -> Option<usize> {
        loop {
            let bytes = chunk(from);
            let stops = positions(bytes, stop);
            let before_first_stop = stops.wrapping_sub(1) & !stops;
            if Self::outside(bytes) & before_first_stop != 0 {
                return None;
            }
            if stops != 0 {
                return Some(from + stops.trailing_zeros() as usize);
            }
            from += 16;
        }
    }

    /// The same as [`Class::end`], a byte at a time.
    #[inline(always)]
    fn end_plain(bytes: &[u8], mut from: usize) -> usize {
        while bytes.get(from).is_some_and(|&byte| Self::has(byte)) {
            from += 1;
        }
        from
    }

    #[inline(always)]
    fn all(bytes: &[u8]) -> bool {
        Self::end(bytes, 0) == bytes.len()
    }
}

/// A bit for each of 16 bytes that is `wanted`.
#[inline(always)]
pub(crate) fn positions(bytes: [u8; 16], wanted: u8) -> u32 {
    u8x16::from_array(bytes).simd_eq(u8x16::splat(wanted)).to_bitmask()
}

/// The 16 bytes at an offset, with zeros past the end.
#[inline(always)]
pub(crate) fn chunk_at(bytes: &[u8], at: usize) -> [u8; 16] {
    if let Some(chunk) = bytes.get(at..at + 16).and_then(<[u8]>::first_chunk) {
        return *chunk;
    }
    let Some(last) = bytes.last_chunk() else {
        return std::array::from_fn(|index| bytes.get(at + index).copied().unwrap_or(0));
    };
    // Shifting the last 16 bytes down is quicker than copying a varying number of them.
    let bytes_past_end = (at + 16 - bytes.len()).min(16) as u32;
    let shifted = u128::from_le_bytes(*last).checked_shr(bytes_past_end * 8);
    shifted.unwrap_or(0).to_le_bytes()
}

macro_rules! classes {
    ($($(#[$doc:meta])* $name:ident = $ranges:expr;)*) => {
        $($(#[$doc])*
        pub(crate) struct $name;
        impl Class for $name {
            const RANGES: &'static [(u8, u8)] = &$ranges;
        })*

        #[cfg(test)]
        proptest::proptest! {
            #![proptest_config(proptest::test_runner::Config {
                rng_seed: proptest::test_runner::RngSeed::Fixed(1),
                failure_persistence: None,
                ..Default::default()
            })]
            #[test]
            fn the_vector_scan_agrees_with_the_plain_one(run in "[a-f0-9]{0,40}", stop: u8, rest: Vec<u8>) {
                let bytes = [run.as_bytes(), &[stop], &rest].concat();
                for from in 0..=bytes.len() {
                    $(assert_eq!($name::end(&bytes, from), $name::end_plain(&bytes, from));)*
                }
            }
        }
    };
}

classes! {
    /// What stands unescaped in a value.
    Safe = [(b'a', b'z'), (b'@', b'Z'), (b'-', b';'), (b' ', b' '), (b'_', b'_'), (b'~', b'~')];
    /// The same, and the comma between the items of a list.
    SafeList = [(b'a', b'z'), (b'@', b'Z'), (b',', b';'), (b' ', b' '), (b'_', b'_'), (b'~', b'~')];
    /// An event's or a field's name, after its first letter.
    Name = [(b'a', b'z'), (b'A', b'Z'), (b'0', b'9'), (b'_', b'_'), (b'-', b'-')];
    /// An application's name, before its copy number.
    App = [(b'a', b'z'), (b'A', b'Z'), (b'0', b'9'), (b'_', b'_'), (b'-', b'-'), (b' ', b' ')];
    /// The host in a key, which may be an IPv6 address.
    Host = [(b'a', b'z'), (b'A', b'Z'), (b'0', b':'), (b'_', b'_'), (b'-', b'.')];
    Digit = [(b'0', b'9')];
    LowerHex = [(b'0', b'9'), (b'a', b'f')];
    /// ASCII that needs no escape in a JSON string.
    JsonPlain = [(b' ', b'!'), (b'#', b'['), (b']', b'~')];
}
