//! The reader of the launcher's stdout closes its end of the pipe early.

use std::io::Read;

use crate::rig::{CommandOutput, CommandRunExt, TestRig, mock};

#[test]
fn a_reader_that_closes_early_gives_the_program_sigpipe() {
    let rig = TestRig::new();
    for (before, status, stderr) in [
        ("", 128 + 13, ""),
        ("ignore 13 +", 99, "probe: write: Broken pipe\n"),
    ] {
        let mut child = rig
            .probe("", &format!("{before} zeros 1 1000000"))
            .spawn()
            .unwrap();
        child
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 10])
            .unwrap();
        assert_eq!(CommandOutput::from(child).ends(status, &[]).err(), stderr);
    }
}

#[test]
fn a_standalone_init_ends_when_its_reader_has_gone() {
    let rig = TestRig::new();
    let script = r#"[[ "$*" =~ id=port1,append=on,path=([^ ]+) ]]; echo 'sysinit: handing over'
        while echo text; do sleep 0.01; done >>${BASH_REMATCH[1]}"#;
    let ran = mock::launcher(&rig, "-standalone", script)
        .in_shell(r#"set -o pipefail; "$@" | head -1"#)
        .run();
    assert_eq!(ran.says(128 + 13, &[]).out(), "text\n");
}
