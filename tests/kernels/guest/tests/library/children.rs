//! Configuring a child process: its environment, session, terminal, user and limits.

use alloc::format;
use alloc::string::{String, ToString};
use alloc::vec::Vec;

use rustix::process::{Pid, getpgid, getrlimit, getsid};
use rustix::thread::UnshareFlags;
use sysinit::env::{self, Environment};
use sysinit::fd::AsFd;
use sysinit::process::{Child, Command, Limit, Resource};
use sysinit::terminal::{self, Pty};
use sysinit::{Errno, Status, fs, mount, signal};

use crate::observe::{errno, stdout_of, text};
use crate::roles::role;

fn pid(child: &Child) -> Option<Pid> {
    Pid::from_raw(child.id() as i32)
}

/// Returns the text after `label` in the child's `/proc/PID/NAME`, with runs of whitespace
/// collapsed.
fn proc_field(child: &Child, name: &str, label: &str) -> String {
    let all = text(&format!("/proc/{}/{name}", child.id()));
    let line = all.lines().find_map(|line| line.strip_prefix(label));
    Vec::from_iter(line.unwrap().split_whitespace()).join(" ")
}

pub fn new_pty() -> Pty {
    // SAFETY: `NEWNS` unshares only the mount namespace, not the descriptor table.
    unsafe { rustix::thread::unshare_unsafe(UnshareFlags::NEWNS) }.unwrap();
    mount::system().unwrap();
    Pty::open().unwrap()
}

