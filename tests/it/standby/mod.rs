//! Tests of `-standby`, which restores another guest from the snapshot and keeps it waiting in the
//! background. The next matching run uses this "standby guest" instead of starting its own.

mod lifetime;
mod matching;
mod privileges;

use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, SystemTime};

use sysinit_launcher::Guest;
use xtask::{standby, workspace};

use crate::rig::{
    Arch, CommandRunExt, Pty, TestRig, eventually, probe, signal, small_kernel, wait_until,
};

const SIGKILL: i32 = 9;

/// The fixture for a test of `-standby`, which keeps a guest waiting for the next run. A run can
/// use a waiting guest only if both have the same mounts. Every run in the test mounts the test's
/// own temporary directory, so other tests cannot take this test's guests.
struct StandbyRig {
    rig: TestRig,
    cache: PathBuf,
    flags: String,
}

impl StandbyRig {
    fn new() -> Self {
        Self {
            rig: TestRig::new(),
            cache: workspace::cache(),
            flags: "-workdir . -report report".into(),
        }
    }

    /// Returns a fixture with a private launcher cache, for a test that fills or empties the cache.
    fn with_own_cache() -> Self {
        let mut fixture = Self::new();
        fixture.cache = fixture.rig.path("cache");
        fixture.flags += &format!(" -kernel {}", small_kernel::image().display());
        fixture
    }

    fn launcher(&self, flags: &str) -> Command {
        let mut launcher = self.rig.launcher(&format!("-nokvm {} {flags}", self.flags));
        launcher.env("LAUNCHER_CACHE", &self.cache);
        launcher
    }

    fn probe_on(&self, arch: Arch, flags: &str, commands: &str) -> Command {
        let mut launcher = self.launcher(flags);
        launcher.arg(probe(arch)).args(commands.split_whitespace());
        launcher
    }

    fn probe(&self, flags: &str, commands: &str) -> Command {
        self.probe_on(Arch::Amd64, flags, commands)
    }

    /// Returns the socket path of each guest that this test has started with `-standby`, and that
    /// is ready for a run.
    fn ready(&self) -> Vec<PathBuf> {
        let processes = self.rig.processes().into_iter();
        processes
            .filter_map(|(_, line)| standby::socket_if_ready(&self.cache, &line))
            .collect()
    }

    fn await_ready(&self, count: usize) {
        wait_until("the guests to be ready", || self.ready().len() == count);
    }

    /// Runs the launcher with `-standby` and `flags`, which leaves one more guest waiting for a
    /// later run. Returns when that guest is ready.
    fn start_standby(&self, flags: &str) {
        let before = self.ready().len();
        self.probe(&format!("-standby 10m {flags}"), "").run().ok();
        self.await_ready(before + 1);
    }

    /// Asserts that the last run's guest was restored from a snapshot. Returns whether the run used
    /// a guest that `-standby` had started in advance.
    #[track_caller]
    fn used_standby(&self) -> bool {
        let report = self.rig.json("report");
        assert_eq!(report["start"], "warm", "{report}");
        report["standby"].as_bool().unwrap()
    }

    /// Returns the PID of a process that this test has started, and whose command name starts with
    /// `name`.
    fn process(&self, name: &str) -> i32 {
        let mut all = self.rig.processes().into_iter().map(|(pid, _)| pid);
        all.find(|pid| proc(*pid, "comm").starts_with(name))
            .unwrap()
    }
}

impl Drop for StandbyRig {
    fn drop(&mut self) {
        for (pid, _) in self.rig.processes() {
            if proc(pid, "comm") == "launcher-keeper\n" {
                signal(pid, SIGKILL);
            }
        }
    }
}

