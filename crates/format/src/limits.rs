//! The sizes past which input is refused.

/// One message or one EDR line, without its line break.
pub const MESSAGE_BYTES: usize = 1 << 20;
/// One trace as it stands in a file: a message, plus room for the line's prefix.
pub const RECORD_BYTES: usize = MESSAGE_BYTES + 4096;
/// Fields in one EDR.
pub const FIELDS: usize = 4096;
/// Keys in one EDR.
pub const KEYS: usize = 64;
/// The name of a stream.
pub const STREAM_NAME_CHARS: usize = 64;
/// A producer's id.
pub const PRODUCER_ID_CHARS: usize = 128;
/// A host name. With the longest stream name it still fits a file name.
pub const HOST_NAME_CHARS: usize = 128;
/// A trace's component or thread.
pub const TRACE_LABEL_BYTES: usize = 512;
