//! Helpers that wait for a condition or for output.

use std::io::Read;
use std::process::Child;
use std::time::{Duration, Instant};

/// How long a test waits for a condition. The limit exists only to turn a hang into a failure.
const TIMEOUT: Duration = Duration::from_secs(120);

/// Calls `poll` until it returns a value, and returns that value. Panics after [`TIMEOUT`], with
/// `what` in the message to say what the test was waiting for.
#[track_caller]
pub fn eventually<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(start.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// Polls until `condition` is true. Panics after [`TIMEOUT`], with `what` in the message to say
/// what the test was waiting for.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    eventually(what, || condition().then_some(()));
}

/// Reads a child's stdout up to the end of `text`, and no further.
#[track_caller]
pub fn await_text(child: &mut Child, text: &str) {
    let stdout = child.stdout.as_mut().unwrap();
    let mut seen = Vec::new();
    while !seen.ends_with(text.as_bytes()) {
        let count = stdout.take(1).read_to_end(&mut seen).unwrap();
        let so_far = String::from_utf8_lossy(&seen);
        assert!(count == 1, "stdout ended before {text:?}: {so_far:?}");
    }
}