/// Returns the content of `/proc/PID/NAME`, or an empty string if the process has exited.
fn proc(pid: i32, name: &str) -> String {
    fs::read_to_string(format!("/proc/{pid}/{name}")).unwrap_or_default()
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

#[test]
fn the_next_run_gets_a_guest_that_has_run_nothing() {
    let fixture = StandbyRig::new();
    let state = "read /proc/mounts + list /run + list /.sysinit + list /tmp + exists /left + env";
    for &arch in Arch::ALL {
        let run = |commands: &str| fixture.probe_on(arch, "-standby 10m", commands).run();
        let warm = run(&format!("{state} + write /left x")).ok();
        assert!(!fixture.used_standby());
        fixture.await_ready(1);
        assert_eq!(run(state).ok(), warm);
        assert!(fixture.used_standby());
        fixture.await_ready(1);

        let mut last = fixture.probe_on(arch, "", "cat + eprint err + exit 3");
        let ran = last.run_with(b"in");
        assert_eq!(ran.ends(3, &[]).out(), "in");
        assert_eq!(ran.err(), "err");
        assert!(fixture.used_standby());
        assert!(fixture.ready().is_empty());
    }
}

#[test]
fn a_standby_guests_clock_and_random_seed_are_set_when_it_is_claimed() {
    let fixture = StandbyRig::new();
    let mut identities = Vec::new();
    for pause in [0, 4] {
        fixture.start_standby("");
        std::thread::sleep(Duration::from_secs(pause));
        let before = now();
        let commands = "time + read /proc/sys/kernel/random/boot_id + random";
        let ran = fixture.probe("", commands).run();
        assert!(fixture.used_standby());
        let lines: Vec<Vec<u8>> = ran
            .stdout
            .splitn(3, |&byte| byte == b'\n')
            .map(Vec::from)
            .collect();
        let time = String::from_utf8_lossy(&lines[0]).parse().unwrap();
        assert!((before - 1..=now()).contains(&time), "{ran:?}");
        identities.push(lines);
    }
    assert_ne!(identities[0][1], identities[1][1]);
    assert_ne!(identities[0][2], identities[1][2]);
}

#[test]
fn the_warm_up_leaves_no_process_in_a_standby_guest() {
    let fixture = StandbyRig::new();
    let count = || {
        let script = "for p in /proc/[0-9]*; do [ -e $p/exe ] && echo user; \
            read -r s < $p/stat; case $s in *') Z '*) echo zombie;; esac; done";
        let mut shell = fixture.launcher("-standby 10m /bin/sh -c");
        shell.arg(script).run().ok()
    };
    assert_eq!(count(), "user\nuser\n");
    fixture.await_ready(1);
    assert_eq!(count(), "user\nuser\n");
    assert!(fixture.used_standby());
}

#[test]
fn a_large_program_and_a_terminal_work_in_a_standby_guest() {
    let fixture = StandbyRig::new();
    // Put the large program outside the working directory, so that the launcher has to send it to
    // the guest. A program in the working directory would be read through that directory's mount
    // instead.
    let elsewhere = TestRig::new();
    let large = elsewhere.copy(&probe(Arch::Amd64), "large");
    elsewhere.shell("truncate -s 9M large");
    fixture.start_standby("");
    let mut launcher = fixture.launcher("");
    launcher
        .arg(large)
        .args(["list", "/.sysinit/staged", "+", "print", "ran"]);
    let mut pty = Pty::new();
    let mut child = pty.spawn(&launcher);
    let shown = pty.expect("ran");
    assert!(child.wait().unwrap().success());
    assert!(!shown.contains("program"), "{shown}");
    assert!(fixture.used_standby());
}

#[test]
fn standby_can_be_set_in_an_args_file_and_switched_off() {
    let fixture = StandbyRig::new();
    fixture.rig.write(".launcher-args", "-standby 10m\n");
    fixture.probe("", "").run().ok();
    fixture.await_ready(1);
    fixture.probe("-standby 0", "").run().ok();
    assert!(fixture.used_standby());
    wait_until("all processes to exit", || {
        fixture.rig.processes().is_empty()
    });
    let bad = fixture.probe("-standby soon", "").run();
    bad.says(255, &["-standby", "not a duration"]);
}

#[test]
fn the_library_can_use_a_standby_guest() {
    let fixture = StandbyRig::new();
    let mut guest = Guest::new(probe(Arch::Amd64));
    guest
        .kernel(std::env::var_os("SYSINIT_KERNEL").unwrap_or("debian:trixie".into()))
        .kvm(false)
        .cache(&fixture.cache)
        .workdir(fixture.rig.dir())
        .qemu(workspace::which("qemu-system-x86_64").unwrap())
        .standby(Duration::from_secs(600))
        .args(["print", "hi"]);
    assert!(!guest.output().unwrap().outcome.was_standby());
    let output = eventually("a standby guest to be claimed", || {
        std::thread::sleep(Duration::from_secs(1));
        let output = guest.standby(Duration::ZERO).output().unwrap();
        output.outcome.was_standby().then_some(output)
    });
    assert_eq!(output.stdout, b"hi");
    assert!(output.outcome.was_warm());
}
