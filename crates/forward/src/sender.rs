//! The node's end: what to send next, what the centre's replies mean, and when to note progress.

mod advice;
mod encoder;
mod fork;
mod keeping;
mod ledger;

use std::sync::Arc;

use callbook_format::protocol::{Reply, code};
use callbook_format::text::printable;
use callbook_recorder::journal::{Follower, Origin};
use callbook_recorder::{Error, Journal};

use crate::memo::{self, Fork, Memo, OUTPUT};
use crate::wire::{self, Count, Greeting, OTHER_COPY, PAST_END, Terms, Welcome};
use encoder::Encoder;
use ledger::Ledger;

/// [`Sender::fill`] stops at the first frame that brings its lines past this size.
const CHUNK_BYTES: usize = 256 << 10;
/// Or at this many frames, since those that the centre has already make no lines.
const CHUNK_FRAMES: usize = 256;
/// A greeting that was delayed can take over a connection once. Only a copy of us keeps doing so.
const TAKEOVERS_BY_TWIN: u32 = 3;

/// Why a connection ends.
#[derive(Debug, PartialEq, Eq)]
pub enum Break {
    /// Nothing is wrong. Connect again at once.
    Renew,
    /// Nothing is wrong. Connect again after a pause.
    Pause,
    /// Say so, and connect again after a pause.
    Fault(String),
    /// The same, for a fault that only a person can mend.
    Impasse(String),
}

/// Forwards one journal, over one connection after another.
pub struct Sender {
    journal: Arc<Journal>,
    to: String,
    follower: Follower,
    ledger: Ledger,
    memo: Memo,
    noted_memo: Option<Memo>,
    /// That of the latest connection.
    origin: Option<Origin>,
    /// The highest count that any connection has had for it.
    origin_count: u64,
    /// A greeting has been made, and its connection has not been given up.
    is_connected: bool,
    /// `None` until the centre has welcomed the connection.
    session: Option<Session>,
    /// The daemons that our records go to, nearest first, as far as that is known.
    route: Vec<String>,
    /// Connections that were taken over, since the last that did its work.
    takeovers: u32,
    needs_adoption: bool,
    kept_records: u64,
}

struct Session {
    encoder: Encoder,
    centre: String,
    count: u64,
    /// The connection has carried all that it can, and ends so once that is confirmed.
    ending: Option<Ending>,
}

#[derive(Clone, Copy)]
enum Ending {
    NextOrigin,
    Loop,
}

impl From<Error> for Break {
    fn from(error: Error) -> Self {
        Self::Fault(error.to_string())
    }
}

impl Sender {
    /// Starts where the journal's last note left off. `to` is the centre's address.
    pub fn new(journal: &Arc<Journal>, to: &str) -> Result<Self, String> {
        let noted_memo = Memo::load(journal)?;
        let memo = match &noted_memo {
            Some(memo) => memo.clone(),
            None => Memo::new(journal, to).map_err(|error| error.to_string())?,
        };
        Ok(Self {
            journal: Arc::clone(journal),
            to: to.to_owned(),
            follower: Follower::new(journal, OUTPUT),
            ledger: Ledger::default(),
            memo,
            noted_memo,
            origin: None,
            origin_count: 0,
            is_connected: false,
            session: None,
            route: Vec::new(),
            takeovers: 0,
            needs_adoption: false,
            kept_records: 0,
        })
    }

    /// Starts a connection, and returns its first line. Nothing more may be heard from the last.
    pub fn greet(&mut self, token: Option<&str>) -> Result<Vec<u8>, Break> {
        self.hang_up();
        if self.memo.has_open_fork() {
            self.note()?;
            return Err(self.wait_for_adoption(advice::fork()));
        }
        let origin = self.next_origin()?;
        let is_new_origin = self.origin.as_ref().is_none_or(|earlier| earlier.id != origin.id);
        let noted_producer = self.noted_memo.as_ref().map(|memo| &memo.producer);
        // Otherwise a crash would leave us unable to account for what the centre has.
        if is_new_origin || noted_producer != Some(&self.memo.producer) {
            self.note()?;
        }
        if is_new_origin {
            self.origin_count = 0;
        }
        let terms = Terms {
            name: self.journal.name(),
            origin: self.memo.name_of(&origin.id).to_owned(),
            from: self.follower.position(),
            end: origin.positions.end.min(self.journal.end()),
            last: self.memo.last.clone(),
        };
        self.origin = Some(origin);
        self.is_connected = true;
        let producer = self.memo.producer.clone();
        let greeting = Greeting { forward: terms, producer, token: token.map(str::to_owned) };
        let mut line = Vec::new();
        wire::write_line(&mut line, &greeting);
        Ok(line)
    }

    /// Gives up the connection. What it has not had confirmed goes again on the next.
    pub fn hang_up(&mut self) {
        self.is_connected = false;
        self.session = None;
        self.ledger.forget_unconfirmed();
        self.follower.seek(self.ledger.through);
    }

