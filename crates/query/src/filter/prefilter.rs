//! Finds the few lines that could match, by literal text, before anything is parsed.
//!
//! It may let too many lines through, never too few. A value can hide the literal by escaping a
//! character that needs no escape, so a line with an escape of any of its characters is a hit too.

#[cfg(target_arch = "x86_64")]
mod avx2;

use callbook_format::edr::is_safe;
use regex::bytes::{Regex, RegexBuilder};

use super::Filter;
use crate::record::TRACE_FIELDS;

/// More literals than this are slower to search for than the lines are to parse.
const MAX_LITERALS: usize = 48;
const MIN_LITERAL_BYTES: usize = 3;

pub(crate) struct Prefilter {
    literals: Regex,
    /// The bytes whose escapes are hits.
    escapes: [bool; 256],
    /// Where there is one literal, in one case.
    #[cfg(target_arch = "x86_64")]
    only: Option<(Vec<u8>, avx2::Probe)>,
}

/// How far the fast path came.
struct Searched {
    /// There is no hit before this offset.
    end: usize,
    /// There is one at it. If not, the rest is unsearched: the last few bytes, or all of them on a
    /// processor that lacks the instructions.
    is_hit: bool,
    /// The line breaks that were passed, if there was no hit.
    lines: u64,
}

impl Searched {
    fn nothing(from: usize) -> Self {
        Self { end: from, is_hit: false, lines: 0 }
    }
}

/// A part of a filter that no record passes without holding one of these.
#[derive(Default)]
struct Literals<'a> {
    any_of: Vec<&'a str>,
    ignore_case: bool,
    /// They stand in values, where they can be escaped.
    in_values: bool,
}

/// The longest run that every writer leaves as it is, unless it escapes more than it has to.
fn plain_run(text: &str) -> &str {
    // JSON may escape a slash.
    text.split(|c: char| !u8::try_from(c).is_ok_and(|byte| is_safe(byte) && byte != b'/'))
        .max_by_key(|run| run.len())
        .unwrap_or_default()
}

impl Prefilter {
    pub fn of(filter: &Filter) -> Option<Self> {
        let in_values = |text| Literals {
            any_of: vec![plain_run(text)],
            in_values: true,
            ..Literals::default()
        };
        let mut choices: Vec<Literals<'_>> =
            filter.texts.iter().chain(&filter.anywhere).map(|text| in_values(text)).collect();
        for condition in &filter.conditions {
            // A trace's members are not all spelled in its line as they are in its record.
            if !TRACE_FIELDS.contains(&condition.field()) {
                choices.extend(condition.literal().map(in_values));
            }
        }
        let best_value = choices.iter().map(Literals::shortest).max().unwrap_or(0);
        if let Some(keys) = &filter.keys {
            // The idx at a key's end is all that tells it from most other keys.
            let whole = keys.whole.iter().map(|key| super::keys::idx_of(key).unwrap_or(key));
            let any_of =
                whole.chain(keys.idx.iter().chain(&keys.indexes).map(String::as_str)).collect();
            choices.push(Literals {
                any_of,
                ignore_case: !keys.indexes.is_empty(),
                in_values: keys.link_field.is_some() && !keys.indexes.is_empty(),
            });
        }
        // Names are a last resort, since many records share them.
        if best_value < MIN_LITERAL_BYTES && filter.keys.is_none() {
            choices.push(Literals {
                any_of: filter.events.iter().map(String::as_str).collect(),
                ..Literals::default()
            });
            choices.push(Literals {
                any_of: filter.components.iter().map(|name| plain_run(name)).collect(),
                ignore_case: true,
                in_values: false,
            });
        }
        let usable = choices.into_iter().filter(|choice| {
            choice.shortest() >= MIN_LITERAL_BYTES && choice.any_of.len() <= MAX_LITERALS
        });
        usable.max_by_key(Literals::shortest)?.compile()
    }

    pub fn hits<'a>(&'a self, bytes: &'a [u8]) -> Hits<'a> {
        Hits { prefilter: self, bytes, literal: None, escape: None }
    }

    /// How many line breaks the bytes have, if they have no hit.
    pub fn lines_without_hit(&self, bytes: &[u8]) -> Option<u64> {
        let Searched { end, is_hit, lines } = self.search_quickly(bytes, 0);
        let rest = &bytes[end..];
        let has_hit = is_hit || self.literals.is_match(rest) || self.next_escape(rest, 0).is_some();
        (!has_hit).then(|| lines + bytecount::count(rest, b'\n') as u64)
    }

