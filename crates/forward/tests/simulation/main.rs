//! Forwards between two recorders on fake disks, through kills, power cuts, failing disks and a
//! network that delays, cuts and outlives. Everything is drawn from a seed.
//!
//! `CALLBOOK_SEEDS=100000` runs more seeds, and `CALLBOOK_SEED=17` runs one.

#![allow(clippy::unwrap_used, reason = "the helpers of tests fail by panicking too")]

mod wire;
mod world;

use callbook_recorder::simulation::seeds;

use world::{Sabotage, Totals, World};

#[test]
fn every_seed_forwards_each_record_once() {
    let mut totals = Totals::default();
    let mut broken = Vec::new();
    for seed in seeds(300) {
        if let Err(promise) = World::new(seed, None).run(&mut totals) {
            broken.push(format!("CALLBOOK_SEED={seed}: {promise}"));
        }
        if broken.len() == 10 {
            break;
        }
    }
    println!("{totals:?}");
    assert!(broken.is_empty(), "{}", broken.join("\n"));
    if seeds(300).count() >= 300 {
        assert!(totals.adoptions > 0 && totals.kept > 0 && totals.takeovers > 0, "{totals:?}");
    }
}

#[track_caller]
fn assert_caught(sabotage: Sabotage, finding: &str) {
    for seed in 0..300 {
        if let Err(promise) = World::new(seed, Some(sabotage)).run(&mut Totals::default())
            && promise.contains(finding)
        {
            println!("{sabotage:?}: seed {seed}: {promise}");
            return;
        }
    }
    panic!("no seed finds a record that is {finding} under {sabotage:?}");
}

#[test]
fn a_position_that_the_node_stores_before_the_ack_is_caught() {
    assert_caught(Sabotage::NodeNotesWhatItSent, "missing");
}

#[test]
fn a_count_that_the_centre_stores_before_its_records_is_caught() {
    assert_caught(Sabotage::CountBeforeRecords, "missing");
}

#[test]
fn a_count_that_the_centre_stores_after_its_records_is_caught() {
    assert_caught(Sabotage::CountAfterRecords, "twice");
}
