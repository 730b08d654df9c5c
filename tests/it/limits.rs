//! Runs the launcher with little memory. The launcher must refuse input that exceeds one of its
//! size limits, and must cope with input that is ten times the usual size.

use std::process::Command;

use xtask::fuzz::samples::elf;
use xtask::fuzz::samples::frames::kind;

use crate::rig::mock::{self, FILE, LISTEN, capped, ended, entry, exit, frame, guest, whole};
use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig};

/// Returns a launcher command that is limited to 320 MiB of memory. Its QEMU is a mock, which
/// reports a successful program if the run gets as far as booting.
fn launcher(rig: &TestRig, flags: &str) -> Command {
    rig.write("frames", [ended(), exit()].concat());
    capped(
        &mock::launcher(rig, flags, &format!("cat frames; {LISTEN}")),
        320,
    )
}

fn run(rig: &TestRig, flags: &str) -> CommandOutput {
    launcher(rig, flags).run()
}

/// Returns a zstd frame that decompresses to `mebibytes` of zeros, in run-length blocks of 128 KiB.
fn zeros(mebibytes: usize) -> Vec<u8> {
    [
        &b"\x28\xb5\x2f\xfd\0\x58"[..],
        &b"\x02\0\x10\0".repeat(8 * mebibytes),
        b"\x01\0\0",
    ]
    .concat()
}

#[test]
fn a_kernel_past_1_gib_is_refused() {
    let rig = TestRig::new();
    rig.shell("truncate -s 1025M plain");
    run(&rig, "-kernel plain").says(255, &["plain", "at most 1024 MiB"]);
    rig.write("packed", zeros(100_000));
    run(&rig, "-kernel packed").says(255, &["packed", "larger than 1024 MiB when decompressed"]);
    rig.shell(
        "truncate -s 33G plain
        tar c plain | head -c 10240 >data.tar
        echo 2.0 >debian-binary
        ar rcS k.deb debian-binary data.tar",
    );
    run(&rig, "-kernel k.deb").says(255, &["k.deb", "over 32 GiB"]);
}

#[test]
fn a_module_past_512_mib_or_with_endless_metadata_is_refused() {
    let rig = TestRig::new();
    rig.shell("truncate -s 513M plain.ko");
    run(&rig, "-addModule plain.ko").says(255, &["plain.ko", "larger than 512 MiB"]);
    rig.write("packed.ko.zst", zeros(100_000));
    run(&rig, "-addModule packed.ko.zst").says(
        255,
        &["packed.ko.zst", "larger than 512 MiB when decompressed"],
    );
    rig.write(
        "wordy.ko",
        elf::file(Arch::Amd64, &[], &b"alias=a\0".repeat(6 << 20)),
    );
    run(&rig, "-addModule wordy.ko").says(255, &["wordy.ko", "metadata is larger than 4 MiB"]);
}

#[test]
fn a_program_with_too_many_or_too_long_library_names_is_refused() {
    let rig = TestRig::new();
    let names = [&[b'x'; 65_000][..], b"\0"].concat();
    for (count, cause) in [
        (8000, "over 4096 libraries"),
        (4000, "a name in the ELF file is damaged"),
    ] {
        rig.script(
            "program",
            elf::program(
                Arch::Amd64,
                "/lib64/ld-linux-x86-64.so.2",
                &names,
                &vec![0; count],
                0,
            ),
        );
        capped(&rig.launcher("./program"), 64)
            .run()
            .says(126, &[cause]);
    }
}

#[test]
fn a_job_past_the_guests_memory_or_a_copy_past_256_mib_is_refused() {
    let rig = TestRig::new();
    rig.shell("mkdir large; truncate -s 100G large/file");
    run(&rig, "-addFile large/file").says(255, &["out of memory", "-memory"]);
    run(&rig, "-workdir large").says(255, &["more than 256 MiB"]);
}

