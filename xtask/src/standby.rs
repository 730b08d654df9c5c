//! Looking at the guests that wait in a cache, for tests, benchmarks and soaks.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::workspace::entries;

const TIMEOUT: Duration = Duration::from_secs(120);

/// What lies in the directory of the waiting guests, where `LAUNCHER_CACHE` is `cache`.
pub fn room(cache: &Path) -> Vec<PathBuf> {
    let all = entries(&cache.join(subdirectory()));
    let room = all
        .iter()
        .find(|path| name_of(path).starts_with("standby-"));
    room.map(|room| entries(room)).unwrap_or_default()
}

/// The sockets of the guests that can be taken.
pub fn ready_guests(cache: &Path) -> Vec<PathBuf> {
    let mut sockets = room(cache);
    sockets.retain(|path| name_of(path).ends_with(".ready"));
    sockets
}

/// The socket of the guest whose QEMU has this `command_line`, if that can be taken.
pub fn socket_if_ready(cache: &Path, command_line: &str) -> Option<PathBuf> {
    let is_its =
        |socket: &PathBuf| command_line.contains(&name_of(&socket.with_extension("stage")));
    ready_guests(cache).into_iter().find(is_its)
}

/// Waits until the guest that was left last is ready. Older sockets may be those
/// of keepers that a test has killed.
pub fn await_newest(cache: &Path) -> Result<()> {
    let start = Instant::now();
    let newest = || {
        let mut sockets = room(cache);
        sockets.retain(|path| !name_of(path).ends_with(".stage"));
        sockets
            .into_iter()
            .max_by_key(|path| path.metadata().and_then(|found| found.modified()).ok())
    };
    while !newest().is_some_and(|path| name_of(&path).ends_with(".ready")) {
        ensure!(start.elapsed() < TIMEOUT, "a guest does not get ready");
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(())
}

fn subdirectory() -> String {
    format!("launcher-v1-{}", rustix::process::geteuid().as_raw())
}

fn name_of(path: &Path) -> String {
    path.file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .into()
}
