//! Notices traces that were read in the wrong zone, which would silently part them from their call.

const MINUTE_MS: i64 = 60_000;
/// Zones differ by whole quarters of an hour, up to 26 hours.
const QUARTER_MS: i64 = 15 * MINUTE_MS;
const MAX_SHIFT_MS: i64 = 26 * 60 * MINUTE_MS;
/// A link is this near to a trace of its call.
const NEAR_MS: i64 = 10_000;
/// Of one call index, only this many times of each kind are compared.
const MAX_TIMES: usize = 256;

/// Takes the links and traces of each call index in time order.
#[derive(Default)]
pub(super) struct ZoneCheck {
    index: String,
    links: Vec<i64>,
    /// The first and last times of each run of traces.
    runs: Vec<(i64, i64)>,
    found: Option<(String, i64)>,
}

impl ZoneCheck {
    pub fn add(&mut self, index: &str, time_ms: i64, is_link: bool) {
        if index != self.index {
            self.judge();
            index.clone_into(&mut self.index);
        }
        match self.runs.last_mut() {
            _ if is_link => self.links.extend((self.links.len() < MAX_TIMES).then_some(time_ms)),
            Some(run) if time_ms - run.1 < QUARTER_MS => run.1 = time_ms,
            _ => self.runs.extend((self.runs.len() < MAX_TIMES).then_some((time_ms, time_ms))),
        }
    }

    /// A call index whose traces are shifted, and by how many minutes.
    pub fn finish(mut self) -> Option<(String, i64)> {
        self.judge();
        self.found
    }

    fn judge(&mut self) {
        if self.found.is_none() {
            self.found = self.shift_ms().map(|ms| (self.index.clone(), ms / MINUTE_MS));
        }
        self.links.clear();
        self.runs.clear();
    }

    fn shift_ms(&self) -> Option<i64> {
        let pairs =
            || self.links.iter().flat_map(|&link| self.runs.iter().map(move |&run| (link, run)));
        if pairs().any(|(link, run)| (run.0 - NEAR_MS..=run.1 + NEAR_MS).contains(&link)) {
            return None;
        }
        pairs().flat_map(|(link, run)| [run.0 - link, run.1 - link]).find_map(|apart_ms| {
            let shift_ms = (apart_ms + QUARTER_MS / 2).div_euclid(QUARTER_MS) * QUARTER_MS;
            ((apart_ms - shift_ms).abs() <= NEAR_MS && shift_ms.abs() <= MAX_SHIFT_MS)
                .then_some(shift_ms)
        })
    }
}
