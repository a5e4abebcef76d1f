//! Finds the sibling modules that import each other, directly or through others.

use std::collections::{BTreeMap, BTreeSet};

use crate::modules::{Modules, Segments};
use crate::resolve::defining_module;

/// Siblings of which each leads to every other.
pub struct Circle {
    members: BTreeSet<Segments>,
    /// For each member that uses another, one place where it does.
    pub imports: Vec<String>,
}

impl Circle {
    pub fn name(&self) -> String {
        let names: Vec<String> = self.members.iter().map(|member| member.join("::")).collect();
        names.join(", ")
    }
}

/// For each module, the siblings that it uses, each with an example.
type Graph = BTreeMap<Segments, BTreeMap<Segments, String>>;

pub fn find(modules: &Modules) -> Vec<Circle> {
    let graph = uses_among_siblings(modules);
    let mut circles: Vec<Circle> = Vec::new();
    for start in graph.keys() {
        if circles.iter().any(|circle| circle.members.contains(start)) {
            continue;
        }
        let mut members = reachable(&graph, start);
        members.retain(|member| reachable(&graph, member).contains(start));
        if members.is_empty() {
            continue;
        }
        let mut imports = Vec::new();
        for member in &members {
            for (used, example) in &graph[member] {
                if members.contains(used) {
                    imports.push(example.clone());
                }
            }
        }
        circles.push(Circle { members, imports });
    }
    circles
}

fn uses_among_siblings(modules: &Modules) -> Graph {
    let mut graph = Graph::new();
    for (user, module) in &modules.0 {
        for path in &module.mentioned {
            let Some(used) = defining_module(modules, user, path) else { continue };
            // Where the two paths part, there stand the siblings. A parent and its child never part.
            let Some(depth) = user.iter().zip(&used).position(|(a, b)| a != b) else { continue };
            let example =
                format!("{} uses {} of {}", user.join("::"), path.join("::"), used.join("::"));
            let siblings = graph.entry(user[..=depth].to_vec()).or_default();
            siblings.entry(used[..=depth].to_vec()).or_insert(example);
        }
    }
    graph
}

/// The modules to which `start` leads in one step or more.
fn reachable(graph: &Graph, start: &Segments) -> BTreeSet<Segments> {
    let mut reached = BTreeSet::new();
    let mut waiting = vec![start];
    while let Some(module) = waiting.pop() {
        let Some(siblings) = graph.get(module) else { continue };
        for used in siblings.keys() {
            if reached.insert(used.clone()) {
                waiting.push(used);
            }
        }
    }
    reached
}

#[cfg(test)]
mod tests {
    use std::io;
    use std::path::Path;

    use super::*;

    fn circles_in_files(files: &[(&str, &str)]) -> anyhow::Result<Vec<String>> {
        let read_file = |path: &Path| match files.iter().find(|(name, _)| path == Path::new(name)) {
            Some((_, source)) => Ok(source.to_string()),
            None => Err(io::ErrorKind::NotFound.into()),
        };
        let modules = Modules::read(Path::new("src/lib.rs"), &read_file)?;
        Ok(find(&modules).iter().map(Circle::name).collect())
    }

    fn circles_in(source: &str) -> Vec<String> {
        circles_in_files(&[("src/lib.rs", source)]).unwrap()
    }

    /// A crate in which `b` uses `a`, and `a` holds this code.
    fn with_a(code: &str) -> String {
        format!(
            "pub use b::{{B, B as Renamed, run}};
            mod a {{ pub struct A; {code} }}
            mod b {{ use crate::a::A; pub struct B; pub fn run() {{}} }}"
        )
    }

    #[test]
    fn every_way_to_name_a_sibling_closes_a_circle() {
        for code in [
            "use crate::b::B;",
            "use super::b::{self as other};",
            "use crate::b::*;",
            "use crate::B;",
            "use crate::{Renamed as Again};",
            "use crate::b::MadeByAMacro;",
            "use super::*; struct S(B);",
            "use super::*; fn f() { run() }",
            "fn f() { use crate::run; }",
            "fn f() { self::super::b::run() }",
            "fn f(_: Vec<crate::B>) {}",
            "impl crate::B {}",
            r#"fn f() { println!("{:?}", [crate::b::run()]) }"#,
            "mod inner { use super::super::B; }",
            r#"#[cfg(feature = "x")] use crate::B;"#,
        ] {
            assert_eq!(circles_in(&with_a(code)), ["a, b"], "{code}");
        }
    }

    #[test]
    fn what_does_not_use_the_sibling_closes_none() {
        for code in [
            "",
            "use other_crate::b::B;",
            "use super::*; struct B; fn f(run: B) -> B { run }",
            "#[cfg(test)] mod tests { use crate::B; }",
            "#[cfg(test)] use crate::B;",
            "/** See [`crate::B`]. */ fn f() {}",
        ] {
            assert!(circles_in(&with_a(code)).is_empty(), "{code}");
        }
    }

    #[test]
    fn a_longer_circle_is_named_without_those_outside_it() {
        let source = "mod a { use crate::b; } mod b { use crate::{c, e}; } mod c { use crate::a; }
            mod d { use crate::a; } mod e {}";
        assert_eq!(circles_in(source), ["a, b, c"]);
    }

    #[test]
    fn cousins_count_for_their_parents() {
        let source = "mod a { pub mod x { use crate::b::y; } pub mod z {} }
            mod b { pub mod y {} mod w { use crate::a::z; } }";
        assert_eq!(circles_in(source), ["a, b"]);
    }

    #[test]
    fn a_parent_and_its_children_may_use_each_other() {
        let source = "mod a { pub struct A; pub use x::*; use y::Y;
            mod x { use super::*; pub struct X(A); } mod y { use super::{A, X}; pub struct Y; } }";
        assert!(circles_in(source).is_empty());
    }

    #[test]
    fn files_are_followed_and_a_missing_one_is_an_error() {
        let files = [
            ("src/lib.rs", "mod a;"),
            ("src/a.rs", "mod x; mod y; pub use x::x; pub use y::*;"),
            ("src/a/x.rs", "use super::Y; pub fn x() {}"),
            ("src/a/y/mod.rs", "use super::x; pub struct Y;"),
        ];
        assert_eq!(circles_in_files(&files).unwrap(), ["a::x, a::y"]);
        let error = circles_in_files(&files[..2]).unwrap_err();
        assert_eq!(error.to_string(), "cannot read src/a/x.rs");
    }
}
