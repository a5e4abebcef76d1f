//! Tests that imports run one way. This crate is internal, and holds nothing but tests.
//!
//! There are two rules:
//!
//! - A crate uses only those crates of the workspace that `rooms.rs` allows it.
//! - Inside a crate, sibling modules form no circle. A module counts together with everything
//!   below it, so `a::x` using `b` and `b` using `a::y` is a circle. A parent and its own children
//!   may use each other. Code under `#[cfg(test)]` is left out.

#![cfg(test)]

mod circles;
mod modules;
mod resolve;
mod rooms;
mod workspace;

use crate::modules::Modules;

#[test]
fn no_modules_import_each_other() {
    let mut complaints = String::new();
    for package in workspace::packages().unwrap() {
        for root in package.roots() {
            let modules = Modules::read(root, &|path| std::fs::read_to_string(path)).unwrap();
            for circle in circles::find(&modules) {
                let name = format!("{}: {}", package.name, circle.name());
                complaints += &format!("These modules form a circle. {name}\n");
                for import in &circle.imports {
                    complaints += &format!("    {import}\n");
                }
            }
        }
    }
    assert!(complaints.is_empty(), "\n{complaints}");
}

#[test]
fn each_crate_uses_only_the_crates_that_it_may() {
    let packages = workspace::packages().unwrap();
    assert!(packages.iter().any(|package| package.name == "callbook-format"));
    let complaints = rooms::check(&packages);
    assert!(complaints.is_empty(), "\n{}", complaints.join("\n"));
}
