//! What goes wrong, in words that never hold a password or a record's value.

use std::error::Error as _;

use callbook_format::text::printable;
use postgres::error::SqlState;

pub(crate) type Result<T> = std::result::Result<T, Error>;

/// Why the database cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The settings, the connection or the server are at fault.
    #[error("{0}")]
    Other(String),
    /// The server would not take some value. Other records may well go in.
    #[error("{0}")]
    Refused(String),
    /// The journal cannot be read or written.
    #[error(transparent)]
    Journal(#[from] callbook_recorder::Error),
}

impl Error {
    pub(crate) fn other(cause: impl Into<String>) -> Self {
        Self::Other(cause.into())
    }
}

impl From<postgres::Error> for Error {
    fn from(error: postgres::Error) -> Self {
        let Some(of_server) = error.as_db_error() else {
            let mut text = error.to_string();
            let mut source = error.source();
            while let Some(cause) = source {
                text += &format!(": {cause}");
                source = cause.source();
            }
            return Self::Other(printable(&text).into_owned());
        };
        // Its detail and its context may quote a row.
        let text = printable(of_server.message()).into_owned();
        let code = of_server.code();
        let is_about_data = ["22", "23", "54"].iter().any(|class| code.code().starts_with(class));
        if is_about_data || *code == SqlState::RAISE_EXCEPTION {
            Self::Refused(text)
        } else {
            Self::Other(text)
        }
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        match error.downcast::<postgres::Error>() {
            Ok(error) => error.into(),
            Err(error) => Self::Other(error.to_string()),
        }
    }
}
