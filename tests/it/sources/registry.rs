//! Runs Debian's `docker-registry` on loopback, and builds and pushes images with umoci and skopeo.

use std::net::TcpStream;
use std::process::{Child, Stdio};

use serde_json::{Value, json};
use xtask::workspace;

use crate::rig::{TestRig, free_port, wait_until};

pub const LOGIN: &str = "tester:made-up-secret";

/// A shell script that makes a certificate authority `ca.pem`, and with it a certificate for
/// 127.0.0.1 and `registry.test`.
const CERTIFICATES: &str = "
key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
openssl req -x509 $key -subj /CN=authority -keyout ca.key -out ca.pem
openssl req -x509 $key -subj /CN=registry -keyout tls.key -out tls.pem -CA ca.pem -CAkey ca.key \\
    -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1,DNS:registry.test";

/// A `docker-registry` process on loopback, which is killed on drop.
pub struct LocalOciRegistry {
    /// The registry's address, as `HOST:PORT`.
    pub host: String,
    process: Child,
}

impl LocalOciRegistry {
    /// Starts a registry with plain HTTP and no login.
    pub fn open(rig: &TestRig) -> Self {
        Self::start(rig, "")
    }

    pub fn with_tls_and_login(rig: &TestRig) -> Self {
        rig.shell(CERTIFICATES);
        rig.shell(&format!(
            "htpasswd -Bbc passwords {}",
            LOGIN.replace(':', " ")
        ));
        Self::start(
            rig,
            "  tls: {certificate: tls.pem, key: tls.key}\nauth: {htpasswd: {realm: test, path: passwords}}",
        )
    }

    fn start(rig: &TestRig, settings: &str) -> Self {
        let host = format!("127.0.0.1:{}", free_port());
        let storage = "storage: {filesystem: {rootdirectory: storage}}";
        rig.write(
            "registry.yml",
            format!("version: 0.1\n{storage}\nhttp:\n  addr: {host}\n{settings}\n"),
        );
        let mut serve = workspace::command("docker-registry");
        serve
            .args(["serve", "registry.yml"])
            .current_dir(rig.dir())
            .stderr(Stdio::null());
        let log = std::fs::File::create(rig.path("registry.log")).unwrap();
        let registry = Self {
            process: serve.stdout(log).spawn().unwrap(),
            host,
        };
        wait_until("the registry", || {
            TcpStream::connect(&registry.host).is_ok()
        });
        registry
    }

    /// Pushes the image called `tag` to this registry. The image must be in the OCI layout in the
    /// test's directory. `options` are passed to skopeo. Returns the `oci:` name by which the
    /// launcher finds the image.
    pub fn push(&self, rig: &TestRig, tag: &str, options: &str) -> String {
        let name = format!("{}/test/image:{tag}", self.host);
        let trust = format!("--dest-tls-verify=false --dest-creds {LOGIN}");
        rig.shell(&format!(
            "XDG_DATA_HOME=$PWD DOCKER_CONFIG=$PWD skopeo --insecure-policy copy -q --all {trust} {options} \
             --digestfile {tag}.digest oci:layout:{tag} docker://{name}"
        ));
        format!("oci:{name}")
    }
}

impl Drop for LocalOciRegistry {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

/// Builds an image called `tag`, with one layer for each of `directories`. The image is stored in
/// an OCI layout in the test's directory.
pub fn image(rig: &TestRig, tag: &str, directories: &[&str]) {
    rig.shell(&format!(
        "[ -d layout ] || umoci init --layout layout; umoci new --image layout:{tag}"
    ));
    for directory in directories {
        rig.shell(&format!("tar -C {directory} --sort=name -cf layer.tar ."));
        add_layer(rig, tag, "layer.tar");
    }
}

pub fn add_layer(rig: &TestRig, tag: &str, archive: &str) {
    rig.shell(&format!(
        "umoci raw add-layer --image layout:{tag} {archive}"
    ));
}

/// Makes the multi-platform index `tag` from existing images. Each of `architectures` is also the
/// tag of the image for that architecture.
pub fn index(rig: &TestRig, tag: &str, architectures: &[&str]) {
    const NAME: &str = "org.opencontainers.image.ref.name";
    const TYPE: &str = "application/vnd.oci.image.index.v1+json";
    let mut layout = rig.json("layout/index.json");
    let tagged = layout["manifests"].as_array_mut().unwrap();
    let entry = |arch: &&str| {
        let mut entry = tagged
            .iter()
            .find(|entry| entry["annotations"][NAME] == *arch)
            .unwrap()
            .clone();
        entry["platform"] = json!({ "os": "linux", "architecture": arch });
        entry
    };
    let manifests: Value = architectures.iter().map(entry).collect();
    let text = json!({ "schemaVersion": 2, "mediaType": TYPE, "manifests": manifests }).to_string();
    rig.write("index", &text);
    let hash = rig.shell("sha256sum index")[..64].to_owned();
    rig.write(&format!("layout/blobs/sha256/{hash}"), &text);
    let digest = format!("sha256:{hash}");
    tagged.push(json!({ "mediaType": TYPE, "digest": digest, "size": text.len(), "annotations": { NAME: tag } }));
    rig.write("layout/index.json", layout.to_string());
}
