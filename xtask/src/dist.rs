//! `cargo xtask dist`: builds the files of a release.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use cpio::newc::Builder;
use sysinit_launcher::Arch;

use crate::build::{cross, example, init};
use crate::workspace::{self, command, entries, read, root, run};

/// Builds all files of a release into `target/dist`, and returns that directory.
pub fn dist() -> Result<PathBuf> {
    fs::remove_dir_all(workspace::target("dist"))?;
    let directory = workspace::target("dist");
    init::check()?;
    images(&directory)?;
    ready_made_inits(&directory)?;
    fs::copy(static_launcher()?, directory.join("launcher"))?;
    for licence in ["LICENSE-APACHE", "LICENSE-MIT"] {
        fs::copy(root().join(licence), directory.join(licence))?;
    }
    write_checksums(&directory)?;
    Ok(directory)
}

fn write_checksums(directory: &Path) -> Result<()> {
    let files = entries(directory);
    let names = files.iter().filter_map(|file| file.file_name());
    let sums = read(command("sha256sum").args(names).current_dir(directory))?;
    Ok(fs::write(directory.join("SHA256SUMS"), sums + "\n")?)
}

/// Writes the launcher's built-in init for each architecture into `directory`, both as a plain
/// executable and as an initramfs. The executables are the prebuilt ones that are committed to git.
pub fn images(directory: &Path) -> Result<()> {
    for &arch in Arch::ALL {
        fs::copy(
            init::committed(arch),
            directory.join(format!("init-{arch}")),
        )?;
        let archive = File::create(directory.join(format!("init-{arch}.cpio")))?;
        write_initramfs(archive, &fs::read(init::committed(arch))?)?;
    }
    Ok(())
}

/// Builds the examples `boot` and `supervisor` for each architecture, and writes them into
/// `directory` as `NAME-ARCH`.
pub fn ready_made_inits(directory: &Path) -> Result<()> {
    const MAX_SIZE: u64 = 48 << 10;
    for &arch in Arch::ALL {
        for name in ["boot", "supervisor"] {
            let file = directory.join(format!("{name}-{arch}"));
            let size = fs::copy(example::build(name, arch)?, file)?;
            ensure!(
                size <= MAX_SIZE,
                "{name}-{arch} has {size} bytes, and may have {MAX_SIZE}"
            );
        }
    }
    Ok(())
}

fn write_initramfs(mut archive: File, init: &[u8]) -> Result<()> {
    const DIRECTORY: u32 = 0o040_000;
    const CHARACTER_DEVICE: u32 = 0o020_000;
    const FILE: u32 = 0o100_000;
    let mut inode = 0;
    let mut add = |entry: Builder, content: &[u8]| -> Result<()> {
        inode += 1;
        let entry = entry.ino(inode).nlink(1);
        let mut writer = entry.write(&mut archive, content.len() as u32);
        writer.write_all(content)?;
        writer.finish()?;
        Ok(())
    };
    for name in ["data", "dev", "proc", "run", "sys"] {
        add(Builder::new(name).mode(DIRECTORY | 0o755), &[])?;
    }
    add(Builder::new("tmp").mode(DIRECTORY | 0o1777), &[])?;
    let console = Builder::new("dev/console").mode(CHARACTER_DEVICE | 0o600);
    add(console.rdev_major(5).rdev_minor(1), &[])?;
    add(Builder::new("init").mode(FILE | 0o755), init)?;
    cpio::newc::trailer(archive)?;
    Ok(())
}

fn static_launcher() -> Result<PathBuf> {
    let arch = std::env::consts::ARCH.replace("riscv64", "riscv64gc");
    let target = format!("{arch}-unknown-linux-gnu");
    let mut flags = vec![
        "-Ctarget-feature=+crt-static".into(),
        "-Crelocation-model=static".into(),
    ];
    flags.extend(cross::path_flags());
    let mut cargo = cross::cargo(&["build"], &target, "std", &flags)?;
    run(cargo.args(["--release", "--locked", "--package=sysinit-launcher"]))?;
    let products = workspace::target("cross").join(target);
    Ok(products.join("release/launcher"))
}

/// Checks that the build is reproducible: builds the release and the inits again from a copy of the
/// checkout in another directory, and compares the bytes.
pub fn verify() -> Result<()> {
    let here = fs::read_to_string(dist()?.join("SHA256SUMS"))?;
    let copy = tempfile::tempdir()?;
    copy_tree(copy.path())?;
    for task in ["init", "dist"] {
        run(workspace::cargo()
            .args(["xtask", task])
            .current_dir(&copy)
            .env("SYSINIT_TOOLS", workspace::tools()))?;
    }
    let there = fs::read_to_string(copy.path().join("target/dist/SHA256SUMS"))?;
    ensure!(here == there, "the two builds differ:\n{here}\n{there}");
    println!("{here}both builds gave these bytes");
    Ok(())
}

/// Copies the files of the checkout that git does not ignore.
fn copy_tree(to: &Path) -> Result<()> {
    let script = r#"git ls-files -z --cached --others --exclude-standard |
        xargs -0 cp -d --parents -t "$0""#;
    let mut shell = command("sh");
    run(shell.args(["-c", script]).arg(to).current_dir(root()))
}
