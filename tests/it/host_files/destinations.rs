//! Tests that the launcher never overwrites a file that the run reads, such as the program. The
//! tests cover the files written for `-kernelLog`, `-report`, `-pack` and core dumps.

use super::snapshot::{differences, snapshot};
use crate::rig::{Arch, CommandRunExt, TestRig, probe};

#[test]
fn a_destination_that_is_an_input_is_refused_before_anything_is_written() {
    let rig = TestRig::new();
    rig.copy(&probe(Arch::Amd64), "bin/program");
    rig.shell(
        "echo data | tee disk file > root.tar; ln disk same-disk; echo -nokvm > .launcher-args",
    );
    let before = snapshot(&rig.dir());
    for flags in [
        "-kernelLog same-disk -disk disk -report new",
        "-report file -addFile file -kernelLog new",
        "-report root.tar -root root.tar",
        "-report file -matrix file -matrix disk",
        "-kernelLog .launcher-args",
        "-pack .launcher-args",
        "-report bin/program",
    ] {
        let mut launcher = rig.launcher(&format!("{flags} program"));
        xtask::workspace::prepend_to_path(&mut launcher, rig.path("bin")).unwrap();
        launcher
            .run()
            .says(255, &["cannot replace", "one of the inputs"]);
        assert!(
            differences(&before, &snapshot(&rig.dir())).is_empty(),
            "{flags}"
        );
    }
}

#[test]
fn a_core_dump_takes_a_name_that_no_file_has() {
    let rig = TestRig::new();
    rig.copy(&probe(Arch::Amd64), "program");
    let script = r#"ulimit -c unlimited; echo input > core.program.$$; exec "$@""#;
    let launcher = rig.launcher("-nokvm ./program segv");
    launcher
        .in_shell(script)
        .run()
        .says(139, &["its core dump is"]);
    assert_eq!(
        rig.shell("for core in core.*; do head -c 4 $core; done"),
        "inpu\x7fELF"
    );
}

#[test]
fn a_private_report_stays_private() {
    let rig = TestRig::new();
    rig.shell("umask 077; touch report");
    rig.probe("-report report", "exit 0").run().ok();
    assert_eq!(rig.json("report")["status"], 0);
    assert_eq!(rig.shell("stat -c %a report"), "600");
}

#[test]
fn an_earlier_packed_image_is_replaced_even_if_it_is_named_like_a_kernel() {
    let rig = TestRig::new();
    let [first, second] = ["print 1", "print 2"].map(|commands| {
        rig.probe("-pack Image.cpio.gz", commands).run().ok();
        std::fs::read(rig.path("Image.cpio.gz")).unwrap()
    });
    assert!(first != second);
}
