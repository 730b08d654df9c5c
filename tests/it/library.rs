//! Tests of the launcher's Rust API, `sysinit_launcher::Guest`.

use std::io::{BufRead, BufReader, Write};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use sysinit_launcher::{Access, Ending, ErrorKind, Event, Guest, Stdio};
use xtask::workspace;

use crate::rig::{Arch, TestRig, probe};

/// Returns an emulated guest that runs the test program `probe` with `commands`.
fn guest(commands: &str) -> Guest {
    let mut guest = Guest::new(probe(Arch::Amd64));
    guest
        .kernel("debian:trixie")
        .kvm(false)
        .cache(workspace::cache())
        .qemu(workspace::which("qemu-system-x86_64").unwrap());
    guest.args(commands.split(' '));
    guest
}

#[test]
fn guests_run_from_many_threads() {
    std::thread::scope(|scope| {
        for number in 0..6u8 {
            scope.spawn(move || {
                let output = guest(&format!("print out{number} + eprint err + exit {number}"))
                    .output()
                    .unwrap();
                assert_eq!(output.stdout, format!("out{number}").as_bytes());
                assert_eq!(&*output.stderr, &b"err"[..]);
                let outcome = output.outcome;
                assert_eq!(outcome.ending(), Ending::Exited(number));
                assert_eq!(outcome.success(), number == 0);
                assert_eq!(outcome.arch(), Arch::Amd64);
                assert!(
                    outcome.was_warm()
                        && !outcome.used_kvm()
                        && outcome.kernel_release().starts_with("6.12")
                );
            });
        }
    });
}

/// Returns whether this process has a handler for the signal `number`.
fn has_handler(number: u32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let mask = status
        .lines()
        .find_map(|line| line.strip_prefix("SigCgt:\t"));
    let mask = u64::from_str_radix(mask.unwrap(), 16).unwrap();
    mask & 1 << (number - 1) != 0
}

#[test]
fn a_spawned_guest_has_piped_streams_and_takes_signals() {
    // Spawn the guest from a thread that then exits, to check that the guest outlives that thread.
    let spawn = || {
        guest("trap 15 + line + sleep 600000")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap()
    };
    let mut running = std::thread::spawn(spawn).join().unwrap();
    let mut lines = BufReader::new(running.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap);
    running
        .stdin
        .as_mut()
        .unwrap()
        .write_all(b"echo\n")
        .unwrap();
    assert!(lines.next().unwrap() == "echo" && !running.is_finished());
    assert!(!has_handler(2) && !has_handler(15));
    running.signal(15);
    assert_eq!(lines.next().unwrap(), "got 15");
    assert_eq!(running.wait().unwrap().status(), 7);
}

#[test]
fn killing_or_dropping_ends_the_guest() {
    let running = guest("sleep 600000").spawn().unwrap();
    running.kill();
    assert_eq!(running.wait().unwrap().ending(), Ending::Signaled(9));
    let mut running = guest("noise 1 100000000 1 65536")
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let mut stdout = running.stdout.take().unwrap();
    drop(running);
    assert!(std::io::copy(&mut stdout, &mut std::io::sink()).unwrap() < 100_000_000);
}

#[test]
fn failures_are_typed_and_notices_go_to_the_listener() {
    assert_eq!(
        Guest::new("/lost").status().unwrap_err().kind(),
        ErrorKind::NotFound
    );
    assert_eq!(
        guest("poweroff").status().unwrap_err().kind(),
        ErrorKind::Guest
    );
    assert!(
        guest("")
            .cpus(0)
            .status()
            .unwrap_err()
            .to_string()
            .contains("needs a CPU")
    );
    assert!(
        guest("")
            .memory(0)
            .status()
            .unwrap_err()
            .to_string()
            .contains("32 MB")
    );
    let crashed = guest("raise 9").timeout(Duration::MAX).status().unwrap();
    assert_eq!(crashed.ending(), Ending::Signaled(9));
    assert_eq!(crashed.core_dump(), None);
    let notices = Arc::new(Mutex::new(String::new()));
    let heard = notices.clone();
    let mut slow = guest("sleep 600000");
    slow.timeout(Duration::from_millis(1))
        .on_event(move |event| {
            if let Event::Notice(text) = event {
                heard.lock().unwrap().push_str(text);
            }
        });
    assert_eq!(slow.status().unwrap().ending(), Ending::TimedOut);
    assert!(notices.lock().unwrap().contains("-timeout"));
}

#[test]
fn files_go_in_and_come_back() {
    let rig = TestRig::new();
    rig.write("shared/a", "shown");
    let mut guest = guest("read /mnt/a + write result kept");
    guest
        .share(rig.path("shared"), "/mnt", Access::ReadOnly)
        .workdir(rig.dir())
        .bring_back(rig.path("result"));
    assert_eq!(&*guest.output().unwrap().stdout, &b"shown"[..]);
    assert_eq!(rig.read("result"), "kept");
}
