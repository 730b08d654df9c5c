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
use crate::sources::download::{Download, FetchContext, Part, Resolved};
use crate::tree::Whiteouts;

const MOST_INDEXES: usize = 4;

/// `known` is what the reference meant the last time.
pub fn image_download<'a>(
    text: &str,
    known: Option<Resolved>,
    fetching: FetchContext<'a>,
) -> Result<Download<'a>> {
    let name = Source::Image(text.into()).to_string();
    let reference = Reference::parse(text).map_err(|failure| failure.about(&name))?;
    let can_have_changed = fetching.refresh && !digest::is_valid(&reference.version);
    let is_here = |known: &Resolved| {
        known
            .parts
            .iter()
            .all(|part| blob::find(&part.id, fetching.cache).is_some())
    };
    let mut repository = Repository::new(reference);
    let meaning = match known {
        Some(known) if !can_have_changed && is_here(&known) => known,
        _ => ask(&mut repository, fetching.arch).map_err(|failure| failure.about(&name))?,
    };
    let parts = meaning.parts.clone();
    let layers = move || {
        let layer = |part: &Part| {
            blob::layer(part, Whiteouts::Apply, &name, fetching, &mut || {
                repository.blob(&part.id)
            })
        };
        parts.iter().map(layer).collect()
    };
    Ok(Download {
        meaning,
        layers: Box::new(layers),
    })
}

fn ask(repository: &mut Repository, arch: Arch) -> Fetched<Resolved> {
    let mut version = repository.reference.version.clone();
    for _ in 0..=MOST_INDEXES {
        match Manifest::parse(&repository.manifest(&version)?, arch).map_err(Failure::lasting)? {
            Manifest::Index(digest) => version = digest,
            Manifest::Image { config, layers } => return meaning(repository, &config, layers),
        }
    }
    Err(Failure::lasting(format!(
        "its indexes nest more than {MOST_INDEXES} deep"
    )))
}

fn meaning(
    repository: &mut Repository,
    config: &Descriptor,
    layers: Vec<Descriptor>,
) -> Fetched<Resolved> {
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
    let mut meaning = Resolved::default();
    if config.is_image_config() {
        let config = repository.small_blob(&config.digest)?;
        meaning.variables = manifest::variables(&config).map_err(Failure::lasting)?;
    }
    for Descriptor { digest, size, .. } in layers {
        meaning.parts.push(Part {
            id: digest,
            size: Some(size),
        });
    }
    Ok(meaning)
}
