//! The fast path for lines as they usually are: strictly well-formed, with keys of the current form
//! and fields in order. It works on a bit for each byte, so no field waits for the one before it.
//!
//! It judges nothing. At anything else it gives up, and the plain scan decides; the tests hold the
//! two to the same answers.

use std::arch::x86_64::*;
use std::sync::LazyLock;

use super::{KEYS_START, Shape};
use crate::class::{App, Class, Digit, Host, LowerHex, Name, SafeList};
use crate::edr::value::escape_at;
use crate::{limits, time};

const LANES: usize = 32;

static IS_SUPPORTED: LazyLock<bool> = LazyLock::new(|| {
    is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt")
});

#[inline]
#[expect(
    unsafe_code,
    reason = "it takes about a third off the time of `verify`, and there is no safe way to choose instructions at run time"
)]
pub(super) fn usual_shape(line: &[u8]) -> Option<Shape> {
    // SAFETY: `shape` is safe code that needs only these features, and the processor has them.
    if *IS_SUPPORTED { unsafe { shape(line) } } else { None }
}

/// 32 bytes of a line. Each question about them is answered with a bit for each byte.
struct Half {
    bytes: __m256i,
    /// Think of ASCII as a table, in which a byte's high nibble is its row and its low nibble is
    /// its column. This has, for each byte, the bit of its row.
    rows: __m256i,
    /// Where they would run past the end of the line, the bytes were loaded this much earlier.
    early: usize,
}

