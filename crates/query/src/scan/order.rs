//! Puts the workers' results back in order.
//!
//! Whichever worker finishes the oldest block merges it, and any after it that are ready. A thread
//! of its own for that would have to be woken for every block, which costs more than searching one.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::error::Result;
use crate::panics::Panic;

const BLOCKS_UNDER_WAY: usize = 24;
/// Blocks that were ruled out take next to no memory, so one slow worker need not stop the others.
const EMPTY_BLOCKS_UNDER_WAY: usize = 1024;
/// The first line of a block whose result will be thrown away.
const ANY_LINE: u64 = 1;

/// `M` merges a result that starts on the given line, and returns the line after it.
pub(super) struct Order<T, M> {
    state: Mutex<State<T, M>>,
    room: Condvar,
}

struct State<T, M> {
    /// From the oldest turn that is not merged.
    waiting: VecDeque<Waiting<T>>,
    /// How many of those are empty.
    empty: usize,
    oldest: usize,
    line: u64,
    /// Taken out by the worker that is merging.
    merge: Option<M>,
    result: Result<()>,
    /// A worker has panicked, so its turn may never finish. Nothing more is merged or waited for.
    panic: Option<Panic>,
}

struct Waiting<T> {
    first_line: Arc<OnceLock<u64>>,
    result: Option<T>,
    is_empty: bool,
}

pub(super) struct Turn {
    number: usize,
    /// Set at the latest when every turn before it is merged.
    pub first_line: Arc<OnceLock<u64>>,
}

impl<T, M: FnMut(T, u64) -> Result<u64>> Order<T, M> {
    pub fn new(merge: M) -> Self {
        let state = State {
            waiting: VecDeque::new(),
            empty: 0,
            oldest: 0,
            line: 1,
            merge: Some(merge),
            result: Ok(()),
            panic: None,
        };
        Self { state: Mutex::new(state), room: Condvar::new() }
    }

    /// False if merging or a worker has failed, so that nothing more is wanted.
    pub fn wait_for_room(&self) -> bool {
        let mut state = self.state.lock();
        self.room.wait_while(&mut state, |state| {
            let limit = BLOCKS_UNDER_WAY + state.empty.min(EMPTY_BLOCKS_UNDER_WAY);
            state.waiting.len() >= limit && state.panic.is_none()
        });
        state.result.is_ok() && state.panic.is_none()
    }

    pub fn take_turn(&self, known_line: Option<u64>) -> Turn {
        let mut state = self.state.lock();
        let first_line = Arc::new(match known_line {
            Some(line) => OnceLock::from(line),
            None if state.panic.is_some() => OnceLock::from(ANY_LINE),
            None => OnceLock::new(),
        });
        state.waiting.push_back(Waiting {
            first_line: Arc::clone(&first_line),
            result: None,
            is_empty: false,
        });
        let turn = Turn { number: state.oldest + state.waiting.len() - 1, first_line };
        self.merge_what_is_ready(&mut state);
        turn
    }

    pub fn finish(&self, turn: &Turn, result: T, is_empty: bool) {
        let mut state = self.state.lock();
        let place = turn.number - state.oldest;
        state.waiting[place].result = Some(result);
        state.waiting[place].is_empty = is_empty;
        if is_empty {
            state.empty += 1;
        }
        self.merge_what_is_ready(&mut state);
    }

    /// Ends the scan, and frees every worker that waits for room or for its line.
    pub fn abandon(&self, panic: Panic) {
        let mut state = self.state.lock();
        state.panic.get_or_insert(panic);
        for waiting in &state.waiting {
            waiting.first_line.get_or_init(|| ANY_LINE);
        }
        self.room.notify_all();
    }

    pub fn into_result(self) -> Result<()> {
        let state = self.state.into_inner();
        match state.panic {
            Some(panic) => Err(panic.into()),
            None => state.result,
        }
    }

    /// Also tells the oldest turn its line.
    fn merge_what_is_ready(&self, state: &mut MutexGuard<'_, State<T, M>>) {
        let Some(mut merge) = state.merge.take() else { return };
        while state.panic.is_none()
            && let Some(Waiting { first_line, .. }) = state.waiting.front()
        {
            let line = *first_line.get_or_init(|| state.line);
            let Some(Waiting { result: Some(result), is_empty, .. }) =
                state.waiting.pop_front_if(|waiting| waiting.result.is_some())
            else {
                break;
            };
            state.oldest += 1;
            if is_empty {
                state.empty -= 1;
            }
            self.room.notify_one();
            if state.result.is_ok() {
                match MutexGuard::unlocked(state, || merge(result, line)) {
                    Ok(next_line) => state.line = next_line,
                    Err(error) => state.result = Err(error),
                }
            }
        }
        state.merge = Some(merge);
    }
}
