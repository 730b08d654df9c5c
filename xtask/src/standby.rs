//! Inspects the standby guests in a cache, for tests, benchmarks and soaks.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::workspace::entries;

const TIMEOUT: Duration = Duration::from_secs(120);

/// Returns the entries of the standby pool's directory, for a `LAUNCHER_CACHE` of `cache`.
pub fn pool_entries(cache: &Path) -> Vec<PathBuf> {
    let all = entries(&cache.join(subdirectory()));
    let pool = all
        .iter()
        .find(|path| name_of(path).starts_with("standby-"));
    pool.map(|pool| entries(pool)).unwrap_or_default()
}

/// Returns the sockets of the standby guests that are ready to be taken.
pub fn ready_guests(cache: &Path) -> Vec<PathBuf> {
    let mut sockets = pool_entries(cache);
    sockets.retain(|path| name_of(path).ends_with(".ready"));
    sockets
}

/// Returns the socket of the standby guest whose QEMU has this `command_line`, if that guest is
/// ready.
pub fn socket_if_ready(cache: &Path, command_line: &str) -> Option<PathBuf> {
    let is_for_this_qemu =
        |socket: &PathBuf| command_line.contains(&name_of(&socket.with_extension("stage")));
    ready_guests(cache).into_iter().find(is_for_this_qemu)
}

/// Waits until the newest standby guest is ready. Older sockets may belong to standby daemons that
/// a test has killed.
pub fn await_newest(cache: &Path) -> Result<()> {
    let start = Instant::now();
    let newest = || {
        let mut sockets = pool_entries(cache);
        sockets.retain(|path| !name_of(path).ends_with(".stage"));
        sockets.into_iter().max_by_key(|path| {
            path.metadata()
                .and_then(|metadata| metadata.modified())
                .ok()
        })
    };
    while !newest().is_some_and(|path| name_of(&path).ends_with(".ready")) {
        ensure!(
            start.elapsed() < TIMEOUT,
            "the standby guest did not become ready"
        );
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
