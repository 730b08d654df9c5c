//! Warm starts: fresh guests, and a cache that heals.

use std::fs;
use std::os::unix::fs::{FileExt, PermissionsExt};
use std::path::PathBuf;
use std::process::Command;
use std::time::SystemTime;

use xtask::build::guests;
use xtask::workspace;

use crate::rig::{Arch, Pty, Ran, Rig, Run, small_kernel, wait_until};

/// The probe with a cache of the rig's own. It tells its stages on stderr.
fn cached(rig: &Rig, flags: &str) -> Command {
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Start {
    /// From a snapshot that was there.
    Restored,
    /// From a snapshot that this run made.
    SavedAndRestored,
    Cold,
    /// Cold, although this run made a snapshot.
    SavedButCold,
}

use Start::{Cold, Restored, SavedAndRestored, SavedButCold};

#[track_caller]
fn how(ran: Ran) -> Start {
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

/// Writes `./qemu`, which runs the shell's `commands` before each restore.
fn qemu_that_before_a_restore(rig: &Rig, commands: &str) {
    let before = format!(r#"case "$*" in *-incoming*) {commands};; esac"#);
    rig.script(
        "qemu",
        format!("#!/bin/sh\n{before}\nexec qemu-system-x86_64 \"$@\"\n"),
    );
}

fn directory(rig: &Rig) -> PathBuf {
    rig.path("cache").join(format!(
        "launcher-v1-{}",
        rustix::process::geteuid().as_raw()
    ))
}

fn entries(rig: &Rig, kind: &str) -> Vec<PathBuf> {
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

/// What no two guests may have in common.
#[derive(Debug)]
struct Identity {
    random: Vec<u8>,
    boot_id: String,
}

/// Checks that a warm guest has the time, and no file of an earlier one.
fn fresh_guest(rig: &Rig, arch: Arch) -> Identity {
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
    // The clock is set a moment after it is read, so it may be behind by that much.
    assert!(
        (before - 1..=after).contains(&time.parse().unwrap()),
        "{ran:?}"
    );
    assert!(rig.read("report").contains(r#""start": "warm""#));
    Identity {
        random: random.into(),
        boot_id: boot_id.into(),
    }
}

#[test]
fn a_warm_guest_is_fresh() {
    for &arch in Arch::ALL {
        let rig = Rig::new();
        let first = fresh_guest(&rig, arch);
        let second = fresh_guest(&rig, arch);
        assert_ne!(first.random, second.random);
        assert_ne!(first.boot_id, second.boot_id);
    }
}

#[test]
fn eight_launchers_on_an_empty_cache_boot_once_between_them() {
    let rig = Rig::new();
    let children: Vec<_> = (0..8).map(|_| cached(&rig, "").spawn().unwrap()).collect();
    let mut ways: Vec<_> = children
        .into_iter()
        .map(|child| how(child.into()))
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
fn whatever_is_damaged_in_the_cache_is_rebuilt() {
    let rig = Rig::new();
    how(cached(&rig, "").run());
    let flip = |path: PathBuf| {
        let file = fs::File::options().write(true).open(path).unwrap();
        file.write_all_at(b"damage", file.metadata().unwrap().len() / 2)
            .unwrap();
    };
    flip(entries(&rig, "snapshot")[0].join("ram"));
    assert_eq!(how(cached(&rig, "").run()), SavedAndRestored);
    fs::File::create(entries(&rig, "snapshot")[0].join("state")).unwrap();
    assert_eq!(how(cached(&rig, "").run()), SavedAndRestored);
    flip(entries(&rig, "kernel")[0].join("boot"));
    flip(entries(&rig, "modules")[0].join("summary"));
    for memo in fs::read_dir(directory(&rig).join("memos")).unwrap() {
        flip(memo.unwrap().path());
    }
    flip(directory(&rig).join("CACHEDIR.TAG"));
    assert_eq!(how(cached(&rig, "").run()), Restored);
    assert_eq!(how(cached(&rig, "-cold").run()), Cold);
    // As CI restores it: the same bytes in new files.
    rig.shell("cp -r cache copy; rm -r cache; mv copy cache");
    assert_eq!(how(cached(&rig, "").run()), Restored);
}

#[test]
fn a_failed_restore_falls_back_to_one_cold_run() {
    let rig = Rig::new();
    qemu_that_before_a_restore(&rig, "[ -e broken ] && echo as told >&2 && exit 1");
    rig.write("broken", "");
    assert_eq!(
        how(cached(&rig, "-qemuBin ./qemu -report report").run()),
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
    assert_eq!(how(cached(&rig, "-qemuBin ./qemu").run()), SavedAndRestored);
}

#[test]
fn a_snapshot_that_is_replaced_during_a_restore_is_neither_mixed_with_its_successor_nor_spoils_it()
{
    let rig = Rig::new();
    let hold = r#"[ "$HOLD" ] && rm "$HOLD" && until [ -e go ]; do sleep 0.05; done
        [ "$HOLD" = fails ] && exit 1"#;
    qemu_that_before_a_restore(&rig, hold);
    let launcher = || cached(&rig, "-qemuBin ./qemu");
    how(launcher().run());
    let [works, fails] = ["works", "fails"].map(|name| {
        let mark = rig.write(name, "");
        let child = launcher().env("HOLD", name).spawn().unwrap();
        wait_until("the restore to begin", || !mark.exists());
        child
    });
    fs::remove_file(entries(&rig, "snapshot")[0].join("manifest")).unwrap();
    assert_eq!(how(launcher().run()), SavedAndRestored);
    // With the successor's memory out of reach, only that of its own snapshot can serve a held run.
    let entry = &entries(&rig, "snapshot")[0];
    let aside = rig.path("ram");
    fs::rename(entry.join("ram"), &aside).unwrap();
    rig.write("go", "");
    assert_eq!(
        [works, fails].map(|child| how(child.into())),
        [Restored, Cold]
    );
    fs::rename(aside, entry.join("ram")).unwrap();
    assert_eq!(how(launcher().run()), Restored);
}

#[test]
fn what_shapes_the_guest_picks_the_snapshot_and_the_oldest_goes_first() {
    let rig = Rig::new();
    let kernel = rig.copy(&small_kernel::bare_image(), "vmlinuz");
    assert_eq!(how(cached(&rig, "-kernel vmlinuz").run()), SavedAndRestored);
    let mebibytes = |files: &str| -> u64 {
        let size = rig.shell(&format!("du -sm {files} | cut -f1"));
        size.parse().unwrap()
    };
    let room_for_two = mebibytes("cache") + mebibytes("cache/*/snapshot-*/") * 3 / 2;
    let saves = |flags: &str| {
        let mut launcher = cached(&rig, &format!("-kernel vmlinuz {flags}"));
        launcher.env("LAUNCHER_CACHE_SIZE", room_for_two.to_string());
        matches!(how(launcher.run()), SavedAndRestored | SavedButCold)
    };
    assert!(saves("-append a.b=1"));
    assert!(!saves("-env A=1 -timeout 1h"));
    // The third snapshot pushes out the one that was used least recently.
    assert!(saves("-memory 300"));
    assert!(!saves(""));
    assert_eq!(entries(&rig, "snapshot").len(), 2);
    assert!(saves("-append a.b=1"));
    // This byte of the setup code's message is not even in what boots.
    let file = fs::File::options().write(true).open(&kernel).unwrap();
    let modified = file.metadata().unwrap().modified().unwrap();
    file.write_all_at(b"\x01", 0x30).unwrap();
    file.set_modified(modified).unwrap();
    assert!(saves(""));
}

#[test]
fn a_log_that_cannot_be_written_costs_no_snapshot() {
    let rig = Rig::new();
    assert_eq!(how(cached(&rig, "").run()), SavedAndRestored);
    cached(&rig, "-kernelLog no/directory")
        .run()
        .ends(255, &["no/directory"]);
    assert_eq!(how(cached(&rig, "").run()), Restored);
}

#[test]
fn where_no_snapshot_can_serve_the_guest_boots_and_says_why() {
    let rig = Rig::new();
    cached(&rig, "-qemuArg -device -qemuArg virtio-rng-pci")
        .run()
        .ends(0, &["booting cold", "-qemuArg"]);
    rig.write("file", "");
    cached(&rig, "")
        .env("LAUNCHER_CACHE", rig.path("file/cache"))
        .run()
        .ends(0, &["booting cold", "the cache is of no use"]);
}

#[test]
fn the_first_run_shows_progress_on_a_terminal_and_clean_removes_only_the_launchers_own() {
    let rig = Rig::new();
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
fn a_boot_that_dies_of_wrong_emulation_is_tried_once_more() {
    let rig = Rig::new();
    let script = r#"#!/bin/bash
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
    assert_eq!(how(run("int3", 2)), Cold);
    rig.shell("mkdir first");
    assert_eq!(how(run("double fault", 1)), Cold);
    rig.shell("mkdir first");
    run("int3", 1).ends(255, &["int3"]);
    rig.shell("mkdir first second");
    run("int3", 2).ends(255, &["int3"]);
}

#[test]
fn a_restored_kernel_avoids_a_cmpxchg16b_that_spoils_the_flags_and_programs_keep_it() {
    let program = guests::build("cmpxchg16b", Arch::Amd64, &["-static", "-mno-red-zone"]).unwrap();
    let rig = Rig::new();
    let ran = rig.launcher("-nokvm").arg(program).run();
    let sound = ["spoils=1 cpu=1 kernel=0", "spoils=0 cpu=1 kernel=1"];
    let found = ran.ends(0, &[]).out();
    assert!(sound.contains(&found.as_str()), "{found}");
}
