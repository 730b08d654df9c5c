//! The hint that the launcher prints when a program calls a command that the guest lacks.

use crate::rig::{CommandOutput, CommandRunExt, Pty, TestRig, WARM_AND_COLD};

#[test]
fn a_missing_tool_is_explained_on_a_terminal_only() {
    let rig = TestRig::new();
    let on_terminal = |flags: &str| {
        let mut pty = Pty::new();
        let launcher = rig.launcher(&format!("-nokvm {flags} sh -c lost"));
        let child = pty.spawn(&launcher.in_shell(r#""$@"; echo "ended $?""#));
        let shown = pty.expect("ended 127");
        assert_eq!(CommandOutput::from(child).status, 0);
        shown
    };
    for start in WARM_AND_COLD {
        assert!(on_terminal(start).contains("-hostRoot, -root or -addFile"));
    }
    assert!(!on_terminal("-hostRoot").contains("-addFile"));
    assert_eq!(
        rig.launcher("-nokvm sh -c ls").run().ends(127, &[]).err(),
        "sh: 1: ls: not found\n"
    );
}
