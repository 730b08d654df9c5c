//! Waiting for what must come.

use std::io::Read;
use std::process::Child;
use std::time::{Duration, Instant};

/// This only turns a hang into a failure.
const TIMEOUT: Duration = Duration::from_secs(120);

/// Looks again and again, until there is something to give.
#[track_caller]
pub fn eventually<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < TIMEOUT, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut has_come: impl FnMut() -> bool) {
    eventually(what, || has_come().then_some(()));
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
