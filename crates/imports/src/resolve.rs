//! Follows a path through imports and re-exports to the module that defines what it names.

use crate::modules::{Modules, Segments, joined};

/// The module that defines what `path` names when it is written in the module `from`. `None` for
/// what is not of this crate.
pub fn defining_module(modules: &Modules, from: &[String], path: &[String]) -> Option<Segments> {
    let mut resolver = Resolver { modules, under_way: Vec::new() };
    match resolver.path(from, path, Wanted::Anything)? {
        Named::Module(module) | Named::ItemOf(module) => Some(module),
    }
}

enum Named {
    Module(Segments),
    ItemOf(Segments),
}

/// A module and a function may have the same name. Before `::`, the module is meant.
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Parent,
    Anything,
}

struct Resolver<'a> {
    modules: &'a Modules,
    /// The names that are being looked up, since globs may lead back to where they started.
    under_way: Vec<Segments>,
}

impl Resolver<'_> {
    fn path(&mut self, from: &[String], path: &[String], wanted: Wanted) -> Option<Named> {
        let mut module = from.to_vec();
        for (index, segment) in path.iter().enumerate() {
            match segment.as_str() {
                "crate" => module.clear(),
                "self" => {}
                "super" => {
                    module.pop()?;
                }
                name => {
                    let wanted = if index + 1 < path.len() { Wanted::Parent } else { wanted };
                    match self.name(&module, name, wanted) {
                        Some(Named::Module(inner)) => module = inner,
                        Some(item) => return Some(item),
                        // A macro may have defined it there.
                        None if index > 0 && !self.is_imported(&module, name) => {
                            return Some(Named::ItemOf(module));
                        }
                        None => return None,
                    }
                }
            }
        }
        Some(Named::Module(module))
    }

    fn is_imported(&self, module: &[String], name: &str) -> bool {
        self.modules.0[module].imported.contains_key(name)
    }

    fn name(&mut self, module: &[String], name: &str, wanted: Wanted) -> Option<Named> {
        let full_path = joined(module, name);
        let is_child = self.modules.0.contains_key(&full_path);
        if is_child && wanted == Wanted::Parent {
            return Some(Named::Module(full_path));
        }
        if self.modules.0[module].defined.contains(name) {
            return Some(Named::ItemOf(module.to_vec()));
        }
        if is_child && !self.is_imported(module, name) {
            return Some(Named::Module(full_path));
        }
        if self.under_way.contains(&full_path) {
            return None;
        }
        self.under_way.push(full_path);
        let named = self.imported_name(module, name, wanted);
        self.under_way.pop();
        named
    }

    fn imported_name(&mut self, module: &[String], name: &str, wanted: Wanted) -> Option<Named> {
        let content = &self.modules.0[module];
        if let Some(path) = content.imported.get(name) {
            return self.path(module, path, wanted);
        }
        for glob in &content.globs {
            if let Some(Named::Module(source)) = self.path(module, glob, Wanted::Parent)
                && let Some(named) = self.name(&source, name, wanted)
            {
                return Some(named);
            }
        }
        None
    }
}
