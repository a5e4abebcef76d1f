//! Takes the number out of the forms in which records name a party.

use std::borrow::Cow;

use callbook_format::text;

/// The words before the two addresses in a trace.
pub const TRACE_LABELS: [&str; 2] = [FROM, TO];
const FROM: &str = "From";
const TO: &str = "To";

/// The number or the user name in a field's value. A value of no known form is its own number.
///
/// ```
/// use callbook_calls::address::number_in;
///
/// assert_eq!(number_in("6421555:1:1").as_deref(), Some("6421555"));
/// assert_eq!(number_in(r#""Desk <2>" <sip:%2B6421555@a>"#).as_deref(), Some("+6421555"));
/// assert_eq!(number_in("sip:gateway.example"), None);
/// ```
#[inline]
pub fn number_in(value: &str) -> Option<Cow<'_, str>> {
    if value.bytes().any(|byte| matches!(byte, b':' | b'<' | b'@' | b'"')) {
        return number_in_address(value.trim());
    }
    if value.is_empty() { None } else { Some(Cow::Borrowed(value)) }
}

fn number_in_address(value: &str) -> Option<Cow<'_, str>> {
    if let Some(digits) = digits_before_indicators(value) {
        return if digits.is_empty() { None } else { Some(Cow::Borrowed(digits)) };
    }
    let after_name = without_quoted_name(value);
    if let Some(uri) = in_angle_brackets(after_name) {
        return user_of(uri.trim());
    }
    if after_name.len() < value.len() || scheme_of(value).is_some() || value.contains('@') {
        return user_of(after_name.trim_start());
    }
    Some(Cow::Borrowed(value))
}

/// The digits of `digits:noa:npi`. Signalling has the digits A to F, `*` and `#` too.
fn digits_before_indicators(value: &str) -> Option<&str> {
    let (digits, indicators) = value.split_once(':')?;
    let is_digit = |byte: u8| byte.is_ascii_hexdigit() || matches!(byte, b'+' | b'*' | b'#');
    let are_indicators = indicators.bytes().all(|byte| byte.is_ascii_digit() || byte == b':');
    if are_indicators && digits.bytes().all(is_digit) { Some(digits) } else { None }
}

/// What follows a display name in quotes, within which `\` escapes the next character.
fn without_quoted_name(address: &str) -> &str {
    let Some(inside) = address.strip_prefix('"') else { return address };
    let mut is_escaped = false;
    for (at, byte) in inside.bytes().enumerate() {
        if byte == b'"' && !is_escaped {
            return &inside[at + 1..];
        }
        is_escaped = byte == b'\\' && !is_escaped;
    }
    address
}

fn in_angle_brackets(address: &str) -> Option<&str> {
    let (_, inside) = address.split_once('<')?;
    let (uri, after) = inside.split_once('>').unwrap_or((inside, ""));
    if after.is_empty() || after.starts_with([';', ',', ' ']) { Some(uri) } else { None }
}

#[derive(PartialEq)]
enum Scheme {
    Sip,
    Tel,
}

/// The scheme, and what follows it.
fn scheme_of(uri: &str) -> Option<(Scheme, &str)> {
    let (scheme, rest) = uri.split_once(':')?;
    if scheme.eq_ignore_ascii_case("sip") || scheme.eq_ignore_ascii_case("sips") {
        return Some((Scheme::Sip, rest));
    }
    if scheme.eq_ignore_ascii_case("tel") { Some((Scheme::Tel, rest)) } else { None }
}

fn user_of(uri: &str) -> Option<Cow<'_, str>> {
    let (scheme, rest) = scheme_of(uri).unwrap_or((Scheme::Tel, uri));
    // Parameters follow a `;`, and a password a `:`.
    let user = rest.split(['@', ';', ':']).next()?;
    // A SIP address with no `@` names only a host, though some writers put a bare number there.
    let is_bare_number = user.bytes().all(|byte| byte.is_ascii_digit() || byte == b'+');
    let is_host = scheme == Scheme::Sip && !rest.contains('@') && !is_bare_number;
    if user.is_empty() || is_host { None } else { Some(percent_decoded(user)) }
}

fn percent_decoded(user: &str) -> Cow<'_, str> {
    let Some((before, after)) = user.split_once('%') else { return Cow::Borrowed(user) };
    let mut bytes = before.as_bytes().to_vec();
    for piece in after.split('%') {
        let hex = piece.get(..2).filter(|hex| hex.bytes().all(|byte| byte.is_ascii_hexdigit()));
        match hex.and_then(|hex| u8::from_str_radix(hex, 16).ok()) {
            Some(byte) => {
                bytes.push(byte);
                bytes.extend_from_slice(&piece.as_bytes()[2..]);
            }
            None => {
                bytes.push(b'%');
                bytes.extend_from_slice(piece.as_bytes());
            }
        }
    }
    Cow::Owned(text::decode(&bytes).into_owned())
}

/// The number after one of [`TRACE_LABELS`], in a trace's text such as
/// `Ringing - From <sip:021555@a> | To <tel:0800111>`.
pub fn number_after_label<'a>(text: &'a str, label: &str) -> Option<Cow<'a, str>> {
    let mut rest = text;
    if let Some((_, after_label)) = text.split_once(" From") {
        let (from, after_from) = split_off_address(after_label);
        if label == FROM {
            return number_in(from);
        }
        // The caller's display name may itself hold `| To`.
        rest = after_from;
    }
    if label != TO {
        return None;
    }
    let (_, after_label) = rest.split_once("| To")?;
    let (to, _) = split_off_address(after_label);
    number_in(to)
}

/// The address at the start of the text, and the rest.
fn split_off_address(text: &str) -> (&str, &str) {
    let text = text.trim_start_matches([':', ' ']);
    let after_name = without_quoted_name(text);
    let length = after_name.find(['|', '\n']).unwrap_or(after_name.len());
    let (address, rest) = text.split_at(text.len() - after_name.len() + length);
    (address.trim_end(), rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_form_gives_the_number_alone() {
        for (value, number) in [
            ("021555", Some("021555")),
            ("21555:3:0:1:0:3", Some("21555")),
            (":3:0", None),
            ("SIPS:021555:secret@a.example:5061", Some("021555")),
            ("sip:%2b6421555;npdi@a.example;user=phone", Some("+6421555")),
            ("Tel:+64-21-555;ext=2", Some("+64-21-555")),
            ("Front desk <sip:desk@a>;tag=1", Some("desk")),
            (r#""a \" <sip:999@b> \\" <sip:021555@a>"#, Some("021555")),
            (r#""0800999" <sip:gateway.example>"#, None),
            (r#""0800999""#, None),
            ("021555@a.example", Some("021555")),
            ("sip:50%@a", Some("50%")),
            ("sip:%+1%é@a", Some("%+1%é")),
            ("<b>x</b>", Some("<b>x</b>")),
            ("", None),
        ] {
            assert_eq!(number_in(value).as_deref(), number, "{value}");
        }
    }

    #[test]
    fn a_display_name_in_a_trace_is_never_a_party() {
        let text =
            r#"Ringing - From: "A <1> | To <sip:2@b>" <sip:3@a> | To "From | B" <tel:4> | x"#;
        assert_eq!(number_after_label(text, FROM).as_deref(), Some("3"));
        assert_eq!(number_after_label(text, TO).as_deref(), Some("4"));
        assert_eq!(number_after_label("Call End", TO), None);
    }
}
