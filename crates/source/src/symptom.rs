//! Signs that a file was cut short or changed on its way, in the words that every command uses.

/// The last line has no line break.
pub const CUT_SHORT: &str = "the file ends in the middle of this line, so it may be cut short";
/// An EDR file does not end as one should.
pub const NO_FOOTER: &str = "it has a header but no footer, so it may be cut short";
/// Some text is in an old code page, and there is no telling which.
pub const NOT_UTF8: &str = "some text is not UTF-8, and is read as Windows-1252";
/// Even the header ends in a space.
pub const PADDED: &str =
    "its lines seem to have gained spaces at their ends, which are read as part of the last value";
