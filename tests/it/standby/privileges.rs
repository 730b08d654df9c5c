//! A launcher with fewer privileges does not get a guest whose QEMU has more.

use super::StandbyRig;
use crate::rig::Run;

#[test]
fn a_launcher_with_no_new_privs_takes_only_a_guest_that_has_it_too() {
    let standby = StandbyRig::new();
    standby.start_standby("");
    let restricted = r#"exec setpriv --no-new-privs "$@""#;
    standby.probe("", "").in_shell(restricted).run().ok();
    // The flag cannot be cleared, and a container may have set it for every process.
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    assert_eq!(standby.used_standby(), status.contains("NoNewPrivs:\t1"));
}
