//! Times as milliseconds since 1970, and their fixed-width spellings.
//!
//! The calendar arithmetic is written out because it runs once or twice for every record. The tests
//! hold it to `jiff`.

use std::str::FromStr;

use crate::Fault;

/// The length of every spelling: a date, a space, and a time with milliseconds.
pub const STAMP_BYTES: usize = 23;
/// The last second that has a four-digit year.
pub const MAX_SECONDS: u64 = 253_402_300_799;

const DAY_MS: i64 = 86_400_000;
/// The start of the year 0, and the end of the year 9999.
const FIRST_MS: i64 = Date { year: 0, month: 1, day: 1 }.to_days() * DAY_MS;
const LAST_MS: i64 = MAX_SECONDS as i64 * 1000 + 999;

/// How a trace file spells its dates.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum DateOrder {
    /// `2026/03/01`
    #[default]
    YearFirst,
    /// `01/03/2026`
    DayFirst,
}

impl FromStr for DateOrder {
    type Err = Fault;

    fn from_str(name: &str) -> Result<Self, Fault> {
        match name {
            "ymd" => Ok(Self::YearFirst),
            "dmy" => Ok(Self::DayFirst),
            _ => Err(Fault::value("`ymd` or `dmy`", name.as_bytes())),
        }
    }
}

/// Spells `2026-03-01 09:15:02.118`. A time outside the years 0 to 9999 is held to them.
#[inline]
pub fn dashed(ms: i64) -> [u8; STAMP_BYTES] {
    let ms = ms.clamp(FIRST_MS, LAST_MS);
    let Date { year, month, day } = Date::from_days(ms.div_euclid(DAY_MS));
    let of_day = ms.rem_euclid(DAY_MS) as u32;
    let mut stamp = *b"0000-00-00 00:00:00.000";
    let mut put_two_digits = |at: usize, number: u32| {
        stamp[at] += (number / 10) as u8;
        stamp[at + 1] += (number % 10) as u8;
    };
    put_two_digits(0, year / 100);
    put_two_digits(2, year % 100);
    put_two_digits(5, month);
    put_two_digits(8, day);
    put_two_digits(11, of_day / 3_600_000);
    put_two_digits(14, of_day / 60_000 % 60);
    put_two_digits(17, of_day / 1000 % 60);
    put_two_digits(20, of_day / 10 % 100);
    stamp[22] += (of_day % 10) as u8;
    stamp
}

/// Spells `2026/03/01 09:15:02.118` or `01/03/2026 09:15:02.118`.
#[inline]
pub fn slashed(ms: i64, order: DateOrder) -> [u8; STAMP_BYTES] {
    let mut stamp = dashed(ms);
    let [y1, y2, y3, y4, _, m1, m2, _, d1, d2, ..] = stamp;
    stamp[..10].copy_from_slice(&match order {
        DateOrder::YearFirst => [y1, y2, y3, y4, b'/', m1, m2, b'/', d1, d2],
        DateOrder::DayFirst => [d1, d2, b'/', m1, m2, b'/', y1, y2, y3, y4],
    });
    stamp
}

/// Spells `2026-03-01T09:15:02.118Z`.
#[inline]
pub fn rfc3339(ms: i64) -> [u8; STAMP_BYTES + 1] {
    let mut stamp = [b'Z'; STAMP_BYTES + 1];
    stamp[..STAMP_BYTES].copy_from_slice(&dashed(ms));
    stamp[10] = b'T';
    stamp
}

/// The same as [`rfc3339`], as a string.
pub fn rfc3339_string(ms: i64) -> String {
    rfc3339(ms).iter().copied().map(char::from).collect()
}

/// Whether the bytes start with the punctuation of a stamp, whatever its digits say.
#[inline]
pub(crate) fn has_stamp_shape(bytes: &[u8]) -> bool {
    let Some(stamp) = bytes.first_chunk::<STAMP_BYTES>() else { return false };
    stamp[0].is_ascii_digit() && [stamp[10], stamp[13], stamp[16], stamp[19]] == *b" ::."
}

/// Reads the stamp at the start of `bytes`, in any of the three spellings. Never month first.
///
/// Returns `None` if there is no stamp, or if it names a time that does not exist.
///
/// ```
/// use callbook_format::time;
///
/// let ms = time::parse_stamp(b"01/03/2026 09:15:02.118").expect("it is a real time");
/// assert_eq!(time::rfc3339_string(ms), "2026-03-01T09:15:02.118Z");
/// ```
#[inline(always)]
pub fn parse_stamp(bytes: &[u8]) -> Option<i64> {
    let stamp = bytes.first_chunk::<STAMP_BYTES>()?;
    // Each spelling of the date is put in the order of the dashed one.
    let year_and_month;
    let day;
    if let [d1, d2, b'/', m1, m2, b'/', y1, y2, y3, y4, ..] = *stamp {
        year_and_month = [y1, y2, y3, y4, b'-', m1, m2, b'-'];
        day = [d1, d2];
    } else if let [y1, y2, y3, y4, b'/', m1, m2, b'/', d1, d2, ..] = *stamp {
        year_and_month = [y1, y2, y3, y4, b'-', m1, m2, b'-'];
        day = [d1, d2];
    } else {
        year_and_month = *stamp.first_chunk()?;
        day = [stamp[8], stamp[9]];
    }
    let day_to_minute =
        [day[0], day[1], stamp[10], stamp[11], stamp[12], stamp[13], stamp[14], stamp[15]];
    let start = digit_pairs(year_and_month, *b"0000-00-")?;
    let middle = digit_pairs(day_to_minute, *b"00 00:00")?;
    let end = digit_pairs(*stamp.last_chunk()?, *b"0:00.000")?;

    let date = Date { year: start[0] * 100 + start[2], month: start[5], day: middle[0] };
    let hour = middle[3];
    let minute = middle[6];
    let second = end[2];
    let milli = end[5] * 10 + end[7] / 10;
    if !date.exists() || hour >= 24 || minute >= 60 || second >= 60 {
        return None;
    }
    let of_day = ((hour * 60 + minute) * 60 + second) * 1000 + milli;
    Some(date.to_days() * DAY_MS + i64::from(of_day))
}

