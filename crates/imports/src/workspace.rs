//! Asks Cargo what the workspace holds.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use serde::Deserialize;

#[derive(Deserialize)]
struct Metadata {
    packages: Vec<Package>,
}

#[derive(Deserialize)]
pub struct Package {
    pub name: String,
    /// Of every kind: for tests and build scripts too, and under any feature.
    pub dependencies: Vec<Dependency>,
    pub targets: Vec<Target>,
}

#[derive(Deserialize)]
pub struct Dependency {
    pub name: String,
}

#[derive(Deserialize)]
pub struct Target {
    kind: Vec<String>,
    src_path: PathBuf,
}

impl Package {
    /// The first file of each of its libraries, programs and examples.
    pub fn roots(&self) -> Vec<&Path> {
        let mut roots = Vec::new();
        for target in &self.targets {
            if target.kind != ["test"] {
                roots.push(target.src_path.as_path());
            }
        }
        roots
    }
}

pub fn packages() -> Result<Vec<Package>> {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--format-version", "1", "--no-deps", "--offline"])
        .output()?;
    ensure!(output.status.success(), "cargo failed: {}", String::from_utf8_lossy(&output.stderr));
    let metadata: Metadata = serde_json::from_slice(&output.stdout)?;
    Ok(metadata.packages)
}
