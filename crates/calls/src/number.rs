//! Phone numbers as people type them, and whether two of them are the same.

use std::ops::RangeInclusive;
use std::str::FromStr;

use callbook_format::Fault;

use crate::address::number_in;

/// What may stand between the digits of a number in a record.
pub const SEPARATORS: [char; 5] = [' ', '-', '.', '(', ')'];

/// The country calling codes of ITU-T E.164, as ranges. None is the start of another.
#[rustfmt::skip]
const COUNTRY_CODES: &[(u16, u16)] = &[
    (1, 1), (7, 7), (20, 20), (27, 27), (30, 34), (36, 36), (39, 41), (43, 49), (51, 58), (60, 66),
    (81, 82), (84, 84), (86, 86), (90, 95), (98, 98), (211, 213), (216, 216), (218, 218),
    (220, 258), (260, 269), (290, 291), (297, 299), (350, 359), (370, 383), (385, 387), (389, 389),
    (420, 421), (423, 423), (500, 509), (590, 599), (670, 670), (672, 683), (685, 692), (800, 800),
    (808, 808), (850, 850), (852, 853), (855, 856), (870, 870), (878, 878), (880, 883), (886, 886),
    (888, 888), (960, 968), (970, 977), (979, 979), (992, 996), (998, 998),
];
/// Italy's numbers keep their `0` after the country code.
const ITALY: &str = "39";
/// Numbers are sorted by so many of their first digits.
const SORTED_DIGITS: usize = 12;

/// The digits of a number, if the text is one: digits and separators, with or without a `+`.
pub fn digits_of(text: &str) -> Option<String> {
    let is_allowed = |c: char| c.is_ascii_digit() || c == '+' || SEPARATORS.contains(&c);
    if !text.chars().all(is_allowed) {
        return None;
    }
    let mut digits = String::with_capacity(text.len());
    for character in text.chars() {
        if character.is_ascii_digit() {
            digits.push(character);
        } else if character == '+' && !digits.is_empty() {
            return None;
        }
    }
    if digits.is_empty() { None } else { Some(digits) }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Form {
    International,
    National,
    Either,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Number {
    form: Form,
    /// Without the `+`, `00` or `0` that gave its form.
    digits: String,
}

/// One way to read a number.
#[derive(Clone, Copy)]
struct Reading<'a> {
    /// A national number does not say.
    country: Option<&'a str>,
    within_country: &'a str,
}

impl Number {
    fn parse(text: &str) -> Option<Self> {
        let mut digits = digits_of(text)?;
        let (form, prefix) = if text.contains('+') {
            (Form::International, "")
        } else if digits.starts_with("00") {
            (Form::International, "00")
        } else if digits.starts_with('0') {
            (Form::National, "0")
        } else {
            (Form::Either, "")
        };
        digits.drain(..prefix.len());
        Some(Self { form, digits })
    }

    fn readings(&self) -> impl Iterator<Item = Reading<'_>> {
        self.as_national().into_iter().chain(self.as_international())
    }

    /// Two numbers match only if one of these of the one fits one of these of the other.
    fn compared_digits(&self) -> impl Iterator<Item = &str> {
        let within_country = self.as_international().map(|reading| reading.within_country);
        std::iter::once(self.digits.as_str()).chain(within_country)
    }

    fn as_national(&self) -> Option<Reading<'_>> {
        if self.form == Form::International {
            return None;
        }
        Some(Reading { country: None, within_country: &self.digits })
    }

    fn as_international(&self) -> Option<Reading<'_>> {
        if self.form == Form::National || self.digits.starts_with('0') {
            return None;
        }
        for length in 1..=3 {
            let (country, mut within_country) = self.digits.split_at_checked(length)?;
            let code: u16 = country.parse().ok()?;
            if !COUNTRY_CODES.iter().any(|&(first, last)| (first..=last).contains(&code)) {
                continue;
            }
            // People write `+44 (0)20`.
            if self.form == Form::International || country == ITALY {
                within_country = within_country.strip_prefix('0').unwrap_or(within_country);
            }
            return Some(Reading { country: Some(country), within_country });
        }
        None
    }
}

/// The first digits as one number, filled up with the digit `filler`.
fn sort_key(digits: &str, filler: u8) -> u64 {
    let mut key = 0;
    for place in 0..SORTED_DIGITS {
        let digit = digits.as_bytes().get(place).unwrap_or(&filler);
        key = key * 10 + u64::from(digit - b'0');
    }
    key
}

/// Shows `take` each key under which a sorted table must list a party, so that
/// [`WantedNumber::sort_keys`] finds it.
pub fn each_sort_key(party: &str, mut take: impl FnMut(u64)) {
    let Some(number) = Number::parse(party) else { return };
    for digits in number.compared_digits() {
        take(sort_key(digits, b'0'));
    }
}

/// A number that someone is looking for, or the start of one.
///
/// ```
/// let wanted: callbook_calls::number::WantedNumber = "+64 21 555".parse()?;
/// assert!(wanted.matches("021555") && wanted.matches("6421555") && !wanted.matches("0921555"));
/// # Ok::<(), callbook_format::Fault>(())
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct WantedNumber {
    number: Number,
    is_prefix: bool,
}

impl FromStr for WantedNumber {
    type Err = Fault;