impl Half {
    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn at(line: &[u8], from: usize) -> Option<Self> {
        let start = from.min(line.len().checked_sub(LANES)?);
        let bytes: __m256i = bytemuck::cast(*line[start..].first_chunk::<LANES>()?);
        let row_numbers = _mm256_and_si256(_mm256_srli_epi16::<4>(bytes), _mm256_set1_epi8(7));
        let bit_of_row = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed());
        let rows = _mm256_shuffle_epi8(bit_of_row, row_numbers);
        Some(Self { bytes, rows, early: (from - start).min(LANES) })
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn equal(&self, byte: u8) -> u64 {
        self.to_bits(_mm256_cmpeq_epi8(self.bytes, _mm256_set1_epi8(byte.cast_signed())))
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn inside<C: Class>(&self) -> u64 {
        let columns = bytemuck::cast(const { [rows_by_column(&C::TABLE); 2] });
        // For a byte that is not ASCII, the shuffle gives no rows.
        let rows_in_class = _mm256_shuffle_epi8(columns, self.bytes);
        self.to_bits(_mm256_cmpeq_epi8(_mm256_and_si256(rows_in_class, self.rows), self.rows))
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn to_bits(&self, answers: __m256i) -> u64 {
        u64::from(_mm256_movemask_epi8(answers).cast_unsigned()) >> self.early
    }
}

/// For each column of ASCII, a bit for each row in which the byte is in the class.
const fn rows_by_column(class: &[bool; 256]) -> [u8; 16] {
    let mut columns = [0; 16];
    let mut byte = 0;
    while byte < 128 {
        if class[byte] {
            columns[byte & 15] |= 1 << (byte >> 4);
        }
        byte += 1;
    }
    columns
}

/// 64 bytes of a line. Past its end they are in no class.
struct Window {
    low: Half,
    high: Half,
}

impl Window {
    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn at(line: &[u8], from: usize) -> Option<Self> {
        Some(Self { low: Half::at(line, from)?, high: Half::at(line, from + LANES)? })
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn equal(&self, byte: u8) -> u64 {
        self.low.equal(byte) | (self.high.equal(byte) << LANES)
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn inside<C: Class>(&self) -> u64 {
        self.low.inside::<C>() | (self.high.inside::<C>() << LANES)
    }
}

#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn shape(line: &[u8]) -> Option<Shape> {
    // A shorter line cannot have too many fields.
    if line.len() >= limits::FIELDS * 3
        || line.get(KEYS_START - 1) != Some(&b'<')
        || line[4] != b'-'
    {
        return None;
    }
    let time_ms = time::parse_stamp(line)?;
    let mut at = KEYS_START - 1;
    for _ in 0..limits::KEYS {
        at = key_end(line, at + 1)?;
        match line.get(at)? {
            b',' => {}
            b'>' => {
                let event_end = event_end(line, at + 1)?;
                check_fields(line, event_end)?;
                return Some(Shape { time_ms, keys_end: at, event_end, sorted: true });
            }
            _ => break,
        }
    }
    None
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn key_end(line: &[u8], from: usize) -> Option<usize> {
    let window = Window::at(line, from)?;
    let tildes = window.equal(b'~');
    let digits = window.inside::<Digit>();
    // Each of these is one bit, or none if the key has gone wrong by then.
    let host_end = after_run(window.inside::<Host>(), 1) & tildes;
    let name_end = after_run(window.inside::<App>(), host_end << 1);
    let colon = name_end & window.equal(b':');
    let app_end = (name_end | after_run(digits, colon << 1)) & tildes;
    let epoch_end = after_run(digits, app_end << 1) & tildes;
    let idx_end = after_run(window.inside::<LowerHex>(), epoch_end << 1);
    let has_eight_digits = idx_end != 0 && idx_end == epoch_end << 9;
    if has_eight_digits { Some(from + idx_end.trailing_zeros() as usize) } else { None }
}

/// The bit after the run of `class` that begins at the bit `start`, or 0 if none begins there.
#[inline(always)]
fn after_run(class: u64, start: u64) -> u64 {
    if class & start == 0 {
        return 0;
    }
    // Adding the bit at which a run starts carries to the bit after the run.
    class.wrapping_add(start) & !class
}

#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn event_end(line: &[u8], from: usize) -> Option<usize> {
    let end = from + Window::at(line, from)?.inside::<Name>().trailing_ones() as usize;
    if !line.get(from)?.is_ascii_alphabetic() || line.get(end).is_some_and(|&byte| byte != b'|') {
        return None;
    }
    Some(end)
}

/// Gives `Some` if all from `at` on is well-formed fields, in the order of their names.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn check_fields(line: &[u8], mut at: usize) -> Option<()> {
    let mut previous = FieldName { prefix: 0, start: 0, end: 0 };
    while at < line.len() {
        let window = Window::at(line, at)?;
        let all_bars = window.equal(b'|');
        let name_bytes = window.inside::<Name>();
        // The carry of this sum runs through each name, from its first byte to the one after it.
        let (carried, last_name_runs_on) = name_bytes.overflowing_add(all_bars << 1);
        // A window may start in the middle of a value, but never of a name. So a field whose name
        // is cut off is left for the next window.
        let ends_in_bar = all_bars >> 63 == 1;
        let length = if last_name_runs_on || ends_in_bar { all_bars.ilog2() } else { 64 };
        let kept = u64::MAX.checked_shr(64 - length)?;

        let mut bars = all_bars & kept;
        let mut equals = window.equal(b'=') & kept;
        let name_ends = carried & !name_bytes & kept;
        if name_ends != equals || bars.count_ones() != equals.count_ones() {
            return None;
        }

        let within_line = u64::MAX >> (64 - (line.len() - at).min(64));
        let mut escapes = !(window.inside::<SafeList>() | bars | equals) & kept & within_line;
        while escapes != 0 {
            escape_at(&line[at + escapes.trailing_zeros() as usize..])?;
            escapes = without_lowest_bit(escapes);
        }

        while bars != 0 {
            let start = at + bars.trailing_zeros() as usize + 1;
            let end = at + equals.trailing_zeros() as usize;
            let name = FieldName::new(line, start, end)?;
            if !name.comes_after(&previous, line) || !line[start].is_ascii_alphabetic() {
                return None;
            }
            previous = name;
            bars = without_lowest_bit(bars);
            equals = without_lowest_bit(equals);
        }
        at += length as usize;
    }
    Some(())
}

#[inline(always)]
fn without_lowest_bit(bits: u64) -> u64 {
    bits & (bits - 1)
}

/// Where a field's name stands in the line.
struct FieldName {
    /// Its first 8 bytes as one number, which nearly always decides the order.
    prefix: u64,
    start: usize,
    end: usize,
}

impl FieldName {
    #[inline(always)]
    fn new(line: &[u8], start: usize, end: usize) -> Option<Self> {
        // The 8 bytes before the prefix ends are in the line, and those after it starts may not be.
        let prefix_bytes = (end - start).min(8);
        let loaded = u64::from_be_bytes(*line[..start + prefix_bytes].last_chunk()?);
        let prefix = loaded.wrapping_shl(64 - 8 * prefix_bytes as u32);
        Some(Self { prefix, start, end })
    }

    #[inline(always)]
    fn comes_after(&self, other: &Self, line: &[u8]) -> bool {
        if self.prefix > other.prefix {
            return true;
        }
        self.prefix == other.prefix && line[self.start..self.end] > line[other.start..other.end]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(Config { cases: 30_000, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..Config::default() })]
        #[test]
        fn the_fast_path_takes_usual_lines_and_agrees_with_the_plain_one(
            keys in prop::collection::vec("[a-c:.]{1,20}~[A-C _]{1,9}(:[0-9]{1,2})?~[0-9]{1,10}~[0-9a-f]{8}", 1..3),
            fields in prop::collection::btree_map("(PREFIXED|[A-C])[a-c_0-9-]{0,12}", "([a-c ,:]|%2C){0,30}", 0..6),
            edit in prop::option::weighted(0.9, any::<(usize, usize, bool)>()),
        ) {
            const BYTES: &[u8] = b"|=%Aa1_ ~:,<>\0\xFF\xB1+";
            let start = format!("2026-03-01 09:15:02.118<{}>E", keys.join(","));
            let mut line = fields.iter().fold(start, |line, (name, value)| format!("{line}|{name}={value}")).into_bytes();
            if let Some((at, byte, inserts)) = edit {
                let at = at % line.len();
                match BYTES.get(byte % 20) {
                    Some(&byte) if inserts => line.insert(at, byte),
                    Some(&byte) => line[at] = byte,
                    None if inserts => drop(line.remove(at)),
                    None => line.truncate(at),
                }
            }
            match usual_shape(&line) {
                Some(shape) => prop_assert_eq!(Ok(shape), super::super::scan::<true>(&line)),
                None => prop_assert!(edit.is_some() || !is_x86_feature_detected!("bmi2")),
            }
        }
    }
}
