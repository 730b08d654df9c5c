//! Directories, links, device nodes and small files.

use alloc::string::ToString;
use alloc::vec::Vec;

use rustix::io::Errno;
use sysinit::fs::{self, Device, FileType};

use crate::observe::{errno, exists, link, text};

sysinit::harness::tests! {
    fn a_directory_is_made_with_its_parents_and_may_exist() {
        fs::create_dir("/a/b/c").unwrap();
        fs::create_dir("/a/b/c").unwrap();
        assert_eq!(rustix::fs::stat("/a/b/c").unwrap().st_mode, 0o040755);
        assert_eq!(errno(fs::create_dir("/main/below")), Errno::NOTDIR);
    }

    fn a_link_gets_its_parents_and_replaces_what_is_there() {
        fs::symlink("first", "/links/deep/one").unwrap();
        assert_eq!(link("/links/deep/one"), "first");
        fs::symlink("second", "/links/deep/one").unwrap();
        assert_eq!(link("/links/deep/one"), "second");
    }

    fn a_link_is_read_whole_or_not_at_all() {
        fs::symlink("nowhere", "/dangling").unwrap();
        assert_eq!(fs::read_link("/dangling", &mut [0; 7]), Ok(&b"nowhere"[..]));
        assert_eq!(
            errno(fs::read_link("/dangling", &mut [0; 6])),
            Errno::NAMETOOLONG
        );
        assert!(fs::exists("/main") && !fs::exists("/dangling"));
    }

    fn a_directory_is_listed_up_to_the_first_error() {
        fs::create_dir("/listed/directory").unwrap();
        fs::write("/listed/file", "").unwrap();
        let mut seen = Vec::new();
        fs::read_dir("/listed", |entry| {
            seen.push((entry.name().to_vec(), entry.file_type()));
            Ok(())
        })
        .unwrap();
        assert_eq!(seen.len(), 2);
        assert!(seen.contains(&(b"directory".into(), FileType::Directory)));
        assert!(seen.contains(&(b"file".into(), FileType::RegularFile)));
        let stop = sysinit::Error::new("go", "on");
        assert_eq!(fs::read_dir("/listed", |_| Err(stop)), Err(stop));
        assert_eq!(
            errno(fs::read_dir("/listed/file", |_| Ok(()))),
            Errno::NOTDIR
        );
    }

    fn files_and_empty_directories_are_renamed_and_removed() {
        fs::create_dir("/moved").unwrap();
        fs::write("/moved/old", "kept").unwrap();
        fs::write("/moved/new", "lost").unwrap();
        fs::rename("/moved/old", "/moved/new").unwrap();
        assert_eq!(text("/moved/new"), "kept");
        assert_eq!(errno(fs::remove("/moved/old")), Errno::NOENT);
        assert_eq!(errno(fs::remove("/moved")), Errno::NOTEMPTY);
        fs::remove("/moved/new").unwrap();
        fs::remove("/moved").unwrap();
        assert!(!exists("/moved"));
    }

    fn mode_and_owner_are_set() {
        fs::write("/owned", "").unwrap();
        fs::set_owner("/owned", 7, 8).unwrap();
        fs::set_owner("/owned", u32::MAX, 9).unwrap();
        fs::set_mode("/owned", 0o4710).unwrap();
        let file = rustix::fs::stat("/owned").unwrap();
        assert_eq!((file.st_mode, file.st_uid, file.st_gid), (0o104710, 7, 9));
    }

    fn a_device_node_has_its_numbers_and_its_exact_mode() {
        let mode_and_number = || {
            let node = rustix::fs::stat("/nodes/one").unwrap();
            (node.st_mode, node.st_rdev)
        };
        fs::create_device("/nodes/one", Device::block(259, 300), 0o660).unwrap();
        assert_eq!(mode_and_number(), (0o060660, rustix::fs::makedev(259, 300)));
        fs::create_device("/nodes/one", Device::character(1, 3), 0o666).unwrap();
        let too_large = fs::create_device("/nodes/one", Device::block(4096, 0), 0);
        assert_eq!(errno(too_large), Errno::INVAL);
        assert_eq!(mode_and_number(), (0o020666, rustix::fs::makedev(1, 3)));
    }

    fn a_rustix_error_keeps_its_errno_and_is_printed_by_name() {
        use sysinit::Context;
        let file = fs::File::open("/main").unwrap();
        let error = sysinit::rustix::net::listen(file, 1)
            .context("listen on", "it")
            .unwrap_err();
        assert!(error.is(sysinit::Errno::NOTSOCK) && !error.is(sysinit::Errno::BADF));
        assert_eq!(error.to_string(), "cannot listen on it: ENOTSOCK (88)");
    }

    fn dev_links_point_to_the_standard_streams() {
        fs::dev_links().unwrap();
        assert_eq!(link("/dev/core"), "/proc/kcore");
        assert_eq!(link("/dev/fd"), "/proc/self/fd");
        assert_eq!(link("/dev/rtc"), "rtc0");
        assert_eq!(link("/dev/stdin"), "/proc/self/fd/0");
        assert_eq!(link("/dev/stdout"), "/proc/self/fd/1");
        assert_eq!(link("/dev/stderr"), "/proc/self/fd/2");
    }

    fn write_replaces_the_content() {
        fs::write("/written", "a long text").unwrap();
        fs::write("/written", "short").unwrap();
        assert_eq!(text("/written"), "short");
    }

    fn read_fills_its_buffer_and_never_truncates() {
        fs::write("/five", b"12\x0045").unwrap();
        assert_eq!(fs::read("/five", &mut [0; 5]), Ok(&b"12\x0045"[..]));
        assert_eq!(errno(fs::read("/five", &mut [0; 4])), Errno::FBIG);
    }

    fn an_error_names_action_object_and_cause() {
        assert_eq!(
            fs::read("/absent", &mut []).unwrap_err().to_string(),
            "cannot open /absent: ENOENT (2)"
        );
    }

    fn a_path_that_is_too_long_or_holds_nul_is_refused() {
        let slashes = "/".repeat(4094);
        fs::write((slashes.clone() + "x").as_str(), "").unwrap();
        assert_eq!(
            errno(fs::write((slashes + "yz").as_str(), "")),
            Errno::NAMETOOLONG
        );
        assert_eq!(errno(fs::write("/y\0z", "")), Errno::INVAL);
        assert!(exists("/x") && !exists("/y"));
    }
}