    fn next_escape(&self, bytes: &[u8], from: usize) -> Option<usize> {
        if !self.escapes.contains(&true) {
            return None;
        }
        memchr::memchr_iter(b'%', &bytes[from..])
            .map(|at| from + at)
            .find(|&at| self.starts_with_escape(&bytes[at..]))
    }

    fn starts_with_escape(&self, bytes: &[u8]) -> bool {
        let digit = |index: usize| char::from(*bytes.get(index)?).to_digit(16);
        bytes.starts_with(b"%")
            && digit(1)
                .zip(digit(2))
                .is_some_and(|(high, low)| self.escapes[(high * 16 + low) as usize])
    }

    #[cfg(target_arch = "x86_64")]
    fn search_quickly(&self, bytes: &[u8], from: usize) -> Searched {
        let Some((literal, probe)) = &self.only else { return Searched::nothing(from) };
        let is_hit =
            |at: usize| bytes[at..].starts_with(literal) || self.starts_with_escape(&bytes[at..]);
        avx2::search(probe, bytes, from, is_hit)
    }

    #[cfg(not(target_arch = "x86_64"))]
    fn search_quickly(&self, _: &[u8], from: usize) -> Searched {
        Searched::nothing(from)
    }
}

impl Literals<'_> {
    fn shortest(&self) -> usize {
        self.any_of.iter().map(|literal| literal.len()).min().unwrap_or(0)
    }

    fn compile(mut self) -> Option<Prefilter> {
        self.any_of.sort_unstable();
        self.any_of.dedup();
        let pattern =
            self.any_of.iter().map(|literal| regex::escape(literal)).collect::<Vec<_>>().join("|");
        let literals = RegexBuilder::new(&pattern)
            .unicode(false)
            .case_insensitive(self.ignore_case)
            .build()
            .ok()?;
        let mut escapes = [false; 256];
        for byte in
            self.any_of.iter().filter(|_| self.in_values).flat_map(|literal| literal.bytes())
        {
            let cases = if self.ignore_case {
                [byte.to_ascii_lowercase(), byte.to_ascii_uppercase()]
            } else {
                [byte; 2]
            };
            cases.into_iter().for_each(|byte| escapes[usize::from(byte)] = true);
        }
        Some(Prefilter {
            literals,
            escapes,
            #[cfg(target_arch = "x86_64")]
            only: match self.any_of[..] {
                [literal] if !self.ignore_case => {
                    Some((literal.into(), avx2::Probe::new(literal.as_bytes(), self.in_values)))
                }
                _ => None,
            },
        })
    }
}

/// The hits in one block. Each kind of hit is searched for once, however many the other has.
pub(crate) struct Hits<'a> {
    prefilter: &'a Prefilter,
    bytes: &'a [u8],
    literal: Option<usize>,
    escape: Option<usize>,
}

impl Hits<'_> {
    pub fn next_from(&mut self, from: usize) -> Option<usize> {
        let Self { prefilter, bytes, literal, escape } = self;
        let Searched { end: from, is_hit, .. } = prefilter.search_quickly(bytes, from);
        if is_hit {
            return Some(from);
        }
        let still_ahead = |known: &Option<usize>| known.filter(|&at| at >= from);
        *literal = still_ahead(literal).or_else(|| {
            Some(prefilter.literals.find_at(bytes, from).map_or(usize::MAX, |hit| hit.start()))
        });
        *escape = still_ahead(escape)
            .or_else(|| Some(prefilter.next_escape(bytes, from).unwrap_or(usize::MAX)));
        (*literal).min(*escape).filter(|&at| at != usize::MAX)
    }
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    #[test]
    fn the_fast_path_finds_the_hits_of_the_plain_one() {
        let mut rng = fastrand::Rng::with_seed(9);
        for (literal, in_values) in
            [("0120", true), ("0a1", true), ("101", false), (&"01".repeat(20), true)]
        {
            let compile = || {
                Literals { any_of: vec![literal], ignore_case: false, in_values }.compile().unwrap()
            };
            let (fast, plain) = (compile(), Prefilter { only: None, ..compile() });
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
