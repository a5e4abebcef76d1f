//! The groups of the calls that have the value.
//!
//! The first groups to come are measured in memory. The calls of the rest are put aside in heaps,
//! each group's in one heap and in order of start. At the end, each heap is measured in the same way.

use super::aside::{Aside, Entry};
use super::held::{Group, Held};
use crate::error::Result;

pub(super) struct Valued {
    memory_bytes: usize,
    held: Held,
    aside: Aside,
}

impl Valued {
    pub fn new(memory_bytes: usize) -> Self {
        Self { memory_bytes, held: Held::new(memory_bytes), aside: Aside::new(memory_bytes) }
    }

    /// Takes all that it has, and leaves it empty.
    pub fn take(&mut self) -> Self {
        std::mem::replace(self, Self::new(self.memory_bytes))
    }

    #[inline]
    pub fn held_count(&self) -> usize {
        self.held.groups().len()
    }

    #[inline]
    pub fn add(&mut self, entry: &Entry<'_>) -> Result<()> {
        match self.held.group_of(entry.value) {
            Some(group) => {
                group.add(entry.sample, entry.name);
                Ok(())
            }
            None => self.aside.push(entry),
        }
    }

    /// Each round holds at least one more group, so this comes to an end.
    pub fn drain(&mut self, take: &mut impl FnMut(&Group) -> Result<()>) -> Result<()> {
        for group in self.held.groups() {
            take(group)?;
        }
        self.held.clear();
        if self.aside.is_empty() {
            return Ok(());
        }
        let mut aside = std::mem::replace(&mut self.aside, Aside::new(self.memory_bytes));
        while !aside.is_empty() {
            aside.drain_one_heap(|entry| self.add(entry))?;
            self.drain(take)?;
        }
        Ok(())
    }
}
