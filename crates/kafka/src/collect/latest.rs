//! Where a new group starts with `auto.offset.reset = latest`.
//!
//! "The end" is turned into numbers once, for the partitions that exist when the group is new, and
//! the journal keeps them. Any other partition with no offset is read from its start.

use callbook_recorder::Journal;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::{Offset, TopicPartitionList};
use regex::Regex;

use super::bookmark::Bookmark;
use super::gathering::BROKER_TIMEOUT;
use super::group::{Committed, Group};
use super::probe::PartitionId;
use crate::lanes::Lanes;
use crate::native;

/// What the journal must have before the group's partitions are read.
pub(super) fn starting_points<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    topics: &[String],
    group: &Group,
    journal: &Journal,
) -> Result<Lanes, String> {
    let mut lanes = Lanes::default();
    group.note_begun(&mut lanes);
    if group.has_begun(journal) {
        return Ok(lanes);
    }
    let mut partitions = existing_partitions(consumer, topics)?;
    if partitions.count() == 0 || has_offset(consumer, &partitions)? {
        return Ok(lanes);
    }

    partitions.set_all_offsets(Offset::End).map_err(|error| error.to_string())?;
    let ends = consumer.offsets_for_times(partitions, BROKER_TIMEOUT);
    let ends = ends.map_err(|error| error.to_string())?;
    for end in native::elements(&ends) {
        let topic = String::from_utf8_lossy(end.topic).into_owned();
        let id = PartitionId { topic, number: end.partition };
        if let Some(error) = end.error {
            return Err(format!("topic {}, partition {}: {error}", id.topic, id.number));
        }
        // A journal that has an offset already must not skip what has come since.
        if end.offset >= 0 && group.noted_offset(&id, journal).is_none() {
            tracing::info!(
                "kafka collector: the group is new, so topic {}, partition {} starts at offset {}",
                id.topic,
                id.number,
                end.offset
            );
            let start = Committed { next: end.offset, bookmark: Bookmark::default() };
            group.note_offset(&id, &start, &mut lanes);
        }
    }
    Ok(lanes)
}

fn existing_partitions<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    topics: &[String],
) -> Result<TopicPartitionList, String> {
    // The topics of a pattern that only librdkafka understands are read from their start.
    let mut patterns = Vec::new();
    for topic in topics {
        if topic.starts_with('^')
            && let Ok(pattern) = Regex::new(topic)
        {
            patterns.push(pattern);
        }
    }
    let listed = native::all_topics(consumer.client(), BROKER_TIMEOUT);
    let mut partitions = TopicPartitionList::new();
    for topic in listed.map_err(|error| error.to_string())? {
        let Ok(name) = String::from_utf8(topic.name) else { continue };
        if topics.contains(&name) || patterns.iter().any(|pattern| pattern.is_match(&name)) {
            for number in 0..topic.partitions {
                partitions.add_partition(&name, number);
            }
        }
    }
    Ok(partitions)
}

/// Whether the group has committed anything, and so is not new.
fn has_offset<C: ConsumerContext>(
    consumer: &BaseConsumer<C>,
    partitions: &TopicPartitionList,
) -> Result<bool, String> {
    let answer = consumer.committed_offsets(partitions.clone(), BROKER_TIMEOUT);
    let answer = answer.map_err(|error| error.to_string())?;
    for element in native::elements(&answer) {
        if let Some(error) = element.error {
            return Err(error.to_string());
        }
        if element.offset >= 0 {
            return Ok(true);
        }
    }
    Ok(false)
}
