//! Tests of the launcher as cargo-nextest's target runner. `ci.rs` tests running from a nextest
//! archive.

use std::collections::HashSet;

use super::cargo::SECRETS;
use super::project::{SampleProject, assert_prints};

#[test]
fn each_test_has_a_fresh_guest_with_nextests_variables_and_no_token() {
    let project = SampleProject::new("rust");
    let mut cargo = project
        .cargo("nextest run --test guest --success-output final has_the_variables writes_files");
    let wanted = [
        "2 passed",
        "NEXTEST=1\n",
        "NEXTEST_EXECUTION_MODE=process-per-test\n",
        "NEXTEST_BIN_EXE_app=/",
    ];
    let log = assert_prints(cargo.envs(SECRETS), 0, &wanted);
    let boots: HashSet<&str> = log
        .lines()
        .filter_map(|line| Some(line.split_once("boot ")?.1))
        .collect();
    assert!(boots.len() == 2 && !log.contains("a-secret"), "{log}");
}

#[test]
fn every_variable_that_cargo_and_nextest_set_for_a_test_is_forwarded() {
    let project = SampleProject::new("rust");
    let names = |cargo: &mut std::process::Command| -> HashSet<String> {
        let log = assert_prints(cargo, 0, &["1 passed"]);
        let names = log
            .lines()
            .filter_map(|line| Some(line.trim().split_once('=')?.0));
        names
            .filter(|name| name.starts_with("CARGO") || name.starts_with("NEXTEST"))
            .map(String::from)
            .collect()
    };
    for args in [
        "test --test guest variables -- --nocapture",
        "nextest run --test guest --no-capture variables",
    ] {
        let native = names(&mut project.tool(&format!("cargo {args}")));
        let guest = names(&mut project.cargo(args));
        // Three variables need not reach the guest. `CARGO_TERM_COLOR` and `CARGO_HOME` come from
        // the user or rustup, and `NEXTEST_LD_LIBRARY_PATH` is a copy of `LD_LIBRARY_PATH` that
        // nextest makes for the sake of macOS.
        let is_for_tests = |name: &&String| {
            std::env::var_os(name).is_none_or(|_| {
                name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_")
            }) && !["CARGO_TERM_COLOR", "CARGO_HOME", "NEXTEST_LD_LIBRARY_PATH"]
                .contains(&name.as_str())
        };
        let missing: Vec<&String> = native.difference(&guest).filter(is_for_tests).collect();
        assert!(guest.len() > 10 && missing.is_empty(), "{missing:?}");
    }
}
