//! Tests that a user of the launcher's Rust API can cancel a run, whatever the run is waiting for.

use std::io::Write;
use std::net::TcpListener;
use std::process::Command;
use std::sync::mpsc;

use sysinit_launcher::{CancelToken, ErrorKind, Event, Guest, Stdio};
use xtask::workspace;

use super::fake_kernel;
use super::server::MockHttpServer;
use crate::rig::{Arch, CommandRunExt, TestRig, probe, wait_until};

/// Returns a guest that boots `kernel`, uses this test's private cache, and can be cancelled with
/// `token`.
fn guest(rig: &TestRig, kernel: &str, token: &CancelToken) -> Guest {
    let mut guest = Guest::new(probe(Arch::Amd64));
    guest.kernel(kernel).kvm(false).cache(rig.path("cache"));
    guest.qemu(workspace::which("qemu-system-x86_64").unwrap());
    guest.cancel_on(token);
    guest
}

/// Calls `guest.spawn()` on another thread, and cancels it through `token` as soon as
/// `await_moment` returns. Asserts that `spawn` fails.
fn cancel_spawn<T>(guest: Guest, token: &CancelToken, await_moment: impl FnOnce() -> T) {
    let spawning = std::thread::spawn(move || guest.spawn());
    let _held = await_moment();
    token.cancel();
    wait_until("the cancelled spawn to return", || spawning.is_finished());
    let error = spawning.join().unwrap().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Cancelled, "{error}");
}

fn assert_nothing_is_cached(rig: &TestRig) {
    let partial = "find cache -name '*scratch*' -o -type d -name 'tree-*'";
    assert_eq!(rig.shell(partial), "");
}

#[test]
fn a_stalled_download_and_a_run_that_waits_for_its_lock_are_cancelled() {
    let rig = TestRig::new();
    let server = MockHttpServer::start(|_, stream| {
        let start = b"HTTP/1.1 200 OK\r\nContent-Length: 1000\r\n\r\nthe start";
        stream.write_all(start).unwrap();
        let _ = std::io::copy(stream, &mut std::io::sink());
    });
    let url = format!("http://{}/kernel.tar", server.host);
    let (downloader, waiter) = (CancelToken::new(), CancelToken::new());
    let mut downloading = guest(&rig, &url, &downloader);
    let (sender, progress) = mpsc::channel();
    downloading.on_event(move |event| {
        if let Event::Progress(_) = event {
            let _ = sender.send(());
        }
    });
    cancel_spawn(downloading, &downloader, || {
        progress.recv().unwrap();
        cancel_spawn(guest(&rig, &url, &waiter), &waiter, || {
            wait_until("both runs to open the lock", || open_locks(&rig) == 2);
        });
    });
    assert_eq!(server.take_requests().len(), 1);
    assert_nothing_is_cached(&rig);
}

/// Counts this process's open file descriptors that refer to a download's lock file in the test's
/// cache.
fn open_locks(rig: &TestRig) -> usize {
    let descriptors = workspace::entries("/proc/self/fd".as_ref());
    let files = descriptors.iter().filter_map(|fd| fd.read_link().ok());
    files
        .filter(|file| file.starts_with(rig.dir()) && file.to_string_lossy().contains("/fetch-"))
        .count()
}

#[test]
fn a_tls_handshake_that_gets_no_answer_is_cancelled() {
    let (rig, token) = (TestRig::new(), CancelToken::new());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("https://{}/kernel.tar", listener.local_addr().unwrap());
    cancel_spawn(guest(&rig, &url, &token), &token, || {
        listener.accept().unwrap()
    });
}

#[test]
fn unpacking_is_cancelled_and_a_later_run_unpacks_everything() {
    let (rig, token) = (TestRig::new(), CancelToken::new());
    fake_kernel::archive(&rig, "kernel", "6.1.0-whole");
    let mut guest = guest(&rig, rig.path("kernel.tar").to_str().unwrap(), &token);
    guest.on_event(move |event| {
        if matches!(event, Event::Progress(text) if text.starts_with("unpacking")) {
            token.cancel();
        }
    });
    assert_eq!(guest.spawn().unwrap_err().kind(), ErrorKind::Cancelled);
    assert_nothing_is_cached(&rig);
    let findings = fake_kernel::check(&rig, "-kernel kernel.tar").run().ok();
    assert!(findings.contains("6.1.0-whole"), "{findings}");
}

/// Writes a script `name` that saves its PID in the file `pid` in the test's directory, and then
/// hangs.
fn write_hanging_command(rig: &TestRig, name: &str) {
    let pid = rig.path("pid");
    rig.script(
        name,
        format!(
            "#!/bin/sh\ncase \"$*\" in *update*|*-no-reboot*) ;; *) exit 1;; esac\n\
             echo $$ >'{0}.new'; mv '{0}.new' '{0}'; exec sleep 600",
            pid.display()
        ),
    );
}

/// Spawns `guest`, and cancels it while the script from [`write_hanging_command`] is running.
/// Asserts that the script is killed.
fn cancel_hanging_command(rig: &TestRig, guest: Guest, token: &CancelToken) {
    cancel_spawn(guest, token, || {
        wait_until("the command to start", || rig.path("pid").exists())
    });
    let process = format!("/proc/{}", rig.read("pid").trim());
    assert!(!std::fs::exists(process).unwrap());
}

#[test]
fn a_boot_is_cancelled_and_its_qemu_is_killed() {
    let (rig, token) = (TestRig::new(), CancelToken::new());
    fake_kernel::archive(&rig, "kernel", "6.1.0-fake");
    write_hanging_command(&rig, "qemu");
    let mut guest = guest(&rig, rig.path("kernel.tar").to_str().unwrap(), &token);
    guest.qemu(rig.path("qemu")).cold(true);
    cancel_hanging_command(&rig, guest, &token);
}

/// The library looks for `apt-get` in its own process's `PATH`. To substitute a fake `apt-get`,
/// this test runs itself again in a child process with a different `PATH`.
#[test]
fn apt_is_cancelled_and_killed() {
    let (rig, token) = (TestRig::new(), CancelToken::new());
    write_hanging_command(&rig, "apt-get");
    let Some(directory) = std::env::var_os("SYSINIT_TEST_FAKE_APT") else {
        let name = std::thread::current().name().unwrap().to_owned();
        let mut again = Command::new(std::env::current_exe().unwrap());
        workspace::prepend_to_path(&mut again, rig.path("bin")).unwrap();
        again.env("SYSINIT_TEST_FAKE_APT", rig.path("bin"));
        let ran = again.args(["--exact", &name]).run();
        assert!(ran.ends(0, &[]).out().contains("1 passed"), "{ran:?}");
        return;
    };
    std::os::unix::fs::symlink(rig.dir(), directory).unwrap();
    cancel_hanging_command(&rig, guest(&rig, "apt:linux-image", &token), &token);
}

#[test]
fn a_running_program_is_killed_and_a_cancelled_token_starts_no_other() {
    let (rig, token) = (TestRig::new(), CancelToken::new());
    let mut guest = guest(&rig, "debian:trixie", &token);
    guest.cache(workspace::cache()).stdin(Stdio::null());
    let running = guest.args(["sleep", "600000"]).spawn().unwrap();
    token.cancel();
    assert_eq!(running.wait().unwrap_err().kind(), ErrorKind::Cancelled);
    assert_eq!(guest.spawn().unwrap_err().kind(), ErrorKind::Cancelled);
}
