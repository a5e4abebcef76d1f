//! The parts of librdkafka that the `rdkafka` crate does not wrap, or wraps with a panic.
//!
//! That crate panics on a header name, a topic name or commit metadata that is not UTF-8. All three
//! come from other programs, so they are read here as bytes.

#![allow(unsafe_code, reason = "these calls have no safe wrapper that does not panic")]

use std::ffi::{CStr, CString};
use std::ptr;
use std::time::Duration;

use rdkafka::client::Client;
use rdkafka::consumer::{BaseConsumer, Consumer, ConsumerContext};
use rdkafka::error::RDKafkaErrorCode;
use rdkafka::message::BorrowedMessage;
use rdkafka::types::RDKafkaRespErr;
use rdkafka::{ClientContext, TopicPartitionList, bindings};

const OK: RDKafkaRespErr = RDKafkaRespErr::RD_KAFKA_RESP_ERR_NO_ERROR;

/// The value of a message's first header of this name.
pub(crate) fn header<'a>(message: &'a BorrowedMessage<'_>, name: &CStr) -> Option<&'a [u8]> {
    let mut headers = ptr::null_mut();
    // SAFETY: the message is alive, and it keeps the ownership of the headers.
    if unsafe { bindings::rd_kafka_message_headers(message.ptr(), &mut headers) } != OK {
        return None;
    }
    let mut value = ptr::null();
    let mut length = 0;
    // SAFETY: the call above has set `headers`, and `name` ends with a NUL.
    let found = unsafe {
        bindings::rd_kafka_header_get(headers, 0, name.as_ptr(), &mut value, &mut length)
    };
    if found != OK || value.is_null() {
        return None;
    }
    // SAFETY: librdkafka gave `length` bytes at `value`, which live as long as the message.
    Some(unsafe { std::slice::from_raw_parts(value.cast(), length) })
}

/// One element of a list of partitions.
pub(crate) struct Listed<'a> {
    pub topic: &'a [u8],
    pub partition: i32,
    /// It is negative where there is none.
    pub offset: i64,
    pub metadata: &'a [u8],
    pub error: Option<RDKafkaErrorCode>,
}

pub(crate) fn elements(list: &TopicPartitionList) -> Vec<Listed<'_>> {
    let mut elements = Vec::new();
    for index in 0..list.count() {
        // SAFETY: the list is alive and has `count()` elements.
        let element = unsafe { &*(*list.ptr()).elems.add(index) };
        // SAFETY: every element owns a topic name that ends with a NUL.
        let topic = unsafe { CStr::from_ptr(element.topic) }.to_bytes();
        let mut metadata: &[u8] = &[];
        if !element.metadata.is_null() {
            // SAFETY: the element owns `metadata_size` bytes there.
            metadata = unsafe {
                std::slice::from_raw_parts(element.metadata.cast(), element.metadata_size)
            };
        }
        elements.push(Listed {
            topic,
            partition: element.partition,
            offset: element.offset,
            metadata,
            error: if element.err == OK { None } else { Some(element.err.into()) },
        });
    }
    elements
}

/// The offsets that a partition holds. Each is `None` if the broker has not said.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Extent {
    pub start: Option<i64>,
    pub end: Option<i64>,
}

/// What the broker said of a partition in its latest answer to a fetch. It asks nothing.
pub(crate) fn fetched_extent<C: ClientContext>(
    client: &Client<C>,
    topic: &str,
    partition: i32,
) -> Extent {
    let Ok(topic) = CString::new(topic) else { return Extent::default() };
    let mut start = -1;
    let mut end = -1;
    // SAFETY: the client is alive, and `topic` ends with a NUL. A failure leaves both at -1.
    unsafe {
        bindings::rd_kafka_get_watermark_offsets(
            client.native_ptr(),
            topic.as_ptr(),
            partition,
            &mut start,
            &mut end,
        );
    }
    Extent { start: (start >= 0).then_some(start), end: (end >= 0).then_some(end) }
}

/// The cluster's id, if a broker has told it. It asks nothing. The `rdkafka` crate's call leaks it.
pub(crate) fn cluster_id<C: ClientContext>(client: &Client<C>) -> Option<Vec<u8>> {
    // SAFETY: the client is alive.
    let text = unsafe { bindings::rd_kafka_clusterid(client.native_ptr(), 0) };
    if text.is_null() {
        return None;
    }
    // SAFETY: it is our own copy, and ends with a NUL.
    let id = unsafe { CStr::from_ptr(text) }.to_bytes().to_vec();
    // SAFETY: librdkafka allocated it, and it is not used again.
    unsafe { bindings::rd_kafka_mem_free(client.native_ptr(), text.cast()) };
    Some(id)
}

