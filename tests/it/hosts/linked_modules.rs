//! Module directories that are made of symbolic links, as on NixOS.

use xtask::debian;

use crate::rig::{Arch, CommandRunExt, TestRig};

/// A shell script that makes a directory `system` with the layout of NixOS's `/run/booted-system`.
/// The directory has symlinks to directories and to files, two symlinks with the same target, a
/// dangling symlink, and symlink loops.
const SYSTEM: &str = r#"
    release=$(basename "$MODULES")
    tree="store/modules/lib/modules/$release"
    mkdir -p system "$tree/kernel/net" store/drivers
    cp "$IMAGE" store/bzImage
    ln -s ../store/bzImage system/kernel
    ln -s ../store/modules system/kernel-modules
    ln -s "$MODULES/modules.builtin" "$tree"
    ln -s "$MODULES/kernel/drivers/net/vxlan" store/drivers/vxlan
    ln -s "$PWD/store/drivers" "$tree/kernel/drivers"
    ln -s "$PWD/store/drivers" "$tree/extra"
    ln -s "$MODULES"/kernel/net/ipv?/{,ip6_}udp_tunnel.ko.xz "$tree/kernel/net"
    ln -s "$PWD/$tree" store/drivers/top
    ln -s . "$tree/kernel/here"
    ln -s self "$tree/kernel/self"
    ln -s /nowhere "$tree/kernel/gone.ko"
"#;

#[test]
fn symlinks_to_modules_are_followed_and_loops_are_skipped() {
    let rig = TestRig::new();
    let kernel = debian::kernel("trixie", Arch::Amd64).unwrap();
    rig.shell(&format!(
        "IMAGE='{}' MODULES='{}'\n{SYSTEM}",
        kernel.image.display(),
        kernel.modules.display()
    ));
    let flags = "-cold -kernel system/kernel -addModule vxlan";
    let loaded = rig.probe(flags, "read /proc/modules").run().ok();
    assert!(loaded.contains("vxlan ") && loaded.contains("\nudp_tunnel "));

    let findings = rig
        .launcher("-nokvm -check -kernel system/kernel")
        .run()
        .ok();
    assert!(findings.contains(" 3, from "), "{findings}");
}
