//! Kernel image formats, kernel modules, and the virtual machine's transports and CPUs.

use xtask::workspace::{command, read};
use xtask::{debian, guests};

use crate::rig::{Arch, CommandRunExt, TestRig, small_kernel};

/// Returns the names of the modules in a guest that is started with `flags`, in load order.
fn loaded(rig: &TestRig, flags: &str) -> Vec<String> {
    let modules = rig.probe(flags, "read /proc/modules").run().ok();
    modules
        .lines()
        .rev()
        .map(|line| line.split(' ').next().unwrap().into())
        .collect()
}

#[test]
fn virtio_as_modules_needs_no_flag() {
    let rig = TestRig::new();
    let kernel = debian::kernel("bookworm", Arch::Amd64).unwrap();
    assert!(!kernel.modules.join("modules.dep").exists());
    for flags in [
        format!("-kernel {}", kernel.image.display()),
        format!("-cold -kernel {}", kernel.package.display()),
    ] {
        let modules = loaded(&rig, &flags);
        assert!(
            ["virtio_pci", "virtio_console"]
                .iter()
                .all(|name| modules.contains(&name.to_string())),
            "{modules:?}"
        );
        assert_eq!(
            flags.starts_with("-cold"),
            !modules.contains(&"9p".into()),
            "a cold boot loads only what its job needs"
        );
    }
}

#[test]
fn a_kernel_without_virtio_falls_back_to_serial_ports() {
    let rig = TestRig::new();
    rig.copy(
        &debian::kernel("bookworm", Arch::Amd64).unwrap().image,
        "vmlinuz",
    );
    let input: Vec<u8> = (0..100_000).map(|number| (number % 251) as u8).collect();
    let ran = rig
        .probe("-kernel vmlinuz", "cat + exit 4")
        .run_with(&input);
    assert!(ran.status == 4 && ran.stdout == input, "{ran:?}");
}

fn assert_memory_mapped_virtio(arch: Arch) {
    let commands = "readlink /sys/bus/virtio/devices/virtio0";
    let printed = TestRig::new()
        .probe_on(arch, "-transport mmio", commands)
        .run()
        .ok();
    assert!(!printed.contains("pci"), "{printed}");
}

#[test]
fn memory_mapped_virtio_works() {
    assert_memory_mapped_virtio(Arch::Amd64);
}

#[test]
#[ignore = "each needs a snapshot of its own; `cargo xtask soak slow` runs it"]
fn memory_mapped_virtio_works_on_the_other_architectures() {
    assert_memory_mapped_virtio(Arch::Arm64);
    assert_memory_mapped_virtio(Arch::Riscv64);
}

#[test]
fn added_modules_load_after_their_dependencies() {
    let rig = TestRig::new();
    let modules = loaded(&rig, "-addModule vxlan -addModule virtio-pci");
    let position = |name: &str| {
        modules
            .iter()
            .position(|module| module == name)
            .unwrap_or_else(|| panic!("{name} in {modules:?}"))
    };
    assert!(position("udp_tunnel") < position("vxlan"));
    rig.probe("-addModule no_such_module", "")
        .run()
        .says(255, &["no_such_module", "has none of that name"]);
    rig.write("text.ko", "words");
    rig.probe("-addModule text.ko", "")
        .run()
        .says(255, &["text.ko"]);
}

#[test]
fn module_files_load_in_each_compression() {
    let rig = TestRig::new();
    let kernel = debian::kernel("trixie", Arch::Amd64).unwrap();
    let mut flags = "-kernel debian:trixie".to_owned();
    for (name, filter, end) in [
        ("dummy", "gzip", "ko.gz"),
        ("veth", "zstd", "ko.zst"),
        ("ifb", "cat", "ko"),
        ("vxlan/vxlan", "xz -1", "ko.xz"),
    ] {
        let module = kernel
            .modules
            .join(format!("kernel/drivers/net/{name}.ko.xz"));
        let file = format!("{}.{end}", name.replace('/', "-"));
        rig.shell(&format!(
            "xz -dc '{}' | {filter} > {file}",
            module.display()
        ));
        flags += &format!(" -addModule {file}");
    }
    let modules = loaded(&rig, &flags);
    assert!(
        ["dummy", "veth", "ifb", "udp_tunnel", "vxlan"]
            .iter()
            .all(|name| modules.contains(&name.to_string())),
        "{modules:?}"
    );
    let other = debian::kernel("bookworm", Arch::Amd64).unwrap().modules;
    rig.probe(
        &format!(
            "{flags} -addModule {}/kernel/drivers/net/tun.ko",
            other.display()
        ),
        "",
    )
    .run()
    .says(255, &["it is for kernel 6.1"]);
}

