//! Holds EDR files against the manifests that were written when they were sealed.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use callbook_format::manifest::{Line, ParseError, VERSION};
use callbook_source::{self as source, Decoded, Input, Problem, Severity};
use sha2::{Digest, Sha256};

use crate::error::{Error, Result};
use crate::scope::Scope;

struct Listed {
    line: Line,
    manifest: String,
    line_number: u64,
    found_as: Option<String>,
}

/// Reports each sealed file that is altered, missing or extra, and returns how many are intact.
/// `manifests` are files, or folders of them. `with_edrs` names the files in which `verify` found
/// EDRs, since billing may read those whatever they are called.
pub fn check_manifests(
    scope: &Scope,
    manifests: &[PathBuf],
    with_edrs: &BTreeSet<String>,
) -> Result<u64> {
    let mut listed = BTreeMap::new();
    for manifest in source::expand(manifests, true, &|problem| scope.report(problem)) {
        if manifest.named || manifest.plain_name().ends_with(".jsonl") {
            read_manifest(scope, &manifest.path, &manifest.name, &mut listed)?;
        }
    }
    if let Some(manifest) = manifests.first().filter(|_| listed.is_empty()) {
        let cause = "this lists no sealed file, so the files were held against nothing";
        scope.report(Problem::new(Severity::Fault, &manifest.to_string_lossy(), None, cause));
        return Ok(0);
    }
    let streams: BTreeSet<String> =
        listed.values().map(|listed: &Listed| format!("{}_", listed.line.stream)).collect();
    let (mut intact, mut others) = (0, 0);
    let sealed = scope.inputs.iter().filter(|input| {
        (input.named || input.is_named_like_edrs() || with_edrs.contains(&input.name))
            && !input.is_in_progress()
    });
    // Files under their own names go first, so that a copy is the one called extra.
    let (known, unknown): (Vec<&Input>, Vec<&Input>) =
        sealed.partition(|input| listed.contains_key(input.plain_name()));
    for input in known.into_iter().chain(unknown) {
        if input
            .stream_file()
            .is_some_and(|(name, _)| !streams.iter().any(|stream| name.starts_with(stream)))
        {
            others += 1;
            continue;
        }
        match digest(input).map(|(bytes, sha256)| judge(input, bytes, &sha256, &mut listed)) {
            Ok(Ok(())) => intact += 1,
            Ok(Err(cause)) => scope.report(Problem::new(Severity::Fault, &input.name, None, cause)),
            Err(error) => {
                if let Some(listed) = listed.get_mut(input.plain_name()) {
                    listed.found_as.get_or_insert_with(|| input.name.clone());
                }
                let cause = format!("it cannot be held against the manifest: {error}");
                scope.report(Problem { cause, ..Problem::of_read(&input.name, None, &error) })
            }
        }
    }
    let mut missing: Vec<&Listed> =
        listed.values().filter(|listed| listed.found_as.is_none()).collect();
    missing.sort_by_key(|listed| (&listed.manifest, listed.line_number));
    for Listed { line, manifest, line_number, .. } in missing {
        let cause = format!(
            "missing: {} (file {} of stream {}) was sealed, and is not among the files",
            line.name, line.number, line.stream
        );
        scope.report(Problem::new(Severity::Fault, manifest, Some(*line_number), cause));
    }
    if let Some(manifest) = manifests.first().filter(|_| others > 0) {
        let cause = format!("files of other streams were not held against a manifest: {others}");
        scope.report(Problem::new(Severity::Warning, &manifest.to_string_lossy(), None, cause));
    }
    Ok(intact)
}

fn read_manifest(
    scope: &Scope,
    path: &Path,
    name: &str,
    listed: &mut BTreeMap<String, Listed>,
) -> Result<()> {
    let text = source::read_text(path)
        .map_err(|cause| Error::Refused(format!("cannot read the manifest {name}: {cause}")))?;
    let mut last_numbers: BTreeMap<String, u64> = BTreeMap::new();
    for (line_number, text) in (1..).zip(text.split('\n')) {
        if text.trim().is_empty() {
            continue;
        }
        let fault = |cause: String| {
            scope.report(Problem::new(Severity::Fault, name, Some(line_number), cause))
        };
        let line = match Line::parse_identity(text.as_bytes()) {
            Ok(line) => line,
            Err(ParseError::NewerVersion(version)) => {
                return Err(Error::Refused(format!(
                    "{name} has format version {version}, and this Callbook reads up to {VERSION}"
                )));
            }
            Err(cause) => {
                fault(format!("this is not a line of a manifest: {cause}"));
                continue;
            }
        };
        if let Some(last) = last_numbers.insert(line.stream.clone(), line.number)
            && last.checked_add(1) != Some(line.number)
        {
            fault(format!(
                "file {} follows file {last}: lines of the manifest are missing or out of order",
                line.number
            ));
        }
        listed.insert(
            line.name.clone(),
            Listed { line, manifest: name.to_owned(), line_number, found_as: None },
        );
    }
    Ok(())
}

fn judge(
    input: &Input,
    bytes: u64,
    sha256: &str,
    listed: &mut BTreeMap<String, Listed>,
) -> Result<(), String> {
    // Files get renamed, and one with the same bytes is the same file.
    let entry = match listed.contains_key(input.plain_name()) {
        true => listed.get_mut(input.plain_name()),
        false => listed.values_mut().find(|listed| listed.line.sha256 == sha256),
    };
    let Listed { line, found_as, .. } = entry.ok_or("extra: this file is not in the manifest")?;
    if let Some(first) = found_as {
        return Err(format!("extra: this is a second copy of {first}"));
    }
    *found_as = Some(input.name.clone());
    match () {
        () if line.bytes != bytes => {
            Err(format!("altered: it has {bytes} bytes, and was sealed with {}", line.bytes))
        }
        () if line.sha256 != sha256 => {
            Err(format!("altered: its SHA-256 is {sha256}, and it was sealed with {}", line.sha256))
        }
        () => Ok(()),
    }
}

fn digest(input: &Input) -> io::Result<(u64, String)> {
    let (mut content, mut hash, mut bytes) =
        (Decoded::decompressed(input.open()?)?, Sha256::new(), 0);
    let mut buffer = vec![0; 256 << 10];
    loop {
        match content.read(&mut buffer)? {
            0 => {
                return Ok((
                    bytes,
                    hash.finalize().iter().map(|byte| format!("{byte:02x}")).collect(),
                ));
            }
            filled => {
                hash.update(&buffer[..filled]);
                bytes += filled as u64;
            }
        }
    }
}
