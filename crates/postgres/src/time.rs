//! PostgreSQL's `timestamptz`, as milliseconds since 1970.

use std::error::Error;

use bytes::BytesMut;
use postgres::types::{FromSql, IsNull, ToSql, Type, accepts, to_sql_checked};

/// PostgreSQL counts microseconds from the start of 2000.
const EPOCH_MS: i64 = 946_684_800_000;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Time(pub i64);

impl Time {
    pub fn to_bytes(self) -> [u8; 8] {
        (self.0 - EPOCH_MS).saturating_mul(1000).to_be_bytes()
    }
}

impl FromSql<'_> for Time {
    fn from_sql(_: &Type, raw: &[u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(i64::from_be_bytes(raw.try_into()?).div_euclid(1000) + EPOCH_MS))
    }

    accepts!(TIMESTAMPTZ);
}

impl ToSql for Time {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        out.extend_from_slice(&self.to_bytes());
        Ok(IsNull::No)
    }

    accepts!(TIMESTAMPTZ);
    to_sql_checked!();
}
