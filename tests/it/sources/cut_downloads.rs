//! Tests of downloads that are cut off early, when the server has not announced the file's length.

use std::io::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::fake_kernel::{self, cached_sources, check, release_and_module_count, run_refused};
use super::server::MockHttpServer;
use crate::rig::TestRig;

/// Returns a kernel's tar archive with two modules, and the offset of the second module's header.
fn archive_with_two_modules(rig: &TestRig) -> (Vec<u8>, usize) {
    fake_kernel::write(rig, "k/boot/vmlinuz", "k/lib/modules", "6.6.1");
    fake_kernel::add_module(rig, "k/lib/modules", "6.6.1", "second");
    rig.shell("tar -C k --sort=name -cf k.tar .");
    let tar = std::fs::read(rig.path("k.tar")).unwrap();
    let name = b"./lib/modules/6.6.1/kernel/second.ko";
    let block = tar.chunks(512).position(|block| block.starts_with(name));
    (tar, 512 * block.unwrap())
}

/// Starts a server that sends `head` and `body`, and then closes the connection.
fn serve(head: &str, body: &[u8]) -> MockHttpServer {
    let response = [head.as_bytes(), b"\r\n\r\n", body].concat();
    MockHttpServer::start(move |_, stream| drop(stream.write_all(&response)))
}

fn flag(server: &MockHttpServer) -> String {
    format!("-kernel http://{}/k", server.host)
}

#[test]
fn a_tar_that_is_cut_between_two_members_is_refused_and_not_cached() {
    let rig = TestRig::new();
    let (tar, cut) = archive_with_two_modules(&rig);
    let ar_header =
        |name: &str, size: usize| format!("{name:16}0{:11}0     0     644     {size:<10}`\n", "");
    let package = format!(
        "!<arch>\n{}2.0\n{}",
        ar_header("debian-binary", 4),
        ar_header("data.tar", tar.len())
    );
    let chunk = format!("{cut:x}\r\n");
    for (head, body) in [
        ("HTTP/1.1 200 OK", tar[..cut].to_vec()),
        (
            "HTTP/1.0 200 OK",
            [package.as_bytes(), &tar[..cut]].concat(),
        ),
        (
            "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked",
            [chunk.as_bytes(), &tar[..cut], b"\r\n"].concat(),
        ),
    ] {
        let server = serve(head, &body);
        check(&rig, &flag(&server)).output().unwrap();
        assert_eq!(cached_sources(&rig), "", "{head}");
    }
    let server = serve("HTTP/1.1 200 OK", &tar[..cut]);
    run_refused(&rig, &flag(&server)).says(255, &["was cut", "end-of-archive marker", "#sha256="]);
}

#[test]
fn a_cut_tar_is_downloaded_again() {
    let rig = TestRig::new();
    let (tar, cut) = archive_with_two_modules(&rig);
    let requests = AtomicUsize::new(0);
    let server = MockHttpServer::start(move |_, stream| {
        let is_first = requests.fetch_add(1, Ordering::SeqCst) == 0;
        let body = if is_first { &tar[..cut] } else { &tar };
        let _ = stream.write_all(&[b"HTTP/1.1 200 OK\r\n\r\n", body].concat());
    });
    assert_eq!(
        release_and_module_count(&mut check(&rig, &flag(&server))),
        "6.6.1 2"
    );
}

#[test]
fn a_tar_needs_no_end_marker_if_something_else_confirms_its_length() {
    let rig = TestRig::new();
    let (tar, cut) = archive_with_two_modules(&rig);
    let tar = &tar[..cut];
    rig.write("short.tar", tar);
    let hash = &rig.shell("gzip -k short.tar; sha256sum short.tar")[..64];
    let gzip = std::fs::read(rig.path("short.tar.gz")).unwrap();
    let chunked = [format!("{cut:x}\r\n").as_bytes(), tar, b"\r\n0\r\n\r\n"].concat();
    let servers = [
        MockHttpServer::of_file(tar.to_vec()),
        serve("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked", &chunked),
        serve("HTTP/1.1 200 OK", &gzip),
    ];
    let undelimited = serve("HTTP/1.1 200 OK", tar);
    let others = [
        format!("{}#sha256={hash}", flag(&undelimited)),
        "-kernel short.tar".into(),
    ];
    for flags in servers.iter().map(flag).chain(others) {
        rig.shell("rm -rf cache");
        assert_eq!(
            release_and_module_count(&mut check(&rig, &flags)),
            "6.6.1 1",
            "{flags}"
        );
    }
}
