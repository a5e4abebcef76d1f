//! The fast path for one literal: a single pass that looks for it and for escapes, and counts lines.
//!
//! Phone numbers are searched for among other numbers, where the two bytes that `memmem` goes by
//! match often. Four bytes rarely do.

use std::arch::x86_64::*;

use super::Searched;

/// Two vectors, and one cache line.
const STEP_BYTES: usize = 64;
/// A mapped file comes from main memory, and the processor does not read ahead across pages.
const PREFETCH_BYTES: usize = 2048;

/// Bytes that a hit must have.
pub(super) struct Probe {
    /// The literal's first two, which share their loads with an escape's two.
    start: [u8; 2],
    /// Two more, each with its offset.
    later: [(usize, u8); 2],
    /// The first digit of every escape that counts, if they share it.
    escape_digit: Option<u8>,
}

impl Probe {
    /// The literal has at least three bytes.
    pub fn new(literal: &[u8], can_be_escaped: bool) -> Self {
        // Numbers differ most at their ends, and zeros are the commonest digit.
        let mut offsets: Vec<usize> = (2..literal.len()).rev().collect();
        offsets.sort_by_key(|&offset| literal[offset] == b'0');
        let high = literal[0] >> 4;
        let escape_digit = match literal.iter().all(|byte| byte >> 4 == high) {
            _ if !can_be_escaped => Some(0),
            true => Some(b'0' + high),
            false => None,
        };
        let later =
            [offsets[0], offsets[1 % offsets.len()]].map(|offset| (offset, literal[offset]));
        Self { start: [literal[0], literal[1]], later, escape_digit }
    }
}

/// Searches from `from` for an offset that fits the probe, and that `is_hit` then accepts.
#[expect(
    unsafe_code,
    reason = "it takes a fifth off the time of a search, and there is no safe way to choose instructions at run time"
)]
pub(super) fn search(
    probe: &Probe,
    bytes: &[u8],
    from: usize,
    is_hit: impl Fn(usize) -> bool,
) -> Searched {
    let mut searched = Searched::nothing(from);
    while is_x86_feature_detected!("avx2") {
        // SAFETY: it is safe code that needs only this feature, and the processor has it.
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
#[target_feature(enable = "avx2")]
fn pass_steps(probe: &Probe, bytes: &[u8], searched: &mut Searched) -> u64 {
    let ([third, fourth], rest) = (probe.later, &bytes[searched.end..]);
    let count = rest.len().saturating_sub(third.0.max(fourth.0)) / STEP_BYTES;
    if count == 0 {
        return 0;
    }
    let lane = |offset: usize| &rest[offset..].as_chunks::<STEP_BYTES>().0[..count];
    let lanes = [lane(0), lane(1), lane(third.0), lane(fourth.0)];
    let equal =
        |bytes: __m256i, byte: u8| _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(byte.cast_signed()));
    let (both, zero) = (|one, other| _mm256_and_si256(one, other), _mm256_setzero_si256());
    let (mut steps, mut lines, mut fits) = (0, zero, [zero; 2]);
    while steps < count {
        _mm_prefetch::<_MM_HINT_T0>(lanes[0][steps].as_ptr().wrapping_add(PREFETCH_BYTES).cast());
        let mut breaks = zero;
        for (half, fits) in fits.iter_mut().enumerate() {
            let load = |lane: usize| bytemuck::cast::<_, [__m256i; 2]>(lanes[lane][steps])[half];
            let start = both(equal(load(0), probe.start[0]), equal(load(1), probe.start[1]));
            let later = both(equal(load(2), third.1), equal(load(3), fourth.1));
            let mut escape = equal(load(0), b'%');
            if let Some(digit) = probe.escape_digit {
                escape = both(escape, equal(load(1), digit));
            }
            *fits = _mm256_or_si256(both(start, later), escape);
            breaks = _mm256_sub_epi8(breaks, equal(load(0), b'\n'));
        }
        lines = _mm256_add_epi64(lines, _mm256_sad_epu8(breaks, zero));
        steps += 1;
        if _mm256_movemask_epi8(_mm256_or_si256(fits[0], fits[1])) != 0 {
            break;
        }
    }
    searched.end += steps * STEP_BYTES;
    searched.lines += bytemuck::cast::<_, [u64; 4]>(lines).iter().sum::<u64>();
    let bits = |vector: __m256i| u64::from(_mm256_movemask_epi8(vector).cast_unsigned());
    bits(fits[0]) | bits(fits[1]) << 32
}
