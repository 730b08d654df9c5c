//! An image in a registry.

use super::blob;
use super::digest;
use super::failure::{Failure, Fetched};
use super::manifest::{self, Descriptor, Manifest};
use super::reference::Reference;
use super::registry::Repository;
use crate::arch::Arch;
use crate::error::Result;
use crate::limits;
use crate::settings::Source;
use crate::sources::download::{Download, FetchContext, ResolvedSource, SourcePart};

const MOST_INDEXES: usize = 4;

/// `known` is what the reference meant the last time.
pub fn image_download<'a>(
    text: &str,
    known: Option<ResolvedSource>,
    context: FetchContext<'a>,
) -> Result<Download<'a>> {
    let name = Source::Image(text.into()).to_string();
    let reference = Reference::parse(text).map_err(|failure| failure.about(&name))?;
    let can_have_changed = context.refresh && !digest::is_valid(&reference.version);
    let mut repository = Repository::new(reference);
    let resolved = match known {
        Some(known) if !can_have_changed && known.is_downloaded(context.cache) => known,
        _ => ask(&mut repository, context.arch).map_err(|failure| failure.about(&name))?,
    };
    let parts = resolved.parts.clone();
    let fetch_files = move || {
        let layer = |part: &SourcePart| {
            blob::fetch(part, &name, context, &mut || repository.blob(&part.id))
        };
        parts.iter().map(layer).collect()
    };
    Ok(Download {
        resolved,
        fetch_files: Box::new(fetch_files),
    })
}

fn ask(repository: &mut Repository, arch: Arch) -> Fetched<ResolvedSource> {
    let mut version = repository.reference.version.clone();
    for _ in 0..=MOST_INDEXES {
        match Manifest::parse(&repository.manifest(&version)?, arch).map_err(Failure::lasting)? {
            Manifest::Index(digest) => version = digest,
            Manifest::Image { config, layers } => {
                return describe_image(repository, &config, layers);
            }
        }
    }
    Err(Failure::lasting(format!(
        "its indexes nest more than {MOST_INDEXES} deep"
    )))
}

fn describe_image(
    repository: &mut Repository,
    config: &Descriptor,
    layers: Vec<Descriptor>,
) -> Fetched<ResolvedSource> {
    if layers
        .iter()
        .map(|layer| layer.size)
        .fold(0, u64::saturating_add)
        > limits::UNPACKED_BYTES
    {
        return Err(Failure::lasting(format!(
            "it is larger than {} GiB",
            limits::UNPACKED_BYTES >> 30
        )));
    }
    let mut resolved = ResolvedSource::default();
    if config.is_image_config() {
        let config = repository.small_blob(&config.digest)?;
        resolved.variables = manifest::variables(&config).map_err(Failure::lasting)?;
    }
    for Descriptor { digest, size, .. } in layers {
        resolved.parts.push(SourcePart {
            id: digest,
            size: Some(size),
        });
    }
    Ok(resolved)
}
