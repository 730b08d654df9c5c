//! Tests that input which the guest's program has not read remains unread in the launcher's stdin,
//! for the next process that reads from there.

use std::io::Write;
use std::process::Stdio;

use crate::rig::{CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD, await_text};

#[test]
fn a_shell_loop_keeps_the_input_that_the_program_does_not_read() {
    let rig = TestRig::new();
    for start in WARM_AND_COLD {
        let script = r#"printf 'a\nb\nc\n' | while read x; do "$@" $x; done"#;
        assert_eq!(rig.probe(start, "print").in_shell(script).run().ok(), "abc");
    }
}

#[test]
fn the_next_reader_of_a_pipe_or_a_file_gets_the_rest() {
    let rig = TestRig::new();
    rig.shell("seq 500000 > numbers");
    let matrix = "-matrix debian:trixie -matrix debian:trixie";
    for (flags, copies) in [("", 1), (matrix, 2)] {
        for count in [3, 1_500_000] {
            let mut expected = rig.read("numbers")[..count].repeat(copies) + "|";
            expected += &rig.read("numbers")[count..];
            for script in [
                r#"cat numbers | { "$@"; printf '|'; cat; }"#,
                r#"{ "$@"; printf '|'; cat; } < numbers"#,
            ] {
                let ran = rig
                    .probe(flags, &format!("take {count}"))
                    .in_shell(script)
                    .run();
                assert!(
                    ran.ends(0, &[]).out() == expected,
                    "{flags} {count} {script}"
                );
            }
        }
    }
}

#[test]
fn a_pipe_of_one_page_and_a_writer_that_waits_for_answers_do_not_stall() {
    let rig = TestRig::new();
    let (reader, mut writer) = std::io::pipe().unwrap();
    rustix::pipe::fcntl_setpipe_size(&writer, 4096).unwrap();
    let mut child = rig
        .probe("", "line + line + count")
        .stdin(Stdio::from(reader))
        .spawn()
        .unwrap();
    for line in ["one\n", "two\n"] {
        writer.write_all(line.as_bytes()).unwrap();
        await_text(&mut child, line);
    }
    writer.write_all(&[0; 200_000]).unwrap();
    drop(writer);
    assert_eq!(CommandOutput::from(child).ok(), "200000\n");
}
