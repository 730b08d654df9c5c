//! Initramfs files that `-pack` writes, booted by plain QEMU.

use std::fs;
use std::path::PathBuf;

use sysinit_launcher::Guest;
use xtask::{debian, example, guests, workspace};

use crate::docs;
use crate::rig::{Arch, COMMANDS, CommandRunExt, TestRig, probe, small_kernel};

/// Boots QEMU without the launcher, and returns the console output. `file` is the initramfs, in the
/// test's directory, and `arguments` are appended to the kernel's command line.
pub fn boot(rig: &TestRig, arch: Arch, file: &str, arguments: &str) -> String {
    let (qemu, machine, console) = match arch {
        Arch::Amd64 => ("x86_64", "-M q35", "ttyS0"),
        Arch::Arm64 => ("aarch64", "-M virt -cpu cortex-a53", "ttyAMA0"),
        _ => ("riscv64", "-M virt", "ttyS0"),
    };
    let kernel = match arch {
        Arch::Amd64 => small_kernel::unpacked_image(),
        _ => debian::kernel("trixie", arch).unwrap().image,
    };
    let printed = rig.shell(&format!(
        "timeout 300 qemu-system-{qemu} {machine} -nographic -no-reboot -nic none -m 256 \
         -kernel '{}' -initrd {file} </dev/null \
         -append 'console={console} quiet panic=-1 cryptomgr.notests no_timer_check {arguments}'",
        kernel.display()
    ));
    printed.replace('\r', "")
}

#[track_caller]
fn assert_console(console: &str, texts: &[&str]) {
    for text in texts {
        assert!(console.contains(text), "expected {text:?} in\n{console}");
    }
}

/// Returns the member names of the cpio archive `file`.
fn names(rig: &TestRig, file: &str) -> Vec<String> {
    let list = rig.shell(&format!("cpio -t <{file}"));
    list.lines().map(String::from).collect()
}

/// Returns the path of the init binary `name`, which was built with an earlier release of this
/// project (commit ad61696) and is kept for compatibility tests.
fn released_init(name: &str) -> PathBuf {
    workspace::root().join(format!("tests/release/ad61696/inits/{name}-amd64"))
}

/// Writes the initramfs `file` with `-pack` for a dynamically linked program, and boots it. Asserts
/// that the guest has the arguments, environment, extra file and kernel modules that the flags
/// asked for.
fn assert_packed_program_boots(arch: Arch, file: &str) {
    let rig = TestRig::new();
    rig.write("note", "added\n");
    let mut launcher = rig.launcher(&format!("-pack {file} -addFile note -addModule vxlan -env"));
    launcher.arg("A=b \"c\"");
    launcher.arg(guests::build("probe", arch, &[]).unwrap());
    launcher.args([
        "print",
        "two 'words'\n",
        "+",
        "read",
        "/data/note",
        "+",
        "env",
    ]);
    launcher.args(["+", "read", "/proc/modules", "+", "exit"]);
    assert_eq!(launcher.run().ok(), "");
    assert_console(
        &boot(&rig, arch, file, "B=kernel -- 7"),
        &[
            "two 'words'\nadded\n",
            "A=b \"c\"",
            "B=kernel",
            "PATH=/data",
            "vxlan ",
            "\nudp_tunnel ",
            "\nVIRTRUN_EXIT_CODE: 7\n",
        ],
    );
}

#[test]
fn a_dynamic_program_boots_with_its_files_modules_variables_and_arguments() {
    assert_packed_program_boots(Arch::Amd64, "image.zst");
    assert_packed_program_boots(Arch::Arm64, "image.gz");
    assert_packed_program_boots(Arch::Riscv64, "image.cpio");
}

#[test]
fn the_manuals_example_runs() {
    let rig = TestRig::new();
    let kernel = small_kernel::bare_image();
    std::os::unix::fs::symlink(kernel, rig.path("vmlinuz")).unwrap();
    let example = docs::block("docs/shipping.md", "qemu-system");
    let mut shell = rig.launcher("").in_shell(&format!("set -e\n{example}"));
    workspace::prepend_to_path(&mut shell, &*COMMANDS).unwrap();
    assert_console(
        &shell.run().ok(),
        &[
            "hello guest from /sys/class/net/dummy0",
            "VIRTRUN_EXIT_CODE: 0",
        ],
    );
}

#[test]
fn a_custom_init_gets_the_job_and_an_origin_rpath_still_resolves() {
    let rig = TestRig::new();
    let library = guests::build("hello", Arch::Amd64, &["-shared", "-fPIC", "-DLIBRARY"]).unwrap();
    rig.copy(&library, "app/lib/libhello.so");
    let source = workspace::root().join("tests/guest/hello.c");
    rig.shell(&format!(
        "gcc -DUSER -o app/hello '{}' -Lapp/lib -lhello -Wl,-rpath,'$ORIGIN/lib'",
        source.display()
    ));
    let init = example::build("custom", Arch::Amd64).unwrap();
    let flags = format!("-pack image -init {} -env A=b app/hello", init.display());
    rig.launcher(&flags).run().ok();
    assert_console(
        &boot(&rig, Arch::Amd64, "image", ""),
        &["hello from a library\n", "VIRTRUN_EXIT_CODE: 0\n"],
    );
}

