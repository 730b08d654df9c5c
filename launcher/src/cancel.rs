//! Cancelling a run from another thread.
//!
//! Each run has a thread of its own, and its token is kept in a thread-local variable. Any code
//! that may wait or work for a long time calls [`check`] at least every [`POLL_INTERVAL`]. After a
//! cancellation, `check` returns an error, which propagates like any other error. So no function
//! needs a parameter for the token, and the usual clean-up runs.

use std::cell::RefCell;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crate::error::{Error, ErrorKind, Result};

/// The longest time for which a wait should block between two calls of [`check`].
pub const POLL_INTERVAL: Duration = Duration::from_millis(100);

thread_local! {
    /// The cancellation token of the run that this thread is executing, if the caller gave one.
    static CURRENT: RefCell<Option<CancelToken>> = const { RefCell::new(None) };
}

/// Cancels runs from another thread. Pass it to [`Guest::cancel_on`](crate::Guest::cancel_on).
///
/// Clones share one state, and any number of runs may use one token. A token cannot be reset.
#[derive(Clone, Debug, Default)]
pub struct CancelToken(Arc<AtomicBool>);

impl CancelToken {
    /// Creates a token that is not cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// Cancels every run that uses this token, now or later. Returns without waiting for them.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::SeqCst);
    }
}

/// Calls `work` with `token` as this thread's cancellation token. If `work` fails after the token
/// was cancelled, the error "it was cancelled" is returned instead, since the failure is probably
/// only a consequence of the cancellation.
pub fn with_token<T>(token: Option<CancelToken>, work: impl FnOnce() -> Result<T>) -> Result<T> {
    /// A guard that puts the thread's previous token back when it is dropped, even after a panic.
    struct TokenRestoreGuard(Option<CancelToken>);

    impl Drop for TokenRestoreGuard {
        fn drop(&mut self) {
            CURRENT.set(self.0.take());
        }
    }

    let _restore = TokenRestoreGuard(CURRENT.replace(token));
    check()?;
    work().or_else(|error| check().and(Err(error)))
}

/// Returns whether this thread's run has been cancelled.
pub fn is_requested() -> bool {
    CURRENT.with_borrow(|token| token.as_ref().is_some_and(|t| t.0.load(Ordering::SeqCst)))
}

/// Fails if this thread's run has been cancelled.
pub fn check() -> Result<()> {
    if is_requested() {
        let error = Error::new("finish", "the run", "it was cancelled");
        return Err(error.with_kind(ErrorKind::Cancelled));
    }
    Ok(())
}

/// Sleeps for `time`, but fails as soon as this thread's run is cancelled.
pub fn sleep(mut time: Duration) -> Result<()> {
    while !time.is_zero() {
        check()?;
        let step = time.min(POLL_INTERVAL);
        std::thread::sleep(step);
        time -= step;
    }
    check()
}

/// Calls `work`, a function that may block in a call that cannot be interrupted, such as a DNS
/// lookup.
///
/// If the run can be cancelled, `work` gets a thread of its own. On cancellation this function
/// fails at once and leaves that thread to finish alone, so `work` must hold no lock and write no
/// file.
#[cfg(feature = "fetch")]
pub fn abandonable<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    use std::sync::mpsc::{self, RecvTimeoutError};

    use crate::error::Context;

    let Some(token) = CURRENT.with_borrow(Clone::clone) else {
        return Ok(work());
    };
    let (sender, receiver) = mpsc::channel();
    let thread = std::thread::Builder::new()
        .spawn(move || drop(sender.send(with_token(Some(token), || Ok(work())))))
        .context("start", "a thread")?;
    loop {
        match receiver.recv_timeout(POLL_INTERVAL) {
            Ok(result) => return result,
            Err(RecvTimeoutError::Timeout) => check()?,
            Err(RecvTimeoutError::Disconnected) => {
                let panic = thread.join().expect_err("only a panic sends no result");
                std::panic::resume_unwind(panic)
            }
        }
    }
}

/// A reader that fails once this thread's run has been cancelled.
pub struct CancellableReader<R>(pub R);

impl<R: Read> Read for CancellableReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        check().map_err(io::Error::other)?;
        self.0.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Calls `work` in a run that is cancelled just after its start, and returns the error's kind.
    fn kind_after_cancelling<T>(work: impl FnOnce() -> Result<T>) -> Option<ErrorKind> {
        let token = CancelToken::new();
        let result = with_token(Some(token.clone()), || {
            token.cancel();
            work()
        });
        result.err().map(|error| error.kind())
    }

    #[test]
    fn a_sleep_and_a_reader_stop_when_the_run_is_cancelled() {
        let cancelled = Some(ErrorKind::Cancelled);
        assert_eq!(kind_after_cancelling(|| sleep(Duration::MAX)), cancelled);
        let copy = || {
            io::copy(&mut CancellableReader(io::repeat(0)), &mut io::sink())
                .map_err(|cause| Error::new("unpack", "zeros", cause))
        };
        assert_eq!(kind_after_cancelling(copy), cancelled);
    }

    #[test]
    fn a_token_applies_only_inside_its_run() {
        assert_eq!(kind_after_cancelling(|| Ok(())), None);
        assert!(check().is_ok());
        let failure = || Err::<(), _>(Error::new("use", "-smp", "it is 0"));
        let error = with_token(Some(CancelToken::new()), failure).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Host);
    }

    #[cfg(feature = "fetch")]
    #[test]
    fn a_blocked_call_is_abandoned() {
        let token = CancelToken::new();
        let (_unblock, blocked) = std::sync::mpsc::channel::<()>();
        let result = with_token(Some(token.clone()), || {
            abandonable(move || {
                token.cancel();
                blocked.recv()
            })
        });
        assert_eq!(result.unwrap_err().kind(), ErrorKind::Cancelled);
    }
}
