//! Tests of the standby daemon, the background process that keeps a guest ready for a later run.
//! They drive a real daemon through each way in which it can end, and check that it never uses the
//! heap. `sleep` is the fake QEMU process, and the test answers on QEMU's sockets.

use std::ffi::CString;
use std::fs;
use std::io::{Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use sysinit::wire::{self, Frame, Ping};

use super::daemon::{DaemonConfig, SharedDirectory, WarmUpStep};
use super::pool::{StandbyPool, dismiss_standby_guests};
use super::protocol::StandbyGuestFds;
use super::taken_guest::ClaimedStandbyGuest;
use crate::boot::confine::confine;
use crate::boot::qemu_process::QemuProcess;
use crate::cache::{CacheKey, standby_directory};
use crate::host::fork_allocations::count_in_forks;
use crate::host::{entries_of, memory_file, search_path};

/// The timeout for every wait in these tests. It is generous, because only a failing test reaches
/// it.
const TIMEOUT: Duration = Duration::from_secs(120);

/// What a test holds to drive a running daemon: the cache, and the sockets on which the test plays
/// QEMU's part.
struct DaemonFixture<'a> {
    cache: &'a Path,
    pool: StandbyPool,
    monitor: UnixStream,
    channel: UnixStream,
    migration: UnixStream,
}

