//! A "small kernel" for tests: a copy of Debian's kernel with only the modules that a run needs. A
//! test that starts with an empty launcher cache fills the cache much faster with this kernel.

use std::path::PathBuf;
use std::process::Command;

use sysinit_launcher::Arch;
use xtask::{debian, workspace};

use super::directory::TestRig;
use super::run::CommandRunExt;

/// A shell script that copies the kernel and the selected modules. The image is renamed into place
/// last, so its presence means that the copy is complete.
const COPY: &str = r#"
mkdir -p "lib/modules/$RELEASE"
cp "$MODULES/modules.builtin" "lib/modules/$RELEASE"
find "$MODULES" -regextype egrep -regex ".*/($NAMES)\.ko.*" -exec cp -t "lib/modules/$RELEASE" {} +
cp "$IMAGE" vmlinuz.tmp
mv vmlinuz.tmp vmlinuz
"#;

/// Returns the path of the kernel image. Its modules are in `lib/modules` in the same directory.
pub fn image() -> PathBuf {
    with_modules("9p", "virtio[^/]*|9p[^/]*|netfs|overlay|dummy")
}

/// Like [`image`], without the overlayfs module.
pub fn image_without_overlay() -> PathBuf {
    with_modules("no-overlay", "virtio[^/]*|9p[^/]*|netfs|dummy")
}

/// Like [`image`], but the kernel's only module is `dummy`. Without the 9p modules, it boots
/// faster.
pub fn bare_image() -> PathBuf {
    with_modules("bare", "dummy")
}

/// Returns the path of the `vmlinux` that the launcher extracts from [`bare_image`].
pub fn unpacked_image() -> PathBuf {
    let rig = TestRig::new();
    let mut check = rig.launcher("-nokvm -check -kernel");
    let findings = check.arg(bare_image()).run().ok();
    let mut rows = findings.lines().map(str::trim);
    let image = rows.find_map(|row| row.strip_prefix("image "));
    image.unwrap().trim().into()
}

/// Copies Debian's kernel with some of its modules, and returns the path of the copied kernel
/// image. `names` is a regular expression that selects the modules. `label` goes into the name of
/// the copy's directory. An existing copy is reused.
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

/// Returns a launcher command that boots the kernel from [`image`], and runs the test program
/// `probe` with `commands`. The launcher's cache is `cache` in the test's directory.
pub fn probe(rig: &TestRig, flags: &str, commands: &str) -> Command {
    let mut launcher = rig.probe(flags, commands);
    launcher
        .env("QEMU_KERNEL", image())
        .env("LAUNCHER_CACHE", rig.path("cache"));
    launcher
}
