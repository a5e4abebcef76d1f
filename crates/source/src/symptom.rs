//! Signs that a file was cut short or changed on its way, in the words that every command uses.

/// The last line has no line break.
pub const CUT_SHORT: &str = "the file ends in the middle of this line, so it may be cut short";
/// An EDR file does not end as one should.
pub const NO_FOOTER: &str = "it has a header but no footer, so it may be cut short";
/// Some text is in an old code page, and there is no telling which.
pub const NOT_UTF8: &str =
    "some text is not UTF-8, and is read as Windows-1252; --encoding names another code page";
/// A record stops where a gap of NULs starts.
pub const CUT_BY_NULS: &str = "NUL bytes start in the middle of this line, so it may be cut short";
/// The file has a gap of NULs.
pub const NULS: &str =
    "a run of NUL bytes was passed over; a crash leaves one, and so does copy-and-truncate";
/// Nothing shows whether the blanks were there when the file was written.
pub const TRAILING_BLANKS: &str =
    "some records end in blanks, which a paste may have added; they are read as part of the value";
/// Even the header ends in a space.
pub const PADDED: &str =
    "its lines seem to have gained spaces at their ends, which are read as part of the last value";
