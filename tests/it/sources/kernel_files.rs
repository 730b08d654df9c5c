//! The kernel's configuration, `System.map` and modules, as the guest sees them.

use xtask::{debian, workspace};

use crate::rig::{Arch, CommandRunExt, TestRig, WARM_AND_COLD, small_kernel};

const DEBIAN: &str = "-kernel debian:trixie";

fn release(rig: &TestRig, flags: &str) -> String {
    rig.probe(flags, "uname")
        .run()
        .ok()
        .split_whitespace()
        .nth(1)
        .unwrap()
        .into()
}

#[test]
fn the_kernels_files_are_available_and_are_mounted_only_when_read() {
    let rig = TestRig::new();
    let release = release(&rig, DEBIAN);
    let read = format!(
        "head /boot/config-{release} 200 + exists /boot/System.map-{release} \
         + exists /lib/modules/{release}/kernel/drivers/net/dummy.ko.xz"
    );
    for flags in ["", "-cold", "-hostRoot", "-pidOne"] {
        let printed = rig.probe(&format!("{DEBIAN} {flags}"), &read).run().ok();
        assert!(
            printed.contains("Kernel Configuration") && printed.ends_with("yes\nyes\n"),
            "{printed}"
        );
    }
    assert!(
        !rig.probe(DEBIAN, "read /proc/mounts")
            .run()
            .ok()
            .contains(" 9p ")
    );
}

#[test]
fn the_kernels_files_are_found_beside_its_image_and_without_9p_the_config_is_copied() {
    let rig = TestRig::new();
    let files = debian::kernel("trixie", Arch::Amd64).unwrap();
    let name = files.modules.file_name().unwrap().display();
    let read = format!("read /boot/config-{name} + exists /lib/modules/{name}/modules.builtin");
    let config =
        std::fs::read_to_string(files.image.with_file_name(format!("config-{name}"))).unwrap();
    assert!(
        rig.probe(&format!("-cold -kernel {}", files.image.display()), &read)
            .run()
            .ok()
            == config + "yes\n"
    );

    let cloud = "-kernel debian:bookworm/cloud";
    let read = format!("head /boot/config-{} 200", release(&rig, cloud));
    assert!(
        rig.probe(cloud, &read)
            .run()
            .ok()
            .contains("Kernel Configuration")
    );
}

#[test]
fn the_real_modprobe_and_modinfo_work() {
    let script = "modprobe dummy numdummies=2; ls /sys/class/net
        modprobe rtnl-link-vxlan; grep -c '^udp_tunnel' /proc/modules
        modinfo -F name veth; modinfo -F filename virtio_pci; modprobe virtio-pci
        modprobe lost 2>&- || echo refused";
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        let mut launcher = rig.launcher(&format!("-nokvm {DEBIAN} {start} -hostRoot -before"));
        launcher.args(["modprobe veth", "sh", "-ec"]);
        // Remove the `sbin` directories from `PATH`, as for an ordinary user.
        let mut directories = workspace::path_of(&launcher);
        directories.retain(|directory| !directory.ends_with("sbin"));
        launcher.env("PATH", std::env::join_paths(directories).unwrap());
        assert_eq!(
            launcher.arg(script).run().ok(),
            "dummy0\ndummy1\nlo\n1\nveth\n(builtin)\nrefused\n"
        );
    }
}

/// Compares every module's dependencies with those that the real depmod computes.
#[test]
#[ignore = "it indexes all of a kernel twice; `cargo xtask soak slow` runs it"]
fn the_generated_modules_dep_matches_depmods() {
    let rig = TestRig::new();
    let files = debian::kernel("trixie", Arch::Amd64).unwrap();
    let release = files.modules.file_name().unwrap().display();
    let flags = format!(
        "-nokvm -kernel {} cat /lib/modules/{release}/modules.dep",
        files.image.display()
    );
    let ours = rig.launcher(&flags).run().ok();
    rig.shell(&format!(
        "mkdir -p lib/modules; cp -r {} lib/modules; depmod -b . {release}",
        files.modules.display()
    ));
    let sorted = |text: &str| {
        let mut lines: Vec<Vec<String>> = text
            .lines()
            .map(|line| line.split(' ').map(String::from).collect())
            .collect();
        lines.iter_mut().for_each(|words| words[1..].sort());
        lines.sort();
        lines
    };
    assert!(sorted(&ours) == sorted(&rig.read(&format!("lib/modules/{release}/modules.dep"))));
}

#[test]
fn without_overlayfs_a_root_is_read_only_except_for_the_usual_directories() {
    let rig = TestRig::new();
    let kernel = format!(
        "-kernel {}",
        small_kernel::image_without_overlay().display()
    );
    rig.write("project/in", "shown\n");
    let script = "cat in; for directory in / /tmp /var/tmp /run /dev/shm .; do echo x > $directory/new; done
        echo back > out; modprobe dummy numdummies=1; ls /sys/class/net; touch /usr/bin/new 2>&- || echo refused";
    let root = xtask::build::userland::archive("trixie", Arch::Amd64).unwrap();
    for root in ["-hostRoot".into(), format!("-root {}", root.display())] {
        let flags = format!("-nokvm {kernel} {root} -workdir project -output project/out sh -ec");
        assert_eq!(
            rig.launcher(&flags).arg(script).run().ok(),
            "shown\ndummy0\nlo\nrefused\n"
        );
        assert_eq!(
            rig.shell("ls project; cat project/out; rm project/out"),
            "in\nout\nback"
        );
    }
}