    fn from_str(typed: &str) -> Result<Self, Fault> {
        let mut text = typed.replace(is_pasted_separator, "");
        let is_prefix = text.ends_with('*');
        if is_prefix {
            text.pop();
        }
        let has_scheme = text.contains(|c: char| c.is_ascii_alphabetic());
        let number = match number_in(&text) {
            Some(number) if has_scheme => Number::parse(&number),
            _ => Number::parse(&text),
        };
        let expected = "a phone number, such as `+64 21 555 0100`, or its start, such as `0800*`";
        let number = number.ok_or_else(|| Fault::value(expected, typed.as_bytes()))?;
        Ok(Self { number, is_prefix })
    }
}

/// A number from a web page or a contact list has other spaces and dashes, and unseen marks.
fn is_pasted_separator(character: char) -> bool {
    character.is_whitespace()
        || matches!(character, '\u{200B}'..='\u{2015}' | '\u{202A}'..='\u{202E}' | '\u{2212}')
}

impl WantedNumber {
    /// Whether a party is this number, however either was written.
    pub fn matches(&self, party: &str) -> bool {
        let Some(party) = Number::parse(party) else { return false };
        let wanted = &self.number;
        let is_same_form = (wanted.form == Form::National) == (party.form == Form::National);
        if is_same_form && self.fits(&wanted.digits, &party.digits) {
            return true;
        }
        for wanted in wanted.readings() {
            for party in party.readings() {
                let may_be_same_country = wanted.country.is_none()
                    || party.country.is_none()
                    || wanted.country == party.country;
                // A country code alone says nothing about a national number.
                if may_be_same_country
                    && !wanted.within_country.is_empty()
                    && self.fits(wanted.within_country, party.within_country)
                {
                    return true;
                }
            }
        }
        false
    }

    fn fits(&self, wanted: &str, digits: &str) -> bool {
        if self.is_prefix { digits.starts_with(wanted) } else { digits == wanted }
    }

    /// Every matching party has a key in one of these ranges: see [`each_sort_key`].
    pub fn sort_keys(&self) -> Vec<RangeInclusive<u64>> {
        let last_filler = if self.is_prefix { b'9' } else { b'0' };
        let mut ranges = Vec::new();
        for (place, digits) in self.number.compared_digits().enumerate() {
            // A country code alone matches only by the whole number's digits, which come first.
            if place == 0 || !digits.is_empty() {
                ranges.push(sort_key(digits, b'0')..=sort_key(digits, last_filler));
            }
        }
        ranges
    }

    /// Whether it is only the start of a number.
    pub fn is_prefix(&self) -> bool {
        self.is_prefix
    }

    /// Digits that every matching party has in a row. Unless this is a prefix, they are its last.
    pub fn shared_digits(&self) -> &str {
        match self.number.as_international() {
            Some(reading) if !reading.within_country.is_empty() => reading.within_country,
            _ => &self.number.digits,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_is_found_however_it_was_written() {
        for (typed, found, not_found) in [
            ("+64 21 555 0100", "0215550100 64215550100 0064215550100", "09215550100 015550100"),
            ("(021) 555-0100", "+64215550100 +64-21-555.0100 215550100", "+6215550100 02155501"),
            ("64215550100", "0215550100 +64215550100", "+44215550100 44215550100"),
            ("2125550100", "+12125550100 12125550100", "+22125550100"),
            ("+44 (0)20 7946 0000", "02079460000 442079460000", "+332079460000"),
            ("06 1234567", "+39061234567 39061234567", "64061234567"),
            ("+999 123", "999123 00999123", "0999123 0123"),
            ("0800*", "0800 0800111 +64800111", "080 0900800 +6490800"),
            ("+64 21*", "021555 6421555", "022555 +4421555"),
            ("+64*", "+6421555 6421555", "021555 +4421555"),
            ("\u{202A}+64\u{A0}21\u{2011}555\u{202C}", "021555", "desk 21555x"),
            ("tel:+6421555", "021555", "0215550"),
        ] {
            let wanted: WantedNumber = typed.parse().unwrap();
            for party in found.split(' ') {
                assert!(wanted.matches(party), "{typed} must find {party}");
            }
            for party in not_found.split(' ') {
                assert!(!wanted.matches(party), "{typed} must not find {party}");
            }
        }
    }

    #[test]
    fn what_is_no_number_is_refused() {
        for typed in ["", "*", "+", "desk", "0800*1", "21+555", "09:15"] {
            assert!(typed.parse::<WantedNumber>().is_err(), "{typed}");
        }
    }

    /// The prefilter and the catalogue rely on this.
    #[test]
    fn every_match_has_the_shared_digits_and_a_sort_key() {
        let mut rng = fastrand::Rng::with_seed(16);
        let mut number = || {
            let mut text = ["", "0", "00", "+"][rng.usize(..4)].to_owned();
            for _ in 0..rng.usize(1..4) {
                text += ["0", "1", "39", "64", "2"][rng.usize(..5)];
            }
            text
        };
        let mut matches = 0;
        for round in 0..100_000 {
            let typed = number() + if round % 2 == 0 { "*" } else { "" };
            let wanted: WantedNumber = typed.parse().unwrap();
            let party = number();
            if wanted.matches(&party) {
                matches += 1;
                let mut is_found = false;
                each_sort_key(&party, |key| {
                    is_found |= wanted.sort_keys().iter().any(|range| range.contains(&key));
                });
                assert!(is_found, "{typed} and {party}");
                let shared = wanted.shared_digits();
                assert!(party.contains(shared), "{typed} and {party}");
                assert!(wanted.is_prefix || party.ends_with(shared), "{typed} and {party}");
            }
        }
        assert!(matches > 2000, "{matches}");
    }
}
