//! The memfd through which a test's process passes its outcome to the harness.
//!
//! The file contains a byte that is 1 for a pass, the cycle count, the failure's location, and its
//! message.

use rustix::fd::BorrowedFd;
use rustix::io::IoSlice;

use crate::harness::outcome::TestOutcome;

/// The terminator of the location and of the message. This byte never occurs in UTF-8.
const END: u8 = 0xff;

/// Writes `outcome` to `file`, and replaces any earlier outcome.
pub fn write(file: BorrowedFd<'_>, outcome: &TestOutcome) {
    let parts: [&[u8]; _] = [
        &[outcome.passed.into()],
        &outcome.cycles.to_ne_bytes(),
        outcome.location.as_str().as_bytes(),
        &[END],
        outcome.message.as_str().as_bytes(),
        &[END],
    ];
    let _ = rustix::io::pwritev(file, &parts.map(IoSlice::new), 0);
}

/// Reads the outcome from `file`, or returns `None` if the test's process wrote none.
pub fn read(file: BorrowedFd<'_>) -> Option<TestOutcome> {
    let mut bytes = [0; size_of::<TestOutcome>()];
    let length = rustix::io::pread(file, &mut bytes[..], 0).ok()?;
    let (&passed, rest) = bytes[..length].split_first()?;
    let (&cycles, rest) = rest.split_first_chunk()?;
    let mut texts = rest.split(|&byte| byte == END);
    let location = str::from_utf8(texts.next()?).ok()?;
    let message = str::from_utf8(texts.next()?).ok()?;
    Some(TestOutcome {
        passed: passed == 1,
        cycles: u64::from_ne_bytes(cycles),
        ..TestOutcome::failed(location, message)
    })
}
