//! The name of an event, in which `*` stands for any run of characters.

/// A name with at least one `*`, taken apart.
#[derive(Debug)]
pub(super) struct Pattern {
    start: String,
    middle: Vec<String>,
    end: String,
}

impl Pattern {
    /// `None` if the name has no `*`.
    pub fn of(name: &str) -> Option<Self> {
        let (start, rest) = name.split_once('*')?;
        let (middle, end) = rest.rsplit_once('*').unwrap_or(("", rest));
        let middle = middle.split_terminator('*').map(str::to_owned).collect();
        Some(Self { start: start.to_owned(), middle, end: end.to_owned() })
    }

    #[inline]
    pub fn matches(&self, event: &str) -> bool {
        let Some(rest) = event.strip_suffix(&self.end) else { return false };
        let Some(mut rest) = rest.strip_prefix(&self.start) else { return false };
        for piece in &self.middle {
            let Some((_, after)) = rest.split_once(piece) else { return false };
            rest = after;
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_is_any_run_of_characters() {
        for (pattern, matching, other) in [
            ("*-E", "-E", "A-END"),
            ("A*A", "AA", "A"),
            ("A*B*C*", "A-B-C", "A-C-B"),
            ("A**B", "AB", "ABC"),
        ] {
            let parsed = Pattern::of(pattern).unwrap();
            assert!(parsed.matches(matching) && !parsed.matches(other), "{pattern}");
        }
    }
}
