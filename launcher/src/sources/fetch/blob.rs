//! Downloading files into the cache. Each file is stored under its digest, so `-refresh` downloads
//! only the files that have changed.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use super::digest::DigestVerifier;
use super::error::{FetchError, FetchResult, retrying};
use super::http::HttpResponse;
use crate::error::Result;
use crate::host::owner_fs;
use crate::journal::{Event, Journal};
use crate::limits;
use crate::sources::download::{
    BLOB_FILE, BLOB_KIND, FetchContext, FileToUnpack, SourceArchiveId, blob_key,
};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Returns the local copy of the file that `part` identifies. If the cache has no copy, calls
/// `request` and saves the response. `name` is the URL or image name to show in messages.
pub fn fetch(
    part: &SourceArchiveId,
    name: &str,
    context: FetchContext<'_>,
    request: &mut dyn FnMut() -> FetchResult<HttpResponse>,
) -> Result<FileToUnpack> {
    let download = BlobDownload {
        name,
        digest: Some(&part.id),
        size: part.size,
        journal: context.journal,
    };
    let save = |directory: &Path| {
        let saved = retrying(|| download.save(&mut request()?, &directory.join(BLOB_FILE)));
        saved.map(drop).map_err(|error| error.into_error(name))
    };
    let entry = context.cache.entry(BLOB_KIND, &blob_key(&part.id), save)?;
    Ok(FileToUnpack {
        path: entry.file(BLOB_FILE),
        _entry: Some(entry),
    })
}

/// The download of one file or OCI layer, with the digest and size that it is checked against.
pub struct BlobDownload<'a> {
    /// The URL or image name that the file comes from, as shown in progress messages.
    pub name: &'a str,
    /// The expected digest, if it is known.
    pub digest: Option<&'a str>,
    /// The expected size in bytes, if a manifest states it.
    pub size: Option<u64>,
    pub journal: &'a Journal,
}

impl BlobDownload<'_> {
    /// Writes the body of `response` to `path`, verifies it, and returns its digest.
    pub fn save(&self, response: &mut HttpResponse, path: &Path) -> FetchResult<String> {
        let announced = response
            .header("content-length")
            .and_then(|text| text.parse().ok());
        let total = self.size.or(announced);
        self.check_size(total.unwrap_or(0))?;
        let write_error = |cause: std::io::Error| {
            FetchError::permanent(format!("writing to the cache failed: {cause}"))
                .with_source(cause)
        };
        let mut file = owner_fs::create_file(path).map_err(write_error)?;
        let mut hasher = DigestVerifier::new(self.digest);
        let mut count: u64 = 0;
        let mut next_progress = Instant::now();
        let read = response.read(&mut |piece| {
            count += piece.len() as u64;
            self.check_size(count)?;
            if Instant::now() >= next_progress {
                next_progress = Instant::now() + PROGRESS_INTERVAL;
                self.show_progress(count, total);
            }
            hasher.add(piece);
            file.write_all(piece).map_err(write_error)
        });
        self.journal.emit(Event::ProgressEnded);
        read?;
        if total.is_some_and(|total| count < total) {
            return Err(FetchError::transient(format!(
                "the connection to {} was cut",
                response.server
            )));
        }
        hasher.finish()
    }

    fn check_size(&self, size: u64) -> FetchResult<()> {
        if size > limits::UNPACKED_BYTES {
            return Err(FetchError::permanent(format!(
                "it is larger than {} GiB",
                limits::UNPACKED_BYTES >> 30
            )));
        }
        if self.size.is_some_and(|stated| size > stated) {
            return Err(FetchError::permanent(
                "a layer is larger than its manifest says, and so does not match its digest",
            ));
        }
        Ok(())
    }

    fn show_progress(&self, count: u64, total: Option<u64>) {
        const MB: u64 = 1_000_000;
        let of_total = total.map(|total| format!(" of {}", total.div_ceil(MB)));
        // Keep the text short, since a progress line that wraps cannot be cleared.
        let last_part = self.name.rsplit('/').next().unwrap_or_default();
        let text = format!(
            "fetching {last_part:.40}: {}{} MB",
            count / MB,
            of_total.unwrap_or_default()
        );
        self.journal.emit(Event::Progress(&text));
    }
}
