//! What a number of calls add up to: their counts, ASR, ACD and peak.

mod ends;

use serde::{Deserialize, Serialize};

use crate::call::Call;
use crate::outcome::Outcome;
use ends::Ends;

/// The service that a report counts where there are several, since the measures are made for it.
pub const MAIN_SERVICE: &str = "voice";

/// All that the measures need of one call.
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    start_ms: i64,
    end_ms: i64,
    outcome: Outcome,
    connected: bool,
    talk_ms: Option<u64>,
}

impl Sample {
    /// The size of its stored form.
    pub const BYTES: usize = 27;

    /// Its stored form.
    #[inline]
    pub fn to_bytes(self) -> [u8; Self::BYTES] {
        let mut bytes = [0; Self::BYTES];
        bytes[..8].copy_from_slice(&self.start_ms.to_le_bytes());
        bytes[8..16].copy_from_slice(&self.end_ms.to_le_bytes());
        bytes[16..24].copy_from_slice(&self.talk_ms.unwrap_or(0).to_le_bytes());
        bytes[24] = u8::from(self.talk_ms.is_some());
        bytes[25] = self.outcome as u8;
        bytes[26] = u8::from(self.connected);
        bytes
    }

    /// Undoes [`Self::to_bytes`]. `None` for bytes that it does not give.
    #[inline]
    pub fn from_bytes(bytes: &[u8; Self::BYTES]) -> Option<Self> {
        let talk_ms = u64::from_le_bytes(*bytes[16..].first_chunk()?);
        Some(Self {
            start_ms: i64::from_le_bytes(*bytes.first_chunk()?),
            end_ms: i64::from_le_bytes(*bytes[8..].first_chunk()?),
            talk_ms: if bytes[24] == 0 { None } else { Some(talk_ms) },
            outcome: *Outcome::ALL.get(usize::from(bytes[25]))?,
            connected: bytes[26] != 0,
        })
    }

    /// That of a call.
    #[inline]
    pub fn of(call: &Call) -> Self {
        Self {
            start_ms: call.start_ms,
            end_ms: call.end_ms,
            outcome: call.outcome,
            connected: call.connected,
            talk_ms: call.talk_ms,
        }
    }
}

/// The measures that can be added up, in any order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    by_outcome: [u64; Outcome::ALL.len()],
    /// The calls that were answered, whatever came of them then.
    pub connected: u64,
    /// The calls whose talk time is known.
    talks: u64,
    /// The sum of those times.
    pub talk_ms: u64,
}

impl Counts {
    /// Counts a call.
    #[inline]
    pub fn add(&mut self, sample: Sample) {
        self.by_outcome[sample.outcome as usize] += 1;
        self.connected += u64::from(sample.connected);
        if let Some(talk_ms) = sample.talk_ms {
            self.talks += 1;
            self.talk_ms = self.talk_ms.saturating_add(talk_ms);
        }
    }

    /// Adds the counts of other calls.
    pub fn merge(&mut self, other: &Self) {
        for outcome in Outcome::ALL {
            self.by_outcome[outcome as usize] += other.with(outcome);
        }
        self.connected += other.connected;
        self.talks += other.talks;
        self.talk_ms = self.talk_ms.saturating_add(other.talk_ms);
    }

    /// How many calls there are.
    pub fn calls(&self) -> u64 {
        self.by_outcome.iter().sum()
    }

    /// How many have this outcome.
    pub fn with(&self, outcome: Outcome) -> u64 {
        self.by_outcome[outcome as usize]
    }

    /// How many have an outcome that is known.
    pub fn known(&self) -> u64 {
        self.calls() - self.with(Outcome::Unknown)
    }

    /// The answer-seizure ratio: the connected calls over those whose outcome is known. It is
    /// rounded to four decimal places.
    pub fn asr(&self) -> Option<f64> {
        let ten_thousandths = rounded_quotient(self.connected * 10_000, self.known())?;
        Some(ten_thousandths as f64 / 10_000.0)
    }

    /// The average call duration: the mean of the talk times that are known, to the nearest
    /// millisecond.
    pub fn acd_ms(&self) -> Option<u64> {
        rounded_quotient(self.talk_ms, self.talks)
    }
}

