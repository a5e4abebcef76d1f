//! The released API of `callbook-client`. Its hidden module `delivery` is no part of that.

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::str::FromStr;
use std::time::{Duration, SystemTime};

use callbook_client::{
    Application, Builder, Client, Edr, Error, FieldValue, HandOver, Instance, Rejection,
};

use crate::AutoTraits;

fn client() {
    implements!(Client => Debug + Clone + Send + Sync + Unpin + 'static);
    let _: fn(&str) -> Builder = Client::builder;
    let _: fn(&Client, &str) -> Result<Application, Error> = Client::application;
    let _: fn(&Client, &str) -> Result<(), Error> = Client::log_json;
    let _: fn(&Client, Duration) -> Result<(), Error> = Client::flush;
    let _: fn(&Client, Duration) -> Result<(), Error> = Client::close;
}

fn builder(builder: Builder, handler: impl Fn(&Rejection) + Send + Sync + 'static) {
    implements!(Builder => Send + Sync + Unpin + 'static);
    let _: fn(Builder, &str) -> Builder = Builder::stream;
    let _: fn(Builder, &str) -> Builder = Builder::hostname;
    let _: fn(Builder, &str) -> Builder = Builder::token;
    let _: fn(Builder, usize) -> Builder = Builder::buffer_bytes;
    let _: Builder = builder.on_rejection(handler);
    let _: fn(Builder) -> Result<Client, Error> = Builder::start;
}

fn application() {
    implements!(Application => Debug + Clone + Send + Sync + Unpin + 'static);
    let _: fn(&Application) -> Instance = Application::instance;
    let _: fn(&Application, &HandOver) -> Instance = Application::take_over;
    let _: for<'a> fn(&'a Application, &str) -> Edr<'a> = Application::edr;

    implements!(Instance => Debug + Send + Sync + Unpin + 'static);
    let _: fn(&Instance) -> &str = Instance::key;
    let _: fn(&Instance) -> HandOver = Instance::hand_over;
    let _: for<'a> fn(&'a Instance, &str) -> Edr<'a> = Instance::edr;
    let _: fn(&Instance) -> String = Instance::call_index;

    implements!(HandOver => Debug + Display + Clone + Eq + FromStr<Err = Error> + AutoTraits);
}

fn edr<'a>(edr: Edr<'a>, name: &str, value: impl FieldValue) {
    implements!(Edr<'a> => Debug + Send + Sync + Unpin);
    let _: Edr<'a> = edr.field(name, value);
    let _: fn(Edr<'a>, SystemTime) -> Edr<'a> = Edr::at;
    let _: fn(Edr<'a>, &'a str) -> Edr<'a> = Edr::stream;
    let _: fn(Edr<'a>) -> Result<(), Error> = Edr::log;
}

fn lifetime_shortens<'short, 'long: 'short>(edr: Edr<'long>) -> Edr<'short> {
    edr
}

fn field_values<T: FieldValue, Unsized: FieldValue + ?Sized, const N: usize>() {
    implements!(str, String, Cow<'_, str>, bool, f32, f64 => FieldValue);
    implements!(u8, u16, u32, u64, u128, usize => FieldValue);
    implements!(i8, i16, i32, i64, i128, isize => FieldValue);
    implements!(&Unsized, Option<T>, [T], [T; N], Vec<T> => FieldValue);
    implements!(&dyn FieldValue => FieldValue);
}

fn error(error: Error, mut rejection: Rejection) {
    implements!(Error => std::error::Error + Clone + Eq + AutoTraits + 'static);
    implements!(Error => From<callbook_format::Fault>);
    let _: Error = Error::Full;
    let _: fn(String) -> Error = Error::Invalid;
    let _: fn(String) -> Error = Error::Closed;
    let _: fn(String) -> Error = Error::Lost;
    match error {
        Error::Unconfirmed { unconfirmed, cause, .. } => {
            let _: (u64, String) = (unconfirmed, cause);
        }
        Error::Incomplete { rejected, first, dropped, .. } => {
            let _: (u64, Option<Rejection>, u64) = (rejected, first, dropped);
        }
        _ => {}
    }

    implements!(Rejection => Debug + Clone + Eq + AutoTraits);
    fields!(rejection { number: u64, error: String, message: String });
}

#[cfg(feature = "tls")]
fn tls(builder: Builder, trusted: impl Into<std::path::PathBuf>) -> Builder {
    builder.tls(trusted)
}

#[cfg(feature = "tracing")]
fn tracing<S>(client: &Client) -> impl tracing_subscriber::Layer<S> + use<S>
where
    S: tracing::Subscriber + for<'a> tracing_subscriber::registry::LookupSpan<'a>,
{
    use callbook_client::Layer;

    implements!(Layer => Debug + Clone + Send + Sync + Unpin + 'static);
    let _: fn(&Instance) -> tracing::Span = Instance::span;
    let _: fn(&Client) -> Layer = Client::layer;
    client.layer()
}
