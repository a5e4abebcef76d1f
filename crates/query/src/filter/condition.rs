//! One `--where`: a field, an operator and a value.

use std::cmp::Ordering;
use std::str::FromStr;

use callbook_format::{Fault, names};
use regex::Regex;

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
    /// The value, compared with this number, must give one of these.
    Compares(String, &'static [Ordering]),
}

impl FromStr for Condition {
    type Err = Fault;

    fn from_str(condition: &str) -> Result<Self, Fault> {
        let expected =
            "`FIELD=value`, or one of `!=`, `^=`, `~`, `<`, `>`, `<=`, `>=` in place of `=`";
        let malformed = || Fault::value(expected, condition.as_bytes());
        let (field, rest) = condition
            .split_at(condition.find(['=', '!', '^', '~', '<', '>']).ok_or_else(malformed)?);
        let mut operators = ["!=", "^=", "<=", ">=", "=", "~", "<", ">"].into_iter();
        let (operator, value) = operators
            .find_map(|operator| Some((operator, rest.strip_prefix(operator)?)))
            .ok_or_else(malformed)?;
        // Spaces count in a value, unless they plainly set off the operator.
        let value =
            if field.ends_with(' ') { value.strip_prefix(' ').unwrap_or(value) } else { value };
        let field = field.trim();
        names::check_name(field.as_bytes())?;
        let compares = |orderings: &'static [Ordering]| match Decimal::parse(value.trim()) {
            Some(_) => Ok(Test::Compares(value.trim().to_owned(), orderings)),
            None => Err(Fault::value(format!("a number after `{operator}`"), value.as_bytes())),
        };
        let test = match operator {
            "=" => Test::Equals(value.to_owned()),
            "!=" => Test::Differs(value.to_owned()),
            "^=" => Test::StartsWith(value.to_owned()),
            "~" => Test::Matches(Regex::new(value).map_err(|error| {
                let reason = error.to_string();
                Fault::new(
                    "a regular expression after `~`",
                    reason.rsplit("error: ").next().unwrap_or_default().replace('\n', " "),
                )
            })?),
            "<" => compares(&[Ordering::Less])?,
            ">" => compares(&[Ordering::Greater])?,
            "<=" => compares(&[Ordering::Less, Ordering::Equal])?,
            _ => compares(&[Ordering::Greater, Ordering::Equal])?,
        };
        Ok(Self { field: field.to_owned(), test })
    }
}

impl Condition {
    pub(crate) fn field(&self) -> &str {
        &self.field
    }

    /// The whole value that it wants.
    pub(crate) fn exact(&self) -> Option<&str> {
        match &self.test {
            Test::Equals(value) => Some(value),
            _ => None,
        }
    }

    /// Text that any value that passes must hold.
    pub(crate) fn literal(&self) -> Option<&str> {
        match &self.test {
            Test::Equals(value) | Test::StartsWith(value) => Some(value),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn accepts(&self, value: &str) -> bool {
        match &self.test {
            Test::Equals(wanted) => value == wanted,
            Test::Differs(unwanted) => value != unwanted,
            Test::StartsWith(prefix) => value.starts_with(prefix),
            Test::Matches(pattern) => pattern.is_match(value),
            Test::Compares(bound, orderings) => Decimal::parse(value)
                .zip(Decimal::parse(bound))
                .is_some_and(|(value, bound)| orderings.contains(&value.compare(&bound))),
        }
    }
}

/// A plain decimal, compared digit by digit so that twenty digits are as exact as two.
struct Decimal<'a> {
    negative: bool,
    whole: &'a str,
    fraction: &'a str,
}

impl<'a> Decimal<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let digits = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
        if whole.len() + fraction.len() == 0
            || !whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
        {
            return None;
        }
        let (whole, fraction) = (whole.trim_start_matches('0'), fraction.trim_end_matches('0'));
        Some(Self {
            negative: text.starts_with('-') && whole.len() + fraction.len() > 0,
            whole,
            fraction,
        })
    }

    fn compare(&self, other: &Self) -> Ordering {
        let size = (self.whole.len(), self.whole, self.fraction).cmp(&(
            other.whole.len(),
            other.whole,
            other.fraction,
        ));
        other.negative.cmp(&self.negative).then(if self.negative { size.reverse() } else { size })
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
