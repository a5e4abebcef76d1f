//! The fast path for one literal: a single pass that looks for it and for escapes, and counts lines.
//!
//! Phone numbers are searched for among other numbers, where the two bytes that `memmem` goes by
//! match often. Four bytes that lie apart rarely do.

use std::arch::x86_64::*;

use super::Searched;

/// Two vectors, and one cache line.
const STEP_BYTES: usize = 64;
/// A mapped file comes from main memory, and the processor does not read ahead across pages.
const PREFETCH_BYTES: usize = 2048;

/// Bytes that a hit must have, each with its offset from the hit's start.
pub(super) struct Probe {
    literal: [(usize, u8); 4],
    /// The second byte of an escape that counts, or its `%` again if that can be any digit.
    escape: (usize, u8),
}

impl Probe {
    pub fn new(literal: &[u8], can_be_escaped: bool) -> Self {
        // Numbers differ most at their ends, and zeros are the commonest digit.
        let last = literal.len() - 1;
        let mut offsets: Vec<usize> = (0..=last).rev().collect();
        offsets.sort_by_key(|&offset| (literal[offset] == b'0', (last - offset) % 2));
        let high = literal[0] >> 4;
        let escape = match literal.iter().all(|byte| byte >> 4 == high) {
            _ if !can_be_escaped => (0, 0),
            true => (1, b'0' + high),
            false => (0, b'%'),
        };
        let offset = |index: usize| offsets[index.min(last)];
        Self {
            literal: std::array::from_fn(|index| (offset(index), literal[offset(index)])),
            escape,
        }
    }
}

/// Searches from `from` for an offset that fits the probe, and that `is_hit` then accepts.
#[expect(
    unsafe_code,
    reason = "it takes a tenth off the time of a search, and there is no safe way to choose instructions at run time"
)]
pub(super) fn search(
    probe: &Probe,
    bytes: &[u8],
    from: usize,
    is_hit: impl Fn(usize) -> bool,
) -> Searched {
    let mut searched = Searched { end: from, is_hit: false, lines: 0 };
    while is_x86_feature_detected!("avx2") && is_x86_feature_detected!("popcnt") {
        // SAFETY: it is safe code that needs only these features, and the processor has them.
        let mut found = unsafe { pass_steps(probe, bytes, &mut searched) };
        if found == 0 {
            break;
        }
        while found != 0 {
            let end = searched.end - STEP_BYTES + found.trailing_zeros() as usize;
            if is_hit(end) {
                return Searched { end, is_hit: true, ..searched };
            }
            found &= found - 1;
        }
    }
    searched
}

/// Goes on past the first step in which the probe fits, and returns a bit for each offset where it
/// does. The loop calls nothing, so that all that it needs stays in registers.
#[target_feature(enable = "avx2,popcnt")]
fn pass_steps(probe: &Probe, bytes: &[u8], searched: &mut Searched) -> u64 {
    let [a, b, c, d] = probe.literal;
    let reach = a.0.max(b.0).max(c.0).max(d.0).max(probe.escape.0);
    let rest = &bytes[searched.end..];
    let Some(count) = rest.len().checked_sub(reach).map(|bytes| bytes / STEP_BYTES) else {
        return 0;
    };
    let lane = |(offset, byte): (usize, u8)| {
        (&rest[offset..].as_chunks::<STEP_BYTES>().0[..count], _mm256_set1_epi8(byte.cast_signed()))
    };
    let (a, b, c, d) = (lane(a), lane(b), lane(c), lane(d));
    let (percent, escape, line_break) = (lane((0, b'%')), lane(probe.escape), lane((0, b'\n')));
    let bits = |vector: __m256i| u64::from(_mm256_movemask_epi8(vector).cast_unsigned());
    let (mut steps, mut lines, mut found) = (0, 0, 0);
    while steps < count && found == 0 {
        _mm_prefetch::<_MM_HINT_T0>(percent.0[steps].as_ptr().wrapping_add(PREFETCH_BYTES).cast());
        for half in 0..2 {
            let equal = |(lane, wanted): (&[[u8; STEP_BYTES]], __m256i)| {
                _mm256_cmpeq_epi8(bytemuck::cast::<_, [__m256i; 2]>(lane[steps])[half], wanted)
            };
            let both = |one, other| _mm256_and_si256(equal(one), equal(other));
            let literal = _mm256_and_si256(both(a, b), both(c, d));
            found |= bits(_mm256_or_si256(literal, both(percent, escape))) << (32 * half);
            lines += u64::from(bits(equal(line_break)).count_ones());
        }
        steps += 1;
    }
    searched.end += steps * STEP_BYTES;
    searched.lines += lines;
    found
}
