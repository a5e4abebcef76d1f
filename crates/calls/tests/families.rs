//! The rows that the built-in rules give, family by family.

#![allow(clippy::unwrap_used, reason = "the helpers of tests fail by panicking too")]

use callbook_calls::{Call, Origin, Outcome, Record, Rules, Summary, Uses};
use callbook_format::layout::Kind;
use callbook_format::trace::LocalClock;
use jiff::tz::TimeZone;

/// A step is a second, a space, and then an EDR's event and fields, or a trace's id and text.
fn summary_of(step: &str) -> Summary {
    let (second, rest) = step.trim().split_once(' ').unwrap();
    let second: u32 = second.parse().unwrap();
    let stamp = format!("2026-03-01 09:{:02}:{:02}.000", second / 60, second % 60);
    let (kind, line) = if rest.starts_with('[') {
        (Kind::Trace, format!("{stamp} VC0A00000100000007 CALL [main - 1] {rest}"))
    } else {
        (Kind::Edr, format!("{stamp}<7>{rest}"))
    };
    let mut clock = LocalClock::new(TimeZone::UTC);
    let record = Record::parse(kind, line.as_bytes(), false, &mut clock).unwrap();
    let mut summary = Summary::default();
    summary.add(&record, &Rules::built_in());
    summary
}

/// The steps have commas between them.
fn call_of(steps: &str) -> Call {
    let mut whole = Summary::default();
    for step in steps.split(',') {
        whole.merge(summary_of(step));
    }
    whole.into_call("7".to_owned(), &Rules::built_in())
}

fn describe(outcome: Outcome, ring_ms: Option<u64>, talk_ms: Option<u64>) -> String {
    let mut text = outcome.as_str().to_owned();
    for (name, ms) in [("ring", ring_ms), ("talk", talk_ms)] {
        if let Some(ms) = ms {
            text += &format!(" {name} {}", ms / 1000);
        }
    }
    text
}

/// Each case is some steps, `=>`, and the outcome with its times in seconds and its cause.
#[track_caller]
fn check(service: &str, cases: &[&str]) {
    for case in cases {
        let (steps, expected) = case.split_once(" => ").unwrap();
        let call = call_of(steps);
        let mut row = describe(call.outcome, call.ring_ms, call.talk_ms);
        if let Some(cause) = &call.cause {
            row += &format!(": {cause}");
        }
        assert_eq!((call.service.as_deref(), row.as_str()), (Some(service), expected), "{steps}");
    }
}

#[test]
fn voice_in_the_service_logic() {
    check(
        "voice",
        &[
            "0 INITIALDP, 1 TERMINATION, 4 ANSWER, 9 HANGUP => answered ring 3 talk 5",
            "0 OUTCALL, 2 ANSWER, 3 PROBLEM, 9 RELEASE|CAUSE=16 => answered ring 2 talk 7",
            "0 INITIALDP, 1 RELEASE|CAUSE=17 => released: 17 User busy",
            "0 INITIALDP, 1 SETUP-ERR|REASON=Abandoned, 2 RELEASE => abandoned: Abandoned",
            "0 INITIALDP, 1 SETUP-ERR|REASON=Timeout => failed: Timeout",
            "0 INITIALDP, 1 TCAP-ABORT, 2 TERMINATION, 3 ANSWER, 5 TEARDOWN => answered ring 1 talk 2",
            "0 INITIALDP, 1 ANSWER, 5 IVR-SHUTDOWN|EXCEPTION=x => failed ring 1 talk 4: x",
            "0 INITIALDP, 1 ANSWER, 3 TEARDOWN, 5 ANSWER, 9 TEARDOWN => answered ring 1 talk 6",
            "0 INITIALDP, 1 ANSWER => answered ring 1",
            "0 INITIALDP, 1 TERMINATION => unknown",
        ],
    );
}

#[test]
fn voice_in_sip() {
    check(
        "voice",
        &[
            "0 IN-INVITE-ALEG, 1 OUT-INVITE-BLEG, 4 OUT-INVITE-BLEG|CODE=200, 5 IN-INVITE-ALEG|CODE=200, \
         9 IN-BYE-ALEG, 10 OUT-BYE-BLEG|CODE=200 => answered ring 3 talk 5: 200 OK",
            "0 IN-INVITE-ALEG|CODE=200, 4 IN-REINVITE-ALEG|CODE=488, 9 IN-BYE => answered talk 9: 200 OK",
            "0 IN-INVITE-ALEG, 1 IN-INVITE-ALEG|CODE=603 => released: 603 Decline",
            "0 IN-INVITE-ALEG, 1 IN-INVITE-ALEG|CODE=499 => released: 499",
            "0 IN-INVITE-ALEG, 1 IN-CANCEL-ALEG|CODE=200 => abandoned",
            "0 IN-INVITE-ALEG, 1 IN-INVITE-ALEG|CODE=487 => abandoned: 487 Request Terminated",
            "0 IN-INVITE-ALEG, 1 OUT-INVITE-BLEG|CODE=503 => failed: 503 Service Unavailable",
            "0 IN-INVITE-ALEG|CODE=407, 1 IN-INVITE-ALEG|CODE=180, 2 VXML|CODE=200 => unknown",
            "0 IN-INVITE-ALEG, 2 IN-INVITE-ALEG|CODE=200 => answered ring 2: 200 OK",
        ],
    );
}

