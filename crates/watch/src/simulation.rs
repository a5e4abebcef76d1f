//! Runs the real watcher and the real recorder through kills, power cuts and failing calls, while a
//! platform writes, rotates, copies and compresses its files. Each record must arrive once.
//!
//! The recorder's disk is simulated. The watched files are real, in a temporary folder.
//! `CALLBOOK_SEEDS` and `CALLBOOK_SEED` work as they do for the recorder.

mod platform;
mod scenes;
mod world;

use callbook_recorder::Batch;
use callbook_recorder::journal::InputPosition;
use callbook_recorder::simulation::seeds;

use crate::outbox::{INPUT, Outbox};

/// What the watcher must not do. The simulation has to notice each.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mistake {
    PositionBeforeRecords,
    PositionAfterRecords,
    DeletesEarly,
}

/// Submits what a mistake puts into a frame of its own, and returns the rest.
pub fn make(
    mistake: Option<Mistake>,
    outbox: &Outbox,
    positions: Vec<InputPosition>,
    batch: Batch,
) -> (Vec<InputPosition>, Batch) {
    match mistake {
        Some(Mistake::PositionBeforeRecords) => {
            outbox.journal.submit_from_input(INPUT, positions, Batch::default(), Box::new(drop));
            (Vec::new(), batch)
        }
        Some(Mistake::PositionAfterRecords) => {
            outbox.journal.submit(batch, Box::new(drop));
            (positions, Batch::default())
        }
        _ => (positions, batch),
    }
}

#[test]
fn every_seed_takes_each_record_once() {
    let mut totals = world::Totals::default();
    for seed in seeds(120) {
        if let Err(broken) = world::run(seed, None, &mut totals) {
            panic!("CALLBOOK_SEED={seed}: {broken}");
        }
    }
    println!("{} seeds: {totals:?}", seeds(120).count());
}

#[test]
fn each_mistake_is_caught() {
    let mistakes = [
        (Mistake::PositionBeforeRecords, "is lost"),
        (Mistake::PositionAfterRecords, "came 2 times"),
        (Mistake::DeletesEarly, "is lost"),
    ];
    for (mistake, symptom) in mistakes {
        let run = |seed| world::run(seed, Some(mistake), &mut Default::default()).err();
        let broken = (0..2000).find_map(run).unwrap_or_default();
        assert!(broken.contains(symptom), "{mistake:?}: {broken}");
    }
}
