//! Bad input is refused before the guest boots, and the failure of a guest is reported with its
//! cause.

use xtask::debian;

use crate::rig::{Arch, CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD, await_text, signal};

#[test]
fn a_bad_program_or_flag_is_refused() {
    let rig = TestRig::new();
    rig.write("text", "words");
    rig.script("words", "words");
    rig.script("cut", &std::fs::read("/bin/ls").unwrap()[..3000]);
    for (arguments, status, cause) in [
        ("lost", 127, "neither in this directory nor in PATH"),
        ("./lost", 127, "No such file"),
        ("./text", 126, "no execute permission"),
        ("./words", 126, "neither an ELF program nor a script"),
        ("./cut", 126, "truncated"),
        ("/usr", 126, "directory"),
        ("", 255, "usage: launcher"),
        ("-kernle x true", 255, "did you mean -kernel?"),
        ("-memory", 255, "needs a value"),
        ("-smp many true", 255, "`many`"),
        ("-addFile lost true", 255, "lost: No such file"),
        ("-standalone -pidOne true", 255, "does not go with"),
    ] {
        rig.launcher(arguments).run().says(status, &[cause]);
    }
}

#[test]
fn a_guest_that_stops_is_a_failure() {
    let rig = TestRig::new();
    for (start, command, cause) in [
        ("", "reboot", "rebooted"),
        ("", "poweroff", "powered off"),
        ("", "halt", "halted"),
        ("-cold", "poweroff", "powered off"),
    ] {
        rig.probe(start, command).run().says(255, &[cause]);
    }
    let mut child = rig.probe("", "print up + sleep 600000").spawn().unwrap();
    await_text(&mut child, "up");
    signal(rig.qemu(), 9);
    CommandOutput::from(child).says(255, &["QEMU was killed"]);
}

#[test]
fn a_kernel_panic_is_shown() {
    for start in WARM_AND_COLD {
        TestRig::new()
            .probe(start, "panic")
            .run()
            .says(255, &["the kernel panicked", "sysrq triggered crash"]);
    }
}

#[test]
fn running_out_of_memory_names_the_flag() {
    let rig = TestRig::new();
    rig.probe("", "hog")
        .run()
        .says(137, &["out of memory", "-memory"]);
    std::fs::File::create(rig.path("large"))
        .unwrap()
        .set_len(600 << 20)
        .unwrap();
    rig.probe("-addFile large", "")
        .run()
        .says(255, &["out of memory", "-memory"]);
    rig.probe("-memory 40", "")
        .env("LAUNCHER_DEADLINE", "10")
        .run()
        .says(255, &["out of memory", "-memory"]);
}

#[test]
fn a_truncated_kernel_a_bad_option_and_a_missing_qemu_fail_at_once() {
    let rig = TestRig::new();
    for arch in [Arch::Amd64, Arch::Arm64] {
        let image = std::fs::read(debian::kernel("trixie", arch).unwrap().image).unwrap();
        rig.write("cut", &image[..image.len() * 3 / 4]);
        rig.probe_on(arch, "-kernel cut", "")
            .run()
            .says(255, &["truncated"]);
    }
    rig.probe("-qemuArg -no-such-option", "")
        .run()
        .says(255, &["QEMU failed", "-no-such-option: invalid option"]);
    rig.probe("-cpu abacus", "").run().says(255, &["abacus"]);
    rig.probe_on(Arch::Arm64, "", "")
        .env("PATH", "/lost")
        .run()
        .says(255, &["qemu-system-aarch64", "qemu-system-arm"]);
}

#[test]
fn a_file_that_is_not_a_suitable_kernel_is_refused() {
    let rig = TestRig::new();
    rig.write("empty", "");
    rig.write("directory/text", "words ".repeat(1000));
    let arm64 = debian::kernel("trixie", Arch::Arm64).unwrap().image;
    for (kernel, cause) in [
        ("empty", "it is empty"),
        ("directory/text", "not a Linux kernel"),
        ("directory", "holds no kernel image"),
        ("lost", "No such file"),
        ("/bin/ls", "no Linux kernel"),
        ("debian:", "debian:trixie"),
        (
            arm64.to_str().unwrap(),
            "it is for arm64, and the program is for amd64",
        ),
    ] {
        rig.probe(&format!("-kernel {kernel}"), "")
            .run()
            .says(255, &[cause]);
    }
    rig.probe_on(Arch::Riscv64, "-kernel=", "")
        .run()
        .says(255, &["pass -kernel debian:trixie"]);
}

#[test]
fn a_kernel_without_a_console_ends_at_the_deadline() {
    let rig = TestRig::new();
    // Debian 12's kernel has its virtio drivers only as modules. Copy the kernel image without the
    // modules, so that the launcher finds no virtio drivers.
    rig.copy(
        &debian::kernel("bookworm", Arch::Amd64).unwrap().image,
        "vmlinuz",
    );
    let mut launcher = rig.probe("-kernel vmlinuz -transport pci", "");
    launcher
        .env("LAUNCHER_DEADLINE", "3s")
        .run()
        .says(255, &["has not responded", "CONFIG_VIRTIO_CONSOLE"]);
}

#[test]
fn a_mirror_that_does_not_answer_is_named_with_its_remedy() {
    let rig = TestRig::new();
    let mut launcher = rig.probe("-kernel debian:trixie", "");
    launcher.env("LAUNCHER_CACHE", rig.path("cache")).env(
        "LAUNCHER_DEBIAN_MIRROR",
        format!("file:{}", rig.path("none").display()),
    );
    launcher.run().says(
        255,
        &[
            "cannot fetch debian:trixie for amd64",
            "LAUNCHER_DEBIAN_MIRROR",
        ],
    );
    // A mirror without Debian's signature is refused too.
    rig.write(
        "none/dists/trixie/Release",
        "Suite: trixie\nComponents: main\nArchitectures: amd64\n",
    );
    launcher.run().says(255, &["not signed"]);
}