/// Lets `adjust` change a default daemon configuration and QEMU command, starts the daemon, and
/// calls `scenario`. Then checks that the daemon has exited without using the heap, and has removed
/// its files from the cache. Returns the failure that the daemon has recorded, if any.
fn run(
    adjust: impl FnOnce(&mut DaemonConfig, &mut Command),
    scenario: impl FnOnce(&mut DaemonFixture<'_>),
) -> Option<String> {
    let cache = tempfile::tempdir().unwrap();
    let cache = cache.path();
    drop(StandbyPool::open_for_run(cache).unwrap());
    let pool = StandbyPool::open(cache).unwrap();
    let socket_pair = || {
        let (test_end, daemon_end) = UnixStream::pair().unwrap();
        test_end.set_read_timeout(Some(TIMEOUT)).unwrap();
        (test_end, daemon_end.into())
    };
    let (monitor, daemon_monitor) = socket_pair();
    let (channel, daemon_channel) = socket_pair();
    let (migration, daemon_migration) = socket_pair();
    let (mut console, daemon_console) = socket_pair();
    let metadata = cache.metadata().unwrap();
    let mut config = DaemonConfig {
        slot: pool.reserve(&CacheKey::default()).unwrap(),
        lifetime: TIMEOUT,
        guest: StandbyGuestFds {
            monitor: daemon_monitor,
            channel: daemon_channel,
            console: daemon_console,
            stderr: memory_file("stderr").unwrap().into(),
        },
        qemu_descriptors: vec![memory_file("ram").unwrap().into()],
        state: b"state".into(),
        migration: daemon_migration,
        shared_directories: vec![SharedDirectory {
            path: CString::new(cache.as_os_str().as_bytes()).unwrap(),
            device: metadata.dev(),
            inode: metadata.ino(),
        }],
        warm_up: vec![WarmUpStep {
            frames: b"job".into(),
            reply_kind: Ping::KIND,
        }],
    };
    fs::write(config.slot.staging.join("large file"), "").unwrap();
    let mut qemu = Command::new(search_path("sleep".as_ref()).unwrap());
    qemu.arg("600").stdin(Stdio::null()).stdout(Stdio::null());
    confine(&mut qemu).unwrap();
    adjust(&mut config, &mut qemu);

    let mut fixture = DaemonFixture {
        cache,
        pool,
        monitor,
        channel,
        migration,
    };
    let heap_calls = count_in_forks(|| {
        config.start(qemu).unwrap();
        scenario(&mut fixture);
        // The other end of the console closes when the daemon exits.
        assert_eq!(console.read(&mut [0]).unwrap(), 0);
    });
    assert_eq!(heap_calls, 0, "the daemon has allocated or freed memory");
    let failure = fixture.pool.take_failure();
    assert_eq!(entries_of(&cache.join(standby_directory())).count(), 0);
    failure
}

fn expect(socket: &mut UnixStream, expected: &[u8]) {
    let mut received = vec![0; expected.len()];
    socket.read_exact(&mut received).unwrap();
    assert_eq!(received, expected);
}

impl DaemonFixture<'_> {
    /// Plays QEMU while it restores a snapshot: reads the device state that the daemon sends, and
    /// then writes `lines` to the QMP monitor socket.
    fn restore_with(&mut self, lines: &str) {
        expect(&mut self.migration, b"state");
        self.monitor.write_all(lines.as_bytes()).unwrap();
    }

    fn restore(&mut self) {
        self.restore_with("{\"return\": {}}\n{\"event\": \"RESUME\"}\n");
    }

    /// Plays the guest: receives the daemon's warm-up request, and answers with one unrelated
    /// message and then `reply`.
    fn warm_up<'f>(&mut self, reply: impl Frame<'f>) {
        expect(&mut self.channel, b"job");
        let mut frames = Vec::new();
        wire::Log { bytes: b"noise" }.append_to(&mut frames);
        reply.append_to(&mut frames);
        self.channel.write_all(&frames).unwrap();
    }

    /// Plays QEMU and the guest through a successful preparation, and then takes the guest from the
    /// daemon as a launcher would.
    fn prepare_and_take(&mut self) -> ClaimedStandbyGuest {
        self.restore();
        self.warm_up(Ping::UPLOADED);
        expect(&mut self.monitor, br#"{"execute":"stop""#);
        self.monitor
            .write_all(b"{\"id\": \"has stopped\"}\n")
            .unwrap();
        let start = Instant::now();
        loop {
            if let Some(guest) = self.pool.take(&CacheKey::default()) {
                return guest;
            }
            assert!(start.elapsed() < TIMEOUT, "the guest never became ready");
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

#[test]
fn renewing_preparing_and_handing_over_a_guest_does_not_allocate() {
    let failure = run(
        |_, _| {},
        |fixture| {
            assert!(fixture.pool.renew(&CacheKey::default(), TIMEOUT));
            let mut guest = fixture.prepare_and_take();
            assert_eq!(entries_of(&guest.staging).count(), 0);
            guest.qemu.kill();
            assert_eq!(
                guest.qemu.wait(TIMEOUT).unwrap().signal(),
                Some(libc::SIGKILL)
            );
        },
    );
    assert_eq!(failure, None);
}

#[test]
fn a_qemu_that_ends_after_the_handover_does_not_make_the_daemon_allocate() {
    let failure = run(
        |_, _| {},
        |fixture| {
            let mut guest = fixture.prepare_and_take();
            fixture.monitor.shutdown(std::net::Shutdown::Both).unwrap();
            assert!(guest.qemu.wait(TIMEOUT).is_some());
        },
    );
    assert_eq!(failure, None);
}

#[test]
fn being_dismissed_or_expiring_does_not_allocate() {
    let dismiss = |fixture: &mut DaemonFixture<'_>| {
        fixture.restore();
        // Hold a lock on the daemons' directory, as a run does. Otherwise `dismiss_standby_guests`
        // would remove the directory, and the test could not check that it is empty.
        let _run = StandbyPool::open_for_run(fixture.cache).unwrap();
        dismiss_standby_guests(fixture.cache);
    };
    assert_eq!(run(|_, _| {}, dismiss), None);
    assert_eq!(
        run(|config, _| config.lifetime = Duration::ZERO, |_| {}),
        None
    );
}

#[test]
fn a_qemu_that_has_been_uninstalled_does_not_make_the_daemon_allocate() {
    assert_eq!(
        run(|_, qemu| *qemu = Command::new("/nonexistent"), |_| {}),
        None
    );
}

#[test]
fn recording_each_kind_of_failure_does_not_allocate() {
    let refused = run(
        |_, _| {},
        |fixture| fixture.restore_with("{\"error\": {}}\n"),
    );
    assert_eq!(refused.unwrap(), "QEMU has refused a command");

    let ended = run(
        |_, _| {},
        |fixture| {
            fixture.restore_with("");
            fixture.monitor.shutdown(std::net::Shutdown::Both).unwrap();
        },
    );
    assert_eq!(ended.unwrap(), "QEMU has ended");

    let replaced = run(
        |config, _| config.shared_directories[0].inode += 1,
        |fixture| fixture.restore(),
    );
    assert_eq!(replaced.unwrap(), "a shared directory was replaced");

    let missing = run(
        |config, _| config.shared_directories[0].path = c"/nonexistent".into(),
        |fixture| fixture.restore(),
    );
    assert!(missing.unwrap().contains("has gone"));

    let failed = run(
        |_, _| {},
        |fixture| {
            fixture.restore();
            fixture.warm_up(wire::Failure {
                errno: 1,
                message: b"no",
            });
        },
    );
    assert_eq!(failed.unwrap(), "the warm-up has failed");
}
