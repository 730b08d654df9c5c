//! The `with_alloc` example, as PID 1 of a namespace in a guest.

use std::path::Path;

use xtask::{example, guests};

use crate::rig::{Arch, CommandRunExt, TestRig, probe};

/// Asserts that `init` passes a very large command to its program in full. `init` reads the command
/// from a file, which has more arguments and variables than the `sysinit` library can hold without
/// its `alloc` feature. `init` runs under a seccomp filter that forbids `unshare`.
fn assert_runs_a_large_command(init: &Path) {
    let rig = TestRig::new();
    let variable = format!("LARGE={}", "x".repeat(100_000));
    let arguments = "+\nprint\nword\n".repeat(3000);
    rig.write("command", format!("{variable}\nprobe\nenv\n{arguments}"));
    rig.copy(&probe(Arch::Amd64), "probe");
    rig.copy(init, "init");
    let flags = "-nokvm -pidOne -addFile probe:/bin/probe -addFile init \
        -addFile command -env COMMAND=/data/command";
    let wrapper = guests::build("without_unshare", Arch::Amd64, &["-static"]).unwrap();
    let printed = rig
        .launcher(flags)
        .arg(wrapper)
        .arg("/data/init")
        .run()
        .ok();
    assert!(printed.contains(&format!("{variable}\0")));
    assert_eq!(printed.matches("word").count(), 3000);
}

#[test]
fn with_alloc_arguments_and_variables_have_no_fixed_capacity() {
    assert_runs_a_large_command(&example::build("with_alloc", Arch::Amd64).unwrap());
}

#[test]
fn with_std_a_variable_is_set_where_seccomp_forbids_unshare() {
    let init = example::build_with_std(&["build"], "with_alloc", Arch::Amd64).unwrap();
    assert_runs_a_large_command(&init);
}
