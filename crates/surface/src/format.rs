//! The released API of `callbook-format`, with a function for each of its modules.

use std::borrow::Cow;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::str::FromStr;

use callbook_format::edr::{self, Edr, Footer, Header, Key, Value};
use callbook_format::json::{self, Object};
use callbook_format::layout::{self, Item, Kind, LineStart};
use callbook_format::message::{self, Decoder, Message};
use callbook_format::protocol::{self, Hello, Reply, code};
use callbook_format::time::{self, DateOrder};
use callbook_format::trace::{self, Level, LocalClock, Log, Shape, Trace, TraceId, TraceTime};
use callbook_format::{Fault, limits, names, text};

use crate::{AutoTraits, yields};

fn fault(expected: impl Into<String>, found: impl Into<String>, name: impl AsRef<[u8]>) {
    implements!(Fault => std::error::Error + Clone + Eq + AutoTraits + 'static);
    let fault: Fault = Fault::new(expected, found);
    let _: Fault = fault.within(name);
    fn value(expected: impl Into<String>, found: &[u8]) -> Fault {
        Fault::value(expected, found)
    }
    let _: fn(&Fault) -> Option<&str> = Fault::attribute;
    let _: fn(&Fault) -> Option<usize> = Fault::column;
}

fn edr_line<'a>(edr: &'a Edr<'_>, take: impl FnMut(&str, Value<'_>)) {
    implements!(Edr<'a> => Debug + Clone + AutoTraits);
    let _: fn(&'a [u8]) -> Result<Edr<'a>, Fault> = Edr::parse;
    let _: fn(&[u8]) -> Result<i64, Fault> = Edr::check;
    let _: for<'b> fn(&'b Edr<'a>) -> &'b str = Edr::line;
    let _: fn(&Edr<'a>) -> i64 = Edr::time_ms;
    let _: for<'b> fn(&'b Edr<'a>) -> &'b str = Edr::joined_keys;
    let _: for<'b> fn(&'b Edr<'a>) -> Option<&'b str> = Edr::call;
    let _: for<'b> fn(&'b Edr<'a>) -> &'b str = Edr::event;
    let _: for<'b> fn(&'b Edr<'a>, &str) -> Option<Value<'b>> = Edr::field;
    let _: for<'b> fn(&'b Edr<'a>) -> Option<&'b str> = Edr::repeated_name;
    let _: fn(&Edr<'a>, &mut Object<'_>) = Edr::write_json;
    yields::<&'a str>(edr.keys());
    yields::<(&'a str, Value<'a>)>(edr.fields());
    let () = edr.each_distinct_field(take);
}

fn edr_parts<'a>(value: Value<'a>, mut key: Key<'a>) {
    implements!(Value<'a> => Debug + Copy + AutoTraits);
    let _: fn(Value<'a>) -> &'a str = Value::raw;
    let _: fn(Value<'a>) -> bool = Value::is_list;
    let _: fn(Value<'a>) -> Cow<'a, str> = Value::text;
    yields::<Cow<'a, str>>(value.items());
    let _: fn(u8) -> bool = edr::is_safe;
    let _: fn(&mut Vec<u8>, &[u8]) = edr::push_escaped;

    implements!(Key<'a> => Debug + Copy + Eq + Default + AutoTraits);
    let _: fn(&'a str) -> Result<Key<'a>, Fault> = Key::parse;
    fields!(key {
        host: Option<&'a str>,
        app: Option<&'a str>,
        epoch: Option<&'a str>,
        idx: Option<&'a str>,
    });
}

fn edr_file(mut header: Header, mut footer: Footer) {
    implements!(Header => Debug + Clone + Eq + AutoTraits);
    fields!(header { filename: String, time_start: u64, hostname: String });
    let _: fn(&[u8]) -> Result<Header, Fault> = Header::parse;
    let _: fn(&mut Vec<u8>, &[u8], u64, &str) = Header::write;

    implements!(Footer => Debug + Copy + Eq + AutoTraits);
    fields!(footer { time_finish: u64, num_edrs: u64, num_bytes: u64 });
    let _: fn(&[u8]) -> Result<Footer, Fault> = Footer::parse;
    let _: fn(&mut Vec<u8>, u64, u64, u64) = Footer::write;
}

fn json<'a, 'o>(
    object: &'o mut Object<'a>,
    name: &str,
    values: impl IntoIterator<Item = impl AsRef<str>>,
) {
    implements!(Object<'a> => Debug + Send + Sync + Unpin + std::panic::RefUnwindSafe);
    let _: fn(&'a mut Vec<u8>) -> Object<'a> = Object::new;
    let _: fn(&'o mut Object<'a>, &str) -> &'o mut Vec<u8> = Object::member;
    let _: fn(&'o mut Object<'a>, &str, &str) -> &'o mut Object<'a> = Object::string;
    let _: fn(&'o mut Object<'a>, &str, Option<&str>) -> &'o mut Object<'a> = Object::optional;
    let _: fn(&'o mut Object<'a>, &str, u64) -> &'o mut Object<'a> = Object::number;
    let _: fn(&'o mut Object<'a>, &'static str, i64) -> &'o mut Object<'a> = Object::time;
    let _: &'o mut Object<'a> = object.strings(name, values);
    let _: fn(Object<'a>) = Object::finish;

    let _: fn(&mut Vec<u8>, &str) = json::push_string;
    let _: fn(&[u8]) -> Result<usize, Fault> = json::value_length;
    fn array_items<'a>(bytes: &'a [u8], take: impl FnMut(&'a [u8])) -> Result<(), Fault> {
        json::array_items(bytes, take)
    }
}

fn layout<'a>(bytes: &'a [u8], mut item: Item<'a>) {
    implements!(LineStart, Kind, Item<'a> => Debug + Copy + Eq + AutoTraits);
    fields!(item {
        kind: Kind,
        bytes: &'a [u8],
        length: usize,
        bom: bool,
        crlf: bool,
        unfinished: bool,
    });
    let _: fn(&[u8]) -> &[u8] = layout::strip_bom;
    let _: fn(&[u8]) -> bool = layout::is_blank;
    let _: fn(&[u8]) -> Option<LineStart> = layout::line_start;
    let _: fn(&[u8]) -> Option<Item<'_>> = layout::first_item;
    let _: fn(&[u8], bool) -> usize = layout::whole_items_length;
    yields::<(usize, Item<'a>)>(layout::items(bytes));
}

/// A program may cast a variant to its number.
const _: () = {
    assert!(LineStart::Edr as u8 == 0);
    assert!(LineStart::Trace as u8 == 1);
    assert!(LineStart::Header as u8 == 2);
    assert!(LineStart::Footer as u8 == 3);
    assert!(Kind::Edr as u8 == 0);
    assert!(Kind::Trace as u8 == 1);
    assert!(Kind::Header as u8 == 2);
    assert!(Kind::Footer as u8 == 3);
    assert!(Kind::Banner as u8 == 4);
    assert!(Kind::Json as u8 == 5);
    assert!(Kind::Padding as u8 == 6);
    assert!(Kind::Other as u8 == 7);
    assert!(DateOrder::YearFirst as u8 == 0);
    assert!(DateOrder::DayFirst as u8 == 1);
    assert!(Level::Error as u8 == 0);
    assert!(Level::Warning as u8 == 1);
    assert!(Level::Info as u8 == 2);
    assert!(Level::Trace as u8 == 3);
    assert!(Log::System as u8 == 0);
    assert!(Log::Application as u8 == 1);
    assert!(Shape::Year2018 as u8 == 0);
    assert!(Shape::Year2019 as u8 == 1);
};

fn limits() {
    const _: [usize; 8] = [
        limits::MESSAGE_BYTES,
        limits::RECORD_BYTES,
        limits::FIELDS,
        limits::KEYS,
        limits::STREAM_NAME_CHARS,
        limits::PRODUCER_ID_CHARS,
        limits::HOST_NAME_CHARS,
        limits::TRACE_LABEL_BYTES,
    ];
}

fn message<'a>(message: Message<'a>, stream: &'a str, line: &'a [u8]) {
    implements!(Message<'a>, Decoder => Debug + AutoTraits);
    // A program may match it with no arm for the rest, so it can gain no variant and no field.
    match message {
        Message::Edr { stream, line } => {
            let _: (&'a str, &'a [u8]) = (stream, line);
        }
        Message::Trace(_) => {}
    }
    let _ = Message::Edr { stream, line };
    let _: fn(Trace<'a>) -> Message<'a> = Message::Trace;

    let _: fn(&str) -> Decoder = Decoder::new;
    let _: fn(&mut Decoder, &str) -> Result<(), Fault> = Decoder::set_default_stream;
    let _: fn(&'a mut Decoder, &'a [u8]) -> Result<Message<'a>, Fault> = Decoder::decode;
    let _: fn(u64) -> Fault = message::too_long;
    let _: fn(&[u8]) -> Result<Trace<'_>, Fault> = message::parse_trace;
}

fn names() {
    const _: &str = names::DEFAULT_STREAM;
    let _: fn(&[u8]) -> Result<(), Fault> = names::check_name;
    let _: fn(&[u8]) -> Result<(), Fault> = names::check_stream;
    let _: fn(&[u8]) -> Result<(), Fault> = names::check_host;
    let _: fn(&[u8]) -> Result<(), Fault> = names::check_app;
    let _: fn(&str) -> Result<(), Fault> = names::check_producer;
}

fn protocol(mut hello: Hello, number: u64) {
    const _: &[u8] = protocol::DONE;
    const _: [&str; 8] = [
        code::BAD_REQUEST,
        code::UNAUTHORIZED,
        code::OTHER_INPUT,
        code::COUNT_BEHIND,
        code::SUPERSEDED,
        code::LIMIT,
        code::IDLE,
        code::STOPPING,
    ];
    let _: fn(&[u8]) -> bool = protocol::is_done;

    implements!(Hello => Debug + Clone + Eq + Default + AutoTraits);
    fields!(hello {
        producer: Option<String>,
        acked: Option<u64>,
        input: Option<String>,
        token: Option<String>,
        stream: Option<String>,
    });
    let _: fn(&[u8]) -> Result<Option<Hello>, Fault> = Hello::parse;
    let _: fn(&Hello, &mut Vec<u8>) = Hello::write;

    implements!(Reply => Debug + Clone + Eq + AutoTraits);
    let _: fn(u64) -> Reply = Reply::Next;
    let _: fn(u64) -> Reply = Reply::Ack;
    let _ = Reply::Rejected { number, error: String::new() };
    let _ = Reply::Error { code: String::new(), error: String::new() };
    let _: fn(&[u8]) -> Result<Option<Reply>, Fault> = Reply::parse;
    let _: fn(&Reply, &mut Vec<u8>) = Reply::write;
}

fn text() {
    let _: fn(&[u8]) -> Cow<'_, str> = text::decode;
    let _: fn(&str) -> Cow<'_, str> = text::printable;
    let _: fn(&mut Vec<u8>, u64) = text::push_decimal;
}

fn time() {
    const _: [u8; time::STAMP_BYTES] = [0; 23];
    const _: u64 = time::MAX_SECONDS;
    implements!(DateOrder => Debug + Copy + Eq + Default + FromStr<Err = Fault> + AutoTraits);
    let _: fn(i64) -> [u8; 23] = time::dashed;
    let _: fn(i64, DateOrder) -> [u8; 23] = time::slashed;
    let _: fn(i64) -> [u8; 24] = time::rfc3339;
    let _: fn(i64) -> String = time::rfc3339_string;
    let _: fn(&[u8]) -> Option<i64> = time::parse_stamp;
}

fn trace<'a>(mut trace: Trace<'a>) {
    implements!(Trace<'a> => Debug + Clone + Eq + Default + AutoTraits);
    fields!(trace {
        time: TraceTime,
        level: Level,
        log: Log,
        call_index: Option<Cow<'a, str>>,
        component: Option<Cow<'a, str>>,
        thread: Option<Cow<'a, str>>,
        trace_id: Option<TraceId>,
        text: Cow<'a, str>,
        account_id: Option<Cow<'a, str>>,
        application_id: Option<Cow<'a, str>>,
        source: Option<Cow<'a, str>>,
        source_name: Option<Cow<'a, str>>,
    });
    let _: fn(&'a [u8], bool) -> Result<Trace<'a>, Fault> = Trace::parse;
    let _: for<'b> fn(&'b Trace<'a>) -> Option<Cow<'b, str>> = Trace::call;
    let _: for<'b> fn(&'b Trace<'a>) -> Option<(&'b str, Option<u64>)> = Trace::thread_parts;
    let _: fn(&Trace<'a>, &mut Vec<u8>, i64, DateOrder) = Trace::write_line;
    let _: fn(&Trace<'a>, &mut Vec<u8>, Shape, i64, DateOrder) = Trace::write_shape;
    let _: fn(&Trace<'a>, &mut Object<'_>, i64) = Trace::write_json;
    let _: fn(&Trace<'a>, &mut Vec<u8>) = Trace::write_message;

    const _: [&str; 2] = [trace::NO_COMPONENT, trace::NO_THREAD];
    let _: fn(&str) -> Result<(), Fault> = trace::check_call_index;
    let _: fn(&mut Vec<u8>, &str, i64, DateOrder) = trace::write_banner;
}

fn trace_parts(level: Level) {
    implements!(Level, TraceId, Log, TraceTime, Shape => Debug + Copy + Eq + Default + AutoTraits);
    implements!(Level, Shape => FromStr<Err = Fault>);
    implements!(Level, TraceId => Display);

    implements!(Level => Ord + Hash);
    match level {
        Level::Error | Level::Warning | Level::Info | Level::Trace => {}
    }
    const _: [Level; 4] = Level::ALL;
    let _: fn(Level) -> &'static str = Level::as_str;

    // A constant can be a pattern only while its type derives `PartialEq`.
    let _ = matches!(
        TraceId::default(),
        TraceId::RINGING | TraceId::CONNECTED | TraceId::SUMMARY | TraceId::CALL_END
    );
    let _: fn(u32) -> TraceId = TraceId::new;
    let _: fn(TraceId) -> u32 = TraceId::number;

    let _: TraceTime = TraceTime::Unstated;
    let _: fn(i64) -> TraceTime = TraceTime::Local;
    let _: fn(i64) -> TraceTime = TraceTime::Instant;

    implements!(LocalClock => Debug + Clone + AutoTraits);
    let _: fn(jiff::tz::TimeZone) -> LocalClock = LocalClock::new;
    let _: fn(&mut LocalClock, i64) -> i64 = LocalClock::instant_ms;
    let _: fn(&LocalClock, i64) -> i64 = LocalClock::local_ms;
    let _: fn(&mut LocalClock, TraceTime, i64) -> (i64, i64) = LocalClock::place;
    let _: fn(&LocalClock, i64, i64) -> bool = LocalClock::near_change;
    let _: fn(&mut LocalClock) = LocalClock::reset;
}

/// What borrows for a long time can stand in for what borrows for a short time.
fn lifetimes_shorten<'short, 'long: 'short>(
    values: (Edr<'long>, Key<'long>, Value<'long>, Item<'long>, Message<'long>, Object<'long>),
) -> (Edr<'short>, Key<'short>, Value<'short>, Item<'short>, Message<'short>, Object<'short>) {
    values
}