/// A half is rounded up. `None` if the divisor is 0.
fn rounded_quotient(dividend: u64, divisor: u64) -> Option<u64> {
    let whole = dividend.checked_div(divisor)?;
    let rounds_up = dividend % divisor >= divisor.div_ceil(2);
    Some(whole + u64::from(rounds_up))
}

/// The most calls that were in progress at once. A call is in progress from its first record to
/// its last, both included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peak {
    /// How many.
    pub calls: u64,
    /// The first moment at which there were so many.
    pub at_ms: i64,
}

/// Every measure of some calls, which must be added in the order in which they started.
#[derive(Debug, Clone, Default)]
pub struct Measures {
    /// Their counts.
    pub counts: Counts,
    /// Their peak.
    pub peak: Peak,
    /// Those of the calls in progress, and of some that are over. There are no more than the peak.
    ends: Ends,
}

impl Measures {
    /// Adds a call that started no earlier than the one before it.
    #[inline]
    pub fn add(&mut self, sample: Sample) {
        self.counts.add(sample);
        // With fewer, this call cannot make a new peak, whichever of them are over.
        if self.ends.count() == self.peak.calls {
            self.ends.remove_before(sample.start_ms);
            if self.ends.count() == self.peak.calls {
                self.peak = Peak { calls: self.peak.calls + 1, at_ms: sample.start_ms };
            }
        }
        self.ends.add(sample.end_ms);
    }

    /// Starts again with no calls, and keeps a little of its memory.
    pub fn clear(&mut self) {
        self.counts = Counts::default();
        self.peak = Peak::default();
        self.ends.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(outcome: Outcome, connected: bool, talk_ms: Option<u64>) -> Sample {
        Sample { start_ms: 0, end_ms: 0, outcome, connected, talk_ms }
    }

    fn peak_of(spans: &[(i64, i64)]) -> Peak {
        let mut measures = Measures::default();
        for &(start_ms, end_ms) in spans {
            measures.add(Sample { start_ms, end_ms, ..sample(Outcome::Unknown, false, None) });
        }
        measures.peak
    }

    #[test]
    fn asr_leaves_out_unknown_outcomes_and_acd_unknown_talk_times() {
        let mut counts = Counts::default();
        counts.add(sample(Outcome::Unknown, false, None));
        assert_eq!((counts.asr(), counts.acd_ms()), (None, None));
        counts.add(sample(Outcome::Answered, true, None));
        counts.add(sample(Outcome::Failed, true, Some(1000)));
        counts.add(sample(Outcome::Released, false, None));
        assert_eq!((counts.asr(), counts.acd_ms()), (Some(0.6667), Some(1000)));
        counts.add(sample(Outcome::Answered, true, Some(1)));
        assert_eq!((counts.calls(), counts.asr(), counts.acd_ms()), (5, Some(0.75), Some(501)));
    }

    #[test]
    fn the_peak_is_that_of_counting_the_calls_at_each_start() {
        for (spread_ms, least_ms) in [(1, 500), (7, 0), (900, 0), (40, 1200)] {
            let mut spans = Vec::new();
            let mut expected = Peak::default();
            for number in 0..3000_i64 {
                let start_ms = number * 2 / 3;
                spans.push((
                    start_ms,
                    start_ms + least_ms + number * number * 7919 % 10_007 % spread_ms,
                ));
                let calls = spans.iter().filter(|(_, end_ms)| *end_ms >= start_ms).count() as u64;
                if calls > expected.calls {
                    expected = Peak { calls, at_ms: start_ms };
                }
            }
            assert_eq!(peak_of(&spans), expected, "{spread_ms}");
        }
    }

    #[test]
    fn calls_that_share_one_millisecond_are_in_progress_at_once() {
        assert_eq!(peak_of(&[(5, 5)]), Peak { calls: 1, at_ms: 5 });
        assert_eq!(peak_of(&[(0, 4), (5, 9)]), Peak { calls: 1, at_ms: 0 });
        assert_eq!(peak_of(&[(0, 5), (5, 9)]), Peak { calls: 2, at_ms: 5 });
        assert_eq!(peak_of(&[(0, 99), (1, 2), (3, 9), (4, 5)]), Peak { calls: 3, at_ms: 4 });
    }
}
