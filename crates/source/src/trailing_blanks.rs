//! A value may end in blanks, and a paste adds some. They are always kept. These tell when a reader
//! should be warned.

use callbook_format::edr::Footer;
use callbook_format::layout;

/// Whether a file's last line is a footer that counts the bytes before it, trailing blanks included.
/// The line has `offset` bytes and `lines_before` lines before it.
pub fn footer_vouches(line: &[u8], offset: u64, lines_before: u64) -> bool {
    let Ok(footer) = Footer::parse(line.trim_ascii_end()) else { return false };
    let line_ends = if line.ends_with(b"\r") { lines_before } else { 0 };
    let byte_order_mark = 3;
    let added = offset.checked_sub(footer.num_bytes);
    added == Some(line_ends) || added == Some(line_ends + byte_order_mark)
}

/// Whether every line of a log's first block ends in a blank. Many a trace does by right, but not all.
pub fn has_padded_lines(block: &[u8]) -> bool {
    let mut padded_lines = 0;
    for line in block.split(|&byte| byte == b'\n') {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        if layout::is_blank(line) {
            continue;
        }
        if !line.ends_with(b" ") && !line.ends_with(b"\t") {
            return false;
        }
        padded_lines += 1;
    }
    padded_lines > 1
}
