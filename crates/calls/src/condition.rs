//! A test of a field, as `--where` and a rule's `where` give it: a field, an operator and a value.

use std::cmp::Ordering;
use std::str::FromStr;

use callbook_format::{Fault, names};
use regex::Regex;

/// Those of two characters come first, so that `<=` is not read as `<`.
const OPERATORS: [&str; 8] = ["!=", "^=", "<=", ">=", "=", "~", "<", ">"];
const OPERATOR_STARTS: [char; 6] = ['=', '!', '^', '~', '<', '>'];

/// A test of one field. A record that lacks the field never passes.
#[derive(Debug, Clone)]
pub struct Condition {
    field: String,
    test: Test,
}

#[derive(Debug, Clone)]
enum Test {
    Equals(String),
    Differs(String),
    StartsWith(String),
    Matches(Regex),
    /// The value is compared with the number `bound`.
    Compares {
        bound: String,
        accepts: fn(Ordering) -> bool,
    },
}

impl FromStr for Condition {
    type Err = Fault;

    fn from_str(typed: &str) -> Result<Self, Fault> {
        let expected =
            "`FIELD=value`, or one of `!=`, `^=`, `~`, `<`, `>`, `<=`, `>=` in place of `=`";
        let malformed = || Fault::value(expected, typed.as_bytes());
        let field_end = typed.find(OPERATOR_STARTS).ok_or_else(malformed)?;
        let (field, rest) = typed.split_at(field_end);
        let operator = OPERATORS.into_iter().find(|operator| rest.starts_with(operator));
        let operator = operator.ok_or_else(malformed)?;
        let mut value = &rest[operator.len()..];
        // Spaces count in a value, unless they plainly set off the operator.
        if field.ends_with(' ') {
            value = value.strip_prefix(' ').unwrap_or(value);
        }
        let field = field.trim();
        names::check_name(field.as_bytes())?;
        Ok(Self { field: field.to_owned(), test: parse_test(operator, value)? })
    }
}

fn parse_test(operator: &str, value: &str) -> Result<Test, Fault> {
    let accepts = match operator {
        "=" => return Ok(Test::Equals(value.to_owned())),
        "!=" => return Ok(Test::Differs(value.to_owned())),
        "^=" => return Ok(Test::StartsWith(value.to_owned())),
        "~" => return parse_regex(value).map(Test::Matches),
        "<" => Ordering::is_lt,
        ">" => Ordering::is_gt,
        "<=" => Ordering::is_le,
        ">=" => Ordering::is_ge,
        _ => unreachable!("{operator} is not one of the operators"),
    };
    if Decimal::parse(value.trim()).is_none() {
        return Err(Fault::value(format!("a number after `{operator}`"), value.as_bytes()));
    }
    Ok(Test::Compares { bound: value.trim().to_owned(), accepts })
}

fn parse_regex(pattern: &str) -> Result<Regex, Fault> {
    Regex::new(pattern).map_err(|error| {
        // The library draws the pattern on several lines, and gives the reason last.
        let drawing = error.to_string();
        let reason = drawing.rsplit("error: ").next().unwrap_or_default();
        Fault::new("a regular expression after `~`", reason.replace('\n', " "))
    })
}

impl Condition {
    /// Whether a word starts with a field's name and an operator, and so is meant as a condition.
    pub fn is_meant_by(word: &str) -> bool {
        let Some(field_end) = word.find(OPERATOR_STARTS) else { return false };
        names::check_name(&word.as_bytes()[..field_end]).is_ok()
    }

    /// The condition that every record with the field passes.
    pub fn has_field(field: &str) -> Self {
        Self { field: field.to_owned(), test: Test::StartsWith(String::new()) }
    }

    /// The field that it tests.
    pub fn field(&self) -> &str {
        &self.field
    }

    /// The whole value that it wants.
    pub fn exact(&self) -> Option<&str> {
        match &self.test {
            Test::Equals(value) => Some(value),
            _ => None,
        }
    }

    /// Text that any value that passes must hold.
    pub fn literal(&self) -> Option<&str> {
        match &self.test {
            Test::Equals(value) | Test::StartsWith(value) => Some(value),
            _ => None,
        }
    }

    /// Whether a value of the field passes.
    #[inline]
    pub fn accepts(&self, value: &str) -> bool {
        match &self.test {
            Test::Equals(wanted) => value == wanted,
            Test::Differs(unwanted) => value != unwanted,
            Test::StartsWith(prefix) => value.starts_with(prefix),
            Test::Matches(pattern) => pattern.is_match(value),
            Test::Compares { bound, accepts } => {
                let Some(value) = Decimal::parse(value) else { return false };
                let Some(bound) = Decimal::parse(bound) else { return false };
                accepts(value.compare(&bound))
            }
        }
    }
}

/// A plain decimal, compared digit by digit so that twenty digits are as exact as two.
struct Decimal<'a> {
    is_negative: bool,
    /// Without zeros at its start.
    whole: &'a str,
    /// Without zeros at its end.
    fraction: &'a str,
}

impl<'a> Decimal<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        if whole.is_empty() && fraction.is_empty() {
            return None;
        }
        if !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        let whole = whole.trim_start_matches('0');
        let fraction = fraction.trim_end_matches('0');
        let is_zero = whole.is_empty() && fraction.is_empty();
        Some(Self { is_negative: text.starts_with('-') && !is_zero, whole, fraction })
    }

    fn compare(&self, other: &Self) -> Ordering {
        if self.is_negative != other.is_negative {
            return if self.is_negative { Ordering::Less } else { Ordering::Greater };
        }
        let by_length = self.whole.len().cmp(&other.whole.len());
        let by_size =
            by_length.then(self.whole.cmp(other.whole)).then(self.fraction.cmp(other.fraction));
        if self.is_negative { by_size.reverse() } else { by_size }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_operator_accepts_what_it_should() {
        for (condition, accepted, refused) in [
            ("X=011", "011", "11"),
            ("X==1", "=1", "1"),
            ("X = a b", "a b", " a b"),
            ("X!=1", "01", "1"),
            ("X^=+64", "+6421", "6421"),
            ("X~^a.c$", "abc", "abcd"),
            ("X>9", "010", "12e4"),
            ("X>12345678901234567890", "12345678901234567891", "12345678901234567890"),
            ("X<=-1.50", "-1.5", "-1.49"),
            ("X<0", "-.1", "-0"),
            ("X>=0", "0.0", ""),
        ] {
            let parsed: Condition = condition.parse().unwrap();
            assert!(parsed.accepts(accepted) && !parsed.accepts(refused), "{condition}");
        }
    }

    #[test]
    fn a_malformed_condition_says_what_is_wrong() {
        for (condition, cause) in [
            ("X", "FIELD=value"),
            ("=1", "a name"),
            ("X>a", "a number"),
            ("X~(", "unclosed group"),
            ("X!1", "FIELD=value"),
        ] {
            assert!(
                condition.parse::<Condition>().unwrap_err().to_string().contains(cause),
                "{condition}"
            );
        }
    }
}
