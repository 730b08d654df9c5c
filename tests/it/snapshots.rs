//! Tests of warm starts, in which the launcher restores a guest from a cached snapshot instead of
//! booting it. Each restored guest must be fresh, and damaged cache entries must be rebuilt.

use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::PathBuf;
use std::process::Command;
use std::time::SystemTime;

use xtask::build::guests;
use xtask::workspace;

use crate::rig::{Arch, CommandOutput, CommandRunExt, Pty, TestRig, small_kernel, wait_until};

/// Returns a launcher command that runs the test program `probe`, with a cache that is private to
/// this test. The launcher logs each stage of the run on stderr.
fn cached(rig: &TestRig, flags: &str) -> Command {
    let mut launcher = rig.probe(
        &format!(
            "-debug -kernel {} {flags}",
            small_kernel::bare_image().display()
        ),
        "print once",
    );
    launcher.env("LAUNCHER_CACHE", rig.path("cache"));
    launcher
}

/// Whether a run booted its guest (`Cold`) or restored it from a snapshot, and whether the run
/// saved a snapshot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum GuestStartKind {
    /// Restored from a snapshot that was already in the cache.
    Restored,
    /// Restored from a snapshot that this run saved.
    SavedAndRestored,
    Cold,
    /// Booted from scratch, although this run also saved a snapshot.
    SavedButCold,
}

use GuestStartKind::{Cold, Restored, SavedAndRestored, SavedButCold};

/// Asserts that the run succeeded, and returns how it started its guest, according to its log.
#[track_caller]
fn start_kind(ran: CommandOutput) -> GuestStartKind {
    assert_eq!(ran.ends(0, &[]).out(), "once");
    let has_saved = ran.err().contains("stage snapshot");
    let is_cold = ran.err().contains("booting cold");
    match (has_saved, is_cold) {
        (false, false) => Restored,
        (true, false) => SavedAndRestored,
        (false, true) => Cold,
        (true, true) => SavedButCold,
    }
}

