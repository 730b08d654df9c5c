//! Parsing the indexes, manifests and configurations of the OCI image specification. Docker's
//! formats have the same structure.

use serde::Deserialize;

use super::digest;
use crate::arch::Arch;

pub const MEDIA_TYPES: [&str; 4] = [
    "application/vnd.oci.image.index.v1+json",
    "application/vnd.oci.image.manifest.v1+json",
    "application/vnd.docker.distribution.manifest.list.v2+json",
    "application/vnd.docker.distribution.manifest.v2+json",
];
const MAX_LAYERS: usize = 256;

/// The parsed response of a registry to a request for a manifest.
#[derive(Debug)]
pub enum OciManifest {
    /// A multi-platform index. The value is the digest of its manifest for the wanted architecture.
    Index(String),
    /// The manifest of a single image.
    Image {
        config: OciDescriptor,
        layers: Vec<OciDescriptor>,
    },
}

/// An OCI content descriptor: the media type, digest and size of a manifest, a configuration or a
/// layer.
#[derive(Debug, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct OciDescriptor {
    #[serde(default)]
    media_type: String,
    pub digest: String,
    pub size: u64,
    platform: Option<OciPlatform>,
}

/// The operating system and architecture of one image in an OCI index.
#[derive(Debug, Deserialize)]
struct OciPlatform {
    architecture: String,
    os: String,
}

/// The JSON fields of an OCI index or manifest, before it is known which of the two it is.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ManifestJson {
    schema_version: u32,
    manifests: Option<Vec<OciDescriptor>>,
    config: Option<OciDescriptor>,
    layers: Option<Vec<OciDescriptor>>,
}

impl OciManifest {
    /// Parses an index or a manifest. Each digest in the result is valid, and so is safe to put
    /// into a URL.
    pub fn parse(bytes: &[u8], arch: Arch) -> Result<Self, String> {
        let document: ManifestJson =
            serde_json::from_slice(bytes).map_err(|_| "its manifest is not valid")?;
        if document.schema_version != 2 {
            return Err(format!(
                "its manifest has the schema {}, and not 2",
                document.schema_version
            ));
        }
        if let Some(manifests) = document.manifests {
            return Ok(Self::Index(
                choose(&manifests, arch)?.checked()?.digest.clone(),
            ));
        }
        let config = document
            .config
            .ok_or("its manifest names no configuration")?;
        let layers = document.layers.unwrap_or_default();
        if layers.len() > MAX_LAYERS {
            return Err(format!("it has more than {MAX_LAYERS} layers"));
        }
        for descriptor in layers.iter().chain([&config]) {
            descriptor.checked()?;
        }
        if layers
            .iter()
            .any(|layer| layer.media_type.ends_with("+encrypted"))
        {
            return Err("its layers are encrypted".into());
        }
        Ok(Self::Image { config, layers })
    }
}

impl OciDescriptor {
    /// Fails unless the descriptor's digest is valid.
    fn checked(&self) -> Result<&Self, String> {
        if !digest::is_valid(&self.digest) {
            return Err("its manifest holds a digest that is not a valid sha256 or sha512".into());
        }
        Ok(self)
    }

    /// Whether this describes the configuration of a container image, and not of another kind of
    /// artifact.
    pub fn is_image_config(&self) -> bool {
        self.media_type.ends_with("image.config.v1+json")
            || self.media_type.ends_with("container.image.v1+json")
    }

    fn is_for(&self, arch: Arch) -> bool {
        self.platform.as_ref().is_some_and(|platform| {
            platform.os == "linux"
                && platform
                    .architecture
                    .parse()
                    .is_ok_and(|own: Arch| own == arch)
        })
    }
}

/// Returns the first of `manifests` that is for `arch`, or else the first that names no platform.
fn choose(manifests: &[OciDescriptor], arch: Arch) -> Result<&OciDescriptor, String> {
    let known = || {
        manifests.iter().filter(|entry| {
            entry.media_type.is_empty() || MEDIA_TYPES.contains(&&*entry.media_type)
        })
    };
    let matching = known().find(|entry| entry.is_for(arch));
    matching
        .or_else(|| known().find(|entry| entry.platform.is_none()))
        .ok_or_else(|| {
            // Leave entries with the platform `unknown` out of the error message. They are build
            // attestations, not images.
            let platforms = known()
                .filter_map(|entry| entry.platform.as_ref())
                .filter(|platform| platform.os != "unknown");
            let names: Vec<String> = platforms
                .take(20)
                .map(|platform| format!("{:.20}/{:.20}", platform.os, platform.architecture))
                .collect();
            format!(
                "it has no image for the architecture {arch}, only for: {}",
                names.join(", ")
            )
        })
}

/// Returns the environment variables in an image's configuration, each as `NAME=VALUE`.
pub fn variables(config: &[u8]) -> Result<Vec<String>, String> {
    let config: serde_json::Value =
        serde_json::from_slice(config).map_err(|_| "its configuration is not valid")?;
    let list = config["config"]["Env"].as_array().into_iter().flatten();
    Ok(list
        .filter_map(|entry| Some(entry.as_str()?.into()))
        .collect())
}