sysinit::harness::tests! {
    fn a_child_gets_its_own_environment_and_no_other() {
        let mut own = Environment::new();
        assert_eq!(stdout_of(role(&["environment"]).environment(&own)), "");
        own.set("A", "1").unwrap();
        own.set("B", "2").unwrap();
        own.set("A", "3").unwrap();
        assert_eq!(errno(own.set("A=", "4")), Errno::INVAL);
        assert_eq!(errno(own.set("A", [b'x'; 32 << 10])), Errno::TOOBIG);
        assert_eq!(
            stdout_of(role(&["environment"]).environment(&own)),
            "B=2\0A=3\0"
        );
        assert_eq!(env::get("A", &mut [0; 8]), Ok(None));
    }

    fn a_child_is_found_in_given_directories_and_gets_another_name() {
        let command = Command::new("main").args(["--role", "arguments"]);
        let command = command.search_in("/absent:/").arg0("other");
        assert_eq!(stdout_of(command), "other|--role|arguments");
    }

    fn an_inherited_environment_is_a_copy() {
        let mut copy = Environment::inherited().unwrap();
        assert_eq!(copy.get("FROM_HOST"), Some(&b"a b"[..]));
        copy.remove("FROM_HOST");
        assert!(!stdout_of(role(&["environment"]).environment(&copy)).contains("FROM_HOST"));
        assert!(stdout_of(role(&["environment"])).contains("FROM_HOST"));
    }

    fn the_search_takes_the_first_program_in_the_childs_path_that_can_run() {
        fs::create_dir("/search/denied").unwrap();
        fs::write("/search/denied/tool", "").unwrap();
        fs::symlink("/main", "/search/found/tool").unwrap();
        let tool = |name| Command::new(name).args(["--role", "arguments"]);
        let mut own = Environment::new();
        own.set("PATH", "/absent:/main:/search/denied:/search/found")
            .unwrap();
        assert_eq!(
            stdout_of(tool("tool").search_path().environment(&own)),
            "tool|--role|arguments"
        );
        assert_eq!(errno(tool("tool").environment(&own).run()), Errno::NOENT);
        assert_eq!(
            errno(tool("./tool").search_path().environment(&own).run()),
            Errno::NOENT
        );
        env::set("PATH", "/search/denied:/absent").unwrap();
        assert_eq!(errno(tool("tool").search_path().run()), Errno::ACCESS);
        assert_eq!(errno(tool("other").search_path().run()), Errno::NOENT);
    }

    fn without_path_the_search_looks_in_the_usual_directories() {
        fs::symlink("/main", "/usr/local/bin/usual").unwrap();
        env::remove("PATH").unwrap();
        let usual = Command::new("usual").args(["--role", "exit", "3"]);
        assert_eq!(usual.search_path().run(), Ok(Status::exited(3)));
    }

    fn a_child_leads_a_group_or_a_session_only_if_asked() {
        let plain = role(&["sleep"]).spawn().unwrap();
        assert_eq!(getpgid(pid(&plain)), getpgid(None));
        assert_eq!(errno(plain.signal_group(signal::KILL)), Errno::SRCH);

        let grouped = role(&["sleep"]).new_process_group().spawn().unwrap();
        assert_eq!(getpgid(pid(&grouped)).ok(), pid(&grouped));
        let leader = role(&["sleep"]).new_session().spawn().unwrap();
        assert_eq!(getsid(pid(&leader)).ok(), pid(&leader));
        assert_ne!(proc_field(&grouped, "status", "NSsid:"), grouped.id().to_string());
        for child in [grouped, leader] {
            child.signal_group(signal::TERM).unwrap();
            assert_eq!(child.wait().unwrap().signal(), Some(signal::TERM));
        }
    }

    fn ctrl_c_on_its_controlling_terminal_reaches_a_child() {
        let pty = new_pty();
        terminal::set_size(&pty.controller, 24, 80).unwrap();
        let size = rustix::termios::tcgetwinsize(&pty.device).unwrap();
        assert_eq!((size.ws_row, size.ws_col), (24, 80));
        let child = role(&["sleep"])
            .controlling_terminal(pty.device.as_fd())
            .spawn()
            .unwrap();
        pty.controller.write_all("\x03").unwrap();
        assert_eq!(child.wait().unwrap().signal(), Some(signal::INT));
    }

    fn a_child_takes_the_foreground_if_there_is_a_terminal() {
        let pty = new_pty();
        let device = pty.device.as_fd();
        let leader = role(&["give the foreground"])
            .controlling_terminal(device)
            .stdin(device);
        assert_eq!(stdout_of(leader), "true");
        assert_eq!(role(&["exit", "0"]).foreground().run(), Ok(Status::SUCCESS));
    }

    fn a_child_switches_user_permanently_with_only_the_given_groups() {
        rustix::thread::set_thread_groups(&[rustix::process::Gid::from_raw(9)]).unwrap();
        let alone = role(&["sleep"]).user(1000, 100).spawn().unwrap();
        assert_eq!(proc_field(&alone, "status", "Uid:"), "1000 1000 1000 1000");
        assert_eq!(proc_field(&alone, "status", "Gid:"), "100 100 100 100");
        assert_eq!(proc_field(&alone, "status", "Groups:"), "");
        assert_eq!(proc_field(&alone, "status", "CapPrm:"), "0000000000000000");
        let member = role(&["sleep"]).groups(&[4, 5]).user(1, 1).spawn().unwrap();
        assert_eq!(proc_field(&member, "status", "Groups:"), "4 5");
    }

    fn limits_are_set_for_this_process_or_raised_for_one_child() {
        Limit::new(Resource::Nofile, 50, 60).apply().unwrap();
        let limits = [
            Limit::new(Resource::Nofile, 70, 80),
            Limit::new(Resource::Core, 1, Limit::UNLIMITED),
        ];
        let child = role(&["sleep"]).user(1, 1).limits(&limits).spawn().unwrap();
        assert_eq!(proc_field(&child, "limits", "Max open files"), "70 80 files");
        assert_eq!(
            proc_field(&child, "limits", "Max core file size"),
            "1 unlimited bytes"
        );
        let own = getrlimit(Resource::Nofile);
        assert_eq!((own.current, own.maximum), (Some(50), Some(60)));
    }

    fn a_change_that_fails_is_named_and_the_program_does_not_run() {
        let message = |command: Command<'_>| command.run().unwrap_err().to_string();
        let backwards = [Limit::new(Resource::Nofile, 2, 1)];
        let file = fs::File::open("/main").unwrap();
        assert_eq!(
            message(role(&["sleep"]).limits(&backwards)),
            "cannot set the limits of /main: EINVAL (22)"
        );
        assert_eq!(
            message(role(&["sleep"]).user(u32::MAX, 0)),
            "cannot set the user of /main: EINVAL (22)"
        );
        assert_eq!(
            message(role(&["sleep"]).controlling_terminal(file.as_fd())),
            "cannot give the terminal to /main: ENOTTY (25)"
        );
    }
}
