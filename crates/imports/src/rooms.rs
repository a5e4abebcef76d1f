//! Which crate of the workspace may use which.

use crate::workspace::Package;

const ROOT: &str = "callbook";
const PREFIX: &str = "callbook-";

/// Each crate but the root, with the crates that it may use. The root may use them all.
const MAY_USE: &[(&str, &[&str])] = &[
    ("format", &[]),
    ("source", &["format"]),
    ("calls", &["format"]),
    ("query", &["format", "source", "calls"]),
    ("web", &["format", "source", "calls", "query"]),
    ("recorder", &["format"]),
    ("kafka", &["format", "recorder"]),
    ("postgres", &["format", "recorder", "calls"]),
    ("watch", &["format", "source", "recorder"]),
    ("client", &["format"]),
    ("forward", &["format", "recorder", "client"]),
    ("network", &["source", "web", "recorder", "client"]),
    ("daemon", &["format", "query", "recorder", "watch", "forward", "network"]),
    // These are tools, and no part of the product.
    ("bench", &["format", "client"]),
    ("surface", &["format", "client"]),
    ("imports", &[]),
];

/// Returns a complaint for each dependency that is forbidden, and each crate that has no rule.
pub fn check(packages: &[Package]) -> Vec<String> {
    let mut complaints = Vec::new();
    for package in packages {
        if package.name == ROOT {
            continue;
        }
        let room = room_of(&package.name);
        let Some((_, allowed)) = MAY_USE.iter().find(|(name, _)| *name == room) else {
            complaints.push(format!("{} has no line in MAY_USE", package.name));
            continue;
        };
        for dependency in &package.dependencies {
            let is_ours = packages.iter().any(|other| other.name == dependency.name);
            if is_ours && !allowed.contains(&room_of(&dependency.name)) {
                complaints.push(format!("{} may not use {}", package.name, dependency.name));
            }
        }
    }
    complaints
}

fn room_of(package: &str) -> &str {
    package.strip_prefix(PREFIX).unwrap_or(package)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workspace::Dependency;

    fn package(name: &str, uses: &[&str]) -> Package {
        let dependencies = uses.iter().map(|&name| Dependency { name: name.to_owned() }).collect();
        Package { name: name.to_owned(), dependencies, targets: Vec::new() }
    }

    #[test]
    fn a_forbidden_dependency_and_a_crate_with_no_rule_are_named() {
        let packages = [
            package("callbook", &["callbook-query", "callbook-recorder"]),
            package("callbook-format", &["memchr"]),
            package("callbook-query", &["callbook-format", "callbook-recorder"]),
            package("callbook-recorder", &["callbook-format", "callbook"]),
            package("callbook-attic", &[]),
        ];
        let expected = [
            "callbook-query may not use callbook-recorder",
            "callbook-recorder may not use callbook",
            "callbook-attic has no line in MAY_USE",
        ];
        assert_eq!(check(&packages), expected);
    }
}