#[test]
#[ignore = "it creates 200,000 files; `cargo xtask soak slow` runs it"]
fn directories_past_200_000_files_or_64_levels_are_refused() {
    let rig = TestRig::new();
    std::fs::create_dir_all(rig.path("deep").join("d/".repeat(70))).unwrap();
    std::fs::create_dir(rig.path("wide")).unwrap();
    for number in 0..200_010 {
        let name = |number: u32| rig.path(&format!("wide/{number}.ko"));
        // Make most of the files hard links to every 1000th file, because creating a hard link is
        // much faster than creating a file.
        std::fs::hard_link(name(number / 1000 * 1000), name(number))
            .or_else(|_| std::fs::write(name(number), ""))
            .unwrap();
    }
    for directory in ["deep", "wide"] {
        run(&rig, &format!("-workdir {directory}")).says(255, &["200000 files or 64 levels"]);
        run(&rig, &format!("-modules {directory}"))
            .says(255, &["over 200000 modules, or nests over 64 deep"]);
    }
    let devices = [entry(0o020666, "null"), frame(kind::COMPLETE, &[], "")]
        .concat()
        .repeat(200_001);
    guest(&rig, "-output out", &[ended(), devices], LISTEN)
        .run()
        .says(255, &["more than 200000 output files"]);
}

#[test]
fn an_args_file_past_1_mib_or_that_expands_past_16_mib_is_refused() {
    let rig = TestRig::new();
    rig.shell("truncate -s 100G .launcher-args");
    run(&rig, "").says(255, &[".launcher-args", "at most 1 MiB"]);
    rig.write(
        ".launcher-args",
        format!("-append {}", "$A".repeat(400_000)),
    );
    launcher(&rig, "")
        .env("A", "a".repeat(100_000))
        .run()
        .says(255, &[".launcher-args:1", "more than 16 MiB"]);
}

#[test]
fn ten_times_the_usual_modules_files_and_settings_fit_in_320_mib() {
    let rig = TestRig::new();
    let aliases: String = (0..8)
        .map(|number| format!("alias=pci:v0000{number}d*sv*sd*bc*sc*i*\0"))
        .collect();
    let module = rig.write(
        "module",
        elf::file(
            Arch::Amd64,
            &[],
            format!("vermagic=6.1.0\0{aliases}").as_bytes(),
        ),
    );
    std::fs::create_dir(rig.path("modules")).unwrap();
    for number in 0..40_000 {
        std::fs::hard_link(&module, rig.path(&format!("modules/m{number}.ko"))).unwrap();
    }
    rig.write(
        ".launcher-args",
        (0..1000)
            .map(|number| format!("-env V{number}=x\n"))
            .collect::<String>(),
    );
    let mut launcher = launcher(
        &rig,
        "-modules modules -addModule m39999 -workdir modules -output out",
    );
    let outputs = (0..2000)
        .flat_map(|number| whole(FILE, &number.to_string(), "x"))
        .collect();
    rig.write("frames", [ended(), outputs, exit()].concat());
    launcher.run().ok();
    assert_eq!(rig.path("out").read_dir().unwrap().count(), 2000);
}

#[test]
fn the_guest_has_inodes_for_more_than_200_000_files_with_the_default_memory() {
    let rig = TestRig::new();
    let mut launcher = rig.launcher("-nokvm");
    launcher.arg(crate::rig::busybox(crate::rig::Arch::Amd64));
    let free = launcher.args(["stat", "-f", "-c", "%d", "/tmp"]).run().ok();
    assert!(free.trim().parse::<u64>().unwrap() > 200_000, "{free}");
}

#[test]
fn fifty_thousand_variables_reach_the_program_once_each() {
    let rig = TestRig::new();
    rig.shell("seq -f '-env V%g=old' 50000 > .launcher-args");
    let mut launcher = rig.launcher("-nokvm -env V7=new -env HOME=/home /usr/bin/env");
    let printed = launcher.run().ok();
    let variables: Vec<&str> = printed.lines().collect();
    assert_eq!(variables.len(), 50_003);
    assert!(variables.ends_with(&["V50000=old", "V7=new", "HOME=/home"]));
}
