//! The fast path for one literal: a single pass that looks for it and for escapes, and counts lines.
//!
//! Phone numbers are searched for among other numbers, where the two bytes that `memmem` goes by
//! match often. Four bytes rarely do.

use std::arch::x86_64::*;

use super::searched::Searched;

/// Two vectors, and one cache line.
const STEP_BYTES: usize = 64;
/// A mapped file comes from main memory, and the processor does not read ahead across pages.
const PREFETCH_BYTES: usize = 2048;

/// A literal, and four of its bytes that are compared before the whole is.
pub(super) struct Probe {
    pub literal: Vec<u8>,
    /// The first two bytes share their loads with an escape's two. These are the other two's places.
    third_offset: usize,
    fourth_offset: usize,
    /// The byte that follows `%` in every escape that counts, if they share it.
    escape_digit: Option<u8>,
}

impl Probe {
    pub fn new(literal: &[u8], can_be_escaped: bool) -> Self {
        assert!(literal.len() >= 3, "shorter literals are not searched for");
        // Numbers differ most at their ends, and zeros are the commonest digit.
        let mut offsets: Vec<usize> = (2..literal.len()).rev().collect();
        offsets.sort_by_key(|&offset| literal[offset] == b'0');
        let high_digit = literal[0] >> 4;
        let escape_digit = if !can_be_escaped {
            // No escape has a NUL for a digit.
            Some(0)
        } else if literal.iter().all(|byte| byte >> 4 == high_digit) {
            Some(b'0' + high_digit)
        } else {
            None
        };
        Self {
            literal: literal.to_vec(),
            third_offset: offsets[0],
            fourth_offset: offsets[1 % offsets.len()],
            escape_digit,
        }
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
    if !is_x86_feature_detected!("avx2") {
        return searched;
    }
    loop {
        // SAFETY: it is safe code that needs only this feature, and the processor has it.
        let mut fits = unsafe { pass_steps(probe, bytes, &mut searched) };
        if fits == 0 {
            return searched;
        }
        while fits != 0 {
            let end = searched.end - STEP_BYTES + fits.trailing_zeros() as usize;
            if is_hit(end) {
                return Searched { end, is_hit: true, ..searched };
            }
            // Clears the lowest bit.
            fits &= fits - 1;
        }
    }
}

/// Goes on past the first step in which the probe fits, and returns a bit for each offset where it
/// does. The loop calls nothing, so that all that it needs stays in registers.
#[target_feature(enable = "avx2")]
fn pass_steps(probe: &Probe, bytes: &[u8], searched: &mut Searched) -> u64 {
    let rest = &bytes[searched.end..];
    let reach = probe.third_offset.max(probe.fourth_offset);
    let step_count = rest.len().saturating_sub(reach) / STEP_BYTES;
    if step_count == 0 {
        return 0;
    }
    // The same text four times, each shifted so that one of the probe's bytes lines up.
    let shifted = |offset: usize| &rest[offset..].as_chunks::<STEP_BYTES>().0[..step_count];
    let firsts = shifted(0);
    let seconds = shifted(1);
    let thirds = shifted(probe.third_offset);
    let fourths = shifted(probe.fourth_offset);
    let first_byte = probe.literal[0];
    let second_byte = probe.literal[1];
    let third_byte = probe.literal[probe.third_offset];
    let fourth_byte = probe.literal[probe.fourth_offset];

    let equal =
        |bytes: __m256i, byte: u8| _mm256_cmpeq_epi8(bytes, _mm256_set1_epi8(byte.cast_signed()));
    let both = |one, other| _mm256_and_si256(one, other);
    let zero = _mm256_setzero_si256();
    let mut step = 0;
    let mut lines = zero;
    let mut fits = [zero; 2];
    while step < step_count {
        _mm_prefetch::<_MM_HINT_T0>(firsts[step].as_ptr().wrapping_add(PREFETCH_BYTES).cast());
        let mut line_breaks = zero;
        for (half, fits) in fits.iter_mut().enumerate() {
            let load = |chunk: [u8; STEP_BYTES]| bytemuck::cast::<_, [__m256i; 2]>(chunk)[half];
            let first = load(firsts[step]);
            let second = load(seconds[step]);
            let third = load(thirds[step]);
            let fourth = load(fourths[step]);
            let start = both(equal(first, first_byte), equal(second, second_byte));
            let later = both(equal(third, third_byte), equal(fourth, fourth_byte));
            let mut escape = equal(first, b'%');
            if let Some(digit) = probe.escape_digit {
                escape = both(escape, equal(second, digit));
            }
            *fits = _mm256_or_si256(both(start, later), escape);
            // A byte that is equal gives -1.
            line_breaks = _mm256_sub_epi8(line_breaks, equal(first, b'\n'));
        }
        lines = _mm256_add_epi64(lines, _mm256_sad_epu8(line_breaks, zero));
        step += 1;
        if _mm256_movemask_epi8(_mm256_or_si256(fits[0], fits[1])) != 0 {
            break;
        }
    }
    searched.end += step * STEP_BYTES;
    searched.lines += bytemuck::cast::<_, [u64; 4]>(lines).iter().sum::<u64>();
    let bits = |vector: __m256i| u64::from(_mm256_movemask_epi8(vector).cast_unsigned());
    bits(fits[0]) | bits(fits[1]) << 32
}
