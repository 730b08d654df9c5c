//! `cargo xtask test`: everything that CI checks.

use std::ffi::OsString;
use std::time::Instant;

use anyhow::Result;
use sysinit_launcher::Arch;

use crate::packages::{self, Package};
use crate::workspace::{self, cargo, run};
use crate::{cross, example, guests};

const FEATURES: [&str; 2] = ["--features", "sysinit-launcher/image,sysinit/harness"];
const DENY: [&str; 3] = ["--", "-D", "warnings"];

/// Installs all that the tests need.
pub fn install() -> Result<()> {
    let mut wanted = vec![
        Package::new("cpio", "cpio"),
        crate::debian::KEYRING,
        Package::new("gdb", "gdb"),
        Package::new("iproute2", "ip"),
        Package::new("musl-tools", "musl-gcc"),
        Package::new("qemu-utils", "qemu-img"),
        Package::new("xz-utils", "xz"),
        Package::new("zstd", "zstd"),
        example::MKE2FS,
    ];
    wanted.extend(Arch::ALL.iter().flat_map(|&arch| guests::compiler(arch)));
    wanted.extend(crate::image::PACKAGES);
    packages::install(&wanted)?;
    crate::runners::install()
}

/// rustfmt, clippy and rustdoc with warnings denied, and the type check of each feature set and guest target.
pub fn lint() -> Result<()> {
    run(cargo().args(["fmt", "--all", "--check"]))?;
    run(cargo().args(["clippy", "--quiet", "--locked", "--workspace", "--all-targets", "--all-features"]).args(DENY))?;
    run(cargo().args(["clippy", "--quiet", "--package", "sysinit-launcher"]).args(DENY))?;
    for features in ["", "std", "harness", "std,harness"] {
        run(cargo()
            .args(["clippy", "--quiet", "--package", "sysinit", "--all-targets", "--features", features])
            .args(DENY))?;
    }
    for &arch in Arch::ALL {
        let mut check = cross::guest_cargo(&["check", "--quiet", "--package=init-bin", "--package=sysinit"], arch)?;
        run(check.arg("--bins").args(example::FREESTANDING.map(|name| format!("--example={name}"))))?;
    }
    let packages = ["--package", "sysinit", "--package", "sysinit-launcher"];
    run(cargo()
        .args(["doc", "--quiet", "--no-deps", "--all-features"])
        .args(packages)
        .env("RUSTDOCFLAGS", "-D warnings"))?;
    crate::image::lint()?;
    crate::harness::lint()?;
    crate::reliability::lint()?;
    crate::runners::lint()
}

/// Runs the tests. With `arguments` for the test binaries, such as a filter, the lints are left out.
pub fn test(arguments: &[OsString]) -> Result<()> {
    stage("install", install)?;
    if arguments.is_empty() {
        stage("lint", lint)?;
    }
    stage("test", || {
        let mut tests = cargo();
        tests.env("SYSINIT_COMMANDS", workspace::commands_under_test()?).env("LAUNCHER_CACHE", workspace::cache());
        // Many tests mostly wait.
        let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get()) + 1;
        tests.env("RUST_TEST_THREADS", std::env::var("RUST_TEST_THREADS").unwrap_or(threads.to_string()));
        run(tests.args(["test", "--locked", "--workspace", "--no-fail-fast"]).args(FEATURES).arg("--").args(arguments))
    })
}

fn stage(name: &str, work: impl FnOnce() -> Result<()>) -> Result<()> {
    let start = Instant::now();
    let result = work();
    eprintln!("xtask: {name} took {} s", start.elapsed().as_secs());
    result
}
