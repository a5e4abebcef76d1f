//! Sorts values by a name and then by a time, spilling to disk if it must.

use std::io;
use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::{Error, Result};
use crate::sorter::{Sorter, time_key, time_of_key};

pub(super) struct TimedSorter<T> {
    sorter: Sorter,
    values: PhantomData<T>,
}

impl<T> Default for TimedSorter<T> {
    fn default() -> Self {
        Self { sorter: Sorter::default(), values: PhantomData }
    }
}

impl<T: Serialize + DeserializeOwned> TimedSorter<T> {
    pub fn push(&mut self, name: &str, time_ms: i64, value: &T) -> Result<()> {
        // The NUL puts a name before the longer ones that start with it.
        let key = [name.as_bytes(), &[0], &time_key(time_ms)].concat();
        let value = postcard::to_stdvec(value)
            .map_err(|cause| Error::spilling(io::Error::other(cause.to_string())))?;
        self.sorter.push(&key, &value)
    }

    /// Hands over each value in order, with its name and its time.
    pub fn drain(self, mut take: impl FnMut(&str, i64, T) -> Result<()>) -> Result<()> {
        let damaged =
            || Error::spilling(io::Error::other("it did not read back as it was written"));
        self.sorter.drain(|key, value| {
            let (name, time) = key.split_last_chunk().ok_or_else(damaged)?;
            let name = name.strip_suffix(&[0]).ok_or_else(damaged)?;
            let name = str::from_utf8(name).map_err(|_| damaged())?;
            let value = postcard::from_bytes(value).map_err(|_| damaged())?;
            take(name, time_of_key(*time), value)
        })
    }
}
