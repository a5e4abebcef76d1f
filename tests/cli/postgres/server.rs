//! A real server of one test's own, and `psql` to ask it.

use std::net::TcpListener;
use std::process::Command;

use super::*;

const CONTROL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/postgres-server");

pub struct Server {
    folder: tempfile::TempDir,
    pub port: u16,
}

impl Server {
    pub fn new() -> Self {
        // Below the ports that the system hands out, so that it stays free while the server is down.
        let is_free = |port: &u16| TcpListener::bind(("127.0.0.1", *port)).is_ok();
        let port = std::iter::repeat_with(|| fastrand::u16(10_000..30_000)).find(is_free).unwrap();
        let server = Self { folder: tempfile::tempdir().unwrap(), port };
        server.control("create", &[&port.to_string()]).exits(0);
        server
    }

    pub fn control(&self, verb: &str, arguments: &[&str]) -> Run {
        Run::of(Command::new(CONTROL).arg(verb).arg(self.folder.path()).args(arguments), b"")
    }

    /// Runs a line of bash in its folder.
    pub fn shell(&self, line: &str) {
        Run::of(Command::new("bash").current_dir(&self.folder).args(["-c", line]), b"").exits(0);
    }

    pub fn authority(&self) -> String {
        self.folder.path().join("authority.pem").display().to_string()
    }

    pub fn url_at(&self, port: u16) -> String {
        let trust = format!("sslmode=verify-full&sslrootcert={}", self.authority());
        format!("postgresql://callbook:s3cret@localhost:{port}/reporting?{trust}")
    }

    /// More keys of `[postgres]` may follow.
    pub fn config(&self) -> String {
        format!("[postgres]\nurl = '{}'\n", self.url_at(self.port))
    }

    #[track_caller]
    pub fn ask(&self, sql: &str) -> String {
        self.control("psql", &["-c", sql]).exits(0).out.trim_end().to_owned()
    }

    /// Each row as our JSON would have it, without some columns.
    #[track_caller]
    pub fn json(&self, query: &str, left_out: &[&str]) -> Vec<Value> {
        let text =
            self.ask(&format!("SELECT jsonb_strip_nulls(to_jsonb(it)) FROM ({query}) AS it"));
        let mut rows = Vec::new();
        for line in text.lines() {
            let mut row: serde_json::Map<String, Value> = serde_json::from_str(line).unwrap();
            row.retain(|name, _| !left_out.contains(&name.as_str()));
            for name in ["time", "start", "end"] {
                if let Some(Value::String(time)) = row.get_mut(name) {
                    *time = format!("{:.3}", time.parse::<jiff::Timestamp>().unwrap());
                }
            }
            rows.push(row.into());
        }
        rows
    }

    /// The field `N` of every EDR, in order.
    pub fn numbers(&self) -> Vec<u64> {
        let text = self.ask("SELECT (fields ->> 'N')::bigint FROM edr ORDER BY 1");
        text.lines().map(|line| line.parse().unwrap()).collect()
    }

    pub fn partitions_of(&self, table: &str) -> String {
        self.ask(&format!(
            "SELECT string_agg(inhrelid::regclass::text, ' ' ORDER BY inhrelid::regclass::text)
             FROM pg_inherits WHERE inhparent = '{table}'::regclass"
        ))
    }

    #[track_caller]
    pub fn has_the_calls_of(&self, scratch: &Scratch, paths: &str) {
        eventually("no call is pending", || {
            self.ask("SELECT count(*) FROM callbook_pending") == "0"
        });
        let listed = scratch.run(&format!("calls --keep-copies --format jsonl {paths}")).exits(0);
        assert_same(self.json("SELECT 'call' AS kind, * FROM call", &[]), listed.json());
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.control("stop", &[]);
        if std::thread::panicking() {
            let log = std::fs::read_to_string(self.folder.path().join("log")).unwrap_or_default();
            eprintln!(
                "--- PostgreSQL\n{}",
                &log[log.floor_char_boundary(log.len().saturating_sub(3000))..]
            );
        }
    }
}
