//! A time as ordinary senders write it: RFC 3339 text, or a number of seconds or milliseconds.
//!
//! Each gives milliseconds since 1970, up to the year 9999. Anything finer is cut off.

use crate::{text, time};

/// A number is milliseconds from here on. As seconds it would be in the year 5138.
const FIRST_MILLISECONDS: u128 = 100_000_000_000;
const LAST_MS: u128 = time::MAX_SECONDS as u128 * 1000 + 999;
/// A number with more digits before its point is out of range.
const MAX_WHOLE_DIGITS: i64 = 16;

pub(super) fn of_text(stamp: &[u8]) -> Option<i64> {
    let instant: jiff::Timestamp = text::decode(stamp).parse().ok()?;
    if instant < jiff::Timestamp::UNIX_EPOCH {
        return None;
    }
    Some(instant.as_millisecond())
}

/// Takes a JSON number as it was typed. It goes by the digits, since a float would turn `.118`
/// into `.117999…`.
pub(super) fn of_number(typed: &[u8]) -> Option<i64> {
    let typed = str::from_utf8(typed).ok()?;
    if typed.starts_with('-') {
        return None;
    }
    let (mantissa, exponent) = typed.split_once(['e', 'E']).unwrap_or((typed, "0"));
    let exponent: i32 = exponent.parse().ok()?;
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let all_digits = || whole.bytes().chain(fraction.bytes());
    let zeros = all_digits().take_while(|&digit| digit == b'0').count();
    if zeros == whole.len() + fraction.len() {
        return Some(0);
    }
    let whole_digits = whole.len() as i64 - zeros as i64 + i64::from(exponent);
    if whole_digits > MAX_WHOLE_DIGITS {
        return None;
    }

    let mut digits = all_digits().skip(zeros);
    let mut thousandths: u128 = 0;
    for _ in 0..whole_digits + 3 {
        let digit = digits.next().unwrap_or(b'0');
        thousandths = thousandths * 10 + u128::from(digit - b'0');
    }
    let units = thousandths / 1000;
    let ms = if units >= FIRST_MILLISECONDS { units } else { thousandths };
    if ms > LAST_MS { None } else { Some(ms as i64) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_keeps_its_fraction_and_is_milliseconds_from_ten_to_the_eleventh() {
        for (typed, ms) in [
            ("0", Some(0)),
            ("0.0e999", Some(0)),
            ("1e-9", Some(0)),
            ("0.0429", Some(42)),
            ("1772356502", Some(1_772_356_502_000)),
            ("1772356502.1", Some(1_772_356_502_100)),
            ("1772356502.118", Some(1_772_356_502_118)),
            ("1772356502.9999999999999999999999999999999999999999", Some(1_772_356_502_999)),
            ("1.772356502118e9", Some(1_772_356_502_118)),
            ("1.772356502118E+12", Some(1_772_356_502_118)),
            ("17723565021180e-4", Some(1_772_356_502_118)),
            ("1772356502118.7", Some(1_772_356_502_118)),
            ("99999999999.999", Some(99_999_999_999_999)),
            ("100000000000", Some(100_000_000_000)),
            ("253402300799999", Some(253_402_300_799_999)),
            ("253402300800000", None),
            ("1772356502118734", None),
            ("1e400", None),
            ("1e99999999999", None),
            ("-1", None),
        ] {
            assert_eq!(of_number(typed.as_bytes()), ms, "{typed}");
        }
    }

    #[test]
    fn text_needs_an_offset() {
        for (stamp, ms) in [
            ("2026-03-01T09:15:02.118734Z", Some(1_772_356_502_118)),
            ("2026-03-01 22:15:02.118+13:00", Some(1_772_356_502_118)),
            ("2026-03-01t09:15:02z", Some(1_772_356_502_000)),
            ("2026-03-01T09:15:02", None),
            ("1969-12-31T23:59:59.9999Z", None),
            ("1772356502", None),
        ] {
            assert_eq!(of_text(stamp.as_bytes()), ms, "{stamp}");
        }
    }
}
