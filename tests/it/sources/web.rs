//! Kernels that are downloaded from a URL.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use super::fake_kernel::{
    self, cached_sources, check, launcher, release_and_module_count, run_refused,
};
use super::server::{MockHttpServer, path_of, reply};
use crate::rig::{CommandOutput, CommandRunExt, Pty, TestRig, wait_until};

#[test]
fn eight_launchers_fetch_a_url_once_and_refresh_fetches_it_only_if_it_has_changed() {
    let rig = TestRig::new();
    let current = Arc::new(Mutex::new((1, fake_kernel::archive(&rig, "old", "6.6.1"))));
    let served = current.clone();
    let server = MockHttpServer::start(move |request, stream| {
        let (version, content) = &*served.lock().unwrap();
        if request.contains(&format!("if-none-match: \"{version}\"")) {
            return reply(stream, "304 Not Modified", b"");
        }
        reply(stream, &format!("200 OK\r\nETag: \"{version}\""), content);
    });
    let kernel = format!("-kernel http://{}/kernel.tar", server.host);
    let refresh = format!("-refresh {kernel}");

    let launchers: Vec<_> = (0..8)
        .map(|_| check(&rig, &kernel).spawn().unwrap())
        .collect();
    for child in launchers {
        assert!(CommandOutput::from(child).ok().contains("6.6.1"));
    }
    assert_eq!(server.take_requests().len(), 1);
    assert_eq!(
        release_and_module_count(&mut check(&rig, &refresh)),
        "6.6.1 1"
    );
    assert!(server.take_requests()[0].contains("if-none-match: \"1\""));

    *current.lock().unwrap() = (2, fake_kernel::archive(&rig, "new", "6.7.2"));
    assert_eq!(
        release_and_module_count(&mut check(&rig, &kernel)),
        "6.6.1 1"
    );
    assert_eq!(
        release_and_module_count(&mut check(&rig, &refresh)),
        "6.7.2 1"
    );
    drop(server);
    run_refused(&rig, &refresh).says(255, &["cannot fetch"]);
    assert_eq!(
        release_and_module_count(&mut check(&rig, &kernel)),
        "6.7.2 1"
    );
}

#[test]
fn a_hash_mismatch_reports_the_actual_hash_and_caches_nothing() {
    let rig = TestRig::new();
    let server = MockHttpServer::of_file(fake_kernel::archive(&rig, "kernel", "6.6.1"));
    let hash = &rig.shell("sha256sum kernel.tar")[..64];
    let kernel = |hash: &str| format!("-kernel http://{}/k#sha256={hash}", server.host);
    run_refused(&rig, &kernel(&"0".repeat(64))).says(255, &[hash]);
    run_refused(&rig, &kernel("12")).says(255, &["64 hexadecimal digits"]);
    assert_eq!(cached_sources(&rig), "");
    assert_eq!(
        release_and_module_count(&mut check(&rig, &kernel(&hash.to_uppercase()))),
        "6.6.1 1"
    );
}

#[test]
fn an_image_and_its_modules_may_be_two_packages_or_a_bare_image_and_an_archive() {
    let rig = TestRig::new();
    fake_kernel::write(
        &rig,
        "image/boot/vmlinuz-6.6.1",
        "modules/lib/modules",
        "6.6.1",
    );
    for name in ["image", "modules"] {
        let control = "Version: 1\nArchitecture: all\nMaintainer: -\nDescription: -\n";
        rig.write(
            &format!("{name}/DEBIAN/control"),
            format!("Package: {name}\n{control}"),
        );
        rig.shell(&format!(
            "chmod -R 755 {name}; dpkg-deb -b {name}; tar -C {name} -cf {name}.tar ."
        ));
    }
    let directory = rig.dir();
    let server = MockHttpServer::start(move |request, stream| {
        reply(
            stream,
            "200 OK",
            &std::fs::read(directory.join(&path_of(request)[1..])).unwrap(),
        )
    });
    for flags in [
        "-kernel @image.deb -modules @modules.deb",
        "-matrix @modules.deb,@image.deb",
        "-kernel @image/boot/vmlinuz-6.6.1 -modules modules.tar",
    ] {
        let flags = flags.replace('@', &format!("http://{}/", server.host));
        assert_eq!(
            release_and_module_count(&mut check(&rig, &flags)),
            "6.6.1 1",
            "{flags}"
        );
    }
}