#[test]
fn voice_in_traces() {
    check(
        "voice",
        &[
            "0 [T003319] a, 2 [T003322] b, 9 [T003324] c => answered ring 2 talk 7",
            "0 [T003319] a, 1 DECLINE, 2 [T003324] c => released",
            "0 [T003319] a, 2 [T003322] b, 5 SHUTDOWN, 9 [T003324] c => failed ring 2 talk 3",
            "0 [T003319] a, 2 [T003322] b => answered ring 2",
        ],
    );
}

#[test]
fn levels_are_never_added_together() {
    check(
        "voice",
        &[
            "0 INITIALDP, 1 [T003322] b, 2 IN-INVITE-ALEG|CODE=200, 3 ANSWER, 4 [T003324] c, \
         8 IN-BYE, 9 TEARDOWN => answered ring 3 talk 5: 200 OK",
            "0 IN-INVITE-ALEG, 1 [T003322] b, 2 IN-INVITE-ALEG|CODE=200, 9 HANGUP => answered ring 2 talk 7: 200 OK",
        ],
    );
}

#[test]
fn messages() {
    check(
        "sms",
        &[
            "0 SMS-IDP, 1 SMS-TERMINATION, 2 SMS-EVENT, 3 SMS-END => answered ring 2",
            "0 SMS-IDP, 1 SMS-RELEASE|CAUSE=21, 1 SMS-END => released: 21",
            "0 SMS-IDP, 1 SMS-TERMINATION-E, 2 SMS-END => failed",
            "0 SMS-IDP, 1 SMS-ABORT, 2 SMS-END => failed",
            "0 SMS-IDP, 1 SHUTDOWN, 2 SMS-END => failed",
            "0 SMS-IDP, 1 PROBLEM => unknown",
        ],
    );
}

/// The family has no event for a refusal: the network refuses with an error.
#[test]
fn ussd() {
    check(
        "ussd",
        &[
            "0 USSD-PROCESS, 1 USSD-REQUEST, 2 USSD-REQUEST-R, 3 USSD-END => answered ring 2",
            "0 USSD-NOTIFY, 1 USSD-NOTIFY-E|REASON=Barred, 2 USSD-END => failed: Barred",
            "0 USSD-PROCESS, 1 USSD-PROCESS-R, 2 USSD-SHUTDOWN => failed ring 1",
            "0 USSD-PROCESS, 2 USSD-END => unknown",
            "0 USSD-PROCESS => unknown",
        ],
    );
}

/// This family too refuses with an error.
#[test]
fn lookups() {
    check(
        "lookup",
        &[
            "0 SRISM, 1 SRISM-R, 2 SRISM-END => answered ring 1",
            "0 ATI, 1 ATI-E|REASON=Unknown subscriber, 2 ATI-END => failed: Unknown subscriber",
            "0 SRISM, 1 SRISM-SHUTDOWN => failed",
            "0 ATI => unknown",
        ],
    );
}

#[test]
fn charging() {
    check(
        "charging",
        &[
            "0 DIAMETER|RC_ROOT=2001|REQ_TYPE=1, 9 DIAMETER|RC_ROOT=2001|REQ_TYPE=3 => answered: 2001 Success",
            "0 DIAMETER-A|RC_ROOT=2001|REQ_TYPE=2 => answered: 2001 Success",
            "0 DIAMETER-R|REQ_TYPE=1, 1 DIAMETER-A|RC_ROOT=4012|REQ_TYPE=1 => released: 4012 Credit limit reached",
            "0 DIAMETER|RC_ROOT=|RECEIVED=0|REQ_TYPE=1 => failed",
            "0 DIAMETER-R|REQ_TYPE=1 => unknown",
        ],
    );
}

#[test]
fn registration() {
    check(
        "registration",
        &[
            "0 IN-REGISTER|CODE=401, 1 IN-REGISTER|CODE=200 => answered: 200 OK",
            "0 IN-REGISTER|CODE=403 => released: 403 Forbidden",
            "0 IN-REGISTER, 1 IN-REGISTER|CODE=500 => failed: 500 Server Internal Error",
            "0 IN-REGISTER, 1 IN-REGISTER|CODE=401 => unknown",
        ],
    );
}

