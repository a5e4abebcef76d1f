//! Applications, the instances that they hand out, and the keys that follow a call between them.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::time::SystemTime;

use callbook_format::edr::Key;
use callbook_format::{limits, names};

use crate::call::Call;
use crate::edr::Edr;
use crate::error::Error;
use crate::sender::Sender;

/// A named application, which hands out one [`Instance`] for each call. Clones share its counter.
#[derive(Debug, Clone)]
pub struct Application {
    sender: Sender,
    /// `host~app~epoch~`
    key_prefix: Arc<str>,
    next_idx: Arc<AtomicU32>,
}

/// One call or request, within one application.
#[derive(Debug)]
pub struct Instance {
    sender: Sender,
    call: Call,
}

/// A call's keys, on their way to another application. As text they are joined by commas.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct HandOver(Vec<String>);

impl Application {
    pub(crate) fn new(sender: &Sender, name: &str) -> Result<Self, Error> {
        names::check_app(name.as_bytes())?;
        let epoch = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
        Ok(Self {
            sender: sender.clone(),
            key_prefix: format!("{}~{name}~{epoch}~", sender.hostname).into(),
            next_idx: Arc::new(AtomicU32::new(crate::delivery::random()? as u32)),
        })
    }

    /// A call that begins here.
    pub fn instance(&self) -> Instance {
        self.take_over(&HandOver(Vec::new()))
    }

    /// A call that another application hands over. Its EDRs carry the whole chain of keys. A chain
    /// of more than 64 keeps its first key and its latest.
    pub fn take_over(&self, from: &HandOver) -> Instance {
        let mut keys = from.0.clone();
        if keys.len() >= limits::KEYS {
            keys.remove(1);
        }
        let idx = self.next_idx.fetch_add(1, Relaxed);
        keys.push(format!("{}{idx:08x}", self.key_prefix));
        Instance { sender: self.sender.clone(), call: Call::new(keys) }
    }

    /// Starts an EDR that belongs to no call.
    pub fn edr(&self, event: &str) -> Edr<'_> {
        Edr::new(&self.sender, None, event)
    }
}

impl Instance {
    /// This instance's own key.
    pub fn key(&self) -> &str {
        self.call.keys.last().map_or("0", String::as_str)
    }

    /// What another application needs in order to take the call over.
    pub fn hand_over(&self) -> HandOver {
        HandOver(self.call.keys.clone())
    }

    /// Starts an EDR of this call, with the present as its time.
    pub fn edr(&self, event: &str) -> Edr<'_> {
        Edr::new(&self.sender, Some(&self.call), event)
    }

    /// The index for the call's traces. Every instance of one call has the same. From now on this
    /// instance's EDRs carry it as `CALL_INDEX`, which ties the two together.
    pub fn call_index(&self) -> String {
        self.call.index()
    }

    /// A span within which `tracing` events are traces of this call.
    #[cfg(feature = "tracing")]
    pub fn span(&self) -> tracing::Span {
        // At the highest level, so that no filter keeps an event and drops its call.
        tracing::error_span!("call", call_index = self.call_index())
    }
}

impl fmt::Display for HandOver {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(&self.0.join(","))
    }
}

impl FromStr for HandOver {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let mut keys = Vec::new();
        for key in text.trim_ascii_end().split(',') {
            Key::parse(key)?;
            keys.push(key.to_owned());
        }
        if keys.len() > limits::KEYS {
            return Err(Error::Invalid(format!("a call has at most {} keys", limits::KEYS)));
        }
        Ok(Self(keys))
    }
}
