//! The fast path for one literal: a single pass that looks for it and for escapes together.
//!
//! Phone numbers are searched for among other numbers, where the two bytes that `memmem` goes by
//! match often. Three bytes rarely do.

use std::arch::x86_64::*;

const LANES: usize = 32;

/// Bytes that a hit must have, each with its offset from the hit's start.
pub(super) struct Probe {
    literal: [(usize, u8); 3],
    escape: [(usize, u8); 2],
}

impl Probe {
    pub fn new(literal: &[u8], can_be_escaped: bool) -> Self {
        // Numbers differ most at their ends, and zeros are the commonest digit.
        let mut offsets: Vec<usize> = (0..literal.len()).rev().collect();
        offsets.sort_by_key(|&offset| literal[offset] == b'0');
        let high = literal[0] >> 4;
        let escape = match literal.iter().all(|byte| byte >> 4 == high) {
            _ if !can_be_escaped => [(0, b'%'), (0, 0)],
            true => [(0, b'%'), (1, b'0' + high)],
            false => [(0, b'%'); 2],
        };
        Self {
            literal: std::array::from_fn(|index| (offsets[index], literal[offsets[index]])),
            escape,
        }
    }
}

/// An offset at or after `from` before which there is no hit. Only near the end of the bytes, or on
/// a processor that lacks the instructions, is it `Err`, which leaves the rest unsearched.
#[expect(
    unsafe_code,
    reason = "it takes a tenth off the time of a search, and there is no safe way to choose instructions at run time"
)]
pub(super) fn next_candidate(probe: &Probe, bytes: &[u8], from: usize) -> Result<usize, usize> {
    // SAFETY: `search` is safe code that needs only this feature, and the processor has it.
    if is_x86_feature_detected!("avx2") { unsafe { search(probe, bytes, from) } } else { Err(from) }
}

#[target_feature(enable = "avx2")]
fn search(probe: &Probe, bytes: &[u8], from: usize) -> Result<usize, usize> {
    let lanes = |(offset, byte): (usize, u8)| {
        (
            bytes.get(from + offset..).unwrap_or_default().as_chunks::<LANES>().0,
            _mm256_set1_epi8(byte.cast_signed()),
        )
    };
    let ([a, b, c], [d, e]) = (
        [lanes(probe.literal[0]), lanes(probe.literal[1]), lanes(probe.literal[2])],
        [lanes(probe.escape[0]), lanes(probe.escape[1])],
    );
    let chunks = a.0.len().min(b.0.len()).min(c.0.len()).min(d.0.len()).min(e.0.len());
    for index in 0..chunks {
        let equal = |(chunks, wanted): (&[[u8; LANES]], __m256i)| {
            _mm256_cmpeq_epi8(bytemuck::cast(chunks[index]), wanted)
        };
        let literal = _mm256_and_si256(_mm256_and_si256(equal(a), equal(b)), equal(c));
        let found =
            _mm256_movemask_epi8(_mm256_or_si256(literal, _mm256_and_si256(equal(d), equal(e))));
        if found != 0 {
            return Ok(from + index * LANES + found.trailing_zeros() as usize);
        }
    }
    Err(from + chunks * LANES)
}
