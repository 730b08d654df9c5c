//! Tests that whiteout files (`.wh.NAME`) in a tar archive delete files only if the archive is an
//! OCI layer. If the same archive is downloaded from a plain URL, they are ordinary files.

use serde_json::json;

use super::fake_kernel::{self, check, release_and_module_count};
use super::server::{MockHttpServer, path_of, reply};
use crate::rig::TestRig;

#[test]
fn an_image_and_a_url_with_the_same_archive_do_not_share_a_tree() {
    let rig = TestRig::new();
    // This file is named like both an OCI whiteout and a kernel module. The launcher counts it as a
    // second module unless it treats the archive as an OCI layer.
    fake_kernel::add_module(&rig, "k/lib/modules", "6.6.1", ".wh.second");
    let tar = fake_kernel::archive(&rig, "k", "6.6.1");
    let digest = format!("sha256:{}", &rig.shell("sha256sum k.tar")[..64]);
    let blob = json!({ "digest": digest, "size": tar.len() });
    let manifest = json!({ "schemaVersion": 2, "config": blob, "layers": [blob] }).to_string();
    let server = MockHttpServer::start(move |request, stream| {
        if path_of(request).contains("/manifests/") {
            reply(stream, "200 OK", manifest.as_bytes());
        } else {
            reply(stream, "200 OK", &tar);
        }
    });
    let image = (format!("-kernel oci:{}/k", server.host), "6.6.1 1");
    let url = (format!("-kernel http://{}/k", server.host), "6.6.1 2");
    for order in [[&image, &url], [&url, &image]] {
        rig.shell("rm -rf cache");
        for (flags, expected) in order {
            assert_eq!(
                release_and_module_count(&mut check(&rig, flags)),
                *expected,
                "{flags}"
            );
        }
    }
}