/// Holds eight bytes to a pattern in which `0` stands for any digit, all at once. Returns, for each
/// byte, the two-digit number that starts there.
#[inline(always)]
fn digit_pairs(bytes: [u8; 8], pattern: [u8; 8]) -> Option<[u32; 8]> {
    let digits = u64::from_le_bytes(bytes) ^ u64::from_le_bytes(pattern);
    // Added to a byte, this sets its top bit if it is more than 9, or more than 0.
    let excess = u64::from_le_bytes(pattern.map(|byte| if byte == b'0' { 0x76 } else { 0x7F }));
    let fits = (digits | digits.wrapping_add(excess)) & 0x8080_8080_8080_8080 == 0;
    if !fits {
        return None;
    }
    let pairs = digits * 10 + (digits >> 8);
    Some(pairs.to_le_bytes().map(u32::from))
}

/// A day of the Gregorian calendar. Months and days count from 1.
#[derive(Clone, Copy)]
struct Date {
    year: u32,
    month: u32,
    day: u32,
}

const DAYS_IN_4_YEARS: u32 = 1461;
const DAYS_IN_400_YEARS: u32 = 146_097;
// Both directions count years from March, so that the leap day comes last, and from the year -400,
// so that nothing is negative. From March on, every five months have 153 days.
const DAYS_BEFORE_1970: i64 = 719_468 + DAYS_IN_400_YEARS as i64;

impl Date {
    #[inline]
    fn exists(self) -> bool {
        let days_in_month = match self.month {
            1 | 3 | 5 | 7 | 8 | 10 | 12 => 31,
            4 | 6 | 9 | 11 => 30,
            2 if is_leap(self.year) => 29,
            2 => 28,
            _ => 0,
        };
        (1..=days_in_month).contains(&self.day)
    }

    /// The days since 1970.
    #[inline]
    const fn to_days(self) -> i64 {
        let is_after_february = self.month > 2;
        let year = if is_after_february { self.year + 400 } else { self.year + 399 };
        let month = if is_after_february { self.month - 3 } else { self.month + 9 };
        let leap_days = year / 4 - year / 100 + year / 400;
        let day_of_year = (153 * month + 2) / 5 + self.day - 1;
        (year * 365 + leap_days + day_of_year) as i64 - DAYS_BEFORE_1970
    }

    #[inline]
    fn from_days(days: i64) -> Self {
        // In quarters of a day, a century and a year each have a whole average length.
        let quarter_days = (days + DAYS_BEFORE_1970) as u32 * 4 + 3;
        let in_century = (quarter_days % DAYS_IN_400_YEARS) | 3;
        let year = quarter_days / DAYS_IN_400_YEARS * 100 + in_century / DAYS_IN_4_YEARS;
        let day_of_year = in_century % DAYS_IN_4_YEARS / 4;
        let month = (5 * day_of_year + 2) / 153;
        let day = day_of_year - (153 * month + 2) / 5 + 1;
        if month < 10 {
            Self { year: year - 400, month: month + 3, day }
        } else {
            Self { year: year - 399, month: month - 9, day }
        }
    }
}

#[inline]
fn is_leap(year: u32) -> bool {
    year.is_multiple_of(4) && (!year.is_multiple_of(100) || year.is_multiple_of(400))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_agrees_with_jiff_across_the_calendar() {
        for ms in (-62_167_219_200_000..253_402_000_000_000_i64).step_by(3_456_789_123) {
            let expected = jiff::Timestamp::from_millisecond(ms).unwrap();
            assert_eq!(rfc3339_string(ms), format!("{expected:.3}"));
            assert_eq!(parse_stamp(&dashed(ms)), Some(ms));
            assert_eq!(parse_stamp(&slashed(ms, DateOrder::YearFirst)), Some(ms));
            assert_eq!(parse_stamp(&slashed(ms, DateOrder::DayFirst)), Some(ms));
        }
    }

    #[test]
    fn times_that_do_not_exist_are_refused() {
        for stamp in [
            "2026-02-29 09:15:02.118",
            "2100-02-29 09:15:02.118",
            "12/31/2026 09:15:02.118",
            "2026-03-00 09:15:02.118",
            "2026-03-01 24:00:00.000",
            "2026-03/01 09:15:02.118",
            "2026-03-01 09:15:02.1x8",
        ] {
            assert_eq!(parse_stamp(stamp.as_bytes()), None, "{stamp}");
        }
    }
}
