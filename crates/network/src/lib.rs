//! Accepts connections, and decides who may do what over them.
//!
//! The daemon and `callbook ui` both stand behind it. It gives each connection its TLS, a place
//! among a bounded number, and a [`peer::Peer`] that [`access::Access`] can judge. What is then said
//! over the connection is the caller's matter.
//!
//! This crate is internal to the `callbook` program.

pub mod access;
mod credentials;
pub mod http;
pub mod listener;
pub mod peer;
pub mod seats;
pub mod settings;
pub mod stream;
mod users;

/// The threads that serve connections.
pub fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(cores.min(8))
        .max_blocking_threads(16)
        .thread_name("network")
        .enable_all()
        .build()
}
