//! Receives HTTP bodies, in memory that is bounded over all requests.
//!
//! A body claims memory as its bytes arrive, so a sender that stalls holds only what it has sent.
//! When the shared memory is used up, one body at a time may go on in a reserve, so that bodies
//! cannot all wait for each other. Any other evicts the oldest body that is still arriving.
//!
//! A compressed body claims memory for what it decodes to in the same way, piece by piece.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, HttpBody};
use http_body_util::BodyExt;
use parking_lot::Mutex;
use tokio::runtime::Handle;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use crate::encoding::Encoding;

const MAX_BODY_BYTES: usize = 16 << 20;
/// With the reserve, bodies take this much and one body more.
pub const SHARED_BYTES: usize = 32 << 20;
/// A body is kept in pieces of one size, so it takes what it has claimed and what it frees is used
/// again. The first piece needs no claim, so a small request is never kept waiting.
const PIECE_BYTES: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);
const EVICTABLE_AFTER: Duration = Duration::from_secs(1);
const MEMORY_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_INTERVAL: Duration = Duration::from_millis(25);
/// Each takes a thread, and memory of its own for its window.
const MAX_DECODERS: usize = 4;
/// How long the rest of a refused body is passed over.
const DISCARD_TIME: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub enum Failure {
    TooLarge,
    TimedOut,
    /// It was still arriving when others needed its memory.
    Evicted,
    /// It waited for memory, and got none.
    NoMemory,
    Broken(axum::Error),
    /// It is not in the encoding that it says.
    Undecodable(Encoding, io::Error),
}

/// A whole body.
pub struct Received {
    pieces: Vec<Vec<u8>>,
    length: usize,
    claim: Option<Claim>,
}

pub struct Memory {
    claims: Mutex<Claims>,
    decoders: Arc<Semaphore>,
}

impl Default for Memory {
    fn default() -> Self {
        Self { claims: Mutex::default(), decoders: Arc::new(Semaphore::new(MAX_DECODERS)) }
    }
}

#[derive(Default)]
struct Claims {
    /// By id, and so oldest first.
    holders: BTreeMap<u64, Holder>,
    next_id: u64,
    shared_bytes: usize,
    in_reserve: Option<u64>,
}

struct Holder {
    shared_bytes: usize,
    since: Instant,
    is_arriving: bool,
    evicted: CancellationToken,
}

/// One body's memory, until it is dropped.
pub struct Claim {
    memory: Arc<Memory>,
    id: u64,
}

impl Memory {
    pub fn shared_bytes(&self) -> usize {
        self.claims.lock().shared_bytes
    }

    pub async fn receive(self: &Arc<Self>, mut body: Body) -> Result<Received, Failure> {
        let received = match timeout(BODY_TIMEOUT, self.read(&mut body)).await {
            Ok(received) => received,
            Err(_elapsed) => return Err(Failure::TimedOut),
        };
        if received.is_err() {
            // Many clients read no answer until they have sent everything.
            let discard = async move { while let Some(Ok(_)) = body.frame().await {} };
            tokio::spawn(timeout(DISCARD_TIME, discard));
        }
        received
    }

    async fn read(self: &Arc<Self>, body: &mut Body) -> Result<Received, Failure> {
        let announced_bytes = body.size_hint().lower();
        if announced_bytes > MAX_BODY_BYTES as u64 {
            return Err(Failure::TooLarge);
        }
        let evicted = CancellationToken::new();
        let mut pieces = Vec::new();
        let mut piece = Vec::with_capacity(PIECE_BYTES.min(announced_bytes as usize));
        let mut length = 0;
        let mut claim = None;
        loop {
            let frame = tokio::select! {
                biased;
                frame = body.frame() => frame,
                () = evicted.cancelled() => return Err(Failure::Evicted),
            };
            let Some(frame) = frame else { break };
            let data = frame.map_err(Failure::Broken)?.into_data().unwrap_or_default();
            length += data.len();
            if length > MAX_BODY_BYTES {
                return Err(Failure::TooLarge);
            }
            let mut rest = &data[..];
            while !rest.is_empty() {
                if piece.len() == PIECE_BYTES {
                    claim.get_or_insert_with(|| self.new_claim(&evicted)).add_piece().await?;
                    pieces.push(std::mem::replace(&mut piece, Vec::with_capacity(PIECE_BYTES)));
                }
                let (part, after) = rest.split_at(rest.len().min(PIECE_BYTES - piece.len()));
                piece.extend_from_slice(part);
                rest = after;
            }
        }
        pieces.push(piece);
        if let Some(claim) = &claim {
            claim.finish()?;
        }
        Ok(Received { pieces, length, claim })
    }

