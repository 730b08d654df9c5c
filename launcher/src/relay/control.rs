//! Requests that reach a run from outside: signals, and calls by a user of the library.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags};

use super::signals::{ForwardedSignals, ReceivedSignal};
use crate::cancel;
use crate::journal::lock;

/// An eventfd through which another thread wakes the relay's poll loop.
pub struct Waker {
    events: OwnedFd,
}

impl Waker {
    fn new() -> io::Result<Self> {
        let flags = EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK;
        let events = rustix::event::eventfd(0, flags)?;
        Ok(Self { events })
    }

    pub fn wake(&self) {
        let _ = rustix::io::write(&self.events, &1u64.to_ne_bytes());
    }

    fn clear(&self) {
        let _ = rustix::io::read(&self.events, &mut [0; 8][..]);
    }
}

/// Something that a signal or the library's caller asks a run to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlRequest {
    /// Send this signal to the program alone.
    Signal(i32),
    /// Send this signal to the program's process group.
    Broadcast(i32),
    /// Suspend the program and then the launcher, as for Ctrl-Z.
    Stop,
    /// Resume the suspended program.
    Continue,
    /// Pass the terminal's new size to the guest.
    Resize,
    /// End the guest at once.
    Kill,
}

impl ControlRequest {
    /// Some requests make the launcher end the run without waiting for the program, which is then
    /// reported as killed by a signal. Returns that signal, or `None` for a request that never ends
    /// a run.
    pub fn signal(self) -> Option<i32> {
        match self {
            Self::Signal(signal) | Self::Broadcast(signal) => Some(signal),
            Self::Kill => Some(libc::SIGKILL),
            Self::Stop | Self::Continue | Self::Resize => None,
        }
    }
}

/// The queue through which other threads send [`ControlRequest`]s to a run.
pub struct ControlQueue {
    pub waker: Arc<Waker>,
    requests: Mutex<Vec<ControlRequest>>,
}

impl ControlQueue {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            waker: Arc::new(Waker::new()?),
            requests: Mutex::default(),
        })
    }

    pub fn request(&self, request: ControlRequest) {
        lock(&self.requests).push(request);
        self.waker.wake();
    }
}

/// The receiving end of a [`ControlQueue`]. It also produces a request when the launcher receives a
/// signal to forward, or when the run is cancelled.
pub struct ControlReceiver<'a> {
    control: &'a ControlQueue,
    pub signals: Option<ForwardedSignals>,
}

impl<'a> ControlReceiver<'a> {
    pub fn new(control: &'a ControlQueue) -> Self {
        Self {
            control,
            signals: None,
        }
    }

    pub fn waker(&self) -> Arc<Waker> {
        self.control.waker.clone()
    }

    /// Returns the descriptors that become readable when a request is pending.
    pub fn poll_fds(&self) -> Vec<PollFd<'_>> {
        let mut fds = vec![PollFd::new(&self.control.waker.events, PollFlags::IN)];
        if let Some(signals) = &self.signals {
            fds.push(PollFd::from_borrowed_fd(
                signals.descriptor(),
                PollFlags::IN,
            ));
        }
        fds
    }

    /// Waits until a request may be pending, for at most `timeout`.
    pub fn wait(&self, timeout: Duration) {
        let _ = rustix::event::poll(&mut self.poll_fds(), timeout.try_into().ok().as_ref());
    }

    /// Removes and returns all pending requests.
    pub fn take(&mut self) -> Vec<ControlRequest> {
        self.control.waker.clear();
        let mut requests = std::mem::take(&mut *lock(&self.control.requests));
        if cancel::is_requested() {
            requests.push(ControlRequest::Kill);
        }
        if let Some(signals) = &mut self.signals {
            requests.extend(signals.take().into_iter().map(request_for));
        }
        requests
    }
}

fn request_for(
    ReceivedSignal {
        signal,
        is_for_group,
    }: ReceivedSignal,
) -> ControlRequest {
    match signal {
        libc::SIGWINCH => ControlRequest::Resize,
        libc::SIGCONT => ControlRequest::Continue,
        libc::SIGTSTP => ControlRequest::Stop,
        _ if is_for_group => ControlRequest::Broadcast(signal),
        _ => ControlRequest::Signal(signal),
    }
}
