//! Finds the few lines that could match, by literal text, before anything is parsed.
//!
//! It may let too many lines through, never too few. A value can hide the literal by escaping a
//! character that needs no escape, so a line with an escape of any of its characters is a hit too.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod field;
mod literals;
mod numbers;
mod searched;

use regex::bytes::{Regex, RegexBuilder};

use crate::question::Question;
use field::Field;
use literals::Literals;
use numbers::Numbers;
use searched::Searched;

pub(crate) struct Prefilter {
    wanted: Wanted,
    /// For each byte, whether its escape is a hit.
    escapes: [bool; 256],
    /// The fast path, where there is one literal, in one case.
    #[cfg(target_arch = "x86_64")]
    probe: Option<avx2::Probe>,
}

enum Wanted {
    Literals(Regex),
    Numbers(Numbers),
    Field(Box<Field>),
}

impl Prefilter {
    /// `None` if the question has no literal that is worth searching for.
    pub fn of(question: &Question) -> Option<Self> {
        let literals = Literals::best_for(question);
        if let Some(digits) = numbers::digits_for(question)
            && literals.as_ref().is_none_or(|literals| literals.is_weaker_than(&digits))
        {
            return Some(Self::minding_escapes(Wanted::Numbers(Numbers::new(&digits))));
        }
        match literals {
            Some(literals) => Self::compile(&literals),
            None => Some(Self::minding_escapes(Wanted::Field(Field::best_for(question)?.into()))),
        }
    }

    /// For a search that sees to escapes itself.
    fn minding_escapes(wanted: Wanted) -> Self {
        Self {
            wanted,
            escapes: [false; 256],
            #[cfg(target_arch = "x86_64")]
            probe: None,
        }
    }

    fn compile(literals: &Literals<'_>) -> Option<Self> {
        let mut any_of = literals.any_of.clone();
        any_of.sort_unstable();
        any_of.dedup();
        let patterns: Vec<String> = any_of.iter().map(|literal| regex::escape(literal)).collect();
        let mut builder = RegexBuilder::new(&patterns.join("|"));
        builder.unicode(false).case_insensitive(literals.ignore_case);
        Some(Self {
            wanted: Wanted::Literals(builder.build().ok()?),
            escapes: literals.escapes(),
            #[cfg(target_arch = "x86_64")]
            probe: match any_of[..] {
                [only] if !literals.ignore_case => {
                    Some(avx2::Probe::new(only.as_bytes(), literals.can_be_escaped))
                }
                _ => None,
            },
        })
    }

    pub fn hits<'a>(&'a self, bytes: &'a [u8]) -> Hits<'a> {
        Hits { prefilter: self, bytes, next_literal: None, next_escape: None, has_none: false }
    }

    /// How many line breaks the bytes have, if they have no hit.
    pub fn lines_without_hit(&self, bytes: &[u8]) -> Option<u64> {
        let searched = self.search_quickly(bytes, 0);
        let rest = &bytes[searched.end..];
        if searched.is_hit
            || self.find_literal(rest, 0).is_some()
            || self.find_escape(rest, 0).is_some()
        {
            return None;
        }
        Some(searched.lines + bytecount::count(rest, b'\n') as u64)
    }

    fn find_literal(&self, bytes: &[u8], from: usize) -> Option<usize> {
        match &self.wanted {
            Wanted::Literals(literals) => Some(literals.find_at(bytes, from)?.start()),
            Wanted::Numbers(numbers) => numbers.find(bytes, from),
            Wanted::Field(field) => field.find(bytes, from),
        }
    }

    fn find_escape(&self, bytes: &[u8], from: usize) -> Option<usize> {
        if !self.escapes.contains(&true) {
            return None;
        }
        let mut percent_signs = memchr::memchr_iter(b'%', &bytes[from..]).map(|at| from + at);
        percent_signs.find(|&at| self.starts_with_escape(&bytes[at..]))
    }

