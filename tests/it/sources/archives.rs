//! Tests of kernels that `-kernel` finds in an archive, in a directory, or in a unified kernel
//! image (UKI).

use xtask::debian;
use xtask::fuzz::samples::kernel;

use super::fake_kernel::{self, check, release_and_module_count, row, run_refused};
use crate::rig::{Arch, CommandRunExt, TestRig, small_kernel};

#[test]
fn each_layout_needs_no_flag_as_an_archive_or_a_directory() {
    let rig = TestRig::new();
    for (name, image, modules) in [
        ("cilium", "boot/vmlinuz", "usr/lib/modules"),
        (
            "lvh",
            "data/kernels/6.6/boot/vmlinuz-6.6.1",
            "data/kernels/6.6/lib/modules",
        ),
        ("bpftrace", "assets/bzImage", "assets/lib/modules"),
        ("fedora", "lib/modules/6.6.1/vmlinuz", "lib/modules"),
    ] {
        fake_kernel::write(
            &rig,
            &format!("{name}/{image}"),
            &format!("{name}/{modules}"),
            "6.6.1",
        );
        rig.shell(&format!(
            "ln -s usr/lib cilium/lib 2>&- || true; tar -C {name} -cf {name}.tar ."
        ));
        for source in [name.to_owned(), format!("{name}.tar")] {
            assert_eq!(
                release_and_module_count(&mut check(&rig, &format!("-kernel {source}"))),
                "6.6.1 1",
                "{source}"
            );
        }
    }
}

#[test]
fn an_archive_may_have_any_compression_in_several_streams() {
    let rig = TestRig::new();
    fake_kernel::archive(&rig, "kernel", "6.6.1");
    for tool in ["gzip", "bzip2", "xz", "zstd"] {
        rig.shell(&format!(
            "(head -c 700 kernel.tar | {tool}; tail -c +701 kernel.tar | {tool}) > packed"
        ));
        assert_eq!(
            release_and_module_count(&mut check(&rig, "-kernel packed")),
            "6.6.1 1",
            "{tool}"
        );
    }
}

#[test]
fn a_vmlinux_is_for_gdb_and_only_other_kernels_are_listed() {
    let rig = TestRig::new();
    fake_kernel::write(&rig, "k/boot/vmlinuz-6.6.1", "k/lib/modules", "6.6.1");
    rig.write("k/boot/vmlinux", kernel::vmlinux("6.6.1"));
    rig.write("k/usr/src/linux/vmlinux.h", "");
    rig.shell("ln -s /boot/vmlinuz-6.6.1 k/vmlinuz; tar -C k -cf one.tar .");
    for source in ["k", "one.tar"] {
        let symbols = row(&check(&rig, &format!("-kernel {source}")).run(), "symbols");
        assert!(symbols.ends_with("/boot/vmlinux"), "{symbols}");
    }
    fake_kernel::write(&rig, "k/boot/vmlinuz-6.7.2", "k/lib/modules", "6.7.2");
    rig.shell("tar -C k -cf two.tar .; tar -C k -cf none.tar lib");
    run_refused(&rig, "-kernel two.tar").says(
        255,
        &["2 images", "/boot/vmlinuz-6.6.1\n", "/boot/vmlinuz-6.7.2\n"],
    );
    run_refused(&rig, "-kernel none.tar").says(255, &["holds no kernel image"]);
    rig.write("old/vmlinux", kernel::vmlinux("5.10.1"));
    rig.shell("cp one.tar other.tar; tar -rf other.tar old");
    run_refused(&rig, "-kernel other.tar").says(255, &["2 images", "/old/vmlinux\n"]);
}

#[test]
fn the_command_for_gdb_names_the_vmlinux() {
    let rig = TestRig::new();
    let symbols = rig.copy(&small_kernel::unpacked_image(), "vmlinux");
    rig.copy(&small_kernel::bare_image(), "vmlinuz");
    let flags = format!("-kernel . -gdb {}", crate::rig::free_port());
    let mut child = rig
        .probe(&flags, "")
        .in_shell(r#"exec "$@" 2>&1"#)
        .spawn()
        .unwrap();
    crate::rig::await_text(&mut child, &format!("add-symbol-file {symbols:?}"));
    child.kill().unwrap();
    child.wait().unwrap();
}

#[test]
fn a_unified_kernel_image_boots() {
    let rig = TestRig::new();
    let stubs = debian::unpack("bookworm", Arch::Amd64, "systemd-boot-efi", |_| false).unwrap();
    rig.shell(&format!(
        "objcopy --add-section .linux={} --change-section-vma .linux=0x2000000 \
         {}/usr/lib/systemd/boot/efi/linuxx64.efi.stub linux.efi",
        small_kernel::bare_image().display(),
        stubs.display()
    ));
    assert!(
        rig.probe("-cold -kernel linux.efi", "uname")
            .run()
            .ok()
            .starts_with("x86_64 6.12")
    );
}
