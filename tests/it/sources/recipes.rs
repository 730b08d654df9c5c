//! The recipes of `docs/kernels.md`, with a real kernel on loopback servers that the test starts.

use xtask::build::userland;
use xtask::workspace;

use super::registry::{LocalOciRegistry, add_layer, image};
use super::server::{MockHttpServer, path_of, reply};
use crate::docs::block;
use crate::rig::{Arch, COMMANDS, CommandRunExt, TestRig, probe, small_kernel};

/// A shell script that packages the kernel `$IMAGE` in the layouts of Cilium, LVH, bpftrace and
/// Debian. The kernel's modules must be in `lib/modules` beside `$IMAGE`.
const LAYOUTS: &str = r#"
modules=$(dirname $IMAGE)/lib/modules
release=$(ls $modules)
lay() { mkdir -p $(dirname $1) $2; cp $IMAGE $1; cp -r $modules $2; echo CONFIG_BPF=y > $(dirname $1)/config-$release; }
lay cilium/boot/vmlinuz cilium/usr/lib; ln -s usr/lib cilium/lib
lay lvh/data/kernels/6.12/boot/vmlinuz-$release lvh/data/kernels/6.12/lib
lay assets/bzImage assets/lib; tar -cf - assets | zstd -1 > linux.tar.zst
lay image/boot/vmlinuz-$release modules/lib
for name in image modules; do
    mkdir -m 755 $name/DEBIAN
    printf 'Package: %s\nVersion: 1\nArchitecture: all\nMaintainer: -\nDescription: -\n' $name > $name/DEBIAN/control
    dpkg-deb -Znone -b $name linux-$name.deb
done"#;

#[test]
#[ignore = "it builds several projects; `cargo xtask soak slow` runs it"]
fn each_kind_of_project_needs_one_command_line() {
    let rig = TestRig::new();
    rig.shell(&format!(
        "IMAGE={}{LAYOUTS}",
        small_kernel::image().display()
    ));
    rig.copy(
        &probe(Arch::Amd64),
        "cilium/usr/src/linux/tools/testing/selftests/bpf/test_progs",
    );
    rig.script(
        "tests",
        "#!/bin/sh -e\nread line < $(echo /boot/config-6.12*); echo $line\n",
    );
    image(&rig, "6.12-selftests", &["cilium"]);
    image(&rig, "6.12", &["lvh"]);
    image(&rig, "userland", &[]);
    add_layer(
        &rig,
        "userland",
        userland::archive("trixie", Arch::Amd64)
            .unwrap()
            .to_str()
            .unwrap(),
    );
    let registry = LocalOciRegistry::open(&rig);
    for tag in ["6.12-selftests", "6.12", "userland"] {
        registry.push(&rig, tag, "");
    }
    let directory = rig.dir();
    let server = MockHttpServer::start(move |request, stream| {
        reply(
            stream,
            "200 OK",
            &std::fs::read(directory.join(&path_of(request)[1..])).unwrap(),
        )
    });

    let mut shell = rig
        .launcher("")
        .in_shell(&format!("set -e\n{}", block("docs/kernels.md", "$IMAGES")));
    workspace::prepend_to_path(&mut shell, &*COMMANDS).unwrap();
    shell
        .env("LAUNCHER_ARGS", "-nokvm")
        .env("DOCKER_CONFIG", rig.path("docker"));
    shell
        .env("IMAGES", format!("{}/test/image", registry.host))
        .env("FILES", format!("http://{}", server.host));
    assert_eq!(shell.run().ends(0, &[]).out(), "CONFIG_BPF=y\n".repeat(5));
}
