//! Debian's kernel with only the modules that a run needs, which makes an empty cache quick to
//! fill.

use std::path::PathBuf;
use std::process::Command;

use sysinit_launcher::Arch;
use xtask::{debian, workspace};

use super::directory::Rig;
use super::run::Run;

/// The image comes last, as the sign that the rest is complete.
const COPY: &str = r#"
mkdir -p "lib/modules/$RELEASE"
cp "$MODULES/modules.builtin" "lib/modules/$RELEASE"
find "$MODULES" -regextype egrep -regex ".*/($NAMES)\.ko.*" -exec cp -t "lib/modules/$RELEASE" {} +
cp "$IMAGE" draft
mv draft vmlinuz
"#;

/// The image, with its modules beside it.
pub fn image() -> PathBuf {
    with_modules("9p", "virtio[^/]*|9p[^/]*|netfs|overlay|dummy")
}

/// The same without overlayfs.
pub fn image_without_overlay() -> PathBuf {
    with_modules("no-overlay", "virtio[^/]*|9p[^/]*|netfs|dummy")
}

/// The same without 9p, which is quicker to boot.
pub fn bare_image() -> PathBuf {
    with_modules("bare", "dummy")
}

/// The `vmlinux` in that image, as the launcher has unpacked it.
pub fn unpacked_image() -> PathBuf {
    let rig = Rig::new();
    let mut check = rig.launcher("-nokvm -check -kernel");
    let findings = check.arg(bare_image()).run().ok();
    let mut rows = findings.lines().map(str::trim);
    let image = rows.find_map(|row| row.strip_prefix("image "));
    image.unwrap().trim().into()
}

fn with_modules(label: &str, names: &str) -> PathBuf {
    let files = debian::kernel("trixie", Arch::Amd64).unwrap();
    let release = files.modules.file_name().unwrap();
    let directory = workspace::target(&format!("small-kernel-{label}-{}", release.display()));
    let _copying = workspace::lock("small-kernel").unwrap();
    if !directory.join("vmlinuz").exists() {
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", COPY])
            .env("IMAGE", &files.image)
            .env("MODULES", &files.modules)
            .env("RELEASE", release)
            .env("NAMES", names)
            .current_dir(&directory);
        workspace::run(&mut shell).unwrap();
    }
    directory.join("vmlinuz")
}

/// The probe on that kernel, with the directory `cache` of the rig as its cache.
pub fn probe(rig: &Rig, flags: &str, commands: &str) -> Command {
    let mut launcher = rig.probe(flags, commands);
    launcher
        .env("QEMU_KERNEL", image())
        .env("LAUNCHER_CACHE", rig.path("cache"));
    launcher
}
