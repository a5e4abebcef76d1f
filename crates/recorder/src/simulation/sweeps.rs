//! The tests that run many seeds.

use std::collections::BTreeSet;
use std::path::Path;

use super::disk::Site;
use super::{copies, damage, folders, seeds, world};

/// Fails with the first few seeds that break a promise.
fn run_seeds(mut run: impl FnMut(u64) -> Result<world::Outcome, String>) {
    let mut broken = Vec::new();
    for seed in seeds(400) {
        if let Err(promise) = run(seed) {
            broken.push(format!("CALLBOOK_SEED={seed}: {promise}"));
        }
        if broken.len() == 10 {
            break;
        }
    }
    assert!(broken.is_empty(), "{}", broken.join("\n"));
}

#[test]
fn every_seed_keeps_the_promises() {
    let mut totals = world::Totals::default();
    run_seeds(|seed| world::run(seed, None, &mut totals));
    println!("{} seeds: {totals:?}", seeds(400).count());
}

#[test]
fn every_seed_keeps_the_promises_with_two_copies_of_a_data_folder() {
    let mut totals = copies::Totals::default();
    run_seeds(|seed| copies::run(seed, None, &mut totals));
    println!("{} seeds: {totals:?}", seeds(400).count());
}

/// Runs one seed of whatever reaches the syncs of a source file.
fn run_for(file: &str, seed: u64, skipped: Option<Site>) -> Result<BTreeSet<Site>, String> {
    let outcome = match file.rsplit('/').next().unwrap() {
        "damage.rs" => return damage::set_aside_then_cut_power(seed, skipped),
        "leftovers.rs" => return damage::lose_journal_then_cut_power(seed, skipped),
        "salvage.rs" => return damage::read_while_disk_is_away(skipped),
        "repair.rs" => return damage::spoil_manifest_then_cut_power(seed, skipped),
        "vacated.rs" => return folders::leave_folder_then_cut_power(seed, skipped),
        "withhold.rs" => copies::run(seed, skipped, &mut Default::default())?,
        _ => world::run(seed, skipped, &mut Default::default())?,
    };
    Ok(outcome.sync_sites)
}

/// A sync that can be left out unnoticed is either not needed or not tested.
#[test]
fn leaving_out_any_one_sync_is_caught() {
    let mut sites = BTreeSet::new();
    for file in
        ["damage.rs", "leftovers.rs", "salvage.rs", "repair.rs", "withhold.rs", "vacated.rs", ""]
    {
        for seed in 0..40 {
            sites.extend(run_for(file, seed, None).unwrap());
        }
    }
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    assert_eq!(sites.len(), syncs_in_source(&source), "{sites:#?}");
    for site in sites {
        let caught = (0..5000).find_map(|seed| {
            let broken = run_for(site.0, seed, Some(site)).err()?;
            Some(format!("seed {seed}: {broken}"))
        });
        println!("without {}:{}: {}", site.0, site.1, caught.as_deref().unwrap_or("nothing"));
        assert!(caught.is_some(), "no seed notices that the sync at {site:?} is missing");
    }
}

/// Counts the calls that ask the `Store` or one of its files for a sync.
fn syncs_in_source(folder: &Path) -> usize {
    let mut count = 0;
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        match path.file_stem().unwrap().to_str().unwrap() {
            "simulation" | "real" | "open_file" => {}
            _ if path.is_dir() => count += syncs_in_source(&path),
            _ => {
                let source =
                    std::fs::read_to_string(path).unwrap().replace(char::is_whitespace, "");
                for call in ["file.sync()", "store.sync_", "self.sync_folder("] {
                    count += source.matches(call).count();
                }
            }
        }
    }
    count
}
