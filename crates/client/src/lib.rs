//! Log EDRs and traces to a Callbook daemon without waiting on it.
