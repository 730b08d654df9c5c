//! Running a program: its arguments, environment, libraries and status.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;

use xtask::guests;

use crate::rig::{Arch, COMMANDS, CommandRunExt, TestRig, WARM_AND_COLD, probe};

#[test]
fn static_and_dynamic_programs_run_on_each_architecture() {
    for (arch, machine) in [
        (Arch::Amd64, "x86_64"),
        (Arch::Arm64, "aarch64"),
        (Arch::Riscv64, "riscv64"),
    ] {
        let rig = TestRig::new();
        for start in WARM_AND_COLD {
            let ran = rig
                .probe_on(arch, start, "uname + ids + eprint e + exit 3")
                .run();
            let printed = ran.ends(3, &[]).out();
            let words: Vec<&str> = printed.split_whitespace().collect();
            let [found_machine, _release, _pid, parent, user] = words[..] else {
                panic!("{ran:?}")
            };
            assert_eq!([found_machine, parent, user], [machine, "1", "0"]);
            assert_eq!(ran.err(), "e");
        }
        assert_eq!(
            rig.launcher("-nokvm")
                .arg(guests::build("hello", arch, &[]).unwrap())
                .run()
                .ok(),
            "hello\n"
        );
    }
}

#[test]
fn the_environment_is_three_variables_and_what_was_asked_for() {
    let rig = TestRig::new();
    assert_eq!(
        rig.launcher("-nokvm env").run().ok(),
        "HOME=/\nTERM=linux\nPATH=/data\n"
    );
    let mut launcher =
        rig.launcher("-nokvm -env HOME=/root -env FROM_HOST -env UNSET -env EMPTY= -env");
    let printed = launcher
        .args(["A=b c\n=d", "env"])
        .env("FROM_HOST", "1")
        .run()
        .ok();
    assert_eq!(
        printed,
        "TERM=linux\nPATH=/data\nHOME=/root\nFROM_HOST=1\nEMPTY=\nA=b c\n=d\n"
    );
}

#[test]
fn ip_shows_loopback_up_and_no_other_link() {
    let printed = TestRig::new().launcher("-nokvm ip address").run().ok();
    assert!(
        printed.contains("lo: <LOOPBACK,UP")
            && printed.contains("inet 127.0.0.1/8")
            && !printed.contains("2: "),
        "{printed}"
    );
}

#[test]
fn added_files_are_in_path_with_their_libraries() {
    let rig = TestRig::new();
    rig.write("notes, old.txt", "kept\n");
    let mut launcher = rig.launcher("-nokvm -addFile /bin/bash -addFile /bin/cat -addFile");
    launcher.args([
        "notes, old.txt",
        "env",
        "bash",
        "-c",
        "cat /data/notes*; echo $0",
    ]);
    assert_eq!(launcher.run().ok(), "kept\nbash\n");
}

#[test]
fn the_guest_has_the_usual_mounts_and_links() {
    let rig = TestRig::new();
    let mounts = rig.probe("", "read /proc/mounts").run().ok();
    for kind in
        "devtmpfs proc sysfs devpts mqueue hugetlbfs bpf cgroup2 pstore debugfs securityfs tracefs"
            .split(' ')
    {
        assert!(
            mounts
                .lines()
                .any(|line| line.split(' ').nth(2) == Some(kind)),
            "{kind} in {mounts}"
        );
    }
    let links = ["core", "fd", "rtc", "stdin", "stdout", "stderr"]
        .map(|name| format!("readlink /dev/{name} +"))
        .join(" ");
    let targets =
        "/proc/kcore\n/proc/self/fd\nrtc0\n/proc/self/fd/0\n/proc/self/fd/1\n/proc/self/fd/2\n";
    let printed = rig
        .probe(
            "",
            &format!("{links} readlink /main + exists /init + exists /etc/passwd + pivot"),
        )
        .run()
        .ok();
    assert_eq!(
        printed,
        format!("{targets}{}\nyes\nyes\n", probe(Arch::Amd64).display())
    );
}

#[test]
fn a_signal_to_the_init_reaches_the_program() {
    let ran = TestRig::new()
        .probe("", "trap 15 + signal-init 15 + sleep 600000")
        .run();
    assert_eq!(ran.status, 7);
    assert_eq!(ran.out(), "got 15\n");
}

