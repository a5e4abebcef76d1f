//! Reads `correlation`, which gives the parts of the key of the instance that logs an EDR.

use super::faults::{missing, repeated, unknown};
use crate::class::{Class, LowerHex};
use crate::json::Reader;
use crate::{Fault, names, text};

/// Appends `host~app~epoch~idx` to `key`, or nothing if the value is 0.
pub(super) fn read(
    reader: &mut Reader<'_>,
    default_host: &str,
    key: &mut Vec<u8>,
) -> Result<(), Fault> {
    if reader.peek() != Some(b'{') {
        reader.integer("an object, `null` or 0", 0)?;
        return Ok(());
    }
    let mut host = None;
    let mut app = None;
    let mut epoch = None;
    let mut idx = None;
    reader.object(|reader, name| match name {
        b"app_name" => set_once(&mut app, reader.string()?.bytes()),
        b"app_epoch" => set_once(&mut epoch, reader.integer("whole seconds since 1970", u64::MAX)?),
        b"instance_idx" => set_once(&mut idx, read_idx(reader)?),
        b"hostname" => {
            if reader.null() {
                return Ok(());
            }
            set_once(&mut host, reader.string()?.bytes())
        }
        _ => Err(unknown(&["app_name", "app_epoch", "instance_idx", "hostname"])),
    })?;
    let app = app.ok_or_else(|| missing("app_name"))?;
    names::check_app(&app).map_err(|fault| fault.within("app_name"))?;
    if let Some(host) = &host {
        names::check_host(host).map_err(|fault| fault.within("hostname"))?;
    }
    let epoch = epoch.ok_or_else(|| missing("app_epoch"))?;
    let idx = idx.ok_or_else(|| missing("instance_idx"))?;

    key.extend_from_slice(host.as_deref().unwrap_or(default_host.as_bytes()));
    key.push(b'~');
    key.extend_from_slice(&app);
    key.push(b'~');
    text::push_decimal(key, epoch);
    key.push(b'~');
    key.extend_from_slice(&idx);
    Ok(())
}

fn set_once<T>(place: &mut Option<T>, value: T) -> Result<(), Fault> {
    if place.is_some() {
        return Err(repeated());
    }
    *place = Some(value);
    Ok(())
}

/// A bare number is refused: `10` could mean `00000010` or `0000000a`.
fn read_idx(reader: &mut Reader<'_>) -> Result<[u8; 8], Fault> {
    const RULE: &str = "a string of 1 to 8 hex digits";
    if reader.peek() != Some(b'"') {
        return Err(reader.fault(RULE));
    }
    let digits = reader.string()?.bytes();
    let mut idx = [b'0'; 8];
    if (1..=8).contains(&digits.len()) {
        idx[8 - digits.len()..].copy_from_slice(&digits);
        idx.make_ascii_lowercase();
        if LowerHex::all(&idx) {
            return Ok(idx);
        }
    }
    Err(Fault::value(RULE, &digits))
}
