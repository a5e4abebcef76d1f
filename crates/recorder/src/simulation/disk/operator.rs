//! What a person does to whole folders and files. It takes long enough for earlier names to become durable.

use std::path::Path;

use super::{Machine, Node};
use crate::stored_path::rebase;

/// Whether a copy has the labels, as with `cp -a`, or not, as with `cp -r`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Labels {
    Kept,
    Dropped,
}

impl Machine {
    pub fn exists(&self, path: &Path) -> bool {
        self.node(path).is_ok()
    }

    /// Whether there is any file or label under a folder.
    pub fn has_anything_in(&self, folder: &Path) -> bool {
        self.tree(folder).any(|(_, node)| !matches!(node, Node::Folder(_)))
    }

    pub fn make_folder(&mut self, folder: &Path) {
        self.settle_names();
        for path in folder.ancestors() {
            if !self.exists(path) {
                let inode = self.new_inode(Vec::new());
                self.put(path, Node::Folder(inode));
            }
        }
    }

    /// Makes a new file, in place of any other of that name.
    pub fn put_file(&mut self, path: &Path, content: &[u8]) {
        self.make_folder(path.parent().unwrap());
        let inode = self.new_inode(content.to_vec());
        self.put(path, Node::File(inode));
    }

    pub fn remove_tree(&mut self, root: &Path) {
        self.settle_names();
        self.names.retain(|path, _| !path.starts_with(root));
        self.durable_names.retain(|path, _| !path.starts_with(root));
    }

    pub fn move_tree(&mut self, from: &Path, to: &Path) {
        self.make_folder(to.parent().unwrap());
        let nodes: Vec<_> = self.tree(from).map(|(path, node)| (path.clone(), *node)).collect();
        self.remove_tree(from);
        for (mut path, node) in nodes {
            rebase(&mut path, from, to);
            self.put(&path, node);
        }
    }

    pub fn copy_tree(&mut self, from: &Path, to: &Path, labels: Labels) {
        self.make_folder(to.parent().unwrap());
        let nodes: Vec<_> = self.tree(from).map(|(path, node)| (path.clone(), *node)).collect();
        for (mut path, node) in nodes {
            let copy = match node {
                Node::Folder(_) => Node::Folder(self.new_inode(Vec::new())),
                Node::File(inode) => Node::File(self.new_inode(self.inodes[inode].cached.clone())),
                Node::Label(_) if labels == Labels::Dropped => continue,
                Node::Label(_) => node,
            };
            rebase(&mut path, from, to);
            self.put(&path, copy);
        }
    }

    fn put(&mut self, path: &Path, node: Node) {
        self.names.insert(path.to_owned(), node);
        self.durable_names.insert(path.to_owned(), node);
    }

    fn settle_names(&mut self) {
        self.persist_names(vec![true; self.unsynced_names.len()]);
    }
}
