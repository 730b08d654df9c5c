//! `-timeout`, which limits how long the program runs.

use crate::rig::{CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD, eventually};

const WAIT: &str = "print ready + sleep 600000";

#[test]
fn a_timeout_gives_124_and_keeps_the_output() {
    let rig = TestRig::new();
    for start in WARM_AND_COLD {
        let ran = rig.probe(&format!("{start} -timeout 5s"), WAIT).run();
        assert_eq!(ran.says(124, &["-timeout 5s ran out"]).out(), "ready");
    }
}

#[test]
fn a_timeout_is_never_a_pass_whatever_the_program_or_its_reader_does() {
    let rig = TestRig::new();
    for commands in [
        "trap 3 + sleep 600000",
        "ignore 3 + sleep 600000",
        "zeros 1 1000000",
    ] {
        let mut child = rig.probe("-timeout 1s", commands).spawn().unwrap();
        eventually(
            "the launcher to exit while nothing reads its output",
            || child.try_wait().unwrap(),
        );
        CommandOutput::from(child).says(124, &["-timeout 1s ran out"]);
    }
}
