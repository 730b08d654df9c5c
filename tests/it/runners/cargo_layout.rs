//! Tests that the launcher detects every kind of cargo target (such as a test, an example or a
//! benchmark), under each layout of cargo's build directory.

use super::project::{SampleProject, assert_prints};
use crate::rig::{Arch, probe};

const MANIFEST: &str = "
[package]
name = 'kinds'
edition = '2024'

[[bench]]
name = 'speed'
harness = false

[workspace]
";

/// The Rust source of a function `look`, for the test package. The function asserts that it runs in
/// a guest and has cargo's environment variables, and prints a file from the package.
const LOOK: &str = r#"
fn look(kind: &str) {
    assert!(std::fs::exists("/main").unwrap());
    assert_eq!(std::env::var("CARGO_PKG_NAME").unwrap(), "kinds");
    println!("{kind} sees {}", std::fs::read_to_string("data").unwrap());
}
"#;

/// The Rust source of a function that copies a program into cargo's build directory, and runs the
/// launcher on it. Cargo did not build that program, so the launcher must not act as cargo's
/// runner.
const START_LAUNCHER: &str = r#"
fn start_launcher(directory: &str) {
    let program = format!("{directory}/probe-0123456789abcdef");
    std::fs::copy(env!("PROBE"), &program).unwrap();
    let mut launcher = std::process::Command::new("launcher");
    let output = launcher.args([&program, "exists", "data", "+", "env"]).output().unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(printed.starts_with("no\n") && !printed.contains("CARGO"), "{output:?}");
}
"#;

fn package() -> SampleProject {
    let project = SampleProject::empty();
    project.write("Cargo.toml", MANIFEST);
    project.write("data", "its package");
    project.write("look.rs", LOOK);
    let target = |kind: &str| {
        format!(
            r#"include!(concat!(env!("CARGO_MANIFEST_DIR"), "/look.rs"));
            pub fn main() {{ look("{kind}") }}
            #[test] fn looks() {{ look("{kind}'s test") }}"#
        )
    };
    let doctest = "//! ```\n//! kinds::main()\n//! ```\n";
    project.write("src/lib.rs", format!("{doctest}{}", target("library")));
    project.write("src/main.rs", target("program"));
    project.write("examples/demo.rs", target("example"));
    project.write("tests/suite.rs", target("suite"));
    project.write("benches/speed.rs", target("benchmark"));
    project.write(
        "build.rs",
        format!(
            r#"{START_LAUNCHER} fn main() {{ start_launcher(&std::env::var("OUT_DIR").unwrap()) }}"#
        ),
    );
    project.write(
        "tests/native.rs",
        format!(r#"{START_LAUNCHER} #[test] fn starts() {{ start_launcher(env!("OUT_DIR")) }}"#),
    );
    project
}

fn assert_each_target_sees_its_package(layout: &str) {
    let project = package();
    let variables = [
        ("PROBE", probe(Arch::Amd64)),
        ("RUSTC_BOOTSTRAP", "1".into()),
    ];
    let sees = |arguments: &str, kinds: &[&str]| {
        let mut cargo = project.cargo(&format!("{layout} {arguments}"));
        let log = assert_prints(cargo.envs(variables.clone()), 0, &[]);
        for kind in kinds {
            assert!(log.contains(&format!("{kind} sees its package")), "{log}");
        }
        log
    };
    sees("run", &["program"]);
    sees("run --example demo", &["example"]);
    sees(
        "test --lib --bins --examples --test suite --bench speed -- --nocapture",
        &[
            "library's test",
            "program's test",
            "example's test",
            "suite's test",
            "benchmark",
        ],
    );
    assert!(sees("test --doc", &[]).contains("1 passed"));

    let mut native = project.tool(&format!("cargo {layout} test --test native"));
    assert_prints(native.envs(variables.clone()), 0, &["1 passed"]);
}

#[test]
fn each_target_sees_its_package_in_the_old_layout() {
    assert_each_target_sees_its_package("");
}

#[test]
fn each_target_sees_its_package_in_the_new_layout() {
    assert_each_target_sees_its_package("-Zbuild-dir-new-layout");
}
