//! Opens the journal at the start, and works out what has happened to the data folder since the
//! last run. Apart from copying damage it only reads: the first commit makes what it found durable.

use std::path::Path;
use std::sync::Arc;

use parking_lot::{Mutex, RwLock};

use super::admission::StreamsInUse;
use super::claims::{Claim, Fingerprint, Leniency};
use super::origins::Id;
use super::replay::Replay;
use super::site::Site;
use super::state::State;
use super::switching::{had_files_off, keep_unfinished_files_on, switch_outputs};
use super::timeline::Reading;
use super::writer::Writer;
use super::{Journal, Run, segment};
use crate::clock::Clock;
use crate::disk::Store;
use crate::error::{Error, Result};
use crate::home::Home;
use crate::manifest;
use crate::settings::Settings;

/// What a command's run adds to the running time. Without it, a data folder that only commands use
/// would hardly age, and their producer ids would fill the table before any could expire.
const COMMAND_RUN_SECS: u64 = 10;

impl Journal {
    /// Locks the data folder and reads it. `holder` tells a second process who has the lock.
    pub(crate) fn recover(
        store: Store,
        clock: Arc<dyn Clock>,
        mut settings: Settings,
        holder: &str,
    ) -> Result<Arc<Self>> {
        let home = Home::lock(&store, &settings.data_dir, holder)?;
        let folder = settings.journal_dir();
        let last_lines = manifest::last_lines(&store, &settings.manifest_dir())?;
        let mut replay = Replay::run(&store, &folder, &settings)?;

        let site = present_site(&store, &settings)?;
        let earlier_site = follow_data_folder(&mut replay.state, &site);
        if let Some(earlier) = &earlier_site {
            check_configuration(earlier, &site, &replay.state)?;
        }
        keep_unfinished_files_on(&replay.state, &mut settings);
        add_missing_claims(&mut replay.state, &settings)?;
        replay.catch_up_with(&last_lines, &settings);
        allow_for_lost_notes(&mut replay, &home, &settings);

        let Replay { mut state, damage, carried, is_stateless, .. } = replay;
        if earlier_site.is_none() {
            guess_last_reading(&mut state, &store, &folder)?;
        }
        if earlier_site.is_none() && !is_stateless {
            for stream in state.streams.values_mut() {
                stream.last_of_version_1 = stream.number;
            }
        }
        let mut earlier_secs = state.timeline.running_secs;
        if !settings.is_daemon {
            earlier_secs += COMMAND_RUN_SECS;
        }
        state.timeline.observe(Reading::take(&*clock, earlier_secs));
        state.producers.expire(earlier_secs);
        state.inputs.expire(earlier_secs);
        switch_outputs(&mut state, &settings)?;
        state.site = Some(site);

        let run = Run {
            node: state.origins.node,
            id: Id::random()?,
            start: state.end,
            original_is_in_use: earlier_site
                .as_ref()
                .is_some_and(|earlier| home.is_other_in_use(&earlier.data_dir)),
            earlier_site,
            earlier_secs,
            began: clock.steady(),
        };
        state.origins.begin_run(run.id, run.start);
        let journal = Self {
            trimming: Mutex::default(),
            writer: Mutex::new(Writer::new(store.clone(), folder.clone(), carried)),
            streams_in_use: StreamsInUse::new(settings.streams.keys().cloned().collect()),
            settings: RwLock::new(Arc::new(settings)),
            state: Mutex::new(state),
            store,
            clock,
            home,
            run,
            folder,
            board: Mutex::default(),
            segments: Mutex::default(),
            health: Mutex::default(),
            queue: Mutex::default(),
            queued: Default::default(),
            leases: Mutex::default(),
            damage: Mutex::default(),
            signals: Default::default(),
            on_sync: Default::default(),
        };
        for damage in damage {
            journal.set_aside(&damage.stretch, &damage.remains)?;
        }
        Ok(Arc::new(journal))
    }
}

fn present_site(store: &Store, settings: &Settings) -> Result<Site> {
    let Some(stat) = store.stat(&settings.data_dir)? else {
        return Err(Error::Displaced { path: settings.data_dir.clone() });
    };
    Ok(Site::new(settings, Fingerprint::of(&stat)))
}

/// Allows for a data folder that was moved or copied, and returns where the last run was.
fn follow_data_folder(state: &mut State, site: &Site) -> Option<Site> {
    let earlier = state.site.clone()?;
    state.rebase_paths(&earlier.data_dir, &site.data_dir);
    if earlier.fingerprint != site.fingerprint {
        // The folders inside were copied too. Their labels may have been left behind, or copied at
        // a later moment than the journal.
        for claim in state.claims.iter_mut() {
            let is_inside = claim.paths.iter().any(|path| path.0.starts_with(&site.data_dir));
            if is_inside && !claim.is_mounted {
                claim.is_labelled = false;
                claim.leniency = claim.leniency.max(Leniency::UnknownRun);
            }
        }
    }
    state.site.take()
}

fn check_configuration(earlier: &Site, site: &Site, state: &State) -> Result<()> {
    if site.config_file.is_some() {
        return Ok(());
    }
    if earlier.config_file.is_some() && had_files_off(state) {
        return Err(Error::NeedsOutputs { config: earlier.config_file.clone().map(|path| path.0) });
    }
    let folders = site.output_folders();
    match earlier.output_folders().into_iter().find(|folder| !folders.contains(folder)) {
        Some(folder) => Err(Error::NeedsConfiguration {
            folder: folder.clone(),
            config: earlier.config_file.clone().map(|path| path.0),
        }),
        None => Ok(()),
    }
}

/// Gives each configured folder a claim. A new one is not yet tied to any real folder.
fn add_missing_claims(state: &mut State, settings: &Settings) -> Result<()> {
    for folder in settings.output_folders() {
        if state.claims.at(folder.role, &folder.path).is_none() {
            state.claims.put(Claim::new(Id::random()?, &folder, &settings.hostname));
        }
    }
    Ok(())
}

/// A journal that has lost notes may not know its own labels, and must start all the same.
fn allow_for_lost_notes(replay: &mut Replay, home: &Home, settings: &Settings) {
    let is_damaged = !replay.damage.is_empty();
    for folder in settings.output_folders() {
        let was_emptied = !home.is_new() && folder.path.starts_with(&settings.data_dir);
        let leniency = if replay.is_stateless && (is_damaged || was_emptied) {
            Leniency::Anyone
        } else if is_damaged {
            Leniency::UnknownRun
        } else {
            continue;
        };
        if let Some(claim) = replay.state.claims.at_mut(folder.role, &folder.path) {
            claim.leniency = claim.leniency.max(leniency);
        }
    }
}

/// Version 1 kept no reading of the clock, but its newest segment shows when it last ran.
fn guess_last_reading(state: &mut State, store: &Store, folder: &Path) -> Result<()> {
    if let Some(&base) = segment::list_bases(store, folder)?.last()
        && let Some(stat) = store.stat(&segment::path(folder, base))?
    {
        let running_secs = state.timeline.running_secs;
        let reading = Reading { running_secs, wall_secs: stat.modified_secs, uptime: None };
        state.timeline.observe(reading);
    }
    Ok(())
}
