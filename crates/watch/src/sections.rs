//! Holds the EDRs of a text against its header and footer. Joined files have several of each.

use callbook_format::edr::{Footer, Header};
use callbook_format::layout::{self, Kind};

#[derive(Clone, Default)]
pub(crate) struct Sections {
    /// That of the first header.
    pub hostname: Option<String>,
    pub has_header: bool,
    /// The first thing that is wrong with a header or a footer.
    pub fault: Option<String>,
    open: Option<Section>,
    has_edrs: bool,
    /// Something stands outside every header and footer, so nothing vouches for it.
    has_loose_lines: bool,
}

#[derive(Clone)]
struct Section {
    /// Where the header starts, after any byte-order mark.
    offset: u64,
    edrs: u64,
    lines: u64,
    has_crlf: bool,
}

impl Sections {
    /// `item` has its line end.
    #[inline]
    pub fn add(&mut self, kind: Kind, item: &[u8], offset: u64) {
        match (kind, &mut self.open) {
            (Kind::Padding, _) => {}
            (Kind::Header, _) => self.add_header(item, offset),
            (Kind::Footer, _) => self.add_footer(item, offset),
            (_, Some(section)) => {
                section.lines += 1;
                section.edrs += u64::from(kind == Kind::Edr);
            }
            (_, None) => self.has_loose_lines = true,
        }
    }

    fn add_header(&mut self, item: &[u8], offset: u64) {
        if self.open.is_some() {
            self.note("a second header comes before the first one's footer".to_owned());
        }
        let line = layout::strip_bom(item);
        match Header::parse(line.trim_ascii_end()) {
            Ok(header) => drop(self.hostname.get_or_insert(header.hostname)),
            Err(fault) => self.note(format!("its header is wrong: {fault}")),
        }
        let offset = offset + (item.len() - line.len()) as u64;
        self.open = Some(Section { offset, edrs: 0, lines: 1, has_crlf: line.ends_with(b"\r\n") });
        self.has_header = true;
    }

    fn add_footer(&mut self, item: &[u8], offset: u64) {
        let Some(section) = self.open.take() else {
            return self.note("it has a footer with no header".to_owned());
        };
        self.has_edrs |= section.edrs > 0;
        let footer = match Footer::parse(item.trim_ascii_end()) {
            Ok(footer) => footer,
            Err(fault) => return self.note(format!("its footer is wrong: {fault}")),
        };
        let bytes = offset - section.offset;
        let gained_crs =
            section.has_crlf && footer.num_bytes.checked_add(section.lines) == Some(bytes);
        if footer.num_edrs != section.edrs {
            let counted = footer.num_edrs;
            self.note(format!("its footer counts {counted} EDRs, and it has {}", section.edrs));
        } else if footer.num_bytes != bytes && !gained_crs {
            self.note(format!("its footer counts {} bytes, and it has {bytes}", footer.num_bytes));
        }
    }

    fn note(&mut self, fault: String) {
        self.fault.get_or_insert(fault);
    }

    pub fn awaits_footer(&self) -> bool {
        self.open.is_some()
    }

    /// Whether it has a header and a footer, and lines that those do not cover.
    pub fn has_uncovered_lines(&self) -> bool {
        self.has_header && self.has_loose_lines
    }

    /// Whether footers vouch for every line, and there are some EDRs.
    pub fn is_complete(&self) -> bool {
        self.has_edrs && self.open.is_none() && self.fault.is_none() && !self.has_loose_lines
    }
}
