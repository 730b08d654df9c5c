//! Tests of a privilege check for `-standby`, which starts a guest in advance for a later run. The
//! later launcher must not use that guest if the guest's QEMU has more privileges than the
//! launcher.

use super::StandbyRig;
use crate::rig::CommandRunExt;

#[test]
fn a_launcher_with_no_new_privs_takes_only_a_guest_that_has_it_too() {
    let standby = StandbyRig::new();
    standby.start_standby("");
    let restricted = r#"exec setpriv --no-new-privs "$@""#;
    standby.probe("", "").in_shell(restricted).run().ok();
    // A launcher with `no_new_privs` may use the waiting guest only if the guest's QEMU has that
    // flag too. Normally QEMU lacks the flag. But a container may set it for every process, and it
    // cannot be cleared, so check whether this test has it.
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    assert_eq!(standby.used_standby(), status.contains("NoNewPrivs:\t1"));
}
