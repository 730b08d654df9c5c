//! A test binary that acts as its own init. The same lines work at the top of any file in `tests/`.

use sysinit::{console, mount, net, step};

sysinit::before_main!((
    step("mount", mount::system),
    step("consoles", console::connect),
    step("lo", net::loopback)
));

#[test]
fn runs_as_a_child_of_its_own_init() {
    assert!(sysinit::process::is_child_of_pid_one());
    assert_eq!(
        std::fs::read_link("/proc/1/exe").unwrap(),
        std::env::current_exe().unwrap()
    );
}

#[test]
fn can_listen_on_a_privileged_port() {
    assert!(sysinit::process::is_child_of_pid_one());
    std::net::TcpListener::bind("127.0.0.1:80").unwrap();
}

fn main() {
    eprintln!("this example is meant for `cargo test --example test_binary`");
}
