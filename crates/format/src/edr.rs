//! N-Squared EDR files: the line, its keys and values, and the header and footer around them.

mod file;
mod key;
mod line;
mod split;
mod value;

pub use file::{Footer, Header};
pub use key::Key;
pub(crate) use key::current_key_end;
pub use line::Edr;
pub(crate) use value::escape_of;
pub use value::{Value, is_safe, push_escaped};