    /// The origin of the next record, whether or not that has been stored yet.
    fn next_origin(&mut self) -> Result<Origin, Break> {
        // Read first: whatever is stored meanwhile belongs to this run.
        let has_backlog = self.follower.unread_bytes() > 0;
        if let Some(frame) = self.follower.next_frame()? {
            let position = frame.position();
            self.follower.seek(position);
            return Ok(self.journal.origin_at(position));
        }
        if has_backlog && self.follower.unread_bytes() > 0 {
            // The journal has yet to make durable what it recovered.
            return Err(Break::Pause);
        }
        Ok(self.journal.origin_at(self.journal.end()))
    }

    /// Acts on one line from the centre.
    pub fn hear(&mut self, line: &[u8]) -> Result<(), Break> {
        if !self.is_connected {
            return Err(Break::Renew);
        }
        let stranger = || Break::Fault("what answers there is not a Callbook daemon".to_owned());
        match Reply::parse(line).map_err(|_| stranger())? {
            Some(Reply::Next(_)) if self.session.is_none() => {
                self.begin_session(serde_json::from_slice(line).map_err(|_| stranger())?)
            }
            Some(Reply::Ack(count)) => self.confirm(count),
            Some(Reply::Rejected { number, error }) => {
                let cause = format!("refused by {}, which keeps it too: {error}", self.to);
                self.ledger.refused.entry(number).or_insert(cause);
                Ok(())
            }
            Some(Reply::Error { code, error }) => Err(self.turned_away(&code, &printable(&error))),
            _ => Ok(()),
        }
    }

    fn begin_session(&mut self, welcome: Welcome) -> Result<(), Break> {
        self.needs_adoption = false;
        let route = welcome.route.iter().map(|name| printable(name).into_owned()).collect();
        let centre = self.take_route(route)?;
        if let Some(origin) = &self.origin
            && fork::is_forked(&self.journal, origin, self.follower.position(), &welcome)?
        {
            return Err(self.note_fork());
        }
        self.origin_count = self.origin_count.max(welcome.next);
        self.memo.last = welcome.last;
        self.to.clone_into(&mut self.memo.to);
        if self.memo.home != self.journal.home_mark() {
            // The centre has found nothing amiss so far. Under one id, the copy that sent its next
            // record later would have to wait, and that could be the original.
            self.journal.report_finding(&advice::goes_on_as_copy());
            self.change_producer()?;
            return Err(Break::Renew);
        }
        let hostname = &self.journal.settings().hostname;
        let encoder = Encoder::new(hostname, welcome.next, self.origin_count);
        self.session = Some(Session { encoder, centre, count: welcome.next, ending: None });
        Ok(())
    }

    /// Returns the centre's name, unless the route leads back to us.
    fn take_route(&mut self, route: Vec<String>) -> Result<String, Break> {
        let own_name = self.journal.name();
        self.route = route;
        let Some(index) = self.route.iter().position(|name| *name == own_name) else {
            return Ok(self.route.first().cloned().unwrap_or_default());
        };
        // The others are told the route too, and learn from it that they are in a loop.
        self.route.truncate(index);
        let mut names = vec![own_name.as_str()];
        names.extend(self.route.iter().map(String::as_str));
        names.push(&own_name);
        Err(Break::Impasse(advice::route_is_loop(&names)))
    }

    fn confirm(&mut self, count: u64) -> Result<(), Break> {
        let (Some(session), Some(origin)) = (&mut self.session, &self.origin) else {
            return Err(Break::Fault("it sent an ack before it had answered".to_owned()));
        };
        if !(session.count..=session.encoder.count()).contains(&count) {
            return Err(Break::Fault(format!("it confirmed {count}, which was not sent")));
        }
        session.count = count;
        self.origin_count = self.origin_count.max(count);
        let origin = self.memo.name_of(&origin.id).to_owned();
        self.memo.last = Some(Count { origin, count });
        self.ledger.confirm(count);
        self.takeovers = 0;
        Ok(())
    }

    fn turned_away(&mut self, code: &str, error: &str) -> Break {
        match code {
            code::COUNT_BEHIND if self.memo.to != self.to => {
                self.journal.report_finding(&advice::new_centre(&self.memo.to, &self.to));
                match self.change_producer() {
                    Ok(()) => Break::Renew,
                    Err(error) => error.into(),
                }
            }
            code::COUNT_BEHIND => self.wait_for_adoption(advice::centre_is_behind(error)),
            PAST_END if self.origin.as_ref().is_some_and(fork::is_of_this_run) => self.note_fork(),
            OTHER_COPY | PAST_END => self.wait_for_adoption(advice::other_copy(error)),
            code::SUPERSEDED => {
                self.takeovers += 1;
                if self.takeovers == TAKEOVERS_BY_TWIN {
                    self.journal.report_finding(&advice::has_twin());
                }
                Break::Pause
            }
            code::IDLE => Break::Pause,
            code::UNAUTHORIZED => Break::Fault(advice::token_is_refused()),
            code::BAD_REQUEST if error.contains("an unknown member") => {
                Break::Impasse(advice::centre_is_old())
            }
            _ => Break::Fault(error.to_owned()),
        }
    }

