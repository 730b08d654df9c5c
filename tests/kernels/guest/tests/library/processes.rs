//! Starting programs, and waiting for them.

use alloc::format;
use alloc::string::ToString;

use rustix::io::Errno;
use rustix::pipe::{PipeFlags, pipe_with};
use rustix::process::{Pid, WaitId, WaitIdOptions};
use sysinit::fd::AsFd;
use sysinit::process::{self, Child, Command};
use sysinit::{Status, fs};

use crate::observe::{errno, exists, output, rest_of, stdout_of};
use crate::roles::role;

/// Returns a child that has exited with `code` and has not been reaped.
fn zombie(code: &str) -> Child {
    let child = role(&["exit", code]).spawn().unwrap();
    let id = WaitId::Pid(Pid::from_raw(child.id() as i32).unwrap());
    rustix::process::waitid(id, WaitIdOptions::EXITED | WaitIdOptions::NOWAIT).unwrap();
    child
}

sysinit::harness::tests! {
    fn arguments_arrive_as_they_are() {
        let printed = stdout_of(
            role(&["arguments"])
                .arg("")
                .args(["a b", "é"])
                .args(["x"; 200]),
        );
        assert_eq!(
            printed,
            format!("/main|--role|arguments||a b|é{}", "|x".repeat(200))
        );
    }

    fn the_working_directory_is_set_or_named_in_the_error() {
        assert_eq!(stdout_of(role(&["directory"]).current_dir("/sys")), "/sys");
        assert_eq!(
            role(&["directory"])
                .current_dir("/absent")
                .run()
                .unwrap_err()
                .object(),
            b"/absent"
        );
    }

    fn each_stream_is_redirected() {
        let pipe = || pipe_with(PipeFlags::CLOEXEC).unwrap();
        let (stdin, to_stdin) = pipe();
        let (from_stdout, stdout) = pipe();
        let (from_stderr, stderr) = pipe();
        rustix::io::write(to_stdin, b"text").unwrap();
        role(&["copy"])
            .stdin(stdin.as_fd())
            .stdout(stdout.as_fd())
            .stderr(stderr.as_fd())
            .run()
            .unwrap();
        // Close this process's write ends, since a reader sees end of file only after the last
        // writer has closed the pipe.
        drop(stdout);
        drop(stderr);
        assert_eq!(rest_of(from_stdout), "text");
        assert_eq!(rest_of(from_stderr), "copying");
    }

    fn wait_takes_only_its_own_child_and_reap_any() {
        let other = zombie("4");
        assert_eq!(
            role(&["exit", "3"]).spawn().and_then(Child::wait),
            Ok(Status::exited(3))
        );
        assert_eq!(
            [process::reap(), process::reap()],
            [Some((other.id(), Status::exited(4))), None]
        );
    }

    fn a_signal_ends_a_child_and_shows_in_its_status() {
        let child = role(&["sleep"]).spawn().unwrap();
        assert_eq!(process::reap(), None);
        let status = child.signal(15).and_then(|()| child.wait()).unwrap();
        assert_eq!(
            (status.signal(), status.code(), status.success()),
            (Some(15), 143, false)
        );
    }

    fn run_reaps_other_children_and_passes_signals_on() {
        let other = zombie("0").id().to_string();
        assert_eq!(
            role(&["signal the parent after", &other])
                .run()
                .map(Status::signal),
            Ok(Some(10))
        );
        assert!(!exists(&format!("/proc/{other}")));
    }

    fn a_failed_spawn_is_an_error_and_leaves_no_child() {
        fs::write("/text", "").unwrap();
        assert_eq!(
            ["/absent", "/text"].map(|path| errno(Command::new(path).spawn())),
            [Errno::NOENT, Errno::ACCESS]
        );
        assert_eq!(
            errno(role(&["exit", "0"]).arg([b'x'; 16 << 10]).spawn()),
            Errno::TOOBIG
        );
        assert_eq!(errno(role(&["exit", "0\0"]).spawn()), Errno::INVAL);
        assert_eq!(errno(Command::new("/absent").exec()), Errno::NOENT);
        assert_eq!(
            rustix::process::waitid(WaitId::All, WaitIdOptions::EXITED).err(),
            Some(Errno::CHILD)
        );
    }

    fn exec_keeps_the_process() {
        let mut id = 0;
        let [printed, _] = output(|| {
            let child = role(&["exec", "pid"]).spawn().unwrap();
            id = child.id();
            assert_eq!(child.wait(), Ok(Status::SUCCESS));
        });
        assert_eq!(printed, id.to_string());
    }

    fn rerun_keeps_the_arguments_and_returns_the_status() {
        assert_eq!(role(&["rerun", "seven 7"]).run(), Ok(Status::exited(107)));
    }

    fn a_process_knows_whether_it_or_its_parent_is_pid_one() {
        assert_eq!(
            (process::is_pid_one(), process::is_child_of_pid_one()),
            (false, true)
        );
        assert_eq!(stdout_of(role(&["family"])), "false false");
    }

    fn parallel_programs_run_at_once_with_their_output_apart() {
        let both = [role(&["meet", "a", "b"]), role(&["meet", "b", "a"])];
        let printed = output(|| assert_eq!(process::run_parallel(&both), Ok(Status::SUCCESS)));
        assert!(
            printed == ["aabb", "ab"] || printed == ["bbaa", "ba"],
            "{printed:?}"
        );
    }

    fn parallel_programs_all_run_and_the_first_failure_counts() {
        let failing = [
            role(&["exit", "0"]),
            role(&["exit", "5"]),
            role(&["exit", "6"]),
            role(&["family"]),
        ];
        let [printed, _] =
            output(|| assert_eq!(process::run_parallel(&failing), Ok(Status::exited(5))));
        assert_eq!(printed, "false false");
        let missing = [Command::new("/absent"), role(&["family"])];
        let [printed, _] =
            output(|| assert_eq!(errno(process::run_parallel(&missing)), Errno::NOENT));
        assert_eq!(printed, "false false");
        assert_eq!(process::run_parallel(&[]), Ok(Status::SUCCESS));
    }
}
