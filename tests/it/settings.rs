//! Settings from flags, variables and args files, including untidy files, bad lines and unusual
//! paths.

use crate::rig::small_kernel;
use crate::rig::{Arch, CommandRunExt, TestRig, probe};

#[test]
fn an_args_file_from_windows_reaches_the_program() {
    let rig = TestRig::new();
    rig.write("my file.txt", "added ");
    let text = "\u{feff}# Settings\r\n\r\n  -env \"A=b c\"  \r\n\
        --add-file my file.txt # data\r\n-env\r\nB=$WORD\r\n\
        -timeout = 1h30m\r\n-memory 0.5 GB";
    for bytes in [
        text.into(),
        text.encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<u8>>(),
    ] {
        rig.write(".launcher-args", bytes);
        let out = rig
            .probe("", "read")
            .args(["/data/my file.txt", "+", "env"])
            .env("WORD", "x 'y' $Z")
            .run()
            .ok();
        assert!(
            ["added ", "A=b c\0", "B=x 'y' $Z\0"]
                .iter()
                .all(|part| out.contains(part)),
            "{out:?}"
        );
    }
}

#[test]
fn a_bad_line_is_refused_with_its_file_line_and_cause() {
    let rig = TestRig::new();
    let lines: [(&[u8], &str); 11] = [
        (
            b"-kernel $NOT_SET/bzImage",
            "the variable NOT_SET is not set",
        ),
        (b"-env \"A=b", "a quote is not closed"),
        (b"-memroy 1G", "did you mean -memory?"),
        (b"-memory lots", "`lots` is not a size"),
        (b"-timeout 1:30", "`1:30` is not a duration"),
        (b"-smp 2 -cold", "-cold needs a line of its own"),
        (b"-smp", "it needs a value"),
        (b"smp=2", "is not a flag"),
        (b"-addFile caf\xe9", "it is not UTF-8"),
        (b"-smp\0", "NUL"),
        (b"-smp \x1b[2J", "`?[2J` is not a number"),
    ];
    for (line, cause) in lines {
        rig.write(".launcher-args", [b"# first\r\n-nokvm\r\n", line].concat());
        rig.probe("", "")
            .run()
            .says(255, &[".launcher-args:3", cause]);
    }
}

#[test]
fn a_flag_that_lacks_its_value_does_not_swallow_the_next_line() {
    let rig = TestRig::new();
    rig.write(".launcher-args", "-env\n-timeout 5s\n");
    rig.probe("", "").run().says(
        255,
        &[".launcher-args:2", "-env on the line before needs a value"],
    );
}

#[test]
fn commas_spaces_and_quotes_in_paths_stay_text() {
    let rig = TestRig::new();
    let odd = "a b,readonly=off,'c' \"d\" init=x";
    let path = |name: &str| rig.path(&format!("{odd}/{name}"));
    rig.write(&format!("{odd}/share/file"), "shared ");
    rig.write(&format!("{odd}/added"), "added ");
    let program = rig.copy(&probe(Arch::Amd64), &format!("{odd}/probe"));
    std::os::unix::fs::symlink(small_kernel::image(), path("vmlinuz")).unwrap();
    for start in crate::rig::WARM_AND_COLD {
        let mut launcher = rig.launcher(&format!("-nokvm {start}"));
        for (flag, name) in [
            ("-kernel", "vmlinuz"),
            ("-share", "share"),
            ("-addFile", "added"),
            ("-output", "out"),
        ] {
            launcher.arg(flag).arg(path(name));
        }
        launcher
            .env("LAUNCHER_CACHE", path("cache"))
            .arg(&program)
            .arg("read")
            .arg(path("share/file"));
        launcher
            .args("+ read /data/added + read /proc/cmdline + write".split(' '))
            .arg(path("out"))
            .arg(start);
        let ran = launcher
            .args(["+", "write"])
            .arg(path("share/file"))
            .arg("changed")
            .run();
        let out = ran.ends(99, &["Read-only file system"]).out();
        assert!(
            out.starts_with("shared added console=") && !out.contains("init=x"),
            "{out}"
        );
        assert_eq!(rig.read(&format!("{odd}/out")), start);
    }
}

#[test]
fn settings_come_from_each_source_and_in_older_spellings() {
    let rig = TestRig::new();
    rig.write(
        ".virtrun-args",
        "-env=B=virtrun-file\n-env=C=virtrun-file\n-env=D=$FROM\n",
    );
    rig.write(".launcher-args", "-env\nC=launcher-file\n");
    let mut launcher = rig
        .launcher("--nokvm=true -qemu-bin qemu-system-x86_64 -transport 1 -wrap -env E=line env");
    launcher
        .env("VIRTRUN_ARGS", "-env A=old -env Z=1")
        .env("LAUNCHER_ARGS", "-env= -env 'A=a b' -env B=new -env E=new")
        .env("FROM", "x");
    assert!(
        launcher
            .run()
            .ok()
            .ends_with("PATH=/data\nA=a b\nB=virtrun-file\nD=x\nC=launcher-file\nE=line\n")
    );
    assert!(
        rig.launcher("-h")
            .run()
            .ok()
            .contains("Usage: launcher [flags] PROGRAM")
    );
    assert_eq!(
        rig.launcher("-version").run().ok(),
        format!("launcher {}\n", env!("CARGO_PKG_VERSION"))
    );
}