    /// The limit on a body's size holds for what it decodes to.
    pub async fn decode(
        self: &Arc<Self>,
        body: Received,
        encoding: Encoding,
    ) -> Result<Received, Failure> {
        if body.length == 0 {
            return Ok(body);
        }
        let turn = timeout(MEMORY_TIMEOUT, Arc::clone(&self.decoders).acquire_owned()).await;
        let Ok(Ok(turn)) = turn else { return Err(Failure::NoMemory) };
        let memory = Arc::clone(self);
        let decoding = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            memory.decode_here(body, encoding)
        });
        // It is cancelled only when the daemon stops.
        decoding.await.unwrap_or(Err(Failure::NoMemory))
    }

    /// Needs a thread that may block.
    fn decode_here(
        self: &Arc<Self>,
        body: Received,
        encoding: Encoding,
    ) -> Result<Received, Failure> {
        let undecodable = |error| Failure::Undecodable(encoding, error);
        let (encoded, mut claim) = body.into_bytes();
        let mut decoder = encoding.decoder(&encoded[..]).map_err(undecodable)?;
        let mut pieces = Vec::new();
        let mut length = 0;
        loop {
            let mut piece = Vec::with_capacity(PIECE_BYTES);
            let mut next_part = decoder.by_ref().take(PIECE_BYTES as u64);
            let read_bytes = next_part.read_to_end(&mut piece).map_err(undecodable)?;
            pieces.push(piece);
            length += read_bytes;
            if length > MAX_BODY_BYTES {
                return Err(Failure::TooLarge);
            }
            if read_bytes < PIECE_BYTES {
                return Ok(Received { pieces, length, claim });
            }
            let claim = claim.get_or_insert_with(|| self.new_claim(&CancellationToken::new()));
            claim.finish()?;
            Handle::current().block_on(claim.add_piece())?;
        }
    }

    fn new_claim(self: &Arc<Self>, evicted: &CancellationToken) -> Claim {
        let mut claims = self.claims.lock();
        let id = claims.next_id;
        claims.next_id += 1;
        let holder = Holder {
            shared_bytes: 0,
            since: Instant::now(),
            is_arriving: true,
            evicted: evicted.clone(),
        };
        claims.holders.insert(id, holder);
        Claim { memory: Arc::clone(self), id }
    }
}

impl Received {
    pub fn start(&self) -> &[u8] {
        self.pieces.first().map_or(&[], Vec::as_slice)
    }

    pub fn length(&self) -> usize {
        self.length
    }

    /// The claim is to be kept for as long as the bytes are, or what is made of them.
    pub fn into_bytes(mut self) -> (Vec<u8>, Option<Claim>) {
        if self.pieces.len() == 1 {
            return (self.pieces.remove(0), self.claim);
        }
        (self.pieces.concat(), self.claim)
    }
}

impl Claim {
    async fn add_piece(&self) -> Result<(), Failure> {
        let mut waited = Duration::ZERO;
        while !self.memory.claims.lock().try_add_piece(self.id)? {
            if waited >= MEMORY_TIMEOUT {
                return Err(Failure::NoMemory);
            }
            sleep(RETRY_INTERVAL).await;
            waited += RETRY_INTERVAL;
        }
        Ok(())
    }

    /// The body is whole, and can no longer be evicted.
    fn finish(&self) -> Result<(), Failure> {
        let mut claims = self.memory.claims.lock();
        let holder = claims.holders.get_mut(&self.id).ok_or(Failure::Evicted)?;
        holder.is_arriving = false;
        Ok(())
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.memory.claims.lock().remove(self.id);
    }
}

impl Claims {
    /// False if the body has to wait.
    fn try_add_piece(&mut self, id: u64) -> Result<bool, Failure> {
        loop {
            let holder = self.holders.get_mut(&id).ok_or(Failure::Evicted)?;
            if self.in_reserve == Some(id) {
                return Ok(true);
            }
            if self.shared_bytes + PIECE_BYTES <= SHARED_BYTES {
                holder.shared_bytes += PIECE_BYTES;
                self.shared_bytes += PIECE_BYTES;
                return Ok(true);
            }
            if self.in_reserve.is_none() {
                self.in_reserve = Some(id);
                self.shared_bytes -= std::mem::take(&mut holder.shared_bytes);
                return Ok(true);
            }
            if !self.evict_oldest_but(id) {
                return Ok(false);
            }
        }
    }

    fn evict_oldest_but(&mut self, spared_id: u64) -> bool {
        let oldest =
            self.holders.iter().find(|(id, holder)| holder.is_arriving && **id != spared_id);
        let Some((&id, holder)) = oldest else { return false };
        if holder.since.elapsed() < EVICTABLE_AFTER {
            return false;
        }
        holder.evicted.cancel();
        self.remove(id);
        true
    }

    fn remove(&mut self, id: u64) {
        if let Some(holder) = self.holders.remove(&id) {
            self.shared_bytes -= holder.shared_bytes;
        }
        if self.in_reserve == Some(id) {
            self.in_reserve = None;
        }
    }
}
