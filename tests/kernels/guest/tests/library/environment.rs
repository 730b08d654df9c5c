//! Command-line arguments and environment variables.

use alloc::string::{String, ToString};
use alloc::vec::Vec;

use rustix::io::Errno;
use sysinit::env;

use crate::observe::{errno, output, text};
use crate::roles::role;

/// Returns the environment that a child inherits, as `NAME=VALUE` strings.
fn inherited() -> Vec<String> {
    let [all, _] = output(|| assert!(role(&["environment"]).run().unwrap().success()));
    all.split_terminator('\0').map(String::from).collect()
}

sysinit::harness::tests! {
    fn the_arguments_are_those_of_the_process() {
        let cmdline = text("/proc/self/cmdline");
        assert!(env::args().eq(cmdline.split_terminator('\0').map(str::as_bytes)));
    }

    fn a_variable_from_the_host_is_there() {
        assert_eq!(env::get("FROM_HOST", &mut [0; 3]), Ok(Some(&b"a b"[..])));
        assert_eq!(env::get("FROM", &mut [0; 3]), Ok(None));
    }

    fn a_child_sees_what_is_set_replaced_and_removed() {
        env::set("NEW", "1").unwrap();
        env::set("NEW", "x=y").unwrap();
        env::remove("FROM_HOST").unwrap();
        env::remove("NONE").unwrap();
        let changed = inherited()
            .into_iter()
            .filter(|entry| entry.starts_with("NEW") || entry.starts_with("FROM"));
        assert_eq!(changed.collect::<Vec<_>>(), ["NEW=x=y"]);
    }

    fn the_defaults_replace_other_values() {
        for name in ["HOME", "TERM", "PATH"] {
            env::set(name, "other").unwrap();
        }
        env::defaults().unwrap();
        assert!(inherited().ends_with(&["HOME=/", "TERM=linux", "PATH=/data"].map(String::from)));
    }

    fn bad_names_and_values_are_refused() {
        for (name, value) in [("", "x"), ("A=B", "x"), ("A\0", "x"), ("A", "x\0y")] {
            assert_eq!(errno(env::set(name, value)), Errno::INVAL);
        }
    }

    fn a_value_that_does_not_fit_is_an_error_and_the_old_one_stays() {
        env::set("BIG", [b'x'; 30 << 10]).unwrap();
        env::set("SMALL", "old").unwrap();
        let error = env::set("SMALL", [b'y'; 2 << 10]).unwrap_err();
        assert_eq!(
            error.to_string(),
            "cannot exceed sysinit's capacity to set the variable SMALL: E2BIG (7)"
        );
        assert_eq!(errno(env::get("BIG", &mut [0; 100])), Errno::TOOBIG);
        let all = inherited();
        assert!(all.iter().any(|entry| entry == "SMALL=old"));
        assert!(all.iter().any(|entry| entry.len() == 4 + (30 << 10)));
    }
}