    fn starts_with_escape(&self, bytes: &[u8]) -> bool {
        let [b'%', high, low, ..] = *bytes else { return false };
        let Some(high) = char::from(high).to_digit(16) else { return false };
        let Some(low) = char::from(low).to_digit(16) else { return false };
        self.escapes[(high * 16 + low) as usize]
    }

    #[cfg(target_arch = "x86_64")]
    fn search_quickly(&self, bytes: &[u8], from: usize) -> Searched {
        let Some(probe) = &self.probe else { return Searched::nothing(from) };
        avx2::search(probe, bytes, from, |at| {
            bytes[at..].starts_with(&probe.literal) || self.starts_with_escape(&bytes[at..])
        })
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn search_quickly(&self, _: &[u8], from: usize) -> Searched {
        Searched::nothing(from)
    }
}

/// The hits in one block. Each kind of hit is searched for once, however many the other has.
pub(crate) struct Hits<'a> {
    prefilter: &'a Prefilter,
    bytes: &'a [u8],
    /// Where the last search found one, or the block's end if it found none.
    next_literal: Option<usize>,
    next_escape: Option<usize>,
    has_none: bool,
}

impl Hits<'_> {
    /// How many line breaks the block has, if it has no hit. The fast path counts them as it goes.
    pub fn count_lines_if_none(&mut self) -> Option<u64> {
        let lines = self.prefilter.lines_without_hit(self.bytes)?;
        self.has_none = true;
        Some(lines)
    }

    pub fn next_from(&mut self, from: usize) -> Option<usize> {
        if self.has_none {
            return None;
        }
        let searched = self.prefilter.search_quickly(self.bytes, from);
        if searched.is_hit {
            return Some(searched.end);
        }
        let from = searched.end;
        let end = self.bytes.len();
        let literal = match self.next_literal {
            Some(at) if at >= from => at,
            _ => self.prefilter.find_literal(self.bytes, from).unwrap_or(end),
        };
        let escape = match self.next_escape {
            Some(at) if at >= from => at,
            _ => self.prefilter.find_escape(self.bytes, from).unwrap_or(end),
        };
        self.next_literal = Some(literal);
        self.next_escape = Some(escape);
        let first = literal.min(escape);
        if first < end { Some(first) } else { None }
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    fn the_fast_path_finds_the_hits_of_the_plain_one() {
        let mut rng = fastrand::Rng::with_seed(9);
        for (literal, can_be_escaped) in
            [("0120", true), ("0a1", true), ("101", false), (&"01".repeat(20), true)]
        {
            let compile = || {
                let any_of = vec![literal];
                Prefilter::compile(&Literals { any_of, ignore_case: false, can_be_escaped })
                    .unwrap()
            };
            let (fast, plain) = (compile(), Prefilter { probe: None, ..compile() });
            let mut long_misses = 0;
            for _ in 0..1000 {
                let pieces =
                    ["\n", "xxxxxxxxxxxxxxxxxxxx", "0", "1", "2", "a", "%", "%6", "%3", literal];
                // Some texts go without the pieces that make most hits.
                let pieces = &pieces[..rng.usize(4..=pieces.len())];
                let text: String =
                    (0..rng.usize(..120)).map(|_| pieces[rng.usize(..pieces.len())]).collect();
                let all = |prefilter: &Prefilter| {
                    let mut hits = prefilter.hits(text.as_bytes());
                    std::iter::successors(hits.next_from(0), |&at| hits.next_from(at + 1))
                        .collect::<Vec<_>>()
                };
                assert_eq!(all(&fast), all(&plain), "{literal} in {text}");
                let lines = all(&plain).is_empty().then(|| text.matches('\n').count() as u64);
                for prefilter in [&fast, &plain] {
                    assert_eq!(
                        prefilter.lines_without_hit(text.as_bytes()),
                        lines,
                        "{literal} in {text}"
                    );
                }
                long_misses += usize::from(lines.is_some() && text.len() > 200);
            }
            assert!(long_misses > 100);
        }
    }
}
