//! Tests of downloads that involve TLS certificates, registry logins, bearer tokens and proxies.

use std::io::Write;
use std::net::{Shutdown, TcpStream};

use xtask::workspace;

use super::fake_kernel::{self, check, launcher, release_and_module_count};
use super::registry::{LOGIN, LocalOciRegistry, image};
use super::server::{MockHttpServer, path_of, reply};
use crate::rig::{CommandRunExt, TestRig};

/// Writes a Docker configuration file that stores the credentials `login` for the registry at
/// `host`. Returns the credentials in base64.
fn store_login(rig: &TestRig, host: &str, login: &str) -> String {
    let encoded = rig.shell(&format!("printf {login} | base64"));
    rig.write(
        "docker/config.json",
        format!(r#"{{"auths":{{"https://{host}/v1/":{{"auth":"{encoded}"}}}}}}"#),
    );
    encoded
}

fn write_kernel_image(rig: &TestRig) {
    fake_kernel::write(rig, "a/boot/vmlinuz", "a/lib/modules", "6.6.1");
    image(rig, "latest", &["a"]);
}

#[test]
fn tls_and_a_login_work_and_each_refusal_names_its_cause_and_no_secret() {
    let rig = TestRig::new();
    write_kernel_image(&rig);
    let registry = LocalOciRegistry::with_tls_and_login(&rig);
    let flags = format!(
        "-refresh -kernel {} /bin/true",
        registry.push(&rig, "latest", "")
    );
    let trusting = |mut command: std::process::Command| {
        command.env("SSL_CERT_FILE", rig.path("ca.pem"));
        workspace::prepend_to_path(&mut command, rig.dir()).unwrap();
        command
    };
    launcher(&rig, &flags)
        .run()
        .says(255, &["certificate", "not trusted", "SSL_CERT_FILE"]);
    trusting(launcher(&rig, &flags))
        .run()
        .says(255, &["needs a login", "docker login"]);

    let encoded = store_login(&rig, &registry.host, "tester:wrong-secret");
    let stderr = trusting(launcher(&rig, &format!("-debug {flags}")))
        .run()
        .says(255, &["login was refused"])
        .err();
    assert!(
        !stderr.contains("wrong-secret") && !stderr.contains(&encoded),
        "{stderr}"
    );
    store_login(&rig, &registry.host, LOGIN);
    assert_eq!(
        release_and_module_count(&mut trusting(check(&rig, &flags))),
        "6.6.1 1"
    );

    let (name, secret) = LOGIN.split_once(':').unwrap();
    let answer = format!(r#"{{"Username":"{name}","Secret":"{secret}"}}"#);
    rig.script(
        "docker-credential-test",
        format!(
            "#!/bin/sh\n[ \"$1 $(cat)\" = 'get {}' ] && echo '{answer}'",
            registry.host
        ),
    );
    for config in [
        r#"{"credsStore":"test"}"#.into(),
        format!(
            r#"{{"credsStore":"lost","credHelpers":{{"{}":"test"}}}}"#,
            registry.host
        ),
    ] {
        rig.write("docker/config.json", config);
        assert_eq!(
            release_and_module_count(&mut trusting(check(&rig, &flags))),
            "6.6.1 1"
        );
    }
}

#[test]
fn a_proxy_is_used_for_hosts_that_are_not_exempt() {
    let rig = TestRig::new();
    write_kernel_image(&rig);
    let registry = LocalOciRegistry::with_tls_and_login(&rig);
    let direct = format!("-kernel {}", registry.push(&rig, "latest", ""));
    let real = registry.host.clone();
    let proxy = MockHttpServer::start(move |_, client| {
        let server = TcpStream::connect(&real).unwrap();
        client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| std::io::copy(&mut &server, &mut &*client));
            let _ = std::io::copy(&mut &*client, &mut &server);
            let _ = server.shutdown(Shutdown::Both);
        });
    });
    for (host, is_proxied) in [("registry.test", true), (&registry.host, false)] {
        store_login(&rig, host, LOGIN);
        let mut check = check(&rig, &direct.replace(&registry.host, host));
        check
            .env("SSL_CERT_FILE", rig.path("ca.pem"))
            .env("NO_PROXY", "gistry.test");
        assert_eq!(
            release_and_module_count(check.env("HTTPS_PROXY", format!("http://{}", proxy.host))),
            "6.6.1 1"
        );
        let requests = proxy.take_requests();
        assert_eq!(
            requests
                .iter()
                .any(|text| text.starts_with("CONNECT registry.test:443")),
            is_proxied
        );
    }
}

/// Imitates the large public registries: a separate service issues tokens, and blobs are redirected
/// to a third server.
#[test]
fn a_token_challenge_is_answered_and_no_secret_follows_a_redirect() {
    let rig = TestRig::new();
    write_kernel_image(&rig);
    let blobs = rig.path("layout/blobs/sha256");
    let store = MockHttpServer::start(move |request, stream| {
        reply(
            stream,
            "200 OK",
            &std::fs::read(blobs.join(path_of(request).rsplit(':').next().unwrap())).unwrap(),
        )
    });
    let service = MockHttpServer::start(|_, stream| {
        reply(stream, "200 OK", br#"{"access_token":"granted"}"#)
    });
    let manifest = rig.json("layout/index.json")["manifests"][0]["digest"]
        .as_str()
        .unwrap()
        .to_owned();
    let challenge = format!(
        "401 Unauthorized\r\nWWW-Authenticate: Bearer realm=\"http://{}/token\",service=\"a,b\"",
        service.host
    );
    let elsewhere = format!("307 Moved\r\nLocation: http://{}", store.host);
    let front = MockHttpServer::start(move |request, stream| {
        if !request.contains("authorization: Bearer granted") {
            return reply(stream, &challenge, b"");
        }
        reply(
            stream,
            &format!(
                "{elsewhere}{}",
                path_of(request).replace("latest", &manifest)
            ),
            b"",
        );
    });
    let asks_service = || {
        let flags = format!("-refresh -kernel oci:{}/test/image", front.host);
        assert_eq!(
            release_and_module_count(&mut check(&rig, &flags)),
            "6.6.1 1"
        );
        assert!(!store.take_requests().concat().contains("authorization"));
        service.take_requests().concat()
    };

    store_login(&rig, "another.test", LOGIN);
    let anonymous = asks_service()
        .replace("%3A", ":")
        .replace("%2F", "/")
        .replace("%2C", ",");
    assert!(
        anonymous.contains("?scope=repository:test/image:pull&service=a,b "),
        "{anonymous}"
    );
    assert!(!anonymous.contains("authorization"));
    let encoded = store_login(&rig, &front.host, LOGIN);
    assert!(asks_service().contains(&encoded));
    rig.write(
        "docker/config.json",
        format!(
            r#"{{"auths":{{"{}":{{"identitytoken":"mine"}}}}}}"#,
            front.host
        ),
    );
    let posted = asks_service();
    assert!(
        posted.starts_with("POST") && posted.contains("refresh_token=mine"),
        "{posted}"
    );
}
