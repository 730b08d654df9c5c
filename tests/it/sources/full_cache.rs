//! Tests that a run falls back to a temporary cache if the disk that holds the regular cache is
//! full, and in no other case.

use super::fake_kernel;
use super::server::MockHttpServer;
use crate::rig::{Arch, CommandRunExt, TestRig, probe};

#[test]
fn a_disk_that_fills_during_a_download_or_while_unpacking_is_recognised() {
    let rig = TestRig::new();
    rig.write("kernel/large", vec![1; 1 << 20]);
    let server = MockHttpServer::of_file(fake_kernel::archive(&rig, "kernel", "6.1.0-large"));
    let script = r#"mkdir -p cache && mount -t tmpfs -o size=256k small cache && exec "$@""#;
    for kernel in ["kernel.tar", &format!("http://{}/kernel.tar", server.host)] {
        let ran = fake_kernel::check(&rig, &format!("-kernel {kernel}"))
            .in_shell(script)
            .in_shell(r#"exec unshare -Urm "$@""#)
            .run();
        assert!(fake_kernel::row(&ran, "release").starts_with("6.1.0-large"));
    }
}

#[test]
fn a_message_that_only_mentions_a_full_disk_does_not_repeat_the_download() {
    let rig = TestRig::new();
    let server = MockHttpServer::of_file(fake_kernel::archive(&rig, "root", "6.1.0-fake"));
    let flags = format!("-refresh -root http://{}/root.tar -addFile", server.host);
    let ran = fake_kernel::launcher(&rig, &flags)
        .arg("No space left on device")
        .arg(probe(Arch::Amd64))
        .run();
    assert_eq!(ran.status, 255, "{ran:?}");
    assert!(ran.err().contains("No such file or directory"), "{ran:?}");
    assert_eq!(server.take_requests().len(), 1);
}
