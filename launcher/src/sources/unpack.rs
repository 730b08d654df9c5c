//! From sources to one tree in the cache.
//!
//! A tree is known by its content. For each name, another entry says which content it means, so a
//! name works offline, and `-refresh` takes no tree from under a running guest.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use super::download::{Download, FetchContext, Layer, Resolved};
#[cfg(feature = "fetch")]
use super::fetch::{image_download, url_download};
use super::package;
use crate::cache::{Cache, Entry, Key, LOCK_TIMEOUT};
use crate::error::{Context, Error, Result};
use crate::formats::{archive, compression, deb};
use crate::linux::image::{self, Look};
use crate::settings::Source;
use crate::tree::{Layers, Tree, Whiteouts};

const TREE: &str = "tree";
const NAME: &str = "name";
const MEANING: &str = "meaning";

pub struct Unpacked {
    pub tree: Tree,
    /// Stands for its content.
    pub key: Key,
    pub variables: Vec<String>,
}

impl Unpacked {
    fn new(entry: Entry, meanings: Vec<Resolved>) -> Self {
        Self {
            tree: Tree::unpacked(entry),
            key: tree_key(&meanings),
            variables: meanings
                .into_iter()
                .flat_map(|meaning| meaning.variables)
                .collect(),
        }
    }
}

/// The tree of `sources`, each laid over the earlier ones.
pub fn unpack(sources: &[Source], fetching: FetchContext<'_>) -> Result<Unpacked> {
    let known = || {
        if fetching.refresh {
            None
        } else {
            remembered(sources, fetching)
        }
    };
    if let Some(unpacked) = known() {
        return Ok(unpacked);
    }
    let _turn = fetching
        .cache
        .lock("fetch", &name_key(sources, fetching), LOCK_TIMEOUT)?;
    if let Some(unpacked) = known() {
        return Ok(unpacked);
    }
    let mut offers = Vec::new();
    for source in sources {
        offers.push(ask(source, fetching)?);
    }
    let meanings: Vec<Resolved> = offers.iter().map(|offer| offer.meaning.clone()).collect();
    let entry = fetching
        .cache
        .entry(TREE, &tree_key(&meanings), |directory| {
            let top = directory.join(Tree::IN_ENTRY);
            let mut layers = Layers::new(&top).context("write to the cache", top.display())?;
            for (source, offer) in sources.iter().zip(&mut offers) {
                for layer in (offer.layers)()? {
                    let added = fetching
                        .journal
                        .during(format!("unpacking {source}"), || add(&layer, &mut layers));
                    added.map_err(|cause| Error::sanitized("unpack", source, cause))?;
                }
            }
            Ok(())
        })?;
    for (source, meaning) in sources.iter().zip(&meanings) {
        remember(source, meaning, fetching)?;
    }
    Ok(Unpacked::new(entry, meanings))
}

/// The same, if no source has to be asked.
pub fn remembered(sources: &[Source], fetching: FetchContext<'_>) -> Option<Unpacked> {
    let mut meanings = Vec::new();
    for source in sources {
        meanings.push(match source {
            Source::Path(path) => file_download(path, fetching.cache).ok()?.meaning,
            _ => recall(source, fetching)?,
        });
    }
    let entry = fetching.cache.find(TREE, &tree_key(&meanings))?;
    Some(Unpacked::new(entry, meanings))
}

/// Whether a regular file is a package or an archive.
pub fn is_packed(path: &Path, cache: &Cache) -> Result<bool> {
    let mut file = File::open(path).context("read", path.display())?;
    let start = start_of(&mut file).context("read", path.display())?;
    if !compression::is_compressed(&start) {
        return Ok(deb::is_package(path) || archive::is_archive(file));
    }
    // A decompressor may fill its whole window before it gives the first byte.
    let key = Key::default()
        .with("is an archive")
        .with(cache.digest(path)?);
    Ok(cache.recall(&key).unwrap_or_else(|| {
        let is_archive = archive::is_archive(file);
        cache.remember(&key, &is_archive);
        is_archive
    }))
}

fn ask<'a>(source: &'a Source, fetching: FetchContext<'a>) -> Result<Download<'a>> {
    match source {
        Source::Path(path) => file_download(path, fetching.cache),
        Source::Package(name) => package::offer(name, fetching),
        #[cfg(feature = "fetch")]
        Source::Url(url) => url_download(url, recall(source, fetching), fetching),
        #[cfg(feature = "fetch")]
        Source::Image(reference) => image_download(reference, recall(source, fetching), fetching),
        #[cfg(not(feature = "fetch"))]
        Source::Url(_) | Source::Image(_) => {
            Err("this launcher is built without its feature `fetch`").context("fetch", source)
        }
    }
}

fn file_download(path: &Path, cache: &Cache) -> Result<Download<'static>> {
    let mut files = package::siblings(path);
    files.push(path.into());
    let digests: Result<Vec<String>> = files.iter().map(|file| cache.digest(file)).collect();
    Ok(Download {
        meaning: Resolved::of(digests?),
        layers: Box::new(move || Ok(files.iter().cloned().map(Layer::at).collect())),
    })
}

fn name_key(sources: &[Source], fetching: FetchContext<'_>) -> Key {
    let mut key = Key::default();
    for source in sources {
        key = match source {
            Source::Path(path) => key.with(path.as_os_str().as_encoded_bytes()),
            Source::Url(url) => key.with(url),
            Source::Package(name) => key.with(name).with(fetching.arch.to_string()),
            Source::Image(name) => key
                .with(format!("oci:{name}"))
                .with(fetching.arch.to_string()),
        };
    }
    key
}

fn tree_key(meanings: &[Resolved]) -> Key {
    let parts = meanings.iter().flat_map(|meaning| &meaning.parts);
    parts.fold(Key::default(), |key, part| key.with(&part.id))
}

fn recall(source: &Source, fetching: FetchContext<'_>) -> Option<Resolved> {
    let key = name_key(std::slice::from_ref(source), fetching);
    fetching.cache.find(NAME, &key)?.read(MEANING).ok()
}

fn remember(source: &Source, meaning: &Resolved, fetching: FetchContext<'_>) -> Result<()> {
    if !matches!(source, Source::Path(_)) && recall(source, fetching).as_ref() != Some(meaning) {
        let key = name_key(std::slice::from_ref(source), fetching);
        fetching.cache.replace(NAME, &key, |directory| {
            Entry::write(directory, MEANING, meaning)
        })?;
    }
    Ok(())
}

fn add(layer: &Layer, layers: &mut Layers) -> io::Result<()> {
    if deb::is_package(&layer.file) {
        return deb::with_archive(&layer.file, |archive| {
            layers.add_archive(archive, Whiteouts::AreFiles)
        });
    }
    let mut file = File::open(&layer.file)?;
    let is_archive = archive::is_archive(&file);
    let look = image::look(&start_of(&mut file)?);
    // An image may have a layer that holds nothing, not even a header.
    let is_layer =
        layer.whiteouts == Whiteouts::Apply && matches!(look, Look::Wrapped | Look::Other);
    if is_archive || is_layer {
        layers.add_archive(&mut file, layer.whiteouts)
    } else if look == Look::Other {
        Err(io::Error::other(
            "it is not a tar archive, a Debian package or a kernel image",
        ))
    } else {
        layers.add_file("/boot/vmlinuz".as_ref(), file)
    }
}

/// The first KiB. The file is left at its start.
fn start_of(file: &mut File) -> io::Result<Vec<u8>> {
    let mut start = Vec::new();
    file.rewind()?;
    file.take(1024).read_to_end(&mut start)?;
    file.rewind()?;
    Ok(start)
}
