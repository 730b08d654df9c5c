//! Inspects standby guests, which the launcher's `-standby` starts in advance for a later run. Each
//! has a socket in the "pool", a directory in the launcher's cache. Tests and benchmarks use this
//! module.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::workspace::entries;

const TIMEOUT: Duration = Duration::from_secs(120);

/// Lists the pool directory, in which the launcher keeps a socket for each guest that `-standby`
/// has started. `cache` is the value of `LAUNCHER_CACHE`.
pub fn pool_entries(cache: &Path) -> Vec<PathBuf> {
    let all = entries(&cache.join(subdirectory()));
    let pool = all
        .iter()
        .find(|path| name_of(path).starts_with("standby-"));
    pool.map(|pool| entries(pool)).unwrap_or_default()
}

/// Returns the socket of each guest that `-standby` has started in advance, and that is ready for a
/// run to use.
pub fn ready_guests(cache: &Path) -> Vec<PathBuf> {
    let mut sockets = pool_entries(cache);
    sockets.retain(|path| name_of(path).ends_with(".ready"));
    sockets
}

/// Returns the socket of a guest that `-standby` has started in advance, or `None` if the guest is
/// not ready for a run. The guest is identified by `command_line`, the command line of its QEMU.
pub fn socket_if_ready(cache: &Path, command_line: &str) -> Option<PathBuf> {
    let is_for_this_qemu =
        |socket: &PathBuf| command_line.contains(&name_of(&socket.with_extension("stage")));
    ready_guests(cache).into_iter().find(is_for_this_qemu)
}

/// Waits until the guest that `-standby` has started most recently is ready. Older sockets are
/// ignored, because a test may have killed the daemons that owned them.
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
