//! What an operator is told when forwarding meets something that only a person can judge.

const ADOPT: &str = "`callbook adopt --forward`";

pub(super) fn centre_is_behind(cause: &str) -> String {
    format!(
        "the centre has lost records that it had confirmed ({cause}): its data folder was lost, \
         replaced or restored from a backup. Nothing more is sent, and the backlog is kept. Bring \
         the centre's data folder back, or run {ADOPT} here to go on without those records"
    )
}

pub(super) fn other_copy(cause: &str) -> String {
    format!(
        "another copy of this data folder has forwarded to the centre ({cause}): this node is a \
         clone, has been cloned, or was restored from a backup. Nothing more is sent, and the \
         backlog is kept. Run {ADOPT} here to go on as a node of its own. A backlog that both \
         copies have is stored once, but input that each has read for itself arrives twice"
    )
}

pub(super) fn fork() -> String {
    format!(
        "a copy of this running daemon has forwarded other records in the place of its own: the \
         machine was cloned or reverted with its memory. Nothing more is sent, and the backlog is \
         kept. Run {ADOPT} here to send it. What was in the backlog when the copy was made then \
         arrives twice"
    )
}

pub(super) fn goes_on_as_copy() -> String {
    "forward: this data folder is a copy, or its host name has changed, so it goes on as a node of \
     its own. If it is a clone, a backlog that both copies have is stored once, but input that \
     each reads for itself arrives twice"
        .to_owned()
}

pub(super) fn has_twin() -> String {
    format!(
        "forward: another copy of this data folder keeps taking over its connection to the centre: \
         this node is a clone, or has been cloned. The second copy to send a record will wait for \
         {ADOPT}"
    )
}

pub(super) fn new_centre(earlier: &str, now: &str) -> String {
    format!(
        "forward: {now} does not have what was forwarded to {earlier}; it gets the backlog and all \
         later records"
    )
}

/// `route` leads from us back to us.
pub(super) fn route_is_loop(route: &[&str]) -> String {
    format!(
        "forwarding would go in a loop: {}. Nothing is sent, and the backlog is kept. Change \
         `[forward] to` on one of them, and restart it",
        route.join(" → ")
    )
}

pub(super) fn records_would_loop(centre: &str) -> String {
    format!(
        "forwarding would go in a loop: the backlog has records that came from {centre}. Nothing \
         more is sent, and the backlog is kept. Change `[forward] to`, or run {ADOPT} here to put \
         those records in rejected/ and send the others"
    )
}

pub(super) fn token_is_refused() -> String {
    "the centre wants a token, and has not been given the right one; check `[forward] token_file`"
        .to_owned()
}

pub(super) fn centre_is_old() -> String {
    "the daemon there is an older Callbook, which cannot take forwarded records; upgrade it"
        .to_owned()
}