#[test]
fn a_released_init_boots_and_settings_that_it_cannot_receive_are_refused() {
    let rig = TestRig::new();
    let flags = format!("-pack image -init {}", released_init("custom").display());
    for (more, commands, what) in [
        ("", "print hi", "the program's arguments"),
        ("-env A=b", "", "-env"),
        ("-addModule dummy", "", "-addModule"),
    ] {
        rig.probe(&format!("{flags} {more}"), commands)
            .run()
            .says(255, &[what, "only the kernel's command line", "rebuild it"]);
        assert!(!rig.path("image").exists());
    }
    rig.probe(&flags, "").run().ok();
    assert_console(
        &boot(
            &rig,
            Arch::Amd64,
            "image",
            "-- read /proc/sys/kernel/hostname + exit 4",
        ),
        &["custom\n", "VIRTRUN_EXIT_CODE: 4\n"],
    );
}

#[test]
fn a_standalone_program_is_the_init() {
    let rig = TestRig::new();
    let mut launcher = rig.launcher("-pack alone -standalone -addModule vxlan");
    launcher.arg(released_init("minimal")).run().ok();
    let mut files = names(&rig, "alone");
    assert!(!files.iter().any(|name| name.contains("sysinit")));
    files.retain(|name| name.ends_with(".ko"));
    assert!(files.len() == 3 && files.is_sorted() && files[2].ends_with("-vxlan.ko"));
    assert_console(
        &boot(&rig, Arch::Amd64, "alone", ""),
        &["hello from PID 1\n", "VIRTRUN_EXIT_CODE: 0\n"],
    );

    rig.probe("-pack told -standalone -env A=b", "ids + env + sleep 300")
        .run()
        .ok();
    assert_console(&boot(&rig, Arch::Amd64, "told", ""), &["1 0 0\n", "A=b"]);
}

#[test]
fn the_same_input_gives_the_same_bytes_anywhere_in_each_compression() {
    let pack = |time: &str| {
        let rig = TestRig::new();
        rig.copy(
            &guests::build("probe", Arch::Amd64, &[]).unwrap(),
            "program",
        );
        rig.write("note", "added");
        rig.shell(&format!("touch -d {time} program note"));
        let files = ["image", "image.gz", "image.zst"].map(|file| {
            let flags = format!("-pack {file} -addFile note -addModule vxlan -env A=b program a");
            rig.launcher(&flags).run().ok();
            fs::read(rig.path(file)).unwrap()
        });
        rig.shell("gzip -dc image.gz | cmp - image; zstd -dc image.zst | cmp - image");
        assert!(files[1].len() < files[0].len() && files[2].len() < files[0].len());
        files
    };
    assert!(pack("2001-01-01") == pack("2020-02-02"));
}

#[test]
fn packing_needs_neither_qemu_nor_a_kernel_and_the_library_writes_the_same_file() {
    let rig = TestRig::new();
    let flags = "-pack image -report report -qemuBin ./none -kernel none -memory 1G -smp 2";
    let findings = rig.probe(&format!("{flags} -check"), "").run().ok();
    assert!(findings.contains("image can be packed") && !rig.path("image").exists());
    rig.probe(flags, "print hi").run().ok();
    assert_eq!(rig.json("report")["outcome"], "packed");

    let mut guest = Guest::new(probe(Arch::Amd64));
    guest.args(["print", "hi"]).pack(rig.path("own")).unwrap();
    rig.shell("cmp image own");
    let refusal = guest.host_root(true).pack(rig.path("own")).unwrap_err();
    assert!(refusal.to_string().contains("-hostRoot with -pack"));
}

#[test]
fn flags_that_need_a_host_are_refused_by_name() {
    let rig = TestRig::new();
    let flags = "-share=. -workdir=. -hostRoot -output=o -timeout=1 -pidOne -shell -strict \
        -kernelLog=l -matrix=k -net -publish=1:2 -append=a -disk=d -gdb=1 -qemuArg=-S";
    for flag in flags.split_whitespace() {
        let name = flag.split('=').next().unwrap();
        rig.probe(&format!("-pack image {flag}"), "")
            .run()
            .says(255, &[&format!("cannot use {name} with -pack")]);
    }
    assert_eq!(rig.shell("ls -A"), "");
}

#[test]
fn a_failure_leaves_the_old_file_and_no_part_of_a_new_one() {
    let rig = TestRig::new();
    rig.write("image", "old");
    rig.copy(&probe(Arch::Amd64), "program");
    for (arguments, status, cause) in [
        ("image", 255, "none is named"),
        ("image ./missing", 127, "No such file"),
        ("image -addModule no_such program", 255, "none of that name"),
        ("image -addFile image program", 255, "one of the inputs"),
        ("program true", 255, "it is a program"),
        ("image.xz program", 255, "only .gz and .zst"),
        ("no/directory program", 255, "No such file"),
        (". program", 255, "Is a directory"),
    ] {
        let ran = rig.launcher(&format!("-pack {arguments}")).run();
        ran.says(status, &[cause]);
    }
    assert_eq!(rig.shell("ls -A; cat image"), "image\nprogram\nold");

    for file in ["image", "image.gz", "image.zst"] {
        let script = format!(
            r#"mkdir -p small; mount -t tmpfs -o size=64k none small; printf old >small/{file}
            "$@"; status=$?; ls -A small; cat small/*; exit $status"#
        );
        let launcher = rig.launcher(&format!("-pack small/{file} program"));
        let ran = launcher
            .in_shell(&script)
            .in_shell(r#"exec unshare -Urm "$@""#)
            .run();
        assert_eq!(
            ran.says(255, &["No space left"]).out(),
            format!("{file}\nold")
        );
    }
}
