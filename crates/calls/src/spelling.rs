//! Finds what a mistyped name was meant to be.

/// From 0 for nothing in common to 1 for the same word.
const MIN_LIKENESS: f64 = 0.75;

/// The candidate that `typed` is most likely a mistake for, if any is close.
pub fn nearest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let mut best = None;
    let mut best_likeness = MIN_LIKENESS;
    for candidate in candidates {
        let likeness = strsim::jaro_winkler(&typed, &candidate.to_lowercase());
        if likeness > MIN_LIKENESS && likeness >= best_likeness {
            best = Some(candidate);
            best_likeness = likeness;
        }
    }
    best
}
