//! The recipes of docs/ci.md, as they are written there.

use xtask::workspace;

use super::manual::{RUST, blocks};
use super::project::{SampleProject, assert_prints};
use crate::hosts::fake_host::{FakeHost, KvmDevice};
use crate::rig::{CommandRunExt, TestRig};

const CI: &str = include_str!("../../../docs/ci.md");

/// Returns a value from the example workflow in docs/ci.md. Finds the text `after`, and then
/// returns the value of the next YAML entry whose name is `key`.
fn value(after: &str, key: &str) -> &'static str {
    let [workflow, _] = blocks(CI);
    let (_, rest) = workflow.split_once(after).unwrap();
    let (_, rest) = rest.split_once(&format!(" {key}: ")).unwrap();
    rest.lines().next().unwrap()
}

/// Returns the shell command of the workflow step `name`.
fn step(name: &str) -> &'static str {
    value(&format!("- name: {name}\n"), "run")
}

#[test]
#[ignore = "it builds two projects; `cargo xtask soak slow` runs it"]
fn the_workflows_test_steps_pass() {
    let settings = value("env:", "LAUNCHER_ARGS")
        .replace("${{ matrix.kernel }}", "linux-image-cloud-amd64")
        .replace("-accel kvm", "-accel tcg");
    let runner = "CARGO_TARGET_X86_64_UNKNOWN_LINUX_GNU_RUNNER";
    for (sources, name, success) in [
        ("go", "Explain this machine", "apt:linux-image-cloud-amd64"),
        ("go", "Test with Go", "ok  \t"),
        ("rust", "Test with nextest", "5 tests run: 5 passed"),
    ] {
        let project = SampleProject::new(sources);
        let mut shell = project.shell(step(name));
        shell.env_remove("QEMU_KERNEL");
        shell.env("LAUNCHER_ARGS", &settings);
        assert_prints(shell.env(runner, value("env:", runner)), 0, &[success]);
    }
}

#[test]
fn the_workflow_names_a_real_package_and_opens_kvm() {
    let rig = TestRig::new();
    // Replace `sudo` with a shell function. No privileges are needed, because the test's user owns
    // the simulated `/dev/kvm`. The function skips apt's `update` and only simulates its `install`,
    // so that the test installs no package.
    let sudo = r#"sudo() { case $2 in
        update) ;;
        install) "$@" --simulate >/dev/null ;;
        *) "$@" ;;
    esac; }"#;
    let script = format!(
        "set -e; {sudo}; \"$@\" | grep -c forbidden; {}\n{}\n\"$@\" | grep -c forbidden || true",
        step("Install QEMU"),
        step("Open KVM")
    );
    let steps = rig.launcher("-check").in_shell(&script);
    let runner = FakeHost::default().with_kvm(KvmDevice::Forbidden);
    assert_eq!(runner.running(&steps).run().ok(), "1\n0\n");
}

#[test]
#[ignore = "it is a release build; `cargo xtask soak slow` runs it"]
fn the_workflow_installs_the_launcher_from_a_repository() {
    let project = SampleProject::empty();
    let repository = format!("file://{}", workspace::root().display());
    let install =
        step("Install the launcher").replace("${{ vars.SYSINIT_REPOSITORY }}", &repository);
    let mut shell = project.shell(&format!("{install}\nbin/launcher -version"));
    assert_prints(
        shell.env("CARGO_INSTALL_ROOT", project.root()),
        0,
        &["launcher 0."],
    );
}

#[test]
fn an_archive_is_sharded_on_machines_without_the_build() {
    let [_, commands] = blocks(CI);
    let (archive, run) = commands.split_once('\n').unwrap();
    let builder = SampleProject::new("rust");
    let tester = SampleProject::new("rust");
    assert_prints(&mut builder.shell(archive), 0, &[]);
    std::fs::rename(builder.path("tests.tar.zst"), tester.path("tests.tar.zst")).unwrap();
    drop(builder);

    let [config, ..] = blocks::<3>(RUST);
    tester.write(".cargo/config.toml", config);
    let mut passed = Vec::new();
    for (shard, summary) in [("1", "3 passed"), ("2", "2 passed")] {
        let log = assert_prints(tester.shell(run).env("SHARD", shard), 0, &[summary]);
        let lines = log.lines().filter(|line| line.trim().starts_with("PASS"));
        passed.extend(lines.map(|line| line.rsplit(' ').next().unwrap().to_owned()));
    }
    passed.sort();
    passed.dedup();
    assert_eq!(passed.len(), 5, "{passed:?}");
}