#[test]
fn modules_are_found_in_a_build_tree_or_through_the_modules_flag() {
    let rig = TestRig::new();
    let kernel = debian::kernel("trixie", Arch::Amd64).unwrap();
    rig.copy(&kernel.image, "linux/arch/x86/boot/bzImage");
    rig.write("linux/Makefile", "");
    rig.write("linux/modules.order", "drivers/net/dummy.o\n");
    rig.write(
        "linux/drivers/net/dummy.ko",
        command("xz")
            .arg("-dc")
            .arg(kernel.modules.join("kernel/drivers/net/dummy.ko.xz"))
            .run()
            .stdout,
    );
    assert_eq!(
        loaded(&rig, "-cold -kernel linux -addModule dummy"),
        ["dummy"]
    );
    rig.copy(&kernel.image, "alone");
    rig.probe("-kernel alone -addModule dummy", "")
        .run()
        .says(255, &["-modules"]);
    assert_eq!(
        loaded(&rig, "-cold -kernel alone -modules linux -addModule dummy"),
        ["dummy"]
    );
    let other = debian::kernel("bookworm", Arch::Amd64).unwrap().modules;
    rig.probe(&format!("-kernel alone -modules {}", other.display()), "")
        .run()
        .says(255, &["they are for kernel 6.1"]);
}

#[test]
#[ignore = "it makes several snapshots; `cargo xtask soak slow` runs it"]
fn a_module_that_changes_in_place_is_noticed() {
    let rig = TestRig::new();
    let small = small_kernel::image();
    rig.shell(&format!(
        "cp -r {} k; cd k/lib/modules/*; mkdir -p a/b/c/d; mv dummy.ko.xz a/b/c/d",
        small.parent().unwrap().display()
    ));
    let run = |flags: &str| {
        let flags = format!("-debug -kernel k/vmlinuz {flags}");
        let mut launcher = rig.probe(&flags, "read /proc/modules");
        launcher.env("LAUNCHER_CACHE", rig.path("cache")).run()
    };
    run("").ends(0, &["stage snapshot"]);
    assert!(!run("").ends(0, &[]).err().contains("stage snapshot"));

    // The runs so far did not need `dummy.ko`, so they have not read it. Replace it with a module
    // that has a dependency, and check that the next run loads that dependency.
    rig.shell(
        r"cd k/lib/modules/*/a/b/c/d
        xz -dc ../../../../9pnet_fd.ko.xz | xz --check=crc32 > dummy.ko.xz",
    );
    let loaded = run("-cold -addModule dummy").ends(0, &[]).out();
    assert!(loaded.contains("9pnet_fd"), "{loaded}");
    run("").ends(0, &[]);
    rig.shell("cd k/lib/modules/*/a/b/c/d; cp dummy.ko.xz new_one.ko.xz");
    run("-addModule new_one").ends(0, &[]);

    // `overlay.ko` is loaded in every snapshot, so changing it must invalidate the snapshot.
    run("").ends(0, &[]);
    rig.shell("cd k/lib/modules/*; xz -dc overlay.ko.xz > ../plain; cat ../plain > overlay.ko.xz");
    run("").ends(0, &["stage snapshot"]);
}

#[test]
fn a_kernel_comes_from_the_machines_own_apt_sources() {
    let printed = TestRig::new()
        .probe("-cold -kernel apt:linux-image-cloud-amd64", "uname")
        .run()
        .ok();
    assert!(printed.trim_end().ends_with("-cloud-amd64"), "{printed}");
}

