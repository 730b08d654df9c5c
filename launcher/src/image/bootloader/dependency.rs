//! Finds a kernel's `bootloader` dependency, and the build settings that the dependency declares.

use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::cache::CacheKey;
use crate::error::{Context as _, Error, Result};
use crate::image::context::ImageContext;
use crate::image::{store, tool};

/// What `cargo metadata` reports about the `bootloader` crate that a kernel depends on.
#[derive(Debug, Serialize, Deserialize)]
pub struct BootloaderDependency {
    pub name: String,
    /// The crate's source directory. In the cached JSON, this field has the fixed name `folder`, so
    /// that existing cache files stay readable.
    #[serde(rename = "folder")]
    pub directory: PathBuf,
    /// The name of the crate's target specification, a JSON file in `directory`.
    pub target: String,
    /// The standard library crates that the bootloader needs, as the value of `-Zbuild-std`.
    pub build_std: String,
    pub features: Vec<String>,
}

impl BootloaderDependency {
    /// Finds the `bootloader` dependency of the package whose `Cargo.toml` is at `manifest`.
    /// `cargo metadata` is slow, so its answer is cached under `key`.
    pub fn find(context: &ImageContext, manifest: &Path, key: &CacheKey) -> Result<Self> {
        let file = store::cached(context, "dependency", key, |file| {
            let json = serde_json::to_vec(&Self::query_cargo(manifest)?).unwrap_or_default();
            fs::write(file, json).context("write", file.display())
        })?;
        match serde_json::from_slice::<Self>(&fs::read(file).unwrap_or_default()) {
            Ok(cached) if cached.directory.is_dir() => Ok(cached),
            _ => Self::query_cargo(manifest),
        }
    }

    fn query_cargo(manifest: &Path) -> Result<Self> {
        let metadata = cargo_metadata(manifest)?;
        let nodes = &metadata["resolve"]["nodes"];
        let kernel = entry(nodes, "id", &metadata["resolve"]["root"]);
        let id = &entry(&kernel["deps"], "name", &"bootloader".into())["pkg"];
        let package = entry(&metadata["packages"], "id", id);
        let build_settings = &package["metadata"]["bootloader"];

        let refuse = |cause: &str| {
            let remedy = "add `bootloader = \"0.9\"` to its dependencies, or set `bootloader.kind`";
            Error::new("build the bootloader of", manifest.display(), cause).with_remedy(remedy)
        };
        let Some(manifest_path) = package["manifest_path"].as_str() else {
            return Err(refuse("it has no dependency named `bootloader`"));
        };
        let Some(target) = build_settings["target"].as_str() else {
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
            directory: Path::new(manifest_path).with_file_name(""),
            target: target.into(),
            build_std: build_settings["build-std"]
                .as_str()
                .unwrap_or("core")
                .into(),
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

/// Returns the object in the JSON array `list` whose field `key` equals `wanted`, or else null.
fn entry<'a>(list: &'a Value, key: &str, wanted: &Value) -> &'a Value {
    let Value::Array(entries) = list else {
        return &Value::Null;
    };
    let found = entries.iter().find(|entry| entry[key] == *wanted);
    found.unwrap_or(&Value::Null)
}
