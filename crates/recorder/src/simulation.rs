//! Runs the real recorder on a fake disk and clock, through failures and power cuts drawn from a
//! seed, and checks the promises after each run.
//!
//! `CALLBOOK_SEEDS=10000` runs more seeds, and `CALLBOOK_SEED=17` runs one.

mod check;
mod damage;
mod disk;
mod senders;
mod world;

use std::collections::BTreeSet;
use std::path::Path;

use disk::Site;

fn seeds() -> std::ops::Range<u64> {
    let number = |name: &str| std::env::var(name).ok().map(|value| value.parse::<u64>().unwrap());
    number("CALLBOOK_SEED")
        .map_or(0..number("CALLBOOK_SEEDS").unwrap_or(400), |seed| seed..seed + 1)
}

#[test]
fn every_seed_keeps_the_promises() {
    let mut totals = world::Totals::default();
    for seed in seeds() {
        match world::run(seed, None) {
            Ok(run) => totals.add(&run),
            Err(broken) => panic!("CALLBOOK_SEED={seed}: {broken}"),
        }
    }
    let world::Totals { power_cuts, kills, failed_calls, edrs, traces, files, .. } = totals;
    println!(
        "{} seeds: {power_cuts} power cuts, {kills} kills, {failed_calls} failed calls; {edrs} EDRs in {files} files, {traces} traces",
        seeds().count()
    );
}

/// A sync that can be left out unnoticed is either not needed or not tested.
#[test]
fn leaving_out_any_one_sync_is_caught() {
    let mut sites: BTreeSet<Site> =
        (0..40).flat_map(|seed| world::run(seed, None).unwrap().sync_sites).collect();
    let setting_aside = damage::set_aside_then_cut_power(None).unwrap();
    sites.extend(&setting_aside);
    sites.extend(damage::lose_journal_then_cut_power(None).unwrap());
    assert_eq!(
        sites.len(),
        syncs_in_source(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src")),
        "{sites:#?}"
    );
    for site in sites {
        let caught = match damage::set_aside_then_cut_power(Some(site)) {
            Err(broken) if site.0.ends_with("damage.rs") => Some(broken),
            _ if site.0.ends_with("leftovers.rs") => {
                damage::lose_journal_then_cut_power(Some(site)).err()
            }
            _ => (0..3000).find_map(|seed| {
                Some(format!("seed {seed}: {}", world::run(seed, Some(site)).err()?))
            }),
        };
        println!("without {}:{}: {}", site.0, site.1, caught.as_deref().unwrap_or("nothing"));
        assert!(caught.is_some(), "no seed notices that the sync at {site:?} is missing");
    }
}

/// Counts the calls that ask the `Store` or one of its files for a sync.
fn syncs_in_source(folder: &Path) -> usize {
    let count = |path: std::path::PathBuf| match path.file_stem().unwrap().to_str().unwrap() {
        "simulation" | "real" => 0,
        _ if path.is_dir() => syncs_in_source(&path),
        _ => {
            let source = std::fs::read_to_string(path).unwrap().replace(char::is_whitespace, "");
            let calls = |call: &str| source.matches(call).count();
            calls("file.sync()") - calls("self.file.sync().map_err")
                + calls("store.sync_")
                + calls("self.sync_folder(")
        }
    };
    std::fs::read_dir(folder).unwrap().map(|entry| count(entry.unwrap().path())).sum()
}