#[test]
fn a_transient_error_is_retried_and_a_login_follows_no_redirect() {
    let rig = TestRig::new();
    let content = fake_kernel::archive(&rig, "kernel", "6.6.1");
    let count = AtomicUsize::new(0);
    let store =
        MockHttpServer::start(
            move |_, stream| match count.fetch_add(1, Ordering::SeqCst) {
                0 => reply(stream, "503 Busy", b""),
                1 => drop(stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\npart")),
                _ => reply(stream, "200 OK", &content),
            },
        );
    let elsewhere = format!("302 Found\r\nLocation: http://{}/stored", store.host);
    let front = MockHttpServer::start(move |_, stream| reply(stream, &elsewhere, b""));
    let ran = check(
        &rig,
        &format!("-kernel http://me:hidden@{}/k?token=hidden", front.host),
    )
    .run();
    assert!(
        ran.ok().contains("6.6.1") && !ran.out().contains("hidden"),
        "{ran:?}"
    );
    assert!(front.take_requests()[0].contains("authorization: Basic bWU6aGlkZGVu"));
    let stored = store.take_requests();
    assert!(
        stored.len() == 3 && !stored.concat().contains("authorization"),
        "{stored:?}"
    );
}

#[test]
fn each_failure_names_its_cause_and_keeps_no_kernel() {
    let rig = TestRig::new();
    let server = MockHttpServer::start(|request, stream| match path_of(request) {
        "/page" => reply(stream, "200 OK", b"\n<!DOCTYPE html><title>Sign in</title>"),
        "/cut" => drop(stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart")),
        "/huge" => {
            drop(stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 99999999999\r\n\r\n"))
        }
        "/loop" => reply(stream, "302 Found\r\nLocation: loop", b""),
        "/plain" => reply(stream, "302 Found\r\nLocation: http://server.invalid/", b""),
        "/silent" => drop(std::io::copy(stream, &mut std::io::sink())),
        "/words" => reply(stream, "200 OK", b"words"),
        _ => reply(stream, "404 Not Found", b""),
    });
    for (path, cause) in [
        ("lost", "404 Not Found"),
        ("page", "an HTML page"),
        ("cut", "was cut"),
        ("huge", "larger than 32 GiB"),
        ("loop", "redirects more than"),
        ("plain", "plain HTTP"),
        ("silent", "stopped responding"),
        ("words", "not a tar archive"),
    ] {
        let url = format!("http://{}/{path}", server.host);
        let mut run = launcher(&rig, &format!("-kernel {url} /bin/true"));
        run.env(
            "LAUNCHER_DEADLINE",
            if path == "silent" { "0.1" } else { "" },
        );
        run.run().says(255, &[&url, cause]);
        assert!(cached_sources(&rig).is_empty() || path == "words", "{path}");
    }
}

#[test]
fn a_download_shows_progress_and_a_partial_download_is_not_cached() {
    let rig = TestRig::new();
    let content = fake_kernel::archive(&rig, "kernel", "6.6.1");
    let count = AtomicUsize::new(0);
    let server = MockHttpServer::start(move |_, stream| {
        if count.fetch_add(1, Ordering::SeqCst) > 0 {
            return reply(stream, "200 OK", &content);
        }
        stream
            .write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 5000000\r\n\r\npart")
            .unwrap();
        let _ = std::io::copy(stream, &mut std::io::sink());
    });
    let kernel = format!("-kernel http://{}/kernel.tar", server.host);
    let mut pty = Pty::new();
    let mut child = pty.spawn(&check(&rig, &kernel));
    pty.expect("fetching kernel.tar: 0 of 5 MB");
    child.kill().unwrap();
    child.wait().unwrap();
    wait_until("the partial download to be removed", || {
        cached_sources(&rig).is_empty()
    });
    assert_eq!(
        release_and_module_count(&mut check(&rig, &kernel)),
        "6.6.1 1"
    );
}

#[test]
fn a_large_download_streams_in_32_mib() {
    let rig = TestRig::new();
    rig.shell("mkdir kernel; head -c 100M /dev/zero > kernel/large");
    let server = MockHttpServer::of_file(fake_kernel::archive(&rig, "kernel", "6.6.1"));
    let check = check(
        &rig,
        &format!("-qemuBin true -kernel http://{}/k", server.host),
    );
    let ran = check.in_shell(r#"ulimit -d 32768; exec "$@""#).run();
    assert!(ran.out().contains("6.6.1 for amd64"), "{ran:?}");
}

#[test]
fn a_password_with_a_slash_is_not_shown() {
    let rig = TestRig::new();
    let flags = "-report report -kernel http://me:sec/ret@127.0.0.1:1/k.tar";
    let ran = rig.probe(flags, "").run();
    let output = ran.says(255, &["127.0.0.1:1/k.tar", "%2F"]).err() + &rig.read("report");
    assert!(
        !output.contains("sec/") && !output.contains("ret@"),
        "{output}"
    );
}
