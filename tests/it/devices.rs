//! Tests of the guest's network and disks.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use crate::rig::{
    Arch, CommandOutput, CommandRunExt, TestRig, WARM_AND_COLD, await_text, free_port,
};

#[test]
fn the_guest_reaches_a_server_on_the_host() {
    for &arch in Arch::ALL {
        let rig = TestRig::new();
        let server = TcpListener::bind("127.0.0.1:0").unwrap();
        let commands = format!(
            "read /etc/resolv.conf + fetch {} + read /proc/net/route",
            server.local_addr().unwrap().port()
        );
        std::thread::spawn(move || server.accept().unwrap().0.write_all(b"from the host\n"));
        let printed = rig
            .probe_on(arch, "-net -report report", &commands)
            .run()
            .ok();
        assert!(
            printed.starts_with("nameserver 10.0.2.3\nfrom the host\n")
                && printed.contains("eth0\t00000000\t0202000A"),
            "{printed}"
        );
        assert!(rig.read("report").contains("warm"));
    }
}

#[test]
fn a_published_port_is_on_the_hosts_loopback_only() {
    for start in WARM_AND_COLD {
        let rig = TestRig::new();
        let port = free_port();
        let mut child = rig
            .probe(&format!("{start} -publish {port}:80"), "serve 80 pong")
            .spawn()
            .unwrap();
        await_text(&mut child, "listening\n");
        assert!(
            std::fs::read_to_string("/proc/net/tcp")
                .unwrap()
                .contains(&format!("0100007F:{port:04X} 00000000:0000 0A"))
        );
        let mut connection = TcpStream::connect(("127.0.0.1", port)).unwrap();
        let mut answer = String::new();
        connection.write_all(b"ping").unwrap();
        connection.read_to_string(&mut answer).unwrap();
        let _ = connection.shutdown(Shutdown::Both);
        assert_eq!(answer, "pong");
        assert_eq!(CommandOutput::from(child).ok(), "ping");
    }
}

#[test]
fn a_port_in_use_is_refused() {
    let rig = TestRig::new();
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    for flags in [format!("-publish {port}:80"), format!("-gdb {port}")] {
        rig.probe(&flags, "")
            .run()
            .says(255, &[&format!("port {port}: Address already in use")]);
    }
}

/// Writes a raw disk image of 1 MiB that begins with the text `start`.
fn write_disk_image(rig: &TestRig, name: &str, start: &str) {
    rig.write(name, format!("{start:\0<65535}\0").repeat(16));
}

#[test]
fn disks_are_attached_in_order_and_change_only_with_rw() {
    let runs = Arch::ALL
        .iter()
        .flat_map(|&arch| [(arch, ""), (arch, "-cold -transport mmio")]);
    for (arch, flags) in runs {
        let rig = TestRig::new();
        write_disk_image(&rig, "a,b:c.img", "first");
        write_disk_image(&rig, "b.img", "other");
        let commands = "head /dev/vda 5 + head /dev/vdb 5 \
            + write /dev/vda FIRST + write /dev/vdb OTHER + head /dev/vda 5";
        let printed = rig
            .probe_on(
                arch,
                &format!("{flags} -report report -disk a,b:c.img -disk b.img:rw"),
                commands,
            )
            .run()
            .ok();
        assert_eq!(printed, "firstotherFIRST", "{arch} {flags}");
        assert_eq!(&rig.read("a,b:c.img")[..5], "first", "{arch} {flags}");
        assert_eq!(&rig.read("b.img")[..5], "OTHER", "{arch} {flags}");
        assert_eq!(rig.read("report").contains("warm"), flags.is_empty());
    }
}

#[test]
fn a_qcow2_image_holds_all_writes_when_the_launcher_exits() {
    let rig = TestRig::new();
    rig.shell("qemu-img create -f qcow2 disk.qcow2 64M");
    rig.probe("-disk disk.qcow2:rw", "fill /dev/vda 3000000")
        .run()
        .ok();
    rig.shell("qemu-img check disk.qcow2");
    rig.shell("qemu-img convert -O raw disk.qcow2 raw");
    assert!(
        std::fs::read(rig.path("raw")).unwrap()[..3_000_000]
            == rig.probe("", "noise 1 3000000 1 65536").run().stdout
    );
    // Give the qcow2 file the name of a raw image, and check that the guest sees its bytes as they
    // are. QEMU must not detect the format from the content, because a guest could write a qcow2
    // header into a raw image.
    std::fs::rename(rig.path("disk.qcow2"), rig.path("disk.img")).unwrap();
    assert_eq!(
        rig.probe("-disk disk.img", "head /dev/vda 3")
            .run()
            .says(0, &["attached raw"])
            .out(),
        "QFI"
    );
}

#[test]
fn a_missing_or_locked_disk_is_refused() {
    let rig = TestRig::new();
    rig.probe("-disk lost.img", "")
        .run()
        .says(255, &["lost.img: No such file"]);
    write_disk_image(&rig, "disk.img", "");
    let mut holder = rig
        .probe("-disk disk.img:rw", "print up + cat")
        .stdin(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    await_text(&mut holder, "up");
    for flags in ["-disk disk.img:rw", "-disk disk.img"] {
        rig.probe(flags, "")
            .run()
            .says(255, &["disk.img: it is locked"]);
    }
    CommandOutput::from(holder).ok();
}