/// Writes a QEMU wrapper script `./qemu` that runs the shell `commands` whenever QEMU is started to
/// restore a snapshot.
fn write_qemu_with_restore_hook(rig: &TestRig, commands: &str) {
    let before = format!(r#"case "$*" in *-incoming*) {commands};; esac"#);
    rig.script(
        "qemu",
        format!("#!/bin/sh\n{before}\nexec qemu-system-x86_64 \"$@\"\n"),
    );
}

/// Returns the current user's subdirectory of this test's private launcher cache.
fn directory(rig: &TestRig) -> PathBuf {
    rig.path("cache").join(format!(
        "launcher-v1-{}",
        rustix::process::geteuid().as_raw()
    ))
}

/// Returns the cache entries whose names start with `kind`.
fn entries(rig: &TestRig, kind: &str) -> Vec<PathBuf> {
    let mut entries = workspace::entries(&directory(rig));
    entries.retain(|path| {
        path.is_dir()
            && path
                .file_name()
                .unwrap()
                .to_string_lossy()
                .starts_with(kind)
    });
    entries
}

/// Values that must differ between any two guests, even if both guests were restored from the same
/// snapshot.
#[derive(Debug)]
struct GuestUniqueValues {
    random: Vec<u8>,
    boot_id: String,
}

/// Runs a guest that is restored from a snapshot, and asserts that its clock is right and that it
/// has no file from an earlier run. Returns the guest's random bytes and boot ID.
fn fresh_guest(rig: &TestRig, arch: Arch) -> GuestUniqueValues {
    let commands = "random + read /proc/sys/kernel/random/boot_id \
        + exists /tmp/left + write /tmp/left x + time";
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs();
    let before = now();
    let ran = rig.probe_on(arch, "-report report", commands).run();
    let after = now();
    let (random, text) = ran.stdout.split_at(16);
    let text = String::from_utf8_lossy(text);
    let [boot_id, has_leftover, time] = text.lines().collect::<Vec<_>>()[..] else {
        panic!("{ran:?}")
    };
    assert_eq!(has_leftover, "no");
    // The launcher reads the host's clock slightly before the guest's clock is set to that time, so
    // allow the guest to lag by a second.
    assert!(
        (before - 1..=after).contains(&time.parse().unwrap()),
        "{ran:?}"
    );
    assert!(rig.read("report").contains(r#""start": "warm""#));
    GuestUniqueValues {
        random: random.into(),
        boot_id: boot_id.into(),
    }
}

#[test]
fn a_warm_guest_is_fresh() {
    for &arch in Arch::ALL {
        let rig = TestRig::new();
        let first = fresh_guest(&rig, arch);
        let second = fresh_guest(&rig, arch);
        assert_ne!(first.random, second.random);
        assert_ne!(first.boot_id, second.boot_id);
    }
}

#[test]
fn eight_launchers_on_an_empty_cache_boot_once_between_them() {
    let rig = TestRig::new();
    let children: Vec<_> = (0..8).map(|_| cached(&rig, "").spawn().unwrap()).collect();
    let mut ways: Vec<_> = children
        .into_iter()
        .map(|child| start_kind(child.into()))
        .collect();
    ways.sort();
    assert_eq!(
        ways,
        [[Restored; 7].as_slice(), &[SavedAndRestored]].concat()
    );
    assert_eq!(
        fs::metadata(directory(&rig)).unwrap().permissions().mode() & 0o777,
        0o700
    );
}

#[test]
fn each_damaged_cache_entry_is_rebuilt() {
    let rig = TestRig::new();
    start_kind(cached(&rig, "").run());
    let flip = |path: PathBuf| {
        let file = fs::File::options().write(true).open(path).unwrap();
        file.write_all_at(b"damage", file.metadata().unwrap().len() / 2)
            .unwrap();
    };
    flip(entries(&rig, "snapshot")[0].join("ram"));
    assert_eq!(start_kind(cached(&rig, "").run()), SavedAndRestored);
    fs::File::create(entries(&rig, "snapshot")[0].join("state")).unwrap();
    assert_eq!(start_kind(cached(&rig, "").run()), SavedAndRestored);
    flip(entries(&rig, "kernel")[0].join("boot"));
    flip(entries(&rig, "modules")[0].join("summary"));
    for cached_value in fs::read_dir(directory(&rig).join("memos")).unwrap() {
        flip(cached_value.unwrap().path());
    }
    flip(directory(&rig).join("CACHEDIR.TAG"));
    assert_eq!(start_kind(cached(&rig, "").run()), Restored);
    assert_eq!(start_kind(cached(&rig, "-cold").run()), Cold);
    // Recreate the cache as a CI system restores it: the same bytes in new inodes.
    rig.shell("cp -r cache copy; rm -r cache; mv copy cache");
    assert_eq!(start_kind(cached(&rig, "").run()), Restored);
}

#[test]
fn a_failed_restore_falls_back_to_one_cold_run() {
    let rig = TestRig::new();
    write_qemu_with_restore_hook(&rig, "[ -e broken ] && echo as told >&2 && exit 1");
    rig.write("broken", "");
    assert_eq!(
        start_kind(cached(&rig, "-qemuBin ./qemu -report report").run()),
        SavedButCold
    );
    assert!(
        rig.read("report")
            .contains(r#""cold_reason": "the warm start failed: "#),
        "{}",
        rig.read("report")
    );
    let report = rig.json("report");
    let evidence = rig.read(report["restore_evidence"].as_str().unwrap());
    for part in [
        "cannot restore",
        "-incoming defer",
        "exit status: 1",
        "as told",
    ] {
        assert!(evidence.contains(part), "{evidence}");
    }
    fs::remove_file(rig.path("broken")).unwrap();
    assert_eq!(
        start_kind(cached(&rig, "-qemuBin ./qemu").run()),
        SavedAndRestored
    );
}

#[test]
fn a_restore_neither_uses_nor_damages_a_snapshot_that_replaces_its_own() {
    let rig = TestRig::new();
    let hold = r#"[ "$HOLD" ] && rm "$HOLD" && until [ -e go ]; do sleep 0.05; done
        [ "$HOLD" = fails ] && exit 1"#;
    write_qemu_with_restore_hook(&rig, hold);
    let launcher = || cached(&rig, "-qemuBin ./qemu");
    start_kind(launcher().run());
    let [works, fails] = ["works", "fails"].map(|name| {
        let mark = rig.write(name, "");
        let child = launcher().env("HOLD", name).spawn().unwrap();
        wait_until("the restore to begin", || !mark.exists());
        child
    });
    fs::remove_file(entries(&rig, "snapshot")[0].join("manifest")).unwrap();
    assert_eq!(start_kind(launcher().run()), SavedAndRestored);
    // Two runs are paused in the middle of restoring the old snapshot, which has now been replaced.
    // Hide the new snapshot's RAM file, so that a paused run can succeed only by using the old RAM
    // file that it had already opened.
    let entry = &entries(&rig, "snapshot")[0];
    let aside = rig.path("ram");
    fs::rename(entry.join("ram"), &aside).unwrap();
    rig.write("go", "");
    assert_eq!(
        [works, fails].map(|child| start_kind(child.into())),
        [Restored, Cold]
    );
    fs::rename(aside, entry.join("ram")).unwrap();
    assert_eq!(start_kind(launcher().run()), Restored);
}

#[test]
#[ignore = "it makes several snapshots; `cargo xtask soak slow` runs it"]
fn machine_settings_select_the_snapshot_and_the_least_recently_used_is_evicted() {
    let rig = TestRig::new();
    let kernel = rig.copy(&small_kernel::bare_image(), "vmlinuz");
    assert_eq!(
        start_kind(cached(&rig, "-kernel vmlinuz").run()),
        SavedAndRestored
    );
    let mebibytes = |files: &str| -> u64 {
        let size = rig.shell(&format!("du -sm {files} | cut -f1"));
        size.parse().unwrap()
    };
    let room_for_two = mebibytes("cache") + mebibytes("cache/*/snapshot-*/") * 3 / 2;
    let saves = |flags: &str| {
        let mut launcher = cached(&rig, &format!("-kernel vmlinuz {flags}"));
        launcher.env("LAUNCHER_CACHE_SIZE", room_for_two.to_string());
        matches!(start_kind(launcher.run()), SavedAndRestored | SavedButCold)
    };
    assert!(saves("-append a.b=1"));
    assert!(!saves("-env A=1 -timeout 1h"));
    // The cache has room for two snapshots, so saving a third evicts the least recently used one.
    assert!(saves("-memory 300"));
    assert!(!saves(""));
    assert_eq!(entries(&rig, "snapshot").len(), 2);
    assert!(saves("-append a.b=1"));
    // Any change to the kernel file must invalidate the snapshot. Make the change hard to notice:
    // keep the modification time, and alter one byte of the bzImage's setup code, which is not even
    // part of the extracted kernel that boots.
    let file = fs::File::options().write(true).open(&kernel).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(b"\x01", 0x30).unwrap();
    file.set_modified(modified).unwrap();
    assert!(saves(""));
}

#[test]
fn an_unwritable_kernel_log_does_not_discard_the_snapshot() {
    let rig = TestRig::new();
    assert_eq!(start_kind(cached(&rig, "").run()), SavedAndRestored);
    cached(&rig, "-kernelLog no/directory")
        .run()
        .ends(255, &["no/directory"]);
    assert_eq!(start_kind(cached(&rig, "").run()), Restored);
}

#[test]
fn without_a_usable_snapshot_the_guest_boots_cold_and_the_reason_is_logged() {
    let rig = TestRig::new();
    cached(&rig, "-qemuArg -device -qemuArg virtio-rng-pci")
        .run()
        .ends(0, &["booting cold", "-qemuArg"]);
    rig.write("file", "");
    cached(&rig, "")
        .env("LAUNCHER_CACHE", rig.path("file/cache"))
        .run()
        .ends(0, &["booting cold", "the cache cannot be used"]);
}

#[test]
fn the_first_run_shows_progress_on_a_terminal_and_clean_removes_only_the_launchers_own() {
    let rig = TestRig::new();
    let mut pty = Pty::new();
    rig.write("cache/mine", "kept");
    let mut child = pty.spawn(&cached(&rig, "-debug=false"));
    pty.expect("once, to make later runs fast");
    assert!(child.wait().unwrap().success());
    rig.launcher("-clean")
        .env("LAUNCHER_CACHE", rig.path("cache"))
        .run()
        .ok();
    assert!(!directory(&rig).exists() && rig.read("cache/mine") == "kept");
}

#[test]
fn a_boot_that_hits_an_emulation_bug_is_retried_once() {
    let rig = TestRig::new();
    let script = r#"#!/bin/bash
        case "$*" in --version) echo "QEMU emulator version 7.2.0"; exit;; esac
        case "$*" in *-kernel*) if rmdir first || rmdir second; then
            [[ "$*" =~ id=console,append=on,path=([^ ]*) ]]
            printf "[ 1.0] Oops: $OOPS: 0000\n[ 1.1] Kernel panic - not syncing\n" >> ${BASH_REMATCH[1]}
            exit
        fi 2> /dev/null;; esac
        exec qemu-system-x86_64 "$@""#;
    rig.script("qemu", script);
    let run = |oops: &str, cpus: u32| {
        let flags = format!("-cold -nokvm -qemuBin ./qemu -smp {cpus}");
        cached(&rig, &flags).env("OOPS", oops).run()
    };
    rig.shell("mkdir first");
    assert_eq!(start_kind(run("int3", 2)), Cold);
    rig.shell("mkdir first");
    assert_eq!(start_kind(run("double fault", 1)), Cold);
    rig.shell("mkdir first");
    run("int3", 1).ends(255, &["int3"]);
    rig.shell("mkdir first second");
    run("int3", 2).ends(255, &["int3"]);
}

#[test]
fn a_restored_kernel_avoids_a_cmpxchg16b_that_corrupts_flags_and_programs_keep_it() {
    let program = guests::build("cmpxchg16b", Arch::Amd64, &["-static", "-mno-red-zone"]).unwrap();
    let rig = TestRig::new();
    let ran = rig.launcher("-nokvm").arg(program).run();
    let acceptable = ["corrupts=1 cpu=1 kernel=0", "corrupts=0 cpu=1 kernel=1"];
    let found = ran.ends(0, &[]).out();
    assert!(acceptable.contains(&found.as_str()), "{found}");
}
