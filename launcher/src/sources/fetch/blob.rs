//! Downloads in the cache, each known by its digest. They let `-refresh` fetch only what is new.

use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use super::digest::Hasher;
use super::failure::{Failure, Fetched, retrying};
use super::http::Response;
use crate::error::Result;
use crate::host::owner_fs;
use crate::journal::{Event, Journal};
use crate::limits;
use crate::sources::download::{
    BLOB_FILE, BLOB_KIND, FetchContext, LocalFile, SourcePart, blob_key,
};

const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Returns the file of `part`, calling `request` to download it unless it is cached. `name` is what
/// messages call the source.
pub fn fetch(
    part: &SourcePart,
    name: &str,
    context: FetchContext<'_>,
    request: &mut dyn FnMut() -> Fetched<Response>,
) -> Result<LocalFile> {
    let download = BlobDownload {
        name,
        digest: Some(&part.id),
        size: part.size,
        journal: context.journal,
    };
    let save = |directory: &Path| {
        let saved = retrying(|| download.save(&mut request()?, &directory.join(BLOB_FILE)));
        saved.map(drop).map_err(|failure| failure.about(name))
    };
    let entry = context.cache.entry(BLOB_KIND, &blob_key(&part.id), save)?;
    Ok(LocalFile {
        path: entry.file(BLOB_FILE),
        _entry: Some(entry),
    })
}

pub struct BlobDownload<'a> {
    pub name: &'a str,
    /// What it must be, as far as that is known.
    pub digest: Option<&'a str>,
    pub size: Option<u64>,
    pub journal: &'a Journal,
}

impl BlobDownload<'_> {
    /// Writes the body to `path`, and gives its digest.
    pub fn save(&self, response: &mut Response, path: &Path) -> Fetched<String> {
        let announced = response
            .header("content-length")
            .and_then(|text| text.parse().ok());
        let total = self.size.or(announced);
        self.check_size(total.unwrap_or(0))?;
        let unwritten = |cause: std::io::Error| {
            Failure::lasting(format!("the cache does not take it: {cause}")).with_source(cause)
        };
        let mut file = owner_fs::create_file(path).map_err(unwritten)?;
        let mut hasher = Hasher::new(self.digest);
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
            file.write_all(piece).map_err(unwritten)
        });
        self.journal.tell(Event::ProgressEnded);
        read?;
        if total.is_some_and(|total| count < total) {
            return Err(Failure::passing(format!(
                "the connection to {} was cut",
                response.server
            )));
        }
        hasher.finish()
    }

    fn check_size(&self, size: u64) -> Fetched<()> {
        if size > limits::UNPACKED_BYTES {
            return Err(Failure::lasting(format!(
                "it is larger than {} GiB",
                limits::UNPACKED_BYTES >> 30
            )));
        }
        if self.size.is_some_and(|stated| size > stated) {
            return Err(Failure::lasting(
                "a layer is larger than its manifest says, and so does not match its digest",
            ));
        }
        Ok(())
    }

    fn show_progress(&self, count: u64, total: Option<u64>) {
        const MB: u64 = 1_000_000;
        let of_total = total.map(|total| format!(" of {}", total.div_ceil(MB)));
        // A line that wraps cannot be cleared.
        let last_part = self.name.rsplit('/').next().unwrap_or_default();
        let text = format!(
            "fetching {last_part:.40}: {}{} MB",
            count / MB,
            of_total.unwrap_or_default()
        );
        self.journal.tell(Event::Progress(&text));
    }
}
