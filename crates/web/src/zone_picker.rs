//! The choice of the zone in which times are typed and shown.

use std::sync::LazyLock;

use callbook_query::zone::{self, Zone};
use maud::{Markup, html};

static PLACES: LazyLock<Vec<String>> = LazyLock::new(zone::places);

/// A field of a form. `chosen` is as the address has it, and `usual` is the zone if that is empty.
pub fn field(chosen: &str, usual: &Zone) -> Markup {
    let mut names = vec!["UTC"];
    names.extend(PLACES.iter().map(String::as_str));
    names.retain(|&name| name != usual.name());
    let chosen = if chosen == usual.name() { "" } else { chosen };
    // The address may have an offset, or a name that is not a place's.
    if !chosen.is_empty() && !names.contains(&chosen) {
        names.insert(0, chosen);
    }
    html! {
        label {
            span { "Time zone" }
            select #zone name="zone" {
                option value="" { (usual.name()) }
                @for name in names { option selected[name == chosen] { (name) } }
            }
        }
    }
}
