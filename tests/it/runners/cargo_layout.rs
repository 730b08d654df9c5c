//! Every kind of cargo's targets, under each layout of its build directory.

use super::project::{Project, prints};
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

/// Tells that it runs in a guest and has its package.
const LOOK: &str = r#"
fn look(kind: &str) {
    assert!(std::fs::exists("/main").unwrap());
    assert_eq!(std::env::var("CARGO_PKG_NAME").unwrap(), "kinds");
    println!("{kind} sees {}", std::fs::read_to_string("data").unwrap());
}
"#;

/// Starts the launcher on a program that lies among cargo's own, as if it had built that.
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

fn package() -> Project {
    let project = Project::empty();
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

fn each_target_has_its_package(layout: &str) {
    let project = package();
    let variables = [
        ("PROBE", probe(Arch::Amd64)),
        ("RUSTC_BOOTSTRAP", "1".into()),
    ];
    let sees = |arguments: &str, kinds: &[&str]| {
        let mut cargo = project.cargo(&format!("{layout} {arguments}"));
        let log = prints(cargo.envs(variables.clone()), 0, &[]);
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
    prints(native.envs(variables.clone()), 0, &["1 passed"]);
}

#[test]
fn in_the_old_layout() {
    each_target_has_its_package("");
}

#[test]
fn in_the_new_layout() {
    each_target_has_its_package("-Zbuild-dir-new-layout");
}
