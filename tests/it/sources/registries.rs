//! Kernels from OCI images, served by a real registry on loopback.

use super::fake_kernel::{self, check, release_and_module_count, run_refused};
use super::registry::{LocalOciRegistry, image, index};
use crate::rig::{Arch, CommandRunExt, TestRig, probe};

#[test]
fn layers_apply_in_order_with_their_whiteouts_by_tag_and_by_digest() {
    let rig = TestRig::new();
    fake_kernel::write(&rig, "a/boot/vmlinuz-old", "a/usr/lib/modules", "6.5.0");
    for name in ["hidden", "covered"] {
        fake_kernel::add_module(&rig, "a/usr/lib/modules", "6.6.1", name);
    }
    rig.shell("ln -s usr/lib a/lib");
    fake_kernel::write(&rig, "b/boot/vmlinuz", "b/usr/lib/modules", "6.6.1");
    rig.write("b/boot/.wh.vmlinuz-old", "");
    // `-early.ko` sorts before the opaque whiteout in the archive. The whiteout must not remove it,
    // because both are in the same layer.
    fake_kernel::add_module(&rig, "b/usr/lib/modules", "6.6.1", "-early");
    rig.write("b/usr/lib/modules/6.6.1/kernel/.wh..wh..opq", "");
    image(&rig, "latest", &["a", "b"]);

    for options in ["", "--format v2s2", "--dest-compress-format zstd"] {
        rig.shell("rm -rf storage");
        let registry = LocalOciRegistry::open(&rig);
        let by_tag = registry.push(&rig, "latest", options);
        let by_digest = by_tag.replace(":latest", &format!("@{}", rig.read("latest.digest")));
        for name in [&by_tag, &by_tag.replace(":latest", ""), &by_digest] {
            assert_eq!(
                release_and_module_count(&mut check(&rig, &format!("-kernel {name}"))),
                "6.6.1 2",
                "{name}"
            );
        }
    }
    assert!(rig.shell("grep -rl tar+zstd storage").contains("data"));
}

#[test]
fn an_index_selects_the_programs_architecture_or_lists_the_available_ones() {
    let rig = TestRig::new();
    fake_kernel::write(&rig, "amd64/boot/vmlinuz", "amd64/lib/modules", "6.6.1");
    rig.write(
        "arm64/boot/vmlinuz",
        [&[0; 0x38][..], b"ARM\x64Linux version 6.7.2 "].concat(),
    );
    for arch in ["arm64", "amd64"] {
        image(&rig, arch, &[arch]);
    }
    index(&rig, "both", &["arm64", "amd64"]);
    let registry = LocalOciRegistry::open(&rig);
    let name = registry.push(&rig, "both", "");
    let for_arch = |arch| format!("-kernel {name} {}", probe(arch).display());

    assert_eq!(
        release_and_module_count(&mut check(&rig, &for_arch(Arch::Amd64))),
        "6.6.1 1"
    );
    assert_eq!(
        release_and_module_count(&mut check(&rig, &for_arch(Arch::Arm64))),
        "6.7.2 none"
    );
    run_refused(&rig, &for_arch(Arch::Riscv64))
        .says(255, &["architecture riscv64", "linux/arm64, linux/amd64"]);
    run_refused(&rig, &format!("-kernel {name}-lost"))
        .says(255, &["the tag both-lost", "not found"]);
}

#[test]
fn a_tag_works_offline_and_a_refresh_downloads_only_new_layers() {
    let rig = TestRig::new();
    fake_kernel::write(&rig, "a/boot/vmlinuz", "a/lib/modules", "6.6.1");
    fake_kernel::add_module(&rig, "b/lib/modules", "6.6.1", "second");
    image(&rig, "moving", &["a"]);
    let registry = LocalOciRegistry::open(&rig);
    let kernel = format!("-kernel {}", registry.push(&rig, "moving", ""));
    assert_eq!(
        release_and_module_count(&mut check(&rig, &kernel)),
        "6.6.1 1"
    );

    image(&rig, "moving", &["a", "b"]);
    registry.push(&rig, "moving", "");
    assert_eq!(
        release_and_module_count(&mut check(&rig, &kernel)),
        "6.6.1 1"
    );
    assert_eq!(
        release_and_module_count(&mut check(&rig, &format!("-refresh {kernel}"))),
        "6.6.1 2"
    );
    drop(registry);
    // The launcher must have downloaded exactly four blobs: two image configurations and two
    // layers.
    assert_eq!(
        rig.shell("grep -c 'GET /v2/.*/blobs/.*launcher' registry.log"),
        "4"
    );
    assert_eq!(
        release_and_module_count(&mut check(&rig, &kernel)),
        "6.6.1 2"
    );
}

#[test]
fn a_layer_that_does_not_match_its_digest_is_refused() {
    let rig = TestRig::new();
    fake_kernel::write(&rig, "a/boot/vmlinuz", "a/lib/modules", "6.6.1");
    image(&rig, "latest", &["a"]);
    let registry = LocalOciRegistry::open(&rig);
    let name = registry.push(&rig, "latest", "");
    rig.shell(
        "for blob in $(find storage -name data); do
        if gzip -t $blob 2>&-; then printf x | dd of=$blob bs=1 seek=4 conv=notrunc; fi
    done",
    );
    run_refused(&rig, &format!("-kernel {name}")).says(255, &["its hash is sha256:"]);
    assert_eq!(fake_kernel::cached_sources(&rig), "");
    check(&rig, "-kernel oci:a/../b").run().ends(1, &[]);
}
