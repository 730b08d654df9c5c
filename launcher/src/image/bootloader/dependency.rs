//! Finding a kernel's `bootloader` dependency, and how that wants to be built.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::cache::Key;
use crate::error::{Context as _, Error, Result};
use crate::image::context::Context;
use crate::image::{store, tool};

/// What `cargo metadata` says of the dependency.
#[derive(Debug, Serialize, Deserialize)]
pub struct Dependency {
    pub name: String,
    /// The cache stores this field under the name `folder`.
    #[serde(rename = "folder")]
    pub directory: PathBuf,
    /// The file in `directory` that describes its target.
    pub target: String,
    /// The parts of the standard library that it needs.
    pub build_std: String,
    pub features: Vec<String>,
}

impl Dependency {
    /// That of the package with this `manifest`. Cargo is slow, so it is asked once for each `key`.
    pub fn find(context: &Context, manifest: &Path, key: &Key) -> Result<Self> {
        let file = store::cached(context, "dependency", key, |file| {
            let json = serde_json::to_vec(&Self::ask_cargo(manifest)?).unwrap_or_default();
            fs::write(file, json).context("write", file.display())
        })?;
        match serde_json::from_slice::<Self>(&fs::read(file).unwrap_or_default()) {
            Ok(known) if known.directory.is_dir() => Ok(known),
            _ => Self::ask_cargo(manifest),
        }
    }

    fn ask_cargo(manifest: &Path) -> Result<Self> {
        let metadata = cargo_metadata(manifest)?;
        let nodes = &metadata["resolve"]["nodes"];
        let kernel = entry(nodes, "id", &metadata["resolve"]["root"]);
        let id = &entry(&kernel["deps"], "name", &"bootloader".into())["pkg"];
        let package = entry(&metadata["packages"], "id", id);
        let wishes = &package["metadata"]["bootloader"];

        let refuse = |cause: &str| {
            let remedy = "add `bootloader = \"0.9\"` to its dependencies, or set `bootloader.kind`";
            Error::new("build the bootloader of", manifest.display(), cause).with_remedy(remedy)
        };
        let Some(its_manifest) = package["manifest_path"].as_str() else {
            return Err(refuse("it has no dependency named `bootloader`"));
        };
        let Some(target) = wishes["target"].as_str() else {
            return Err(refuse(
                "that crate has no `package.metadata.bootloader.target`",
            ));
        };
        let enabled = &entry(nodes, "id", id)["features"];
        let mut features = Vec::<String>::deserialize(enabled).unwrap_or_default();
        if package["features"].get("binary").is_some() {
            features.push("binary".into());
        }
        Ok(Self {
            name: package["name"].as_str().unwrap_or_default().into(),
            directory: Path::new(its_manifest).with_file_name(""),
            target: target.into(),
            build_std: wishes["build-std"].as_str().unwrap_or("core").into(),
            features,
        })
    }
}

fn cargo_metadata(manifest: &Path) -> Result<Value> {
    let mut cargo = tool::cargo()?;
    cargo.args(["metadata", "--format-version=1"]);
    cargo.arg("--manifest-path").arg(manifest);
    let json = tool::output(&mut cargo, "read", manifest.display())?;
    serde_json::from_slice(&json).context("read the metadata of", manifest.display())
}

/// The object in `list` whose `key` is `wanted`, or else null.
fn entry<'a>(list: &'a Value, key: &str, wanted: &Value) -> &'a Value {
    let Value::Array(entries) = list else {
        return &Value::Null;
    };
    let found = entries.iter().find(|entry| entry[key] == *wanted);
    found.unwrap_or(&Value::Null)
}
