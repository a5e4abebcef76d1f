//! Links are relative, so that the site works wherever a proxy puts it.

/// The way from a page back to the top of the site. The default is that of a page at the top.
#[derive(Debug, Clone, Copy, Default)]
pub struct Root {
    folders: usize,
}

impl Root {
    /// That of `/call/KEY`.
    pub const OF_CALL: Self = Self { folders: 1 };

    /// That of the page at this path.
    pub fn of(path: &str) -> Self {
        // A proxy may have decoded a slash in the key, which the browser did not see as one.
        if path.starts_with("/call/") {
            return Self::OF_CALL;
        }
        Self { folders: path.matches('/').count().saturating_sub(1) }
    }

    /// A link to a path of the site, such as `/health`. Whatever the path, it names no other site.
    pub fn to(self, path: &str) -> String {
        let top = if self.folders == 0 { "./".to_owned() } else { "../".repeat(self.folders) };
        top + path.trim_start_matches(['/', '\\'])
    }
}