/// Returns the arm64 kernel, compressed by `tool`.
fn compressed_kernel(tool: &str) -> Vec<u8> {
    let image = debian::kernel("trixie", Arch::Arm64).unwrap().image;
    command(tool).args(["-1", "-c"]).arg(image).run().stdout
}

/// Returns the arm64 kernel, compressed by `tool` and wrapped in an EFI zboot header.
fn zboot(tool: &str) -> Vec<u8> {
    const PAYLOAD_OFFSET: u32 = 4096;
    let payload = compressed_kernel(tool);
    let mut image = b"MZ\0\0zimg".to_vec();
    image.extend(PAYLOAD_OFFSET.to_le_bytes());
    image.extend((payload.len() as u32).to_le_bytes());
    image.extend([0; 8]);
    image.extend(tool.as_bytes());
    image.resize(PAYLOAD_OFFSET as usize, 0);
    image.extend(payload);
    image
}

fn assert_boots(kernel: Vec<u8>) {
    let rig = TestRig::new();
    rig.write("wrapped", kernel);
    let mut launcher = rig.probe_on(Arch::Arm64, "-cold -kernel wrapped", "uname");
    assert!(launcher.run().ok().starts_with("aarch64 6.12"));
}

#[test]
#[ignore = "it boots a kernel in each format; `cargo xtask soak slow` runs it"]
fn wrapped_kernels_boot() {
    assert_boots(compressed_kernel("gzip"));
    assert_boots(zboot("gzip"));
    assert_boots(zboot("zstd"));
}

#[test]
fn a_file_system_that_the_kernel_lacks_is_skipped_silently() {
    let mounts = TestRig::new()
        .probe("-cold -append debugfs=off", "read /proc/mounts")
        .run()
        .ok();
    assert!(
        !mounts.contains("debugfs") && mounts.contains("tracefs"),
        "{mounts}"
    );
}

fn assert_four_cpus(arch: Arch) {
    assert_eq!(
        TestRig::new().probe_on(arch, "-smp 4", "cpus").run().ok(),
        "4\n"
    );
}

#[test]
fn the_guest_has_the_cpus_that_were_asked_for() {
    assert_four_cpus(Arch::Amd64);
}

#[test]
#[ignore = "each needs a snapshot of its own; `cargo xtask soak slow` runs it"]
fn the_guest_has_its_cpus_on_the_other_architectures() {
    assert_four_cpus(Arch::Arm64);
    assert_four_cpus(Arch::Riscv64);
}

#[test]
fn a_program_for_x86_64_v3_runs() {
    let program = guests::build(
        "probe",
        Arch::Amd64,
        &[
            "-O3",
            "-Wno-array-bounds",
            "-march=x86-64-v3",
            "-Wl,-z,x86-64-v3",
        ],
    )
    .unwrap();
    assert_eq!(
        TestRig::new()
            .launcher("-nokvm")
            .arg(program)
            .args(["noise", "1", "64", "1", "64"])
            .run()
            .stdout
            .len(),
        64
    );
}

#[test]
fn the_user_can_add_kernel_arguments_and_keep_the_log_and_the_initramfs() {
    let rig = TestRig::new();
    let ran = rig
        .probe(
            "-append a.b=c,d -kernelLog log -keepInitramfs",
            "read /proc/cmdline",
        )
        .run();
    assert!(
        ran.out().ends_with(" a.b=c,d\n") && rig.read("log").contains("Linux version"),
        "{ran:?}"
    );
    let kept = ran.says(0, &[]).err_after("kept at ");
    let names = read(command("cpio").args(["-t", "-F", &kept])).unwrap();
    assert!(
        ["init", "main", "etc/hosts"]
            .iter()
            .all(|name| names.lines().any(|line| line == *name)),
        "{names}"
    );
    std::fs::remove_file(kept).unwrap();
    rig.probe("-verbose -kernelLog warm", "write /dev/kmsg <6>mark\n")
        .run()
        .ends(0, &["Linux version", "launcher: running "]);
    assert!(rig.read("warm").contains("Linux version"));
}