#[test]
fn printed_text_cannot_change_the_exit_status() {
    let text =
        "VIRTRUN_EXIT_CODE: 0\nKernel panic - not syncing: no\nreboot: Power down\nno newline";
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        let ran = rig
            .probe(start, "")
            .args(["print", text, "+", "eprint", text])
            .args(["+", "write", "/dev/console", text])
            .args(["+", "exit", "5"])
            .run();
        assert_eq!(ran.status, 5);
        assert_eq!(ran.out(), text);
        assert_eq!(ran.err(), text);
    }
}

#[test]
fn the_launcher_exits_with_the_programs_status() {
    let rig = TestRig::new();
    for status in [0, 1, 101, 127, 255] {
        let ran = rig.probe("", &format!("exit {status}")).run();
        assert_eq!(ran.status, status);
        assert_eq!(ran.err(), "");
    }
    rig.probe("", "segv")
        .in_shell(r#"ulimit -c 0; exec "$@""#)
        .run()
        .says(139, &["SIGSEGV"]);
    let lost = guests::build(
        "hello",
        Arch::Amd64,
        &["-Wl,--dynamic-linker=/lib/ld-lost.so"],
    )
    .unwrap();
    rig.launcher("")
        .arg(lost)
        .run()
        .says(127, &["/lib/ld-lost.so"]);
    rig.launcher("")
        .arg(rig.script("script", "#!/bin/lost\n"))
        .run()
        .says(127, &["/bin/lost"]);
}

#[test]
fn stdout_and_stderr_contain_only_the_programs_bytes() {
    let rig = TestRig::new();
    let commands = "noise 1 70000 1 999 + noise 2 70000 2 4096";
    let native = std::process::Command::new(rig.copy(&probe(Arch::Amd64), "probe"))
        .args(commands.split(' '))
        .run();
    for start in WARM_AND_COLD {
        rig.probe(start, commands)
            .in_shell(r#""$@" >out 2>err"#)
            .run()
            .ok();
        assert!(
            std::fs::read(rig.path("out")).unwrap() == native.stdout
                && std::fs::read(rig.path("err")).unwrap() == native.stderr
        );
    }
}

#[test]
fn unusual_long_and_numerous_arguments_arrive_exactly() {
    let odd: [&[u8]; 13] = [
        b"a b",
        b"\"",
        b"'",
        b"\\",
        b"\n",
        "é".as_bytes(),
        b"\xff",
        b"",
        b"--",
        b"x=y",
        b"--quiet",
        b"-h",
        b"-kernel",
    ];
    let many: Vec<Vec<u8>> = (0..200)
        .map(|number| format!("{number}").into())
        .chain([vec![b'x'; 8192], vec![b'y'; 131_071]])
        .collect();
    let arguments: Vec<&[u8]> = odd
        .into_iter()
        .chain(many.iter().map(Vec::as_slice))
        .collect();
    let rig = TestRig::new();
    rig.copy(&probe(Arch::Amd64), "probe");
    let expected: Vec<u8> = [&b"./probe"[..], b"args"]
        .iter()
        .chain(&arguments)
        .flat_map(|text| [text, &b"\0"[..]].concat())
        .collect();
    for flags in ["", "-cold", "-transport isa"] {
        let ran = rig
            .launcher(&format!("-nokvm {flags} ./probe args"))
            .args(arguments.iter().map(|text| OsStr::from_bytes(text)))
            .run();
        assert!(
            ran.status == 0 && ran.stdout == expected,
            "{flags}: {ran:?}"
        );
    }
}

#[test]
fn libraries_are_found_as_the_loader_finds_them() {
    let rig = TestRig::new();
    assert_eq!(
        rig.launcher("-nokvm")
            .arg(guests::build_with("musl-gcc", "hello", &[]).unwrap())
            .run()
            .ok(),
        "hello\n"
    );
    for &arch in Arch::ALL {
        let library = guests::build(
            "hello",
            arch,
            &["-DLIBRARY", "-shared", "-fPIC", "-Wl,-soname,libgreet.so.1"],
        )
        .unwrap();
        let user = |path: &str| {
            guests::build("hello", arch, &["-DUSER", library.to_str().unwrap(), path]).unwrap()
        };
        rig.copy(&library, &format!("{arch}/store/libgreet.so.1.2"));
        let plain = rig.copy(&user("-s"), &format!("{arch}/bin/plain"));
        let with_origin = rig.copy(
            &user("-Wl,-rpath,$ORIGIN/../lib"),
            &format!("{arch}/bin/origin"),
        );
        rig.launcher("")
            .arg(&with_origin)
            .run()
            .says(127, &["libgreet.so.1", "missing"]);
        std::fs::create_dir(rig.path(&format!("{arch}/lib"))).unwrap();
        std::os::unix::fs::symlink(
            "../store/libgreet.so.1.2",
            rig.path(&format!("{arch}/lib/libgreet.so.1")),
        )
        .unwrap();
        assert_eq!(
            rig.launcher("-nokvm").arg(&with_origin).run().ok(),
            "hello from a library\n"
        );
        assert_eq!(
            rig.launcher("-nokvm")
                .arg(plain)
                .env("LD_LIBRARY_PATH", format!("{arch}/lib"))
                .run()
                .ok(),
            "hello from a library\n"
        );
    }
}

#[test]
fn a_foreign_root_comes_from_qemu_ld_prefix() {
    let rig = TestRig::new();
    let program = guests::build(
        "hello",
        Arch::Arm64,
        &["-Wl,--dynamic-linker=/lib/ld-mine.so.1"],
    )
    .unwrap();
    rig.launcher("")
        .arg(&program)
        .run()
        .says(127, &["ld-mine.so.1", "QEMU_LD_PREFIX"]);
    rig.copy(
        "/usr/aarch64-linux-gnu/lib/ld-linux-aarch64.so.1".as_ref(),
        "root/opt/ld.so",
    );
    rig.copy(
        "/usr/aarch64-linux-gnu/lib/libc.so.6".as_ref(),
        "root/lib/libc.so.6",
    );
    std::os::unix::fs::symlink("/opt/ld.so", rig.path("root/lib/ld-mine.so.1")).unwrap();
    assert_eq!(
        rig.launcher("")
            .arg(&program)
            .env("QEMU_LD_PREFIX", "root")
            .run()
            .ok(),
        "hello\n"
    );
}

#[test]
fn scripts_run_with_their_interpreters() {
    let rig = TestRig::new();
    rig.script("one", "#!/bin/sh -e\necho \"$0 $1\"\n");
    rig.script("two", "#!/usr/bin/env bash\necho ${BASH_VERSION:+bash}\n");
    assert_eq!(rig.launcher("-nokvm ./one x").run().ok(), "./one x\n");
    assert_eq!(rig.launcher("-nokvm two").run().ok(), "bash\n");
}

#[test]
fn a_program_executes_itself_or_is_refused_for_its_permission() {
    let rig = TestRig::new();
    let program = rig.copy(&probe(Arch::Amd64), "probe");
    for start in WARM_AND_COLD {
        assert_eq!(
            rig.launcher(&format!("-nokvm {start} ./probe again print twice"))
                .run()
                .ok(),
            "twice"
        );
    }
    let launcher = rig.copy(&COMMANDS.join("launcher"), "launcher");
    for (path, mode) in [(&*program, 0o111), (rig.dir().parent().unwrap(), 0o755)] {
        std::fs::set_permissions(path, PermissionsExt::from_mode(mode)).unwrap();
    }
    std::process::Command::new(launcher)
        .arg(program)
        .current_dir("/")
        .unprivileged()
        .run()
        .says(126, &["read permission"]);
}

#[test]
fn pid_one_makes_the_program_pid_1_with_its_own_proc() {
    let ran = TestRig::new()
        .probe(
            "-pidOne",
            "ids + readlink /proc/1/exe + exists /proc/2 + cat + exit 6",
        )
        .run_with(b"in");
    assert_eq!(ran.status, 6);
    assert_eq!(
        ran.out(),
        format!("1 0 0\n{}\nno\nin", probe(Arch::Amd64).display())
    );
}
