//! Unpacking one or more *sources* (local archives, packages, URLs or OCI images) into one
//! directory tree in the cache.
//!
//! A tree is cached under a key that is derived from its content. For each name, such as a URL, a
//! separate cache entry records which content the name referred to. So a name that was fetched
//! before works offline, and `-refresh` never replaces a tree that a running guest is using.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::Path;

use super::download::{FetchContext, FileToUnpack, LazyDownload, ResolvedSource};
#[cfg(feature = "fetch")]
use super::fetch::{image_download, url_download};
use super::package;
use super::tree_key::{ArchiveToUnpack, TREE_KIND, find_tree, tree_key};
use crate::cache::{Cache, CacheEntry, CacheKey, LOCK_TIMEOUT};
use crate::error::{Context, Error, Result};
use crate::formats::{archive, compression, deb};
use crate::linux::image::{self, KernelImageFormat};
use crate::settings::Source;
use crate::tree::{FileTree, TreeBuilder, WhiteoutMode};

/// The name prefix (the "kind") of the cache entries that record which content a URL, image tag or
/// package name referred to.
const NAME_KIND: &str = "name";
/// The file that holds the [`ResolvedSource`] in a cache entry of the kind [`NAME_KIND`]. The
/// on-disk name `meaning` is fixed, because existing caches use it.
const RESOLVED_FILE: &str = "meaning";

/// A directory tree in the cache that was unpacked from archives, packages or an OCI image.
pub struct UnpackedTree {
    pub tree: FileTree,
    /// The tree's cache key. Cached facts about the tree, such as where its kernel image is, are
    /// stored under keys derived from this key.
    pub key: CacheKey,
    /// The environment variables of the OCI images among the sources, each as `NAME=VALUE`.
    pub variables: Vec<String>,
}

impl UnpackedTree {
    fn new(entry: CacheEntry, key: CacheKey, resolved: Vec<ResolvedSource>) -> Self {
        let variables = resolved.into_iter().flat_map(|source| source.variables);
        Self {
            tree: FileTree::unpacked(entry),
            key,
            variables: variables.collect(),
        }
    }
}

/// Returns the tree that results from unpacking each of `sources` over the earlier ones. Downloads
/// and unpacks them unless the tree is cached.
pub fn unpack(sources: &[Source], context: FetchContext<'_>) -> Result<UnpackedTree> {
    let cached = || {
        if context.refresh {
            None
        } else {
            find_cached(sources, context)
        }
    };
    if let Some(unpacked) = cached() {
        return Ok(unpacked);
    }
    let cache = context.cache;
    let _lock = cache.lock("fetch", &name_key(sources, context), LOCK_TIMEOUT)?;
    if let Some(unpacked) = cached() {
        return Ok(unpacked);
    }
    let mut downloads = Vec::new();
    for source in sources {
        downloads.push(resolve(source, context)?);
    }
    let resolved: Vec<ResolvedSource> = downloads
        .iter()
        .map(|download| download.resolved.clone())
        .collect();
    let inputs = tree_inputs(sources, &resolved);
    let (entry, key) = match find_tree(&inputs, cache) {
        Some(found) => found,
        None => {
            let key = tree_key(&inputs);
            let build = |directory: &Path| build_tree(directory, sources, &mut downloads, context);
            (cache.entry(TREE_KIND, &key, build)?, key)
        }
    };
    for (source, resolved) in sources.iter().zip(&resolved) {
        store_resolved(source, resolved, context)?;
    }
    Ok(UnpackedTree::new(entry, key, resolved))
}

/// Returns the unpacked files of `sources` if the cache already has them. Contacts no server.
pub fn find_cached(sources: &[Source], context: FetchContext<'_>) -> Option<UnpackedTree> {
    let mut resolved = Vec::new();
    for source in sources {
        resolved.push(match source {
            Source::Path(path) => resolve_file(path, context.cache).ok()?.resolved,
            _ => load_resolved(source, context)?,
        });
    }
    let (entry, key) = find_tree(&tree_inputs(sources, &resolved), context.cache)?;
    Some(UnpackedTree::new(entry, key, resolved))
}

/// Returns whether the regular file at `path` is a Debian package or a tar archive.
pub fn is_archive_or_package(path: &Path, cache: &Cache) -> Result<bool> {
    let mut file = File::open(path).context("read", path.display())?;
    let header = read_header(&mut file).context("read", path.display())?;
    if !compression::is_compressed(&header) {
        return Ok(deb::is_package(path) || archive::is_archive(file));
    }
    // Cache the answer for a compressed file, because finding it is slow: a decompressor may fill
    // its whole window before it returns the first byte.
    let key = CacheKey::default()
        .with("is an archive")
        .with(cache.digest(path)?);
    Ok(cache.load_value(&key).unwrap_or_else(|| {
        let is_archive = archive::is_archive(file);
        cache.store_value(&key, &is_archive);
        is_archive
    }))
}

/// Finds out which content `source` refers to, asking its server if necessary.
fn resolve<'a>(source: &'a Source, context: FetchContext<'a>) -> Result<LazyDownload<'a>> {
    match source {
        Source::Path(path) => resolve_file(path, context.cache),
        Source::Package(name) => package::resolve(name, context),
        #[cfg(feature = "fetch")]
        Source::Url(url) => url_download(url, load_resolved(source, context), context),
        #[cfg(feature = "fetch")]
        Source::Image(name) => image_download(name, load_resolved(source, context), context),
        #[cfg(not(feature = "fetch"))]
        Source::Url(_) | Source::Image(_) => {
            Err("this launcher is built without its feature `fetch`").context("fetch", source)
        }
    }
}

