//! Tests that the launcher still accepts the flags of earlier releases, and that its `-report` file
//! still has the fields that those releases wrote.

use serde_json::Value;

use super::{RELEASES, released};
use crate::rig::{CommandRunExt, TestRig};

#[test]
fn released_flags_work_and_a_report_keeps_each_released_field() {
    for release in RELEASES {
        let rig = TestRig::new();
        rig.copy(&released(release, "flags"), ".launcher-args");
        rig.write("data/file", "added");
        let commands = "read /data/file + read /proc/cmdline + exists /sys/module/dummy \
            + write /shared/new shared + write out back + exit 3";
        let ran = rig.probe("", commands).run();
        let printed = ran.says(3, &[]).out();
        assert!(printed.starts_with("added") && printed.ends_with(" a=b\nyes\n"));
        assert_eq!(
            [rig.read("data/new"), rig.read("data/out")],
            ["shared", "back"]
        );
        assert!(rig.read("log").contains("Linux version"));

        let then = std::fs::read(released(release, "report.json")).unwrap();
        has_each_field(
            &rig.json("report.json"),
            &serde_json::from_slice(&then).unwrap(),
        );
    }
}

/// Asserts that `now`, a JSON report from the current launcher, has each field of `then`, a report
/// from an earlier release. The values must be equal, except for times, the kernel release and
/// human-readable text.
fn has_each_field(now: &Value, then: &Value) {
    for (name, value) in then.as_object().unwrap() {
        match name.as_str() {
            "kernel_release" | "emulation_reason" => assert!(now[name].is_string()),
            "seconds" => assert!(now[name].is_f64()),
            "stages" => {
                assert!(now[name][0]["name"].is_string() && now[name][0]["seconds"].is_f64())
            }
            _ => assert_eq!(now.get(name), Some(value), "{name}"),
        }
    }
}
