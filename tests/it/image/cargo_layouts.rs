//! `image-runner` distinguishes tests from programs under each of cargo's build directory layouts.

use xtask::workspace;

use super::project::{CommandTextOutput, ImageTestProject, amd64_kernel, runner};

/// The exit status of `image-runner` if it treats the kernel as a test. The kernel makes QEMU exit
/// with 33, which counts as a pass.
const AS_TEST: i32 = 0;
/// The exit status of `image-runner` if it treats the kernel as an ordinary program. QEMU's status
/// of 33 is then passed on unchanged.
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

/// The source of a crate that compiles for any target, whether or not the target is installed.
const SOURCE: &str = "#![feature(no_core)]\n#![no_core]\n#![no_main]\n";
const DOCTEST: &str = "//! ```\n//! fn main() {}\n//! ```\n";

/// A fake linker that ignores its inputs, and always outputs the prebuilt test kernel that
/// is written in assembly. The test therefore does not have to build `core`.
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

/// A temporary cargo package that has every kind of cargo target, and the options with which cargo
/// builds the package.
struct AllTargetsPackage {
    project: ImageTestProject,
    options: &'static [&'static str],
}

impl AllTargetsPackage {
    fn new(options: &'static [&'static str]) -> Self {
        let project = ImageTestProject::empty();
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

    fn cargo(&self, command: &str) -> CommandTextOutput {
        let mut cargo = workspace::cargo();
        cargo.args(command.split(' ')).args(self.options);
        cargo.current_dir(self.project.path(""));
        cargo.env("RUSTC_BOOTSTRAP", "1");
        cargo.env_remove("CARGO_BUILD_BUILD_DIR");
        cargo.env("LAUNCHER_CACHE", self.project.path("cache"));
        CommandTextOutput::of(&mut cargo)
    }

    /// Asserts that `cargo COMMAND` boots the kernel and exits with `status`.
    #[track_caller]
    fn assert_boots(&self, command: &str, status: i32) {
        let outcome = self.cargo(command).assert_status(status);
        outcome.assert_stdout("amd64 kernel [pass]");
    }

    fn assert_tests_and_programs_are_distinguished(&self) {
        self.assert_boots("run", AS_PROGRAM);
        self.assert_boots("run --example demo", AS_PROGRAM);
        self.assert_boots("test --lib", AS_TEST);
        self.assert_boots("test --bin os", AS_TEST);
        self.assert_boots("test --test boots", AS_TEST);
        self.assert_boots("test --bench speed", AS_TEST);
        self.assert_boots("test --example demo", AS_TEST);
        let images = self.project.path("target/image-runner/output");
        assert_eq!(images.read_dir().unwrap().count(), 7);
    }

    fn assert_doctest_boots(&self) {
        self.cargo("test --doc")
            .assert_status(AS_TEST)
            .assert_stdout("1 passed");
    }
}

#[test]
fn tests_are_detected_in_the_old_layout() {
    let package = AllTargetsPackage::new(&[]);
    package.assert_tests_and_programs_are_distinguished();
    package.assert_doctest_boots();
}

#[test]
fn tests_are_detected_in_the_old_layout_with_a_target_and_a_build_directory() {
    AllTargetsPackage::new(&[UEFI, BUILD_DIR]).assert_tests_and_programs_are_distinguished();
}

#[test]
fn tests_are_detected_in_the_new_layout() {
    let package = AllTargetsPackage::new(&[NEW_LAYOUT]);
    package.assert_tests_and_programs_are_distinguished();
    package.assert_doctest_boots();
}

#[test]
fn tests_are_detected_in_the_new_layout_with_a_target_and_a_build_directory() {
    AllTargetsPackage::new(&[NEW_LAYOUT, UEFI, BUILD_DIR])
        .assert_tests_and_programs_are_distinguished();
}
