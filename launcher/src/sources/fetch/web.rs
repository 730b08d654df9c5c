//! A file on a web server.

use super::blob::{self, BlobDownload};
use super::digest;
use super::failure::{Failure, Fetched, retrying};
use super::http::HttpRequest;
use super::url::Url;
use crate::error::{Context, Result};
use crate::settings::Source;
use crate::sources::download::{Download, FetchContext, Resolved};
use crate::tree::Whiteouts;

const NOT_MODIFIED: u16 = 304;

/// `known` is what the URL held the last time.
pub fn url_download<'a>(
    text: &str,
    known: Option<Resolved>,
    fetching: FetchContext<'a>,
) -> Result<Download<'a>> {
    let name = Source::Url(text.into()).to_string();
    let url = Url::parse(text).map_err(|failure| failure.about(&name))?;
    let pinned = pinned_digest(text).map_err(|failure| failure.about(&name))?;
    let is_here = |known: &Resolved| {
        known
            .parts
            .iter()
            .all(|part| blob::find(&part.id, fetching.cache).is_some())
    };
    let meaning = match (pinned, known) {
        (Some(digest), _) => Resolved::of([digest]),
        (None, Some(known)) if !fetching.refresh && is_here(&known) => known,
        (None, known) => ask(&url, &name, known, fetching)?,
    };
    let parts = meaning.parts.clone();
    let layers = move || {
        let mut request = || HttpRequest::new(url.clone()).send()?.require_success();
        parts
            .iter()
            .map(|part| blob::layer(part, Whiteouts::AreFiles, &name, fetching, &mut request))
            .collect()
    };
    Ok(Download {
        meaning,
        layers: Box::new(layers),
    })
}

fn pinned_digest(url: &str) -> Fetched<Option<String>> {
    let Some((_, fragment)) = url.split_once('#') else {
        return Ok(None);
    };
    let pinned = fragment.trim().to_lowercase().replacen('=', ":", 1);
    if !digest::is_valid(&pinned) {
        return Err(Failure::lasting(
            "what follows its # is not sha256= and 64 hexadecimal digits",
        ));
    }
    Ok(Some(pinned))
}

/// Downloads the file, unless the server says that it is still the `known` one.
fn ask(
    url: &Url,
    name: &str,
    known: Option<Resolved>,
    fetching: FetchContext<'_>,
) -> Result<Resolved> {
    let mut request = HttpRequest::new(url.clone());
    match &known {
        Some(Resolved {
            etag: Some(tag), ..
        }) => request.headers.push(("if-none-match", tag.clone())),
        Some(Resolved {
            last_modified: Some(time),
            ..
        }) => request.headers.push(("if-modified-since", time.clone())),
        _ => {}
    }
    let scratch = fetching.cache.scratch_directory()?;
    let file = scratch.path().join(blob::FILE);
    let download = BlobDownload {
        name,
        digest: None,
        size: None,
        journal: fetching.journal,
    };
    let attempt = || {
        let response = request.send()?;
        if let (NOT_MODIFIED, Some(known)) = (response.status(), &known) {
            return Ok(known.clone());
        }
        let mut response = response.require_success()?;
        let digest = download.save(&mut response, &file)?;
        Ok(Resolved {
            etag: response.header("etag").map(String::from),
            last_modified: response.header("last-modified").map(String::from),
            ..Resolved::of([digest])
        })
    };
    let meaning = retrying(attempt).map_err(|failure| failure.about(name))?;
    if Some(&meaning) != known.as_ref() {
        fetching
            .cache
            .entry(blob::KIND, &blob::key(&meaning.parts[0].id), |directory| {
                std::fs::rename(&file, directory.join(blob::FILE))
                    .context("write to the cache", directory.display())
            })?;
    }
    Ok(meaning)
}
