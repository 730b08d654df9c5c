//! Downloading a file from a web server.

use std::fs::File;
use std::path::Path;

use super::blob::{self, BlobDownload};
use super::digest;
use super::error::{FetchError, FetchResult, retrying};
use super::http::{HttpRequest, HttpResponse};
use super::url::Url;
use crate::cache::CacheEntry;
use crate::error::{Context, Result};
use crate::formats::{archive, deb};
use crate::settings::Source;
use crate::sources::download::{
    BLOB_FILE, BLOB_KIND, FetchContext, LazyDownload, ResolvedSource, blob_key,
};

const NOT_MODIFIED: u16 = 304;

/// Finds the digest of the file at the URL `text`, and returns a handle that yields the file.
/// Unless the URL states the digest or the cache knows it, this function has to download the file
/// to compute the digest. `previous` is the cached result of the last lookup of the same URL, if
/// there is one.
pub fn url_download<'a>(
    text: &str,
    previous: Option<ResolvedSource>,
    context: FetchContext<'a>,
) -> Result<LazyDownload<'a>> {
    let name = Source::Url(text.into()).to_string();
    let url = Url::parse(text).map_err(|error| error.into_error(&name))?;
    let pinned = pinned_digest(text).map_err(|error| error.into_error(&name))?;
    let (resolved, new_entry) = match (pinned, previous) {
        (Some(digest), _) => (ResolvedSource::from_ids([digest]), None),
        (None, Some(previous)) if !context.refresh && previous.is_downloaded(context.cache) => {
            (previous, None)
        }
        (None, previous) => download_if_changed(&url, &name, previous, context)?,
    };
    let parts = resolved.parts.clone();
    let fetch_files = move || {
        // Move `new_entry`, the cache entry of a file that was just downloaded, into this closure.
        // Keeping the entry open prevents its eviction before the file is unpacked.
        let _ = &new_entry;
        let mut request = || HttpRequest::new(url.clone()).send()?.require_success();
        parts
            .iter()
            .map(|part| blob::fetch(part, &name, context, &mut request))
            .collect()
    };
    Ok(LazyDownload {
        resolved,
        fetch_files: Box::new(fetch_files),
    })
}

/// Returns the expected digest from a `url` that ends in a fragment such as `#sha256=HEX`. Returns
/// `None` if the URL has no fragment.
fn pinned_digest(url: &str) -> FetchResult<Option<String>> {
    let Some((_, fragment)) = url.split_once('#') else {
        return Ok(None);
    };
    let pinned = fragment.trim().to_lowercase().replacen('=', ":", 1);
    if !digest::is_valid(&pinned) {
        return Err(FetchError::permanent(
            "what follows its # is not sha256= and 64 hexadecimal digits",
        ));
    }
    Ok(Some(pinned))
}

/// Downloads the file at `url` into a cache entry, unless the server says that the file has not
/// changed since the `previous` download. Returns the file's digest with its `ETag` and
/// `Last-Modified` headers, and the new cache entry if there was a download.
fn download_if_changed(
    url: &Url,
    name: &str,
    previous: Option<ResolvedSource>,
    context: FetchContext<'_>,
) -> Result<(ResolvedSource, Option<CacheEntry>)> {
    let mut request = HttpRequest::new(url.clone());
    match &previous {
        Some(ResolvedSource {
            etag: Some(tag), ..
        }) => request.headers.push(("if-none-match", tag.clone())),
        Some(ResolvedSource {
            last_modified: Some(time),
            ..
        }) => request.headers.push(("if-modified-since", time.clone())),
        _ => {}
    }
    let scratch = context.cache.scratch_directory()?;
    let file = scratch.path().join(BLOB_FILE);
    let download = BlobDownload {
        name,
        digest: None,
        size: None,
        journal: context.journal,
    };
    let attempt = || {
        let response = request.send()?;
        if let (NOT_MODIFIED, Some(previous)) = (response.status(), &previous) {
            return Ok((previous.clone(), false));
        }
        let mut response = response.require_success()?;
        let digest = download.save(&mut response, &file)?;
        check_complete(&response, &file)?;
        let resolved = ResolvedSource {
            etag: response.header("etag").map(String::from),
            last_modified: response.header("last-modified").map(String::from),
            ..ResolvedSource::from_ids([digest])
        };
        Ok((resolved, true))
    };
    let (resolved, is_downloaded) = retrying(attempt).map_err(|error| error.into_error(name))?;
    if !is_downloaded {
        return Ok((resolved, None));
    }
    let key = blob_key(&resolved.parts[0].id);
    let entry = context.cache.entry(BLOB_KIND, &key, |directory| {
        std::fs::rename(&file, directory.join(BLOB_FILE))
            .context("write to the cache", directory.display())
    })?;
    Ok((resolved, Some(entry)))
}

/// Fails if a download is a truncated tar archive. `file` holds the saved body of `response`.
///
/// A body without a stated length ends when the connection closes, whether or not all of it has
/// arrived. A tar archive that is cut between two members would then unpack without an error.
fn check_complete(response: &HttpResponse, file: &Path) -> FetchResult<()> {
    if response.has_delimited_body() {
        return Ok(());
    }
    let is_truncated = if deb::is_package(file) {
        deb::with_archive(file, |archive| Ok(archive::is_truncated(archive)))
    } else {
        File::open(file).and_then(|probe| {
            Ok(archive::is_archive(probe) && archive::is_truncated(&mut File::open(file)?))
        })
    };
    // Report only a definite truncation here. A file that is damaged in another way is refused
    // later, when it is unpacked.
    if !is_truncated.unwrap_or(false) {
        return Ok(());
    }
    let error = FetchError::transient(format!(
        "the connection to {} was cut, or the archive has no end-of-archive marker",
        response.server
    ));
    Err(error.with_remedy("if the file is complete, add #sha256= and its hash to the URL"))
}
