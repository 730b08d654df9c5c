//! Telling tests from programs wherever the real cargo leaves them.

use xtask::workspace;

use super::project::{Outcome, Project, amd64_kernel, runner};

/// The kernel ends with 33. The runner makes a pass of that for a test, and else hands it on.
const AS_TEST: i32 = 0;
const AS_PROGRAM: i32 = 33;

const MANIFEST: &str = "
[package]
name = 'kernel'
edition = '2021'

[lib]
path = 'lib.rs'
harness = false

[[bin]]
name = 'os'
path = 'main.rs'
harness = false

[[example]]
name = 'demo'
path = 'demo.rs'
harness = false

[[test]]
name = 'boots'
path = 'boots.rs'
harness = false

[[bench]]
name = 'speed'
path = 'speed.rs'
harness = false

[package.metadata.image-runner]
boot.cmdline = 'pass'
runner.qemu.kvm = false
run.extra-args = ['-device', 'isa-debug-exit,iobase=0xf4']
# This makes each run need an image.
extra-files.manifest = 'Cargo.toml'
";

/// A crate that compiles for any target, installed or not.
const SOURCE: &str = "#![feature(no_core)]\n#![no_core]\n#![no_main]\n";
const DOCTEST: &str = "//! ```\n//! fn main() {}\n//! ```\n";

/// It gives the assembly kernel as the result of every link, so that nothing needs `core` built.
const LINKER: &str = r#"
for word; do
    case $word in /OUT:*) output=${word#/OUT:} ;; esac
    [ "$previous" = -o ] && output=$word
    previous=$word
done
cp "$(dirname "$0")/assembled" "$output"
"#;

const NEW_LAYOUT: &str = "-Zbuild-dir-new-layout";
const UEFI: &str = "--target=x86_64-unknown-uefi";
const BUILD_DIR: &str = "--config=build.build-dir='elsewhere'";

/// A package with every kind of target, and the options with which cargo builds it.
struct Package {
    project: Project,
    options: &'static [&'static str],
}

impl Package {
    fn new(options: &'static [&'static str]) -> Self {
        let project = Project::empty();
        project.write("Cargo.toml", MANIFEST);
        project.write("lib.rs", format!("{DOCTEST}{SOURCE}"));
        for file in ["main.rs", "demo.rs", "boots.rs", "speed.rs"] {
            project.write(file, SOURCE);
        }
        project.write("assembled", std::fs::read(amd64_kernel()).unwrap());
        project.script("linker", LINKER);
        let config = format!(
            "[target.'cfg(all())']\nlinker = './linker'\nrunner = ['{}']",
            runner().display()
        );
        project.write(".cargo/config.toml", config);
        Self { project, options }
    }

    fn cargo(&self, command: &str) -> Outcome {
        let mut cargo = workspace::cargo();
        cargo.args(command.split(' ')).args(self.options);
        cargo.current_dir(self.project.path(""));
        cargo.env("RUSTC_BOOTSTRAP", "1");
        cargo.env_remove("CARGO_BUILD_BUILD_DIR");
        cargo.env("LAUNCHER_CACHE", self.project.path("cache"));
        Outcome::of(&mut cargo)
    }

    #[track_caller]
    fn boots(&self, command: &str, status: i32) {
        let outcome = self.cargo(command).exits(status);
        outcome.prints("amd64 kernel [pass]");
    }

    fn boots_each_target_as_what_it_is(&self) {
        self.boots("run", AS_PROGRAM);
        self.boots("run --example demo", AS_PROGRAM);
        self.boots("test --lib", AS_TEST);
        self.boots("test --bin os", AS_TEST);
        self.boots("test --test boots", AS_TEST);
        self.boots("test --bench speed", AS_TEST);
        self.boots("test --example demo", AS_TEST);
        let images = self.project.path("target/image-runner/output");
        assert_eq!(images.read_dir().unwrap().count(), 7);
    }

    fn boots_a_doctest(&self) {
        self.cargo("test --doc").exits(AS_TEST).prints("1 passed");
    }
}

#[test]
fn the_old_layout_on_the_hosts_target() {
    let package = Package::new(&[]);
    package.boots_each_target_as_what_it_is();
    package.boots_a_doctest();
}

#[test]
fn the_old_layout_with_a_target_and_a_build_directory() {
    Package::new(&[UEFI, BUILD_DIR]).boots_each_target_as_what_it_is();
}

#[test]
fn the_new_layout_on_the_hosts_target() {
    let package = Package::new(&[NEW_LAYOUT]);
    package.boots_each_target_as_what_it_is();
    package.boots_a_doctest();
}

#[test]
fn the_new_layout_with_a_target_and_a_build_directory() {
    Package::new(&[NEW_LAYOUT, UEFI, BUILD_DIR]).boots_each_target_as_what_it_is();
}
