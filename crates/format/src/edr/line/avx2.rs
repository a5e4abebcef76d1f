//! The fast path for lines as they usually are: strictly well-formed, with keys of the current form
//! and fields in order. It works on a bit for each byte, so no field waits for the one before it.
//!
//! It judges nothing. At anything else it gives up, and the plain scan decides; the tests hold the
//! two to the same answers.

use std::arch::x86_64::*;

use super::{KEYS_START, Shape};
use crate::class::{App, Class, Digit, Host, LowerHex, Name, SafeList};
use crate::edr::value::escape_at;
use crate::{limits, time};

const LANES: usize = 32;

#[inline]
#[expect(
    unsafe_code,
    reason = "it takes about a third off the time of `verify`, and there is no safe way to choose instructions at run time"
)]
pub(super) fn usual_shape(line: &[u8]) -> Option<Shape> {
    let is_supported = is_x86_feature_detected!("avx2")
        && is_x86_feature_detected!("bmi1")
        && is_x86_feature_detected!("bmi2")
        && is_x86_feature_detected!("popcnt");
    // SAFETY: `shape` is safe code that needs only these features, and the processor has them.
    if is_supported { unsafe { shape(line) } } else { None }
}

/// 64 bytes of a line. Past its end they are in no class.
struct Window {
    halves: [__m256i; 2],
    /// For each byte, the bit of its high nibble.
    rows: [__m256i; 2],
    /// A half that would run past the end was loaded this many bytes early.
    early: [usize; 2],
}

impl Window {
    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn at(line: &[u8], from: usize) -> Option<Self> {
        let last = line.len().checked_sub(LANES)?;
        let starts = [from.min(last), (from + LANES).min(last)];
        let load = |start: usize| {
            line[start..].first_chunk::<LANES>().map(|bytes| bytemuck::cast::<_, __m256i>(*bytes))
        };
        let halves = [load(starts[0])?, load(starts[1])?];
        let bits = _mm256_set1_epi64x(0x8040_2010_0804_0201_u64.cast_signed());
        let row = |half: __m256i| {
            _mm256_shuffle_epi8(
                bits,
                _mm256_and_si256(_mm256_srli_epi16::<4>(half), _mm256_set1_epi8(7)),
            )
        };
        let early = [(from - starts[0]).min(LANES), (from + LANES - starts[1]).min(LANES)];
        Some(Self { halves, rows: [row(halves[0]), row(halves[1])], early })
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn bits(&self, test: impl Fn(usize) -> __m256i) -> u64 {
        let half = |index: usize| {
            u64::from(_mm256_movemask_epi8(test(index)).cast_unsigned()) >> self.early[index]
        };
        half(0) | half(1) << LANES
    }

    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn equal(&self, byte: u8) -> u64 {
        self.bits(|half| _mm256_cmpeq_epi8(self.halves[half], _mm256_set1_epi8(byte.cast_signed())))
    }

    /// A byte's low nibble picks the rows in which that column is in the class.
    #[inline]
    #[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
    fn inside<C: Class>(&self) -> u64 {
        let columns = bytemuck::cast(const { [columns(&C::TABLE); 2] });
        self.bits(|half| {
            _mm256_cmpeq_epi8(
                _mm256_and_si256(_mm256_shuffle_epi8(columns, self.halves[half]), self.rows[half]),
                self.rows[half],
            )
        })
    }
}

const fn columns(class: &[bool; 256]) -> [u8; 16] {
    let (mut columns, mut byte) = ([0; 16], 0);
    while byte < 128 {
        columns[byte & 15] |= (class[byte] as u8) << (byte >> 4);
        byte += 1;
    }
    columns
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
                return event_end(line, at + 1).map(|event_end| Shape {
                    time_ms,
                    keys_end: at,
                    event_end,
                    sorted: true,
                });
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
    let (tildes, digits) = (window.equal(b'~'), window.inside::<Digit>());
    // Adding the bit at which a run starts carries to the bit after the run.
    let after = |class: u64, start: u64| {
        if class & start == 0 { 0 } else { class.wrapping_add(start) & !class }
    };
    let host_end = after(window.inside::<Host>(), 1) & tildes;
    let name_end = after(window.inside::<App>(), host_end << 1);
    let app_end = (name_end | after(digits, (name_end & window.equal(b':')) << 1)) & tildes;
    let epoch_end = after(digits, app_end << 1) & tildes;
    let idx_end = after(window.inside::<LowerHex>(), epoch_end << 1);
    (idx_end != 0 && idx_end == epoch_end << 9).then(|| from + idx_end.trailing_zeros() as usize)
}

/// Checks the event and the fields, and returns where the event ends.
#[inline]
#[target_feature(enable = "avx2,bmi1,bmi2,popcnt")]
fn event_end(line: &[u8], from: usize) -> Option<usize> {
    let event_end = from + Window::at(line, from)?.inside::<Name>().trailing_ones() as usize;
    if !line.get(from)?.is_ascii_alphabetic()
        || line.get(event_end).is_some_and(|&byte| byte != b'|')
    {
        return None;
    }
    // Each window may start in the middle of a value, but never of a name.
    let (mut at, mut previous) = (event_end, (0, 0, 0));
    while at < line.len() {
        let window = Window::at(line, at)?;
        let (bars, names) = (window.equal(b'|'), window.inside::<Name>());
        let (sum, runs_on) = names.overflowing_add(bars << 1);
        let length = if runs_on || bars >> 63 == 1 { bars.ilog2() } else { 64 };
        let kept = u64::MAX.checked_shr(64 - length)?;
        let (mut bars, mut equals) = (bars & kept, window.equal(b'=') & kept);
        if sum & !names & kept != equals || bars.count_ones() != equals.count_ones() {
            return None;
        }
        let mut escapes = !(window.inside::<SafeList>() | bars | equals)
            & kept
            & u64::MAX >> (64 - (line.len() - at).min(64));
        while escapes != 0 {
            escape_at(&line[at + escapes.trailing_zeros() as usize..])?;
            escapes &= escapes - 1;
        }
        while bars != 0 {
            let (start, end) =
                (at + bars.trailing_zeros() as usize + 1, at + equals.trailing_zeros() as usize);
            // The 8 bytes before its end are in the line, which those after its start may not be.
            let shown = (end - start).min(8);
            let prefix = u64::from_be_bytes(*line[..start + shown].last_chunk()?)
                .wrapping_shl(64 - 8 * shown as u32);
            let is_later = prefix > previous.0
                || (prefix == previous.0 && line[start..end] > line[previous.1..previous.2]);
            if !is_later || !line[start].is_ascii_alphabetic() {
                return None;
            }
            (previous, bars, equals) =
                ((prefix, start, end), bars & (bars - 1), equals & (equals - 1));
        }
        at += length as usize;
    }
    Some(event_end)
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
