//! What reaches a run from outside: signals, and a library user's requests.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::event::{EventfdFlags, PollFd, PollFlags};

use super::signals::{ForwardedSignals, ReceivedSignal};
use crate::cancel;
use crate::journal::lock;

/// Wakes the relay from another thread.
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlRequest {
    /// For the program alone.
    Signal(i32),
    /// For the program's process group.
    Broadcast(i32),
    /// Ctrl-Z.
    Stop,
    Continue,
    /// The terminal's size has changed.
    Terminal,
    /// End the guest at once.
    Kill,
}

impl ControlRequest {
    /// The signal that a run is taken to have died of, if this request ends it.
    pub fn signal(self) -> Option<i32> {
        match self {
            Self::Signal(signal) | Self::Broadcast(signal) => Some(signal),
            Self::Kill => Some(libc::SIGKILL),
            Self::Stop | Self::Continue | Self::Terminal => None,
        }
    }
}

pub struct Control {
    pub waker: Arc<Waker>,
    requests: Mutex<Vec<ControlRequest>>,
}

impl Control {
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

/// The relay's side of a [`Control`].
pub struct Inbox<'a> {
    control: &'a Control,
    pub signals: Option<ForwardedSignals>,
}

impl<'a> Inbox<'a> {
    pub fn new(control: &'a Control) -> Self {
        Self {
            control,
            signals: None,
        }
    }

    pub fn waker(&self) -> Arc<Waker> {
        self.control.waker.clone()
    }

    /// The descriptors that become readable when there is something to take.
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

    /// Waits until there is something to take, or for `timeout`.
    pub fn wait(&self, timeout: Duration) {
        let _ = rustix::event::poll(&mut self.poll_fds(), timeout.try_into().ok().as_ref());
    }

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
        libc::SIGWINCH => ControlRequest::Terminal,
        libc::SIGCONT => ControlRequest::Continue,
        libc::SIGTSTP => ControlRequest::Stop,
        _ if is_for_group => ControlRequest::Broadcast(signal),
        _ => ControlRequest::Signal(signal),
    }
}
