//! Which users can read the launcher's cache.

use std::os::unix::fs::PermissionsExt;

use xtask::workspace::entries;

use crate::rig::{CommandRunExt, TestRig, small_kernel};

#[test]
fn each_user_has_a_private_cache() {
    let rig = TestRig::new();
    for user in [4001, 4002] {
        let as_user = format!(r#"exec unshare --map-user={user} --map-group={user} "$@""#);
        assert_eq!(
            small_kernel::probe(&rig, "-cold", "print hi")
                .in_shell(&as_user)
                .run()
                .ok(),
            "hi"
        );
        let own = rig.path(&format!("cache/launcher-v1-{user}"));
        assert_eq!(own.metadata().unwrap().permissions().mode() & 0o777, 0o700);
        assert!(
            entries(&own)
                .iter()
                .any(|entry| entry.join("facts").exists())
        );
    }
}