/// A topic that a broker has listed.
pub(crate) struct ListedTopic {
    pub name: Vec<u8>,
    pub partitions: i32,
}

/// Asks a broker for all the topics that we may see.
pub(crate) fn all_topics<C: ClientContext>(
    client: &Client<C>,
    timeout: Duration,
) -> Result<Vec<ListedTopic>, RDKafkaErrorCode> {
    let timeout_ms = i32::try_from(timeout.as_millis()).unwrap_or(i32::MAX);
    let mut metadata = ptr::null();
    // SAFETY: the client is alive, and no topic is needed when all are asked for.
    let outcome = unsafe {
        bindings::rd_kafka_metadata(
            client.native_ptr(),
            1,
            ptr::null_mut(),
            &mut metadata,
            timeout_ms,
        )
    };
    if outcome != OK {
        return Err(outcome.into());
    }
    // SAFETY: the call has succeeded, so it has set `metadata`.
    let answer = unsafe { &*metadata };
    let mut topics = Vec::new();
    for index in 0..answer.topic_cnt as usize {
        // SAFETY: the answer has `topic_cnt` topics.
        let topic = unsafe { &*answer.topics.add(index) };
        // SAFETY: every topic has a name that ends with a NUL.
        let name = unsafe { CStr::from_ptr(topic.topic) }.to_bytes().to_vec();
        topics.push(ListedTopic { name, partitions: topic.partition_cnt });
    }
    // SAFETY: the answer is ours, and nothing refers to it any more.
    unsafe { bindings::rd_kafka_metadata_destroy(metadata) };
    Ok(topics)
}

/// Keeps a producer from sending to these partitions. It has taken effect when this returns.
pub(crate) fn pause<C: ClientContext>(
    client: &Client<C>,
    partitions: &mut TopicPartitionList,
) -> Result<(), RDKafkaErrorCode> {
    // SAFETY: both are alive, and nothing else can use the list, in which errors are set.
    let outcome =
        unsafe { bindings::rd_kafka_pause_partitions(client.native_ptr(), partitions.ptr()) };
    first_error(outcome, partitions)
}

/// Undoes [`pause`].
pub(crate) fn resume<C: ClientContext>(
    client: &Client<C>,
    partitions: &mut TopicPartitionList,
) -> Result<(), RDKafkaErrorCode> {
    // SAFETY: as in `pause`.
    let outcome =
        unsafe { bindings::rd_kafka_resume_partitions(client.native_ptr(), partitions.ptr()) };
    first_error(outcome, partitions)
}

fn first_error(outcome: RDKafkaRespErr, list: &TopicPartitionList) -> Result<(), RDKafkaErrorCode> {
    if outcome != OK {
        return Err(outcome.into());
    }
    for element in elements(list) {
        if let Some(error) = element.error {
            return Err(error);
        }
    }
    Ok(())
}

/// Ends a consumer without leaving its group. It leaks the wrapper, and a reference to its context.
pub(crate) fn destroy_without_close<C: ConsumerContext>(consumer: BaseConsumer<C>) {
    let client = consumer.client().native_ptr();
    std::mem::forget(consumer);
    // SAFETY: we owned the consumer, and it is forgotten, so nothing uses or frees the client again.
    unsafe {
        bindings::rd_kafka_destroy_flags(client, bindings::RD_KAFKA_DESTROY_F_NO_CONSUMER_CLOSE);
    }
}

/// librdkafka's partitioners that depend on the key alone.
#[derive(Debug, Clone, Copy)]
pub(crate) enum KeyHash {
    Crc32,
    Fnv1a,
    Murmur2,
}

impl KeyHash {
    /// Origins are derived from it, so it must never change.
    pub fn name(self) -> &'static str {
        match self {
            Self::Crc32 => "consistent",
            Self::Fnv1a => "fnv1a",
            Self::Murmur2 => "murmur2",
        }
    }

    pub fn partition(self, key: &[u8], partitions: i32) -> i32 {
        assert!(partitions > 0, "a topic has at least one partition");
        let partitioner = match self {
            Self::Crc32 => bindings::rd_kafka_msg_partitioner_consistent,
            Self::Fnv1a => bindings::rd_kafka_msg_partitioner_fnv1a,
            Self::Murmur2 => bindings::rd_kafka_msg_partitioner_murmur2,
        };
        let no_opaque = ptr::null_mut();
        // SAFETY: each of the three reads only the key, and divides its hash by `partitions`.
        unsafe {
            partitioner(
                ptr::null(),
                key.as_ptr().cast(),
                key.len(),
                partitions,
                no_opaque,
                no_opaque,
            )
        }
    }
}
