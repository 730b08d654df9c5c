//! The child programs that the tests start. The guest has no other executable, so this binary runs
//! itself with `--role NAME ...` to act as each of them.

use alloc::format;
use alloc::vec::Vec;
use core::fmt::Write;

use rustix::process::{self as os, Pid, Signal};
use sysinit::console::{Stderr, print};
use sysinit::process::{self, Command};
use sysinit::signal::Signals;
use sysinit::stdio::Stream;
use sysinit::{Status, env, fs};

use crate::containers::{play_daemon, play_init};
use crate::early_signals::signal_during_next_start;
use crate::observe::{exists, link, rest_of, text, wait_until};
use crate::own_process::play_session_leader;
use crate::steps::play_steps;

/// Returns a command that runs this test binary as a helper program. `words` are the helper's name
/// and arguments, such as `["exit", "3"]`.
pub fn role<'a>(words: &[&str]) -> Command<'a> {
    Command::new("/main").arg("--role").args(words)
}

/// If this process was started with `--role NAME`, acts as the helper program `NAME` and exits.
/// Otherwise returns.
pub fn play() {
    let words: Vec<&str> = env::args()
        .map(|word| str::from_utf8(word).unwrap())
        .collect();
    let [_, "--role", role @ ..] = &words[..] else {
        return;
    };
    perform(role, &words).unwrap();
    exit(0)
}

fn perform(role: &[&str], all_words: &[&str]) -> sysinit::Result {
    match role {
        ["exit", code] => exit(code.parse().unwrap()),
        ["arguments", ..] => print(all_words.join("|").as_str()),
        ["environment"] => print(text("/proc/self/environ").as_str()),
        ["directory"] => print(link("/proc/self/cwd").as_str()),
        ["pid"] => print(format!("{}", os::getpid()).as_str()),
        ["family"] => {
            let is_init = process::is_pid_one();
            let is_its_child = process::is_child_of_pid_one();
            print(format!("{is_init} {is_its_child}").as_str())
        }
        ["copy"] => {
            Stderr.write_str("copying").unwrap();
            print(rest_of(Stream::Stdin.fd()).as_str())
        }
        ["exec", next @ ..] => {
            let Err(error) = self::role(next).exec();
            Err(error)
        }
        ["load", name] => {
            assert!(
                exists("/.sysinit/init"),
                "this role is played only in a guest"
            );
            sysinit::module::load_by_name(name, "")?;
            print(text("/proc/modules").as_str())
        }
        ["load drivers until", path] => crate::module_index::load_drivers_until(path),
        ["disks"] => crate::disks::print_all(),
        ["sleep"] => sleep(),
        ["signal the parent after", pid] => {
            let pid = Pid::from_raw(pid.parse().unwrap()).unwrap();
            wait_until(|| os::test_kill_process(pid).is_err());
            os::kill_process(os::getppid().unwrap(), Signal::USR1).unwrap();
            sleep()
        }
        ["meet", own, other] => {
            print(own)?;
            fs::write(format!("/meeting-{own}").as_str(), "")?;
            wait_until(|| exists(&format!("/meeting-{other}")));
            Stderr.write_str(own).unwrap();
            print(own)
        }
        ["rerun", word] => {
            if env::get("AGAIN", &mut [0; 8])?.is_some() {
                exit(word.len() as u8);
            }
            env::set("AGAIN", "1")?;
            exit(process::rerun()?.code() + 100)
        }
        ["rerun with an early signal"] => {
            if env::get("AGAIN", &mut [0; 8])?.is_some() {
                sleep();
            }
            env::set("AGAIN", "1")?;
            let _watch = signal_during_next_start();
            exit(process::rerun()?.signal().unwrap() as u8)
        }
        ["give the foreground"] => {
            let child = self::role(&["sleep"]).foreground().spawn()?;
            let foreground = rustix::termios::tcgetpgrp(Stream::Stdin.fd()).unwrap();
            child.signal(sysinit::signal::KILL)?;
            print(format!("{}", foreground.as_raw_pid() as u32 == child.id()).as_str())
        }
        ["leave an orphan"] => print(format!("{}", self::role(&["sleep"]).spawn()?.id()).as_str()),
        ["count down from 3", file] => {
            fs::File::append(file)?.write_all("x")?;
            exit(4 - text(file).len() as u8)
        }
        ["remove", directory] => {
            sysinit::rustix::fs::rmdir(*directory).map_or_else(|_| exit(1), Ok)
        }
        ["ask for TERM and stay"] => {
            let _blocked = Signals::block()?;
            os::kill_process(os::getppid().unwrap(), Signal::TERM).unwrap();
            sleep()
        }
        ["ask for USR1 and stay"] => {
            let _blocked = Signals::block()?;
            os::kill_process(os::getppid().unwrap(), Signal::USR1).unwrap();
            sleep()
        }
        ["take the terminal"] => play_session_leader(),
        ["steps", how] => play_steps(how),
        ["init", name] => play_init(name),
        ["daemon", behaviour] => play_daemon(behaviour),
        _ => panic!("there is no such role"),
    }
}

fn sleep() -> ! {
    wait_until(|| false);
    unreachable!()
}

fn exit(code: u8) -> ! {
    process::exit(Status::exited(code))
}
