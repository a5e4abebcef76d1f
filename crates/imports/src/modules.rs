//! Reads a crate's source into its modules: what each defines, imports and mentions.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use proc_macro2::{TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{Attribute, Item, UseTree};

/// A path such as `crate::a::B`, in its parts. A module's own path has no `crate` before it.
pub type Segments = Vec<String>;

type ReadFile<'a> = &'a dyn Fn(&Path) -> io::Result<String>;

/// Every module of one crate, by its path.
pub struct Modules(pub BTreeMap<Segments, Module>);

#[derive(Default)]
pub struct Module {
    /// The names of its items, apart from its child modules.
    pub defined: BTreeSet<String>,
    /// The names that `use` brings in, each with the path that it stands for.
    pub imported: BTreeMap<String, Segments>,
    /// The paths before each `::*`.
    pub globs: Vec<Segments>,
    /// Every path in its code, as it is written.
    pub mentioned: BTreeSet<Segments>,
}

impl Modules {
    /// Reads the crate whose first file is `root`.
    pub fn read(root: &Path, read_file: ReadFile<'_>) -> Result<Self> {
        let mut modules = Self(BTreeMap::new());
        let folder = root.parent().context("the first file has no folder")?;
        modules.add(Vec::new(), &parse(root, read_file)?, folder, read_file)?;
        Ok(modules)
    }

    /// Adds a module and all that is below it. The files of its children are in `folder`.
    fn add(
        &mut self,
        path: Segments,
        items: &[Item],
        folder: &Path,
        read_file: ReadFile<'_>,
    ) -> Result<()> {
        let mut module = Module::default();
        for item in items {
            let Item::Mod(child) = item else {
                module.add_item(item);
                continue;
            };
            if is_for_tests(&child.attrs) {
                continue;
            }
            let name = child.ident.to_string();
            let child_folder = folder.join(&name);
            let child_path = joined(&path, &name);
            match &child.content {
                Some((_, items)) => self.add(child_path, items, &child_folder, read_file)?,
                None => {
                    let items = parse(&file_of(&child_folder, read_file), read_file)?;
                    self.add(child_path, &items, &child_folder, read_file)?;
                }
            }
        }
        self.0.insert(path, module);
        Ok(())
    }
}

pub fn joined(path: &[String], name: &str) -> Segments {
    let mut longer = path.to_vec();
    longer.push(name.to_owned());
    longer
}

fn file_of(module_folder: &Path, read_file: ReadFile<'_>) -> PathBuf {
    let inside = module_folder.join("mod.rs");
    if read_file(&inside).is_ok() { inside } else { module_folder.with_extension("rs") }
}

fn parse(file: &Path, read_file: ReadFile<'_>) -> Result<Vec<Item>> {
    let context = || format!("cannot read {}", file.display());
    let source = read_file(file).with_context(context)?;
    Ok(syn::parse_file(&source).with_context(context)?.items)
}

fn is_for_tests(attributes: &[Attribute]) -> bool {
    attributes.iter().any(|attribute| match &attribute.meta {
        syn::Meta::List(list) => list.path.is_ident("cfg") && list.tokens.to_string() == "test",
        _ => false,
    })
}

impl Module {
    fn add_item(&mut self, item: &Item) {
        let (attributes, name) = match item {
            Item::Const(item) => (&item.attrs, Some(&item.ident)),
            Item::Enum(item) => (&item.attrs, Some(&item.ident)),
            Item::Fn(item) => (&item.attrs, Some(&item.sig.ident)),
            Item::Impl(item) => (&item.attrs, None),
            Item::Macro(item) => (&item.attrs, item.ident.as_ref()),
            Item::Static(item) => (&item.attrs, Some(&item.ident)),
            Item::Struct(item) => (&item.attrs, Some(&item.ident)),
            Item::Trait(item) => (&item.attrs, Some(&item.ident)),
            Item::Type(item) => (&item.attrs, Some(&item.ident)),
            Item::Union(item) => (&item.attrs, Some(&item.ident)),
            Item::Use(item) => (&item.attrs, None),
            _ => return self.visit_item(item),
        };
        if is_for_tests(attributes) {
            return;
        }
        if let Some(name) = name {
            self.defined.insert(name.to_string());
        }
        self.visit_item(item);
    }

    fn add_use(&mut self, before: &[String], tree: &UseTree) {
        match tree {
            UseTree::Path(path) => {
                self.add_use(&joined(before, &path.ident.to_string()), &path.tree)
            }
            UseTree::Name(name) => self.add_import(before, &name.ident, None),
            UseTree::Rename(name) => self.add_import(before, &name.ident, Some(&name.rename)),
            UseTree::Glob(_) => {
                self.globs.push(before.to_vec());
                self.mentioned.insert(before.to_vec());
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_use(before, tree);
                }
            }
        }
    }

    fn add_import(&mut self, before: &[String], last: &syn::Ident, alias: Option<&syn::Ident>) {
        let path = if last == "self" { before.to_vec() } else { joined(before, &last.to_string()) };
        let name = match alias {
            Some(alias) => alias.to_string(),
            None => path.last().expect("`self` follows a path").clone(),
        };
        self.mentioned.insert(path.clone());
        self.imported.insert(name, path);
    }

    /// A macro's input need not be Rust, so any names that `::` joins are taken for a path.
    fn add_tokens(&mut self, tokens: TokenStream) {
        let mut path = Vec::new();
        let mut colons = 0;
        for token in tokens {
            if matches!(&token, TokenTree::Punct(mark) if mark.as_char() == ':') {
                colons += 1;
                continue;
            }
            let continues_path = colons == 2 && matches!(token, TokenTree::Ident(_));
            if !continues_path {
                self.mention(std::mem::take(&mut path));
            }
            colons = 0;
            match token {
                TokenTree::Ident(name) => path.push(name.to_string()),
                TokenTree::Group(group) => self.add_tokens(group.stream()),
                TokenTree::Punct(_) | TokenTree::Literal(_) => {}
            }
        }
        self.mention(path);
    }

    fn mention(&mut self, path: Segments) {
        // A lone name in lower case is most often a variable. If it was imported by name, its
        // `use` is counted anyway.
        let is_lone_type = path.len() == 1 && path[0].starts_with(char::is_uppercase);
        if path.len() > 1 || is_lone_type {
            self.mentioned.insert(path);
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item_use(&mut self, item: &syn::ItemUse) {
        self.add_use(&[], &item.tree);
    }

    fn visit_impl_item_fn(&mut self, method: &syn::ImplItemFn) {
        if !is_for_tests(&method.attrs) {
            visit::visit_impl_item_fn(self, method);
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        self.mention(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_expr_call(&mut self, call: &syn::ExprCall) {
        if let syn::Expr::Path(function) = &*call.func
            && let Some(name) = function.path.get_ident()
        {
            self.mentioned.insert(vec![name.to_string()]);
        }
        visit::visit_expr_call(self, call);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(call.tokens.clone());
    }
}
