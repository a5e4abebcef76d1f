//! Tests of the real binary, each in a scratch folder of its own.
//!
//! Those that need more than this checkout are ignored unless asked for; `.ci/run` shows how.

#![allow(clippy::unwrap_used, reason = "the helpers of tests fail by panicking too")]

mod access;
mod calls;
mod catalogue;
mod client;
mod config;
mod crash;
mod crowds;
mod dashboard;
mod estate;
mod export;
mod faults;
mod file_system;
mod filters;
mod folders;
mod follow;
mod forward;
mod harness;
mod http;
mod index;
#[cfg(feature = "kafka")]
mod kafka;
mod large_files;
mod limits;
mod numbers;
mod other_users;
mod peers;
#[cfg(feature = "postgres")]
mod postgres;
mod protocol;
mod reading;
mod record;
mod report;
mod routes;
mod rules;
mod samples;
mod shippers;
mod stopping;
mod traces;
mod upkeep;
mod verify;
mod watch;
mod web;
mod zones;