#[test]
fn a_step_decides_neither_service_nor_parties_nor_outcome() {
    let steps = "0 DIAMETER|MSISDN=1|RC_ROOT=2001|REQ_TYPE=1, 1 SRISM|MSISDN=2, 2 SRISM-SHUTDOWN";
    let call = call_of(&format!("{steps}, 3 SMS-IDP|DSN=4:1:1"));
    assert_eq!((call.service.as_deref(), call.outcome), (Some("sms"), Outcome::Unknown));
    assert_eq!((call.calling, call.called.as_deref(), call.connected), (None, Some("4"), false));

    let lookup = call_of(steps);
    assert_eq!((lookup.called.as_deref(), lookup.outcome), (Some("2"), Outcome::Failed));
    assert_eq!(call_of("0 SHUTDOWN").service, None);
}

#[test]
fn each_result_goes_to_its_own_attempt() {
    for (steps, expected) in [
        (
            "0 TERMINATION, 2 SETUP-ERR, 2 TERMINATION, 5 ANSWER, 9 TEARDOWN, 9 TERMINATION, 12 ABANDON",
            "failed; answered ring 3 talk 4; abandoned",
        ),
        (
            "0 OUT-INVITE-BLEG, 2 OUT-INVITE-BLEG|CODE=486, 2 OUT-INVITE-BLEG, 5 OUT-INVITE-BLEG|CODE=200",
            "released; answered ring 3",
        ),
        (
            "0 OUT-INVITE-BLEG|CODE=480, 5 OUT-INVITE-BLEG|CODE=200, 9 IN-BYE",
            "released; answered talk 4",
        ),
        (
            "0 OUT-INVITE-BLEG|CALLED=1, 1 OUT-INVITE-BLEG|CALLED=2, 3 OUT-INVITE-BLEG|CALLED=1|CODE=200, \
             4 OUT-INVITE-BLEG|CALLED=2|CODE=486, 9 IN-BYE",
            "answered ring 3 talk 6; released",
        ),
        (
            "0 TERMINATION, 1 OUT-INVITE-BLEG|CODE=486, 2 OUT-INVITE-BLEG|CODE=200, 3 ANSWER",
            "answered ring 3",
        ),
    ] {
        let mut attempts = Vec::new();
        for attempt in call_of(steps).attempts {
            attempts.push(describe(attempt.outcome, attempt.ring_ms, attempt.talk_ms));
        }
        assert_eq!(attempts.join("; "), expected, "{steps}");
    }
}

#[test]
fn a_reused_key_is_split_only_where_another_call_starts() {
    for (steps, expected) in [
        ("0 INITIALDP, 5 RELEASE, 9 FLOW, 9 INITIALDP", 2),
        ("0 IN-INVITE-ALEG|CODE=486, 9 IN-INVITE-ALEG|CODE=200", 2),
        ("0 INITIALDP, 5 RELEASE, 100 SMS-IDP", 2),
        ("0 IN-INVITE-ALEG, 90 IN-INVITE-ALEG|CODE=200", 1),
        ("0 IN-INVITE-ALEG, 2 IN-CANCEL-ALEG, 3 IN-INVITE-ALEG|CODE=487", 1),
        ("0 INITIALDP, 1 ANSWER, 200 SRISM, 300 TEARDOWN, 301 DIAMETER|REQ_TYPE=1", 1),
    ] {
        let mut uses = Uses::new(Origin::Edrs);
        let mut calls = Vec::new();
        for summary in steps.split(',').map(summary_of) {
            let time_ms = summary.first_ms;
            calls.extend(uses.add(summary, time_ms));
        }
        calls.extend(std::iter::from_fn(|| uses.end_one()));
        assert_eq!(calls.len(), expected, "{steps}");
    }
}

#[test]
fn a_very_long_call_stays_small_in_any_order_and_claims_no_talk_time() {
    let mut steps = vec!["3599 SHUTDOWN".to_owned()];
    for second in 0..1500 {
        steps.push(format!("{} ANSWER", second * 2));
        steps.push(format!("{} TEARDOWN", second * 2 + 1));
    }
    let mut rng = fastrand::Rng::with_seed(4);
    let mut merged_in_some_order = || {
        rng.shuffle(&mut steps);
        let mut halves = [Summary::default(), Summary::default()];
        for step in &steps {
            halves[rng.usize(..2)].merge(summary_of(step));
        }
        let [mut whole, rest] = halves;
        whole.merge(rest);
        whole
    };
    let whole = merged_in_some_order();
    let kept = format!("{whole:?}");
    assert!(kept == format!("{:?}", merged_in_some_order()));
    assert_eq!(kept.matches("Mark {").count(), 2001);
    let call = whole.into_call("7".to_owned(), &Rules::built_in());
    assert_eq!((call.records, call.outcome, call.talk_ms), (3001, Outcome::Failed, None));

    // Steps use up none of the call's room.
    let updates: String =
        (2..2000).map(|second| format!(", {second} DIAMETER|RC_ROOT=2001")).collect();
    assert_eq!(call_of(&format!("1 ANSWER{updates}, 2001 HANGUP")).talk_ms, Some(2_000_000));
}
