//! Requests in Kafka's own protocol, for what no well-behaved client would send to the mock cluster.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::Topics;

const PRODUCE: i16 = 0;
const OFFSET_COMMIT: i16 = 8;

/// A message for partition 0 of the EDR topic.
#[derive(Default)]
pub struct RawMessage<'a> {
    pub key: &'a [u8],
    pub payload: &'a [u8],
    pub headers: &'a [(&'a [u8], &'a [u8])],
    pub has_wrong_checksum: bool,
}

fn push_varint(out: &mut Vec<u8>, number: usize) {
    let mut zigzag = number * 2;
    while zigzag >= 0x80 {
        out.push(zigzag as u8 | 0x80);
        zigzag >>= 7;
    }
    out.push(zigzag as u8);
}

fn push_field(out: &mut Vec<u8>, bytes: &[u8]) {
    push_varint(out, bytes.len());
    out.extend(bytes);
}

fn push_string(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend((bytes.len() as i16).to_be_bytes());
    out.extend(bytes);
}

fn push_sized(out: &mut Vec<u8>, bytes: &[u8]) {
    out.extend((bytes.len() as i32).to_be_bytes());
    out.extend(bytes);
}

fn crc32c(bytes: &[u8]) -> u32 {
    let mut crc = u32::MAX;
    for &byte in bytes {
        crc ^= u32::from(byte);
        for _ in 0..8 {
            crc = if crc & 1 == 1 { (crc >> 1) ^ 0x82F6_3B78 } else { crc >> 1 };
        }
    }
    !crc
}

fn record_batch(message: &RawMessage<'_>) -> Vec<u8> {
    let mut record = vec![0, 0, 0]; // Attributes, and the deltas of time and offset.
    push_field(&mut record, message.key);
    push_field(&mut record, message.payload);
    push_varint(&mut record, message.headers.len());
    for (name, value) in message.headers {
        push_field(&mut record, name);
        push_field(&mut record, value);
    }

    let mut checked = vec![0; 6]; // Attributes, and the last offset's delta.
    checked.extend(1_772_356_502_118_i64.to_be_bytes());
    checked.extend(1_772_356_502_118_i64.to_be_bytes());
    checked.extend([0xff; 14]); // No producer id, epoch or sequence.
    checked.extend(1_i32.to_be_bytes());
    push_field(&mut checked, &record);

    let mut rest = vec![0, 0, 0, 0, 2]; // The leader's epoch, and the format's version.
    rest.extend((crc32c(&checked) ^ u32::from(message.has_wrong_checksum)).to_be_bytes());
    rest.extend(checked);
    let mut batch = vec![0; 8]; // The first offset.
    push_sized(&mut batch, &rest);
    batch
}

impl Topics {
    pub fn produce_raw(&self, message: &RawMessage<'_>) {
        let mut body = vec![0xff, 0xff, 0, 1]; // No transaction, and one acknowledgement.
        body.extend(10_000_i32.to_be_bytes());
        self.push_first_partition(&mut body);
        push_sized(&mut body, &record_batch(message));
        self.request(PRODUCE, 3, &body);
    }

    /// Commits for the collectors' group, before any of them has joined it.
    pub fn commit_raw(&self, offset: i64, metadata: &[u8]) {
        self.commit_raw_as(&self.prefix, offset, metadata);
    }

    pub fn commit_raw_as(&self, group: &str, offset: i64, metadata: &[u8]) {
        let mut body = Vec::new();
        push_string(&mut body, group.as_bytes());
        body.extend((-1_i32).to_be_bytes()); // No generation,
        push_string(&mut body, b""); // no member,
        body.extend((-1_i64).to_be_bytes()); // and the usual retention.
        self.push_first_partition(&mut body);
        body.extend(offset.to_be_bytes());
        push_string(&mut body, metadata);
        self.request(OFFSET_COMMIT, 2, &body);
    }

    fn push_first_partition(&self, body: &mut Vec<u8>) {
        body.extend(1_i32.to_be_bytes());
        push_string(body, self.name("edr").as_bytes());
        body.extend(1_i32.to_be_bytes());
        body.extend(0_i32.to_be_bytes());
    }

    fn request(&self, api: i16, version: i16, body: &[u8]) {
        let mut request = Vec::new();
        request.extend(api.to_be_bytes());
        request.extend(version.to_be_bytes());
        request.extend(1_i32.to_be_bytes());
        push_string(&mut request, b"test");
        request.extend(body);
        let mut framed = Vec::new();
        push_sized(&mut framed, &request);

        let mut stream = TcpStream::connect(&self.brokers).unwrap();
        stream.write_all(&framed).unwrap();
        stream.read_exact(&mut [0; 4]).unwrap();
    }
}
