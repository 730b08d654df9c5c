//! The environment that a program gets in the guest: network, devices, limits and process state.

use xtask::guests;

use crate::rig::{Arch, CommandRunExt, TestRig, WARM_AND_COLD};

#[test]
fn localhost_resolves_and_connects() {
    for start in WARM_AND_COLD {
        let program = guests::build("localhost", Arch::Amd64, &[]).unwrap();
        assert_eq!(
            TestRig::new()
                .launcher("-nokvm")
                .arg(start)
                .arg(program)
                .run()
                .ok(),
            "connected\n"
        );
    }
}

#[test]
fn a_pty_the_stream_links_and_shared_memory_open() {
    for start in WARM_AND_COLD {
        assert_eq!(TestRig::new().probe(start, "devices").run().ok(), "ab");
    }
}

#[test]
fn orphans_are_reaped_and_a_daemon_does_not_delay_the_exit() {
    let ran = TestRig::new()
        .probe("", "orphans 100 + daemon + print end + exit 4")
        .run();
    assert_eq!(ran.says(4, &[]).out(), "end");
}

#[test]
fn the_open_file_limit_rises_to_65536() {
    for start in WARM_AND_COLD {
        assert_eq!(
            TestRig::new()
                .probe(start, "open-files 65536 + print end")
                .run()
                .ok(),
            "end"
        );
    }
}

#[test]
fn the_program_inherits_no_descriptor_and_no_signal_state() {
    for start in WARM_AND_COLD {
        let cluttered =
            r#"exec env --ignore-signal=HUP,PIPE,USR1 --block-signal=USR2,CHLD "$@" 7</dev/null"#;
        assert_eq!(
            TestRig::new()
                .probe(start, "inherited")
                .in_shell(cluttered)
                .run()
                .ok(),
            "fd0 fd1 fd2 "
        );
    }
}