    /// The next greeting stores this, since a later run could not always tell.
    fn note_fork(&mut self) -> Break {
        if let Some(origin) = &self.origin {
            self.memo.fork = Some(Fork { origin: origin.id.clone(), alias: None });
        }
        Break::Renew
    }

    fn wait_for_adoption(&mut self, advice: String) -> Break {
        self.needs_adoption = true;
        Break::Impasse(advice)
    }

    /// The centre has no count for a new producer, and so nothing to compare. It still has the
    /// counts of the origins, so nothing is stored twice.
    fn change_producer(&mut self) -> Result<(), Error> {
        let new = Memo::new(&self.journal, &self.to)?;
        self.memo = Memo { loops_end: self.memo.loops_end, fork: self.memo.fork.take(), ..new };
        Ok(())
    }

    /// Appends the next lines to send, if there are any and the connection may carry them.
    /// Returns whether it has read on in the journal.
    pub fn fill(&mut self, out: &mut Vec<u8>) -> Result<bool, Break> {
        if !self.is_connected {
            return Err(Break::Renew);
        }
        let mut frames = 0;
        while frames < CHUNK_FRAMES
            && out.len() < CHUNK_BYTES
            && self.ledger.has_room()
            && self.send_frame(out)?
        {
            frames += 1;
        }
        let Some(session) = &self.session else { return Ok(false) };
        if !self.ledger.is_empty() {
            return Ok(frames > 0);
        }
        // It may have passed over damage, which the journal has reported.
        self.ledger.through = self.follower.position();
        match session.ending {
            Some(Ending::NextOrigin) => Err(Break::Renew),
            Some(Ending::Loop) => {
                let advice = advice::records_would_loop(&session.centre);
                Err(self.wait_for_adoption(advice))
            }
            None => Ok(frames > 0),
        }
    }

    /// Returns whether there was a frame for this connection.
    fn send_frame(&mut self, out: &mut Vec<u8>) -> Result<bool, Break> {
        let (Some(session), Some(origin)) = (&mut self.session, &self.origin) else {
            return Ok(false);
        };
        if session.ending.is_some() {
            return Ok(false);
        }
        let Some(frame) = self.follower.next_frame()? else { return Ok(false) };
        let positions = frame.position()..frame.end();
        let via = memo::via_of(&frame).map_err(Break::Fault)?;
        let is_loop = via.contains(&session.centre);
        if !origin.positions.contains(&positions.start) {
            session.ending = Some(Ending::NextOrigin);
        } else if is_loop && positions.start >= self.memo.loops_end {
            session.ending = Some(Ending::Loop);
        }
        if session.ending.is_some() {
            self.follower.seek(positions.start);
            return Ok(false);
        }

        if is_loop {
            for (number, _) in frame.records() {
                let cause = format!("it came from {}, and is not sent back", session.centre);
                self.ledger.refused.insert(number, cause);
            }
            self.ledger.add(positions, 0, 0);
        } else {
            let encoded = session.encoder.encode(&frame, &via, out).map_err(Break::Fault)?;
            self.ledger.refused.extend(encoded.refused);
            self.ledger.add(positions, encoded.records, encoded.awaited_count);
        }
        self.ledger.confirm(session.count);
        Ok(true)
    }

    /// Goes on as a node that the centre has never seen, on a person's word. Returns what to tell
    /// that person. The connection, if there is one, carries nothing more.
    pub fn adopt(&mut self) -> Result<String, Error> {
        self.hang_up();
        self.change_producer()?;
        if let Some(Fork { alias: alias @ None, .. }) = &mut self.memo.fork {
            *alias = Some(self.journal.random_id()?);
            self.origin = None;
        }
        self.memo.loops_end = self.journal.end();
        self.note()?;
        self.needs_adoption = false;
        Ok(format!("Forwarding to {} goes on, with the backlog and all later records.", self.to))
    }

    /// Whether only [`Sender::adopt`], or a change elsewhere, lets it go on.
    pub fn needs_adoption(&self) -> bool {
        self.needs_adoption
    }

    /// Whether the centre has answered this connection's greeting.
    pub fn is_welcome(&self) -> bool {
        self.session.is_some()
    }

    /// Whether the centre owes an answer on this connection.
    pub fn is_waiting(&self) -> bool {
        self.session.is_none() || !self.ledger.is_empty()
    }

    /// Whether the centre has confirmed all that the journal has.
    pub fn is_done(&self) -> bool {
        self.ledger.is_empty() && self.follower.unread_bytes() == 0
    }

    /// Whether sending cannot go on until [`Sender::note`] is called.
    pub fn must_note(&self) -> bool {
        self.ledger.has_many_to_keep()
    }

    /// The daemons that our records go to, nearest first.
    pub fn route(&self) -> &[String] {
        &self.route
    }

    /// How many records the centre has confirmed in this run.
    pub fn forwarded(&self) -> u64 {
        self.ledger.forwarded
    }

    /// How many have been put in `rejected/` in this run.
    pub fn refused(&self) -> u64 {
        self.kept_records
    }
}