/// Returns the files to unpack for the local file `path`, each identified by its digest. If `path`
/// is a kernel package, the list also has that kernel's other packages from the same directory.
fn resolve_file(path: &Path, cache: &Cache) -> Result<LazyDownload<'static>> {
    let mut files = package::siblings(path);
    files.push(path.into());
    let digests: Result<Vec<String>> = files.iter().map(|file| cache.digest(file)).collect();
    Ok(LazyDownload {
        resolved: ResolvedSource::from_ids(digests?),
        fetch_files: Box::new(move || Ok(files.iter().cloned().map(FileToUnpack::at).collect())),
    })
}

/// Returns whether `.wh.*` files in the archives of `source` are applied as whiteouts, which delete
/// files of earlier layers. That is so only for an OCI image.
fn whiteouts_of(source: &Source) -> WhiteoutMode {
    match source {
        Source::Image(_) => WhiteoutMode::Apply,
        Source::Path(_) | Source::Package(_) | Source::Url(_) => WhiteoutMode::KeepAsFiles,
    }
}

/// Lists every file (archive, package or layer) of all `sources`, in the order of unpacking.
/// `resolved` has one element for each source.
fn tree_inputs<'a>(sources: &[Source], resolved: &'a [ResolvedSource]) -> Vec<ArchiveToUnpack<'a>> {
    let mut inputs = Vec::new();
    for (source, resolved) in sources.iter().zip(resolved) {
        inputs.extend(resolved.parts.iter().map(|part| ArchiveToUnpack {
            id: &part.id,
            whiteouts: whiteouts_of(source),
        }));
    }
    inputs
}

/// Returns a cache key that is derived from the names of `sources`, such as their URLs, and not
/// from the content that those names refer to.
fn name_key(sources: &[Source], context: FetchContext<'_>) -> CacheKey {
    let mut key = CacheKey::default();
    for source in sources {
        key = match source {
            Source::Path(path) => key.with(path.as_os_str().as_encoded_bytes()),
            Source::Url(url) => key.with(url),
            Source::Package(name) => key.with(name).with(context.arch.to_string()),
            Source::Image(name) => key
                .with(format!("oci:{name}"))
                .with(context.arch.to_string()),
        };
    }
    key
}

/// Returns the cached result of the last lookup of `source`, such as a URL or an image tag. The
/// result lists the files that `source` referred to at that time.
fn load_resolved(source: &Source, context: FetchContext<'_>) -> Option<ResolvedSource> {
    let key = name_key(std::slice::from_ref(source), context);
    let entry = context.cache.find(NAME_KIND, &key)?;
    entry.read(RESOLVED_FILE).ok()
}

/// Records in the cache that the name `source` now refers to the files in `resolved`. Does nothing
/// if `source` is a local file.
fn store_resolved(
    source: &Source,
    resolved: &ResolvedSource,
    context: FetchContext<'_>,
) -> Result<()> {
    let is_local = matches!(source, Source::Path(_));
    if !is_local && load_resolved(source, context).as_ref() != Some(resolved) {
        let key = name_key(std::slice::from_ref(source), context);
        context.cache.replace(NAME_KIND, &key, |directory| {
            CacheEntry::write(directory, RESOLVED_FILE, resolved)
        })?;
    }
    Ok(())
}

/// Fetches the files of each download, and unpacks them into `directory`, which becomes a new cache
/// entry. `downloads` has one element for each of `sources`.
fn build_tree(
    directory: &Path,
    sources: &[Source],
    downloads: &mut [LazyDownload<'_>],
    context: FetchContext<'_>,
) -> Result<()> {
    let root = directory.join(FileTree::IN_ENTRY);
    let mut tree = TreeBuilder::new(&root).context("write to the cache", root.display())?;
    for (source, download) in sources.iter().zip(downloads) {
        for file in (download.fetch_files)()? {
            let add = || add_file(&file.path, whiteouts_of(source), &mut tree);
            let added = context
                .journal
                .with_progress(format!("unpacking {source}"), add);
            added.map_err(|cause| Error::sanitized("unpack", source, cause))?;
        }
    }
    Ok(())
}

/// Unpacks the package or archive at `path` into `tree`. If `path` is a bare kernel image instead,
/// it is copied to `/boot/vmlinuz` in the tree.
fn add_file(path: &Path, whiteouts: WhiteoutMode, tree: &mut TreeBuilder) -> io::Result<()> {
    if deb::is_package(path) {
        return deb::with_archive(path, |archive| {
            tree.add_archive(archive, WhiteoutMode::KeepAsFiles)
        });
    }
    let mut file = File::open(path)?;
    let is_archive = archive::is_archive(&file);
    let format = image::detect_format(&read_header(&mut file)?);
    // Treat an OCI layer as an archive even if it does not look like one, because an empty layer
    // lacks even a tar header.
    let is_layer = whiteouts == WhiteoutMode::Apply
        && matches!(
            format,
            KernelImageFormat::Wrapped | KernelImageFormat::Other
        );
    if is_archive || is_layer {
        tree.add_archive(&mut file, whiteouts)
    } else if format == KernelImageFormat::Other {
        Err(io::Error::other(
            "it is not a tar archive, a Debian package or a kernel image",
        ))
    } else {
        tree.add_file("/boot/vmlinuz".as_ref(), file)
    }
}

/// Returns the first KiB of `file`, and rewinds the file.
fn read_header(file: &mut File) -> io::Result<Vec<u8>> {
    let mut header = Vec::new();
    file.rewind()?;
    file.take(1024).read_to_end(&mut header)?;
    file.rewind()?;
    Ok(header)
}
