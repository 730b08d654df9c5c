//! Resolving an `oci:` reference to the layers of an image in a registry.

use super::blob;
use super::digest;
use super::error::{FetchError, FetchResult};
use super::manifest::{self, OciDescriptor, OciManifest};
use super::reference::ImageReference;
use super::registry::RegistryClient;
use crate::arch::Arch;
use crate::error::Result;
use crate::limits;
use crate::settings::Source;
use crate::sources::download::{FetchContext, LazyDownload, ResolvedSource, SourceArchiveId};

/// The maximum number of nested image indexes that are followed to reach a manifest.
const MAX_NESTED_INDEXES: usize = 4;

/// Looks up which layers make up the OCI image that `text` names, and returns a handle that can
/// download them. `previous` is the cached result of the last lookup of the same name, if there is
/// one.
pub fn image_download<'a>(
    text: &str,
    previous: Option<ResolvedSource>,
    context: FetchContext<'a>,
) -> Result<LazyDownload<'a>> {
    let name = Source::Image(text.into()).to_string();
    let reference = ImageReference::parse(text).map_err(|error| error.into_error(&name))?;
    let can_have_changed = context.refresh && !digest::is_valid(&reference.version);
    let mut repository = RegistryClient::new(reference);
    let resolved = match previous {
        Some(previous) if !can_have_changed && previous.is_downloaded(context.cache) => previous,
        _ => query_registry(&mut repository, context.arch)
            .map_err(|error| error.into_error(&name))?,
    };
    let parts = resolved.parts.clone();
    let fetch_files = move || {
        let layer = |part: &SourceArchiveId| {
            blob::fetch(part, &name, context, &mut || repository.blob(&part.id))
        };
        parts.iter().map(layer).collect()
    };
    Ok(LazyDownload {
        resolved,
        fetch_files: Box::new(fetch_files),
    })
}

/// Asks the registry for the image's manifest for `arch`, following any image indexes.
fn query_registry(repository: &mut RegistryClient, arch: Arch) -> FetchResult<ResolvedSource> {
    let mut version = repository.reference.version.clone();
    for _ in 0..=MAX_NESTED_INDEXES {
        match OciManifest::parse(&repository.manifest(&version)?, arch)
            .map_err(FetchError::permanent)?
        {
            OciManifest::Index(digest) => version = digest,
            OciManifest::Image { config, layers } => {
                return describe_image(repository, &config, layers);
            }
        }
    }
    Err(FetchError::permanent(format!(
        "its indexes nest more than {MAX_NESTED_INDEXES} deep"
    )))
}

/// Returns the description of an OCI image: its `layers`, and its environment variables. The
/// variables are read from the configuration blob that `config` refers to, which this downloads.
fn describe_image(
    repository: &mut RegistryClient,
    config: &OciDescriptor,
    layers: Vec<OciDescriptor>,
) -> FetchResult<ResolvedSource> {
    if layers
        .iter()
        .map(|layer| layer.size)
        .fold(0, u64::saturating_add)
        > limits::UNPACKED_BYTES
    {
        return Err(FetchError::permanent(format!(
            "it is larger than {} GiB",
            limits::UNPACKED_BYTES >> 30
        )));
    }
    let mut resolved = ResolvedSource::default();
    if config.is_image_config() {
        let config = repository.small_blob(&config.digest)?;
        resolved.variables = manifest::variables(&config).map_err(FetchError::permanent)?;
    }
    for OciDescriptor { digest, size, .. } in layers {
        resolved.parts.push(SourceArchiveId {
            id: digest,
            size: Some(size),
        });
    }
    Ok(resolved)
}
