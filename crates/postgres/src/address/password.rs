//! Finds the password: in a file of its own, in the address, or in libpq's `.pgpass`.

use std::path::Path;

use super::{Address, SOCKET_FOLDERS, Server};
use crate::error::{Error, Result};

impl Address {
    pub(crate) fn password(&self, server: &Server, file: Option<&Path>) -> Result<Option<String>> {
        if let Some(path) = file {
            let text = read(path)?;
            return match text.lines().next() {
                Some(line) if !line.is_empty() && !line.contains('\0') => Ok(Some(line.to_owned())),
                _ => Err(Error::other(format!(
                    "{} has no password as its first line",
                    path.display()
                ))),
            };
        }
        if let Some(password) = self.get("password") {
            return Ok(Some(password.to_owned()));
        }
        let Some(path) = self.file("passfile", ".pgpass") else { return Ok(None) };
        let is_usual_socket = SOCKET_FOLDERS.contains(&server.host.as_str());
        let host = if is_usual_socket { "localhost" } else { &server.host };
        let wanted = [host, &server.port.to_string(), self.database(), self.user()];
        Ok(look_up(&read(&path)?, &wanted))
    }
}

fn read(path: &Path) -> Result<String> {
    match std::fs::read_to_string(path) {
        Ok(text) => Ok(text.trim_start_matches('\u{FEFF}').to_owned()),
        Err(cause) => Err(Error::other(format!("cannot read {}: {cause}", path.display()))),
    }
}

/// Each line is `host:port:database:user:password`, where `*` stands for any.
fn look_up(text: &str, wanted: &[&str; 4]) -> Option<String> {
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let mut columns = columns_of(line);
        let fits = columns.iter().zip(wanted).all(|(column, it)| column == "*" || column == it);
        if fits && columns.len() > wanted.len() {
            return Some(columns.swap_remove(wanted.len()));
        }
    }
    None
}

fn columns_of(line: &str) -> Vec<String> {
    let mut columns = Vec::new();
    let mut column = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match character {
            ':' => columns.push(std::mem::take(&mut column)),
            '\\' => column.extend(characters.next()),
            other => column.push(other),
        }
    }
    columns.push(column);
    columns
}
