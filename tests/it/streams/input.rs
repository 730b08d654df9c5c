//! The launcher's stdin reaches the program, up to its end or to a read error.

use crate::rig::native::random_bytes;
use crate::rig::{CommandRunExt, TestRig, WARM_AND_COLD};

#[test]
fn stdin_ends_where_the_hosts_does() {
    let rig = TestRig::new();
    let input = random_bytes(&mut fastrand::Rng::with_seed(13), 10 << 20, 0);
    for redirection in ["<&-", "</dev/null", "0>/dev/null"] {
        assert_eq!(
            rig.probe("", "cat + print end")
                .in_shell(&format!(r#""$@" {redirection}"#))
                .run()
                .ok(),
            "end"
        );
    }
    for start in WARM_AND_COLD {
        let ran = rig.probe(start, "cat").run_with(&input);
        assert!(
            ran.ends(0, &[]).stdout == input,
            "{} bytes came back",
            ran.stdout.len()
        );
    }
}

#[test]
fn a_program_that_ignores_an_open_stdin_finishes() {
    let rig = TestRig::new();
    let (silent, _open_end) = std::io::pipe().unwrap();
    assert_eq!(rig.probe("", "print end").stdin(silent).run().ok(), "end");
    assert_eq!(
        rig.probe("", "sleep 200 + print end")
            .in_shell(r#""$@" </dev/zero"#)
            .run()
            .ok(),
        "end"
    );
}

#[test]
fn a_read_error_on_stdin_fails_the_run() {
    // Address 0 is never mapped, so reading `/proc/self/mem` at offset 0 fails with EIO.
    let broken = std::fs::File::open("/proc/self/mem").unwrap();
    TestRig::new()
        .probe("", "cat")
        .stdin(broken)
        .run()
        .says(255, &["cannot read stdin: Input/output error"]);
}
