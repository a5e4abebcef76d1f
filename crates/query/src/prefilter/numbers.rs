//! What the prefilter searches for to find a phone number.
//!
//! Every form of a number has the same last digits. A record may have separators between them, and
//! may escape any character. So a vector finds the places where the digits could start, and each
//! of those is then decoded. A regular expression for the same is as slow as parsing every line.

use callbook_calls::number::SEPARATORS;
use wide::u8x16;

use crate::question::Question;

const MIN_DIGITS: usize = 3;
const LANES: usize = 16;
/// More than this are slower to search for than the lines are to parse.
const MAX_NUMBERS: usize = 8;

/// Runs of digits, of which a record that passes has one.
pub(super) fn digits_for(question: &Question) -> Option<Vec<&str>> {
    let mut numbers = question.numbers.as_slice();
    if numbers.is_empty() {
        numbers = question.anywhere_as_number.as_slice();
    }
    if numbers.is_empty() || numbers.len() > MAX_NUMBERS {
        return None;
    }
    let mut runs = Vec::new();
    for number in numbers {
        let digits = number.shared_digits();
        if digits.len() < MIN_DIGITS {
            return None;
        }
        runs.push(digits);
    }
    Some(runs)
}

/// Runs of at least [`MIN_DIGITS`] digits.
pub(super) struct Numbers {
    runs: Vec<Vec<u8>>,
}

impl Numbers {
    pub fn new(runs: &[&str]) -> Self {
        Self { runs: runs.iter().map(|run| run.as_bytes().to_vec()).collect() }
    }

    /// The first place, from `from` on, where one of the runs starts.
    pub fn find(&self, bytes: &[u8], from: usize) -> Option<usize> {
        let mut at = from;
        while let Some(window) = bytes[at..].first_chunk() {
            let mut places = self.likely_starts(window);
            while places != 0 {
                let place = at + places.trailing_zeros() as usize;
                if self.starts_at(&bytes[place..]) {
                    return Some(place);
                }
                places &= places - 1;
            }
            at += LANES;
        }
        (at..bytes.len()).find(|&place| self.starts_at(&bytes[place..]))
    }

    /// A bit for each place whose three bytes could start a run.
    #[inline]
    fn likely_starts(&self, window: &[u8; LANES + 2]) -> u32 {
        let lanes_from = |start: usize| {
            u8x16::from_array(*window[start..].first_chunk().expect("the window is long enough"))
        };
        let is = |bytes: u8x16, byte: u8| bytes.simd_eq(u8x16::splat(byte));
        // Every separator comes before the digits in ASCII, and so does `%`.
        let is_sign = |bytes: u8x16| bytes.min(u8x16::splat(b'0' - 1)).simd_eq(bytes);
        let [first, second, third] = [lanes_from(0), lanes_from(1), lanes_from(2)];
        // The escape of a digit starts `%3`, and that of an escape `%25`.
        let starts_escape = is(second, b'3') | is(third, b'5') | is(second, b'%');
        let mut likely = is(first, b'%') & starts_escape;
        for run in &self.runs {
            let goes_on_plainly = is(second, run[1]) & (is(third, run[2]) | is_sign(third));
            let goes_on_after_sign = is_sign(second) & (is(third, run[1]) | is_sign(third));
            likely |= is(first, run[0]) & (goes_on_plainly | goes_on_after_sign | is(second, b'%'));
        }
        likely.to_bitmask()
    }

    fn starts_at(&self, bytes: &[u8]) -> bool {
        self.runs.iter().any(|run| starts_with_run(bytes, run))
    }
}

fn starts_with_run(mut bytes: &[u8], run: &[u8]) -> bool {
    let mut matched = 0;
    while matched < run.len() {
        let Some(byte) = take_decoded_twice(&mut bytes) else { return false };
        if byte == run[matched] {
            matched += 1;
        } else if matched == 0 || !SEPARATORS.contains(&char::from(byte)) {
            return false;
        }
    }
    true
}

/// A SIP address may escape a character, and the EDR that holds it may escape the escape.
fn take_decoded_twice(bytes: &mut &[u8]) -> Option<u8> {
    match take_decoded(bytes)? {
        b'%' => byte_of_hex(take_decoded(bytes)?, take_decoded(bytes)?),
        byte => Some(byte),
    }
}

fn take_decoded(bytes: &mut &[u8]) -> Option<u8> {
    if let [b'%', high, low, rest @ ..] = *bytes
        && let Some(byte) = byte_of_hex(*high, *low)
    {
        *bytes = rest;
        return Some(byte);
    }
    bytes.split_off_first().copied()
}

fn byte_of_hex(high: u8, low: u8) -> Option<u8> {
    let high = char::from(high).to_digit(16)?;
    let low = char::from(low).to_digit(16)?;
    Some((high * 16 + low) as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_passes_over_no_start() {
        let pieces = [
            "1",
            "2",
            "3",
            "x",
            "-",
            " (",
            "%31",
            "%32",
            "%2533",
            "%25%33%31",
            "%2d",
            "%",
            "%%331",
        ];
        let mut rng = fastrand::Rng::with_seed(5);
        let numbers = Numbers::new(&["123", "2211"]);
        let mut hits = 0;
        for _ in 0..5000 {
            let text: String = (0..30).map(|_| pieces[rng.usize(..pieces.len())]).collect();
            let bytes = text.as_bytes();
            let plainly = (0..bytes.len()).find(|&place| numbers.starts_at(&bytes[place..]));
            assert_eq!(numbers.find(bytes, 0), plainly, "{text}");
            hits += usize::from(plainly.is_some());
        }
        assert!((500..4500).contains(&hits), "{hits}");
    }
}
