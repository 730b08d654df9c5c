//! Tests that a launcher does not take over a guest that `-standby` started in advance, if that
//! guest's QEMU has more privileges than the launcher.

use super::StandbyRig;
use crate::rig::CommandRunExt;

#[test]
fn a_launcher_with_no_new_privs_takes_only_a_guest_that_has_it_too() {
    let standby = StandbyRig::new();
    standby.start_standby("");
    let restricted = r#"exec setpriv --no-new-privs "$@""#;
    standby.probe("", "").in_shell(restricted).run().ok();
    // The restricted launcher may use the waiting guest only if that guest has `no_new_privs` too.
    // It does if this test itself runs with the flag, which a container may set for every process,
    // and which cannot be cleared.
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    assert_eq!(standby.used_standby(), status.contains("NoNewPrivs:\t1"));
}
